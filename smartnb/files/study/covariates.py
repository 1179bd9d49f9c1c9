"""The other columns of a table: what each person has one value of, as a number or a category."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.common.spelling import folded, key, spelled
from smartnb.estimation.covariates import BASELINE
from smartnb.estimation.people import per_person
from smartnb.estimation.sentinels import warn_of_codes
from smartnb.files.columns import NotNumbers, Table
from smartnb.files.study.layout import spread
from smartnb.files.study.outcomes import Repeated
from smartnb.files.study.value_labels import as_measurements, in_use
from smartnb.files.values import is_numeral

RESERVED = ("id", "occasion", "time", "a1", "r", "a2", "y")
MAX_CODES = 20  # numbers that are stored as text are categories if there are at most this many
_PLACE = re.compile("(site|cent(er|re)|clinic|hospital|school|region|strat(um|a))(id|no|code)?$")


def columns_named(table: Table, option: str, names: Any) -> dict[str, int]:
    """The columns that an option names, one or a list, by the names that the user wrote."""
    listed = [] if names is None else checks.as_list(names)
    for name in listed:
        if name in RESERVED:
            raise InputError(f"A column in `{option}` cannot be named `{name}`. Rename it.")
    if option == "covariates":  # `fit` finds the baseline outcome by itself
        listed = [n for n in listed if n not in BASELINE or table.find([n]) is not None]
    return {str(name): table.column(option, name) for name in listed}


def covariates_of(
    data: Repeated,
    named: dict[str, int],
    categories: Collection[int],
    used: Collection[int],
    wanted: Callable[[Any], bool] | None,
) -> dict[str, Any]:
    """The columns `named`, and each unused one that is constant within a person.

    Of those that are not named, `wanted` chooses by their values. Without it, all are kept.
    """
    table = data.table
    kept = {at: _values(data, at, at in categories, warn=True) for at in named.values()}
    for at, values in kept.items():
        if values.dtype == float and _PLACE.search(key(table.header[at])) and len(set(values)) > 2:
            table.doubt(
                f"The covariate {table.titles([at])} is read as a number, with one slope. If its "
                f"values are codes, give {table.advise('categorical', [table.header[at]])}."
            )
    found = {name: kept[at] for name, at in named.items()}
    others = [at for at, title in enumerate(table.header) if title and at not in {*used, *kept}]
    for at in others:
        values = _values_if_usable(data, at, warn=wanted is None)
        if values is not None and (wanted is None or wanted(values)):
            kept[at] = found[table.header[at]] = values
    _say_what_was_kept(table, kept, others)
    return found


def by_occasion(data: Repeated, column: int, category: bool) -> np.ndarray:
    """A column that changes within a person, read from the outcome's rows: (people, occasions)."""
    table, layout = data.table, data.layout
    if not (category or _stored_as_categories(data, column)) and _mostly_numbers(table, column):
        summed = ", as a sum over each window" * (layout.recorded is not None)
        table.say(f"{table.titles([column])} has a value at each occasion{summed}.")
        measured = replace(data, table=as_measurements(table, [column]))
        values = spread(measured, layout, [*[None] * (len(layout.outcomes) - 1), column])
        warn_of_codes(f"`{table.header[column]}`", values, data.ids)
        return values
    words, place = _row_words(data, column), layout.place[:, -1]
    read, found = (place >= 0) & pd.notna(words), np.full(data.y.shape, None)
    last = ", which is that of the window's last row" * (layout.recorded is not None)
    table.say(f"{table.titles([column])} has a category at each occasion{last}.")
    found[data.person[read], place[read]] = words[read]
    return found


def _say_what_was_kept(table: Table, kept: dict[int, Any], others: list[int]) -> None:
    numbers = [at for at, values in kept.items() if values.dtype == float]
    for what, columns in (
        ("Kept as numbers", numbers),
        ("Kept as categories", [at for at in kept if at not in numbers]),
        ("Columns left out", [at for at in others if at not in kept]),
    ):
        if columns:
            table.say(f"{what}: {table.titles(columns)}.")


