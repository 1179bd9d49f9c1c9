"""How many looks the people of an arm pass, given their latent score at any one occasion.

Response depends on only a few latent scores: those at the looks and at baseline, or the response
score. Evenly spread points stand for those. Any other score is normal given them, so the chance of
passing is a smooth curve in it, and each group's margin is then a sum in one dimension.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import special

from smartnb.common.numerics import even_normals
from smartnb.model.margins import Margin
from smartnb.model.response import Change, Response, Rule
from smartnb.model.within.course import Judge

POINTS = 2**16
LEAST = 1e-3  # the smallest share of responders, or of non-responders, that the points describe
WIDTH, BINS = 1 / 32, 384  # of the grid on the normal scale, which runs from -6 to 6
GRID = (np.arange(BINS + 1) - BINS / 2) * WIDTH


def occasions_read(rule: Response | None, looks: Sequence[int]) -> list[int]:
    """The occasions, from 0, whose outcomes decide response."""
    if not isinstance(rule, Rule):
        return []
    return [0] * isinstance(rule, Change) + [look - 1 for look in looks]


class Passing:
    """An arm's people in groups, by the number of looks that they pass before one fails.

    `margins` and `latent` are those of the `occasions_read`. The last group is the responders.
    """

    def __init__(self, judge: Judge, margins: Sequence[Margin], latent: np.ndarray) -> None:
        self._read = occasions_read(judge.rule, judge.arm.looks)
        self._root = np.linalg.cholesky(latent) if self._read else np.eye(1)
        self._normals = even_normals(len(self._root), POINTS)
        self._z = self._root @ self._normals

        @cache
        def outcome(occasion: int) -> np.ndarray:
            at = self._read.index(occasion if occasion in self._read else self._read[0])
            return margins[at].quick_quantile(self._z[at])

        self._group, still = np.zeros(POINTS, dtype=np.intp), np.ones(POINTS, dtype=bool)
        looks = judge.arm.looks if judge.rule else ()
        for look in looks:
            still &= judge.passes(look, outcome, self._z[0])
            self._group += still
        #: The share of the arm in each group.
        self.shares = np.bincount(self._group, minlength=len(looks) + 1) / POINTS

    def at(self, occasion: int, correlations: np.ndarray, reference: Margin) -> "Curves":
        """The groups along one occasion's score, which has these `correlations` with theirs."""
        if occasion in self._read:
            # Within one value of the outcome, a rule on it cuts nowhere.
            knots = np.union1d(reference.staircase()[0], GRID[:: 1 + 3 * (len(self._read) > 1)])
            z = self._z[self._read.index(occasion)]
            return Curves(knots, self._counts(np.searchsorted(knots, z), len(knots) + 1))
        slopes = np.linalg.solve(self._root, correlations)
        # Each point is shared between the two bins around its expected score.
        spot = ((slopes @ self._normals - GRID[0]) / WIDTH + 0.5).clip(0, BINS)
        below = spot.astype(np.intp)
        above = self._counts(below, BINS + 2, spot - below)
        counts = self._counts(below, BINS + 2) - above + np.roll(above, 1, axis=1)
        # That sharing has itself spread the points a little.
        variance = max((1 - slopes @ slopes) / WIDTH**2 - 1 / 6, 1e-3)
        kernel = np.exp(-(np.arange(-BINS - 1, BINS + 2) ** 2) / (2 * variance))
        return Curves(GRID, np.array([np.convolve(row, kernel, "valid") for row in counts]))

    def _counts(self, bins: np.ndarray, size: int, weights: np.ndarray | None = None) -> np.ndarray:
        groups = len(self.shares)
        return np.bincount(bins + size * self._group, weights, groups * size).reshape(groups, -1)


class Curves:
    """Each group's chance along one latent score, from `counts` in the bins between `knots`."""

    def __init__(self, knots: np.ndarray, counts: np.ndarray) -> None:
        self._below = np.concatenate([[0], special.ndtr(knots), [1]])
        total = counts.sum(axis=0)
        # A bin that no point reaches, as in a far tail, is like the next one toward the middle.
        held, bins = np.flatnonzero(total > 1e-200), np.arange(len(total))
        above = np.searchsorted(held, bins).clip(max=len(held) - 1)
        under = (np.searchsorted(held, bins, side="right") - 1).clip(0)
        nearest = held[np.where(self._below[1:] > 0.5, under, above)]
        mass = counts[:, nearest] / total[nearest] * np.diff(self._below)
        self._sums = np.hstack([np.zeros((len(mass), 1)), mass.cumsum(axis=1)])

    def part(self, margin: Margin, groups: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """A margin's values, and the share of the arm who are in `groups` and would have each."""
        at, levels = margin.staircase()
        sums = self._sums[list(groups)].sum(axis=0)
        edges = np.concatenate([[0], special.ndtr(at), [1]])
        return levels, np.diff(np.interp(edges, self._below, sums)).clip(0)

    def total(self, margin: Margin, groups: Sequence[int]) -> float:
        """What the people of `groups` add to the arm's mean, if they have this margin."""
        return float(np.dot(*self.part(margin, groups)))
