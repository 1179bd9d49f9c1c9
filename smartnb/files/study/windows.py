"""Records by day or by date, placed in the window of days that each occasion has."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import MAX_OCCASIONS, InputError, listing
from smartnb.common.spelling import key, spelled
from smartnb.estimation.people import per_person, refuse
from smartnb.estimation.sentinels import warn_of_codes
from smartnb.files.columns import Table
from smartnb.files.study import clocks
from smartnb.files.study.clocks import days_of, is_date
from smartnb.files.study.layout import Rows, TableLayout
from smartnb.files.study.options import RECORDED, ReadingOptions
from smartnb.files.study.order import listed, matching
from smartnb.files.study.roles import named_like
from smartnb.files.values import Unreadable, code_of, is_numeral, quoted, typed
from smartnb.model.occasions import COUNTERS, DAYS, label_of, parse

_EXAMPLE = {0: (-6, 0), 4: (22, 28)}
_MINUS = re.compile(r"(?i)(((?<![a-z])|(?<=day))(m|minus|neg)_?|(?<=[a-z])-)(?=\d)")


@dataclass(frozen=True)
class Windows:
    """The option `windows`, in order of time."""

    times: list[float]
    first: np.ndarray
    last: np.ndarray

    @classmethod
    def of(cls, given: Any) -> Self:
        checks.instance("windows", given, Mapping, str(_EXAMPLE))
        checks.whole("len(windows)", len(given), 1, MAX_OCCASIONS)
        spans = {}
        for time, days in given.items():
            pair = [days, days] if checks.is_number(days) else days
            if not checks.is_list(pair) or len(pair) != 2 or isinstance(pair, range):
                raise InputError(
                    f"`windows` has {days!r} for {time!r}, but needs a first and a last day, as in "
                    f"{_EXAMPLE}."
                )
            spans[checks.number("windows", time)] = [checks.number("windows", day) for day in pair]
        times = sorted(spans)
        found = cls(times, *np.array([spans[time] for time in times]).T)
        overlaps = found.first <= [-np.inf, *found.last[:-1]]
        for at in np.flatnonzero((found.last < found.first) | overlaps):
            raise InputError(
                f"`windows` has {found.names[at]} for time {times[at]:g}, but a window must run "
                "forward, and start after the one before it ends. No day can count twice."
            )
        return found

    @property
    def names(self) -> list[str]:
        spans = zip(self.first, self.last, strict=True)
        return [f"day {a:g}" if a == b else f"days {a:g} to {b:g}" for a, b in spans]

    @property
    def targets(self) -> np.ndarray:
        """The day on which each visit was due: its time in days, weeks or months, or its middle."""
        for unit in ("day", "week", "month"):
            due = np.round(np.multiply(self.times, DAYS[unit]))
            if ((self.first <= due) & (due <= self.last)).all():
                return due
        return (self.first + self.last) / 2

    def place(self, day: np.ndarray) -> np.ndarray:
        """The window of each day, or -1."""
        at = np.searchsorted(self.first, day, side="right") - 1
        return np.where(day <= self.last[at], at, -1)


def _labelled_days(labels: Sequence[Any], given: Any, where: str) -> np.ndarray:
    """The day in each label, such as "Day 7" or `d_m6`, or NaN. The option `occasions` may say."""
    if given is not None and listed(given)[1] is None:
        raise InputError(
            'With `windows`, `occasions` gives each label its day: {"first": -6, ...}.'
        )
    days = np.full(len(labels), np.nan)
    if given is not None:
        schedule = matching(given, [(label,) for label in labels], where)
        days[schedule.order] = schedule.times
        return days
    # Stata, SAS and SPSS allow no minus sign in a name, so people spell it. What every label has
    # is no sign, as in day-1 and day-2.
    signed = [_MINUS.sub(" -", spelled(label)) for label in labels]
    parsed = parse(signed if any(map(str.__eq__, signed, map(spelled, labels))) else labels)
    for at, label in enumerate(parsed):
        odd_sign = re.fullmatch(r"\(\d+\)|.*\d-", signed[at])  # as accountants write a minus
        if len(label.numbers) != 1 or label.words != parsed[0].words or odd_sign:
            raise InputError(
                f"With `windows`, each record needs its day, but {quoted(labels[at])} in {where} "
                f"does not give one{f' as {quoted(labels[0])} does' * bool(at)}. Number the days "
                "from the start of the study, or give each label its day in `occasions`."
            )
        days[at] = label.numbers[0]
    return days


def _as_dates(table: Table, title: str, entries: list[Any]) -> np.ndarray:
    try:
        days = days_of(entries)
    except Unreadable as cause:
        raise InputError(f"{title} in {table.name} {cause}. Write dates like 2024-01-31.") from None
    for at in np.flatnonzero(np.isnan(days))[:1]:
        raise InputError(
            f"{quoted(entries[at])} is not a date of the same form as the others in {title} of "
            f"{table.name}. Correct it. The safest form is 2024-01-31."
        )
    return days


def _entries(table: Table, column: int, rows: np.ndarray) -> tuple[np.ndarray, list[Any]]:
    """`table.distinct` for the `rows` that are marked."""
    codes, entries = table.distinct(column)
    used, places = np.unique(np.append(-1, np.where(rows, codes, -1)), return_inverse=True)
    return places[1:] - 1, [entries[at] for at in used[1:]]


class Days:
    """The day of each entry of the outcome, counted from the start of its person's study."""

    def __init__(
        self,
        rows: Rows,
        outcomes: list[int],
        counter: int | None,
        read: np.ndarray,
        options: ReadingOptions,
    ) -> None:
        table = rows.table.plain()
        self.rows, self.title = rows, "the names of the outcome's columns"
        self.start = None if options.start is None else table.column("start", options.start)
        if counter is None:
            places, entries = np.arange(len(outcomes))[None], [table.header[at] for at in outcomes]
            read = np.column_stack([read & (rows.table.distinct(at)[0] >= 0) for at in outcomes])
        else:
            (places, entries), self.title = _entries(table, counter, read), table.titles([counter])
            places, read = places[:, None], read[:, None]
        origins, starts = np.full(len(read), -1), list[Any]()
        if self.start is not None:  # in a join, it may have the name that the records' dates have
            origins, starts = _entries(table, self.start, ~read[:, 0] | (self.start != counter))
        dated = self.dated = 2 * sum(map(is_date, entries[:20])) > len(entries[:20])
        if starts and dated != is_date(starts[0]):
            raise InputError(
                f"`start` has entries like {quoted(starts[0])}, and {self.title} like "
                f"{quoted(entries[0])}. Both must be dates, or both numbers. Study days need no "
                "`start`."
            )
        if dated:
            both = self.title + (f" and `{options.start}`" if starts else "")
            days, since = np.split(_as_dates(table, both, entries + starts), [len(entries)])
        else:
            days = self._numbered(entries, counter, options.occasions)
            since = _labelled_days(starts, None, "`start`")
        for at in np.flatnonzero(pd.Index(days).duplicated() & ~np.isnan(days) & (counter is None)):
            raise InputError(
                f"{table.titles(np.array(outcomes)[days == days[at]])} in {table.name} seem to be "
                "for one day. List one column for each day in `y`, with a minus sign before day 0."
            )
        self.day = np.where(read, np.append(days, np.nan)[places], np.nan)  # (rows, outcomes)
        self.origin = np.zeros(len(rows.ids))
        if self.start is not None:
            self.origin = self._stated(np.append(since, np.nan)[origins], table.header[self.start])
        elif dated:
            earliest = pd.Series(np.fmin.reduce(self.day, axis=1))
            self.origin = earliest.groupby(rows.person).min().to_numpy()
        self.day -= self.origin[rows.person, None]

    def _numbered(self, entries: list[Any], counter: int | None, given: Any) -> np.ndarray:
        entries = [getattr(entry, "days", entry) for entry in entries]  # a difference of dates
        if counter is not None and given is None and all(map(is_numeral, entries)):
            return np.array([float(code_of(entry)) for entry in entries])
        return _labelled_days(entries, given, self.title)

    def _stated(self, values: np.ndarray, title: str) -> np.ndarray:
        rows = self.rows
        own = pd.Series(values).groupby(rows.person)
        refuse(rows.ids, (own.nunique() > 1).to_numpy(), f"has more than one `{title}`. Keep one.")
        origin = own.first().to_numpy()
        lacking = np.isnan(origin) & rows.anyone(np.isfinite(self.day).sum(axis=1) > 0)
        refuse(rows.ids, lacking, f"has no `{title}`, from which their days count. Fill it in.")
        return origin

    def say(self) -> None:
        """Say what the days count from, and ask if a column of dates could be that too."""
        rows, table = self.rows, self.rows.table
        if self.start is not None:
            table.say(f"For each person, {table.titles([self.start])} is day 0.")
        if self.start is not None or not self.dated:
            return
        table.say("Each person's first date is day 0, so nobody may have missed the first record.")
        self._compare_first_visits()
        for column, days in clocks.dates(table).items():
            with contextlib.suppress(InputError):
                gap = np.abs(per_person("", days, rows.person, rows.ids) - self.origin).dropna()
                if gap.any() and gap.median() <= DAYS["year"]:
                    name = table.header[column]
                    table.doubt(
                        f"`{name}` has one date for each person, and for {(gap > 0).sum():,} "
                        "people it is not their first. If the windows count from it, give "
                        f"{table.advise('start', name)}."
                    )

    def _compare_first_visits(self) -> None:
        """Warn if a column of visits shows that somebody's first record is a later one."""
        table, first = self.rows.table, (self.day == 0).any(axis=1)
        for column in named_like(table, clocks.WHEN):
            codes = table.distinct(column)[0][first]
            usual = np.bincount(codes + 1).argmax() - 1
            if 0.5 < (codes == usual).mean() < 1 and not is_date(table.distinct(column)[1][0]):
                return table.doubt(
                    f"For {(codes != usual).sum():,} people, the first record has another "
                    f"`{table.header[column]}` than most. If they missed the first visit, all "
                    "their records are placed too early. Give the column of day 0 as `start`."
                )


