"""The written report: one self-contained document, on a plan's size or on a trial's results."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from smartnb.common import checks
from smartnb.common.checks import InputError, Seed
from smartnb.common.keywords import takes
from smartnb.common.storage import require_writable, write_whole
from smartnb.estimation.summary import Fit
from smartnb.files.decoding import as_path
from smartnb.model.aims import Aim
from smartnb.model.plan import Plan
from smartnb.planning.settings import Settings
from smartnb.planning.size import SampleSize
from smartnb.report.formats import FORMATS
from smartnb.report.results import sections as result_sections
from smartnb.report.results.findings import TrialFindings
from smartnb.report.sections import contents
from smartnb.report.sizing import findings_of


@takes(Settings)
def report(
    plan: Plan | SampleSize | Fit,
    out: str | os.PathLike[str],
    *,
    n: int | None = None,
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
    aims: Aim | Sequence[Aim] | None = None,
    characteristics: str | Sequence[str] | None = None,
    screened: int | None = None,
    excluded: Mapping[str, int] | None = None,
) -> Path:
    """Write one self-contained document: the sample size for a plan, or the results of a fit.

    For a plan, the first page is for a grant: half a page of text, the design's diagram, and a
    table of N over the effect, the response rate and dropout. The nearest published formula's size
    stands beside N. The appendix has any cautions, the full text for a protocol, the assumptions
    and what they imply, the power curve, a check of coverage, a sensitivity table, the citation,
    and the plan, seed and version that reproduce it. It says so if some values are still those of
    an example plan.

    For a fit, it has the methods, the CONSORT diagram, the baseline and the missing data by arm,
    the regimens' means, the aims on both scales with their forest plot, the same aims under other
    analyses, any tipping points, and how the data were read.

    Parameters
    ----------
    plan
        A `Plan`. For other aims than its own, give `plan.replace(aims=[...])`. Or the result of
        `sample_size`, which is reported with its own aims and options, and without a new search.
        Or the result of `fit`, which takes `alpha`, `correction` and the four options for a fit.
    out
        The file, ending in .html, .md or .docx (for Word). The figures are inside it. If anything
        fails, an old file of that name stays whole.
    n
        A size that is already fixed, by default that of the plan's `sizing`. The report then gives
        each aim's power at that size, and the effect that it can detect with the target power.
    power
        The target, by default the plan's or 0.8. With the same options and seed, `sample_size`
        gives the same N.
    aims
        For a fit: the aims to report, by default its plan's. With neither, the first treatments,
        the second treatments and the regimens are compared at the last occasion, as exploratory.
    characteristics
        For a fit: columns for the baseline table, besides the baseline outcome and the covariates.
    screened, excluded
        For a fit's diagram: how many were assessed for eligibility, and how many of those were not
        randomised for each reason, as in `{"Not eligible": 130, "Declined": 50}`. Either is enough.
        In a cluster trial they count clusters.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Notes
    -----
    In the table of scenarios only the plan itself is simulated and, where nothing is imputed, its N
    for the other two effects. The other entries are scaled from these by large-sample formulas. The
    sensitivity table has the inputs of `tornado`. Its rows are simulated with at most 2,000 trials
    or, where missing data are imputed, scaled in the same way.

    Examples
    --------
    >>> sn.report(sn.read_plan("engage"), "report.html", rng=1)
    >>> sn.report(plan, "report.docx", n=300)
    >>> sn.report(sn.sample_size(plan, correction="holm"), "report.docx")
    >>> sn.report(sn.fit(trial, plan), "results.docx", characteristics=["age", "sex"])
    """
    given = {k: value for k, value in Settings.among(locals()).items() if value is not None}
    path = checked_path(out)
    example = 'sn.read_plan("engage"), or the result of `sample_size` or of `fit`'
    checks.instance("plan", plan, Plan | SampleSize | Fit, example)
    own: dict[str, object] = {"aims": aims, "characteristics": characteristics}
    own |= {"screened": screened, "excluded": excluded}
    if isinstance(plan, Fit):
        others = {"n": n, "power": power, **given, "alpha": None, "correction": None}
        _refuse(others, "the results of a fit, whose analysis is chosen in `fit`")
        results = TrialFindings.of(
            plan, aims, alpha, correction, characteristics, screened, excluded
        )
        document, cautions = result_sections.contents(results), results.cautions
    else:
        _refuse(own, "the sample size for a plan, and that option is for the result of `fit`")
        findings = findings_of(plan, n, power, given, path.suffix)
        document, cautions = contents(findings), findings.cautions
    write_whole(path, FORMATS[path.suffix.lower()](*document))
    for caution in cautions:
        checks.warn(caution)
    return path


def _refuse(options: Mapping[str, object], subject: str) -> None:
    """Refuse any of these options that was given, since it is for the other kind of report."""
    for name, value in options.items():
        if value is not None:
            way = " For other aims, give `plan.replace(aims=[...])`." * (name == "aims")
            raise InputError(
                f"`{name}` was given, but this is a report of {subject}. Leave it out.{way}"
            ).about(name, value)


def checked_path(out: str | os.PathLike[str]) -> Path:
    """Refuse a file that cannot be written, before any time is spent."""
    path = as_path("out", out)
    if path.suffix.lower() not in FORMATS:
        raise InputError(
            f"`out` is {str(path)!r}, but must end in .html, .md or .docx. For a PDF, write one of "
            "those and print it."
        )
    require_writable(path)
    return path
