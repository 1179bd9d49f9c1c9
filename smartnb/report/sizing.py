"""Simulating all that the report on a plan's size needs."""

from dataclasses import replace
from typing import Any

import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.files.examples import from_example
from smartnb.files.plans import plan_text
from smartnb.model.analysis import PLANNED, Analysis, imputes, usual_working
from smartnb.model.plan import Plan
from smartnb.model.sizing import LARGEST_SEED, or_planned
from smartnb.planning.assurance.tornado import Tornado, usual_variations, vary
from smartnb.planning.cost import refuse_long
from smartnb.planning.fixed_size import fixed_size
from smartnb.planning.scenarios import Scenarios
from smartnb.planning.settings import Settings
from smartnb.planning.size import MIN_MISSES, SampleSize, Sizing, power_at
from smartnb.planning.tally import doubts
from smartnb.report.sections import Findings

SENSITIVITY_TRIALS = 2000  # for each row of the sensitivity table, where it is simulated


def findings_of(
    subject: Plan | SampleSize,
    n: int | None,
    power: float | None,
    given: dict[str, Any],
    suffix: str,
) -> Findings:
    """What `report` is to say. `given` has the options of the simulation that were chosen."""
    found, settings = None, Settings.of(subject, **given)
    if isinstance(subject, SampleSize):
        _check_same(subject, given | {"power": power, "n": n})
        found, power, plan = subject, subject.target, subject.plan
        plan = plan if plan.aims == found.aims else plan.replace(aims=found.aims)
        settings = replace(found.settings, workers=settings.workers, progress=settings.progress)
    else:
        checks.instance("plan", subject, Plan, 'sn.read_plan("engage")')
        plan, n = subject, or_planned("n", n, subject)
    target = or_planned("power", power, plan)
    asked = {"n": n, "power": target, "trials": settings.trials, "rng": settings.seed}
    # The plan is printed with the analysis that was used, and so is any sizing that it keeps.
    kept = asked if plan.sizing and settings.seed <= LARGEST_SEED else None
    analysis = _analysis(settings.applied_to(plan), plan)
    if (analysis, kept) != (dict(plan.analysis or {}), plan.sizing):
        plan = plan.replace(analysis=analysis, sizing=kept)
    text = plan_text(plan)
    if n is not None:
        fixed = fixed_size(plan, n, target, settings)
        cautions = fixed.cautions
        return Findings(
            Scenarios(fixed), fixed.table, None, 0, cautions, from_example(plan), text, suffix
        )
    sizing, variations = Sizing(plan, None, target, settings), usual_variations(plan)
    # Imputing trials for every row would take many minutes, so those rows are scaled instead.
    least = max(SENSITIVITY_TRIALS, round(MIN_MISSES / (1 - target)))
    trials = 0 if imputes(plan) else min(least, settings.trials)
    searches = (found is None) + sum(map(len, variations.values())) * trials / settings.trials
    refuse_long(searches * sizing.seconds, "This report", settings.trials, "aims")
    size = replace(found, plan=plan, settings=settings) if found else sizing.result()
    scenarios, check = Scenarios(size), power_at(size)
    table = (
        vary(size, variations, replace(settings, trials=trials)) if trials else scenarios.tornado()
    )
    cautions = _cautions(size, check)
    return Findings(
        scenarios, check, Tornado(table, size), trials, cautions, from_example(plan), text, suffix
    )


def _check_same(size: SampleSize, given: dict[str, Any]) -> None:
    """Refuse an option that contradicts a size which was already found."""
    used = Settings.among(vars(size.settings)) | {"power": size.target, "rng": size.settings.seed}
    if given.pop("n") is not None:
        raise InputError(
            "`n` fixes the size, but this size was already found. Give the plan with `n`."
        )
    for name in given.keys() - {"workers", "progress"}:
        if given[name] is not None and given[name] != used[name]:
            raise InputError(
                f"`{name}` is {given[name]!r}, but this size was found with {used[name]!r}. Leave "
                f"`{name}` out, or give the plan to search again."
            )


def _analysis(used: Settings, plan: Plan) -> dict[str, Any]:
    """What `plan` must hold as its `analysis` to be sized as it was here."""
    usual = replace(Analysis().applied_to(plan), working=usual_working(used.test))
    return {n: getattr(used, n) for n in PLANNED if getattr(used, n) != getattr(usual, n)}


def _cautions(size: SampleSize, check: pd.DataFrame) -> list[str]:
    """The doubts at the trial's N, and then at the smaller sizes that are quoted for some aims."""
    found = doubts(check, size.settings, size.plan)
    smaller = doubts(size.table[size.table["n"] < size.n], size.settings, size.plan)
    own = f"(That is this aim's own size. All the aims together get {size.n:,}.)"
    return [*found, *(f"{doubt} {own}" for doubt in smaller if doubt not in found)]
