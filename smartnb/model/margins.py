"""A margin: the outcome at one occasion, as an increasing function of a latent standard normal.

Counts and continuous outcomes differ here and nowhere else in the model.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from smartnb.common.checks import MAX_COUNT, MAX_SCALE, InputError

REACH = 8.0  # a standard normal passes this once in 10^15 draws
WIDE = 2**13  # a count with more values than this is held in runs
RUNS = 128  # runs to one standard deviation, at least


@dataclass(frozen=True)
class Interval:
    """The outcomes from `low` (itself included only if `closed`) up to and including `high`."""

    low: float = -np.inf
    high: float = np.inf
    closed: bool = True

    def holds(self, y: Any) -> Any:
        """Whether each outcome is in the interval."""
        return ((y >= self.low) if self.closed else (y > self.low)) & (y <= self.high)


class Margin:
    """A distribution, possibly truncated, reached through the normal scale."""

    mean: float
    variance: float

    def quantile(self, z: np.ndarray) -> np.ndarray:
        """The outcome for each latent normal: F^-1(Phi(z)), exact in both tails."""
        raise NotImplementedError

    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """Where on the normal scale the outcome rises, and by how much."""
        at, levels = self.staircase()
        near = np.abs(at) < REACH
        return at[near], np.diff(levels)[near]

    def staircase(self) -> tuple[np.ndarray, np.ndarray]:
        """The outcome as a step function: where it rises, and its one more levels."""
        raise NotImplementedError

    def quick_quantile(self, z: np.ndarray) -> np.ndarray:
        """`quantile`, to about six digits, for many values at once."""
        return self.quantile(z)

    def share(self, interval: Interval) -> float:
        """The probability of `interval`, for a margin that is not truncated."""
        raise NotImplementedError

    def truncated(self, interval: Interval, inside: bool) -> "Margin":
        """The part inside or outside `interval` (the paper's Equations 6 and 7)."""
        raise NotImplementedError


class Discrete(Margin):
    """A margin on whole numbers, held as their probabilities."""

    def __init__(self, values: np.ndarray, probabilities: np.ndarray) -> None:
        probabilities = probabilities / probabilities.sum()
        kept = probabilities > 1e-22
        self.values, self.probabilities = values[kept], probabilities[kept]
        single = len(self.values) == 1
        self.mean = float(self.values[0] if single else self.values @ self.probabilities)
        self.variance = float((self.values - self.mean) ** 2 @ self.probabilities)

    @cached_property
    def thresholds(self) -> np.ndarray:
        """The latent values above which the outcome moves to its next value."""
        below = np.cumsum(self.probabilities)[:-1]
        above = np.cumsum(self.probabilities[::-1])[::-1][1:]
        # Each tail is summed from its own end, where 1 - cdf would round to nothing.
        return special.ndtri(np.minimum(below, above)) * np.where(below < above, 1, -1)

    def quantile(self, z: np.ndarray) -> np.ndarray:
        return self.values[np.searchsorted(self.thresholds, z)]

    def staircase(self) -> tuple[np.ndarray, np.ndarray]:
        return self.thresholds, self.values

    def share(self, interval: Interval) -> float:
        return float(self.probabilities[interval.holds(self.values)].sum())

    def truncated(self, interval: Interval, inside: bool) -> Margin:
        kept = interval.holds(self.values) == inside
        return Discrete(self.values[kept], self.probabilities[kept])


class Wide(Discrete):
    """A count with very many values, held as runs of neighbours that are almost equally likely.

    A mean of 40,000 can have a million values, and a plan has a margin for each cell and occasion.
    Here `values` are the runs' first values, `widths` their lengths, and `probabilities` their
    totals. Every whole number can still be drawn, and any share is right to about 1e-5.
    """

    def __init__(self, values: np.ndarray, widths: np.ndarray, probabilities: np.ndarray) -> None:
        kept = probabilities > 1e-22 * probabilities.sum()
        self.values, self.widths = values[kept], widths[kept]
        self.probabilities = probabilities[kept] / probabilities[kept].sum()
        self.mean = float(self._middles @ self.probabilities)
        squares = (self._middles - self.mean) ** 2 + (self.widths**2 - 1) / 12
        self.variance = float(squares @ self.probabilities)

    @property
    def _middles(self) -> np.ndarray:
        return self.values + (self.widths - 1) / 2

    def quantile(self, z: np.ndarray) -> np.ndarray:
        edges = np.concatenate([[-2 * REACH], self.thresholds, [2 * REACH]])
        run = np.searchsorted(self.thresholds, z)
        along = (z - edges[run]) / (edges[run + 1] - edges[run])
        return self.values[run] + np.floor(along.clip(0, 1 - 1e-12) * self.widths[run])

    def staircase(self) -> tuple[np.ndarray, np.ndarray]:
        return self.thresholds, self._middles

    def _cut(self, interval: Interval) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The runs, divided so that none crosses an end of `interval`."""
        ends = self.values + self.widths
        near = np.floor([interval.low, interval.high])[:, None] + [0, 1]
        values = np.union1d(self.values, near.clip(self.values[0], ends[-1] - 1))
        run = np.searchsorted(self.values, values, side="right") - 1
        widths = (np.minimum(np.append(values[1:], np.inf), ends[run]) - values).clip(0)
        return values, widths, self.probabilities[run] * widths / self.widths[run]

    def share(self, interval: Interval) -> float:
        values, _, probabilities = self._cut(interval)
        return float(probabilities[interval.holds(values)].sum())

    def truncated(self, interval: Interval, inside: bool) -> Margin:
        values, widths, probabilities = self._cut(interval)
        kept = interval.holds(values) == inside
        if widths[kept].max() == 1:
            return Discrete(values[kept], probabilities[kept])
        return Wide(values[kept], widths[kept], probabilities[kept])


def _in_runs(distribution: Any, start: float, stop: float) -> Wide | None:
    """A count from `start` to `stop` in runs; None if its probabilities are not smooth enough."""
    mean, variance = map(float, distribution.stats(moments="mv"))
    span, sd = stop - start, np.sqrt(variance)
    # Runs lengthen with the distance from the mean, and from a bound, where a count can pile up.
    growing = np.exp(np.arange(0, np.log(span + 1), 1 / RUNS)) - 1
    central = sd * np.sinh(np.arange(0, np.arcsinh(span / sd), 1 / RUNS))
    low, high = distribution.support()
    cuts = np.concatenate([[start], low + growing, high - growing, mean - central, mean + central])
    values = np.unique(np.floor(cuts.clip(start, stop)))
    widths = np.diff(values, append=stop + 1)
    first, left, right, last = distribution.pmf(
        values + np.array([0 * widths, (widths - 1) // 2, widths // 2, widths - 1])
    )
    # The sum of a parabola through the run's ends and middle, as in Simpson's rule.
    middle, bend = (left + right) / 2, (widths + 1) / (3 * np.maximum(widths - 1, 1))
    totals = widths * (middle + bend * ((first + last) / 2 - middle))
    if not abs(totals.sum() - 1) < 1e-6:
        return None
    margin = Wide(values, widths, totals)
    if not (abs(margin.mean - mean) < 1e-4 * sd and abs(margin.variance / variance - 1) < 1e-3):
        return None
    margin.mean, margin.variance = mean, variance
    return margin


@cache
def _gauss_legendre() -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(160)


class Continuous(Margin):
    """A continuous margin, kept on one or two stretches (start, stop) of its range."""

    def __init__(self, distribution: Any, stretches: list[tuple[float, float]] | None = None):
        self.distribution = distribution
        start, stop = np.array(stretches or [(-np.inf, np.inf)]).T
        below, above = distribution.cdf(start), distribution.sf(stop)
        mass = np.where(below < 0.5, distribution.cdf(stop) - below, distribution.sf(start) - above)
        kept = mass > 0
        self._ends = start[kept], stop[kept]
        self._below, self._above, self._mass = below[kept], above[kept], mass[kept]
        #: The latent values at which the outcome leaps over a gap between stretches.
        self.jumps = special.ndtri(np.cumsum(self._mass)[:-1] / self._mass.sum())
        self.jumps = np.clip(self.jumps, -REACH, REACH)
        if stretches is None:
            self.mean, self.variance = map(float, distribution.stats(moments="mv"))
        else:
            self.mean, self.variance = self._integrate()

    def _integrate(self) -> tuple[float, float]:
        nodes, weights = _gauss_legendre()
        spans = list(pairwise([-REACH - 1, *self.jumps, REACH + 1]))
        z = np.concatenate([a + (b - a) * (nodes + 1) / 2 for a, b in spans])
        weight = np.concatenate([weights * (b - a) for a, b in spans]) * np.exp(-z * z / 2)
        y = self.quantile(z)
        mean = np.average(y, weights=weight)
        return float(mean), float(np.average((y - mean) ** 2, weights=weight))

    def quantile(self, z: np.ndarray) -> np.ndarray:
        z = np.asarray(z, dtype=float)
        part, total = np.searchsorted(self.jumps, z), self._mass.sum()
        before = np.concatenate([[0], np.cumsum(self._mass)[:-1]])
        after = np.concatenate([np.cumsum(self._mass[::-1])[::-1][1:], [0]])
        below = self._below[part] + np.maximum(special.ndtr(z) * total - before[part], 0)
        above = self._above[part] + np.maximum(special.ndtr(-z) * total - after[part], 0)
        y, lower = np.empty(z.shape), below < above
        y[lower] = self.distribution.ppf(below[lower])
        y[~lower] = self.distribution.isf(above[~lower])
        return np.clip(y, self._ends[0][part], self._ends[1][part])

    @cached_property
    def grid(self) -> tuple[np.ndarray, np.ndarray]:
        """Evenly spaced latent values from -REACH to REACH, and the outcome at each."""
        z = np.linspace(-REACH, REACH, 2049)
        return z, self.quantile(z)

    def quick_quantile(self, z: np.ndarray) -> np.ndarray:
        return np.interp(z, *self.grid)

    def staircase(self) -> tuple[np.ndarray, np.ndarray]:
        z, y = self.grid
        if not len(self.jumps):
            return (z[1:] + z[:-1]) / 2, y
        edges = np.stack([self.jumps - 1e-9, self.jumps + 1e-9], axis=1).ravel()
        at = np.searchsorted(z, edges)
        z, y = np.insert(z, at, edges), np.insert(y, at, self.quantile(edges))
        return (z[1:] + z[:-1]) / 2, y

    def share(self, interval: Interval) -> float:
        return float(self.distribution.cdf(interval.high) - self.distribution.cdf(interval.low))

    def truncated(self, interval: Interval, inside: bool) -> Margin:
        low, high = interval.low, interval.high
        return Continuous(
            self.distribution, [(low, high)] if inside else [(-np.inf, low), (high, np.inf)]
        )


def _continuous(distribution: Any) -> Margin:
    margin = Continuous(distribution)
    if not 1 / MAX_SCALE**2 <= margin.variance <= MAX_SCALE**2:
        raise InputError(
            f"the standard deviation must be from {1 / MAX_SCALE:g} to {MAX_SCALE:g}. Change the "
            "outcome's unit."
        )
    z, y = margin.grid
    seen = np.average((y - margin.mean) ** 2, weights=np.exp(-z * z / 2))
    if not abs(seen / margin.variance - 1) < 1e-4:
        raise InputError(
            "the distribution is so skewed that its variance lies in values too rare ever to be "
            "drawn. Check the values, or transform the outcome."
        )
    return margin


def margin_of(distribution: Any) -> Margin:
    """The margin of a frozen SciPy distribution."""
    # One of SciPy's families that still waits for its shape parameters has `numargs`.
    if not hasattr(distribution, "ppf") or getattr(distribution, "numargs", False):
        raise InputError(
            f"`distribution` returned {distribution!r}, but must return a frozen SciPy "
            "distribution, such as scipy.stats.poisson(2.5)."
        )
    with np.errstate(all="ignore"):
        mean, variance = distribution.stats(moments="mv")
    if not (np.isfinite(mean) and 0 < variance < np.inf):
        raise InputError("these values give no finite mean and positive variance. Check them.")
    if not hasattr(distribution, "pmf"):
        return _continuous(distribution)
    low, high = distribution.support()
    reach = 40 * np.sqrt(variance) + 20
    while True:
        stop = min(high, np.ceil(mean + reach))
        start = max(low, np.floor(mean - reach))
        if max(stop, -start) > MAX_COUNT:
            raise InputError(
                f"this count can pass {MAX_COUNT:,}, the limit. Check the values, or treat the "
                "outcome as continuous, with `Gamma`."
            )
        if stop == high or distribution.pmf(stop) * reach < 1e-16:
            break
        reach *= 1.5
    if stop - start > WIDE and (wide := _in_runs(distribution, start, stop)):
        return wide
    values = np.arange(start, stop + 1, dtype=float)
    probabilities = distribution.pmf(values)
    if not abs(probabilities.sum() - 1) < 1e-5:
        raise InputError("a discrete distribution must lie on whole numbers. Change its unit.")
    return Discrete(values, probabilities)
