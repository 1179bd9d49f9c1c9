"""From latent correlation (rho) to the correlation of outcomes (tau), and back, exactly.

By Mehler's formula, two margins whose latent normals have correlation r have correlation
sum_m a_m b_m r^m, where a and b are their standardised coefficients in the orthonormal Hermite
polynomials. Integrating by parts makes each coefficient a sum over the margin's steps.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize

from smartnb.common.checks import MAX_RHO, InputError, percent_hint
from smartnb.model.margins import Margin

BATCH = 32  # terms added at a time
TOLERANCE = 1e-6  # the terms left out sum to less than this
HALVINGS = 36  # of the range in which a pair's latent correlation is sought

Margins = Sequence[Sequence[Margin]]  # (cells, occasions)


class Pairwise:
    """The correlation of each pair of occasions in each cell, as a function of its latent one.

    Pairs are in the order of `np.triu_indices`. It keeps the terms that it has computed, which can
    be many, so use one for a calculation and then let it go.
    """

    def __init__(self, margins: Margins) -> None:
        varying = list(dict.fromkeys(m for row in margins for m in row if m.variance > 0))
        position = {margin: index for index, margin in enumerate(varying)}
        self._index = np.array([[position.get(m, -1) for m in row] for row in margins])
        self._expansion = _Expansion(varying)
        self.pairs = np.triu_indices(self._index.shape[1], 1)

    def at(self, latent: np.ndarray) -> np.ndarray:
        """(cells, pairs), from a latent correlation for each pair; NaN where one is constant."""
        left, right = (self._index[:, occasions] for occasions in self.pairs)
        found, varies = np.full(left.shape, np.nan), (left >= 0) & (right >= 0)
        each = np.broadcast_to(latent, left.shape)[varies]
        found[varies] = self._expansion.correlation(left[varies], right[varies], each)
        return found

    def matrices(self, latent: np.ndarray) -> np.ndarray:
        """(cells, occasions, occasions), from a latent correlation matrix."""
        (cells, occasions), (early, late) = self._index.shape, self.pairs
        matrices = np.empty((cells, occasions, occasions))
        matrices[:, early, late] = matrices[:, late, early] = self.at(latent[early, late])
        matrices[:, range(occasions), range(occasions)] = np.where(self._index >= 0, 1, np.nan)
        return matrices

    def latent(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pair's latent correlation at which its strongest cell has the target correlation.

        Also gives the correlation reached, which falls short of a target that is out of reach. A
        pair that varies in no cell gets 0, and reaches NaN.
        """
        sign = np.sign(targets)

        def strongest(size: np.ndarray) -> np.ndarray:
            return np.fmax.reduce(sign * self.at(sign * size), axis=0)

        # Halving goes near 1, where the series is slow, only for a pair that needs it.
        low, high = np.zeros(len(targets)), np.full(len(targets), MAX_RHO)
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            short = strongest(middle) < np.abs(targets)
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return sign * low + 0.0, sign * strongest(low)


class Calibration:
    """The correlations within each cell as functions of rho, which each pair has a power of."""

    def __init__(self, margins: Margins, exponents: np.ndarray) -> None:
        self._margins, self._exponents = margins, exponents

    def correlations(self, rho: float) -> np.ndarray:
        """(cells, occasions, occasions), with NaN for an occasion that has no variance."""
        return Pairwise(self._margins).matrices(rho**self._exponents)

    def tau(self, rho: float) -> float:
        """The largest correlation between two occasions within a cell."""
        return largest(self.correlations(rho))

    def rho(self, tau: float) -> float:
        """The rho that gives `tau`."""
        if tau == 0:
            return 0.0
        pairwise = Pairwise(self._margins)

        def gap(rho: float) -> float:
            return largest(pairwise.matrices(rho**self._exponents)) - tau

        # Each step toward 1 needs many more terms, so go no further than this tau requires.
        for high in (0.7, 0.9, 0.98, MAX_RHO):
            if 0 < tau <= high and gap(high) >= 0:
                return float(optimize.brentq(gap, 0, high, xtol=1e-11))
        if tau > 0 and gap(MAX_RHO) == -tau:
            raise InputError(
                f"`tau` is {tau:g}, but no cell has two occasions at which the outcome varies, so "
                "there is nothing to correlate. This happens when response fixes the outcome at "
                "the decision, as it does for a binary outcome. Give tau=0."
            ).about("tau", tau)
        reach = math.floor((gap(MAX_RHO) + tau) * 1000) / 1000
        raise InputError(
            f"`tau` is {tau:g}, but these outcomes can reach only 0 to {reach:g}. Choose a value "
            f"in that range, or give `rho` instead.{percent_hint(tau)}"
        ).about("tau", tau)


def largest(correlations: np.ndarray) -> float:
    """Equation 9: the largest entry off the diagonals, leaving out NaN; 0 if there is none."""
    early, late = np.triu_indices(correlations.shape[-1], 1)
    pairs = correlations[..., early, late]
    return float(np.nanmax(pairs)) if np.isfinite(pairs).any() else 0.0


class _Expansion:
    """Hermite coefficients of several margins, computed as far as they are needed."""

    def __init__(self, margins: Sequence[Margin]) -> None:
        steps = [margin.steps() for margin in margins]
        self._z = np.concatenate([at for at, _ in steps])
        self._starts = np.cumsum([0, *(len(at) for at, _ in steps[:-1])])
        rises = [rise / math.sqrt(m.variance) for m, (_, rise) in zip(margins, steps, strict=True)]
        # The weighted polynomials of the last two degrees, at every step of every margin.
        self._now = np.concatenate(rises) * np.exp(-(self._z**2) / 2) / math.sqrt(2 * math.pi)
        self._before = np.zeros_like(self._now)
        self._batches: list[np.ndarray] = []  # each (margins, BATCH)
        self._left = [np.ones(len(margins))]  # variance not yet accounted for

    def _extend(self) -> None:
        done, terms = len(self._batches) * BATCH, []
        for m in range(done + 1, done + BATCH + 1):
            terms.append(np.add.reduceat(self._now, self._starts) / math.sqrt(m))
            following = (self._z * self._now - math.sqrt(m - 1) * self._before) / math.sqrt(m)
            self._before, self._now = self._now, following
        self._batches.append(np.transpose(terms))
        self._left.append(np.maximum(self._left[-1] - (self._batches[-1] ** 2).sum(axis=1), 0))

    def correlation(self, left: np.ndarray, right: np.ndarray, latent: np.ndarray) -> np.ndarray:
        """The correlation of margins `left` and `right` at each `latent` correlation."""
        total, open_ = np.zeros(len(latent)), np.arange(len(latent))
        powers = latent[:, None] ** np.arange(1, BATCH + 1)
        batch = 0
        while len(open_):
            if batch == len(self._batches):
                self._extend()
            terms, a, b, r = self._batches[batch], left[open_], right[open_], latent[open_]
            series = np.einsum("pm,pm,pm->p", terms[a], terms[b], powers[open_])
            total[open_] += series * r ** (batch * BATCH)
            batch += 1
            # Cauchy-Schwarz bounds all the terms still to come.
            rest = np.sqrt(self._left[batch][a] * self._left[batch][b]) * r ** (batch * BATCH + 1)
            open_ = open_[np.abs(rest) > TOLERANCE]
        return total
