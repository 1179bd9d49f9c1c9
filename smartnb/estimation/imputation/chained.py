"""Multiple imputation by chained equations, for one trial or for thousands.

Each arm is imputed alone. A first pass walks forward in time, as the trial did: covariates, then
each outcome, with response and the second treatment wherever they fall due. Where people only ever
drop out, that pass is all there is to do. Otherwise a further pass redraws each covariate and
occasion from all the others, later ones included.

Where the rule of response is known, it reads an unknown response from the completed outcomes, and
holds the outcomes to a known one. Where it is not, response is imputed like any other value.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from smartnb.estimation.imputation.arms import ArmRecords
from smartnb.estimation.imputation.criterion import Criterion
from smartnb.estimation.imputation.matching import Donors, bootstrap_weights
from smartnb.model.design import Design
from smartnb.model.records import UNKNOWN, Records

BATCH = 2**19  # outcomes completed at a time
NEIGHBOURS = 7  # occasions that predict one by one; any others enter through their mean
RANKED = 1  # of those, how many also predict by their ranks, which allows for a curve
PASSES = 1  # after the first; more only compound the doubt about the slopes

#: Gives something for each of the people at some flat positions in the completed trials.
Lookup = Callable[[np.ndarray], np.ndarray]


def impute(
    records: Records,
    design: Design,
    imputations: int,
    rng: np.random.Generator,
    covariates: Sequence[slice] = (),
    criteria: Sequence[Criterion | None] = (),
    by_cell: Sequence[int] = (),
) -> Iterator[Records]:
    """Completed copies of the trials, a few at a time, each running through all the trials.

    `covariates` says where each covariate's terms are in `records.x`, and `criteria` has each arm's
    rule of response, if they are known. An outcome stays NaN where nobody in the arm was seen at
    that occasion or, after the last look, nobody with the same recorded response.

    The cells of an arm share their slopes, except for those of `by_cell`, which are places among
    the occasions and then the terms of `records.x`.
    """
    gappy = [terms for terms in covariates if np.isnan(records.x[..., terms]).any()]
    arms = [
        ArmRecords(records, design, arm, criteria[arm.position] if criteria else None)
        for arm in design.tree
        if arm.position in records.arm
    ]
    step = max(BATCH // records.y.size, 1)
    for start in range(0, imputations, step):
        done = Records.joined([records] * min(step, imputations - start))
        for arm in arms:
            _Chain(arm, done, gappy, rng, by_cell).complete()
        yield done


class _Chain:
    """Independent imputations of one arm, made in place. Rows run through the trials for each."""

    def __init__(
        self,
        arm: ArmRecords,
        done: Records,
        gappy: Sequence[slice],
        rng: np.random.Generator,
        by_cell: Sequence[int] = (),
    ) -> None:
        self._arm, self._rng, self._by_cell = arm, rng, list(by_cell)
        (trials, _), (rows, people) = arm.place.shape, done.arm.shape
        self._copies, self._people = rows // trials, people
        starts = trials * people * np.arange(self._copies)[:, None, None]
        self._place = (arm.place + starts).reshape(rows, -1)
        self._weight = bootstrap_weights(self._place.shape, rng)
        flat = done.map(lambda values: values.reshape(rows * people, *values.shape[2:]))
        self._y, self._x, self._exposure = flat.y, flat.x, flat.exposure
        self._branch, self._cell = flat.branch, flat.cell
        scores = np.zeros((trials * people, arm.scores.shape[2]), dtype=np.float32)
        scores[arm.place[arm.present]] = arm.scores[arm.present]
        self._scores = np.tile(scores, (self._copies, 1))
        #: Each covariate that has gaps, and who has a value for it.
        self._gappy = [(t, arm.present & np.isfinite(flat.x[arm.place, t.start])) for t in gappy]
        #: Who, in the first copy, has been given something that may differ between the copies.
        self._touched = np.zeros(trials * people, dtype=bool)

    def complete(self) -> None:
        """Fill in the gaps of this arm's people."""
        arm, occasions = self._arm, self._y.shape[1]
        self._draw_covariates(np.zeros_like)
        for occasion in range(-1, occasions):  # a decision may come before the first occasion
            # Without a rule, a response comes before the outcome that may define it. Taken from a
            # donor with that response, the outcome is then on the right side of any cutoff.
            if occasion == arm.looks[-1] and not arm.criterion:
                self._draw_response(occasion)
            if occasion >= 0:
                self._draw_outcome(occasion, occasion)
            if occasion in arm.looks and arm.criterion:
                self._read_response(arm.criterion, occasion)
        returned = (arm.seen[1:] & ~arm.seen[:-1]).any()
        for _ in range(PASSES if returned or self._gappy else 0):
            # With the same weights again, their luck would feed on itself, which is a bias.
            self._weight = bootstrap_weights(self._place.shape, self._rng)
            self._draw_covariates(self._branch.take)
            for occasion in range(occasions):
                self._draw_outcome(occasion, occasions)

    def _everywhere(self, who: np.ndarray) -> np.ndarray:
        """The flat positions, in every copy, of people who are marked in the arm's arrays."""
        return self._place.reshape(self._copies, -1)[:, np.flatnonzero(who)].ravel()

    def _predictors(self, occasions: Sequence[int], without: slice = slice(0)) -> Lookup:
        """Gives the covariates and these outcomes, the most telling first: (..., terms, people)."""
        each, count = np.eye(self._scores.shape[1], dtype=np.float32), self._y.shape[1]
        near, far = list(occasions[:NEIGHBOURS]), list(occasions[NEIGHBOURS:])
        mix = each[near + [count + occasion for occasion in near[:RANKED]]]
        if far:
            mix = np.vstack([mix, each[far].mean(axis=0)])

        def predictors(who: np.ndarray) -> np.ndarray:
            y = mix @ self._scores.take(who, axis=0).mT
            if not self._x.size:
                return y
            x = np.delete(np.nan_to_num(self._x.take(who, axis=0)), without, axis=-1)
            return np.concatenate([x.mT, y], axis=-2)

        return predictors

    def _with_own_slopes(self, shared: Lookup) -> Lookup:
        """The `shared` predictors, and those of `by_cell` again for each cell but the first."""

        def predictors(who: np.ndarray) -> np.ndarray:
            y, cell = self._scores.take(who, axis=0)[..., : self._y.shape[1]], self._cell.take(who)
            values = np.concatenate([y, np.nan_to_num(self._x.take(who, axis=0))], axis=-1)
            values = values[..., self._by_cell].mT
            own = [values * (cell == c.position)[..., None, :] for c in self._arm.limb.cells[1:]]
            return np.concatenate([shared(who), *own], axis=-2)

        return predictors

    def _match(
        self,
        takers: np.ndarray,
        gives: np.ndarray,
        value: Lookup,
        predictors: Lookup,
        pool: Lookup = np.zeros_like,
        kind: Lookup = np.zeros_like,
        forced: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which of the `takers` have a donor in their pool, and whose value each of those gets."""
        own, row = pool(takers), takers // self._people
        if (own < 0).all():
            return own >= 0, takers[:0]
        donors = self._donors(gives, value, predictors, pool, kind)
        served = donors.has(row, own)
        if not served.any():
            return served, takers[:0]
        who = takers[served]
        change = (lambda chosen: forced(who, self._place.take(chosen))) if forced else None
        chosen = donors.choose(
            row[served], own[served], predictors(who), self._weight, self._copies, change
        )
        return served, self._place.take(chosen)

    def _donors(
        self, gives: np.ndarray, value: Lookup, predictors: Lookup, pool: Lookup, kind: Lookup
    ) -> Donors:
        """If nothing of theirs was imputed, the first copy's donors serve all, which saves time."""
        if (gives & self._touched.take(self._arm.place)).any() or self._gappy:
            gives = np.tile(gives, (self._copies, 1))
        who = self._place[: len(gives)]
        pools = np.where(gives, np.maximum(pool(who), UNKNOWN), UNKNOWN)
        return Donors(value(who), predictors(who), pools, kind(who) + 1, self._rng)

    def _touch(self, who: np.ndarray) -> None:
        self._touched[who[who < len(self._touched)]] = True

    def _draw_outcome(self, occasion: int, known: int) -> None:
        """Draw an occasion's missing outcomes, given the others among the first `known`.

        A donor is in the same cell if possible, and else has the same response. People whose
        response is not known yet take any donor who has also passed the looks so far.
        """
        arm = self._arm
        wanted = arm.present & ~arm.seen[occasion]
        # Baseline first, since it is what missingness is most often taken to depend on.
        others = sorted(set(range(known)) - {occasion}, key=lambda k: k and abs(k - occasion))
        predictors, takers = self._predictors(others), self._everywhere(wanted)
        if self._by_cell and occasion > arm.looks[0]:
            predictors = self._with_own_slopes(predictors)

        def value(who: np.ndarray) -> np.ndarray:
            return self._scores[:, occasion][who]

        def by(group: Lookup) -> Lookup:
            return lambda who: 2 * group(who) + self._moved_on(who, occasion)

        def forced(takers: np.ndarray, donors: np.ndarray) -> np.ndarray:
            change = self._allowed(occasion, takers, donors) - self._y[donors, occasion]
            if self._exposure is not None:
                change /= self._exposure[donors, occasion]
            return change / arm.sds[occasion].take(takers // self._people, mode="wrap")

        steps: list[tuple[Lookup, Lookup]] = [
            (by(self._cell.take), self._branch.take),
            (by(self._branch.take), self._branch.take),
            (by(np.zeros_like), np.zeros_like),
            (np.zeros_like, np.zeros_like),
        ]
        change = forced if self._ruled(occasion) else None
        for pool, kind in steps:
            if kind is np.zeros_like and occasion > arm.looks[-1] and len(takers):
                takers = np.intersect1d(takers, self._everywhere(wanted & (arm.branch == UNKNOWN)))
            if len(takers):
                served, donors = self._match(
                    takers, arm.gives[occasion], value, predictors, pool, kind, change
                )
                self._give(occasion, takers[served], donors)
                takers = takers[~served]
        self._touch(arm.place[wanted])

    def _moved_on(self, who: np.ndarray, occasion: int) -> np.ndarray | int:
        """Between two looks: who failed an earlier one, and so has had their second treatment."""
        arm = self._arm
        if not (arm.criterion and arm.looks[0] < occasion <= arm.looks[-1]):
            return 0
        failed = arm.criterion.failed(self._y.take(who, axis=0), occasion)
        return failed & (self._branch.take(who) != arm.branches[1])

    def _ruled(self, occasion: int) -> bool:
        """Whether the rule of response is known, and reads this occasion."""
        return bool(self._arm.criterion) and occasion in (0, *self._arm.looks)

    def _allowed(self, occasion: int, takers: np.ndarray, donors: np.ndarray) -> np.ndarray:
        """The donors' outcomes, changed where they would go against a taker's response."""
        arm, drawn = self._arm, self._y[donors, occasion]
        if arm.criterion and self._ruled(occasion):
            bound = np.flatnonzero(self._branch[takers] != UNKNOWN)
            if len(who := takers[bound]):
                responder = self._branch[who] == arm.branches[1]
                drawn[bound] = arm.criterion.nearest_allowed(
                    self._y[who], responder, occasion, drawn[bound], arm.candidates
                )
        return drawn

    def _give(self, occasion: int, takers: np.ndarray, donors: np.ndarray) -> None:
        self._y[takers, occasion] = self._allowed(occasion, takers, donors)
        for column in self._scores.T[occasion :: self._y.shape[1]]:
            column[takers] = column[donors]
        if self._exposure is not None:
            self._exposure[takers, occasion] = self._exposure[donors, occasion]

    def _read_response(self, criterion: Criterion, look: int) -> None:
        """Whoever fails this look is a non-responder. After the last, the others are responders."""
        arm = self._arm
        who = self._everywhere(arm.present & ((arm.branch == UNKNOWN) | (arm.cell == UNKNOWN)))
        failed, last = criterion.failed(self._y[who], look + 1), look == arm.looks[-1]
        settled = (failed | last) & (self._branch[who] == UNKNOWN)
        self._branch[who[settled]] = np.where(failed[settled], *arm.branches)
        self._randomise(who[failed | last])

    def _draw_response(self, look: int) -> None:
        """An unknown response is a donor's, matched on the outcomes up to the last look."""
        arm = self._arm
        unknown, known = arm.present & (arm.branch == UNKNOWN), arm.present & (arm.branch >= 0)
        takers, earlier = self._everywhere(unknown), range(look - 1, -1, -1)
        self._touch(takers)

        def value(who: np.ndarray) -> np.ndarray:
            return 2.0 * (self._branch.take(who) == arm.branches[1]) - 1

        def draw(wanted: np.ndarray, gives: np.ndarray, occasions: Sequence[int]) -> None:
            who = self._everywhere(wanted)
            if len(who := who[self._branch[who] == UNKNOWN]):
                served, donors = self._match(who, gives, value, self._predictors(occasions))
                self._branch[who[served]] = self._branch[donors]

        if look >= 0 and (seen := unknown & arm.seen[look]).any():
            evident, responds = arm.evident_response()
            found = np.where(responds[evident], *arm.branches[::-1])
            self._branch[self._everywhere(evident)] = np.tile(found, self._copies)
            draw(seen, known & arm.seen[look], [look, *earlier])
        if len(arm.looks) > 1:  # of those who left between looks, only the failures have a response
            draw(unknown, known & arm.seen[look:].any(axis=0), earlier)
        draw(unknown, known, earlier)
        self._randomise(self._everywhere(arm.present & (arm.cell == UNKNOWN)))

    def _randomise(self, who: np.ndarray) -> None:
        """Those who left before their second randomisation have it now."""
        who = who[self._cell[who] == UNKNOWN]
        for branch in self._arm.limb.branches:
            own = who[self._branch[who] == branch.position]
            limits = np.cumsum([cell.p_second for cell in branch.cells[:-1]])
            option = np.searchsorted(limits, self._rng.random(len(own)))
            self._cell[own] = branch.cells[0].position + option
        self._touch(who)

    def _draw_covariates(self, pool: Lookup) -> None:
        """Draw each missing covariate from the others and the outcomes."""
        arm, occasions = self._arm, range(self._y.shape[1])
        for terms, seen in self._gappy:
            wanted, baseline = arm.present & ~seen, arm.seen[0]
            # A covariate may be the baseline outcome itself. Drawn from an imputed baseline, which
            # is then drawn from it, it would never move.
            self._draw_terms(terms, pool, seen, wanted, occasions[1:])
            self._draw_terms(terms, pool, seen & baseline, wanted & baseline, occasions)

    def _draw_terms(
        self,
        terms: slice,
        pool: Lookup,
        gives: np.ndarray,
        wanted: np.ndarray,
        occasions: Sequence[int],
    ) -> None:
        """A category is drawn level by level, each time among those who had none before it.

        The best predicted levels go first: a line cannot tell a middle level from those around it.
        """
        x, order, takers = self._x, list(range(terms.start, terms.stop)), self._everywhere(wanted)
        predictors = self._predictors(occasions, without=terms)

        def explained(term: int) -> float:
            donors = self._donors(gives, x[:, term].take, predictors, pool, np.zeros_like)
            return float(donors.prediction.var(where=np.tile(self._arm.present, (self._copies, 1))))

        if len(order) > 1 and len(takers):
            order.sort(key=explained, reverse=True)
        for term in order:
            served, donors = self._match(takers, gives, x[:, term].take, predictors, pool)
            takers = takers[served]
            x[takers, terms] = x[donors, terms]
            gives, takers = gives & (x[self._arm.place, term] < 0), takers[x[takers, term] < 0]
