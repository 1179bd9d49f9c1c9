"""From latent normals to outcomes by table, with exact values where the table cannot tell."""

from collections.abc import Iterable

import numpy as np

from smartnb.model.margins import REACH, Continuous, Discrete, Margin, Wide
from smartnb.simulation.normals import buffer

PER_UNIT = 512  # bins to one standard deviation
MIDDLE = int(REACH * PER_UNIT)
BINS = 2 * MIDDLE
APART = 4 * BINS  # keeps the thresholds of different margins apart in one sorted array


class Lookup:
    """The quantile functions of several margins, on the scale x = z * PER_UNIT + MIDDLE.

    A count is constant over most bins, and a continuous outcome is linear over each to within
    single precision. The other bins, and both far tails, hold NaN and are computed exactly.
    Outcomes come less their margin's `centre`, so that single precision is enough for their sums.
    Equal margins share a table, unless each is listed with one of its own `centres`.
    """

    def __init__(self, margins: Iterable[Margin], centres: np.ndarray | None = None) -> None:
        self.margins = list(dict.fromkeys(margins) if centres is None else margins)
        self.position = {margin: index for index, margin in enumerate(self.margins)}
        counts = np.array([isinstance(margin, Discrete) for margin in self.margins])
        #: The counts whose every value is in `_values`.
        self._listed = counts & [not isinstance(margin, Wide) for margin in self.margins]
        means = np.array([margin.mean for margin in self.margins])
        self.centre = np.where(counts, np.round(means), means) if centres is None else centres
        self._level = np.empty((len(means), BINS), dtype=np.float32)
        self._slope = np.zeros((0 if counts.all() else len(means), BINS), dtype=np.float32)
        edges = (np.arange(BINS + 1) - MIDDLE) / PER_UNIT
        keys, values = [np.empty(0)], [np.empty(0)]
        for index, margin in enumerate(self.margins):
            if isinstance(margin, Discrete):
                y = margin.quantile(edges) - self.centre[index]
                self._level[index] = np.where(y[:-1] == y[1:], y[1:], np.nan)
                if self._listed[index]:
                    at = np.append(margin.thresholds * PER_UNIT + MIDDLE, APART / 2)
                    keys.append(at + index * APART)
                    values.append(margin.values - self.centre[index])
            elif isinstance(margin, Continuous):
                knots, heights = margin.grid
                y = np.interp(edges, knots, heights - self.centre[index])
                self._level[index], self._slope[index] = y[:-1], np.diff(y)
                for jump in margin.jumps:
                    self._level[index, abs(edges[:-1] - jump) < 2 * (knots[1] - knots[0])] = np.nan
        self._level[:, [0, -1]] = np.nan
        self._keys, self._values = np.concatenate(keys), np.concatenate(values)

    def outcomes(
        self, x: np.ndarray, positions: np.ndarray, out: np.ndarray, later: np.ndarray | None = None
    ) -> None:
        """Put in `out` the centred outcomes for `x`, whose rows have the margins at `positions`.

        With `later`, each column has the margins that many positions further on.
        """
        bins, short = buffer("bins", x.shape, np.intp), buffer("short bins", x.shape, np.int32)
        np.copyto(short, x, casting="unsafe")  # two steps are quicker than one from floats
        if later is not None:
            short += np.multiply(later, BINS, dtype=np.int32)
        bins[...] = short

        def look_up(table: np.ndarray, into: np.ndarray) -> None:
            for position, own, row in zip(positions, bins, into, strict=True):
                line = table[position] if later is None else table[position:].reshape(-1)
                line.take(own, out=row, mode="clip")

        look_up(self._level, out)
        if len(self._slope):
            slopes, within = buffer("slopes", (2, *x.shape))
            look_up(self._slope, slopes)
            slopes *= np.subtract(x, np.trunc(x, out=within), out=within)
            out += slopes
        unsure = np.flatnonzero(np.isnan(out))
        rows, people = np.divmod(unsure, x.shape[1])
        margin = positions[rows] + (0 if later is None else later[people])
        out[rows, people] = self._exact(x.take(unsure).astype(float), margin)

    def _exact(self, x: np.ndarray, margin: np.ndarray) -> np.ndarray:
        y, listed = np.empty(len(x)), self._listed[margin]
        y[listed] = self._values[np.searchsorted(self._keys, (x + margin * APART)[listed])]
        for index in np.flatnonzero(np.bincount(margin[~listed])):
            own = np.flatnonzero(margin == index)
            z = (x[own] - MIDDLE) / PER_UNIT
            y[own] = self.margins[index].quantile(z) - self.centre[index]
        return y
