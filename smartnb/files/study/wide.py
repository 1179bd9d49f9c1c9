"""A table with a row for each person: the outcome's columns, their order and their times.

Given their shared stem, a column is an occasion if the rest of its name says when. No other is
taken or left in silence.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common.checks import MAX_OCCASIONS, InputError, listing
from smartnb.common.spelling import folded, key, shared_start
from smartnb.files.columns import Table
from smartnb.files.study import windows
from smartnb.files.study.layout import TableLayout
from smartnb.files.study.options import ReadingOptions
from smartnb.files.study.order import (
    OrderClues,
    Schedule,
    by_rank,
    guess,
    listed,
    matching,
    said_by,
)
from smartnb.files.values import is_numeral
from smartnb.model.occasions import DERIVED, Label, label_of, one_series, positions, times_of


def sharing(table: Table, stem: str) -> dict[int, str]:
    """The columns whose names have `stem` at either end, each with the rest of its name."""
    letters, found = r"[\W_]*".join(key(stem)), {}
    titles = list(map(folded, table.header))
    # In y-1 and y-2 the dash joins. Beside y0 it is a sign.
    dash = "" if any(re.match(rf"{letters}\d", title) for title in titles) else "-?"
    for at, title in enumerate(titles):
        leading = re.fullmatch(rf"[\W_]*{letters}(?P<gap>{dash}[\W_]*?)(?P<rest>-?[^\W_].*)", title)
        parts = leading or re.fullmatch(rf"(?P<rest>.*[^\W_])(?P<gap>[\W_]*){letters}", title)
        # Other words may have the stem's letters: `year` is not an occasion of `y`.
        long = leading and len(key(stem)) > 2
        if parts and (parts["gap"] or long or label_of(parts["rest"]).is_occasion):
            found[at] = parts["rest"]
    return found


def _from_the_start(labels: Collection[Label]) -> bool:
    return len(labels) > 1 and any(label.starts or label.numbers == (1,) for label in labels)


class Stem:
    """The columns that share `stem`, apart from those that are `taken` for something else."""

    def __init__(self, table: Table, stem: str, taken: Collection[int]) -> None:
        self.table, self.stem, self.taken = table, stem, taken
        self.rests = sharing(table, stem)
        self.labels = {at: label_of(rest) for at, rest in self.rests.items()}
        free = [at for at, rest in self.rests.items() if not (at in taken or DERIVED.search(rest))]
        #: The columns whose names say when, and the others that may still be occasions.
        self.timed = [at for at in free if self.labels[at].is_occasion]
        # Beside `days_0` and `days_4`, `heavy_days` is something else, and `w4_days` may be.
        if _from_the_start(self._said(filter(self._leads, self.timed))):
            free = [at for at in free if self._leads(at) or at in self.timed]
            self.timed = list(filter(self._leads, self.timed))
        self.untimed = list(filter(self._unexplained, free))
        self._add_series()

    def _said(self, columns: Iterable[int]) -> list[Label]:
        return [self.labels[at] for at in columns]

    def _leads(self, column: int) -> bool:
        return key(self.table.header[column]).startswith(key(self.stem))

    def _add_series(self) -> None:
        """Unless the occasions are numbered already, woche4 and woche8 say when in any language."""
        forms = Counter(label.words for label in self._said(self.untimed) if label.numbers)
        series = [words for words, count in forms.items() if count > 1]
        if len(series) == 1 and sum(bool(label.numbers) for label in self._said(self.timed)) < 2:
            self.timed += [at for at in self.untimed if self.labels[at].words in series]
            self.untimed = list(filter(self._unexplained, self.untimed))

    def _unexplained(self, column: int) -> bool:
        """Whether a column has numbers, and is not an occasion like w4, nor heavy_w4 beside it."""
        own = self.labels[column]
        return any(map(is_numeral, self.table.distinct(column)[1][:20])) and not any(
            own.numbers == other.numbers and set(own.words) >= set(other.words)
            for other in self._said(self.timed)
        )

    def occasions(self) -> list[int]:
        """The timed columns, with the others before them if they lack a start, or all if few."""
        if len(self.timed) < 2:
            more = self.untimed if len(self.untimed) > 1 else []
        elif _from_the_start(self._said(self.timed)):
            more = []
        else:
            more = [at for at in self.untimed if at < max(self.timed)]
        return sorted(self.timed + more)

    def check_left_out(self, used: list[int], covariates: Collection[int]) -> None:
        """Refuse to leave out a column that has both the name and the values of an occasion."""
        table, said = self.table, self._said(used)
        left = [at for at in self.untimed if at not in (*used, *covariates)]
        if alike := [
            at for at in left if not self.labels[at].stage and _column_follows(table, at, used)
        ]:
            without = [table.header[used[at]] for at in guess(said)]
            extra = [table.header[at] for at in alike]
            among = without + extra if _from_the_start(said) else extra + without
            raise table.refusal(
                f"In {table.name}, the outcome may also be in {table.titles(alike)}: the name and "
                "the values are like the outcome's, but the name does not say when. List the "
                "occasions, earliest first. These are guesses, so check their order: "
                f"{table.advise('occasions', among)}, or, if there is no such occasion, "
                f"{table.advise('occasions', without)}."
            )

    def _named_alike(self, column: int, used: list[int]) -> bool:
        """Whether a name has the stem anywhere. A short stem needs the outcome's values too."""
        if column in self.rests:
            return True
        if len(key(self.stem)) > 2:
            return key(self.stem) in key(self.table.header[column])
        return self._leads(column) and _column_follows(self.table, column, used)

    def report_doubts(self, used: list[int], covariates: Collection[int]) -> None:
        """Warn of the columns that were left out, and of those that were taken by a guess."""
        table, chosen = self.table, [self.table.header[at] for at in used]
        others = sorted(set(range(len(table.header))) - {*used, *covariates, *self.taken})
        if left := [at for at in others if self._named_alike(at, used)]:
            verb, what = ("is", "an occasion") if len(left) == 1 else ("are", "occasions")
            table.doubt(
                f"{table.titles(left)} {verb} named like the outcome, but not read as {what}. To "
                f"confirm that, give {table.advise('y', chosen)}. Otherwise add what is missing to "
                "that list, in order."
            )
        # pandas and R add ".1" to a name that a table has twice.
        copies = [at for at in used if table.header[at] in (f"{name}.1" for name in chosen)]
        if guessed := [at for at in used if at in (*self.untimed, *copies)]:
            table.doubt(
                f"The outcome is {'also ' * (guessed != used)}read from {table.titles(guessed)}, "
                f"which may not be {'a visit' if len(guessed) == 1 else 'visits'}. To confirm "
                f"that, give {table.advise('y', chosen)}, or change that list."
            )


