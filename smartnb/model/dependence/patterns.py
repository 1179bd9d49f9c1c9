"""Structures with a correlation of its own for each pair of occasions."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import optimize

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.common.text import span
from smartnb.model.calibration import Margins, Pairwise, largest
from smartnb.model.dependence import matrices
from smartnb.model.dependence.base import STRENGTHS, Dependence, ImpossibleCorrelation, Latent

MOST_SHOWN = 12  # occasions in a printed matrix
FACTORS = (1, *(1 + 0.05 * 2.0 ** np.arange(16)))  # tried in turn, when rescaling


@dataclass(frozen=True, kw_only=True, repr=False)
class Pattern(Dependence):
    """A matrix of latent correlations, which can be repaired, and rescaled to another strength."""

    repair: bool = False
    largest_tau: float | None = None
    largest_rho: float | None = None

    def __post_init__(self) -> None:
        checks.instance("repair", self.repair, bool, "True or False")
        if None not in (self.largest_tau, self.largest_rho):
            raise InputError("Give at most one of `largest_tau` and `largest_rho`.")
        for name in STRENGTHS:
            if (value := getattr(self, f"largest_{name}")) is not None:
                object.__setattr__(self, f"largest_{name}", checks.number(name, value))

    def _latent(self, margins: Margins, times: Sequence[float], baseline: bool) -> np.ndarray:
        """The latent matrix as it was stated, which may not be positive definite."""
        raise NotImplementedError

    def solve(self, margins: Margins, times: Sequence[float], baseline: bool) -> Latent:
        matrix = stated = self._latent(margins, times, baseline)
        if self._needs_repair(stated):
            matrix = matrices.nearest(stated)
        moved = float(np.abs(matrix - stated).max())
        if self.largest_rho is not None:
            matrix = _with_largest("rho", self.largest_rho, matrix, largest)
        elif self.largest_tau is not None:
            outcomes = Pairwise(margins).matrices
            matrix = _with_largest("tau", self.largest_tau, matrix, lambda m: largest(outcomes(m)))
        return Latent(margins, matrix, self.largest_tau, moved)

    def _needs_repair(self, latent: np.ndarray) -> bool:
        """Whether the matrix is impossible, which is refused unless a repair was asked for."""
        occasions = matrices.conflict(latent)
        if occasions and not self.repair:
            moved = np.abs(matrices.nearest(latent) - latent).max()
            way = checks.Snippet(
                ", or give repair=True to use the nearest possible matrix, which moves a latent "
                f"correlation by up to {moved:.3f}",
                "",
            )
            raise ImpossibleCorrelation(
                f"The correlations of {type(self).__name__} cannot all hold among occasions "
                f"{checks.listing(j + 1 for j in occasions)}: their latent matrix is not positive "
                "definite. Two occasions that are both strongly correlated with a third must also "
                f"be correlated with each other. Bring the values closer together{way}.",
                occasions,
                way_out=[way],
            ).about(type(self).__name__)
        return bool(occasions)

    @property
    def one_strength(self) -> bool:
        return self.largest_tau is not None

    def changeable(self) -> list[str]:
        own = [f.name for f in dataclasses.fields(self) if not f.name.startswith("largest_")]
        return list(dict.fromkeys([*super().changeable(), *own]))

    def _changed(self, changes: dict[str, Any]) -> Self:
        if changes.keys() == {"repair"}:
            return dataclasses.replace(self, **changes)
        # A rescaling that was kept would undo a change to the pattern.
        sizes: dict[str, Any] = {
            f"largest_{name}": None
            if checks.is_list(changes.get(name))
            else changes.pop(name, None)
            for name in STRENGTHS
        }
        if set(changes) & set(STRENGTHS):
            changes = dict.fromkeys(STRENGTHS) | changes
        return dataclasses.replace(self, **changes, **sizes)

    def _strength(self, solved: Latent, whole: bool) -> str:
        pairs = solved.correlations[:, *np.triu_indices(len(solved.matrix), 1)]
        if np.isnan(pairs).all():
            return super()._strength(solved, whole)
        low, high = np.nanmin(pairs), np.nanmax(pairs)
        return f"correlations between a participant's outcomes run from {low:.2f} to {high:.2f}"

    def describe(self, solved: Latent, whole: bool = False) -> list[str | pd.DataFrame]:
        words, occasions = super().describe(solved, whole), range(1, len(solved.matrix) + 1)
        if len(occasions) > MOST_SHOWN:
            return words
        table = pd.DataFrame(_strongest(solved), occasions, occasions)
        return [*words, "Correlations of the outcomes, in the cell where each is strongest:", table]


def _strongest(solved: Latent) -> np.ndarray:
    low, high = (extreme.reduce(solved.correlations) for extreme in (np.fmin, np.fmax))
    return np.array(np.where(-low > high, low, high))


def _with_largest(
    name: str, target: float, matrix: np.ndarray, measure: Callable[[np.ndarray], float]
) -> np.ndarray:
    """`matrix`, rescaled so that its `measure` is `target`."""
    own = measure(matrix)
    if abs(target - own) < 1e-12:
        return matrix
    if target == 0:
        return np.eye(len(matrix))
    if own <= 0 < target:
        raise InputError(
            f"`{name}` is {target:g}, but this pattern has no positive correlation to rescale. "
            'Give structure="ar1" as well, or another `dependence`.'
        )

    def gap(factor: float) -> float:
        return measure(matrices.rescaled(matrix, factor)) - target

    low = 0.0
    for high in FACTORS:
        if largest(np.abs(matrices.rescaled(matrix, high))) > checks.MAX_RHO:
            break
        if gap(high) * target >= 0:
            return matrices.rescaled(matrix, optimize.brentq(gap, low, high, xtol=1e-12))
        low = high
    raise InputError(
        f"`{name}` is {target:g}, but this pattern can be rescaled only from 0 to "
        f"{_rounded_in(gap(low) + target):g}. Choose a value in that range."
        f"{checks.percent_hint(target)}"
    )


def _rounded_in(limit: float) -> float:
    """A limit to three decimals, rounded toward 0 so that it can be typed back."""
    return math.trunc(limit * 1000) / 1000


def _calibrated(margins: Margins, targets: np.ndarray, name: Callable[[int], str]) -> np.ndarray:
    """The latent matrix that gives each pair its target. `name` says what set a pair's target."""
    pairwise = Pairwise(margins)
    latent, reached = pairwise.latent(targets)
    for pair in np.flatnonzero(np.abs(reached - targets) > 1e-5):
        early, late = (occasions[pair] + 1 for occasions in pairwise.pairs)
        raise ImpossibleCorrelation(
            f"`{name(int(pair))}` gives occasions {early} and {late} the correlation "
            f"{targets[pair]:.3g}, but their outcomes can go no further than "
            f"{_rounded_in(reached[pair]):g}, because of the shapes of their distributions. Choose "
            "a value nearer to 0.",
            [early - 1, late - 1],
        ).about(name(int(pair)), targets[pair])
    return matrices.from_pairs(latent)


