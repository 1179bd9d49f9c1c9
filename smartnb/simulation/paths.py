"""The generators that power uses: they draw only the outcomes that are seen.

In the paper's model each person's cell is drawn first. What is seen of a person then has the same
distribution as under the complete generator, whatever eta and the size of subgroup 4 are, because
neither appears in the margins or correlations of a path. In the whole-regimen model each person is
followed forward in time, and their cell comes out of that.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from smartnb.model.moments import Moments, centre_sums
from smartnb.model.plan import Plan
from smartnb.model.within import WithinRegimens
from smartnb.simulation.copula import Copula
from smartnb.simulation.values import copulas_of, people_with_baseline, with_baseline
from smartnb.simulation.walker import Walker


class Source(Protocol):
    """A generator of trials."""

    @property
    def plan(self) -> Plan:
        """What it draws from."""

    def people(
        self, n: int, trials: int, rng: np.random.Generator, exact: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each person's cell, (trials, people), and values, (trials, people, values)."""

    def moments(self, sizes: Sequence[int], trials: int, rng: np.random.Generator) -> Moments:
        """The moments of `trials` trials at the first of the increasing `sizes`, then the next."""


class Paths:
    """Trials from a plan with the paper's model, drawn path by path."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self._shares = plan, plan.shares / plan.shares.sum()
        self._width = plan.design.occasions + bool(plan.covariate and plan.covariate.scored)

    @cached_property
    def _copulas(self) -> list[Copula]:
        return copulas_of(self.plan)

    def people(
        self, n: int, trials: int, rng: np.random.Generator, exact: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        cell = rng.choice(len(self._shares), size=(trials, n), p=self._shares)
        y = np.empty((trials, n, self._width))
        for index, copula in enumerate(self._copulas):
            inside = cell == index
            y[inside] = copula.draw(int(inside.sum()), rng, exact)
        return cell, people_with_baseline(self.plan, y)

    def _sums(
        self, counts: np.ndarray, rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each cell, the sums of samples of its `counts` people, and the centre taken off."""
        for copula, own in zip(self._copulas, counts, strict=True):
            yield copula.sums(own, rng), copula.centre

    def moments(self, sizes: Sequence[int], trials: int, rng: np.random.Generator) -> Moments:
        """A trial of each size is the one before it with more people, as if still recruiting."""
        cells, width = len(self._shares), self._width
        added = np.diff([0, *sizes])[:, None]
        recruits = np.moveaxis(rng.multinomial(added, self._shares, (len(sizes), trials)), -1, 0)
        count = recruits.cumsum(axis=1, dtype=float).reshape(cells, -1)
        sums = np.empty((cells, width + 1, width, len(sizes) * trials))
        # A product with this is a running sum, and quicker than cumsum.
        so_far = np.tri(len(sizes), dtype=np.float32)
        drawn = self._sums(recruits.reshape(cells, -1), rng)
        for (steps, centre), own, people in zip(drawn, sums, count, strict=True):
            steps = steps.reshape(-1, len(sizes), trials)
            own[...] = (so_far @ steps if len(sizes) > 1 else steps).reshape(own.shape)
            centre_sums(own, people)
            own[-1] += centre[:, None]
        return with_baseline(self.plan, Moments(count, sums[:, -1].copy(), sums[:, :-1]))


def walkers_of(plan: Plan) -> list[Walker]:
    """A walker for each arm of a plan with the whole-regimen model."""
    assert isinstance(plan.population, WithinRegimens)
    return [Walker(course) for course in plan.population.courses]


class Walks(Paths):
    """Trials from a plan with the whole-regimen model."""

    @cached_property
    def _walkers(self) -> list[Walker]:
        return walkers_of(self.plan)

    def followed(
        self, n: int, trials: int, rng: np.random.Generator, exact: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`people`, and for each the look, counted from 1, that settled their response."""
        tree = self.plan.design.tree
        given = rng.choice(len(tree), size=(trials, n), p=[arm.chance for arm in tree])
        (cell, settled), y = np.empty((2, trials, n), dtype=int), np.empty((trials, n, self._width))
        for arm, walker in zip(tree, self._walkers, strict=True):
            inside = given == arm.position
            place, settled[inside], values = walker.draw(int(inside.sum()), rng, exact)
            cell[inside], y[inside] = place.astype(int) + arm.cells[0].position - 1, values.T
        return cell, people_with_baseline(self.plan, y), settled

    def people(
        self, n: int, trials: int, rng: np.random.Generator, exact: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        return self.followed(n, trials, rng, exact)[:2]

    def _sums(
        self, counts: np.ndarray, rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for arm, walker in zip(self.plan.design.tree, self._walkers, strict=True):
            cells = [cell.position for cell in arm.cells]
            for sums in walker.sums(counts[cells], self._shares[cells] / arm.chance, rng):
                yield sums, walker.centre
