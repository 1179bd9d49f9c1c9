"""The written report: one self-contained document with the sample-size section of a protocol."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError, Seed
from smartnb.common.keywords import takes
from smartnb.common.storage import require_writable, write_whole
from smartnb.files.decoding import as_path
from smartnb.files.plans import plan_text
from smartnb.model.analysis import PLANNED, Analysis, imputes, usual_working
from smartnb.model.plan import Plan
from smartnb.planning.assurance.tornado import MISSING, Tornado, usual_variations, vary
from smartnb.planning.cost import refuse_long
from smartnb.planning.power import simulate_power
from smartnb.planning.settings import Settings
from smartnb.planning.size import MIN_MISSES, SampleSize, Sizing, simulate_size
from smartnb.planning.tally import doubts
from smartnb.report.formats import FORMATS
from smartnb.report.sections import Findings, contents

# For each row of the sensitivity table, with complete data and with imputation.
SENSITIVITY_TRIALS, IMPUTED_TRIALS = 2000, 400


@takes(Settings)
def report(
    plan: Plan | SampleSize,
    out: str | os.PathLike[str],
    *,
    power: float | None = None,
    working: str | None = None,
    test: str | None = None,
    imputations: int | None = None,
    correction: str | None = "default",
    trials: int | None = None,
    alpha: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Path:
    """Size a trial for the plan's aims, and write it all up as one self-contained document.

    It has the text for a protocol, the design's diagram, the assumptions and what they imply,
    the power curve, N with its Monte Carlo interval, a check of coverage at that N, a sensitivity
    table, the citation, and the plan, seed and version that reproduce it.

    Parameters
    ----------
    plan
        A `Plan`. For other aims than its own, give `plan.replace(aims=[...])`. Or the result of
        `sample_size`, which is reported with its own aims and options, and without a new search.
    out
        The file, ending in .html, .md or .docx (for Word). The figures are inside it. If anything
        fails, an old file of that name stays whole.
    power
        The target, by default 0.8. With the same options and seed, `sample_size` gives the same N.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Notes
    -----
    The sensitivity table is the default of `tornado`, with at most 2,000 trials a row. Where
    missing data are imputed, the share missing is varied with 400 trials, and the other inputs are
    varied for complete data.

    Examples
    --------
    >>> sn.report(sn.read_plan("engage"), "report.html", rng=1)
    >>> sn.report(sn.sample_size(plan, correction="holm"), "report.docx")
    """
    given = {k: value for k, value in Settings.among(locals()).items() if value is not None}
    path, found, settings = _checked(as_path("out", out)), None, Settings.of(plan, **given)
    if isinstance(plan, SampleSize):
        _check_same(plan, given | ({} if power is None else {"power": power}))
        found, power, plan = plan, plan.target, plan.plan.replace(aims=plan.aims)
        settings = replace(found.settings, workers=workers, progress=progress)
    if isinstance(plan, Plan) and plan.analysis:  # the options that are used may be others
        plan = plan.replace(analysis=None)
    sizing = Sizing(plan, None, 0.8 if power is None else power, settings)
    analysis = _analysis(sizing.settings, plan)
    text = plan_text(plan.replace(analysis=analysis) if analysis else plan)
    rows = sum(map(len, usual_variations(plan).values()))
    searches = (found is None) + rows * min(SENSITIVITY_TRIALS / settings.trials, 1)
    refuse_long(searches * sizing.seconds, "This report", settings.trials, "aims")
    size = replace(found, plan=plan, settings=settings) if found else sizing.result()
    check = simulate_power(size.plan, None, size.n, settings).table
    cautions = _cautions(size, check)
    findings = Findings(size, check, _sensitivities(size, settings), cautions, text, path.suffix)
    write_whole(path, FORMATS[path.suffix.lower()](*contents(findings)))
    for caution in cautions:
        checks.warn(caution)
    return path


def _check_same(size: SampleSize, given: dict[str, Any]) -> None:
    """Refuse an option that contradicts a size which was already found."""
    used = Settings.among(vars(size.settings)) | {"power": size.target, "rng": size.settings.seed}
    for name in given.keys() - {"workers", "progress"}:
        if given[name] != used[name]:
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


def _sensitivities(size: SampleSize, settings: Settings) -> list[tuple[Tornado, int]]:
    """One tornado, or two if trials are imputed, and the trials behind each of its rows."""

    def fewer(trials: int) -> Settings:
        least = round(MIN_MISSES / (1 - size.target))
        return replace(settings, trials=min(max(trials, least), settings.trials))

    found, quick, variations = [], fewer(SENSITIVITY_TRIALS), dict(usual_variations(size.plan))
    if imputes(size.plan):
        # Imputing for every row would take many minutes, so only the share missing is varied so.
        own = {MISSING: variations.pop(MISSING)} if MISSING in variations else {}
        slow = fewer(IMPUTED_TRIALS)
        found = [(Tornado(vary(size, own, slow), size), slow.trials)] if own else []
        size = simulate_size(size.plan.replace(missing=None), None, size.target, settings)
    return [*found, (Tornado(vary(size, variations, quick), size), quick.trials)]


def _checked(path: Path) -> Path:
    """Refuse a file that cannot be written, before any time is spent."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(
            f"`out` is {str(path)!r}, but must end in .html, .md or .docx. For a PDF, write one of "
            "those and print it."
        )
    require_writable(path)
    return path
