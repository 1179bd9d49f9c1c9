"""Predictive mean matching with a correction for poor matches, in many data sets at once.

Plain matching is biased in a small trial: the people who are missing are those whose like were
seldom seen, so their donors are too ordinary. Here the gap between a person's prediction and their
donor's is made up by moving along the values that were seen. In each data set the moves are scaled
so that they add up to the sum of the gaps. The mean is then that of a regression with its residuals
added, and yet every value is one that somebody had.

Each imputation weighs the donors at random, as a Bayesian bootstrap does, in the choice of a donor
and in the regression, and draws each pool's scale anew. That carries the doubt about the imputation
model into the spread between imputations, which Rubin's rules need.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from math import prod

import numpy as np
from scipy import special

# The first seven were set by simulation, so that the bias is small and Rubin's variance matches the
# true one: tests/benchmarks/bench_bias.py.
NEAREST = 4  # donors among whom one is chosen
SHAPE = 0.25  # of the gamma weights; a Bayesian bootstrap's 1 varies too little among so few
DOUBT = 1.25  # how far the slopes are moved, in robust standard errors
STEEP = 1.3  # a pool's slopes go with this power of its residual SD, which understates their range
PRIOR = 0.5  # people with the common residual variance who are added to each pool
WAVER = 2.0  # how far a pool's scale is moved: its relative SD, times the root of the pool's size
UNSEEN = 2.0  # added to a binary donor's squared residual, for each unit of squared leverage
CARRY = 6  # times that a sum which some copies cannot reach is passed on to the others
TIE = 1e-5  # predictions that are closer than this are equal
WILD = 5  # no gap counts for more than this many times the range of the values
LOGIT = 1.7  # a step of one standard deviation, as a change in the log odds of a rank
REACH, HALVINGS = 6.0, 6  # of the search for the common step, on the same scale

#: From each person's donor: by how much something else will then change the value that they get.
Forced = Callable[[np.ndarray], np.ndarray]


@cache
def _weights() -> np.ndarray:
    quantiles = special.gammaincinv(SHAPE, (np.arange(256) + 0.5) / 256)
    return (quantiles / quantiles.mean()).astype(np.float32)


def bootstrap_weights(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Weights that are never zero, so that no imputation loses a small cell's only donor."""
    return _weights().take(rng.integers(256, size=shape, dtype=np.uint8))


class _Line:
    """The members of each row's groups, in order of a score. Arrays are (rows, people).

    A group's number runs through the rows. People whose group is below 0 take no part.
    """

    def __init__(self, group: np.ndarray, groups: int, score: np.ndarray) -> None:
        rows, people = group.shape
        # Positive floats sort as their bits do. With each one's position in its last few bits, a
        # plain sort gives the order, in half the time of `argsort`.
        keys = np.where(group < 0, groups, group) + self.squashed(score.astype(float))
        positions, bits = (1 << people.bit_length()) - 1, keys.view(np.int64)
        bits &= ~positions
        bits |= np.arange(people)
        bits.sort(axis=1)
        inside, row = keys < groups, np.arange(rows)[:, None]
        self.people = ((bits & positions) + people * row)[inside]  # as flat positions
        self.keys = (keys + groups * row)[inside]
        self.edges = np.searchsorted(self.keys, np.arange(rows * groups + 1))

    @staticmethod
    def squashed(score: np.ndarray) -> np.ndarray:
        """Scores in the same order, between 0 and 1."""
        return 0.5 + 0.49 * score / (1 + np.abs(score))


