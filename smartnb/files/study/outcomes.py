"""Repeated outcomes, wide or long, as people x occasions. Nothing here knows of a SMART."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import MAX_OCCASIONS, InputError
from smartnb.common.spelling import key
from smartnb.estimation.sentinels import warn_of_codes
from smartnb.files.columns import Table
from smartnb.files.formats import MAX_ROWS
from smartnb.files.study import redcap, sources, windows
from smartnb.files.study.baseline import check_baseline, with_baseline
from smartnb.files.study.clocks import WHEN, is_date
from smartnb.files.study.layout import Rows, TableLayout, spread
from smartnb.files.study.long import column_of_days, column_of_occasions, long_layout
from smartnb.files.study.options import ReadingOptions
from smartnb.files.study.repeats import Repeats, refuse_copies
from smartnb.files.study.roles import IDS, OUTCOMES, locate, named_like, names_an_outcome, question
from smartnb.files.study.value_labels import as_measurements
from smartnb.files.study.wide import Stem, sharing, wide_layout
from smartnb.files.values import is_numeral


@dataclass(frozen=True)
class Repeated(Rows):
    """A table's outcomes, with a row a person, in order of id."""

    y: np.ndarray  # (people, occasions), NaN where missing
    layout: TableLayout
    used: frozenset[int]  # the columns that gave all this

    def long(self, before: dict[str, Any], after: dict[str, Any]) -> pd.DataFrame:
        """A row for every person and occasion: id, occasion, time if known, `before`, y, `after`.

        `before` and `after` have one value a person, or one for each person and occasion.
        """
        (people, occasions), times = self.y.shape, self.layout.times
        values = {**before, "y": self.y, **after}
        columns = {
            "id": self.ids.repeat(occasions),
            "occasion": np.tile(np.arange(1, occasions + 1), people),
            **({} if times is None else {"time": np.tile(times, people)}),
            **{n: v.ravel() if v.ndim > 1 else v.repeat(occasions) for n, v in values.items()},
        }
        frame = pd.DataFrame(columns, copy=False)
        frame.attrs["reading"] = list(self.table.notes)
        return frame


def repeated(
    table: Table,
    options: ReadingOptions,
    roles: Mapping[str, int],
    taken: Collection[int] = (),
    covariates: Collection[int] = (),
) -> Repeated:
    """The outcomes in a wide or long table.

    `roles` has the columns of the treatments and the response, the first treatment first, and
    `taken` any others that are something else. One in `covariates` may be an occasion too.
    """
    apart = [table.column("baseline", name) for name in [options.baseline] if isinstance(name, str)]
    taken = {*roles.values(), *taken}
    outcomes, stem = _outcome_columns(table, options, {*taken, *apart})
    if not (outcomes := [at for at in outcomes if at not in apart]):
        raise InputError("`baseline` and `y` name the same column. `y` is the later outcomes.")
    if table.person is None and len(outcomes) == 1:
        locate(table, "id", None, IDS)  # rows can be people only if each has all the occasions
    if table.parts:
        table = sources.matched(table, next(iter(roles.values()), None), outcomes)
    rows = Rows.of(as_measurements(table, [*apart, *outcomes]))
    layout = _layout(rows, outcomes, stem, roles, options, covariates)
    for column in apart:
        layout = with_baseline(rows, layout, column, options)
    table.say(layout.described())
    y = _outcomes(rows, layout)
    refuse_copies(rows, y, roles, options)
    used = {table.person, layout.counter, layout.clock, *layout.outcomes}
    columns = frozenset(column for column in used if column is not None)
    check_baseline(rows, layout, y, options, columns | taken)
    return Repeated(table, rows.ids, rows.person, y, layout, columns)


def _layout(
    rows: Rows,
    outcomes: list[int],
    stem: Stem | None,
    roles: Mapping[str, int],
    options: ReadingOptions,
    covariates: Collection[int],
) -> TableLayout:
    """Where the `outcomes` lie: in a long table or a wide one, by occasion or by day."""
    table, plain = rows.table, replace(rows, table=rows.table.plain())
    read, counter = redcap.rows_to_read(table, outcomes), None
    beside = plain.table.beside(outcomes[0])
    single = len(outcomes) == 1
    most = np.bincount(rows.person[table.holds(outcomes[0])]).max(initial=0)
    if options.occasion is not None:
        counter = beside.column("occasion", options.occasion)
    elif options.windows is not None and single:
        counter = column_of_days(plain, beside, options)
    elif options.time is not None or (single and most > 1):
        counter = column_of_occasions(beside, options)
    shape = "" if counter is None else " and occasion" if options.windows is None else " and day"
    who = "No column names them"
    if table.person is not None:
        who = f"They are named by {table.titles([table.person])}"
    opening = f"Read {len(rows.ids):,} people from {table.name}, with a row for each person{shape}."
    table.notes[:0] = [f"{opening} {who}."]
    repeats = Repeats(plain, outcomes, counter, roles, options)
    if counter is None:
        entries = np.column_stack([_without_copies(rows, column, read) for column in outcomes])
        for held in np.unique(entries, axis=1).T if table.parts else [read]:
            repeats.refuse_twice(np.where(held, 0, -1))
    if options.windows is not None:
        days = windows.Days(rows, outcomes, counter, read, options)
        if counter is not None:
            inside = windows.Windows.of(options.windows).place(days.day[:, 0]) >= 0
            repeats.refuse_twice(np.where(inside, pd.factorize(days.day[:, 0])[0], -1))
        return windows.windowed(rows, outcomes, counter, days, options)
    if counter is None:
        return wide_layout(table, outcomes, stem, entries, options, covariates)
    return long_layout(plain, outcomes[0], read, counter, repeats, options)