def windowed(
    rows: Rows, outcomes: list[int], counter: int | None, days: Days, options: ReadingOptions
) -> TableLayout:
    """The layout of records on these `days`, of which nobody has two on one day of a window."""
    table, windows, day = rows.table, Windows.of(options.windows), days.day
    place = windows.place(day)
    filled = np.column_stack([table.distinct(at)[0] >= 0 for at in outcomes])
    undated = filled & np.isnan(day)
    if counter is not None and options.occasions is None and undated.any():
        raise InputError(
            f"In {table.name}, {rows.who(int(undated.argmax()))} has an outcome, but no "
            f"{days.title}. Add it."
        )
    outside, values = (filled & (place < 0)).sum(), np.full(day.shape, np.nan)
    for at in np.flatnonzero((place >= 0).any(axis=0)):
        values[:, at] = table.numbers(outcomes[at], where=rows.who, only=place[:, at] >= 0)
    place[np.isnan(values)] = -1
    row, column = np.nonzero(place >= 0)
    cell = rows.person[row] * len(windows.times) + place[row, column]  # a person and a window
    counts = np.bincount(cell, minlength=len(rows.ids) * len(windows.times))
    counts = counts.reshape(len(rows.ids), -1)
    for at in np.flatnonzero(~counts.any(axis=0))[:1]:
        seen = day[filled & ~np.isnan(day)]
        span = f"run from {seen.min():g} to {seen.max():g}" if len(seen) else "have no outcomes"
        raise InputError(
            f"Nobody in {table.name} has an outcome on {windows.names[at]}. The days in "
            f"{days.title} {span}. Check `windows` and `start`, from which the days count."
        )
    what = table.titles(outcomes if counter is not None else outcomes[:1])
    if counter is None:
        what = f"the {len(outcomes):,} columns from {what} to {table.titles(outcomes[-1:])}"
    table.say(f"The records are in {what}, and their days are taken from {days.title}.")
    days.say()
    if summed := options.combine == "sum":
        warn_of_codes("A day's outcome", values[row, column], rows.ids[rows.person[row]])
        kept = _summed(table, windows, counts, day[row, column], options).ravel()[cell]
    else:
        kept = _nearest(table, windows, counts, day[row, column], cell, options.combine is None)
    place[row[~kept], column[~kept]] = -1
    if outside:
        # A visit that came too late leaves a gap. A diary simply goes on between the windows.
        lost = not summed and not counts.all() and np.median(counts) <= 1
        (table.doubt if lost else table.say)(
            f"Of the {filled.sum():,} records, {outside:,} fell outside every window, and are "
            "left out."
        )
    times, names, sums = windows.times, windows.names, counts if summed else None
    return TableLayout(outcomes, place, times, names, "`windows`", times, counter, days.start, sums)


