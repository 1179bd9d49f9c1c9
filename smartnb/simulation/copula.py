"""The Gaussian copula: correlated normals, each pushed through its margin (Web Appendix D)."""

from collections.abc import Sequence

import numpy as np

from smartnb.model.margins import Margin
from smartnb.simulation.lookup import BINS, MIDDLE, PER_UNIT, Lookup
from smartnb.simulation.normals import standard_normals

# Outcomes made at a time: few enough to stay in the processor's cache, and enough that threads
# seldom wait for each other between NumPy's steps.
CHUNK = 2**18


class Copula:
    """The joint distribution with these margins and this latent correlation matrix."""

    def __init__(self, margins: Sequence[Margin], latent: np.ndarray, lookup: Lookup) -> None:
        self.margins, self._lookup = margins, lookup
        self._root = np.linalg.cholesky(latent).T
        self._to_bins = np.ascontiguousarray(self._root * PER_UNIT, dtype=np.float32)
        positions = np.array([lookup.position[margin] for margin in margins], dtype=np.int32)
        self.centre = lookup.centre[positions]
        self.chunk = CHUNK // len(margins)  # people
        self._rows = np.tile(positions * BINS, self.chunk)

    def exact(self, people: int, rng: np.random.Generator) -> np.ndarray:
        """Outcomes, (people, margins), the plain way: in double precision and with no table."""
        z = rng.standard_normal((people, len(self.margins))) @ self._root
        return np.column_stack([m.quantile(z[:, j]) for j, m in enumerate(self.margins)])

    def centred(self, people: int, rng: np.random.Generator) -> np.ndarray:
        """Outcomes less `centre`, (people, margins), the fast way."""
        if people > self.chunk:
            starts = range(0, people, self.chunk)
            return np.concatenate([self.centred(min(self.chunk, people - s), rng) for s in starts])
        shape = (people, len(self.margins))
        x = (standard_normals(shape[0] * shape[1], rng).reshape(shape) @ self._to_bins).ravel()
        x += MIDDLE
        return self._lookup.outcomes(x, self._rows[: len(x)]).reshape(shape)

    def draw(self, people: int, rng: np.random.Generator, exact: bool) -> np.ndarray:
        """Outcomes, (people, margins), by either way."""
        return self.exact(people, rng) if exact else self.centred(people, rng) + self.centre
