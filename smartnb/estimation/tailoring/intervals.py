"""Bootstrap intervals for the coefficients of Q-learning, with the resamples fitted in batches.

The second stage is a plain regression, and has the basic bootstrap interval. The first stage takes
a maximum over the second treatments, which has a corner wherever two of them are equally good. Near
that corner the plain bootstrap fails, so the first stage has the adaptive confidence interval of
Laber, Lizotte, Qian, Pelham and Murphy (2014). In each resample, a test picks out the people whose
best second treatment is in doubt. Their part of the error depends on the true second-stage slopes,
so it is replaced by the least and the most that it is for any of some plausible slopes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from smartnb.common import checks
from smartnb.estimation.tailoring.regressions import CompleteData, Learner, projection

PLAUSIBLE = 30  # pairs of slopes that are tried on either side of the estimate, besides it and 0
SPREAD = 1.5  # their standard deviation in standard errors: that of a range of 2.58 on either side
BATCH = 2**19  # numbers held at once for each option


@dataclass(frozen=True)
class Slopes:
    """The estimates of both stages, and the bounds on their errors in each resample."""

    early: np.ndarray
    late: np.ndarray
    least: np.ndarray  # (resamples, terms of the first stage and then the second); NaN if it failed
    most: np.ndarray

    @property
    def failed(self) -> int:
        """How many resamples could not be fitted."""
        return int(np.isnan(self.most).any(axis=1).sum())

    def limits(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper limit of every term."""
        estimate, fitted = np.append(self.early, self.late), ~np.isnan(self.most).any(axis=1)
        return (
            estimate - np.quantile(self.most[fitted], 1 - alpha / 2, axis=0, method="weibull"),
            estimate - np.quantile(self.least[fitted], alpha / 2, axis=0, method="weibull"),
        )


def slopes_of(
    learner: Learner, copies: Sequence[CompleteData], resamples: int, seed: int
) -> Slopes:
    """Q-learning of one trial, or of its imputations.

    The estimates are those of all the copies taken as one trial. The resamples are shared out among
    the copies, so that their errors hold the variance both within and between imputations.
    """
    every, ones = CompleteData.joined(copies), np.ones((1, len(copies[0].y)))
    late = learner.late(every, np.tile(ones, len(copies)))
    early = learner.early(every, np.tile(ones, len(copies)), late)
    own_late = _widening([learner.late(copy, ones) for copy in copies])
    own_early = _widening([learner.early(copy, ones, late) for copy in copies])

    def batches() -> Iterator[tuple[int, np.ndarray]]:
        rng, people = checks.stream(seed), ones.size
        step = max(BATCH // (people * 2 * PLAUSIBLE), 1)
        for copy, own in enumerate(np.array_split(range(resamples), len(copies))):
            for start in range(0, len(own), step):
                size = min(step, len(own) - start)
                drawn = rng.integers(people, size=(size, people)) + people * np.c_[:size]
                yield copy, np.bincount(drawn.ravel(), minlength=drawn.size).reshape(size, -1)

    again = [learner.late(copies[copy], counts) + own_late[copy] for copy, counts in batches()]
    errors = np.vstack(again) - late
    bounds = np.full((2, resamples, early.size), np.nan)
    if len(fitted := errors[~np.isnan(errors).any(axis=1)]) > 1:
        # The copies come in turn, so this takes from all of them.
        some = SPREAD * fitted[:: max(len(fitted) // PLAUSIBLE, 1)][:PLAUSIBLE]
        plausible, covariance = (
            np.vstack([late, 0 * late, late + some, late - some]),
            np.cov(fitted.T),
        )
        corner, parts = None, []
        for (copy, counts), slopes in zip(batches(), again, strict=True):
            data = copies[copy]
            if corner is None or corner.data is not data:
                corner = _Corner(learner, data, plausible, covariance)
            pull = projection(learner.first.rows(data.values, data.arm), counts)
            error = pull @ learner.pseudo_outcome(data, slopes)[..., None]
            error = error + corner.changes(pull, slopes) + (own_early[copy] - early).T
            parts.append([error.min(axis=2), error.max(axis=2)])
        bounds = np.concatenate(parts, axis=1)
    return Slopes(early[0], late[0], np.hstack([bounds[0], errors]), np.hstack([bounds[1], errors]))


def _widening(each: Sequence[np.ndarray]) -> np.ndarray:
    """What to add to each copy's slopes, to give them Rubin's variance between imputations."""
    count = len(each)
    return (np.sqrt((count + 1) / max(count - 1, 1)) - 1) * (each - np.mean(each, axis=0))


class _Corner:
    """The part of the first stage's error that is owed to the choice of a best second treatment."""

    def __init__(
        self, learner: Learner, data: CompleteData, plausible: np.ndarray, covariance: np.ndarray
    ) -> None:
        """The first of the `plausible` slopes is the estimate, which has this `covariance`."""
        self.data, stage = data, learner.second
        self._again = np.flatnonzero(stage.codes[data.cell, 0])
        rows = stage.rows(data.values[self._again], stage.options[:, data.cell[self._again]])
        self._rows = rows - rows[0]  # (options, people, terms): each one's gain over the first
        pairs = rows[:, None] - rows
        variance = ((pairs @ covariance) * pairs).sum(axis=-1)
        self._margin = np.sqrt(np.log(np.log(len(data.y))) * variance.clip(0))[:, :, None]
        self._estimate, gains = plausible[0], self._rows @ plausible.T
        self._behind = (gains - gains.max(axis=0)).astype(np.float32)  # (options, people, slopes)

    def changes(self, pull: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """How each resample's error would differ under each truth: (resamples, terms, truths)."""
        gains = slopes @ self._rows.mT  # (options, resamples, people)
        settled = (gains[:, None] - gains >= self._margin).all(axis=1).any(axis=0)
        errors = (gains - (self._rows @ self._estimate)[:, None]).astype(np.float32)
        moved = self._behind[0]
        for behind, error in zip(self._behind[1:], errors[1:], strict=True):
            moved = np.maximum(moved, behind + error[..., None])
        parts = (pull[..., self._again] * ~settled[:, None]).astype(np.float32) @ moved
        return parts - parts[..., :1]
