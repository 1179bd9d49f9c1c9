"""What tells the time: dates as people write them, clocks, and other names for the visits."""

import contextlib
import datetime
import functools
import math
import re
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
from dateutil import parser

from smartnb.common.checks import InputError
from smartnb.common.spelling import spelled
from smartnb.files.columns import Table
from smartnb.files.study.redcap import EVENTS, REPEATS
from smartnb.files.values import Unreadable, is_numeral, quoted
from smartnb.model import occasions as when

#: The names that the column of occasions is sought under, in this order, and then that of times.
_VISITS = ("event", "assessment", "visit name", "avisit")
WHEN = (*EVENTS, *when.COUNTERS, *when.CLOCKS, *_VISITS, *REPEATS)
CLOCKS = (*when.CLOCKS, "weeks", "months", "study week", "study month", "study day")
_IN_FIGURES = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})")
_COMPACT = re.compile(r"(19|20)\d{6}")
_TIME_OF_DAY = re.compile(r"(?<=\d)(,? |T|:)\d{1,2}:\d{2}.*")
# What a text leaves out is taken from a default, so only a whole date is the same under both.
_DEFAULTS = (datetime.datetime(2001, 1, 1), datetime.datetime(2002, 3, 3))


@functools.lru_cache(maxsize=10_000)
def _written_day(text: str, day_first: bool) -> float:
    try:
        if figures := _IN_FIGURES.fullmatch(text):
            # Left to itself, the parser would swap the day and the month where only that fits.
            day, month = (figures[1], figures[3])[:: 1 if day_first else -1]
            form = "%d %m %Y" if len(figures[4]) == 4 else "%d %m %y"
            return datetime.datetime.strptime(f"{day} {month} {figures[4]}", form).toordinal()
        if (is_numeral(text) and not _COMPACT.fullmatch(text)) or len(text) > 40:
            return math.nan
        with warnings.catch_warnings(action="ignore"):  # of a word that may be a time zone
            one, other = (parser.parse(text, default=default) for default in _DEFAULTS)
    except (ValueError, ArithmeticError):
        return math.nan
    return one.toordinal() if one.date() == other.date() else math.nan


def _day(entry: Any, day_first: bool) -> float:
    if isinstance(entry, datetime.date):
        return entry.toordinal()
    return _written_day(_TIME_OF_DAY.sub("", spelled(entry)), day_first)


def is_date(entry: Any) -> bool:
    """Whether an entry is a whole date, with its day, month and year."""
    return not (math.isnan(_day(entry, True)) and math.isnan(_day(entry, False)))


def days_of(entries: Sequence[Any]) -> np.ndarray:
    """Each entry's day in the calendar as a number, or NaN if it is not a date.

    The day is before the month, or after it, in all of them: whichever way reads more. The time of
    day does not count.
    """
    ways = [np.array([_day(entry, first) for entry in entries], float) for first in (True, False)]
    unread = [np.isnan(way).sum() for way in ways]
    differs = np.nan_to_num(ways[0]) != np.nan_to_num(ways[1])
    if unread[0] == unread[1] and differs.any():
        raise Unreadable(
            f"has {quoted(entries[differs.argmax()])}, and does not show whether the day or the "
            "month comes first"
        )
    return ways[int(np.argmin(unread))]


def dates(table: Table) -> dict[int, np.ndarray]:
    """The columns that hold dates beyond doubt, as days."""
    found = {}
    for column in range(len(table.header)):
        codes, entries = table.distinct(column)
        if entries and not is_numeral(entries[0]) and is_date(entries[0]):
            with contextlib.suppress(Unreadable):
                found[column] = np.append(days_of(entries), np.nan)[codes]
    return found


def naming(table: Table, place: np.ndarray, besides: Collection[int]) -> dict[int, list[str]]:
    """The other columns that give each occasion an entry of its own, and those entries."""
    count, found = place.max() + 1, {}
    for column in range(len(table.header)):
        codes, entries = table.distinct(column)
        if column not in besides and len(entries) <= 2 * count:
            each = _one_each(np.where(codes < 0, np.nan, codes), place)
            if len(set(each)) == count:
                found[column] = [spelled(entries[int(at)]) for at in each]
    return found


def scheduled(
    table: Table, clock: dict[int, np.ndarray], place: np.ndarray, required: bool
) -> list[float] | None:
    """The time of each occasion, if there is a `clock` column with one that increases with them."""
    for column, values in clock.items():
        if (times := _one_each(values, place)) and (np.diff(times) > 0).all():
            return times
        if required:
            raise InputError(
                f"`{table.header[column]}` in {table.name} must have one time for each occasion, "
                "and increase with them. Give the scheduled times, or leave out `time`."
            )
    return None


def _one_each(numbers: np.ndarray, place: np.ndarray) -> list[float]:
    """The one number of each occasion, or nothing if a column does not have that."""
    by_occasion = pd.Series(numbers[place >= 0]).groupby(place[place >= 0])
    low, high = by_occasion.min().to_numpy(), by_occasion.max().to_numpy()
    return low.tolist() if (low == high).all() else []