@checks.known_options
@dataclass(frozen=True, kw_only=True, repr=False)
class Unstructured(Pattern, name="unstructured"):
    """Any matrix of correlations between the occasions. They may be negative.

    Parameters
    ----------
    tau
        The Pearson correlations of the outcomes, with a row and a column for each occasion. With
        `within="regimen"` they hold among all the people of each arm. In the paper's model they are
        those within a cell. Cells have different distributions, so their correlations differ a
        little, and each entry holds exactly in the cell where it is strongest. If the outcome does
        not vary in any cell at some occasion, that occasion's entries are not used.
    rho
        Instead of `tau`: the correlation matrix of the latent normal scores.
    repair
        Correlations that cannot all hold at once are refused: their latent matrix is not positive
        definite. With True, the nearest possible matrix is used instead, and the plan's printout
        says how much it differs.
    largest_tau, largest_rho
        Rescale the pattern so that this is its largest correlation, which is what
        `plan.replace(tau=0.5)` does. Every latent correlation is multiplied by the same factor.
        Where that would be impossible, the strongest ones grow more slowly than the others.

    Examples
    --------
    >>> sn.Unstructured(tau=[[1, 0.1, -0.1], [0.1, 1, 0.6], [-0.1, 0.6, 1]])
    """

    tau: Any = None
    rho: Any = None
    label = "unstructured"

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.tau is None) == (self.rho is None):
            raise InputError(
                "Unstructured needs exactly one of `tau`, the correlation matrix of the outcomes, "
                "or `rho`, that of the latent normals."
            )
        name = "rho" if self.tau is None else "tau"
        object.__setattr__(self, name, matrices.checked_matrix(name, getattr(self, name)))
        if self.rho:
            self._needs_repair(np.array(self.rho))

    def _latent(self, margins: Margins, times: Sequence[float], baseline: bool) -> np.ndarray:
        matrix = np.array(self.rho or self.tau)
        if len(matrix) != len(times):
            raise InputError(
                f"`{'rho' if self.rho else 'tau'}` has {len(matrix)} rows, but the design has "
                f"{len(times)} occasions. Give a row and a column for each, baseline included."
            ).about("rho" if self.rho else "tau")
        if self.rho:
            return matrix
        return _calibrated(margins, matrix[np.triu_indices(len(matrix), 1)], lambda _: "tau")

    @classmethod
    def _in_place_of(cls, old: Dependence, solved: Latent) -> Self:
        return cls(rho=solved.matrix)


