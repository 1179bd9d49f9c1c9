"""Baseline covariates that the analysis will adjust for, as a plan assumes them."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy import stats

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model.aims import SUMMARIES, AllEqual
from smartnb.model.calibration import Pairwise
from smartnb.model.dependence import Latent
from smartnb.model.design import Design
from smartnb.model.margins import margin_of

MOST_EXPLAINED = 0.99  # the share of the covariate's variance that the outcomes may account for


def column_names(name: str, given: Any) -> tuple[str, ...]:
    """One name, or a list of distinct ones, as a tuple."""
    names = () if given is None else tuple(given) if checks.is_list(given) else (given,)
    for each in names:
        if not isinstance(each, str) or not each.strip() or names.count(each) > 1:
            raise checks.refusal(name, given, 'must be distinct names, such as ["site", "sex"].')
        checks.text(name, each)
    return names


@checks.known_options
@dataclass(frozen=True)
class Covariate:
    """The baseline covariates of a plan. Power is then that of `fit(..., marginal=True)`.

    Adjusting for covariates that predict the outcome makes the sample size smaller. For a normal
    outcome it is multiplied by 1 - `correlation`². The gain is somewhat less if the working
    covariance has the wrong pattern.

    The covariates are simulated as one normal score, the column `covariate` of a simulated trial.
    The outcomes keep their own distributions and dependence. With `within="regimen"` the score
    predicts who responds too, through the outcomes. In the paper's model it does not, and so
    explains none of the difference between responders and non-responders.

    Parameters
    ----------
    correlation
        How well the covariates together predict the outcome within an arm, or in the paper's model
        within a cell: their multiple correlation with the outcome at the end of the study, and with
        its AUC. Leave the baseline outcome out of this number.
    baseline
        Whether the analysis also adjusts for the baseline outcome, the column `y0`. What that gains
        follows from the plan's `dependence`.
    names
        The other covariates, such as `["site", "sex"]`. The report names them, and `fit` adjusts
        for the columns of those names.

    Examples
    --------
    >>> plan.replace(covariate=sn.Covariate(correlation=0.3, baseline=True))
    """

    correlation: float = 0
    _: KW_ONLY
    baseline: bool = False
    names: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not -1 < (value := checks.number("correlation", self.correlation)) < 1:
            raise InputError(
                f"`correlation` is {value:g}, but must be between -1 and 1."
                f"{checks.percent_hint(value)}"
            )
        checks.instance("baseline", self.baseline, bool | np.bool_, "True or False")
        object.__setattr__(self, "names", column_names("names", self.names))

    @property
    def columns(self) -> list[str]:
        """The covariates' columns in a simulated trial."""
        return ["covariate"] * self.scored + ["y0"] * bool(self.baseline)

    @property
    def scored(self) -> bool:
        """Whether there are covariates other than the baseline outcome."""
        return bool(self.correlation or self.names) or not self.baseline

    @property
    def description(self) -> str:
        """What the analysis adjusts for, in words."""
        others = f"baseline covariates whose correlation with the outcome is {self.correlation:g}"
        if self.names:
            gain = f", whose correlation with the outcome is {self.correlation:g}"
            named = checks.listing(self.names) + gain * bool(self.correlation)
            return "the baseline outcome, and for " * bool(self.baseline) + named
        if not self.baseline:
            return others
        return "the baseline outcome" + (f", and for other {others}" if self.scored else "")

    def check(self, design: Design) -> None:
        """Refuse a design that lacks what is to be adjusted for."""
        if self.baseline and not design.alike:
            raise InputError(
                "The `covariate` is the baseline outcome, but this design has no baseline. Add "
                "one to `times`, or give the `correlation` alone."
            ).about("covariate")

    def loadings(self, design: Design, solved: Latent) -> np.ndarray:
        """The score's correlation with each latent normal: (cells, occasions).

        They are the smallest that give it `correlation` with the last outcome, with the AUC, and
        with what the baseline leaves unexplained in the last outcome.
        """
        margins, normal = solved.margins, margin_of(stats.norm())
        sds = np.sqrt([[margin.variance for margin in row] for row in margins])
        # An outcome's covariance with a normal is proportional to their latent correlation.
        pairs = Pairwise([(margin, normal) for row in margins for margin in row])
        slopes = sds * np.nan_to_num(pairs.at(np.array([0.5])) / 0.5).reshape(sds.shape)
        covariances = np.nan_to_num(solved.correlations) * sds[:, :, None] * sds[:, None]
        on = list(SUMMARIES)[: design.occasions]
        usual = np.array([AllEqual(each).weights(design) for each in on])
        usual[:, : design.alike] = 0  # what all arms share is no part of a difference
        found = []
        for slope, covariance in zip(slopes, covariances, strict=True):
            summaries = usual
            if design.alike:
                left = usual[0] - np.eye(len(slope))[0] * covariance[0, -1] / covariance[0, 0]
                summaries = np.vstack([usual, left])
            spread = np.sqrt(np.einsum("ks,st,kt->k", summaries, covariance, summaries))
            reach = summaries * slope / spread[:, None]
            mix = np.linalg.lstsq(reach @ solved.matrix @ reach.T, np.ones(len(reach)), 1e-9)[0]
            found.append(solved.matrix @ reach.T @ mix)
        explained = np.einsum("cs,st,ct->c", found, np.linalg.inv(solved.matrix), found).max()
        if abs(self.correlation) > (most := math.sqrt(MOST_EXPLAINED / explained)):
            raise InputError(
                f"The covariate's `correlation` is {self.correlation:g}, but with these outcomes "
                f"and this dependence it can be at most {math.floor(100 * most) / 100:g}. Lower it."
            ).about("correlation", self.correlation)
        return self.correlation * np.array(found)
