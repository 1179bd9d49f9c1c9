"""Multiple comparisons with the best, in one trial or in thousands.

A regimen's statistic is the largest of the z values by which the others beat it. Its p-value is the
chance of so large a maximum if it were as good as all of them. That is the chance of a union of
normal tails, which is integrated by importance sampling on evenly spread points: each point is
moved into one of the tails, and counts as one over the number of tails that it is then in.
"""

import numpy as np
from scipy import special

from smartnb.common.numerics import even_normals

#: Points of the integral, each with the relative error that it is allowed for. A p-value that is
#: nearer than this to alpha goes on to the next.
STAGES = ((128, 0.15), (1024, 0.04), (8192, 0.0))
RIDGE = 1e-8  # lets a singular matrix be factored
HELD = 2**21  # numbers in one array


class Rivals:
    """Each regimen against the others, from their `merit`, in which higher is better.

    `merit` is (regimens, trials), and its `covariance` is (regimens, regimens, trials or 1). With
    `freedom`, each z value is taken to have Student's distribution.
    """

    @np.errstate(invalid="ignore", divide="ignore")
    def __init__(
        self, merit: np.ndarray, covariance: np.ndarray, freedom: np.ndarray | None
    ) -> None:
        own = np.einsum("iib->ib", covariance)
        variance = own[:, None] + own - 2 * covariance
        # Regimens that cannot differ are no rivals.
        self._se = np.sqrt(np.where(variance <= 1e-12 * own.max(axis=0), np.inf, variance))
        self._covariance, self._freedom = covariance, freedom
        self._rivals = np.isfinite(self._se).sum(axis=1)
        #: The largest z value by which each is beaten, or 0 for the best: (regimens, trials).
        self.statistic = ((merit - merit[:, None]) / self._se).max(axis=1)
        below = -self.statistic
        self._tail = special.ndtr(below) if freedom is None else special.stdtr(freedom, below)

    def _overlap(
        self, regimen: np.ndarray, trial: np.ndarray, tail: np.ndarray, points: int
    ) -> np.ndarray:
        """The chance of the union of a regimen's tails, over the sum of their chances."""
        count, found = len(self._se), np.empty(len(tail))
        normals = even_normals(count + 2, points).astype(np.float32)
        choice, depth = special.ndtr(normals[:2])
        step = max(HELD // (count * max(points, count)), 1)
        for at in (slice(start, start + step) for start in range(0, len(tail), step)):
            i, b, each = regimen[at], trial[at], np.arange(len(tail[at]))
            v, se = np.moveaxis(self._covariance[..., b], -1, 0), self._se[i, :, b]
            v = v - v[each, i][:, None]
            v = (v - v[each, :, i][:, :, None]) / se[:, None] / se[:, :, None]
            z = np.linalg.cholesky(v + RIDGE * np.eye(count)).astype(np.float32) @ normals[2:]
            place = (choice * self._rivals[i, b][:, None]).astype(int)
            chosen = np.take_along_axis(np.argsort(np.isinf(se), axis=1, kind="stable"), place, 1)
            inside = tail[at, None].astype(np.float32)
            move = -special.ndtri(inside * depth)[:, None] - np.take_along_axis(
                z, chosen[:, None], axis=1
            )
            z += np.take_along_axis(v.astype(np.float32), chosen[:, None], axis=2) * move
            tails = np.count_nonzero(z > -special.ndtri(inside)[:, None], axis=1)
            found[at] = (1 / np.maximum(tails, 1)).mean(axis=1)
        return found

    def left_out(self, wanted: np.ndarray, alpha: float) -> np.ndarray:
        """Whether each trial leaves all the `wanted` regimens out of the set of best."""
        if self._covariance.shape[-1] < self._tail.shape[-1]:
            return (self.statistic[wanted] > self.critical(alpha)[wanted, None]).all(axis=0)
        # The p-value lies between one tail and the sum of them all, which settles most trials.
        low, high = self._tail.copy(), self._tail * self._rivals
        for points, error in STAGES:
            open_ = (low[wanted] < alpha).all(axis=0) & (high >= alpha) & wanted[:, None]
            (regimen, trial), tail = np.nonzero(open_), self._tail[open_]
            p = tail * self._rivals[open_] * self._overlap(regimen, trial, tail, points)
            low[open_], high[open_] = p * (1 - error), p * (1 + error)
        return (high[wanted] < alpha).all(axis=0)

    def critical(self, alpha: float) -> np.ndarray:
        """The statistic above which each regimen is left out, in the first trial."""
        rivals, every = np.maximum(self._rivals[:, 0], 1), np.arange(len(self._se))
        tail = alpha / np.sqrt(rivals)
        for points in (128, 128, 1024, STAGES[-1][0]):  # the overlap changes slowly with the tail
            tail = alpha / rivals / self._overlap(every, 0 * every, tail, points)
        if self._freedom is None:
            return -special.ndtri(tail)
        return -special.stdtrit(self._freedom[0], tail)