def _without_copies(rows: Rows, column: int, read: np.ndarray) -> np.ndarray:
    """The rows in which to read a wide table's column. Joined tables may both have its values."""
    table, read = rows.table, read & rows.table.holds(column)
    if sum(column in part.columns for part in table.parts) < 2:
        return read
    values = table.numbers(column, where=rows.who, only=read)
    entries = pd.DataFrame({"person": rows.person, "value": values, "part": table.part})
    copies = entries.duplicated(["person", "value"]) & ~entries.duplicated(["person", "part"])
    return read & ~np.isnan(values) & ~copies.to_numpy()


def _outcomes(rows: Rows, layout: TableLayout) -> np.ndarray:
    """The outcome's values, with a word on those that are missing or may be."""
    table = rows.table
    if layout.occasions > MAX_OCCASIONS or len(rows.ids) * layout.occasions > 4 * MAX_ROWS:
        raise InputError(
            f"{table.name} has {len(rows.ids):,} people and {layout.occasions:,} occasions, but "
            f"the limit is {MAX_OCCASIONS} occasions, and {4 * MAX_ROWS:,} outcomes in all."
        )
    values = spread(rows, layout, layout.outcomes)
    if np.isnan(values).all():
        name = table.titles(layout.outcomes[:1])
        raise InputError(f"{name} in {table.name} is empty. Check `y`.", input="y")
    if layout.recorded is None:  # the days of a sum were checked one by one
        warn_of_codes("The outcome", values, rows.ids)
    if gaps := np.isnan(values).sum():
        verb = "are" if gaps > 1 else "is"
        table.say(f"Of the {values.size:,} outcomes, {gaps:,} {verb} missing.")
    return values


def _outcome_columns(
    table: Table, options: ReadingOptions, taken: Collection[int]
) -> tuple[list[int], Stem | None]:
    """The outcome's columns, and its stem if other columns in a wide table have that too."""
    y, long = options.y, (options.occasion, options.time) != (None, None)
    if checks.is_list(y):
        return _listed_columns(table, y, long), None
    for name in () if long else filter(key, OUTCOMES if y is None else [str(y)]):
        if options.windows is not None:
            if table.find([name]) is None and (days := _diary_columns(table, name, options, taken)):
                return days, None
            continue
        single, stem = table.find([name]), Stem(table, name, taken)
        several = stem.occasions()
        if single is not None:
            if y is None:
                _check_alone(table, single, several)
            return _unrivalled(table, y, single), stem if several else None
        if columns := list(stem.rests) if options.occasions is not None else several:
            return columns, stem
    if options.windows is not None and y is None and table.find(OUTCOMES) is None:
        titles = enumerate(table.header)  # a calendar, whose columns are named by their days alone
        if days := [at for at, title in titles if is_numeral(title) or is_date(title)]:
            return days, None
    return _unrivalled(table, y, locate(table, "y", y, OUTCOMES)), None


def _diary_columns(
    table: Table, stem: str, options: ReadingOptions, taken: Collection[int]
) -> list[int]:
    """The columns of a wide diary: those with the stem and a number, unless they are listed."""
    rests = {at: rest for at, rest in sharing(table, stem).items() if at not in taken}
    return [at for at, rest in rests.items() if options.occasions or any(map(str.isdigit, rest))]


def _unrivalled(table: Table, given: Any, chosen: int) -> list[int]:
    """The outcome's one column, with a question if another has a usual name for it too."""

    def is_rival(at: int) -> bool:
        (codes, entries), own = table.distinct(at), table.distinct(chosen)[0]
        return bool(entries) and all(map(is_numeral, entries[:50])) and (codes != own).any()

    if given is None and (rivals := list(filter(is_rival, named_like(table, OUTCOMES)))):
        table.doubt(question(table, "y", chosen, rivals))
    return [chosen]


def _listed_columns(table: Table, y: Sequence[str], long: bool) -> list[int]:
    named = [table.column("y", name) for name in y]
    if not named or len(set(named)) < len(named):
        raise checks.refusal("y", list(y), "must name each outcome column once.")
    if long and len(named) > 1:
        raise InputError(
            "`y` names several columns, as in a wide table, but a column of occasions belongs to "
            "a long one. Leave out `occasion` and `time`, or give one `y`."
        )
    return named


def _check_alone(table: Table, single: int, several: list[int]) -> None:
    """Refuse `y` beside `y0`, except in a long table, which may repeat its baseline there."""
    names = [table.header[at] for at in [*several, single]]
    if any(map(names_an_outcome, names)) and table.find(WHEN) is None:
        raise table.refusal(
            f"The order of the outcomes {checks.listing(names)} in {table.name} is not "
            f"plain. List those to use, earliest first, as in {table.advise('y', names)}."
        )
