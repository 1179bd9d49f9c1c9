"""Simulated trials with missing data, analysed just as `fit` would analyse a real one."""

from collections.abc import Iterator, Sequence

import numpy as np

from smartnb.common import checks
from smartnb.estimation.trials import Estimator, FittedTrials
from smartnb.model.records import Records
from smartnb.simulation.paths import Paths, Source
from smartnb.simulation.trial import enrolled


def imputed_trials(
    source: Source,
    sizes: Sequence[int],
    trials: int,
    estimator: Estimator,
    rng: np.random.Generator,
) -> Iterator[FittedTrials]:
    """The imputed and fitted trials at each of the increasing `sizes`."""
    for records in _incomplete(source, sizes, trials, rng):
        yield FittedTrials.of(records, estimator, checks.seed_of(rng))


def _incomplete(
    source: Source, sizes: Sequence[int], trials: int, rng: np.random.Generator
) -> Iterator[Records]:
    """What is recorded of the trials at each size."""

    def of_size(n: int) -> Records:
        return enrolled(source, n, trials, rng)[2]

    if not isinstance(source, Paths):  # subgroups may have fixed counts, which a part would lack
        return map(of_size, sizes)
    largest = of_size(sizes[-1])
    return (largest.take(slice(None), slice(n)) for n in sizes)
