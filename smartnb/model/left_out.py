"""Cautions about what a plan's author left out, and the model had to fill in."""

from collections import defaultdict
from typing import Any

import numpy as np

from smartnb.common import checks
from smartnb.model.aims import Aim
from smartnb.model.assumptions import Assumptions
from smartnb.model.design import DesignArm
from smartnb.model.response import Above, AtMost, Rule

_WAY = 'give the plan within="regimen"'


def misread_as_cells(plan: Assumptions) -> list[str]:
    """The ways in which the paper's model is likely to undersize a plan made from regimen means."""
    if plan.within != "cell" or plan.outcome.by_regimen is None:
        return []
    return list(filter(None, [baseline_spread_alone(plan), _responders_no_better(plan)]))


def baseline_spread_alone(plan: Assumptions) -> str:
    """The warning for a plan that has no spread at any follow-up, if it is one."""
    design, family = plan.design, plan.outcome
    if not family.spread_left_out(design)[:, min(design.alike, 1) :].all():
        return ""
    sds, last = plan.regimen_sds.to_numpy(), design.occasion_name(-1)
    ends = " to ".join(dict.fromkeys(f"{sd:.3g}" for sd in np.sort(sds[:, -1])[[0, -1]]))
    return (
        f"The spread was given at baseline alone, so the standard deviation, {sds[0, 0]:.3g} "
        f"there, is taken to be {ends} at {last}. People usually differ more at follow-up, "
        "because a trial enrols people who are alike. The sample size is then too small, perhaps "
        f"by more than half, and the power too high. Look up the standard deviation at {last} in a "
        f"similar trial, add it to the outcome, and {_WAY}."
    )


def _responders_no_better(plan: Assumptions) -> str:
    ratio = getattr(plan.outcome.by_regimen, "responders", 1)
    wrong_side = AtMost if ratio > 1 else Above
    if not any(rule and (ratio == 1 or isinstance(rule, wrong_side)) for rule in plan.rules):
        return ""
    way = "works out how responders do"
    if not all(isinstance(rule, Rule | None) for rule in plan.rules):
        way = "reads the spreads as those of whole arms, and give `responders` in the `ByRegimen`"
    return (
        "After the decision, this plan's responders do no better than its non-responders. Real "
        "responders usually stay ahead, and the non-responders, who count for more in a regimen's "
        "mean, then lie further from it. If your spreads and correlations are those of whole arms, "
        "the sample size is probably too small, by up to a quarter, and the power too high. To "
        f"mend that, {_WAY}, which {way}."
    )


def about_response(plan: Assumptions) -> list[str]:
    """What the whole-regimen model had to assume about who responds."""
    if plan.within != "regimen":
        return []
    design, pairs = plan.design, list(zip(plan.design.tree, plan.rules, strict=True))
    found = []
    if guessed := [a for a, r in pairs if isinstance(r, Rule) and not r.rate and _guessed(plan, a)]:
        rates = checks.listing(f"{plan.response_rates[a.code]:.0%} to {a.name}" for a in guessed)
        found.append(
            f"The share who respond, {rates}, follows from a mean or a spread at "
            f"{design.look_names(guessed[0])} that was not given. If fewer respond, comparing "
            "regimens needs more people; and if more do, comparing second treatments does. Give "
            "the rule the `rate` that you expect."
        )
    ratio = getattr(plan.outcome.by_regimen, "responders", 1)
    if ratio == 1 and any(rule and not isinstance(rule, Rule) for _, rule in pairs):
        found.append(
            "Response is given only as a rate, so responders are taken to do no better than the "
            "others. If they will, comparing regimens can need more people. Give `responders` in "
            "a `ByRegimen`, or give `response` as a rule on the outcome."
        )
    return found


def _guessed(plan: Assumptions, arm: DesignArm) -> bool:
    """Whether the arm's mean or spread at some look was left out."""
    design, family, looks = plan.design, plan.outcome, np.array(arm.looks) - 1
    if family.spread_left_out(design)[arm.cells[0].position, looks].any():
        return True
    own = [regimen[0] == arm.code for regimen in design.regimens]
    return bool(family.by_regimen) and not _given_means(plan)[own][:, looks].any(axis=0).all()


def _given_means(plan: Assumptions) -> np.ndarray:
    """Which regimen means were given, or follow from a response rate: (regimens, occasions)."""
    given, tuned = plan.outcome.by_regimen, plan.population.tuning.means
    assert given is not None
    own = given is plan.outcome.inputs["means"] and tuned is not None
    return np.isfinite(tuned if own else given.stated(plan.design))  # type: ignore[arg-type]


def rests_on_interpolation(plan: Assumptions, aim: Aim) -> str:
    """The caution for an aim whose effect depends on means that were interpolated, if any."""
    given, design = plan.outcome.by_regimen, plan.design
    if given is None:
        return ""
    loadings = aim.contrasts(design) @ aim.groups(design).shares(plan.shares)  # (k, cells)
    stated = _given_means(plan)
    times, solved, decided = [], plan.population.tuning.solved, []
    for occasion in map(int, np.flatnonzero(aim.weights(design))):
        # Cells that have not yet split share a mean, which may cancel out of the effect.
        net: dict[Any, Any] = defaultdict(int)
        for cell in design.cells:
            net[design.history(cell, occasion)] += loadings[:, cell.position]
        arms = {key[0] for key, loading in net.items() if key and np.abs(loading).max() > 1e-9}
        rows = [row for r, row in zip(design.regimens, stated, strict=True) if r[0] in arms]
        if any(row[-1] and not row[occasion] for row in rows):
            times.append(f"{design.times[occasion]:g}")
        own = [solved.get(design.arm(code).position, ("", [])) for code in arms]
        if any(what == "mean" and occasion in at for what, at in own):
            decided.append(f"{design.times[occasion]:g}")
    start = f"The effect for {aim.label(design)} depends on means at {design.time_unit or 'time'}"
    words = [
        f"{start} {checks.listing(times)} that were not given. They were put on straight lines "
        "between the given means. If the treatments act sooner or later than that, the sample size "
        "can be very different, so give those means too."
    ] * bool(times)
    words += [
        f"{start} {checks.listing(decided)} that follow from the expected response rates. Arms "
        "with one rate get about the same mean there, so give each arm its own rate or its mean."
    ] * bool(decided)
    return " ".join(words)


def rests_on_unstated(plan: Assumptions, aim: Aim) -> str:
    """The warning for an aim whose effect depends on cells that `ByRegimen` filled in, if any."""
    given, design = plan.outcome.by_regimen, plan.design
    if given is None:
        return ""
    loading = np.abs(aim.contrasts(design) @ aim.groups(design).shares(plan.shares)).max(axis=0)
    cells = [design.cells[at].name for at in given.unstated(design) if loading[at] > 1e-9]
    if not cells:
        return ""
    return (
        f"The effect for {aim.label(design)} depends on {checks.listing(cells)}, who are in no "
        "regimen that `means` states. They are assumed to do as well as the people of the same "
        "group who get the options that were stated. If you expect otherwise, give the means of "
        "their regimens too."
    )
