"""The written report: one self-contained document with the sample-size section of a protocol."""

import os
from pathlib import Path

from smartnb.common import checks
from smartnb.common.checks import InputError, Seed
from smartnb.common.keywords import takes
from smartnb.common.storage import require_writable, write_whole
from smartnb.files.decoding import as_path
from smartnb.model.plan import Plan
from smartnb.planning.settings import Settings
from smartnb.planning.size import SampleSize
from smartnb.report.formats import FORMATS
from smartnb.report.sections import contents
from smartnb.report.sizing import findings_of


@takes(Settings)
def report(
    plan: Plan | SampleSize,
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
) -> Path:
    """Size a trial for the plan's aims, and write it all up as one self-contained document.

    Its first page is for a grant: half a page of text, the design's diagram, and a table of N over
    the effect, the response rate and dropout. The nearest published formula's size stands beside N.
    The appendix has any cautions, the full text for a protocol, the assumptions and what they
    imply, the power curve, a check of coverage, a sensitivity table, the citation, and the plan,
    seed and version that reproduce it. It says so if some values are still those of an example
    plan.

    Parameters
    ----------
    plan
        A `Plan`. For other aims than its own, give `plan.replace(aims=[...])`. Or the result of
        `sample_size`, which is reported with its own aims and options, and without a new search.
    out
        The file, ending in .html, .md or .docx (for Word). The figures are inside it. If anything
        fails, an old file of that name stays whole.
    n
        A size that is already fixed, by default that of the plan's `sizing`. The report then gives
        each aim's power at that size, and the effect that it can detect with the target power.
    power
        The target, by default the plan's or 0.8. With the same options and seed, `sample_size`
        gives the same N.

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
    """
    given = {k: value for k, value in Settings.among(locals()).items() if value is not None}
    path = _checked(as_path("out", out))
    findings = findings_of(plan, n, power, given, path.suffix)
    write_whole(path, FORMATS[path.suffix.lower()](*contents(findings)))
    for caution in findings.cautions:
        checks.warn(caution)
    return path


def _checked(path: Path) -> Path:
    """Refuse a file that cannot be written, before any time is spent."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(
            f"`out` is {str(path)!r}, but must end in .html, .md or .docx. For a PDF, write one of "
            "those and print it."
        )
    require_writable(path)
    return path
