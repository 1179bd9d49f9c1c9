"""Rubin's rules: one answer from the fits of several imputations (the paper's Web Appendix J)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from smartnb.estimation.inference.skew import Sides
from smartnb.estimation.matrices import inverse
from smartnb.model.aims import Aim
from smartnb.model.aims.evidence import Evidence, combined
from smartnb.model.design import Design


@dataclass(frozen=True)
class Pooled:
    """Estimates of k quantities in some trials. With complete data `between` is zero."""

    estimate: np.ndarray  # (k, trials)
    within: np.ndarray  # (k, k, trials): the paper's W
    between: np.ndarray  # (k, k, trials): the paper's (1 + 1/S) B
    imputations: int
    complete: np.ndarray | None = None  # (trials,): the t test's freedom were nothing missing
    sides: Sides | None = None  # for the skew-aware interval
    fell_back: np.ndarray | None = None  # (trials,): as in `Means`, in any imputation

    @classmethod
    def of(cls, estimate: np.ndarray, covariance: np.ndarray, imputations: int) -> "Pooled":
        """From fits whose last axis runs through the trials, once for each imputation."""
        if imputations == 1:
            return cls(estimate, covariance, np.broadcast_to(0.0, covariance.shape), 1)
        estimate = estimate.reshape(len(estimate), imputations, -1)
        within = covariance.reshape(len(estimate), *estimate.shape).mean(axis=2)
        mean = estimate.mean(axis=1)
        gaps = estimate - mean[:, None]
        between = np.einsum("kmb,lmb->klb", gaps, gaps) / (imputations - 1)
        return cls(mean, within, (1 + 1 / imputations) * between, imputations)

    def without_each(self, estimate: np.ndarray, covariance: np.ndarray) -> "Pooled":
        """For a jackknife of one trial, from its fits: a trial for each imputation left out."""
        rest = self.imputations - 1
        gaps, shrunk = estimate - self.estimate, self.between / (1 + 1 / self.imputations)
        scatter = rest * shrunk - (1 + 1 / rest) * gaps * gaps[:, None]
        return replace(
            self,
            estimate=self.estimate - gaps / rest,
            within=self.within + (self.within - covariance) / rest,
            between=(1 + 1 / rest) * scatter / (rest - 1),
            imputations=rest,
            sides=self.sides and self.sides.map(lambda each: each.repeat(rest + 1, axis=-1)),
        )

    @classmethod
    def joined(cls, parts: Sequence["Pooled"]) -> "Pooled":
        """The trials of `parts`, one after another."""
        fields = zip(*((part.estimate, part.within, part.between) for part in parts), strict=True)
        estimate, within, between = (np.concatenate(field, axis=-1) for field in fields)
        complete = [part.complete for part in parts if part.complete is not None]
        fell_back = [part.fell_back for part in parts if part.fell_back is not None]
        sides = [part.sides for part in parts if part.sides]
        return cls(
            estimate,
            within,
            between,
            parts[0].imputations,
            np.concatenate(complete) if complete else None,
            Sides.joined(sides) if sides else None,
            np.concatenate(fell_back) if fell_back else None,
        )

    def along(self, combinations: np.ndarray) -> "Pooled":
        """The same for some combinations, (m, k), of the k quantities."""
        within, between = (combined(combinations, part) for part in (self.within, self.between))
        return replace(self, estimate=combinations @ self.estimate, within=within, between=between)

    def linked(self, aim: Aim, design: Design) -> "Pooled":
        """From the `terms` of an aim to its contrasts, by the delta method."""
        estimate, slopes = aim.linked(design, self.estimate)
        if slopes is None:
            return self
        within, between = (
            np.einsum("ksb,stb,ltb->klb", slopes, part, slopes)
            for part in (self.within, self.between)
        )
        return replace(self, estimate=estimate, within=within, between=between)

    @property
    def covariance(self) -> np.ndarray:
        """The total covariance, (k, k, trials)."""
        return self.within + self.between

    @property
    @np.errstate(invalid="ignore", divide="ignore")
    def _increase(self) -> np.ndarray:
        """How much the missing values add to the variance, on average over the k: (trials,)."""
        return np.einsum("klb,lkb->b", self.between, inverse(self.within)) / len(self.estimate)

    @property
    def missing_information(self) -> np.ndarray:
        """The share of the total variance that is owed to the missing values: (trials,)."""
        return 1 - 1 / (1 + self._increase)

    @property
    def freedom(self) -> np.ndarray:
        """The degrees of freedom of the t or F reference, which a few imputations make finite.

        They are Rubin's for one quantity, and those of Li, Raghunathan and Rubin for several.
        Those of the complete data, if they are finite too, enter by Barnard and Rubin's rule.
        """
        share, complete = np.maximum(self.missing_information, 1e-4), self.complete
        k, each = len(self.estimate), self.imputations - 1
        if k > 1 and k * each > 4:
            freedom = 4 + (k * each - 4) * (1 + (1 - 2 / (k * each)) * (1 / share - 1)) ** 2
        else:
            freedom = (k + 1) / 2 * each / share**2
        if complete is None:
            return freedom
        seen = (complete + 1) / (complete + 3) * complete * (1 - share)
        return freedom * seen / (freedom + seen)

    @property
    def steady(self) -> np.ndarray:
        """`covariance` for tests. For k = 1 it is the same.

        A few imputations cannot estimate a whole matrix, so a joint test takes `between` to be
        proportional to `within`.
        """
        return self.within * (1 + self._increase) if self.imputations > 1 else self.within

    def evidence(self, region: np.ndarray) -> Evidence:
        """These as an aim's contrasts, of which the combinations `region` are tested."""
        covariance = steady = self.within
        freedom, missing, k = self.complete, None, len(region)
        if self.imputations > 1:
            tested, covariance = self.along(region), self.covariance
            # For a single combination of the contrasts, the total covariance is the steady one.
            steady = covariance if k == 1 else self.steady
            freedom, missing = tested.freedom, tested.missing_information
        if self.complete is not None and freedom is not None and k > 1:
            # Hotelling's test: estimating a whole covariance matrix takes k - 1 more degrees.
            kept = np.where(self.complete >= k, 1 - (k - 1) / self.complete, np.nan)
            steady, freedom = steady / kept, freedom * kept
        return Evidence(
            self.estimate, covariance, steady, freedom, missing, self.sides, self.fell_back
        )
