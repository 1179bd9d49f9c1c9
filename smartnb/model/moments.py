"""All that the fit needs from a trial: each cell's head count, means and scatter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from smartnb.model.cluster_totals import ClusterTotals
from smartnb.model.groups import Groups


@dataclass(frozen=True)
class Moments:
    """The moments of many trials. Trials are the last axis, so that arithmetic runs along it."""

    count: np.ndarray  # (cells, trials)
    mean: np.ndarray  # (cells, occasions, trials); anything finite where a cell is empty
    scatter: np.ndarray  # (cells, occasions, occasions, trials): the sum of (y - mean)(y - mean)'
    clusters: ClusterTotals | None = None  # if whole clusters were randomised

    @classmethod
    def from_people(
        cls, cell: np.ndarray, y: np.ndarray, cells: int, cluster: np.ndarray | None = None
    ) -> "Moments":
        """From each person's cell and any cluster, (trials, people), and their outcomes."""
        trials, _, occasions = y.shape
        count, mean = np.empty((cells, trials)), np.empty((cells, occasions, trials))
        scatter = np.empty((cells, occasions, occasions, trials))
        people = y.reshape(-1, occasions).astype(float, copy=False)
        for index in range(cells):
            inside = cell == index
            count[index] = sizes = np.count_nonzero(inside, axis=1)
            own = people.take(np.flatnonzero(inside), axis=0)
            rows = _padded(own, sizes)
            centre = np.ones(rows.shape[1]) @ rows / np.maximum(sizes, 1)[:, None]
            own -= centre.repeat(sizes, axis=0)
            rows = _padded(own, sizes)
            mean[index], scatter[index] = centre.T, (rows.mT @ rows).transpose(1, 2, 0)
        totals = None if cluster is None else ClusterTotals.from_people(cell, y, cluster)
        return cls(count, mean, scatter, totals)

    @classmethod
    def joined(cls, parts: Sequence["Moments"]) -> "Moments":
        """The trials of `parts`, one after another."""
        fields = zip(*((part.count, part.mean, part.scatter) for part in parts), strict=True)
        count, mean, scatter = (np.concatenate(field, axis=-1) for field in fields)
        totals = [part.clusters for part in parts if part.clusters]
        return cls(count, mean, scatter, ClusterTotals.joined(totals) if totals else None)

    def split(self, most: int) -> Iterator["Moments"]:
        """The trials in order, in even parts of at most `most`."""
        parts = -(-self.count.shape[-1] // most)
        arrays = (np.array_split(a, parts, axis=-1) for a in (self.count, self.mean, self.scatter))
        totals = self.clusters.divided(parts) if self.clusters else [None] * parts
        return map(Moments, *arrays, totals)

    @property
    def units(self) -> np.ndarray:
        """How many people, or else clusters, were randomised to each cell: (cells, trials)."""
        return self.clusters.counts(len(self.count)) if self.clusters else self.count

    @property
    def average(self) -> np.ndarray:
        """The plain mean over all the people: (occasions, trials)."""
        return np.einsum("cb,cvb->vb", self.count / self.count.sum(axis=0), self.mean)

    def spread(self, groups: Groups, contrast: np.ndarray, weights: np.ndarray) -> float:
        """The standard deviation of a summary of the outcomes in the groups that `contrast` has.

        Variances are averaged over those groups, and over the trials.
        """
        at, used = slice(len(weights)), np.abs(contrast) > 1e-12
        inside = np.array(groups.weights)[used]
        total, mean = inside @ self.count, np.einsum("ctb,t->cb", self.mean[:, at], weights)
        gaps = mean - (inside @ (self.count * mean) / total)[:, None]
        squares = np.einsum("cstb,s,t->cb", self.scatter[:, at, at], weights, weights)
        variances = np.einsum("gc,gcb->gb", inside, squares + self.count * gaps**2) / total
        return float(np.average(variances.mean(axis=1), weights=np.abs(contrast[used])) ** 0.5)


def centre_sums(sums: np.ndarray, count: np.ndarray) -> None:
    """Turn one cell's sums of yy' and, in the last row, of y, into its scatter and its mean."""
    mean = sums[-1] / np.maximum(count, 1)
    for row, total in zip(sums[:-1], sums[-1], strict=True):
        row -= total * mean
    sums[:-1, :, count < 2] = 0  # one person has no scatter, whatever rounding has left
    sums[-1] = mean


def _padded(rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Consecutive runs of `counts` rows as (runs, longest run, columns), filled out with zeros."""
    columns = rows.shape[1]
    blocks = np.zeros((len(counts), counts.max(initial=1), columns), dtype=rows.dtype)
    # Seen as one item each, whole runs of rows are copied at a stroke.
    row = np.dtype((np.void, columns * rows.itemsize))
    present = np.arange(blocks.shape[1], dtype=np.int32) < counts.astype(np.int32)[:, None]
    blocks.view(row)[..., 0][present] = np.ascontiguousarray(rows).view(row)[:, 0]
    return blocks