def _column_follows(table: Table, column: int, outcomes: list[int]) -> bool:
    try:
        return follows(table.numbers(column), np.transpose(list(map(table.numbers, outcomes))))
    except InputError:
        return False


def follows(values: np.ndarray, y: np.ndarray) -> bool:
    """Whether `values` are higher for the people whose outcomes are, without being their total."""
    both = pd.concat([pd.Series(values), pd.DataFrame(y).mean(axis=1)], axis=1).dropna()
    correlation = both.corr("spearman").to_numpy()[0, 1]
    # Chance gives about 1 / sqrt(n), and a total or a mean of the outcomes gives 1.
    return bool(correlation * np.sqrt(len(both)) > 2 and correlation < 0.999)


def wide_layout(
    table: Table,
    columns: list[int],
    stem: Stem | None,
    read: np.ndarray,
    options: ReadingOptions,
    covariates: Collection[int],
) -> TableLayout:
    """The layout of the outcome's `columns`, which were found by their `stem` if there is one.

    `read` marks the entries to read: (rows, columns).
    """
    given = options.occasions
    labels = dict(enumerate(table.header)) | (stem.rests if stem else {})
    own = [labels[at] for at in columns]
    if len(columns) > MAX_OCCASIONS or (given is None and len(columns) > 9):
        days = np.array([n for n in positions(own) or () if np.isfinite(n)])
        what = "`day`" if stem and key(stem.stem) == "day" else "the series of outcome columns"
        windows.ask_for_windows(table, what, own, days, len(own), options)
    if stem is None or columns[0] not in stem.rests:
        schedule = _as_listed(table.name, [table.header[at] for at in columns], given)
    elif given is None:
        stem.check_left_out(columns, covariates)
        schedule = _evidence(table, columns, labels).schedule()
    else:
        schedule = matching(given, [(table.header[at], labels[at]) for at in columns], table.name)
    columns = [columns[at] for at in schedule.order]
    own = [labels[at] for at in columns]
    times = schedule.times or _times(own) or _times(list(map(table.captions.get, columns)))
    if stem and given is None:
        stem.report_doubts(columns, covariates)
    place = np.where(read[:, schedule.order], np.arange(len(columns)), -1)
    names = [table.titles([at]) for at in columns]
    return TableLayout(columns, place, own, names, schedule.source, times)


def _evidence(table: Table, columns: list[int], labels: dict[int, str]) -> OrderClues:
    for at in columns:
        table.find([table.header[at]])  # refuses two columns of one name
    evidence = OrderClues(table.name, [labels[at] for at in columns])
    evidence.lay_out("the columns", by_rank(columns), trusted=one_series(evidence.labels))
    if all(at in table.captions for at in columns):
        evidence.measured["the variable labels"] = said_by([table.captions[at] for at in columns])
    return evidence


def _as_listed(where: str, titles: list[str], given: Any) -> Schedule:
    """The schedule of columns that the user listed. `occasions` may reorder, label or time them."""
    order = list(range(len(titles)))
    if given is None:
        OrderClues(where, titles, hints={"their names": said_by(titles)}).confirm(order, "`y`")
        return Schedule(order, "`y`")
    wanted, times = listed(given)
    if len(wanted) != len(titles):
        raise InputError(
            f"`occasions` has {len(wanted)} labels, but the outcome has {len(titles)}: "
            f"{listing(titles)}. Give one for each."
        )
    stem = re.sub(r"[^\W_]*$", "", shared_start(titles))
    names = [(title, title.removeprefix(stem)) for title in titles]
    if set(map(key, wanted)) <= {key(name) for ways in names for name in ways}:
        return matching(given, names, "`y`")
    return Schedule(order, "`y`", times or _times(wanted))


def _times(labels: Sequence[Any]) -> list[float] | None:
    """Names such as Y0, Y4, Y12 give times, but two show no spacing."""
    return times_of(labels) if len(labels) > 2 else None
