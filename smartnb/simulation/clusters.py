"""Cluster trials: draw each cluster's cell and size, and then its people, who are alike in part."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from smartnb.model.cluster_totals import ClusterTotals
from smartnb.model.moments import Moments, centre_sums
from smartnb.simulation.copula import Copula
from smartnb.simulation.normals import buffer
from smartnb.simulation.paths import Paths, walkers_of
from smartnb.simulation.values import people_with_baseline, with_baseline
from smartnb.simulation.walker import ClusterWalker


class Clusters(Paths):
    """Trials from a plan whose design has a `cluster_size`. Their sizes count clusters."""

    @cached_property
    def _cells(self) -> Sequence[Copula | ClusterWalker]:
        """What draws the clusters of each cell."""
        if self.plan.within == "cell":
            return self._copulas
        walkers = walkers_of(self.plan)
        return [ClusterWalker(walkers[cell.arm], cell) for cell in self.plan.design.cells]

    def _recruit(
        self, shape: tuple[int, ...], rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cells and the sizes of some clusters."""
        sizes = self.plan.design.cluster_sizes
        return rng.choice(len(self._shares), shape, p=self._shares), rng.choice(sizes, shape)

    def trial(self, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """One trial: each person's cell, values, and cluster."""
        home, size = self._recruit((n,), rng)
        cell, values = home.repeat(size), np.empty((size.sum(), self._width))
        for index, copula in enumerate(self._cells):
            inside = cell == index
            values[inside] = copula.exact(int(inside.sum()), rng, size[home == index])
        return cell, people_with_baseline(self.plan, values), np.arange(n).repeat(size)

    def moments(self, sizes: Sequence[int], trials: int, rng: np.random.Generator) -> Moments:
        """A trial of each size is the one before it with more clusters, as if still recruiting.

        With missing data the values are as `fit` has them for a cluster trial: the outcomes with 0
        for a missing one, then 1 for each outcome that was seen, and then any covariates.
        """
        cell, size = self._recruit((trials, sizes[-1]), rng)
        cells, width = len(self._cells), self._width + self._seen
        steps = np.zeros((cells, width + 1, width, len(sizes), trials))
        added, totals = np.empty((cells, len(sizes), trials)), []
        drawn, place = 0, np.empty(cell.shape, dtype=int)  # of each cluster among the totals
        for step, band in enumerate(slice(*ends) for ends in pairwise([0, *sizes])):
            for index, copula in enumerate(self._cells):
                inside = cell[:, band] == index
                added[index, step] = people = (size[:, band] * inside).sum(axis=1)
                # Trials are drawn in order of size, so that those of one size are one array.
                order = people.argsort(kind="stable")[(people == 0).sum() :]
                chunk, products = people[order].cumsum() // copula.chunk, []
                for some in np.split(order, 1 + np.flatnonzero(np.diff(chunk))) * bool(len(order)):
                    row, column = np.divmod(np.flatnonzero(inside[some]), inside.shape[1])
                    at = some[row], band.start + column
                    values = self._values(index, members := size[at], rng)
                    products += _products(values, people[some])
                    totals.append(self._restored(index, _totals(values[:-1], members), members))
                    place[at], drawn = drawn + np.arange(len(row)), drawn + len(row)
                if products:
                    steps[index, ..., step, :].T[order] = np.concatenate(products).mT
            if step:
                steps[..., step, :] += steps[..., step - 1, :]
        sums, count = steps.reshape(*steps.shape[:3], -1), added.cumsum(axis=1).reshape(cells, -1)
        for index, own in enumerate(sums):
            centre_sums(own, count[index])
            self._restored(index, own[-1], 1)
            self._restored(index, self._restored(index, own[:-1]).swapaxes(0, 1))
        total = np.concatenate(totals, axis=1).take(place.T, axis=1)
        clusters = [ClusterTotals(cell.T[:n], size.T[:n] * 1.0, total[:, :n]) for n in sizes]
        found = Moments(count, sums[:, -1], sums[:, :-1], ClusterTotals.joined(clusters))
        return with_baseline(self.plan, found)

    @property
    def _seen(self) -> int:
        """How many of a person's values say whether an outcome was seen."""
        return self.plan.design.occasions if self.plan.missing else 0

    def _values(self, cell: int, members: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The people of clusters of these sizes in one cell: (values and a last 1, people).

        Outcomes come less their centres, so that single precision is enough for their sums.
        """
        copula, design, seen = self._cells[cell], self.plan.design, self._seen
        drawn = self._width
        values = buffer("cluster", (drawn + seen + 1, members.sum()))
        copula.fill(values[:drawn], rng, members)
        if self.plan.mechanism:
            y, arm = values[:seen], np.broadcast_to(design.cells[cell].arm, values.shape[1])
            outcomes = (y + copula.centre[:seen, None]).T
            lost, _ = self.plan.mechanism.losses(design, arm, outcomes, rng)
            values[2 * seen : -1] = values[seen:drawn]
            y *= np.logical_not(lost.T, out=values[seen : 2 * seen])
        values[-1] = 1
        return values

    def _restored(
        self, cell: int, sums: np.ndarray, people: np.ndarray | int | None = None
    ) -> np.ndarray:
        """Put the centres back in `sums` of `_values`, (values, ...), but not in what is missing.

        Each sum is of so many `people`. A scatter has none, since a constant does not change it.
        """
        seen, centre = self._seen, self._cells[cell].centre.reshape(-1, *[1] * (sums.ndim - 1))
        sums[:seen] += centre[:seen] * sums[seen : 2 * seen]
        if people is not None:
            sums[2 * seen :] += centre[seen:] * people
        return sums


def _totals(values: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The sums over consecutive clusters of these sizes: (values, clusters)."""
    if members.min() < members.max():
        return np.add.reduceat(values, members.cumsum() - members, axis=1).astype(float)
    ones = np.ones(members[0], values.dtype)
    return (values.reshape(len(values), len(members), -1) @ ones).astype(float)


def _products(values: np.ndarray, people: np.ndarray) -> list[np.ndarray]:
    """For trials of increasing numbers of `people`, each one's sums of yy' and then of y.

    The trials of one size are one array, (trials, values + 1, values).
    """
    found, start = [], 0
    for size, trials in Counter(people.tolist()).items():
        stop = start + size * trials
        dealt = values[:, start:stop].reshape(len(values), trials, size).swapaxes(0, 1)
        found.append(dealt @ dealt[:, :-1].mT)
        start = stop
    return found
