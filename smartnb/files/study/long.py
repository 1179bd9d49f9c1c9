"""A table with a row for each person and occasion: which occasion each row is, and when."""

import contextlib
import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from smartnb.common.checks import MAX_OCCASIONS, InputError, listing
from smartnb.common.spelling import key, spelled
from smartnb.files.columns import NotNumbers, Table
from smartnb.files.study import clocks, redcap, windows
from smartnb.files.study.clocks import CLOCKS, WHEN
from smartnb.files.study.layout import Rows, TableLayout
from smartnb.files.study.options import ReadingOptions
from smartnb.files.study.order import (
    OrderClues,
    by_rank,
    listed,
    matching,
    said_by,
    within_people,
)
from smartnb.files.study.repeats import Repeats
from smartnb.files.values import is_numeral, quoted
from smartnb.model.occasions import counted, in_step, is_derived, label_of, one_series, times_of

_UNPLANNED = re.compile("unscheduled|unplanned|early(termination|discontinuation|withdrawal)")
_ENOUGH = 5  # the rows of fewer people may all be in one order by chance
_FEW = 2  # so many people may simply have come very late, and then dropped out


class Visits(NamedTuple):
    """The different occasions in a column, in no order."""

    column: int
    place: np.ndarray  # (rows,) among the labels, or -1 for a row that is not read
    labels: list[Any]
    codes: list[Any]  # behind the labels, as the table has them


def column_of_occasions(table: Table, options: ReadingOptions) -> int | None:
    """The column that says when: `time`, one with a usual name, or the one with the `occasions`."""
    given, clock = options.occasions, _named_clock(table, options)
    if given is None:
        return table.find(WHEN) if clock is None else clock
    if (usual := table.find(WHEN)) is not None:
        return usual
    wanted = {key(spelled(label)) for label in listed(given)[0]}
    held = (table.distinct(column)[1] for column in range(len(table.header)))
    found = [
        column
        for column, entries in enumerate(held)
        if len(entries) <= MAX_OCCASIONS and wanted <= {key(spelled(entry)) for entry in entries}
    ]
    return found[0] if len(found) == 1 else clock


def column_of_days(rows: Rows, table: Table, options: ReadingOptions) -> int:
    """The column that `windows` places: the only one of days or of dates."""
    dated = [at for at in clocks.dates(table) if table.header[at] and not rows.is_constant(at)]
    days = [at for at, title in enumerate(table.header) if key(title) in ("day", "studyday")]
    found = days or dated
    if len(found) > 1:
        ways = table.advise("occasion", *(table.header[at] for at in found))
        raise table.refusal(f"Which column of {table.name} do the `windows` place? Give {ways}.")
    if not found:
        raise table.refusal(
            f"`windows` needs a column of days or of dates, but {table.contents()}. Name it, as in "
            f"{table.advise('occasion', 'its name')}. Dates that are stored as numbers, such as "
            "45275, need `start`."
        )
    return found[0]


def _named_clock(table: Table, options: ReadingOptions) -> int | None:
    return None if options.time is None else table.column("time", options.time)