def _nearest(
    table: Table, windows: Windows, counts: np.ndarray, day: np.ndarray, cell: np.ndarray, ask: bool
) -> np.ndarray:
    """Which records are nearest in their `cell` to the day that was due; of two, the earlier."""
    due = windows.targets
    order = np.lexsort((day, np.abs(day - due[cell % len(due)]), cell))
    kept = np.zeros(len(day), dtype=bool)
    kept[order[np.unique(cell[order], return_index=True)[1]]] = True
    days = listing((f"{day:g}" for day in due), "or")
    others = f", which leaves out {(~kept).sum():,} others" * (not kept.all())
    sentence = f"In each window, the record nearest to day {days} is used{others}."
    if ask and (counts > 1).sum() > (counts == 1).sum() / 2:
        table.doubt(
            f"{sentence} If this is a diary, give {table.advise('combine', 'sum')} to add up its "
            f"days. Otherwise confirm it with {table.advise('combine', 'nearest')}."
        )
    else:
        table.say(sentence)
    return kept


def _summed(
    table: Table, windows: Windows, counts: np.ndarray, day: np.ndarray, options: ReadingOptions
) -> np.ndarray:
    """Which people's windows give an outcome: (people, occasions). A gap is never a zero."""
    days = np.concatenate([windows.first, windows.last, day])
    for found in days[days % 1 != 0]:
        raise InputError(f"A sum is over whole days, but `windows` or the data have day {found:g}.")
    table.say("Each outcome is the sum of the days in its window.")
    if options.by_days:
        return counts > 0
    whole = counts == windows.last - windows.first + 1
    ways = (
        "If a day without a record was a day without any events, add it with a 0. To keep such "
        "sums, and compare rates for each day that was recorded, give "
        f"{table.advise('exposure', RECORDED)}."
    )
    for at in np.flatnonzero(~whole.any(axis=0))[:1]:
        held = set(day.tolist())
        span = range(int(windows.first[at]), int(windows.last[at]) + 1)
        absent = next((f" Nobody has day {each}." for each in span if each not in held), "")
        raise table.refusal(
            f"Nobody in {table.name} has a record for each of {windows.names[at]}, so no sum is "
            f"complete.{absent} Check `windows` and `start`, from which the days count. {ways}"
        )
    if partial := (~whole & (counts > 0)).sum():
        table.doubt(
            f"Some days were not recorded in {partial:,} of the {(counts > 0).sum():,} windows "
            "that have any records. Those days are not taken as zeros, so those outcomes are "
            f"missing. {ways}"
        )
    return whole


