"""The headings of an elicited table's occasions: their order, and whether they fit a design."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.common.spelling import key
from smartnb.model.design import Design
from smartnb.model.occasions import COUNTERS, DAYS, Stage, label_of, parse

_UNITS = [DAYS[unit] for unit in ("day", "week", "month", "year")]
_COUNTED = {*COUNTERS, "v", "session", "assessment"}
_ROUNDING = 0.1  # four weeks are often called a month


class Headed(tuple[Any, ...]):
    """Values in order, with the headings that they had. Those can only get them refused."""

    headings: tuple[str, ...] = ()


def headed(values: Iterable[Any], headings: Iterable[str]) -> Headed:
    """The `values` under their `headings`."""
    row = Headed(values)
    row.headings = tuple(headings)
    return row


def headings_of(labels: pd.Index) -> list[str]:
    """An index as headings. Its name may say what its numbers count."""
    name = labels.name if pd.api.types.is_numeric_dtype(labels) else None
    return [str(label) if name is None else f"{name} {label}" for label in labels]


def occasion_order(labels: Iterable[Any]) -> list[int]:
    """Labels such as baseline, week 12, week 4 go by their numbers, and any others by place."""
    words = [str(label) for label in labels]
    parts = {w: re.fullmatch(r"(\D*)(\d+)", w) for w in words if w.strip().lower() != "baseline"}
    stems = {part and part[1] for part in parts.values()}
    # A minus sign would have been read as part of the stem.
    if len(stems) != 1 or None in stems or str(stems.pop()).startswith("-"):
        return list(range(len(words)))
    numbers = [int(part[2]) if (part := parts.get(word)) else -1 for word in words]
    return np.argsort(numbers, kind="stable").tolist()


@lru_cache(maxsize=64)
def _times_in(headings: tuple[str, ...]) -> dict[int, tuple[float, float | None]]:
    """The time in each heading that gives one, with its unit in days if it names one.

    Numbers that count visits are no times, nor are those that count from the end of treatment.
    """
    found: dict[int, tuple[float, float | None]] = {}
    for at, (alone, label) in enumerate(zip(map(label_of, headings), parse(headings), strict=True)):
        if alone.stage in (Stage.BASELINE, Stage.AFTER, Stage.FOLLOW_UP):
            continue
        if span := label.span or (alone.span if len(alone.numbers) == 1 else None):
            found[at] = span
        elif len(label.numbers) == 1 and not _COUNTED & set(alone.words):
            found[at] = label.numbers[0], None
    if len(set(found.values())) < len(found):  # as in "PHQ-9 before" and "PHQ-9 after"
        return {}
    counting = len({number - at for at, (number, unit) in found.items() if not unit}) == 1
    return {at: span for at, span in found.items() if span[1] or not counting}


def _fit(stated: dict[int, tuple[float, float | None]], times: Sequence[float], unit: Any) -> bool:
    """Whether `stated` times are the `times`, whose `unit` may not be known, in any unit."""

    def agree(ours: float, theirs: float) -> bool:
        return all(
            abs(number * (own or theirs) - times[at] * ours)
            <= abs(times[at]) * ours * (1e-6 if (own or theirs) == ours else _ROUNDING)
            for at, (number, own) in stated.items()
        )

    return any(agree(ours, theirs) for ours in ([unit] if unit else _UNITS) for theirs in _UNITS)


def check_headings(what: str, row: Any, design: Design, span: range | None = None) -> None:
    """Refuse a `Headed` row whose headings give other times than the design has in `span`."""
    times = [design.times[at] for at in span or range(design.occasions)]
    if not isinstance(row, Headed) or len(row.headings) != len(times):
        return
    stated, name = _times_in(row.headings), key(design.time_unit or "")
    unit = DAYS.get(name) or DAYS.get(name.removesuffix("s"))
    if _fit(stated, times, unit):
        return
    clash = (
        f"{what} is headed {checks.listing(map(repr, row.headings))}, but the design's `times` are "
        f"{design.time_unit + ' ' if unit and design.time_unit else ''}"
        f"{checks.listing(f'{time:g}' for time in times)}."
    )
    if unit or design.times[0] not in (0, 1) or (np.diff(design.times) != 1).any():
        raise InputError(
            f"{clash} Give the design the table's times, or give the table a value for each of "
            "the design's."
        )
    # This design may only number its occasions, as the paper's does.
    days = [number * (own or 1) for number, own in stated.values()]
    if len(days) > 2 and np.ptp(np.diff(days) / np.diff(list(stated))) > _ROUNDING * np.ptp(days):
        checks.warn(
            f"{clash} The columns are taken in order, as equally far apart. An area under the "
            "curve, and correlations that fade with time, need the real times in the design."
        )
