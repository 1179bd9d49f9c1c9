"""Changing one thing in a plan, wherever in it that thing lives."""

import dataclasses
from typing import Any, TypeVar

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.common.frozen import Labelled
from smartnb.model import groups
from smartnb.model.aims import default_aims
from smartnb.model.analysis import PLANNED
from smartnb.model.assumptions import Assumptions
from smartnb.model.covariate import Covariate
from smartnb.model.dependence import AR1
from smartnb.model.design import Design, DesignArm
from smartnb.model.regimen_means import ByRegimen
from smartnb.model.renaming import carried_over
from smartnb.model.response import Rule
from smartnb.model.within.population import each

Plan = TypeVar("Plan", bound=Assumptions)
#: The way out for a change to a part that the plan does not have.
_LACKING = {
    "missing_share": "Give the kind of missing data too, as in missing=sn.Dropout(0.2).",
    "responders": "It belongs to means that are given with `sn.ByRegimen`.",
    "rate": "It belongs to a rule. Give the whole `response`, as in sn.AtMost(2, rate=0.4).",
    "correlation": "For a covariate, write `covariate_correlation`. Over time, write `tau`.",
}


def _fields(thing: Any) -> list[str]:
    return [f.name for f in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []


def changed(plan: Plan, changes: dict[str, Any]) -> Plan:
    """The plan that `plan.replace(**changes)` returns."""
    rest = dict(changes)
    if "dependence" in rest and "structure" in rest:  # it is the new dependence that is converted
        after: dict[str, Any] = {k: rest.pop(k) for k in ("structure", "tau", "rho") if k in rest}
        return changed(changed(plan, rest), after)
    parts = {name: rest.pop(name, getattr(plan, name)) for name in _fields(plan)}
    known = list(parts)

    def take(names: list[str], prefix: str = "") -> dict[str, Any]:
        known.extend(prefix + name for name in names)
        return {name: rest.pop(prefix + name) for name in names if prefix + name in rest}

    for part in ("design", "response", "missing", "covariate"):
        prefix = "" if part in ("design", "response") else f"{part}_"
        own = parts[part] or (Covariate() if part == "covariate" else None)
        if found := take(_fields(own), prefix):
            replace: Any = getattr(type(own), "replace", dataclasses.replace)
            parts[part] = replace(own, **found)
        if part == "design" and isinstance(parts[part], Design) and parts[part] != plan.design:
            parts |= _kept(plan, parts[part], changes)
    if found := take(list(PLANNED)):
        parts["analysis"] = {**(parts["analysis"] or {}), **found}
    if "icc" not in changes and changes.get("cluster_size", True) is None:
        parts["icc"] = None  # individuals have none
    if found := take(list(getattr(parts["outcome"], "parameters", dict)())):
        parts["outcome"] = parts["outcome"].replace(**found)
    means = getattr(parts["outcome"], "means", None)
    if isinstance(means, ByRegimen) and (found := take(["responders"])):
        parts["outcome"] = parts["outcome"].replace(means=dataclasses.replace(means, **found))
    dependence = parts["dependence"] or AR1(rho=0)
    if found := take(getattr(dependence, "changeable", list)()):
        parts["dependence"] = dependence.replace(plan.solved, **found)
    scale = take(["effect_scale"])
    for name in rest:
        way = f" {_LACKING[name]}" if name in _LACKING else checks.suggest(name, known)
        raise checks.UnknownOption(
            f"This plan has no `{name}` to change.{way} It has {checks.listing(known)}."
        )
    if "aims" not in changes and plan.aims == default_aims(plan.design):
        parts["aims"] = ()  # the default follows the design
    result = type(plan)(**parts) if len(changes) > len(scale) else plan
    if scale:
        return _scaled(result, checks.number("effect_scale", scale["effect_scale"]))
    return result


def _kept(plan: Plan, design: Design, changes: dict[str, Any]) -> dict[str, Any]:
    """The parts that a change of design alters, although they were not given anew."""
    kept = {"outcome": plan.outcome.with_tables({})}  # what was left out was of the old design
    if not ({"outcome", "means"} & changes.keys() and "response" in changes):
        kept |= carried_over(plan, design)
    return {name: part for name, part in kept.items() if name not in changes}


def with_means(plan: Plan, means: np.ndarray, follow: bool = False) -> Plan:
    """The plan with these means of its cells, or else with the regimen means that they make.

    With `follow`, later means that were interpolated and are not changed stay interpolated.
    """
    regimens = groups.by_regimen(plan.design).shares(plan.shares) @ means
    return _restated(plan, means if plan.within == "cell" else None, regimens, {}, follow)


def _left_open(plan: Plan, moved: np.ndarray, follow: bool) -> np.ndarray:
    """The regimen means that were not stated and need not be: (regimens, occasions)."""
    design, given, found = plan.design, plan.outcome.inputs.get("means"), np.zeros_like(moved)
    if not isinstance(given, ByRegimen):
        return found
    for arm in design.tree:
        own = np.array([regimen[0] == arm.code for regimen in design.regimens])
        free = follow & (np.arange(design.occasions) >= arm.looks[-1])
        what, occasions = plan.population.tuning.solved.get(arm.position, ("", []))
        if what == "mean" and len(arm.looks) == 1 and arm.decision > design.alike:
            free[occasions] = True  # its rate will decide it again
        found[own] = (
            free & np.isnan(given.stated(design)[own]).all(axis=0) & ~moved[own].any(axis=0)
        )
    return found


def _restated(
    plan: Plan,
    cells: np.ndarray | None,
    regimens: np.ndarray,
    changes: dict[str, Any],
    follow: bool = False,
) -> Plan:
    """Where a `rate` decided a mean that now moves, the rule gets the rate that follows."""
    design, family, solved = plan.design, plan.outcome, plan.population.tuning.solved
    moved = ~np.isclose(regimens, plan.regimen_means.to_numpy(), rtol=1e-9, atol=0)
    given = {a: rule for a, rule in zip(design.tree, plan.rules, strict=True) if rule}
    freed: dict[DesignArm, Rule] = {}
    for arm, rule in given.items():
        own = np.ix_([r[0] == arm.code for r in design.regimens], [0, *np.array(arm.looks) - 1])
        held = solved.get(arm.position, [""])[0] == "spread" or not moved[own].any()
        if isinstance(rule, Rule) and rule.rate and not held:
            freed[arm] = rule.replace(rate=None)
    if freed:
        changes = {"response": {arm.name: rule for arm, rule in (given | freed).items()}, **changes}
    origin = family.by_regimen
    ratio = origin.responders if origin else 1
    if origin and origin is family.inputs["means"] and plan.population.tuning.means is not None:
        origin = ByRegimen.of(plan.population.tuning.means, design, ratio)
    stated = np.vectorize(lambda mean: float(f"{mean:.13g}"))(regimens)  # less rounding error
    stated[_left_open(plan, moved, follow)] = np.nan
    means = ByRegimen.of(stated, design, ratio) if cells is None else cells
    outcome = family.with_tables({"means": means}, origin)
    result = changed(plan, {"outcome": outcome, **changes})
    if freed:  # a rule that carries the rate which it implies changes no number
        given |= {a: rule.replace(rate=result.response_rates[a.code]) for a, rule in freed.items()}
        response = Labelled((arm.name, rule) for arm, rule in given.items())
        vars(result).update(response=response, rules=tuple(map(given.get, design.tree)))
    return result


def check_movable(plan: Assumptions, what: str) -> None:
    """Refuse a family whose means cannot be set."""
    stated = each(plan.population.stated, "mean")
    if not np.allclose(plan.inputs.get("means", np.nan), stated, 1e-5, 1e-9 * np.abs(stated).max()):
        raise InputError(
            f"{what} needs an outcome family with a table named `means` that holds the outcome's "
            "own means. Change the family's tables instead."
        )


def _scaled(plan: Plan, scale: float) -> Plan:
    """Multiply each regimen's distance from the last regimen, at every occasion."""
    check_movable(plan, "`effect_scale`")
    if scale == 1:
        return plan
    design, means, regimens = plan.design, plan.inputs["means"], plan.regimen_means.to_numpy()
    target = regimens[-1] + scale * (regimens - regimens[-1])
    if plan.within == "regimen":
        return _restated(plan, None, target, {})
    # Each cell moves about its counterpart in the last regimen, or else about that regimen's mean.
    late = np.arange(design.occasions) >= np.array([[cell.decision] for cell in design.cells])
    counterparts = {c.r: means[c.position] for c in design.cells_of(design.regimens[-1])}
    anchor = np.array([counterparts.get(cell.r, regimens[-1]) for cell in design.cells])
    anchor = np.where(late | late[-1], np.where(late, anchor, regimens[-1]), means[-1])
    moved = anchor + scale * (means - anchor)
    # Where the arms' response rates differ, that leaves the regimens slightly off target. The
    # least further change that closes the gap is added.
    early, rates = np.where(late, means, moved), plan
    if not np.array_equal(early, means):
        rates = _restated(plan, early, target, {"dependence": AR1(rho=0), "covariate": None})
    shares = groups.by_regimen(design).shares(rates.shares)
    for free, column, wanted in zip(late.T, moved.T, target.T, strict=True):
        gap = np.linalg.pinv(shares[:, free], rcond=1e-10) @ (wanted - shares @ column)
        column[free] += np.where(np.abs(gap) > 1e-13 * np.abs(column[free]), gap, 0)
    return _restated(plan, moved, target, {})
