"""The plans of a sweep: named ones, and every combination of some changes to them."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model.analysis import PLANNED
from smartnb.model.plan import Plan
from smartnb.simulation.subgroups import Subgroups

MAX_PLANS = 5000
LONGEST_LABEL = 60  # characters
GENERATOR = ("eta", "share4", "fixed")  # what belongs to `Subgroups`, and not to its plan

Planned = Plan | Subgroups
Name = str | float


@dataclass(frozen=True)
class Variant:
    """One plan of a sweep. `labels` says what was changed, and `options` how it is analysed."""

    name: Name
    plan: Planned
    labels: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)


@contextmanager
def naming(name: Name) -> Iterator[None]:
    """Say which plan a refusal is about."""
    try:
        yield
    except InputError as error:
        raise error.restated(f'Plan "{name}": {error}') from None


def variants(plans: Planned | Mapping[Any, Planned], grid: Any) -> list[Variant]:
    """Each plan with each combination of changes, the last change varying fastest."""
    named, levels = _named(plans), _levels(grid)
    count = len(named) * math.prod(map(len, levels.values()))
    if count > MAX_PLANS:
        raise InputError(
            f"This sweep has {count:,} plans, but the limit is {MAX_PLANS:,}. Use fewer values in "
            "`grid`, or split it: several sweeps can share one `folder` and one `rng`."
        )
    if not levels:
        return [Variant(name, plan) for name, plan in named.items()]
    found, several = [], isinstance(plans, Mapping)
    for (base, plan), *chosen in itertools.product(named.items(), *levels.values()):
        labels = {key: label for key, (label, _) in zip(levels, chosen, strict=True)}
        changes = {key: value for key, (_, value) in zip(levels, chosen, strict=True)}
        name = ", ".join(f"{key}={in_words(label)}" for key, label in labels.items())
        if several:
            name, labels = f"{base}: {name}", {"base": base, **labels}
        options = {key: changes.pop(key) for key in PLANNED if key in changes}
        with naming(name):
            found.append(Variant(name, _changed(plan, changes), labels, options))
    if len({variant.name for variant in found}) < len(found):
        raise InputError("Two plans of this `grid` would have the same name. Change its labels.")
    return found


def in_words(label: Any) -> str:
    """A label as text, without the rounding error of a value such as 0.1 + 0.2."""
    return f"{label:.12g}" if isinstance(label, float) else str(label)


def _named(plans: Any) -> dict[Any, Planned]:
    if isinstance(plans, Planned):
        return {(plans if isinstance(plans, Plan) else plans.plan).title or "plan": plans}
    checks.instance("plans", plans, Mapping, '{"hoped": plan, "feared": other}, or one plan')
    if not plans:
        raise InputError('`plans` is empty. Give at least one, as in {"hoped": plan}.')
    for name, plan in plans.items():
        if not isinstance(name, str) and not (checks.is_number(name) and math.isfinite(name)):
            raise InputError(f"A plan's name is {name!r}, but must be text. Put it in quotes.")
        with naming(name):
            checks.instance("plan", plan, Planned, 'sn.Plan(...) or sn.read_plan("engage")')
    return dict(plans)


def _levels(grid: Any) -> dict[str, list[tuple[Any, Any]]]:
    """For each input, the label and the value of each of its levels."""
    if grid is None:
        return {}
    checks.instance("grid", grid, Mapping, '{"tau": [0.2, 0.5], "zeros": [0.3, 0.4]}')
    levels = {}
    for key, values in grid.items():
        if checks.text("grid", key) == "analysis":
            raise InputError(
                'In `grid`, give each option of `analysis` by itself, as in {"test": [...]}.'
            )
        if not (checks.is_list(values) or isinstance(values, Mapping)) or not len(values):
            raise InputError(
                f"In `grid`, `{key}` is {values!r}, but must be a list of values, or a dict from "
                "labels to values."
            )
        if len(values) > MAX_PLANS:
            raise InputError(f"In `grid`, `{key}` has more than {MAX_PLANS:,} values. Use fewer.")
        pairs = values.items() if isinstance(values, Mapping) else ((v, v) for v in values)
        levels[key] = [(_label(key, label), _plain(value)) for label, value in pairs]
        seen = set()
        for label, _ in levels[key]:
            if in_words(label) in seen:
                raise InputError(f"In `grid`, `{key}` has {in_words(label)} twice. Keep one.")
            seen.add(in_words(label))
    return levels


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _label(key: str, value: Any) -> Any:
    """What stands for a value in the table: itself, if it is a number or a word."""
    value = _plain(value)
    if isinstance(value, str | bool) or checks.is_number(value):
        return value
    words = repr(value.tolist() if isinstance(value, np.ndarray) else value)
    if len(words) > LONGEST_LABEL or "\n" in words:
        raise InputError(
            f"In `grid`, the values of `{key}` are too long to label a row. Name them, as in "
            f'{{"{key}": {{"hoped": ..., "feared": ...}}}}.'
        )
    return words


def _changed(base: Planned, changes: dict[str, Any]) -> Planned:
    generator = {key: changes[key] for key in GENERATOR if key in changes}
    rest = {key: value for key, value in changes.items() if key not in generator}
    plan = (base if isinstance(base, Plan) else base.plan).replace(**rest)
    if isinstance(base, Plan):
        return Subgroups(plan, **generator) if generator else plan
    # A default follows the changed plan; a value that the user chose stays.
    largest = min(1 - rate for rate in base.plan.response_rates.values())
    defaults = {"eta": base.plan.rho / 2, "share4": largest}
    follow = {key: None for key, value in defaults.items() if getattr(base, key) == value}
    return dataclasses.replace(base, **{"plan": plan, **follow, **generator})
