"""Weighted means and residual products of each group, straight from the cells' moments."""

from functools import cached_property

import numpy as np

from smartnb.model.groups import Groups
from smartnb.model.moments import Moments

TRACE = 1e-60


def _rows(places: np.ndarray) -> np.ndarray | slice:
    """Consecutive `places` as a slice, which picks them without copying; any others as they are."""
    if len(places) and (places[1:] - places[:-1] == 1).all():
        return slice(places[0], places[-1] + 1)
    return places


class Residuals:
    """Many trials, seen group by group. Trials are the last axis of every array."""

    baseline_apart = False
    rounding: np.ndarray | float = 0

    def __init__(self, moments: Moments, groups: Groups) -> None:
        self.moments = moments
        self.weights = np.array(groups.weights)  # (groups, cells)
        self.shared = np.array(groups.shared, dtype=int).reshape(len(self.weights), -1)
        self.occasions, self.decision = moments.mean.shape[1], self.shared.shape[1]
        total = self.weights @ moments.count  # (groups, trials)
        #: A group that holds nobody gets a trace of weight, so that the others can still be fitted.
        self.empty, self.total = total == 0, np.maximum(total, TRACE)
        sums = np.tensordot(self.weights, moments.count[:, None] * moments.mean, axes=1)
        self.raw = sums / self.total[:, None]  # (groups, occasions, trials)
        self._about_raw: dict[bytes, np.ndarray] = {}

    @cached_property
    def population(self) -> np.ndarray:
        """Each cell's weight among the people whom the groups stand for.

        That is everybody, unless some cells are in no group, as for a second-stage aim.
        """
        mean = self.weights.mean(axis=0)
        return np.ones_like(mean) if mean.all() else mean

    @cached_property
    def average(self) -> np.ndarray:
        """The mean of each value in that population: (values, trials)."""
        mass = self.population[:, None] * self.moments.count
        return np.einsum(
            "cb,cvb->vb", mass / np.maximum(mass.sum(axis=0), TRACE), self.moments.mean
        )

    def means(self, variances: np.ndarray | float) -> np.ndarray:
        """The fitted means under a diagonal working covariance: (groups, occasions, trials)."""
        early = slice(self.decision)
        precision = self.total[:, None] / np.broadcast_to(variances, self.raw.shape)[:, early]
        weighted = self.collect(precision * self.raw[:, early]) / self.collect(precision)
        return np.concatenate([weighted[self.shared], self.raw[:, self.decision :]], axis=1)

    def collect(self, values: np.ndarray) -> np.ndarray:
        """Sum (groups, early occasions, ...) into (shared means, ...)."""
        total = np.zeros((self.shared.max(initial=-1) + 1, *values.shape[2:]))
        for numbers, part in zip(self.shared, values, strict=True):
            total[numbers] += part
        return total

    @cached_property
    def _gaps(self) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """For each cell of each group: the group, the gap between their means, and it weighted."""
        found, moments = [], self.moments
        for group, cell in zip(*np.nonzero(self.weights), strict=True):
            gap = moments.mean[cell] - self.raw[group]
            found.append((group, gap, self.weights[group, cell] * moments.count[cell] * gap))
        return found

    def covariance(self) -> np.ndarray:
        """The weighted covariance about `raw`: (groups, occasions, occasions, trials)."""
        total = np.tensordot(self.weights, self.moments.scatter, axes=1)
        for group, gap, weighted in self._gaps:
            for row, each in zip(total[group], weighted, strict=True):
                row += each * gap
        total *= 1 / self.total[:, None, None]
        return total

    def products(self, means: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The weighted means of residual[left] * residual[right]: (groups, pairs, trials)."""
        key, first, second = left.tobytes() + right.tobytes(), _rows(left), _rows(right)
        if key not in self._about_raw:
            within = self.moments.scatter[:, left, right]
            total = (self.weights @ within.swapaxes(0, 1)).swapaxes(0, 1)
            for group, gap, weighted in self._gaps:
                total[group] += weighted[first] * gap[second]
            self._about_raw[key] = np.divide(total, self.total[:, None], out=total)
        gap = self.raw - means
        return self._about_raw[key] + gap[:, first] * gap[:, second]
