"""The Gaussian copula: correlated normals, each pushed through its margin (Web Appendix D)."""

from collections.abc import Iterator, Sequence

import numpy as np

from smartnb.model.margins import Margin
from smartnb.simulation.dealing import Dealer
from smartnb.simulation.lookup import MIDDLE, PER_UNIT, Lookup
from smartnb.simulation.normals import buffer, standard_normals

# Outcomes made at a time: few enough to stay in the processor's cache, and enough that threads
# seldom wait for each other between NumPy's steps.
CHUNK = 2**17


class Scores:
    """Latent normals with the covariance `latent`.

    `shared` is the part of that matrix that the people of one cluster have in common. Where it is
    not zero, people are drawn in consecutive clusters, whose sizes are given as `clusters`.
    """

    def __init__(self, latent: np.ndarray, shared: np.ndarray | float = 0) -> None:
        self._root = np.linalg.cholesky(latent - shared).T
        self._shared_root = np.linalg.cholesky(shared).T if np.any(shared) else None
        self._to_bins = np.ascontiguousarray(self._root.T * PER_UNIT, dtype=np.float32)
        self.width, self.chunk = len(latent), CHUNK // len(latent)  # values, and people

    def plain(
        self, people: int, rng: np.random.Generator, clusters: np.ndarray | None = None
    ) -> np.ndarray:
        """Normals in double precision: (people, values)."""
        z = rng.standard_normal((people, self.width)) @ self._root
        if clusters is not None and self._shared_root is not None:
            common = rng.standard_normal((len(clusters), self.width)) @ self._shared_root
            z += common.repeat(clusters, axis=0)
        return z

    def chunks(
        self, people: int, rng: np.random.Generator, clusters: np.ndarray | None = None
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Some of the people at a time, with their normals on a `Lookup`'s scale, in columns."""
        common = None
        if clusters is not None and self._shared_root is not None:
            z = standard_normals(self.width * len(clusters), rng).reshape(self.width, -1)
            common = (self._shared_root.T * PER_UNIT @ z).astype(z.dtype).repeat(clusters, axis=1)
        for start in range(0, people, self.chunk):
            some = slice(start, min(start + self.chunk, people))
            own = standard_normals(self.width * (some.stop - start), rng).reshape(self.width, -1)
            x = np.matmul(self._to_bins, own, out=buffer("latent", own.shape))
            x += MIDDLE
            if common is not None:
                x += common[:, some]
            yield some, x


class Copula(Scores):
    """The joint distribution with these margins and these latent normals."""

    def __init__(
        self,
        margins: Sequence[Margin],
        latent: np.ndarray,
        lookup: Lookup,
        shared: np.ndarray | float = 0,
    ) -> None:
        super().__init__(latent, shared)
        self.margins, self._lookup = margins, lookup
        self._positions = np.array([lookup.position[margin] for margin in margins])
        self.centre = lookup.centre[self._positions]

    def exact(
        self, people: int, rng: np.random.Generator, clusters: np.ndarray | None = None
    ) -> np.ndarray:
        """Outcomes, (people, margins), the plain way: in double precision and with no table."""
        z = self.plain(people, rng, clusters)
        return np.column_stack([m.quantile(z[:, j]) for j, m in enumerate(self.margins)])

    def fill(
        self, out: np.ndarray, rng: np.random.Generator, clusters: np.ndarray | None = None
    ) -> None:
        """Put outcomes less `centre` in `out`, (margins, people), the fast way."""
        for some, x in self.chunks(out.shape[1], rng, clusters):
            self._lookup.outcomes(x, self._positions, out[:, some])

    def draw(self, people: int, rng: np.random.Generator, exact: bool) -> np.ndarray:
        """Outcomes, (people, margins), by either way."""
        if exact:
            return self.exact(people, rng)
        centred = np.empty((self.width, people), dtype=np.float32)
        self.fill(centred, rng)
        return np.add(centred.T, self.centre, order="C")

    def sums(self, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A `Dealer`'s sums for new samples of `counts` people, of the outcomes less `centre`."""
        dealer = Dealer(counts, self.width)
        for hand in dealer.hands(self.chunk):
            self.fill(hand, rng)
        return dealer.sums
