"""One arm of some trials, laid out for imputation. All of it is the same in every imputation."""

from functools import cached_property
from operator import attrgetter

import numpy as np
from scipy import stats

from smartnb.estimation.imputation.criterion import Criterion
from smartnb.model.design import Design, DesignArm
from smartnb.model.records import UNKNOWN, Records

ENOUGH = 5  # people from whom anything is learnt about their own kind


class ArmRecords:
    """What was recorded of one arm. Arrays are (trials, most people), or have occasions first."""

    def __init__(
        self, records: Records, design: Design, limb: DesignArm, criterion: Criterion | None
    ) -> None:
        self.limb, self.criterion, self._cells = limb, criterion, len(design.cells)
        self.looks = [look - 1 for look in limb.looks]
        #: The positions of the non-responders' branch and of the responders'.
        self.branches = [branch.position for branch in sorted(limb.branches, key=attrgetter("r"))]
        members = records.arm == limb.position
        sizes = members.sum(axis=1, keepdims=True)
        self.present = np.arange(sizes.max()) < sizes
        #: Each person's flat position in `records`. Places that hold nobody point at someone else.
        self.place = np.zeros(self.present.shape, dtype=int)
        self.place[self.present] = np.flatnonzero(members)
        y = records.y.reshape(members.size, -1)
        self._y = np.moveaxis(y.take(self.place, axis=0), -1, 0)
        self.seen = np.isfinite(self._y) & self.present
        rate = self._y
        if records.exposure is not None:
            rate = rate / np.moveaxis(records.exposure.reshape(y.shape)[self.place], -1, 0)
        early = slice(max(self.looks[-1], 1) + 1)  # no later occasion leads the predictors
        ranks = stats.rankdata(np.where(self.seen[early], rate[early], np.inf), axis=-1)
        standard, self.sds = _standardised(rate, self.seen)
        #: (trials, people, scores): each outcome or its rate, and then each early one's rank. Both
        #: are standardised within the trial, and are 0 where the outcome is missing.
        self.scores = np.dstack([*standard, *_standardised(ranks, self.seen[early])[0]])
        self.branch, self.cell = records.branch.take(self.place), records.cell.take(self.place)

    @cached_property
    def candidates(self) -> np.ndarray:
        """The values to which the rule may move an imputed outcome."""
        assert self.criterion
        return self.criterion.candidates(self._y[self.seen])

    @cached_property
    def gives(self) -> np.ndarray:
        """Who can be a donor: whoever was seen, but for a stray few who were never randomised."""
        gives = self.seen
        for cell in np.unique(self.cell[self.cell >= self._cells]):
            inside = self.seen & (self.cell == cell)
            gives = gives & ~(inside & (inside.sum(axis=2, keepdims=True) < ENOUGH))
        return gives

    def evident_response(self) -> tuple[np.ndarray, np.ndarray]:
        """Who has no recorded response but an evident one, and whether each person's is 1.

        It is evident from the outcome at a single look, in trials where that outcome tells enough
        responders from enough non-responders without exception. An outcome then goes with the
        nearest one whose response is known. Whatever the true rule is, that is seldom wrong.
        """
        y, seen = self._y[self.looks[0]], self.seen[self.looks[0]]
        wanted = seen & (self.branch == UNKNOWN) & (len(self.looks) == 1)
        if not wanted.any():
            return wanted, wanted
        yes = seen & (self.branch == self.branches[1])
        no = seen & ~yes & ~wanted
        low = y.min(axis=1, where=yes, initial=np.inf, keepdims=True)
        high = y.max(axis=1, where=yes, initial=-np.inf, keepdims=True)
        below = y.max(axis=1, where=no & (y < low), initial=-np.inf, keepdims=True)
        above = y.min(axis=1, where=no & (y > high), initial=np.inf, keepdims=True)
        enough = np.minimum(yes.sum(axis=1), no.sum(axis=1)) >= ENOUGH
        ruled = enough & ~(no & (y >= low) & (y <= high)).any(axis=1)
        return wanted & ruled[:, None], (low - y < y - below) & (y - high < above - y)


def _standardised(values: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The seen values in standard deviations from their mean, and those, which are never 0."""
    count = np.maximum(seen.sum(axis=-1, keepdims=True), 1)
    mean = values.sum(axis=-1, keepdims=True, where=seen) / count
    gaps = np.where(seen, values - mean, 0)
    sd = np.sqrt((gaps**2).sum(axis=-1, keepdims=True) / count)
    sd[sd <= 1e-12 * np.abs(mean)] = np.inf
    return (gaps / sd).astype(np.float32), sd[..., 0]
