"""Aims about all the regimens at once."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy import linalg

from smartnb.common import checks
from smartnb.model.aims.base import Aim, Summary, Terms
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
            f"{self._summary(design)}, with {test} test on {degrees} degree{'s' * (degrees > 1)} "
            f"of freedom {terms.level}, if the highest and the lowest differ by {terms.effect}"
            + others
        )

    def _question(self, design: Design) -> str:
        return "all regimens equal"


@checks.known_options
@dataclass(frozen=True)
class PickBest(Aim):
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
    tested = False
    remark = (
        "For picking the best regimen, the curve is the chance of a right pick. The effect is the "
        "gap between the best regimen and the nearest wrong pick. N can jump when a regimen comes "
        "near enough to count as best."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("better", self.better, ("higher", "lower"))
        if checks.number("within", self.within) < 0:
            raise checks.refusal("within", self.within, "must be 0 or more.", f"{self.within:g}")

    def contrasts(self, design: Design) -> np.ndarray:
        """Each regimen but the last, minus the last."""
        count = len(design.regimens)
        return np.eye(count)[:-1] - np.eye(count)[-1]

    def merit(self, contrasts: np.ndarray) -> np.ndarray:
        """A score for every regimen, along the first axis, in which higher is better."""
        scores = np.concatenate([contrasts, np.zeros_like(contrasts[:1])])
        return scores if self.better == "higher" else -scores

    def _right(self, truth: np.ndarray) -> np.ndarray:
        merit = self.merit(truth)
        return merit >= merit.max() - self.within - 1e-9 * np.ptp(merit)

    def headline(self, design: Design, truth: np.ndarray) -> np.ndarray:
        order = np.argsort(-self.merit(truth), kind="stable")
        rival = order[min(self._right(truth).sum(), len(order) - 1)]
        return (np.eye(len(order))[order[0]] - np.eye(len(order))[rival])[:-1]

    def region(self, design: Design, truth: np.ndarray) -> np.ndarray:
        # Regimens made from the same cells can have a singular covariance. A pick does not mind.
        return self.headline(design, truth)[None]

    def p_value(self, evidence: Evidence) -> np.ndarray:
        return np.full(evidence.estimate.shape[1:], np.nan)

    def chosen(self, design: Design, contrasts: np.ndarray) -> Regimen:
        return design.regimens[self.merit(contrasts).argmax()]

    def claim(self, design: Design, terms: Terms) -> str:
        best = "highest" if self.better == "higher" else "lowest"
        near = f", or within {self.within:g} of it" if self.within else ""
        return (
            f"a probability of {terms.target} that, of {_every(design)}, the one estimated to be "
            f"{best} in {self._summary(design)} truly is the {best}{near} (a selection, with no "
            "hypothesis test)"
        )

    def meets(self, evidence: Evidence, truth: np.ndarray, alpha: Level) -> np.ndarray:
        # Counts can tie for first place. A tie with a wrong regimen is no success.
        merit, right = self.merit(evidence.estimate), self._right(truth)
        lead = merit[right].max(axis=0) - merit[~right].max(axis=0, initial=-np.inf)
        return lead > 1e-9 * np.ptp(merit, axis=0)

    def hopeless(self, truth: np.ndarray) -> str | None:
        return "every regimen would count as best" if self._right(truth).all() else None

    def _question(self, design: Design) -> str:
        within = f" within {self.within:g}" if self.within else ""
        return f"pick the {'highest' if self.better == 'higher' else 'lowest'} regimen{within}"