def long_layout(
    rows: Rows,
    outcome: int,
    read: np.ndarray,
    counter: int,
    repeats: Repeats,
    options: ReadingOptions,
) -> TableLayout:
    """The layout of the rows marked `read`, whose occasions are in the column `counter`."""
    table, given = rows.table, options.occasions
    visits, clock = _visits(rows, counter, read, options), _named_clock(table, options)
    required = clock not in (None, counter)
    clock = table.beside(outcome).find(CLOCKS) if clock is None else clock
    told = {}
    if clock is not None and clock not in (counter, outcome):
        with contextlib.suppress(*(() if required else [NotNumbers])):
            told[clock] = table.numbers(clock)
    if given is None:
        measured = clocks.dates(table) | told
        visits = _as_scheduled(rows, visits, outcome, measured, options)
        # Repeats would spoil the evidence of the order, and be refused for the wrong cause.
        replace(repeats, counter=visits.column).refuse_twice(visits.place)
        schedule = _evidence(rows, visits, measured).schedule()
    else:
        known = list(zip(visits.labels, visits.codes, strict=True))
        schedule = matching(given, known, table.titles([counter]))
        repeats.refuse_twice(np.where(np.isin(visits.place, schedule.order), visits.place, -1))
    visits = _in_order(table, visits, schedule.order)

    clocked = None if schedule.times else clocks.scheduled(table, told, visits.place, required)
    times = schedule.times or clocked or _own_times(table, visits)
    title = table.header[visits.column]
    table.say(f"The outcome is `{table.header[outcome]}`, and `{title}` says when it was measured.")
    _warn_of_rare(rows, visits)
    if given is None and (derived := list(filter(is_derived, visits.labels))):
        table.doubt(
            f"`{title}` has {listing(map(quoted, derived))}, which may have been computed from the "
            "other occasions. List the real ones in `occasions`."
        )
    place, names = visits.place[:, None], list(map(quoted, visits.labels))
    clock = clock if clocked else None
    return TableLayout(
        [outcome], place, visits.labels, names, schedule.source, times, visits.column, clock
    )


def _visits(rows: Rows, column: int, read: np.ndarray, options: ReadingOptions) -> Visits:
    """The occasions that the rows marked `read` have in a column."""
    table = rows.table
    title, (place, entries) = table.header[column], table.distinct(column)
    if (empty := read & (place < 0)).any():
        way = "leave such rows out with `where`"
        if not table.holds(column)[empty.argmax()]:
            way = "give that table's outcome another name, and say if it is the `baseline`"
        raise InputError(
            f"In {table.name}, {rows.who(int(empty.argmax()))} has no `{title}`. Add it, or {way}."
        )
    used, first, counts = np.unique(place[read], return_index=True, return_counts=True)
    codes, words = [entries[at] for at in used], table.labels.get(column, {})

    def ask_for_windows(labels: list[Any]) -> None:
        days = windows.days_for_advice(rows, column, read) if len(labels) > 6 else np.empty(0)
        most = int(np.bincount(rows.person[read]).max())
        windows.ask_for_windows(table, f"`{title}`", labels, days, most, options)

    if len(used) > 10 * MAX_OCCASIONS:
        ask_for_windows(codes)
    labels = [redcap.without_arm(spelled(words.get(code, code))) for code in codes]
    if not words and _meant_as_numbers(labels, counts):
        labels = table.numbers(column, where=rows.who, advice="Correct it.")[read][first].tolist()
    # "Week 4" and "week4" are one occasion.
    same = pd.factorize(pd.Series(map(label_of, labels)))[0]
    kept = np.unique(same, return_index=True)[1]
    ask_for_windows([labels[at] for at in kept])
    merged = np.full(len(entries) + 1, -1)
    merged[used] = same
    place = np.where(read, merged[place], -1)
    return Visits(column, place, [labels[at] for at in kept], [codes[at] for at in kept])


def _meant_as_numbers(labels: list[str], counts: np.ndarray) -> bool:
    """Whether all labels are numbers, or most are and a rare word among them is a slip."""
    words = [at for at, label in enumerate(labels) if not is_numeral(label)]
    rare = [labels[at] for at in words if counts[at] < counts.max() / 4]
    slip = len(words) < len(labels) / 2 and not all(label_of(word).is_occasion for word in rare)
    return slip or not words


