"""Drawing the people of one arm under the whole-regimen model, and following their `Course`."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from smartnb.model.design import Cell
from smartnb.model.margins import Discrete
from smartnb.model.within.course import Course
from smartnb.simulation.copula import Scores
from smartnb.simulation.dealing import Dealer
from smartnb.simulation.lookup import MIDDLE, PER_UNIT, Lookup
from smartnb.simulation.normals import buffer, standard_normals

Offers = Sequence[np.ndarray]


class Walker(Scores):
    """One arm's people. Its own normals are what is left of theirs, given the response score."""

    def __init__(self, course: Course) -> None:
        tie = np.outer(course.link, course.link)
        super().__init__(course.latent - tie, course.shared - tie if course.shared.any() else 0)
        self.course, reference = course, course.margins[0]
        places, self._occasions = len(course.margins), len(reference)
        self.centre = np.zeros(self.width)
        self.centre[: self._occasions] = [
            round(m.mean) if isinstance(m, Discrete) else m.mean for m in reference
        ]
        # An occasion's margins lie side by side, so a person's place is an offset into its table.
        self._lookup = Lookup(
            [margin for occasion in zip(*course.margins, strict=True) for margin in occasion],
            self.centre[: self._occasions].repeat(places),
        )
        self._positions = places * np.arange(self._occasions)
        self._link = (course.link[:, None] * PER_UNIT).astype(np.float32)

    def exact(
        self,
        score: np.ndarray | None,
        offers: Offers,
        rng: np.random.Generator,
        clusters: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """People's places, settling looks and values, in double precision and with no table."""
        z = self.plain(len(offers[0]), rng, clusters).T
        if score is not None:
            z = z + np.outer(self.course.link, score)
        return self.course.followed(z, score, offers, exact=True)

    def walk(
        self, x: np.ndarray, score: np.ndarray | None, offers: Offers, out: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The places and settling looks for one of the `chunks`. Centred values go in `out`."""
        if score is not None and self._link.any():
            x += np.multiply(self._link, score, out=buffer("tie", x.shape))
        out[self._occasions :] = (x[self._occasions :] - MIDDLE) / PER_UNIT

        def reveal(span: slice, place: np.ndarray | None) -> None:
            if span.stop > span.start:
                self._lookup.outcomes(x[span], self._positions[span], out[span], place)

        return self.course.walk(reveal, lambda j: out[j] + self.centre[j], score, offers)

    def _score(self, people: int, rng: np.random.Generator) -> np.ndarray | None:
        return standard_normals(people, rng).copy() if self.course.judge.scored else None

    def draw(
        self, people: int, rng: np.random.Generator, exact: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """New people's places, settling looks and values, (values, people), by either way."""
        offers, score = self.course.offers(rng.random(people)), self._score(people, rng)
        if exact:
            return self.exact(score, offers, rng)
        found, y = np.empty((2, people), np.int8), np.empty((self.width, people), np.float32)
        for some, x in self.chunks(people, rng):
            own = None if score is None else score[some]
            found[:, some] = self.walk(x, own, [each[some] for each in offers], y[:, some])
        return found[0], found[1], y + self.centre[:, None]

    def sums(
        self, counts: np.ndarray, shares: np.ndarray, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """For each cell, a `Dealer`'s sums for new samples of its `counts` people.

        People are independent, so those who reach a cell can be dealt into its samples in the order
        in which they come. `shares` are the cells' parts of the arm.
        """
        dealers = [Dealer(each, self.width, str(at)) for at, each in enumerate(counts)]
        queues = [_Queue(dealer.hands(self.chunk)) for dealer in dealers]
        wanted, people, offers = counts.sum(axis=1), 0, list[np.ndarray]()
        while (needed := (wanted / shares).max()) > 0:
            if people != (people := int(min(self.chunk, 1.05 * needed + 16))):
                # For the same reason the options need not be drawn, but can be given out in runs.
                offers = self.course.offers((np.arange(people) + rng.random()) / people)
            score, y = self._score(people, rng), buffer("walked", (self.width, people))
            ((_, x),) = self.chunks(people, rng)
            place, _ = self.walk(x, score, offers, y)
            for at in np.flatnonzero(wanted):
                arrived = np.flatnonzero(place == at + 1)[: wanted[at]]
                queues[at].add(y, arrived)
                wanted[at] -= len(arrived)
            if (wanted / shares).max() == needed:
                people = 0  # a rare option may have had no run
        return (dealer.sums for dealer in dealers)


class _Queue:
    """Fills a `Dealer`'s hands with people as they arrive."""

    def __init__(self, hands: Iterator[np.ndarray]) -> None:
        self._hands = (hand for hand in hands if hand.size)
        self._room = next(self._hands, np.empty((0, 0)))

    def add(self, y: np.ndarray, people: np.ndarray) -> None:
        """Add these columns of `y`."""
        while len(people):
            now, people = people[: self._room.shape[1]], people[self._room.shape[1] :]
            for row, out in zip(y, self._room, strict=True):
                row.take(now, out=out[: len(now)], mode="wrap")
            self._room = self._room[:, len(now) :]
            if not self._room.size:
                self._room = next(self._hands, self._room)


class ClusterWalker:
    """The clusters of one cell, drawn as a `Copula` draws them, but along their arm's course."""

    def __init__(self, walker: Walker, cell: Cell) -> None:
        self._walker, self._cell, self._judge = walker, cell, walker.course.judge
        self.width, self.chunk, self.centre = walker.width, walker.chunk, walker.centre

    def _start(
        self, clusters: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray | None, np.ndarray]:
        """Each person's response score, which is their cluster's, and the place offered to all."""
        place = np.full(clusters.sum(), self._judge.arm.cells.index(self._cell) + 1, np.int8)
        if not self._judge.scored:
            return None, place
        rate, inside = self._judge.rate, rng.uniform(1e-9, 1 - 1e-9, len(clusters))
        score = special.ndtri(inside * rate if self._cell.r else rate + inside * (1 - rate))
        return score.repeat(clusters), place

    def exact(self, people: int, rng: np.random.Generator, clusters: np.ndarray) -> np.ndarray:
        """Values, (people, values), the plain way."""
        score, place = self._start(clusters, rng)
        return self._walker.exact(score, [place], rng, clusters)[2].T

    def fill(self, out: np.ndarray, rng: np.random.Generator, clusters: np.ndarray) -> None:
        """Put values less `centre` in `out`, (values, people), the fast way."""
        score, place = self._start(clusters, rng)
        for some, x in self._walker.chunks(len(place), rng, clusters):
            own = None if score is None else score[some].astype(np.float32)
            self._walker.walk(x, own, [place[some]], out[:, some])
