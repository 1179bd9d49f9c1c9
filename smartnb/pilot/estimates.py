"""All that is estimated from a pilot, in the sample itself or in resamples of it."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from smartnb.common.checks import InputError
from smartnb.model.dependence import ONE_NUMBER
from smartnb.model.response import Cutoff
from smartnb.pilot.grouping import Group, Sample, Stratum
from smartnb.pilot.polychoric import TERMS, correlations

BLOCK = 2**21  # numbers in the largest array of one block of resamples
JACKKNIFE = 150  # replicates at most


@dataclass(frozen=True, eq=False)
class PilotEstimates:
    """The estimates in each replicate, along the first axis. NaN where one does not exist."""

    count: np.ndarray  # (replicates, strata), as are the next four
    mean: np.ndarray
    variance: np.ndarray
    kurtosis: np.ndarray
    zeros: np.ndarray
    rhos: np.ndarray  # this and the rest are those of `polychoric.Correlations`
    latent: np.ndarray
    pearson: np.ndarray
    together: np.ndarray

    def rho(self, structure: str) -> np.ndarray:
        """The polychoric rho under a structure with one number: (replicates,)."""
        return self.rhos[:, list(ONE_NUMBER).index(structure)]

    def one(self, index: int) -> "PilotEstimates":
        """A single replicate."""
        return PilotEstimates(*(getattr(self, f.name)[index : index + 1] for f in fields(self)))


def matched(sample: Sample, estimates: PilotEstimates, stratum: Stratum) -> tuple[float, float]:
    """The family's mean and spread for a stratum, in the first replicate of `estimates`."""
    at, family = (0, sample.strata.index(stratum)), sample.family
    mean, variance = float(estimates.mean[at]), float(estimates.variance[at])
    if not variance > 0:
        raise InputError(f"A resample of the pilot has no variation at {sample.where(stratum)}.")
    spread = None
    # Where a zero is what decides response, matching the zeros gives the pilot's response rate.
    for group in sample.divisions:
        decides = group.looks and sample.stratum(group.looks[0] - 1, group) == stratum
        if isinstance(group.rule, Cutoff) and family.discrete and decides:
            responds = group.rule.interval.holds(np.array([0, 1, family.high]))
            if responds[0] != responds[1] == responds[2]:
                spread = family.spread_from_zeros(mean, float(estimates.zeros[at]))
    return mean, family.spread(mean, variance) if spread is None else spread


def moments(sample: Sample, own: PilotEstimates, group: Group) -> tuple[np.ndarray, np.ndarray]:
    """A group's own means, (occasions,), and covariances, (occasions, occasions)."""
    y = pd.DataFrame(sample.y[sample.members(group)])
    wider = (sample.stratum(occasion, group) for occasion in y)
    stand_ins = own.mean[0, [sample.strata.index(stratum) for stratum in wider]]
    sd, pearson = y.std().fillna(0).to_numpy(), y.corr(min_periods=3).fillna(0).to_numpy().copy()
    np.fill_diagonal(pearson, 1)
    return np.where(y.count(), y.mean(), stand_ins), pearson * np.outer(sd, sd)


def _margin(y: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    """The count, mean, variance, kurtosis and share of zeros of `y` in each resample."""
    count, centred = weights.sum(axis=1), y - y.mean()
    n = np.where(count > 1, count, np.nan)
    m1, m2, m3, m4 = (weights @ centred**power / n for power in (1, 2, 3, 4))
    second = np.where(m2 - m1**2 > 1e-10 * m2, m2 - m1**2, 0)
    fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    kurtosis = fourth / np.where(second > 0, second, np.nan) ** 2
    return [count, y.mean() + m1, second * n / (n - 1), kurtosis, weights @ (y == 0) / n]


def _estimates(sample: Sample, weights: np.ndarray, dependence: bool) -> list[np.ndarray]:
    """The estimates, with each person counted `weights` times: (replicates, people)."""
    margins = []
    for stratum in sample.strata:
        y = sample.y[:, stratum.occasion]
        inside = sample.members(stratum.group) & ~np.isnan(y)
        margins.append(_margin(y[inside], weights[:, inside]))
    together = correlations(sample, weights) if dependence else [np.empty((len(weights), 0))] * 4
    return [*np.transpose(margins, (1, 2, 0)), *together]


def _replicated(
    sample: Sample, replicates: int, weigh: Callable[[np.ndarray], np.ndarray], dependence: bool
) -> PilotEstimates:
    """The estimates in blocks of replicates, whose weights `weigh` gives from their numbers."""
    people, occasions = sample.y.shape
    stride = max(BLOCK // (occasions * max(people, occasions * TERMS)), 1)
    numbers = np.split(np.arange(replicates), range(stride, replicates, stride))
    blocks = [_estimates(sample, weigh(some), dependence) for some in numbers]
    return PilotEstimates(*map(np.concatenate, zip(*blocks, strict=True)))


def estimated(sample: Sample) -> PilotEstimates:
    """The estimates in the sample itself, as one replicate."""
    return _replicated(sample, 1, lambda _: np.ones((1, len(sample.y))), True)


def resampled(
    sample: Sample, replicates: int, rng: np.random.Generator, dependence: bool = True
) -> PilotEstimates:
    """The estimates in bootstrap resamples of whole people, drawn within each arm."""

    def weigh(numbers: np.ndarray) -> np.ndarray:
        weights = np.empty((len(numbers), len(sample.y)))
        for arm in sample.people.arms:
            size = int((inside := sample.people.arm == arm).sum())
            weights[:, inside] = rng.multinomial(size, [1 / size] * size, len(numbers))
        return weights

    return _replicated(sample, replicates, weigh, dependence)


def jackknifed(sample: Sample) -> PilotEstimates:
    """The estimates with each person, or in a large pilot each of some sets of them, left out."""
    sets = np.arange(len(sample.y)) % JACKKNIFE
    return _replicated(sample, sets.max() + 1, lambda k: (sets != k[:, None]) * 1.0, True)


def jackknife_error(values: np.ndarray) -> float:
    """The standard error of an estimate, from its values in `jackknifed`."""
    values = values[np.isfinite(values)]
    return float(np.sqrt((len(values) - 1) * values.var())) if len(values) > 1 else np.inf
