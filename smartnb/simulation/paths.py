"""The observed-path generator: draw each person's cell, then only the outcomes that are seen.

What is seen of a person has the same distribution as under the complete generator, whatever eta
and the size of subgroup 4 are, because neither appears in the margins or correlations of a path.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from smartnb.model.moments import Moments, padded
from smartnb.model.plan import Plan
from smartnb.simulation.copula import Copula
from smartnb.simulation.lookup import Lookup


class Source(Protocol):
    """A generator of trials."""

    @property
    def plan(self) -> Plan:
        """What it draws from."""

    def people(
        self, n: int, trials: int, rng: np.random.Generator, exact: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each person's cell, (trials, people), and outcomes, (trials, people, occasions)."""

    def moments(self, sizes: Sequence[int], trials: int, rng: np.random.Generator) -> Moments:
        """The moments of `trials` trials at the first of the increasing `sizes`, then the next."""


class Paths:
    """Trials from a plan, drawn path by path."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self._shares = plan, plan.shares / plan.shares.sum()
        lookup = Lookup(margin for row in plan.margins for margin in row)
        self._copulas = [Copula(row, plan.latent, lookup) for row in plan.margins]

    def people(
        self, n: int, trials: int, rng: np.random.Generator, exact: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        cell = rng.choice(len(self._shares), size=(trials, n), p=self._shares)
        y = np.empty((trials, n, self.plan.design.occasions))
        for index, copula in enumerate(self._copulas):
            inside = cell == index
            y[inside] = copula.draw(int(inside.sum()), rng, exact)
        return cell, y

    def moments(self, sizes: Sequence[int], trials: int, rng: np.random.Generator) -> Moments:
        """A trial of each size is the one before it with more people, as if still recruiting."""
        cells, occasions = len(self._shares), self.plan.design.occasions
        count = np.empty((cells, len(sizes), trials))
        sums = np.empty((cells, occasions, len(sizes), trials))
        products = np.empty((cells, occasions, occasions, len(sizes), trials))
        for step, added in enumerate(np.diff([0, *sizes])):
            count[:, step] = recruits = rng.multinomial(added, self._shares, size=trials).T
            for index, copula in enumerate(self._copulas):
                stride = max(int(0.9 * copula.chunk / (added * self._shares[index])), 1)
                for start in range(0, trials, stride):
                    some = slice(start, start + stride)
                    runs = recruits[index, some]
                    # (trials, most people, occasions)
                    y = padded(copula.centred(int(runs.sum()), rng), runs)
                    sums[index, :, step, some] = (np.ones(y.shape[1], dtype=y.dtype) @ y).T
                    # With the copy BLAS takes its general product, which is quicker when small.
                    square = y.transpose(0, 2, 1) @ y.copy()
                    products[index, :, :, step, some] = square.transpose(1, 2, 0)
            if step:
                for total in (count, sums, products):
                    total[..., step, :] += total[..., step - 1, :]
        moments = Moments.from_sums(
            *(a.reshape(*a.shape[:-2], -1) for a in (count, sums, products))
        )
        moments.mean[...] += np.array([copula.centre for copula in self._copulas])[:, :, None]
        return moments