def _values_if_usable(data: Repeated, column: int, warn: bool) -> Any:
    """The values of a column that the user did not name, or None if it cannot be a covariate."""
    title = data.table.header[column]
    if key(title) in ("", *RESERVED) or data.table.header.count(title) > 1:
        return None
    try:
        return _values(data, column, False, warn)
    except InputError as error:
        # Any other refusal is of a column that changes within a person, as many rightly do.
        if warn and isinstance(error, NotNumbers):
            left = f"The column `{title}` is left out, and cannot be a covariate."
            checks.warn(f"{left} {error}", error.way_out)
        return None


def _values(data: Repeated, column: int, category: bool, warn: bool) -> Any:
    """One category, number or word for each person. `category` is whether the user said so."""
    table, title = data.table, data.table.header[column]
    if category or _stored_as_categories(data, column):
        return _words(data, column).array
    if not _mostly_numbers(table, column):
        return _words(data, column).to_numpy(dtype=object)
    table = as_measurements(table, [column]) if warn else table
    numbers = table.numbers(column, percent=True, where=data.who)
    values = per_person(title, numbers, data.person, data.ids).to_numpy()
    if warn:
        warn_of_codes(f"`{title}`", values, data.ids)
    return values


def _stored_as_categories(data: Repeated, column: int) -> bool:
    """Whether a column is a pandas categorical, or has a few whole numbers kept as text."""
    table, entries = data.table, data.table.distinct(column)[1]
    if isinstance(table.body.dtypes.iloc[column], pd.CategoricalDtype):
        return True
    if not 0 < len(entries) <= MAX_CODES:
        return False
    labels = in_use(table, column)
    words = [labels.get(entry) or spelled(entry) for entry in entries]
    # Where the outcome is stored as numbers, text was somebody's choice. So is a leading zero.
    typed = pd.api.types.is_numeric_dtype(table.body.dtypes.iloc[data.layout.outcomes[0]])
    text = len(labels) == len(entries) or (typed and all(isinstance(e, str) for e in entries))
    return all(map(str.isdigit, words)) and (text or any(re.match(r"0\d", w) for w in words))


def _mostly_numbers(table: Table, column: int) -> bool:
    """An age of "about 40" must not turn all ages into words, but 0, 1, 2 and "3+" are words."""
    entries, labels = table.distinct(column)[1], in_use(table, column)
    if labels and len(labels) == len(entries):
        if len(labels) <= MAX_CODES:
            return False
        entries = list(labels.values())
    numeric = list(map(is_numeral, entries[:1000]))
    return all(numeric) or sum(numeric) > max(5, len(numeric) / 2)


def _words(data: Repeated, column: int) -> pd.Series:
    """Each person's word."""
    return per_person(data.table.header[column], _row_words(data, column), data.person, data.ids)


def _row_words(data: Repeated, column: int) -> pd.Categorical:
    """Each row's word in one spelling, with the levels in their stated or natural order."""
    table, (codes, entries) = data.table, data.table.distinct(column)
    labels = in_use(table, column)
    words = [re.sub(r"^(-?\d+)\.0+$", r"\1", labels.get(e) or spelled(e)) for e in entries]
    usual = {folded(word): word for word in sorted(words, reverse=True)}
    stated = getattr(table.body.dtypes.iloc[column], "categories", [])
    natural = sorted(usual.values(), key=lambda word: (len(word) * word.isdigit(), word))
    in_order = (usual.get(folded(spelled(level))) for level in (*stated, *natural))
    levels = pd.Index(dict.fromkeys(filter(None, in_order)), dtype=object)
    places = np.append(levels.get_indexer([usual[folded(word)] for word in words]), -1)
    return pd.Categorical.from_codes(places[codes], levels)
