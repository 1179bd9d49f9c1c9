"""Correlations between occasions within response groups, for many resamples at once.

The latent (polychoric) correlation assumes nothing about the margins. Each outcome is replaced by
the mean of the latent normal over its category, and the correlation of those scores is matched to
the one that a Gaussian copula would give them. By Mehler's formula that is a power series in the
latent correlation. For a binary outcome this is the tetrachoric correlation; otherwise it is close
to maximum likelihood, and quick enough to bootstrap.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from smartnb.model.dependence import AR1, ONE_NUMBER
from smartnb.pilot.grouping import Sample

CATEGORIES = 12  # more hardly sharpen the estimate
TERMS = 96
GRID = np.linspace(-0.99, 0.99, 199)
LIMIT = 0.98  # stronger latent correlations are not told apart, since the series is too short
FADING = 0.25  # under AR1, a lag tells about this much of what the one before it does


class PilotCorrelations(NamedTuple):
    """Estimates in each replicate, along the first axis. NaN where no pair of outcomes varies."""

    rho: np.ndarray  # (replicates, structures), in the order of ONE_NUMBER
    latent: np.ndarray  # (replicates, lags)
    pearson: np.ndarray  # (replicates, groups, pairs)
    counts: np.ndarray  # (replicates, groups, pairs): people behind each, or 0


class Pairs:
    """Every pair of occasions, and how much it counts toward the strength of the dependence."""

    def __init__(self, sample: Sample, structure: str = "ar1") -> None:
        self.early, self.late = np.triu_indices(len(sample.times), 1)
        #: (occasions, occasions): the power of rho that the structure gives each pair
        self.matrix = ONE_NUMBER[structure](rho=0).exponents(sample.times)
        steps = AR1(rho=0).exponents(sample.times)[self.early, self.late]
        _, first, self.lag = np.unique(steps.round(6), return_index=True, return_inverse=True)
        times = np.array(sample.times)
        self.gaps = (times[self.late] - times[self.early])[first]  # (lags,)
        self.exponents = self.matrix[self.early, self.late][first]  # (lags,)
        self.weights = FADING ** np.minimum(self.exponents - 1, 20)  # (lags,)

    def pooled(self, pearson: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """One weighted mean of correlations, (..., groups, pairs)."""
        weight = counts * self.weights[self.lag] * np.isfinite(pearson)
        total = weight.sum(axis=(-2, -1))
        return (np.nan_to_num(pearson) * weight).sum(axis=(-2, -1)) / np.where(total, total, np.nan)


def powered(rho: np.ndarray | float, exponent: np.ndarray | float) -> np.ndarray:
    """rho ** exponent, carried on below zero so that an interval can cross it."""
    return np.sign(rho) * np.abs(rho) ** exponent


def _categories(y: np.ndarray) -> np.ndarray:
    """Whether each person is in each of a few ordered categories: (people, CATEGORIES)."""
    seen = y[~np.isnan(y)]
    cuts = np.unique(seen)[:-1]
    if len(cuts) >= CATEGORIES:
        levels = np.arange(1, CATEGORIES) / CATEGORIES
        # A heap at the ceiling must be cut off from what lies below it.
        cuts = np.unique(np.minimum(np.quantile(seen, levels, method="lower"), cuts[-1]))
    return (np.searchsorted(cuts, y)[:, None] == np.arange(len(cuts) + 1)) & ~np.isnan(y)[:, None]


def _scores(y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Standardised scores, (replicates, people), and their Hermite terms, (replicates, TERMS)."""
    inside = _categories(y).astype(float)
    shares = weights @ inside
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
    cuts = special.ndtri(shares.cumsum(axis=1)[:, :-1].clip(0, 1)).clip(-9, 9)
    density = np.exp(-(cuts**2) / 2) / np.sqrt(2 * np.pi)
    scores = -np.diff(density, prepend=0, append=0) / np.where(shares > 0, shares, np.inf)
    sd = np.sqrt((shares * scores**2).sum(axis=1, keepdims=True))
    scores /= np.where(sd > 1e-6, sd, np.inf)
    terms, now, before = np.empty((len(weights), TERMS)), np.diff(scores) * density, 0.0
    for m in range(1, TERMS + 1):
        terms[:, m - 1] = now.sum(axis=1) / m**0.5
        before, now = now, (cuts * now - (m - 1) ** 0.5 * before) / m**0.5
    return scores @ inside.T, terms


