"""The bootstrap over people or clusters, and the studentised distribution that it gives."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.estimation.imputation.chained import BATCH
from smartnb.estimation.trials import Estimator, FittedTrials
from smartnb.model import groups
from smartnb.model.records import UNKNOWN, Records

MIN_RESAMPLES = 40  # fewer cannot reach into both tails of a 95% interval
MAX_RESAMPLES = 100_000
MAX_KEPT = 10**8  # numbers kept over all resamples and imputations
MAX_WORK = 10**10  # outcomes fitted
RARE = 0.01  # the share of failed resamples that is worth a warning
_USUAL_FAULTS = (
    "an empty regimen, outcomes that did not vary, or a covariate with too few people at some level"
)


def resampled(trial: Records, estimator: Estimator, resamples: int, seed: int) -> FittedTrials:
    """The fits of trials that are drawn with replacement from the people, or clusters, of one.

    Everything is estimated again in each: the working covariance, and any imputations too.
    """
    design, copies, values = estimator.design, estimator.imputations, trial.values
    if estimator.at_average:
        means = groups.by_regimen(design).parameters(design.occasions).max() + 1
        kept = (means + trial.x.shape[2]) ** 2
    else:
        kept = (estimator.cells + max(estimator.cells, len(design.regimens))) * values.shape[2] ** 2
    most = min(MAX_KEPT // kept, MAX_WORK // trial.y.size) // copies
    if resamples > most:
        raise InputError(
            f"`bootstrap` is {resamples:,}, but a trial of this size can have at most {most:,} "
            "resamples" + (f" with {copies} `imputations`." if copies > 1 else ".")
        )
    step = max(BATCH // (values.size * copies), 1)
    return FittedTrials(estimator, partial(_batches, trial, resamples, step, seed), seed)


def _batches(trial: Records, resamples: int, step: int, seed: int) -> Iterator[Records]:
    rng, cluster = checks.stream(seed), trial.cluster
    units = trial.y.shape[1] if cluster is None else cluster.max() + 1
    for start in range(0, resamples, step):
        chosen = rng.integers(units, size=(min(step, resamples - start), units))
        yield trial.take(0, chosen) if cluster is None else _whole(trial, cluster[0], chosen)


def _whole(trial: Records, cluster: np.ndarray, chosen: np.ndarray) -> Records:
    """Trials of the `chosen` clusters, each a new one, filled out with places that hold nobody."""
    sizes = np.bincount(cluster)
    taken, people = sizes[chosen].ravel(), sizes[chosen].sum(axis=1, keepdims=True)
    # For each person drawn: which draw they came with, and their place in the sorted trial.
    draw = np.repeat(np.arange(chosen.size), taken)
    place = sizes.cumsum()[chosen].ravel()[draw] + np.arange(len(draw)) - taken.cumsum()[draw]
    present = np.arange(people.max()) < people
    who, number = np.zeros((2, *present.shape), dtype=int)
    who[present], number[present] = np.argsort(cluster, kind="stable")[place], draw % len(sizes)
    drawn = trial.take(0, who)
    return replace(drawn, cell=np.where(present, drawn.cell, UNKNOWN), cluster=number)


def check_failures(
    failed: int,
    resamples: int,
    had: str = _USUAL_FAULTS,
    way_out: str = 'Try working="independence", or do without the bootstrap.',
) -> None:
    """Warn if more than a few resamples could not be fitted, and refuse if most could not."""
    told = f"{failed:,} of {resamples:,} `bootstrap` resamples could not be fitted: they had {had}."
    if failed > resamples / 2:
        raise InputError(f"{told} {way_out}")
    if failed > RARE * resamples:
        checks.warn(f"{told} They are left out, so intervals may be too narrow.")


class Resampled:
    """The distribution of a statistic over the resamples, with the trial itself counted as one."""

    def __init__(self, values: np.ndarray) -> None:
        self._values = values

    def below(self, z: np.ndarray) -> float:
        """The chance of at most `z`."""
        return float((1 + (self._values <= z).sum()) / (1 + len(self._values)))

    def above(self, z: np.ndarray) -> float:
        """The chance of at least `z`."""
        return float((1 + (self._values >= z).sum()) / (1 + len(self._values)))

    def reach(self, tail: float | np.ndarray) -> tuple[float, float]:
        """How far the two tails are from zero; infinite if the resamples are too few to say."""
        if tail * (len(self._values) + 1) < 1 - 1e-9:
            return np.inf, np.inf
        high, low = np.quantile(self._values, np.array([1 - tail, tail]), method="weibull")
        return high, -low
