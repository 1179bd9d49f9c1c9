"""Dates as people write them, as numbers of days."""

import datetime
import functools
import math
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from dateutil import parser

from smartnb.common.spelling import spelled
from smartnb.files.values import Unreadable, is_numeral, quoted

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