@dataclass(frozen=True)
class Attendance:
    """A column in which some people have fewer visits than others, but nobody skips a number.

    It may count the visits attended, and so call a third visit the second if that was missed.
    """

    rows: Rows
    counter: int
    labels: list[Any]  # in order
    read: np.ndarray  # (rows,) which are read; the next two have an entry for each of those
    rank: np.ndarray  # the visit's number, from 0
    complete: np.ndarray  # whether the person has every visit

    @classmethod
    def of(cls, rows: Rows, counter: int, place: np.ndarray, labels: list[Any]) -> Self | None:
        """The column `counter`, or None if it cannot be such a count."""
        if (order := counted(labels)) is None:
            return None
        read, person = place >= 0, rows.person[place >= 0]
        rank, visits = np.argsort(order)[place[read]], np.bincount(person)[person]
        complete = visits == len(labels)
        if complete.all() or (rank >= visits).any():
            return None
        return cls(rows, counter, [labels[at] for at in order], read, rank, complete)

    def schedule(self, besides: int) -> int | None:
        """The column that agrees with the count for those who came every time, but not for all."""
        table, count, person = self.rows.table, len(self.labels), self.rows.person[self.read]
        for column, title in enumerate(table.header):
            codes, entries = table.distinct(column)
            if column in (self.counter, besides) or not count <= len(entries) <= 2 * count:
                continue
            codes = codes[self.read]
            pairs, held = codes * count + self.rank, len(np.unique(codes))
            once = (codes >= 0).all() and pd.Index(person * len(entries) + codes).is_unique
            if not once or len(np.unique(pairs)) == held:
                continue
            if held == len(np.unique(pairs[self.complete])) == count:
                return column
            if key(title) in map(key, (*WHEN, *CLOCKS)):
                table.doubt(
                    f"The occasions are taken from `{table.header[self.counter]}`, but people have "
                    f"the same `{title}` at different ones. If `{title}` is the schedule, outcomes "
                    f"after a missed visit are misplaced: give {table.advise('occasion', title)}."
                )
        return None

    def check_times(self, measured: dict[int, np.ndarray]) -> None:
        """Refuse visits that fell at the time of the next, by those who came every time."""
        table, person = self.rows.table, self.rows.person[self.read]
        for column, values in measured.items() if self.complete.any() else ():
            times = pd.Series(values[self.read])
            since = times - times.groupby(person).transform("min")
            usual = since[self.complete].groupby(self.rank[self.complete])
            middle, latest = usual.median().to_numpy(), usual.max().to_numpy()
            nearly_next = np.append(middle[1:] - np.diff(middle) / 4, np.inf)
            unheard_of = latest + (latest - middle) / 2
            late = since.to_numpy() > np.maximum(nearly_next, unheard_of)[self.rank]
            if not late.any() or not (np.diff(middle) > 0).all():
                continue
            people = np.unique(person[late])
            sentence = (
                f"`{table.header[self.counter]}` in {table.name} seems to count the visits that "
                f"each person attended. By `{table.header[column]}`, person "
                f"{self.rows.ids[people[0]]} ({len(people):,} in all) has a visit at the time of a "
                "later one, so outcomes after a missed visit would be misplaced. Add a column with "
                "the scheduled visit, and name it as `occasion`. If the visits were only late, "
                f"give {table.advise('occasions', list(map(spelled, self.labels)))}."
            )
            if len(people) > _FEW:
                raise table.refusal(sentence)
            table.doubt(sentence)


def _as_scheduled(
    rows: Rows,
    visits: Visits,
    outcome: int,
    measured: dict[int, np.ndarray],
    options: ReadingOptions,
) -> Visits:
    """`visits`, or the schedule in another column if these only count who came how often."""
    table, attendance = rows.table, Attendance.of(rows, visits.column, visits.place, visits.labels)
    if attendance is None:
        return visits
    column = attendance.schedule(besides=outcome)
    if column is None:
        attendance.check_times(measured)
        return visits
    counts = (
        f"`{table.header[visits.column]}` counts the visits that each person attended, and "
        f"`{table.header[column]}` says which they were"
    )
    if options.occasion is not None:
        raise table.refusal(
            f"In {table.name}, {counts}. Outcomes after a missed visit would be misplaced. "
            f"Give {table.advise('occasion', table.header[column])}, or list `occasions` to "
            "insist."
        )
    table.say(f"{counts}.")
    return _visits(rows, column, visits.place >= 0, options)


