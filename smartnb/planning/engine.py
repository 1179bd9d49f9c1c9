"""Simulate and analyse thousands of trials, in blocks that do not depend on who runs them."""

from collections.abc import Iterator, Sequence

import numpy as np

from smartnb.common import checks
from smartnb.estimation.trials import Estimator, FittedTrials
from smartnb.model.records import Records
from smartnb.planning.cost import Cost
from smartnb.planning.planned_aims import PlannedAim, analyse, imputed_evidence, judge
from smartnb.planning.settings import Settings
from smartnb.planning.workers import in_threads, progress_bar, worker_count
from smartnb.simulation.paths import Paths, Source
from smartnb.simulation.trial import enrolled


def run(
    source: Source, planned_aims: Sequence[PlannedAim], sizes: Sequence[int], settings: Settings
) -> Iterator[np.ndarray]:
    """The measures of each block at increasing `sizes`: (measures, aims, sizes, trials).

    With missing data every trial is imputed, and has one measure more: see `MEASURES`.
    """
    cost = Cost(source, planned_aims, settings)
    cost.check(sizes)
    settings, imputations = cost.settings, cost.settings.imputations
    starts = range(0, settings.trials, cost.block(sizes, bool(imputations)))

    def block(start: int) -> np.ndarray:
        trials = min(starts.step, settings.trials - start)
        rng = checks.stream(settings.seed, start)
        if imputations:
            fits = imputed_trials(source, sizes, trials, cost.estimator, rng)
            evidence = (imputed_evidence(fitted, planned_aims) for fitted in fits)
        else:
            parts = source.moments(sizes, trials, rng).split(cost.width)
            evidence = (analyse(part, planned_aims, cost.estimator) for part in parts)
        measures = np.concatenate(
            [judge(planned_aims, each, settings) for each in evidence], axis=-1
        )
        return measures.reshape(-1, len(planned_aims), len(sizes), trials)

    threads = cost.threads(sizes, bool(imputations), worker_count(settings.workers))
    with progress_bar(settings.trials, "trials", settings.progress) as bar:
        for measures in in_threads(block, starts, threads):
            bar.update(measures.shape[-1])
            yield measures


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
