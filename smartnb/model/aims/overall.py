"""Aims about all the regimens at once."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg

from smartnb.common import checks
from smartnb.model.aims.base import Aim, Summary, Terms
from smartnb.model.aims.best_set import Rivals
from smartnb.model.aims.evidence import Evidence, Level
from smartnb.model.design import Design, Regimen


def _every(design: Design) -> str:
    count = len(design.regimens)
    return "the two regimens" if count == 2 else f"all {count} regimens"


@checks.known_options
@dataclass(frozen=True)
class AllEqual(Aim):
    """The Wald chi-squared test that all regimens are equal.

    Its effect is the highest regimen mean minus the lowest, and its coverage is that of the joint
    confidence region. The degrees of freedom are usually the number of regimens minus 1. They are
    fewer where both responders and non-responders are randomised again, because some regimens'
    means then follow from the others. The eight regimens of `rerandomized="everyone"` have 5.

    Parameters
    ----------
    on
        As for `Compare`.
    """

    on: Summary = "end_of_study"

    def contrasts(self, design: Design) -> np.ndarray:
        # Regimens differ only through the histories that they hold at the last occasion weighed.
        last = np.flatnonzero(self.weights(design)).max(initial=0)
        held = [{design.history(c, last) for c in design.cells_of(r)} for r in design.regimens]
        histories = dict.fromkeys(design.history(cell, last) for cell in design.cells)
        members = np.array([[each in own for each in histories] for own in held], dtype=float)
        return linalg.orth(members - members.mean(axis=0), rcond=1e-9).T

    def headline(self, design: Design, truth: np.ndarray) -> np.ndarray:
        basis = self.contrasts(design)
        order = np.argsort(truth @ basis, kind="stable")
        return basis[:, order[-1]] - basis[:, order[0]]

    def claim(self, design: Design, terms: Terms) -> str:
        degrees, test = len(self.contrasts(design)), "a Wald" if terms.wald else "an overall"
        others = " and the others lie as assumed" * (len(design.regimens) > 2)
        return (
            f"{terms.target} power to reject that {_every(design)} are equal in "
            f"{self.summary_in_words(design)}, with {test} test on {degrees} "
            f"degree{'s' * (degrees > 1)} of freedom {terms.level}, if the highest and the lowest "
            f"differ by {terms.effect}{others}"
        )

    def explained(self, design: Design, contrasts: np.ndarray) -> str:
        return "For all regimens equal, the estimate is the highest regimen's minus the lowest's."

    def _question(self, design: Design) -> str:
        return "all regimens equal"


class _Selection(Aim):
    """An aim that tells the regimens that are good enough from the others, with no test."""

    better: str
    tested = False

    def _check(self, distance: str) -> None:
        checks.choice("better", self.better, ("higher", "lower"))
        if (value := checks.number(distance, getattr(self, distance))) < 0:
            raise checks.refusal(distance, value, "must be 0 or more.", f"{value:g}")

    @property
    def _best(self) -> str:
        return "highest" if self.better == "higher" else "lowest"

    def contrasts(self, design: Design) -> np.ndarray:
        """Each regimen but the last, minus the last."""
        count = len(design.regimens)
        return np.eye(count)[:-1] - np.eye(count)[-1]

    def merit(self, contrasts: np.ndarray) -> np.ndarray:
        """A score for every regimen, along the first axis, in which higher is better."""
        scores = np.concatenate([contrasts, np.zeros_like(contrasts[:1])])
        return scores if self.better == "higher" else -scores

    def _right(self, truth: np.ndarray) -> np.ndarray:
        """Which regimens are good enough."""
        raise NotImplementedError

    def _pair(self, truth: np.ndarray) -> tuple[int, int]:
        """The best regimen, and the nearest that is not good enough."""
        order = np.argsort(-self.merit(truth), kind="stable")
        return order[0], order[min(self._right(truth).sum(), len(order) - 1)]

    def headline(self, design: Design, truth: np.ndarray) -> np.ndarray:
        best, rival = np.eye(len(truth) + 1)[list(self._pair(truth))]
        return (best - rival)[:-1]

    def p_value(self, evidence: Evidence) -> np.ndarray:
        return np.full(evidence.estimate.shape[1:], np.nan)

    def chosen(self, design: Design, contrasts: np.ndarray) -> Regimen:
        return design.regimens[self.merit(contrasts).argmax()]

    def explained(self, design: Design, contrasts: np.ndarray) -> str:
        best, rival = (design.regimen_name(design.regimens[at]) for at in self._pair(contrasts))
        return (
            f"For “{self._question(design)}”, the estimate is {best}, the {self._best} regimen "
            f"in this trial, minus {rival}. The same data chose that pair, so it has no interval "
            "and no p-value."
        )

    def hopeless(self, truth: np.ndarray) -> str | None:
        return "every regimen would count as best" if self._right(truth).all() else None


@checks.known_options
@dataclass(frozen=True)
class PickBest(_Selection):
    """Pick the regimen with the best estimate. Its "power" is the chance of picking the true best.

    There is no test, so alpha plays no part in the chance. The effect, and the coverage, are
    those of the best regimen against the next one that would be a wrong pick.

    Parameters
    ----------
    on
        As for `Compare`.
    better
        Whether "higher" or "lower" outcomes are better.
    within
        A pick this close to the best, in the unit of `on`, also counts as right. Ties always do.
    """

    on: Summary = "end_of_study"
    _: KW_ONLY
    better: str
    within: float = 0
    success = "a right pick"
    remark = (
        "For picking the best regimen, the curve is the chance of a right pick. The effect is the "
        "gap between the best regimen and the nearest wrong pick. N can jump when a regimen comes "
        "near enough to count as best."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("within")

    def _right(self, truth: np.ndarray) -> np.ndarray:
        merit = self.merit(truth)
        return merit >= merit.max() - self.within - 1e-9 * np.ptp(merit)

    def region(self, design: Design, truth: np.ndarray) -> np.ndarray:
        # Regimens made from the same cells can have a singular covariance. A pick does not mind.
        return self.headline(design, truth)[None]

    def claim(self, design: Design, terms: Terms) -> str:
        near = f", or within {self.within:g} of it" if self.within else ""
        return (
            f"a probability of {terms.target} that, of {_every(design)}, the one estimated to be "
            f"{self._best} in {self.summary_in_words(design)} truly is the {self._best}{near} (a "
            "selection, with no hypothesis test)"
        )

    def meets(self, evidence: Evidence, truth: np.ndarray, alpha: Level) -> np.ndarray:
        # Counts can tie for first place. A tie with a wrong regimen is no success.
        merit, right = self.merit(evidence.estimate), self._right(truth)
        lead = merit[right].max(axis=0) - merit[~right].max(axis=0, initial=-np.inf)
        return lead > 1e-9 * np.ptp(merit, axis=0)

    def _question(self, design: Design) -> str:
        return f"pick the {self._best} regimen" + f" within {self.within:g}" * bool(self.within)


@checks.known_options
@dataclass(frozen=True)
class SetOfBest(_Selection):
    """The regimens that cannot be told from the best: multiple comparisons with the best.

    The set holds the true best regimen with a chance of at least 1 - alpha, which is its
    `coverage`. It allows for its own comparisons, and takes no part in a `correction`. Its power is
    the chance that it leaves out every regimen that is worse than the best by `gap` or more. The
    effect is the best regimen's summary minus that of the nearest of those.

    In a fit, `compare(aim).regimens` has a row for each regimen, with `in_set`.

    Parameters
    ----------
    on
        As for `Compare`.
    better
        Whether "higher" or "lower" outcomes are better.
    gap
        The least shortfall that matters, in the unit of `on`. With 0, every regimen that is worse
        at all must be left out. It has no effect on the set that a trial gives.
    """

    on: Summary = "end_of_study"
    _: KW_ONLY
    better: str
    gap: float = 0
    success = "leaving out the worse regimens"
    remark = (
        "For the set of best regimens, the effect is the gap between the best regimen and the "
        "nearest one that must be left out. N can jump when a regimen comes too near to count."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("gap")

    def _right(self, truth: np.ndarray) -> np.ndarray:
        # A shortfall that was meant to be the gap itself may have been rounded to just below it.
        shortfall = (merit := self.merit(truth)).max() - merit
        return (shortfall < self.gap * (1 - 5e-3)) | (shortfall <= 1e-9 * np.ptp(merit))

    def with_effect_times(self, factor: float) -> Self:
        return replace(self, gap=factor * self.gap)

    def region(self, design: Design, truth: np.ndarray) -> np.ndarray:
        # The covariance may be singular, so one contrast gives any degrees of freedom.
        return np.eye(len(truth))[:1]

    def _rivals(self, evidence: Evidence) -> Rivals:
        covariance = np.pad(evidence.covariance, [(0, 1), (0, 1), (0, 0)])
        return Rivals(self.merit(evidence.estimate), covariance, evidence.freedom)

    def meets(self, evidence: Evidence, truth: np.ndarray, alpha: Level) -> np.ndarray:
        return self._rivals(evidence).left_out(~self._right(truth), float(alpha))

    def holds(
        self, evidence: Evidence, truth: np.ndarray, region: np.ndarray, alpha: float
    ) -> np.ndarray:
        best = np.arange(len(truth) + 1) == self.merit(truth).argmax()
        return ~self._rivals(evidence).left_out(best, alpha)

    def ranking(
        self, design: Design, summaries: np.ndarray, evidence: Evidence, alpha: float
    ) -> pd.DataFrame:
        rivals, merit = self._rivals(evidence), self.merit(evidence.estimate[:, 0])
        columns = {
            "regimen": list(design.regimens),
            "estimate": summaries,
            "shortfall": merit.max() - merit,
            "statistic": rivals.statistic[:, 0],
            "critical": rivals.critical(alpha),
            "in_set": [not rivals.left_out(one, alpha)[0] for one in np.eye(len(merit)) > 0],
        }
        return pd.DataFrame(columns)

    def claim(self, design: Design, terms: Terms) -> str:
        worse = f"by {self.gap:.3g} or more " * bool(self.gap)
        return (
            f"a probability of {terms.target} that the set of best regimens, from multiple "
            f"comparisons with the best {terms.own_level}, leaves out every regimen that is worse "
            f"than the best {worse}in {self.summary_in_words(design)} ({self.better} being "
            f"better), if the nearest of those is {terms.effect.lstrip('-−')} from the best"
        )

    def hopeless(self, truth: np.ndarray) -> str | None:
        if not self._right(truth).all():
            return None
        return "no regimen is worse than the best" + f" by {self.gap:g} or more" * bool(self.gap)

    def empty(self, truth: np.ndarray) -> str | None:
        return self.hopeless(truth) if truth.any() else None

    def _question(self, design: Design) -> str:
        return f"set of best regimens, {self.better} is better" + (
            f", gap {self.gap:.4g}" * bool(self.gap)
        )
