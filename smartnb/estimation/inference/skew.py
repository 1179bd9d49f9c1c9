"""The skew-aware interval for a difference, in many trials at once.

This method is smartnb's own. It has not been published, and rests on simulation alone.

A sample that misses the long tail of a skewed outcome has both a low mean and a small standard
error, so a symmetric interval misses on one side far too often. The estimate and the sandwich are
kept, and the difference is split into its two sides. Each side gets limits of the shape that a
gamma variable would have, with the skewness that its outcomes' means and variances imply. The sides
are joined by the method of variance estimates recovery (MOVER).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy import special

from smartnb.estimation.ipwr import Solution
from smartnb.estimation.residuals import TRACE
from smartnb.estimation.sandwich import ByPerson
from smartnb.model.groups import Groups

#: How much a side's skewness takes from its degrees of freedom. This is the one constant that was
#: tuned by simulation. Large-sample theory for a gamma outcome gives 1.
NOISE = 0.75
FEWEST = 1.5  # the least effective number of people


@dataclass(frozen=True)
class Support:
    """What values an outcome can take, which is what ties its variance to its mean."""

    whole: bool = False  # only whole numbers from 0 up
    positive: bool = False  # nothing below 0
    ceiling: float | None = None

    @classmethod
    def of(cls, y: np.ndarray, ceiling: float | None) -> "Support":
        """The scale of the outcomes that were seen."""
        seen = y[np.isfinite(y)]
        positive = bool((seen >= 0).all())
        return cls(positive and bool((seen % 1 == 0).all()), positive, ceiling)

    def shape(
        self, mean: np.ndarray, variance: np.ndarray, step: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Two things that a mean and a variance imply, for outcomes `step` apart.

        The first is the third central moment over twice the squared variance. It is that of a
        negative binomial, or of a gamma if `step` is 0. Under a ceiling it is that of a
        beta-binomial or a beta, whose skew turns the other way above the middle of the range.

        The second is the share that is left, under a ceiling, of the noise that skewness gives the
        variance. It falls to 0 as outcomes pile up at both ends, where the mean fixes the variance.
        """
        top, everything = self.ceiling, np.ones_like(mean)
        if not self.positive:
            return 0 * everything, everything
        if top is None or (self.whole and top < 2):
            return 1 / mean - step / (2 * variance), everything
        rho = np.minimum((variance / (mean * (1 - mean / top)) - step) / (top - step), 1)
        lean = (1 - 2 * mean / top) * (step + rho * (2 * top - step)) / ((1 + rho) * 2 * variance)
        return lean, (1 - rho.clip(0)) / (1 + 2 * rho.clip(0))