def advice(table: Table, days: np.ndarray, options: ReadingOptions) -> str:
    """How to give `windows`, with a guess at them if the `days` of the records come in groups."""
    distinct = np.unique(days[~np.isnan(days)])
    groups = np.split(distinct, np.flatnonzero(np.diff(distinct) > 3) + 1)
    how, spans = ", as in", _EXAMPLE
    if 2 <= len(groups) <= 20:
        middles = (np.median(days[(days >= g[0]) & (days <= g[-1])]) for g in groups)
        times = [0 if g[0] <= 0 <= g[-1] else m for g, m in zip(groups, middles, strict=True)]
        check = ", and name each window by the design's time for it"
        if len(options.times) == len(groups):
            times, check = list(options.times), ""
        how = f". This is a guess, so check it against the protocol{check}:"
        spans = {typed(t): (typed(g[0]), typed(g[-1])) for t, g in zip(times, groups, strict=True)}
    return (
        f"Give each occasion's time with its first and last day{how} "
        f"{table.advise('windows', spans)}. For a diary, add {table.advise('combine', 'sum')}."
    )


def days_for_advice(rows: Rows, counter: int, read: np.ndarray) -> np.ndarray:
    """The day of each row that is `read`, or nothing if a column does not give days."""
    try:
        return Days(rows, [], counter, read, ReadingOptions()).day[read, 0]
    except InputError:
        return np.empty(0)


def ask_for_windows(
    table: Table, what: str, labels: list[Any], days: np.ndarray, most: int, options: ReadingOptions
) -> None:
    """Refuse or doubt occasions that are the days of a diary, or the days on which visits fell.

    The occasions have these `labels` in `what`. `days` has each record's day if that is known, and
    nobody has more than `most` records.
    """
    count = len(labels)
    stated = len(options.times) == count
    if count <= MAX_OCCASIONS and (stated or options.occasions is not None or not len(days)):
        return
    name, span = key(what).removesuffix("s"), label_of(labels[-1]).span
    unit = 1 if is_date(labels[-1]) or name.endswith("day") else span[1] if span else DAYS.get(name)
    distinct = np.unique(days)
    runs = np.diff(np.flatnonzero(np.diff([-np.inf, *distinct, np.inf]) != 1))
    daily = unit == 1 or (unit is None and name not in COUNTERS)
    how = advice(table, days, options)
    has = f"In {table.name}, {what} has {count:,} different values"
    if count > MAX_OCCASIONS:
        raise table.refusal(f"{has}, but the limit is {MAX_OCCASIONS} occasions. {how}")
    if 2 * most < count and count > 6:
        seems = (
            f"but nobody has more than {most} of them, so they seem to be when visits fell, and "
            "not when they were due"
        )
    elif daily and ((runs >= (5 if unit else 7)).sum() > 1 or runs.max() > (13 if unit else 53)):
        seems = "as in a diary. With each as an occasion, the end of the study is a single day"
    else:
        return
    confirm = "If each value is an occasion, confirm that with a design whose `times` has them all."
    options.ask(table, f"{has}, {seems}. {how} {confirm}")
