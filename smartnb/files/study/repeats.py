"""A person who is in the data twice: what tells the rows apart, and what to do about it."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common.checks import MAX_OCCASIONS, InputError, listing
from smartnb.common.spelling import key
from smartnb.files.columns import Table
from smartnb.files.study import windows
from smartnb.files.study.clocks import is_date
from smartnb.files.study.layout import Rows
from smartnb.files.study.options import ReadingOptions
from smartnb.files.study.roles import STAGES, named_like
from smartnb.files.values import code_of, quoted, typed
from smartnb.model.occasions import label_of

_IMPUTATION = re.compile(r".*imputation.*|imp(num|no)?|mim|mj")  # as SAS, SPSS, R and Stata name it
_LEVELS = 200  # a column that labels rows has at most so many values
_WAYS = 8  # offered in one message
_ENOUGH = 5  # so many people do not have the same outcomes twice by a slip
_VISITS = "If they are visits, name the column of occasions with `occasion=`."
_REPLICATED = (
    "The data seem to be replicated already, with a copy of a person for each regimen that they "
    "are consistent with. smartnb weights and replicates by itself, so give the data as they were "
    "before that step."
)


def _groups(*codes: np.ndarray) -> np.ndarray:
    """A number from 0 for each combination of `codes`, which run from -1."""
    found = np.zeros(len(codes[0]), dtype=int)
    for each in codes:
        found = pd.factorize(found * (each.max(initial=0) + 2) + each + 1)[0]
    return found


def _surplus(groups: np.ndarray) -> int:
    return len(groups) - len(pd.unique(groups))


def _stacked(table: Table, column: int, options: ReadingOptions) -> str:
    name, entries = table.header[column], table.distinct(column)[1]
    original = f", with {table.advise('where', {**(options.where or {}), name: 0})}"
    return (
        f"The data seem to be {len(entries)} copies of the same people, numbered by `{name}`, as "
        "stacked imputations are. They would count as many times. Give the original data with "
        f"their gaps{original * (0 in map(code_of, entries))}, and let `fit` impute."
    )


@dataclass(frozen=True)
class Repeats:
    """What is needed to explain a repeat. `roles` has the columns of treatments and response."""

    rows: Rows
    outcomes: list[int]
    counter: int | None
    roles: Mapping[str, int]
    options: ReadingOptions

    def refuse_twice(self, when: np.ndarray) -> None:
        """Refuse two rows with one person and `when`, which is -1 in rows that are not read."""
        rows, table, read = self.rows, self.rows.table, np.flatnonzero(when >= 0)
        slots = rows.person[read] * (when.max() + 1) + when[read]
        if not (twice := pd.Index(slots).duplicated()).any():
            return
        first, second = read[slots == slots[twice.argmax()]][:2]
        what = "appears"
        if self.counter is not None:
            at = quoted(table.body.iloc[second, self.counter])
            what = f"has `{table.header[self.counter]}` {at}"
        raise table.refusal(
            f"Person {rows.ids[rows.person[second]]} {what} twice in {table.name}: in "
            f"{table.row(first)} and {table.row(second)}. "
            + self._cause(read, _groups(slots), first, second)
        )

    def _codes(self, column: int, read: np.ndarray) -> np.ndarray:
        return self.rows.table.distinct(column)[0][read]

    def _cause(self, read: np.ndarray, slots: np.ndarray, first: int, second: int) -> str:
        table, long = self.rows.table, len(self.outcomes) == 1 or self.counter is not None
        used = {table.person, self.counter, *self.outcomes}
        others = [at for at in range(len(table.header)) if at not in used]
        left = {at: _surplus(_groups(slots, self._codes(at, read))) for at in others}
        telling = [at for at in others if left[at] < _surplus(slots) and table.header[at]]
        outcomes = _groups(slots, *(self._codes(at, read) for at in self.outcomes))
        alike = _surplus(outcomes) / _surplus(slots)  # the share of the repeats that are copies
        for at in telling:
            count = len(table.distinct(at)[1])
            copies = 2 < count == len(read) / (slots.max() + 1) and 0.5 < alike < 1
            named = _IMPUTATION.fullmatch(key(table.header[at]))
            if not left[at] and (named or (copies and (self.counter is not None or not long))):
                return _stacked(table, at, self.options)
        if alike == 1 and self.roles.get("a2") in telling:
            return _REPLICATED
        telling = [at for at in telling if at not in self.roles.values()]
        causes = []
        if long and (clock := self._clock(read, telling)) is not None:
            causes.append(self._when(clock, read))
            slots = _groups(self.rows.person[read], self._codes(clock, read))
        ways = list(self._filters(read, slots, telling, {})) if _surplus(slots) else []
        if ways:
            names = listing(f"`{name}`" for name in dict.fromkeys(n for way in ways for n in way))
            pasted = table.advise("where", *({**(self.options.where or {}), **way} for way in ways))
            causes.append(f"The rows are told apart by {names}. Choose those to read: {pasted}.")
        elif _surplus(slots):
            causes.append(self._differences(others, first, second))
        if long and clock is None and not (self.counter is not None and ways):
            causes.append(_VISITS)
        repeated = np.unique(self.rows.person[read][pd.Index(outcomes).duplicated()])
        if alike == 1 and _ENOUGH <= len(repeated) < len(self.rows.ids):
            causes.insert(0, _REPLICATED)
        return " ".join(causes)

    def _differences(self, others: list[int], first: int, second: int) -> str:
        table, pair = self.rows.table, np.array([first, second])
        if table.part[first] != table.part[second]:
            return (
                "Both tables have the outcome. If each is a visit, name its column after that "
                "visit, or add a column of occasions. If these are two people, give each an id."
            )
        differ = [at for at in (*self.outcomes, *others) if len(set(self._codes(at, pair))) > 1]
        return f"They differ in {table.titles(differ)}. Keep one." if differ else "Keep one."

    def _clock(self, read: np.ndarray, telling: list[int]) -> int | None:
        """The column that seems to say when, and does most to tell a person's rows apart."""
        table, person, left, cost = self.rows.table, self.rows.person[read], {}, {}
        for at in telling:
            entries, codes = table.distinct(at)[1], self._codes(at, read)
            dated = all(map(is_date, entries[:20]))
            timed = dated or all(label_of(entry).is_occasion for entry in entries[:20])
            if timed and (codes >= 0).mean() > 0.9:
                # A measurement tells rows apart too, but by chance, and with needless values.
                values = 0.5 + MAX_OCCASIONS if dated else len(entries)
                left[at] = _surplus(_groups(person, codes))
                cost[at] = left[at] / len(self.rows.ids) + values / 100
        best = min(cost, key=cost.__getitem__, default=None)
        enough = best is not None and (self.counter is None or not left[best])
        return best if enough and self.options.windows is None else None

    def _when(self, clock: int, read: np.ndarray) -> str:
        table = self.rows.table
        name, entries = table.header[clock], table.distinct(clock)[1]
        sentence = f"{_VISITS} `{name}` seems to say when: {table.advise('occasion', name)}."
        if len(entries) <= 2 * np.bincount(self.rows.person[read]).max() and len(entries) < 14:
            return sentence
        marked = np.isin(np.arange(len(table.body)), read)
        days = windows.days_for_advice(self.rows, clock, marked)
        return f"{sentence} {windows.advice(table, days, self.options)}"

    def _filters(
        self, read: np.ndarray, slots: np.ndarray, columns: list[int], chosen: dict[str, Any]
    ) -> Iterator[dict[str, Any]]:
        """The values for `where` that leave nobody twice, and keep most people."""
        table, person, best = self.rows.table, self.rows.person[read], None
        if not _surplus(slots):
            yield chosen
            return
        for at in columns if len(chosen) < 3 else ():
            codes, entries = self._codes(at, read), table.distinct(at)[1]
            left = _surplus(_groups(slots, codes))
            if len(entries) > _LEVELS or left == _surplus(slots):
                continue
            kept = pd.DataFrame({"slots": slots, "people": person}).groupby(codes).nunique()
            kept = kept[kept["slots"] > kept["slots"].max() / 2]
            whole = kept["people"].max() >= 0.8 * len(np.unique(person))
            if whole and (best is None or (left, -kept["slots"].max()) < best[0]):
                best = (left, -kept["slots"].max()), at, kept.index[: _WAYS if not chosen else 2]
        if best is not None:
            _, at, values = best
            codes, entries = self._codes(at, read), [*table.shown(at), ""]
            for code in values:
                inside, more = codes == code, {**chosen, table.header[at]: typed(entries[code])}
                yield from self._filters(read[inside], slots[inside], columns, more)


