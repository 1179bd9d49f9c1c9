"""What a simulation will cost in time and memory, and the refusal of one that costs too much.

Times are those of one core of an ordinary computer, and are right to within a factor of about
three: tests/benchmarks/bench_cost.py sets them beside real ones. They come from the request alone,
so the same request is accepted or refused on every computer.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.estimation.inference.choice import check_aims
from smartnb.estimation.trials import Estimator
from smartnb.model.margins import Discrete
from smartnb.planning.planned_aims import PlannedAim
from smartnb.planning.settings import Settings
from smartnb.simulation.lookup import PER_UNIT
from smartnb.simulation.paths import Source
from smartnb.simulation.subgroups import Subgroups

MAX_SECONDS = 3600
MAX_BYTES = 2 * 10**9  # over all the threads of one simulation

BLOCK_TRIALS = 1250
BLOCK_DRAWS = 2**22  # outcomes drawn in one block
BLOCK_BYTES = 10**7  # of the moments that one block keeps
BLOCK_IMPUTED = 2**19  # outcomes completed in one block
FIT_BYTES = 2**25  # that the trials of one fit take, unless a single trial needs more

# Seconds for one outcome: drawn by table; looked up exactly; made by `Subgroups`; imputed once.
DRAWING, SEARCHING, REVEALING, IMPUTING = 7e-9, 1e-7, 4e-8, 1.3e-7
ARITHMETIC = 2e-9  # seconds for one number in the arrays of a fit
TOTALLING = 3e-8  # seconds for one number that is kept of a cluster, for each aim
CALLING = 1e-5  # seconds for one small step of NumPy, whatever its size


class Cost:
    """The cost of answering some questions by simulation, and the blocks that keep it down."""

    def __init__(
        self, source: Source, planned_aims: Sequence[PlannedAim], settings: Settings
    ) -> None:
        self.source, self.planned_aims = source, planned_aims
        self.settings = settings.applied_to(source.plan)
        self.estimator = Estimator.planned(source.plan, settings)
        check_aims(self.settings.test, source.plan.design, (each.aim for each in planned_aims))
        design, estimator = source.plan.design, self.estimator
        #: The values that a person has: outcomes, whether they were seen, and covariates.
        self._occasions = design.occasions * (1 + estimator.exposed) + len(estimator.covariates)
        self._cells, self._people = len(design.cells), float(design.cluster_sizes.mean())
        self._moments = self._cells * self._occasions * (self._occasions + 1)  # numbers in a trial
        self._cluster = design.clustered * (self._occasions + 2)  # numbers kept of each cluster

    @cached_property
    def _fit(self) -> tuple[float, float]:
        """For one fit of one trial: the numbers that are worked through, and those held at once."""
        cells, occasions = self._cells, self._occasions
        work, held, largest = 2.0 * self._moments, 0.0, 0.0
        for groups in {planned.groups for planned in self.planned_aims}:
            count, early = len(groups.weights), len(groups.shared[0])
            shared = len({number for row in groups.shared for number in row})
            pairs = {"unstructured": early, "exchangeable": occasions / 2, "independence": 0}
            products = occasions * (pairs.get(self.settings.working, 3) + 1)
            work += 2 * np.count_nonzero(groups.weights) * products
            work += count * occasions * early * (2 + early / 4) + shared**2 * (5 + shared / 30)
            held += 2 * count * occasions * early + shared**2
            largest = max(largest, 2 * (cells + count) * products + 4 * shared**2)
        for planned in self.planned_aims:
            k, count, _ = planned.terms.shape
            loadings = k * occasions * (cells + count)
            work += loadings * (2 + (occasions + k) / 4) + k**3 + 50
            held += 3 * k**2
            largest = max(largest, 4 * loadings)
        return work, held + largest

    @cached_property
    def _outcome(self) -> float:
        """Seconds to draw one outcome. A count with a wide spread outgrows the lookup table."""
        margins = [margin for row in self.source.plan.population.stated for margin in row]
        spreads = [np.sqrt(margin.variance) * isinstance(margin, Discrete) for margin in margins]
        seconds = DRAWING + SEARCHING * float(np.minimum(np.array(spreads) / PER_UNIT, 1).mean())
        return 3 * seconds + REVEALING if isinstance(self.source, Subgroups) else seconds

    def _outcomes(self, n: int) -> int:
        return round(n * self._people * self._occasions)

    def _kept(self, sizes: Sequence[int]) -> int:
        """The bytes that are kept of one trial at one of the sizes."""
        return 8 * (self._moments + self._cluster * max(sizes))

    @property
    def width(self) -> int:
        """How many trials to fit at a time."""
        return max(int(FIT_BYTES // (8 * self._fit[1])), 1)

    def block(self, sizes: Sequence[int], imputed: bool) -> int:
        """How many trials to draw at a time. It shapes the random numbers, so aims play no part."""
        copies = self.settings.imputations or 1
        outcomes, kept = self._outcomes(max(sizes)), self._kept(sizes)
        if imputed:
            most = min(BLOCK_IMPUTED // (outcomes * copies), BLOCK_BYTES // (kept * copies))
        else:
            most = min(BLOCK_DRAWS // outcomes, BLOCK_BYTES // (kept * len(sizes)))
        return min(max(most, 1), BLOCK_TRIALS)

    def seconds(self, sizes: Sequence[int], trials: float, imputed: bool) -> float:
        """The time that `trials` trials of each of the `sizes` take, complete or imputed."""
        anew = imputed or isinstance(self.source, Subgroups)  # sizes share no work
        outcomes = self._outcomes(sum(sizes) if anew else max(sizes))
        copies = (self.settings.imputations or 1) if imputed else 1
        each = outcomes * (self._outcome + imputed * copies * IMPUTING)
        each += len(sizes) * copies * self._fit[0] * ARITHMETIC
        each += len(sizes) * max(sizes) * self._cluster * len(self.planned_aims) * TOTALLING
        steps = 50 + 8 * len(self.planned_aims) + self._cells * (5 + self._occasions)
        blocks = max(trials / self.block(sizes, imputed), 1) * (3 * len(sizes) if imputed else 1)
        fits = 0 if imputed else trials * len(sizes) / self.width
        return trials * each + (blocks + fits) * steps * CALLING

    def bytes(self, sizes: Sequence[int], imputed: bool) -> float:
        """The memory that one thread needs."""
        trials = min(self.block(sizes, imputed), self.settings.trials)
        outcomes = self._outcomes(max(sizes))
        results = 8 * len(self.planned_aims) * len(sizes) * (30 * trials + 3 * len(sizes))
        if imputed:
            fits = trials * (self.settings.imputations or 1)
            completed = max(outcomes, BLOCK_IMPUTED)
            return results + 130 * completed + 8 * fits * (2 * self._moments + self._fit[1])
        drawn = outcomes * (60 if isinstance(self.source, Subgroups) else 4)
        moments = self._kept(sizes) * len(sizes) * trials
        return results + drawn + 2 * moments + 8 * self.width * self._fit[1]

    def threads(self, sizes: Sequence[int], imputed: bool, wanted: int) -> int:
        """As many of the `wanted` threads as there is memory for."""
        return int(np.clip(MAX_BYTES // self.bytes(sizes, imputed), 1, wanted))

    def check(self, sizes: Sequence[int]) -> None:
        """Refuse a simulation that is too large, even if every trial has to be imputed."""
        imputed, trials = bool(self.settings.imputations), self.settings.trials
        count, aims, design = len(set(sizes)), len(self.planned_aims), self.source.plan.design
        checks.people(max(sizes), self._people)
        copies = f", each imputed {self.settings.imputations:,} times" if imputed else ""
        what = (
            f"{trials:,} `trials` of up to {max(sizes):,} {design.units}{copies}, with {count} size"
            f"{'s' * (count > 1)}, {design.occasions} occasions and {aims:,} aim{'s' * (aims > 1)},"
        )
        fewer = f"sizes, people, occasions{', `imputations`' * imputed} or aims"
        if (needed := self.bytes(sizes, imputed)) > MAX_BYTES:
            raise InputError(
                f"{what} would need about {needed / 1e9:,.1f} GB of memory, but the limit is "
                f"{MAX_BYTES / 1e9:g} GB. Use fewer {fewer}."
            )
        refuse_long(self.seconds(sorted(set(sizes)), trials, imputed), what, trials, fewer)


def refuse_long(seconds: float, what: str, trials: int, fewer: str, cores: int = 1) -> None:
    """Refuse `what` if it takes too long, saying how many `trials` would do, or what else would."""
    if seconds <= MAX_SECONDS * cores:
        return
    hours = seconds / cores / 3600
    taken = f"{hours / 24:,.0f} days" if hours > 48 else f"{hours:.1f} hours"
    most = trials * MAX_SECONDS * cores / seconds
    step = 10 ** np.floor(np.log10(most) - 1)
    advice = f"at most {most // step * step:,.0f} trials, or " if most >= 10 else ""
    raise InputError(
        f"{what} would take about {taken} on {f'{cores} cores' if cores > 1 else 'one core'}, but "
        f"the limit is one hour. Use {advice}fewer {fewer}."
    )