def _evidence(rows: Rows, visits: Visits, measured: dict[int, np.ndarray]) -> OrderClues:
    table, (counter, place, labels, codes) = rows.table, visits
    evidence = OrderClues(f"`{table.header[counter]}` of {table.name}", labels)
    for column in measured.keys() - {counter}:
        shown = within_people(rows.person, place, measured[column])
        if shown.any():  # a date of birth shows nothing
            evidence.measured[f"the column `{table.header[column]}`"] = shown
    source = table.body.iloc[:, counter]
    if isinstance(source.dtype, pd.CategoricalDtype) and source.cat.ordered:
        evidence.chosen["the categories"] = by_rank(source.cat.categories.get_indexer(codes))
    elif counter in table.labels and not any(isinstance(code, str) for code in codes):
        # A program numbers labels one by one, so codes such as 0, 8 and 24 are times.
        timed = max(codes) > 2 * len(table.labels[counter]) and in_step(labels, codes)
        (evidence.measured if timed else evidence.chosen)["the codes"] = by_rank(codes)
    # Bare numbers may be codes, as for a visit that was added to the protocol later.
    trusted = len(rows.ids) < _ENOUGH or (one_series(labels) and not all(map(is_numeral, labels)))
    evidence.lay_out("the rows", within_people(rows.person, place, np.arange(len(place))), trusted)
    for column, own in clocks.naming(table, place, besides={counter, *measured}).items():
        name = f"the column `{table.header[column]}`"
        if all(re.fullmatch(r"-?\d+(\.0+)?", word) for word in own):
            evidence.laid_out[name] = by_rank(list(map(float, own)))
        elif not all(map(is_numeral, own)):
            evidence.hints[name] = said_by(own)
    return evidence


def _in_order(table: Table, visits: Visits, order: list[int]) -> Visits:
    """The occasions in `order`, with a warning of any that it leaves out."""
    column, place, labels, codes = visits
    if unlisted := [at for at in range(len(labels)) if at not in order]:
        table.doubt(
            f"`occasions` does not list {listing((quoted(labels[at]) for at in unlisted), 'or')}, "
            f"so the outcomes in those {np.isin(place, unlisted).sum():,} rows of "
            f"`{table.header[column]}` are left out."
        )
    ranks = np.full(len(labels) + 1, -1)
    ranks[order] = range(len(order))
    return Visits(column, ranks[place], [labels[at] for at in order], [codes[at] for at in order])


def _own_times(table: Table, visits: Visits) -> list[float] | None:
    """The times in the labels, or else in their codes."""
    title = table.header[visits.column]
    meaning = "occasion" if visits.column == table.find(redcap.REPEATS) else title
    times = times_of(visits.labels, meaning)
    if times is None and visits.column in table.labels and in_step(visits.labels, visits.codes):
        times = times_of(visits.codes, meaning)
    # A last visit is often coded 99, and would then outweigh all the others in an AUC.
    if times and (times[-1] in (99, 999) or (times[0] == 1 and key(title) == "occasion")):
        table.doubt(
            f"`{title}` in {table.name} skips numbers: {listing(f'{t:g}' for t in times)}. These "
            f"are taken as the times of occasions 1 to {len(times)}. If they are only codes, give "
            "each its time in `occasions`."
        )
    return times


def _warn_of_rare(rows: Rows, visits: Visits) -> None:
    title, place, labels = rows.table.header[visits.column], visits.place, visits.labels
    counts = np.bincount(place[place >= 0])
    extra = [at for at, label in enumerate(labels) if _UNPLANNED.search(key(label))]
    rare = extra[0] if extra else int(counts.argmin())
    if counts[rare] < (0.9 if extra else 0.05) * counts.max():
        rows.table.doubt(
            f"`{title}` is {quoted(labels[rare])} in only {counts[rare]} of the rows of "
            f"{rows.table.name}, as for {rows.who(int(np.argmax(place == rare)))}. It is taken as "
            "an occasion of its own, at which everyone else is missing. If that is not so, correct "
            "it, or list the others in `occasions`."
        )
