"""How long each outcome was observed for: the column that says so, or one that seems to."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError, listing
from smartnb.common.spelling import key
from smartnb.estimation.people import refuse
from smartnb.estimation.sentinels import warn_of_codes
from smartnb.files.columns import Table
from smartnb.files.study.layout import spread
from smartnb.files.study.outcomes import Repeated
from smartnb.files.study.value_labels import as_measurements
from smartnb.files.study.wide import sharing
from smartnb.files.values import is_numeral
from smartnb.model.occasions import parse

_SPAN = "(day|week|month|year|hour|night|time|period|length)s?"
_WATCHED = "(obs(erved|ervation)?|assessed|covered|recorded|recall|valid|follow(ed|up)|fu|person)"
_NAMED = re.compile(
    f"expos|atrisk|offset|denominator|window|{_SPAN}(of|under)?{_WATCHED}|{_WATCHED}{_SPAN}"
)
_SHORTEST = 7  # a full period of fewer units than this is more likely a dose or a score


def columns_of(table: Table, given: Any) -> list[int]:
    """The columns that the option `exposure` names: one, a list, or all that share a stem."""
    if given is None or given is False:
        return []
    stem = not checks.is_list(given) and table.find([checks.text("exposure", given)]) is None
    shared = list(sharing(table, given)) if stem and key(given) else []
    return shared or [table.column("exposure", name) for name in checks.as_list(given)]


def read(data: Repeated, given: Any, columns: list[int]) -> tuple[str, np.ndarray]:
    """The exposure's name, and its value for each person and occasion."""
    table, occasions = data.table, data.layout.occasions
    titles = table.titles(columns)
    if len(columns) > 1:  # the order of a list counts only where the names do not pair them
        columns = _beside_outcomes(data, columns) or (columns if checks.is_list(given) else [])
    if len(columns) not in (1, len(data.layout.outcomes)):
        raise InputError(
            f"`exposure` gives {titles or 'no column'}, but must be one column, or one for each "
            f"of the outcome's {len(data.layout.outcomes)}. List them in order of time."
        )
    values = _values(replace(data, table=as_measurements(table, columns)), columns)
    warn_of_codes("The exposure", np.where(np.isnan(data.y), np.nan, values), data.ids)
    faulty = ~np.isnan(data.y) & ~(values > 0)
    at = int(faulty.argmax())
    has = "nothing" if np.isnan(values.flat[at]) else f"{values.flat[at]:g}"
    refuse(
        data.ids.repeat(occasions),
        faulty.ravel(),
        f"has an outcome at occasion {at % occasions + 1}, but {has} for its exposure in {titles}. "
        "Give how long they were observed, which must be above 0, or leave the outcome empty. A "
        "baseline in a column of its own needs a column of exposure too, listed first.",
    )
    table.say(f"The exposure is {table.titles(columns)}, which runs from {_range(data, values)}.")
    return given if isinstance(given, str) else "exposure", values


def days_recorded(data: Repeated) -> np.ndarray:
    """The number of days that each outcome is the sum of, as its exposure."""
    days = data.layout.recorded
    assert days is not None
    if np.isnan(days).any():
        raise InputError(
            "With `baseline` in a column of its own, its days are not known, so they cannot be the "
            "exposure. Put the baseline's days in the diary, or leave out `exposure`."
        )
    data.table.say(f"The exposure is the number of days recorded: {_range(data, days)}.")
    return np.where(days > 0, days, np.nan)


def _range(data: Repeated, values: np.ndarray) -> str:
    seen = values[~np.isnan(data.y)]
    return f"{np.nanmin(seen):g} to {np.nanmax(seen):g}"


def _values(data: Repeated, columns: list[int]) -> np.ndarray:
    """(people, occasions). One value for a person holds for every occasion."""
    layout, read = data.layout, data.layout.place[:, -1] >= 0
    lacking = len(layout.outcomes) - len(columns)  # in a long table, a baseline that is apart
    if data.table.holds(columns[-1])[read].all() and (layout.counter is not None or not lacking):
        return spread(data, layout, [None] * lacking + columns)
    return np.broadcast_to(np.column_stack(list(map(data.numbers, columns))), data.y.shape)


def _beside_outcomes(data: Repeated, columns: list[int]) -> list[int]:
    """For each of the outcome's columns, the one of `columns` that ends as it does."""
    ours, theirs = (
        [(label.numbers, label.stage) for label in parse([data.table.header[at] for at in group])]
        for group in (data.layout.outcomes, columns)
    )
    found = list(map(dict(zip(theirs, columns, strict=True)).get, ours))
    return [] if None in found or len(set(found)) < len(found) else [at or 0 for at in found]


def unnamed(data: Repeated, used: Collection[int]) -> dict[str, np.ndarray]:
    """Warn of columns that look like an exposure, and give those of a long table their values.

    Such a column is never negative and is not the same for everyone. Its name says what it is, or
    it changes over time and mostly has its largest value, which is the full period.
    """
    table, series, found = data.table, dict[str, list[int]](), {}
    for column, title in enumerate(table.header):
        entries = table.distinct(column)[1]
        if column not in used and entries and all(map(is_numeral, entries[:50])):
            stem = re.sub(r"[\W_]+[^\W_]*$|(?<=\D)\d+$", "", title)
            series.setdefault(stem, []).append(column)
    by_column = data.layout.counter is None and len(data.layout.outcomes) == data.y.shape[1] > 1
    for stem, columns in series.items():
        together = _beside_outcomes(data, columns) if by_column else []
        for group in [together] if together else [[column] for column in columns]:
            name = stem if together else table.header[group[0]]
            try:
                values = _values(data, group)
            except InputError:
                continue
            if _looks_like(name, values, ~np.isnan(data.y)):
                table.doubt(
                    f"`{name}` looks like how long each outcome was observed for, and runs from "
                    f"{_range(data, values)}, but the outcomes are taken as they stand. To allow "
                    f"for it, give {table.advise('exposure', name)}. If it is something else, "
                    f"give {table.advise('exposure', False)}."
                )
                found[name] = values
    return found


def _looks_like(name: str, values: np.ndarray, observed: np.ndarray) -> bool:
    seen = values[observed & ~np.isnan(values)]
    if len(seen) < observed.sum() / 2 or seen.min() < 0 or seen.min() == seen.max():
        return False
    if _NAMED.search(key(name)):
        return bool((seen > 0).mean() > 0.9)
    full = seen.max()
    changes = (np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)).any()
    usual = seen.min() > 0 and full >= _SHORTEST and full != 100 and (seen == full).mean() > 0.5
    return bool(changes and usual)


def equal_periods(data: Repeated, values: np.ndarray) -> np.ndarray:
    """The outcomes, without those that were observed for another length of time than is usual."""
    seen = ~np.isnan(data.y)
    usual = pd.DataFrame(np.where(seen, values, np.nan)).mode().max().to_numpy()  # (occasions,)
    other = seen & (values != usual)
    if (other.sum(axis=0) > seen.sum(axis=0) / 2).any():
        raise InputError(
            "A plan assumes that everyone is observed for the same length of time, but in "
            f"{data.table.name} most exposures at an occasion differ: they run from "
            f"{_range(data, values)}. Count the outcome over a period that most people share."
        )
    if other.any():
        periods = listing((f"{period:g}" for period in np.unique(usual[~np.isnan(usual)])), "or")
        data.table.doubt(
            f"A plan assumes equal periods, so {other.sum():,} of the {seen.sum():,} outcomes are "
            f"read as missing, since their exposure is not the usual one of {periods}."
        )
    return np.where(other, np.nan, data.y)
