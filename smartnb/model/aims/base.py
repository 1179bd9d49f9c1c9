"""What every aim has: groups, contrasts of one summary, a test, and words for a protocol."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model import groups
from smartnb.model.aims.evidence import Evidence, Level, combined
from smartnb.model.aims.scales import SCALES, Scale
from smartnb.model.design import Design, Regimen
from smartnb.model.groups import Groups

SUMMARIES = {"end_of_study": "end of study", "auc": "AUC"}
_NAMED = SUMMARIES | {"change": "change from baseline"}
Summary = str | Sequence[float]


@dataclass(frozen=True)
class Terms:
    """What a protocol promises of an aim, each part already in words."""

    target: str  # "80%"
    effect: str
    level: str  # "at the 5% level"
    wald: bool  # whether the test is Wald's
    own_level: str = ""  # the level of an aim that takes no part in a correction


class Aim:
    """A question about one summary, `on`, of the mean trajectories of some groups.

    `Compare`, `FirstStage`, `SecondStage`, `AllEqual`, `PickBest` and `SetOfBest` are aims.
    """

    # The estimator gives the aim's `terms`, and these are `linked` into its k contrasts of the
    # groups' summaries, as `Evidence`. `truth` holds their true values, (k,). Unless a subclass
    # says otherwise, the test is that all are 0. A ratio is a logarithm until it is `shown`.

    on: Any
    scale = "difference"
    #: Whether it has a test, and so takes a share of alpha.
    tested: ClassVar[bool] = True
    #: Whether people who were never randomised again count in their arm's groups.
    counts_unrandomised: ClassVar[bool] = True
    #: What it is to meet an aim that has no test.
    success: ClassVar[str] = ""
    #: What a report should add about its power curve.
    remark: ClassVar[str] = ""

    @property
    def tails(self) -> int:
        """How many ends its interval has, or 0 if it has no interval."""
        return 0

    @property
    def null(self) -> float:
        """The contrast at the edge of the null hypothesis, which for a ratio is a logarithm."""
        return 0

    @property
    def direction(self) -> int:
        """The sign of the effects that a one-sided test looks for, or else 0."""
        return 0

    @property
    def measure(self) -> Scale:
        """What its `scale` stands for."""
        return SCALES[self.scale]

    def __post_init__(self) -> None:
        if checks.is_list(self.on):
            weights = tuple(checks.number("on", weight) for weight in self.on)
            object.__setattr__(self, "on", weights)
        elif not isinstance(self.on, str) or self.on not in _NAMED:
            raise InputError(
                f'`on` is {self.on!r}, but must be "end_of_study", "auc" or "change".'
                f"{checks.suggest(self.on, _NAMED)} For anything else, give a list with a "
                "weight for each occasion: [0, 0, 1, 0] compares the third of four."
            )

    def groups(self, design: Design) -> Groups:
        """Who is compared."""
        return groups.by_regimen(design)

    def contrasts(self, design: Design) -> np.ndarray:
        """What is estimated, as combinations of the groups: (k, groups)."""
        raise NotImplementedError

    def terms(self, design: Design) -> np.ndarray:
        """The combinations of the means that are estimated: (terms, groups, occasions)."""
        return self.coefficients(design)

    def linked(self, design: Design, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The contrasts, (k, trials), that follow from `terms`, with their slopes on those.

        The slopes are (k, terms, trials), or None where the terms are the contrasts.
        """
        return terms, None

    def check_outcome(self, binary: bool) -> None:
        """Refuse an outcome that has nothing on the aim's scale."""

    def with_effect_times(self, factor: float) -> Self:
        """The aim for a plan whose effects are all multiplied by `factor`."""
        return self

    def headline(self, design: Design, truth: np.ndarray) -> np.ndarray:
        """The combination of the k contrasts, (k,), that is reported as the effect."""
        raise NotImplementedError

    def region(self, design: Design, truth: np.ndarray) -> np.ndarray:
        """The combinations of the k contrasts, (m, k), that are tested and given an interval."""
        return np.eye(len(truth))

    def limits(self, evidence: Evidence, alpha: Level) -> tuple[np.ndarray, np.ndarray]:
        """Each trial's interval for the effect, which misses with a chance of `alpha`."""
        none = np.full(evidence.estimate.shape[1:], np.nan)
        return none, none

    def p_value(self, evidence: Evidence) -> np.ndarray:
        """Each trial's p-value."""
        return evidence.joint_p(evidence.estimate, evidence.steady)

    def meets(self, evidence: Evidence, truth: np.ndarray, alpha: Level) -> np.ndarray:
        """Whether each trial meets the aim. For an aim with a test, that is a rejection."""
        return self.p_value(evidence) < alpha

    def holds(
        self, evidence: Evidence, truth: np.ndarray, region: np.ndarray, alpha: float
    ) -> np.ndarray:
        """Whether each trial's confidence region holds the truth."""
        missed = region @ (evidence.estimate - truth[:, None])
        return evidence.joint_p(missed, combined(region, evidence.steady)) >= alpha

    def chosen(self, design: Design, contrasts: np.ndarray) -> Regimen | None:
        """The regimen that a trial with these estimates picks, if the aim is to pick one."""
        return None

    def ranking(
        self, design: Design, summaries: np.ndarray, evidence: Evidence, alpha: float
    ) -> pd.DataFrame | None:
        """What one trial, with these `summaries` of the groups, says of each, if the aim asks."""
        return None

    def explained(self, design: Design, contrasts: np.ndarray) -> str:
        """What the estimate of a trial with these `contrasts` is, unless it is plain."""
        return ""

    def succeeds(
        self, estimate: np.ndarray, covariance: np.ndarray, truth: np.ndarray, alpha: float
    ) -> np.ndarray:
        """`meets`, for estimates that are normal with a known covariance."""
        return self.meets(Evidence(estimate, covariance, covariance), truth, alpha)

    def covers(self, error: np.ndarray, covariance: np.ndarray, alpha: float) -> np.ndarray:
        """`holds`, for such estimates, given estimate - truth."""
        k, evidence = len(error), Evidence(error, covariance, covariance)
        return self.holds(evidence, np.zeros(k), np.eye(k), alpha)

    def hopeless(self, truth: np.ndarray) -> str | None:
        """Why no sample size can meet the aim, if that is so."""
        return None if truth.any() else "the true effect is zero"

    def empty(self, truth: np.ndarray) -> str | None:
        """Why every trial meets the aim without showing anything, if a user may not expect it."""
        return None

    def _question(self, design: Design) -> str:
        raise NotImplementedError

    def label(self, design: Design) -> str:
        """The aim in words."""
        if isinstance(self.on, str):
            return f"{self._question(design)}: {_NAMED[self.on]}"
        return f"{self._question(design)}: weights {' '.join(f'{w:g}' for w in self.on)}"

    def claim(self, design: Design, terms: Terms) -> str:
        """What the target means for this aim, to follow "N participants give"."""
        return f"{terms.target} power {terms.level} for the aim “{self.label(design)}”"

    def summary_in_words(self, design: Design) -> str:
        start, end = design.occasion_name(0), design.occasion_name(-1)
        if self.on == "end_of_study":
            return f"the mean outcome at {end}"
        if self.on == "auc":
            return f"the area under the mean curve from {start} to {end}"
        if self.on == "change":
            return f"the mean change in the outcome from {start} to {end}"
        weights = checks.listing(f"{weight:g}" for weight in self.on)
        return f"the sum of the mean outcomes with weights {weights}"

    def weights(self, design: Design) -> np.ndarray:
        """The weight of each occasion in the summary: the paper's l_j."""
        if self.on == "end_of_study":
            return np.eye(design.occasions)[-1]
        if self.on == "auc":
            if design.occasions == 1:
                raise InputError(
                    '`on` is "auc", which needs two occasions. Use "end_of_study".'
                ).about("on", self.on)
            half = np.diff(design.times) / 2
            return np.append(half, 0) + np.append(0, half)
        if self.on == "change":
            if design.occasions == 1 or not design.alike:
                raise InputError(
                    '`on` is "change", but this design has no baseline. Use "end_of_study".'
                ).about("on", self.on)
            return np.eye(design.occasions)[-1] - np.eye(design.occasions)[0]
        if len(self.on) != design.occasions:
            raise InputError(
                f"`on` has {len(self.on)} weights, but the design has {design.occasions} "
                "occasions. Give one weight for each."
            ).about("on", self.on)
        return np.array(self.on)

    def coefficients(self, design: Design) -> np.ndarray:
        """The contrasts of every group at every occasion: (k, groups, occasions)."""
        full = self.contrasts(design)[:, :, None] * self.weights(design)
        number = self.groups(design).parameters(design.occasions).ravel()
        net = np.array([np.bincount(number, row.ravel()) for row in full])
        if not len(net) or np.linalg.matrix_rank(net, tol=1e-9 * np.abs(full).max()) < len(net):
            raise InputError(
                f"The aim {self.label(design)} weighs only occasions at which the groups have had "
                "the same treatment, so they cannot differ. Give weight in `on` to a later one."
            ).about("on", self.on)
        return full
