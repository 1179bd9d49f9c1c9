"""Corrections for testing several aims at once, in one trial or in thousands."""

from collections.abc import Callable, Sequence

import numpy as np

from smartnb.model.aims import Aim


class Multiplicity:
    """A correction, or None, applied to some aims.

    The family is all the aims that have a test. `PickBest` has none, so it does not count.
    """

    def __init__(self, aims: Sequence[Aim], correction: str | None) -> None:
        self.correction = correction
        self.tested = np.array([aim.tested for aim in aims], dtype=bool)
        #: The number of tests that share alpha. Without a correction each has all of it.
        self.tests = max(int(self.tested.sum()), 1) if correction else 1

    def adjusted(self, p_values: np.ndarray) -> np.ndarray:
        """The adjusted p-values, from the aims' own, which run along the first axis.

        A test that could not be made has the p-value NaN. It stays NaN, and still counts toward
        the family, as a test that did not reject.
        """
        p_values = np.array(p_values, dtype=float)
        if self.tests == 1:
            return p_values
        own = p_values[self.tested]
        scaled = _holm(own) if self.correction == "holm" else self.tests * own
        p_values[self.tested] = np.minimum(scaled, 1)
        return p_values

    def rejected(
        self, first: np.ndarray, rejects: Callable[[np.ndarray], np.ndarray], alpha: float
    ) -> np.ndarray:
        """Where the `adjusted` p-values are below `alpha`, (aims, trials), without finding them.

        `first` is where the tests reject at their `levels`, and `rejects` says where they do at a
        level for each trial. Under Holm's correction each rejection frees its share of alpha.
        """
        found, before = first, 0
        for _ in range(self.tests - 1 if self.correction == "holm" else 0):
            if before == (before := found.sum()):
                break
            found = found | rejects(alpha / np.maximum(self.tests - found.sum(axis=0), 1))
        return found

    def levels(self, alpha: float) -> np.ndarray:
        """For each aim, the chance that its confidence interval is allowed to miss.

        Under either correction the intervals are Bonferroni's, which hold all the true effects at
        once with a chance of at least 1 - alpha. Holm's steps have no informative intervals of
        their own, so Holm's test can reject where the interval still holds the null value.
        """
        return np.where(self.tested, alpha / self.tests, alpha)


def _holm(p_values: np.ndarray) -> np.ndarray:
    """Multiply the smallest of m p-values by m, the next by m - 1, and keep them in order."""
    order = np.argsort(p_values, axis=0)  # NaN comes last
    factors = np.arange(len(p_values), 0, -1).reshape(-1, *[1] * (p_values.ndim - 1))
    steps = np.maximum.accumulate(factors * np.take_along_axis(p_values, order, axis=0), axis=0)
    adjusted = np.empty_like(steps)
    np.put_along_axis(adjusted, order, steps, axis=0)
    return adjusted