def refuse_copies(
    rows: Rows, y: np.ndarray, roles: Mapping[str, int], options: ReadingOptions
) -> None:
    """Refuse stacked imputations and replicated data in which each copy has an id of its own."""
    table, arm = rows.table, rows.first(next(iter(roles.values()))) if roles else None
    order = pd.unique(rows.person)  # the people as the file has them
    for column, title in enumerate(table.header):
        count = len(table.distinct(column)[1])
        if not 2 <= count <= min(_LEVELS, len(y) / 10) or column in roles.values():
            continue
        codes = rows.first(column)[order]
        if (np.bincount(codes + 1) != [0, *[len(y) / count] * count][: codes.max() + 2]).any():
            continue
        blocks = order[np.argsort(codes, kind="stable")].reshape(count, -1)
        one, other = y[blocks[0]], y[blocks[-1]]
        # Imputations differ only in the gaps, and far less than two people do.
        differ, by_chance = ((np.abs(one - np.roll(other, by, 0)) > 0).mean() for by in (0, 1))
        share = 0.9 if _IMPUTATION.fullmatch(key(title)) else 0.5
        same = differ < share * by_chance and (arm is None or (arm[blocks] == arm[blocks[0]]).all())
        if "imputation" in key(title) or (same and by_chance * one.size > 40):
            cause = _stacked(table, column, options)
            raise table.refusal(f"In {table.name}, people repeat. {cause}")
    # A pilot's reading has no use for these two columns, but its people would count twice too.
    roles = {role: at for role in ("r", "a2") for at in named_like(table, STAGES[role])} | {**roles}
    if "a2" not in roles or "r" not in roles or arm is None:
        return
    r, a2 = rows.first(roles["r"]), rows.first(roles["a2"])
    for group in set(r):
        sides = [(r == group) & (a2 == option) for option in set(a2[r == group]) - {-1}]
        if len(sides) > 1 and len({side.sum() for side in sides}) == 1:
            held = [Counter(map(bytes, np.c_[arm, np.nan_to_num(y)][side])) for side in sides]
            if len(held[0]) > 2 * _ENOUGH and all(each == held[0] for each in held):
                raise InputError(
                    f"In {table.name}, {sides[0].sum():,} people have the same outcomes under each "
                    f"value of `{table.header[roles['a2']]}`. {_REPLICATED}"
                )