class Donors:
    """The people who have a value to give, in some data sets: arrays are (data sets, people).

    `value` and the `predictors`, (data sets, terms, people), are roughly standardised. Each person
    has a `pool`, numbered from 0, or -1 if they give nothing. A donor comes from one's own pool,
    and the value may then move to that of anybody of the same `kind`, which is a set of pools.
    """

    def __init__(
        self,
        value: np.ndarray,
        predictors: np.ndarray,
        pool: np.ndarray,
        kind: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self._rng, (self._sets, self._people) = rng, pool.shape
        gives = pool >= 0
        self._value = np.where(gives, value, 0)
        self._predictors = predictors.mT.reshape(pool.size, -1)
        self._pools, kinds = max(int(pool.max()), 0) + 1, int(kind.max()) + 1
        self._ladder = ladder = _Line(np.where(gives, kind, -1), kinds, self._value)
        self._rungs = self._value.take(ladder.people)
        self._kind = kind + kinds * np.arange(self._sets)[:, None]
        self._rung = np.zeros(pool.size, dtype=int)
        self._rung[ladder.people] = np.arange(len(ladder.people))
        ends = np.append(self._rungs, 0)
        # Responders who are all at zero by definition say nothing about any slope.
        varies = ends[ladder.edges[:-1]] < ends[ladder.edges[1:] - 1]
        self._varies = gives & varies[self._kind]
        self._regress(predictors, pool)
        #: Each person's predicted value, but for the mean and the scale of their pool.
        self.prediction = (self._slopes[:, None] @ predictors)[:, 0]
        # The slight noise puts people with equal predictions in a random order.
        self._line = _Line(pool, self._pools, self.prediction + TIE * rng.random(pool.shape))
        keys = self._line.keys
        self._tie_ends = np.searchsorted(keys, keys + TIE)

    def _regress(self, predictors: np.ndarray, pool: np.ndarray) -> None:
        """Least squares within pools: the slopes, each person's scale, and their influence.

        A pool's slopes are the common ones times its scale. Where a treatment halves a count, it
        also halves the difference that a high earlier count makes. The scale is told from the
        pool's spread, because a few donors give too rough a slope of their own.
        """
        held = np.bincount(pool.ravel() + 1)[1:] > 0
        used, self._number = np.flatnonzero(held), held.cumsum() - 1
        inside = ((pool[:, None] == used[:, None]) & self._varies[:, None]).astype(np.float32)
        both = np.concatenate([predictors, self._value[:, None]], axis=1, dtype=np.float32)
        both *= self._varies[:, None]
        sizes = inside.sum(axis=2)
        both -= (both @ inside.mT / np.maximum(sizes, 1)[:, None]) @ inside
        x, y, freedom = both[:, :-1], both[:, -1:], np.maximum(sizes - 1, 0)[:, None]
        count, sums = np.maximum(freedom.sum(axis=2), 1), x @ y.mT
        terms = predictors.any(axis=2).sum(axis=1, keepdims=True)  # a constant one is all zeros

        def fitted(scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            products = (x * scale) @ x.mT
            # The ridge matters only where there are nearly as many terms as donors, and gives a
            # slope of zero to a term that does not vary among them.
            diagonal = np.einsum("dkk->dk", products)
            diagonal += 1e-2 + (1e-4 + (terms / count) ** 2) * diagonal
            inverse = np.linalg.inv(products)
            return inverse, y - (inverse @ sums).mT @ x * scale

        inverse, residual = fitted(scale := self._varies[:, None])
        several = (sizes > 0).sum(axis=1, keepdims=True) > 1
        self._waver = WAVER * several / np.sqrt(np.maximum(sizes, 1))
        if several.any():
            squares = residual**2 @ inside.mT
            variance = squares.sum(axis=2, keepdims=True) / count[..., None] + 1e-9
            scale = ((squares / variance + PRIOR) / (freedom + PRIOR)) ** (STEEP / 2) @ inside
            inverse, residual = fitted(scale)
        self._slopes, self._scale = (inverse @ sums)[..., 0], scale[:, 0]
        self._spread = np.sqrt((y @ y.mT)[:, 0, 0] / count[:, 0]) + 1e-9
        pull = inverse @ x
        leverage = np.einsum("dkn,dkn->dn", pull, x)[:, None] * scale
        leverage += (1 / np.maximum(sizes, 2))[:, None] @ inside
        # The few donors who are like those who left may all have the same one of two values, by
        # chance. Their residuals then show none of the doubt.
        ends = [each(self._value, axis=1, keepdims=True) for each in (np.min, np.max)]
        two = ((self._value == ends[0]) | (self._value == ends[1]) | (pool < 0)).all(axis=1)
        if two.any():
            unseen = (UNSEEN * two * np.ptp(ends, axis=0)[:, 0] ** 2)[:, None, None] * leverage**2
            residual = np.copysign(np.sqrt(residual**2 + unseen), residual)
        self._influence = pull * (residual / np.maximum(1 - leverage, 0.25))

    def has(self, row: np.ndarray, pool: np.ndarray) -> np.ndarray:
        """Whether there is a donor for people in these pools, in these `row`s of `choose`."""
        number = row % self._sets * self._pools + pool.clip(0, self._pools - 1)
        return (pool >= 0) & (pool < self._pools) & (np.diff(self._line.edges)[number] > 0)

    def choose(
        self,
        row: np.ndarray,
        pool: np.ndarray,
        predictors: np.ndarray,
        weight: np.ndarray,
        copies: int = 1,
        forced: Forced | None = None,
    ) -> np.ndarray:
        """For people whose pool `has` a donor: the flat position of the one whose value they get.

        `weight` is (rows, people), where the rows may run through the data sets several times. They
        are so many `copies` of some trials. The people have a `row` each, and `predictors`,
        (terms, them).
        """
        own, rounds, pools = row % self._sets, len(weight) // self._sets, self._waver.shape[1]
        wanted, ones = np.ascontiguousarray(predictors.T), np.ones(len(predictors), np.float32)
        prediction = wanted * self._slopes.take(own, axis=0) @ ones
        donor = self._near(own * self._pools + pool, prediction, row - own, weight)
        # The bootstrap's slopes, to first order. Refitting with such uneven weights is biased.
        luck = (weight - 1).reshape(rounds, self._sets, -1).transpose(1, 2, 0)
        moved = self._influence @ luck * (DOUBT / _weights().std())
        slopes = (self._slopes[..., None] + moved).transpose(2, 0, 1).reshape(len(weight), -1)
        theirs = self._predictors.take(donor, axis=0)
        gap = (wanted - theirs) * slopes.take(row, axis=0) @ ones
        group = row * pools + self._number.take(pool)
        waver = 1 + self._waver * self._rng.standard_normal((rounds, *self._waver.shape))
        gap *= self._scale.take(donor) * waver.take(group)
        shape = copies, len(weight) // copies, pools
        return self._moved(donor, gap, gap / self._spread[own], group, shape, forced)

    def _near(
        self, pool: np.ndarray, prediction: np.ndarray, offset: np.ndarray, weight: np.ndarray
    ) -> np.ndarray:
        """One of the donors on either side of each prediction, chosen by their weights."""
        line = self._line
        start, end = line.edges[pool], line.edges[pool + 1]
        key = pool + line.squashed(prediction.astype(float) - TIE / 4)
        place = np.searchsorted(line.keys, key)
        # Any place among equals is as good as another, so that none of them is used more often.
        tied = np.abs(line.keys.take(place, mode="clip") - key) < TIE
        equals = tied * (self._tie_ends.take(place, mode="clip") - place)
        place += ((equals + 1) * self._rng.random(len(pool))).astype(int)
        first = np.maximum(np.minimum(place - NEAREST // 2, end - NEAREST), start)
        places = first + np.arange(NEAREST)[:, None]
        totals = weight.take(line.people.take(places, mode="clip") + offset * self._people)
        totals *= places < end
        for before, total in pairwise(totals):
            total += before
        chance = totals[-1] * self._rng.random(len(pool), dtype=np.float32)
        return line.people[first + (totals[:-1] < chance).sum(axis=0)]

    def _moved(
        self,
        donor: np.ndarray,
        gap: np.ndarray,
        steps: np.ndarray,
        group: np.ndarray,
        shape: tuple[int, int, int],
        forced: Forced | None,
    ) -> np.ndarray:
        """The people of each donor's kind whose values are, in each group's sum, `gap` higher.

        A `group` is a flat position in `shape`: (copies, trials, pools). Everybody moves by
        their own `steps` on the scale of ranks, which keeps the shape of the distribution, and then
        all those in a group by one more step.
        """
        ladder, kind, rungs = self._ladder, self._kind.take(donor), self._rungs
        foot, top, groups = ladder.edges[kind], ladder.edges[kind + 1] - 1, prod(shape)
        lowest, highest, height = rungs[foot], rungs[top], top - foot + 1
        gap = gap.clip(WILD * (lowest - highest), WILD * (highest - lowest))
        rank = (self._rung[donor] - foot + self._rng.uniform(1e-3, 1 - 1e-3, len(donor))) / height
        shift = np.exp(LOGIT * steps.clip(-REACH, REACH))
        odds, height = np.array([rank / (1 - rank) * shift, height * (1 - 1e-6)], dtype=np.float32)
        each = self._value.take(donor) + gap, lowest, highest
        aim = _within_reach(*(np.bincount(group, v, groups).reshape(shape) for v in each)).ravel()

        def rung(step: np.ndarray) -> np.ndarray:
            return top - (height / (1 + odds * np.exp(step, dtype=np.float32)[group])).astype(int)

        def found(forced: Forced | None) -> np.ndarray:
            def excess(step: np.ndarray) -> np.ndarray:
                at = rung(step)
                values = rungs.take(at) + (forced(ladder.people[at]) if forced else 0)
                return np.bincount(group, values, groups) - aim

            return ladder.people[rung(_root(excess, groups, self._rng))]

        chosen = found(None)
        return found(forced) if forced and forced(chosen).any() else chosen


def _within_reach(wanted: np.ndarray, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Sums from `least` to `most` that stand in for those `wanted`: (copies, trials, pools).

    A sum may be out of reach, such as fewer than no events. The other copies then make it up, so
    that the pool keeps its mean, and so do the other pools, so that the copy keeps its total.
    """
    if ((least <= wanted) & (wanted <= most)).all():
        return wanted
    room = most - least
    shares = {axis: room / np.maximum(room.sum(axis, keepdims=True), 1e-9) for axis in (0, 2)}

    def made_up(aim: np.ndarray, target: np.ndarray, axis: int) -> np.ndarray:
        short = target - np.minimum(np.maximum(aim, least), most)
        return aim + short.sum(axis, keepdims=True) * shares[axis]

    total = whole = wanted.sum(axis=2, keepdims=True)
    low, high = least.sum(axis=2, keepdims=True), most.sum(axis=2, keepdims=True)
    for _ in range(CARRY):
        total = total + (whole - total.clip(low, high)).mean(axis=0)
    aim, totals = wanted, total.clip(low, high) / wanted.shape[2]
    for _ in range(CARRY):
        aim = made_up(made_up(made_up(aim, wanted, 0), totals, 2), totals, 2)
    return aim.clip(least, most)


def _root(
    excess: Callable[[np.ndarray], np.ndarray], rows: int, rng: np.random.Generator
) -> np.ndarray:
    """For each row, a step at which the rising `excess` is zero on average, by bisection."""
    low, length = np.full(rows, -REACH), 2 * REACH
    below, above = np.full((2, rows), np.nan)
    for _ in range(HALVINGS):
        length /= 2
        found = excess(low + length)
        short = found < 0
        low += length * short
        below, above = np.where(short, found, below), np.where(short, above, found)
    # The excess rises in jumps, so one end of the last interval is taken at random.
    return low + length * (np.isnan(above) | (rng.random(rows) * (above - below) < -below))