@dataclass(frozen=True)
class Sides:
    """The shapes of the two terms whose sum is a difference. Each array is (2, trials).

    They are held free of the difference's own standard error, so that they still apply when
    imputation has added to it.
    """

    share: np.ndarray  # a side's standard error, with Bessel's factor, over the difference's
    lean: np.ndarray  # half its skewness, over the difference's standard error
    noise: np.ndarray  # what skewness adds to 1 / its degrees of freedom, over the variance
    inverse_freedom: np.ndarray  # 1 / its degrees of freedom, were there no skewness
    event: np.ndarray  # if its outcomes do not vary: what one more event would add
    correlation: np.ndarray  # (trials,)

    @classmethod
    def joined(cls, parts: Sequence["Sides"]) -> "Sides":
        """The trials of `parts`, one after another."""
        return cls(*(np.hstack([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def pivot(self, se: np.ndarray, freedom: np.ndarray | None) -> "Skewed":
        """The distribution of a difference with these sides, and this standard error."""
        return Skewed(self, se, freedom)

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> "Sides":
        """The sides with one change made to each of their arrays."""
        return Sides(*map(change, vars(self).values()))


def net_of(groups: Groups, rows: np.ndarray) -> np.ndarray:
    """A difference, (groups, occasions), with the means that its groups share cancelled."""
    number = groups.parameters(rows.shape[1])
    net = (np.bincount(number.flat, rows.flat) / np.bincount(number.flat))[number]
    return np.where(np.abs(net) > 1e-12 * np.abs(rows).max(), net, 0)


def _behind(
    fit: Solution, groups: Groups, total: np.ndarray, used: tuple[np.ndarray, ...]
) -> list[np.ndarray]:
    """The mean, variance and step of all the outcomes behind each `used` mean: (means, trials)."""
    raw, variances, step = fit.outcomes()
    number, (_, occasion) = groups.parameters(raw.shape[1]), used
    # For each mean, the groups that share it, one after another.
    which, group = np.nonzero(number[used][:, None] == number[:, occasion].T)
    summing, at = np.eye(len(occasion))[:, which], (group, occasion[which])
    weight = total[group] / (summing @ total[group])[which]
    mean = summing @ (weight * raw[at])
    return [mean, summing @ (weight * (variances[at] + (raw[at] - mean[which]) ** 2)), step[used]]


@np.errstate(invalid="ignore", divide="ignore")
def sides_of(
    fit: Solution, groups: Groups, rows: np.ndarray, count: np.ndarray, scale: Support
) -> Sides:
    """The sides of the difference `rows`, (groups, occasions). `count` is each cell's people."""
    assert isinstance(fit.sandwich, ByPerson)
    net, weights = net_of(groups, rows), np.array(groups.weights)
    parts = net * np.array([net > 0, net < 0])  # what is added, and what is subtracted
    total = np.maximum(weights @ count, TRACE)
    mass = (np.abs(rows) * (parts != 0)).sum(axis=2)  # (2, groups)
    person = weights.T @ (mass[:, :, None] / total)  # (2, cells, trials)
    n = np.fmax((person * count).sum(axis=1) ** 2 / (person**2 * count).sum(axis=1), FEWEST)

    side, group, occasion = np.nonzero(parts)
    used, summing = (group, occasion), np.eye(2)[:, side]
    a, across = summing * parts[side, group, occasion], fit.sandwich.with_means(parts)[used]
    covariance = np.tensordot(a, across, axes=1)
    se, whole = np.sqrt(np.einsum("kkb->kb", covariance).clip(0)), covariance.sum(axis=(0, 1))
    mean, variance, step = _behind(fit, groups, total, used)
    step = step * scale.whole
    varies = variance > 1e-9 * step**2 + 1e-14 * mean**2
    flat = (se <= 1e-7 * np.sqrt(whole)) | (summing @ varies == 0)

    share = np.sqrt(n / (n - 1) / whole) * se
    squares = across[np.arange(len(side)), side] ** 2

    def summed(values: np.ndarray) -> np.ndarray:
        return np.where(flat, 0, share * (a @ np.where(varies, squares * values, 0)) / se**4)

    # A side's largest weight on one mean, which is spread over the groups that share it.
    number = groups.parameters(rows.shape[1])
    largest = np.abs(a) * np.bincount(number.flat)[number[used]]
    event = largest.max(axis=1)[:, None] * step[largest.argmax(axis=1)] / n
    each, left = scale.shape(mean, variance, step)
    lean, noisy = summed(each), summed(each * np.sqrt(left))
    return Sides(
        share,
        lean,
        NOISE * noisy**2 - 2 * summed(step / (2 * variance)) ** 2,
        1 / (n - 1),
        np.where(flat, event, 0),
        np.where(flat.any(axis=0), 0, covariance[0, 1] / se.prod(axis=0)),
    )


def _reach(c: np.ndarray, t: np.ndarray) -> np.ndarray:
    """How many standard errors above its estimate a side's limit is; with -c, how many below."""
    # By Wilson and Hilferty's approximation, root^3 is a quantile of a gamma with mean 1.
    per_c = c / 9 + t / 3
    root = 1 - c * per_c
    return np.where(root > 0, per_c * (1 + root + root * root) / (root * root * root), np.inf).clip(
        0
    )


class Skewed:
    """The distribution of (estimate - truth) / se that the skew-aware interval supposes."""

    def __init__(self, sides: Sides, se: np.ndarray, freedom: np.ndarray | None) -> None:
        self._sides, self._se, self._c = sides, se, sides.lean * se
        inverse = sides.inverse_freedom + sides.noise * se**2
        self._freedom = 1 / (np.maximum(inverse, 1e-9) + (0 if freedom is None else 1 / freedom))

    @np.errstate(invalid="ignore", divide="ignore", over="ignore")
    def reach(self, tail: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How many standard errors the limits lie below and above the estimate."""
        sides, t = self._sides, -special.stdtrit(self._freedom, tail)
        each = sides.share * _reach(np.array([-self._c, self._c]), t)
        if sides.event.any():  # Wilson's bound
            each = np.hypot(each, sides.event * special.ndtri(tail) ** 2 / self._se)
        first, second = each[:, 0], each[:, 1]
        squares = first**2 + second**2 + 2 * sides.correlation * first * second
        down, up = np.where(np.isinf(first + second), np.inf, np.sqrt(squares.clip(0)))
        return down, up

    def above(self, z: np.ndarray) -> np.ndarray:
        """The chance of at least `z`: the tail at which a limit is that far from the estimate."""
        low, high = np.full_like(z, np.log(1e-300)), np.full_like(z, np.log(0.5))
        for _ in range(50):
            middle = (low + high) / 2
            beyond = np.abs(z) > np.where(z > 0, *self.reach(np.exp(middle)))
            low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
        return np.where(z > 0, np.exp(high), 1 - np.exp(high))

    def below(self, z: np.ndarray) -> np.ndarray:
        """The chance of at most `z`."""
        return 1 - self.above(z)
