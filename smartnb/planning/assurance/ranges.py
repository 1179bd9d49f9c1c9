"""Doubt about one input of a plan: a range, a distribution, or a few alternatives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model import tables
from smartnb.model.analysis import PLANNED
from smartnb.model.dependence.base import STRENGTHS
from smartnb.model.design import Design
from smartnb.model.plan import Plan
from smartnb.model.regimen_means import ByRegimen

TAIL = 0.025  # a distribution's ends are these quantiles
#: Inputs whose ordinary value is a list, which is therefore no range and no set of alternatives.
LISTS = ("times", "aims", "first_names", "second_names", "arms", "between")
WHOLE = ("size", "cluster_size", "decision", "alike_until")
LONGEST_LABEL = 60  # characters


@dataclass(frozen=True)
class Doubt:
    """What an input may be. `at` maps a uniform number to a value; `ends` are its extremes."""

    at: Callable[[float], Any]
    ends: Mapping[str, Any]  # by the words that stand for them


def words(value: Any, otherwise: str = "table") -> str:
    """A value in a few characters."""
    if checks.is_number(value):
        return f"{float(value):.3g}" if abs(value) < 1000 else f"{value:,.0f}"
    return otherwise if _is_table(value) else str(value)


def _is_table(value: Any) -> bool:
    return checks.is_list(value) or isinstance(value, Mapping | pd.DataFrame | ByRegimen)


def _between_tables(name: str, low: Any, high: Any, design: Design) -> Doubt:
    """A range in which all the entries of a table move together. Its gaps stay gaps."""
    by_regimen = [isinstance(end, ByRegimen) for end in (low, high)]
    first, last = (
        end.stated(design)
        if isinstance(end, ByRegimen)
        else tables.resolve(name, tables.freeze(name, end), design, gaps=True)
        for end in (low, high)
    )
    if by_regimen[0] != by_regimen[1] or (np.isnan(first) != np.isnan(last)).any():
        raise InputError(
            f"The two ends of the range for `{name}` do not describe the same people at the same "
            "times. Write both in the same way, and change only their numbers."
        )

    def at(u: float) -> Any:
        values = first + u * (last - first)
        if not by_regimen[0]:
            return values
        ratio = low.responders + u * (high.responders - low.responders)
        return ByRegimen.of(values, design, ratio)

    return Doubt(at, {"low": low, "high": high} if by_regimen[0] else {"low": first, "high": last})


def _between(name: str, low: Any, high: Any, design: Design) -> Doubt:
    if _is_table(low) or _is_table(high):
        return _between_tables(name, low, high, design)
    low, high = checks.number(name, low), checks.number(name, high)
    if low > high:
        raise InputError(f"`{name}` runs from {low:g} down to {high:g}. Put the lower end first.")
    ends = _labelled(low, high)
    if name == "decision_time" and (times := [t for t in design.times if low <= t <= high]):
        return Doubt(_one_of(times).at, ends)
    if name in WHOLE:
        return Doubt(lambda u: np.floor(low + u * (high + 1 - low)), ends)
    return Doubt(lambda u: low + u * (high - low), ends)


def _labelled(low: Any, high: Any) -> dict[str, Any]:
    first, last = words(low, "low"), words(high, "high")
    return {first: low, last: high} if first != last else {repr(low): low, repr(high): high}


def _distributed(name: str, quantile: Callable[[float], Any]) -> Doubt:
    def at(u: float) -> Any:
        value = np.asarray(quantile(u), dtype=float)
        return value if value.ndim else float(value)

    try:
        low, high = at(TAIL), at(1 - TAIL)
    except TypeError:
        low = high = np.nan
    if not np.isfinite([low, high]).all():
        raise InputError(
            f"The distribution for `{name}` gives no numbers. Check its parameters, as in "
            "scipy.stats.beta(8, 12) or scipy.stats.norm(1, 0.2)."
        )
    return Doubt(at, _labelled(low, high))


def _one_of(options: Sequence[Any]) -> Doubt:
    labels = [words(option, str(option)) for option in options]
    unwieldy = any("\n" in label or len(label) > LONGEST_LABEL for label in labels)
    if unwieldy or len(set(labels)) < len(labels):
        labels = [f"alternative {k + 1}" for k in range(len(options))]
    return Doubt(lambda u: options[int(u * len(options))], dict(zip(labels, options, strict=True)))


def _doubt(name: str, given: Any, design: Design, is_table: bool) -> Doubt | None:
    """The doubt that `given` expresses, or None if it is one fixed value."""
    if quantile := getattr(given, "ppf", None) or getattr(given, "icdf", None):
        if not callable(given):
            return _distributed(name, quantile)
        raise InputError(
            f"`{name}` is a family of distributions. Give its parameters too, as in "
            "scipy.stats.norm(1, 0.2)."
        )
    paired = isinstance(given, tuple) and len(given) == 2
    if checks.is_list(given) and not is_table:
        given = list(given)  # such as an array of two quantiles
    if name in LISTS or not isinstance(given, tuple | list) or not given:
        return None
    if name == "cluster_size" and not (paired and all(map(checks.is_number, given))):
        # Numbers in square brackets are the sizes within one trial; a range has round brackets.
        return None if all(map(checks.is_number, given)) else _one_of(given)
    if isinstance(given, list) and all(isinstance(item, ByRegimen) for item in given):
        return _one_of(given)
    if name in STRENGTHS and all(map(checks.is_list, given)):
        return None  # the rows of a correlation matrix
    if not any(checks.is_number(item) or (is_table and _is_table(item)) for item in given):
        return _one_of(given)
    if len(given) != 2:
        if is_table and isinstance(given, list):
            return None
        raise InputError(
            f"`{name}` has {len(given)} values, but a range has two, as in (0.2, 0.5). For "
            "other shapes give a SciPy distribution, such as scipy.stats.triang."
        )
    if is_table and isinstance(given, list) and design.occasions == 2:
        raise InputError(
            f"`{name}` is {given!r}, which could be a range or a value for each of the two "
            "occasions. Write a range in round brackets, and a row as a NumPy array."
        )
    return _between(name, given[0], given[1], design)


def split(
    inputs: Mapping[str, Any], design: Design, rows: Sequence[str]
) -> tuple[dict[str, Doubt], dict[str, Any]]:
    """The inputs that are in doubt, and those that are fixed. `rows` names the tables."""
    found = {name: _doubt(name, given, design, name in rows) for name, given in inputs.items()}
    doubts = {name: doubt for name, doubt in found.items() if doubt}
    for name in doubts.keys() & {"analysis", *PLANNED}:
        raise InputError(
            f"`{name}` has several values, but it is chosen, and so is not in doubt. To compare "
            'analyses, use `sweep` with a grid such as {"test": ["wald", "t"]}.'
        )
    return doubts, {name: given for name, given in inputs.items() if name not in doubts}


def warn_of_flattening(doubts: Mapping[str, Doubt], plan: Plan) -> None:
    """One number for a whole table removes its differences, and with `means` the effect."""
    family = plan.outcome
    for name, doubt in doubts.items():
        if name not in family.parameters() or not checks.is_number(doubt.at(0.5)):
            continue
        own = np.array(plan.inputs.get(name, getattr(plan, name, 0)), dtype=float)
        if not np.ptp(own) > 1e-9 * np.abs(own).max():
            continue
        table = f'plan.inputs["{name}"]' if name in plan.inputs else f"plan.{name}"
        example = f"(0.9 * {table}, 1.1 * {table})"
        if name in family.spreads and family.spread_left_out(plan.design).any():
            given = np.flatnonzero(np.isfinite(family.tables(plan.design).get(name, own)[0]))
            if len(given) == 1:
                when = plan.design.occasion_name(given[0])
                example = str(tuple({when: float(end)} for end in doubt.ends.values()))
        checks.warn(
            f"The plan's `{name}` differ between cells or occasions, but each value tried "
            "replaces them all with one number. To keep their pattern, give a range of tables, "
            f"as in {name}={example}."
        )
