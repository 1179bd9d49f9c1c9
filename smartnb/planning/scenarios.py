"""How a simulated answer moves with the assumptions, without simulating it again.

Large-sample formulas give a size that is too small, by the cost of imputing, of estimating the
variance and so on. That factor changes little between similar plans. So it is measured once, by the
simulation, and the formulas then carry the answer to the other plans.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common.checks import InputError
from smartnb.model.aims import Aim
from smartnb.model.clustering import variance_of_mean
from smartnb.model.plan import Plan
from smartnb.planning.assurance.effect_scaling import as_varied, moves_effects
from smartnb.planning.assurance.tornado import (
    MISSING,
    RESPONSE,
    tornado_table,
    usual_variations,
)
from smartnb.planning.fixed_size import FixedSize
from smartnb.planning.large_sample import LargeSample, likely_levels
from smartnb.planning.planned_aims import PlannedAim
from smartnb.planning.size import SampleSize

TELLING = (0.15, 0.98)  # powers outside these say too little about the factor
USUAL_LOSSES = (0, 0.1, 0.2)


@dataclass(frozen=True)
class Scenario:
    """A plan, with the large-sample view of each aim."""

    plan: Plan
    aims: Sequence[Aim]
    large: Sequence[LargeSample]
    sizes: np.ndarray  # for the target power
    row: tuple[str, str] | None = None  # its input and value in a tornado


class Scenarios:
    """The neighbours of a simulated result. `lead` is the place of the aim that matters most.

    That is the one that needs the most people or, where the size is fixed, the first.
    """

    def __init__(self, result: SampleSize | FixedSize) -> None:
        self.result, self.plan, table = result, result.plan, result.table
        self.fixed = isinstance(result, FixedSize)
        difficulty = -table["power"] if self.fixed else table["n"]
        self.lead = 0 if self.fixed else int(difficulty.argmax())
        self._order = [
            self.lead,
            *(k for k in np.argsort(-difficulty.to_numpy()) if k != self.lead),
        ]
        planned_aims = [PlannedAim(self.plan, aim) for aim in result.aims]
        #: The level at which each aim is usually tested.
        self.levels = likely_levels(planned_aims, result.settings, list(difficulty))
        self.share = getattr(self.plan.missing, "share", 0)  # that is missing
        self.own = self._scenario(self.plan, result.aims)
        self.variations = usual_variations(self.plan, result.aims)
        self._known: dict[tuple[str, str], Scenario | InputError] = {}

    def _scenario(self, plan: Plan, aims: Sequence[Aim], held: bool = False) -> Scenario:
        large = [
            LargeSample(plan, PlannedAim(plan, aim), level, self.result.settings)
            for aim, level in zip(aims, self.levels, strict=True)
        ]
        if held:  # also for the aims that cannot all keep their effects in one plan
            large = list(map(LargeSample.with_effect_of, large, self.own.large))
        sizes = np.array([each.size(self.result.target) for each in large])
        return Scenario(plan, aims, large, sizes)

    def _changed(self, plan: Plan, changes: Mapping[str, Any]) -> Scenario:
        found, aims = as_varied(plan, [self.result.aims[k] for k in self._order], changes)
        return self._scenario(
            found, [aims[at] for at in np.argsort(self._order)], not moves_effects(changes)
        )

    def varied(self, name: str, words: str) -> Scenario:
        """One of the `variations`. It is refused if no plan can have it."""
        if (name, words) not in self._known:
            try:
                made = self._changed(self.plan, self.variations[name][words])
                self._known[name, words] = replace(made, row=(name, words))
            except InputError as refusal:
                self._known[name, words] = refusal
        if isinstance(found := self._known[name, words], InputError):
            raise found
        return found

    @property
    def refused(self) -> list[str]:
        """Why each variation that was tried, and is left out, cannot be."""
        return [
            f"The scenario with {name} {words} is left out. {found}"
            for (name, words), found in self._known.items()
            if isinstance(found, InputError)
        ]

    def _possible(self, name: str) -> list[Scenario]:
        found = []
        for words in self.variations.get(name, ()):
            with suppress(InputError):
                found.append(self.varied(name, words))
        return found

    @cached_property
    def effects(self) -> list[Scenario]:
        """The plan, between those with a smaller and a larger effect."""
        lead = self.result.aims[self.lead]
        name = "distance from the margin" if lead.null else "effect"
        found = [self.own, *self._possible(name)]
        return sorted(found, key=lambda each: each.large[self.lead].strength)

    @cached_property
    def responses(self) -> list[tuple[list[float], np.ndarray]]:
        """Lower, planned and higher response rates, each with its factor on the aims' variances."""
        plan, base, others = self.plan, self.own, self._possible(RESPONSE)
        if plan.response_rates and not others:
            # The rates follow from the distributions, so plans with plain rates stand in.
            with suppress(InputError):
                base = self._changed(plan, {"response": plan.response_rates})
                steps = usual_variations(base.plan, base.aims).get(RESPONSE, {}).values()
                others = [self._changed(base.plan, changes) for changes in steps]
        found = [
            (list(each.plan.response_rates.values()), _relative_variance(each, base))
            for each in (base, *others)
        ]
        return sorted(found, key=lambda each: sum(each[0]))

    @cached_property
    def losses(self) -> dict[float | None, np.ndarray]:
        """Shares missing, each with its factor on the aims' variances. None is the plan's own."""
        if self.plan.missing and not hasattr(self.plan.missing, "share"):
            return {0: self.lost(0), None: np.ones(len(self.levels))}
        own = self.share
        near = [each["missing_share"] for each in self.variations.get(MISSING, {}).values()]
        return {
            share: self.lost(share) for share in sorted({own, *(near if own else USUAL_LOSSES)})
        }

    def lost(self, share: float) -> np.ndarray:
        """The factor on each aim's variance, with this share missing in place of the plan's."""
        plan, own = self.plan, self.share
        if plan.design.clustered:
            new, old = (
                variance_of_mean(plan.design.cluster_sizes * (1 - each), plan.icc or 0)
                for each in (share, own)
            )
            return np.full(len(self.levels), new / old)
        if "missing_information" not in self.result.table or (share and not own):
            return np.full(len(self.levels), 1 / (1 - share))
        # What missing data add to a variance is in proportion to the odds of being missing.
        added = 1 / (1 - self.result.table["missing_information"].to_numpy()) - 1
        odds = share and share / (1 - share) * (1 - own) / own
        return (1 + added * odds) / (1 + added)

    def size(self, scenario: Scenario, factor: np.ndarray | float = 1) -> float:
        """The N of a scenario whose variances are multiplied by `factor`; infinite if none."""
        return float(
            np.ceil((self.result.table["n"] * (scenario.sizes / self.own.sizes) * factor).max())
        )

    def power(self, at: int, scenario: Scenario, factor: float) -> float:
        """One aim's power at the fixed size."""
        return scenario.large[at].power(self._worth[at] / factor)

    @cached_property
    def _worth(self) -> list[float]:
        """For each aim, the size that has in large-sample theory what the fixed one really has."""
        assert isinstance(self.result, FixedSize)
        found, result = [], self.result
        for at, power in enumerate(result.table["power"]):
            large = self.own.large[at]
            if not TELLING[0] < power < TELLING[1] and not result.detectable.refusal(at):
                plan, power = result.detectable.plans[at], result.target
                planned = PlannedAim(plan, result.detectable.aims[at])
                large = LargeSample(plan, planned, self.levels[at], result.settings)
            found.append(size if 1 < (size := large.size(power)) < np.inf else result.n)
        return found

    def detectable(self, at: int, factor: float) -> float:
        """One aim's detectable effect at the fixed size."""
        assert isinstance(self.result, FixedSize)
        aim, effect = self.result.aims[at], self.result.detectable.table["effect"].iloc[at]
        # The variance may move with the effect, and then the test's strength gains more or less.
        ends = [self.effects[0], self.effects[-1]]
        strengths = np.array([each.large[at].strength for each in ends])
        distances = strengths * [each.large[at].se for each in ends]
        gain = 1.0
        if distances.all() and (rise := np.diff(np.log(distances))[0]):
            gain = float(np.clip(np.diff(np.log(strengths))[0] / rise, 0.3, 3))
        distance = aim.measure.linked(effect) - aim.null
        return float(aim.measure.shown(aim.null + distance * factor ** (0.5 / gain)))

    def tornado(self) -> pd.DataFrame:
        """The table of a `Tornado`, for a size that was found."""
        size = self.result
        assert isinstance(size, SampleSize)

        def row(name: str, words: str) -> tuple[int, int, int, int, float]:
            lost = name == MISSING
            found = self.own if lost else self.varied(name, words)
            n = self.size(
                found, self.lost(self.variations[name][words]["missing_share"]) if lost else 1
            )
            if np.isinf(n):
                raise InputError("No trial of a size within the limit reaches the target.")
            people, low, high = (round(n / size.n * each) for each in (size.people, *size.interval))
            return int(n), people, low, high, found.plan.effect(found.aims[self.lead])

        return tornado_table(size, self.variations, row)


def _relative_variance(scenario: Scenario, base: Scenario) -> np.ndarray:
    """For each aim: by the sizes that the two need or, where there is no effect, directly."""
    with np.errstate(invalid="ignore"):
        by_size = scenario.sizes / base.sizes
    direct = [(new.se / old.se) ** 2 for new, old in zip(scenario.large, base.large, strict=True)]
    return np.where(np.isfinite(by_size) & (by_size > 0) & (base.sizes > 1), by_size, direct)
