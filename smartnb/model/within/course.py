"""The course of a person through one arm, from their latent scores to their cell and outcomes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from smartnb.model.calibration import Margins
from smartnb.model.design import DesignArm
from smartnb.model.response import Response, Rule

UNDECIDED = 0  # the `place` of someone who has no cell yet. Cell k of the arm is place k + 1.


@dataclass(frozen=True)
class Judge:
    """Who passes each look of an arm: by a `rule` on the outcomes, or else by a response score.

    Where response is only a `rate`, people have a standard normal score, and those with the
    highest fail first. The chance of failing is the same at every look.
    """

    arm: DesignArm
    rule: Response | None
    rate: float = 1

    @property
    def scored(self) -> bool:
        """Whether people need a response score."""
        return self.rule is not None and not isinstance(self.rule, Rule)

    def passes(
        self, look: int, outcome: Callable[[int], np.ndarray], score: np.ndarray | None
    ) -> np.ndarray:
        """Who passes the look after occasion `look`. `outcome` gives any occasion, from 0."""
        if isinstance(self.rule, Rule):
            return self.rule.met(outcome(look - 1), outcome(0))
        so_far = (self.arm.looks.index(look) + 1) / len(self.arm.looks)
        return np.less(score, float(special.ndtri(self.rate**so_far)))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Course:
    """All that decides the outcomes of one arm's people.

    A person has one latent normal for each value: the outcomes, and then a covariate's score.
    """

    judge: Judge
    margins: Margins  # (places, occasions): the reference, and then what each cell's people get
    latent: np.ndarray  # (values, values): the correlations of one person's normals
    shared: np.ndarray  # the part of `latent` that a cluster's people have in common
    link: np.ndarray  # (values,): their correlations with the response score

    def offers(self, chance: np.ndarray) -> list[np.ndarray]:
        """For each branch, the place that people with this uniform `chance` are randomised to."""
        arm, found = self.judge.arm, []
        for branch in arm.branches:
            place = np.full(len(chance), arm.cells.index(branch.cells[0]) + 1, dtype=np.int8)
            for limit in np.cumsum([cell.p_second for cell in branch.cells[:-1]]):
                place += chance >= limit
            found.append(place)
        return found

    def walk(
        self,
        reveal: Callable[[slice, np.ndarray | None], None],
        outcome: Callable[[int], np.ndarray],
        score: np.ndarray | None,
        offers: Sequence[np.ndarray],
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take people forward in time. Gives their places, and the look that settled each.

        `reveal(occasions, place)` works out those outcomes, each person's through the margins of
        their place, or everyone's through the reference if that is None. `outcome` then has them.
        """
        looks, people = self.judge.arm.looks, len(offers[0])
        place, settled = np.zeros(people, dtype=np.int8), np.full(people, looks[0], dtype=np.int8)
        reveal(slice(0, looks[0]), None)
        for look, following in zip(looks, [*looks[1:], len(self.margins[0])], strict=True):
            if self.judge.rule:
                fails = (place == UNDECIDED) & ~self.judge.passes(look, outcome, score)
                place += fails * offers[-1]
            if look == looks[-1]:
                place += (place == UNDECIDED) * offers[0]
            else:
                settled += (place == UNDECIDED) * np.int8(following - look)
            reveal(slice(look, following), place)
        return place, settled

    def followed(
        self, z: np.ndarray, score: np.ndarray | None, offers: Sequence[np.ndarray], exact: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The plain `walk` of people with the normals `z`, (values, people), and their values."""
        y = z.copy()

        def reveal(occasions: slice, place: np.ndarray | None) -> None:
            for at, row in enumerate(self.margins[: 1 if place is None else None]):
                people = slice(None) if place is None else np.flatnonzero(place == at)
                for j in range(occasions.start, occasions.stop):
                    through = row[j].quantile if exact else row[j].quick_quantile
                    y[j, people] = through(z[j, people])

        return *self.walk(reveal, y.__getitem__, score, offers), y
