"""A trial's results as one document."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from smartnb.common import checks
from smartnb.common.storage import write_whole
from smartnb.estimation.summary import Fit
from smartnb.model.aims import Aim
from smartnb.report.formats import FORMATS
from smartnb.report.results.findings import Results
from smartnb.report.results.sections import contents


def write_results(
    fit: Fit,
    path: Path,
    *,
    aims: Aim | Sequence[Aim] | None = None,
    alpha: float | None = None,
    correction: str | None = "default",
    characteristics: str | Sequence[str] | None = None,
    screened: int | None = None,
    excluded: Mapping[str, int] | None = None,
) -> Path:
    """What `report` does with a fit."""
    results = Results.of(fit, aims, alpha, correction, characteristics, screened, excluded)
    write_whole(path, FORMATS[path.suffix.lower()](*contents(results)))
    for caution in results.cautions:
        checks.warn(caution)
    return path