def _pairwise(
    x: np.ndarray, seen: np.ndarray, weights: np.ndarray, pairs: Pairs
) -> tuple[np.ndarray, np.ndarray]:
    """Correlations among those seen at both occasions, and their number: (replicates, pairs).

    `x` is (replicates or 1, occasions, people), with 0 where not `seen`, (occasions, people).
    """
    weighted, j, k = x * weights[:, None], pairs.early, pairs.late
    count = ((weights[:, None] * seen) @ seen.T)[:, j, k]
    sums, squares, n = weighted @ seen.T, (weighted * x) @ seen.T, np.maximum(count, 1)
    cross = (weighted @ x.transpose(0, 2, 1))[:, j, k] - sums[:, j, k] * sums[:, k, j] / n
    left, right = (squares[:, a, b] - sums[:, a, b] ** 2 / n for a, b in ((j, k), (k, j)))
    usable = (count > 2) & (left > 1e-9 * squares[:, j, k]) & (right > 1e-9 * squares[:, k, j])
    return cross / np.sqrt(np.where(usable, left * right, np.nan)), count * usable


def _solve(curves: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Where on GRID each rising curve meets its target; NaN for a curve with no data behind it."""
    rising = np.maximum.accumulate(curves, axis=1)
    found = [np.interp(target, curve, GRID) for curve, target in zip(rising, targets, strict=True)]
    return np.where(rising[:, -1] > 0, found, np.nan)


def correlations(sample: Sample, weights: np.ndarray) -> PilotCorrelations:
    """The correlations in resamples that hold each person `weights` times: (replicates, people)."""
    pairs = Pairs(sample)
    replicates, lags = len(weights), len(pairs.gaps)
    observed, series = np.zeros((lags, replicates)), np.zeros((lags, replicates, TERMS))
    pearson = []
    for group in sample.groups:
        inside = sample.members(group)
        y, own = sample.y[inside].T, weights[:, inside]
        seen = (~np.isnan(y)).astype(float)
        centred = np.nan_to_num(y - np.nan_to_num(y).sum(axis=1)[:, None] / _count(seen))
        pearson.append(_pairwise(centred[None], seen, own, pairs))
        scores, terms = (np.array(part) for part in zip(*(_scores(r, own) for r in y), strict=True))
        found, count = _pairwise(scores.transpose(1, 0, 2), seen, own, pairs)
        products = terms[pairs.early] * terms[pairs.late]  # (pairs, replicates, TERMS)
        # A pair counts by its people, and by how closely its scores follow the latent normals.
        weight = count.T * products[..., 0]
        np.add.at(observed, pairs.lag, weight * np.nan_to_num(found.T))
        np.add.at(series, pairs.lag, weight[..., None] * products)
    degrees = np.arange(1, TERMS + 1)[:, None]
    latent = [_solve(series[lag] @ GRID**degrees, observed[lag]) for lag in range(lags)]
    rhos = []
    for under in (Pairs(sample, structure) for structure in ONE_NUMBER):
        curves = np.zeros((replicates, len(GRID)))
        for weight, terms, exponent in zip(under.weights, series, under.exponents, strict=True):
            curves += weight * terms @ powered(GRID, exponent) ** degrees
        rhos.append(_solve(curves, under.weights @ observed))
    return PilotCorrelations(
        np.transpose(rhos),
        np.reshape(latent, (lags, replicates)).T,
        *(np.stack(part, axis=1) for part in zip(*pearson, strict=True)),
    )


def _count(seen: np.ndarray) -> np.ndarray:
    return np.maximum(seen.sum(axis=1, keepdims=True), 1)
