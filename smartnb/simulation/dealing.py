"""Dealing one cell's people into the samples of many trials, of which only the sums are kept."""

from collections.abc import Iterator

import numpy as np

from smartnb.simulation.normals import buffer

SHORT = 128  # outcomes in a sample; with fewer, a call of BLAS for each sample is the slower way


class Dealer:
    """Samples of `counts` people with `width` values each. `name` keeps its memory its own."""

    def __init__(self, counts: np.ndarray, width: int, name: str = "") -> None:
        self._order = np.argsort(counts.astype(np.min_scalar_type(counts.max())), kind="stable")
        self._sizes, self._width, self._name = counts[self._order], width, name
        self._sums = buffer(f"sums{name}", (width + 1, width, len(counts)))

    def hands(self, chunk: int) -> Iterator[np.ndarray]:
        """Arrays of about `chunk` people, (values, people), to be filled one after another.

        Samples are taken in order of size, so that those of one size are multiplied as one array.
        """
        sizes, first = self._sizes, 0
        edges = np.append(0, sizes.cumsum())  # of each sample, among all the people
        larger = np.searchsorted(sizes, sizes, side="right")  # the next sample of another size
        while first < len(sizes):
            start = edges[first]
            stop = max(int(np.searchsorted(edges, start + chunk, "right")) - 1, first + 1)
            y = buffer(f"outcomes{self._name}", (self._width + 1, edges[stop] - start))
            yield y[:-1]
            y[-1] = 1
            while first < stop:
                last = min(larger[first], stop)
                people = y[:, edges[first] - start : edges[last] - start]
                _multiply(people, self._sums[..., first:last])
                first = last

    @property
    def sums(self) -> np.ndarray:
        """Each sample's sums of yy' and, in a last row, of y: (values + 1, values, samples)."""
        place = np.empty_like(self._order)
        place[self._order] = np.arange(len(place))
        return self._sums.take(place, axis=-1, mode="wrap")  # "wrap" skips the check of bounds


def _multiply(people: np.ndarray, out: np.ndarray) -> None:
    """Deal the columns of `people` into equal samples, and put each one's products in `out`."""
    rows, samples = len(people), out.shape[-1]
    size = people.shape[1] // samples
    if size * rows <= SHORT and samples >= 2 * size:
        dealt = people.reshape(rows, size, samples)
        np.einsum("spb,tpb->stb", dealt, dealt[:-1], out=out)
    else:
        dealt = people.reshape(rows, samples, size).swapaxes(0, 1)
        out[...] = (dealt @ dealt[:, :-1].swapaxes(1, 2)).transpose(1, 2, 0)
