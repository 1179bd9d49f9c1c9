"""Adjusted outcomes as a linear function of a person's values: outcomes, exposures, covariates.

Each occasion uses only its own outcome and exposure, so the function is kept as its few factors and
never as a whole matrix.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class AdjustedOutcomes:
    """At each occasion, (outcome - rate * exposure) / usual - slopes' covariates.

    Without exposures there is no `rate`, and `usual` is 1.
    """

    usual: np.ndarray  # (groups, occasions, trials): the mean exposure
    rate: np.ndarray | None  # (groups, occasions, trials)
    slopes: np.ndarray  # (occasions, terms, trials)

    def take(self, group: int, trials: np.ndarray) -> "AdjustedOutcomes":
        """The view of one group alone, in each of these trials."""
        one = slice(group, group + 1)
        rate = None if self.rate is None else self.rate[one].take(trials, axis=-1)
        return AdjustedOutcomes(
            self.usual[one].take(trials, axis=-1), rate, self.slopes.take(trials, axis=-1)
        )

    def of(self, values: np.ndarray) -> np.ndarray:
        """The outcomes, (groups, occasions, k, trials), from (groups, values, k, trials)."""
        occasions, terms, _ = self.slopes.shape
        found = values[:, :occasions]
        if self.rate is not None:
            found = found - self.rate[:, :, None] * values[:, occasions : 2 * occasions]
            found *= 1 / self.usual[:, :, None]
        if terms:
            found = found - np.einsum("tpb,gpkb->gtkb", self.slopes, values[:, -terms:])
        return found

    def loading(self, loading: np.ndarray, groups: np.ndarray | slice) -> np.ndarray:
        """Loadings on the values, from those on the outcomes of `groups`, shaped as in `of`."""
        parts = [loading]
        if self.rate is not None:
            parts[0] = loading / self.usual[groups, :, None]
            parts.append(-self.rate[groups, :, None] * parts[0])
        return np.concatenate([*parts, -np.einsum("gtkb,tpb->gpkb", loading, self.slopes)], axis=1)