@checks.known_options
@dataclass(frozen=True, kw_only=True, repr=False)
class Fading(Pattern, name="fading"):
    """Correlation in three numbers that an investigator can give.

    Each number is a Pearson correlation between two outcomes of one person. With
    `within="regimen"` it holds among all the people of each arm. In the paper's model it holds
    exactly in the cell where it is strongest, and is a little weaker in the others.

    Visits that are neither adjacent nor the most distant get a value between those two, which falls
    with the logarithm of the number of visits between them. Only the order of the visits counts, so
    if their times are very uneven, `Unstructured` may serve better.

    Parameters
    ----------
    adjacent
        The correlation between each follow-up visit and the next.
    distant
        The correlation between the first follow-up and the last. With only two follow-ups it is
        not used.
    baseline
        The correlation between baseline and each follow-up. It is often low, because a trial enrols
        only people whose baseline is high. Leave it out if the design has no baseline.
    repair, largest_tau, largest_rho
        As for `Unstructured`.

    Examples
    --------
    >>> sn.Fading(adjacent=0.7, distant=0.4, baseline=0.1)
    """

    adjacent: float
    distant: float
    baseline: float | None = None
    label = "fading"

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("adjacent", "distant", *["baseline"] * (self.baseline is not None)):
            object.__setattr__(self, name, matrices.checked_correlation(name, getattr(self, name)))

    def _latent(self, margins: Margins, times: Sequence[float], baseline: bool) -> np.ndarray:
        if baseline and self.baseline is None:
            raise InputError(
                "Fading needs `baseline`, the correlation between baseline and a follow-up visit."
            ).about("baseline")
        if not baseline and self.baseline is not None:
            raise InputError(
                f"`baseline` is {self.baseline:g}, but this design has no baseline. Leave it out."
            ).about("baseline", self.baseline)
        early, late = np.triu_indices(len(times), 1)
        later = early >= baseline  # the pairs of two follow-up visits
        targets, far = np.full(len(early), self.baseline or 0.0), np.zeros(len(early))
        if later.any():
            gaps = np.log(late - early)[later]
            far[later] = gaps / (gaps.max() or 1)
            targets[later] = self.adjacent + far[later] * (self.distant - self.adjacent)
        names = np.where(later, np.where(far > 0.5, "distant", "adjacent"), "baseline")
        return _calibrated(margins, targets, names.item)

    def _strength(self, solved: Latent, whole: bool) -> str:
        strongest, first = _strongest(solved).round(2), int(self.baseline is not None)
        parts = {
            "between neighbouring follow-ups": np.diagonal(strongest[first:, first:], 1),
            "between the first follow-up and the last": strongest[first, first + 2 :][-1:],
            "between baseline and a follow-up": strongest[:first, 1:],
        }
        found = [f"{span(v)} {between}" for between, v in parts.items() if np.isfinite(v).any()]
        if not found:
            return super()._strength(solved, whole)
        verb = "is" if whole else "reaches"
        return f"the correlation of a participant's outcomes {verb} {checks.listing(found)}"
