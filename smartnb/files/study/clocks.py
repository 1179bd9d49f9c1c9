"""The columns of a long table that tell the time: clocks, dates, and other names for the visits."""

import contextlib
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common.checks import InputError
from smartnb.common.spelling import spelled
from smartnb.files.columns import NotNumbers, Table
from smartnb.files.dates import days_of, is_date
from smartnb.files.study.redcap import EVENTS, REPEATS
from smartnb.files.values import Unreadable, is_numeral
from smartnb.model import occasions as when

#: The names that the column of occasions is sought under, in this order, and then that of times.
_VISITS = ("event", "assessment", "visit name", "avisit")
WHEN = (*EVENTS, *when.COUNTERS, *when.CLOCKS, *_VISITS, *REPEATS)
CLOCKS = (*when.CLOCKS, "weeks", "months", "study week", "study month", "study day")


def numbers(table: Table, columns: Iterable[Any], required: bool = False) -> dict[int, np.ndarray]:
    """The numbers in those of `columns` that exist and, unless `required`, have no text."""
    found = {}
    for column in set(columns) - {None}:
        try:
            found[column] = table.numbers(column)
        except NotNumbers:
            if required:
                raise
    return found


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
