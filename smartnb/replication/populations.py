"""Simulated populations that are no copula, to check whether true inputs give a true size.

Each is a list of people, with the outcomes that every one of them would have under each regimen.
Its true means, spreads and correlations go into a plan, and trials of the size that the plan asks
for are then drawn from the people themselves.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from smartnb.common import checks
from smartnb.common.checks import Seed
from smartnb.model.aims import Aim, Compare, FirstStage, SecondStage
from smartnb.model.covariate import Covariate
from smartnb.model.dependence import Unstructured
from smartnb.model.design import Design
from smartnb.model.family import Family
from smartnb.model.moments import Moments
from smartnb.model.outcomes import BetaBinomial, NegativeBinomial, Normal
from smartnb.model.plan import Plan
from smartnb.model.regimen_means import ByRegimen
from smartnb.model.response import AtMost, Falls, Rule
from smartnb.planning.engine import run
from smartnb.planning.planned_aims import PlannedAim
from smartnb.planning.settings import Settings
from smartnb.planning.size import sample_size
from smartnb.planning.tally import Tally
from smartnb.simulation.values import people_with_baseline

PEOPLE, OCCASIONS, DAYS = 40_000, 5, 28
AIMS: dict[str, Aim] = {
    "first stage": FirstStage(),
    "first stage, AUC": FirstStage(on="auc"),
    "regimens": Compare((+1, +1), (-1, -1)),
    "regimens, AUC": Compare((+1, +1), (-1, -1), on="auc"),
    "second stage": SecondStage(),
}

#: People's outcomes, (people, occasions), given how much their treatment helps at each occasion.
#: With one seed they are the same people, whatever the help.
Process = Callable[[np.random.Generator, np.ndarray], np.ndarray]


def frailty(rng: np.random.Generator, helped: np.ndarray) -> np.ndarray:
    """Poisson counts, at a rate that is the product of a person's own level and their recovery."""
    level, recovery = (rng.gamma(shape, 1 / shape, PEOPLE) for shape in (6, 1.5))
    change = recovery[:, None] * rng.gamma(4, 1 / 4, helped.shape) * np.exp(-0.5 - 0.4 * helped)
    change[:, 0] = 1
    return rng.poisson(8 * level[:, None] * change)


def relapse(rng: np.random.Generator, helped: np.ndarray) -> np.ndarray:
    """Days of use. People stop and start again, and the heavier users stop less often."""
    heavy, chances = rng.standard_normal(PEOPLE), rng.random(helped.shape)
    using = np.ones(helped.shape, dtype=bool)
    for j in range(1, OCCASIONS):
        usual = np.where(using[:, j - 1], 0.6 if j == 1 else 1.8, -1.1)
        using[:, j] = chances[:, j] < special.expit(usual + 0.6 * heavy - 0.6 * helped[:, j])
    daily = special.expit(0.6 + 0.7 * heavy[:, None] + rng.normal(0, 0.5, helped.shape))
    return using * rng.binomial(DAYS, daily)


def classes(rng: np.random.Generator, helped: np.ndarray) -> np.ndarray:
    """A score in three classes: those who recover, those who do so for a time, and the rest."""
    paths = np.array([[20, 8, 6, 5, 5], [22, 10, 13, 17, 20], [25, 23, 23, 22, 22]])
    kind = rng.choice(3, PEOPLE, p=[0.3, 0.25, 0.45])
    own = rng.normal(0, 2.5, (PEOPLE, 1)) + rng.normal(0, 2.5, helped.shape)
    return paths[kind] + own - helped * np.array([1, 2, 3])[kind, None]


@dataclass(frozen=True)
class Cohort:
    """A population, with its rule for response and the family that an investigator would choose."""

    process: Process
    family: Callable[..., Family]
    rule: Rule
    looks: Any = 1
    seed: int = 0

    @cached_property
    def design(self) -> Design:
        """The prototypical SMART. Arm +1 and second treatment +1 help, and the others do not."""
        return Design(times=range(OCCASIONS), decision_time=self.looks)

    @cached_property
    def paths(self) -> tuple[np.ndarray, np.ndarray]:
        """Under each regimen, people's cells, (regimens, people), and their outcomes."""
        design, cells, outcomes = self.design, [], []
        baseline = self._outcomes(np.zeros((PEOPLE, OCCASIONS)))[:, 0]
        for a1, a2 in design.regimens:
            helped = np.zeros((PEOPLE, OCCASIONS))
            helped[:, 1:] = a1 == +1
            y, moved = self._outcomes(helped), np.zeros(helped.shape, dtype=bool)
            y[:, 0] = baseline
            for look in design.tree[0].looks:
                moved[:, look:] |= ~self.rule.responds(y, look - 1)[:, None]
            responder, other = (cell.position for cell in design.cells_of((a1, a2)))
            cells.append(np.where(moved[:, -1], other, responder))
            outcomes.append(np.where(moved, self._outcomes(helped + moved * (a2 == +1)), y))
        return np.array(cells), np.array(outcomes, dtype=float)

    def _outcomes(self, helped: np.ndarray) -> np.ndarray:
        return self.process(np.random.default_rng(self.seed), helped)

    def plan(self, within: str = "regimen") -> Plan:
        """The plan with the regimens' true means, and the arms' spreads and correlations."""
        design, y = self.design, self.paths[1]
        means = ByRegimen(dict(zip(design.regimens, y.mean(axis=1).tolist(), strict=True)))
        arms = y.reshape(2, -1, OCCASIONS)
        sds = arms.std(axis=1)[[cell.arm for cell in design.cells]]
        tau = np.mean([np.corrcoef(arm.T) for arm in arms], axis=0)
        outcome, dependence = self.family(means=means, sds=sds), Unstructured(tau=tau)
        return Plan(design, outcome, self.rule, dependence, within=within)


@dataclass(frozen=True)
class _Sampled:
    """Trials whose people come from a population, and which are analysed as `plan` says."""

    plan: Plan
    population: Cohort

    def people(
        self, n: int, trials: int, rng: np.random.Generator, exact: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        cell, y = self.population.paths
        drawn = rng.integers(cell.size, size=(trials, n))
        values = y.reshape(-1, OCCASIONS).take(drawn, axis=0)
        return cell.take(drawn), people_with_baseline(self.plan, values)

    def moments(self, sizes: Sequence[int], trials: int, rng: np.random.Generator) -> Moments:
        cells = len(self.plan.design.cells)
        return Moments.joined(
            [Moments.from_people(*self.people(n, trials, rng), cells) for n in sizes]
        )


def populations() -> dict[str, Cohort]:
    """The populations of the book. In each, people with a high baseline respond less often."""
    days = partial(BetaBinomial, size=DAYS)
    return {
        "Frailty": Cohort(frailty, NegativeBinomial, AtMost(2)),
        "Relapse": Cohort(relapse, days, AtMost(0)),
        "Classes": Cohort(classes, Normal, Falls(share=0.5)),
        "Frailty, three looks": Cohort(frailty, NegativeBinomial, Falls(share=0.25), [1, 2, 3]),
    }


def real_power(people: Cohort, plan: Plan, aim: Aim, trials: int, seed: int) -> tuple[int, float]:
    """The size at which `plan` promises 80% power, and the power that it has among `people`."""
    n = sample_size(plan, aim, trials=trials, rng=seed, progress=False).n
    settings = Settings(trials=trials, seed=seed, progress=False).applied_to(plan)
    planned_aims = [PlannedAim(plan, aim)]
    blocks = run(_Sampled(plan, people), planned_aims, [n], settings)
    return n, float(Tally.of(blocks, planned_aims, [n], settings).power[0, 0])


def real_powers(
    grid: Mapping[str, Cohort],
    within: str = "regimen",
    *,
    adjusted: Sequence[bool] = (False, True),
    trials: int,
    rng: Seed,
) -> pd.DataFrame:
    """`real_power` for each `population` and `aim`, and with the baseline `adjusted` for or not."""
    seed, rows = checks.seed_of(rng), list[tuple[Any, ...]]()
    with warnings.catch_warnings():
        # The plans warn of U-shaped outcomes, and the paper's model of what this measures.
        warnings.simplefilter("ignore", UserWarning)
        for name, people in grid.items():
            plain = people.plan(within)
            for baseline in adjusted:
                plan = plain.replace(covariate=Covariate(baseline=True)) if baseline else plain
                for label, aim in AIMS.items():
                    found = real_power(people, plan, aim, trials, seed + len(rows))
                    rows.append((name, label, baseline, *found))
    return pd.DataFrame(rows, columns=["population", "aim", "adjusted", "n", "power"])
