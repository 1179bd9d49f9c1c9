"""A test of one difference, and the comparison of regimens."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model.aims.base import Aim, Summary, Terms
from smartnb.model.aims.evidence import Evidence, Level
from smartnb.model.aims.scales import SCALES
from smartnb.model.design import Code, Design, Regimen, phrases

ALTERNATIVES = ("two-sided", "greater", "less")


class Difference(Aim):
    """A test of one difference or ratio: two-sided, one-sided, or of non-inferiority."""

    alternative: str
    margin: float

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("alternative", self.alternative, ALTERNATIVES)
        checks.choice("scale", self.scale, SCALES)
        if checks.number("margin", self.margin) < 0:
            raise InputError(
                f"`margin` is {self.margin:g}, but must not be negative: it is how much worse "
                "the first may be, and `alternative` gives the direction."
            ).about("margin", self.margin)
        if self.margin and self.alternative == "two-sided":
            way = checks.Snippet("alternative=", "choose ")
            raise InputError(
                f'A `margin` needs a direction: {way}"greater" where higher outcomes are better, '
                'or "less" where lower ones are.',
                way_out=[way],
            ).about("margin", self.margin)
        self.null  # noqa: B018 - refuses a margin that the scale cannot have
        if self.measure.needs and (
            self.on == "change" if isinstance(self.on, str) else min(self.on, default=0) < 0
        ):
            raise InputError(
                f'`scale` is "{self.scale}", but `on` is a change, which may be 0 or negative and '
                "so has no ratio. Compare the changes by their difference, or take the ratio at "
                "the end of the study. Arms share their baseline, so that is also the ratio of "
                "their relative changes."
            ).about("scale", self.scale)

    def check_outcome(self, binary: bool) -> None:
        if self.scale == "odds ratio" and not binary:
            raise InputError(
                '`scale` is "odds ratio", which needs an outcome of 0 or 1 with no exposure. For '
                'a count or an amount, use "ratio".'
            ).about("scale", self.scale)

    def terms(self, design: Design) -> np.ndarray:
        """A ratio needs each of its sides."""
        if not self.measure.needs:
            return self.coefficients(design)
        return self.both_sides(design)[:, :, None] * self.weights(design)

    def both_sides(self, design: Design) -> np.ndarray:
        """The two sides as averages of the groups: (2, groups)."""
        return (self.contrasts(design) * [[1], [-1]]).clip(0)

    def linked(self, design: Design, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        if not self.measure.needs:
            return terms, None
        (first, second), slopes = self.measure.link(terms, self.weights(design).sum())
        return (first - second)[None], np.array([[slopes[0], -slopes[1]]])

    def explained(self, design: Design, contrasts: np.ndarray) -> str:
        return "The se of a ratio is that of its logarithm." * bool(self.measure.needs)

    def headline(self, design: Design, truth: np.ndarray) -> np.ndarray:
        return np.ones(1)

    @property
    def tails(self) -> int:
        return 2 if self.alternative == "two-sided" else 1

    @property
    def null(self) -> float:
        return self.measure.null(self.margin, self.alternative)

    @property
    def direction(self) -> int:
        return {"greater": 1, "less": -1}.get(self.alternative, 0)

    def limits(self, evidence: Evidence, alpha: Level) -> tuple[np.ndarray, np.ndarray]:
        down, up = evidence.pivot.reach(alpha / self.tails)
        down = np.inf if self.alternative == "less" else down
        up = np.inf if self.alternative == "greater" else up
        return evidence.estimate[0] - down * evidence.se, evidence.estimate[0] + up * evidence.se

    def p_value(self, evidence: Evidence) -> np.ndarray:
        """The least alpha at which the interval excludes the null hypothesis."""
        z, pivot = (evidence.estimate[0] - self.null) / evidence.se, evidence.pivot
        sides = {"greater": [pivot.above], "less": [pivot.below]}
        chances = [tail(z) for tail in sides.get(self.alternative, [pivot.above, pivot.below])]
        return np.minimum(self.tails * np.array(chances).min(axis=0), 1)

    def meets(self, evidence: Evidence, truth: np.ndarray, alpha: Level) -> np.ndarray:
        # An interval is much quicker to find than a skew-aware p-value.
        low, high = self.limits(evidence, alpha)
        return (low > self.null) | (high < self.null)

    def holds(
        self, evidence: Evidence, truth: np.ndarray, region: np.ndarray, alpha: float
    ) -> np.ndarray:
        low, high = self.limits(evidence, alpha)
        return (low <= truth) & (truth <= high)

    def hopeless(self, truth: np.ndarray) -> str | None:
        beyond = (truth[0] - self.null) * (self.direction or 1)
        if (abs(beyond) if self.tails == 2 else beyond) > 1e-9 * abs(self.null):
            return None
        effect = self.measure.shown(truth[0])
        if not truth[0]:
            return f"the true {self.scale} is 1" if effect else "the true effect is zero"
        return f"the true effect, {effect:.4g}, is on the null hypothesis's side of the test"

    def sides_in_words(self, design: Design) -> tuple[list[str], str]:
        """The two things compared, and among whom, as a protocol names them."""
        raise NotImplementedError

    def claim(self, design: Design, terms: Terms) -> str:
        (sides, among), summary = self.sides_in_words(design), self.summary_in_words(design)
        first, second = (f"({letter}) {side}" for letter, side in zip("ab", sides, strict=True))
        truth = f"if the true {self.scale}, {self.measure.formula}, is {terms.effect}"
        if self.tails == 2:
            return (
                f"{terms.target} power to detect a difference in {summary} between {first} and "
                f"{second}{among}, by a two-sided test {terms.level}, {truth}"
            )
        way = "higher" if self.alternative == "greater" else "lower"
        claim = f"{summary} is {way} for {first} than for {second}{among}"
        if self.null:
            scale = f" for the {self.scale}" * bool(self.measure.needs)
            claim = (
                f"{first} is non-inferior to {second} in {summary}{among}, with a margin of "
                f"{self.margin:g}{scale} ({way} being better)"
            )
        return (
            f"{terms.target} power to show that {claim}, by a one-sided test {terms.level}, {truth}"
        )

    def label(self, design: Design) -> str:
        parts = [super().label(design), self.measure.needs and self.scale]
        parts += [self.alternative * (self.tails == 1), f"margin {self.margin:g}" * bool(self.null)]
        return ", ".join(filter(None, parts))


@checks.known_options
@dataclass(frozen=True)
class Compare(Difference):
    """Compare two regimens, or averages of regimens: the first minus the second (the paper's Δ_Q).

    Parameters
    ----------
    first, second
        Regimens by their codes or names, such as `(+1, +1)`, `("app", "switch")` or
        `("control",)`: see `design.regimens`. A list of regimens stands for their plain average.
    on
        "end_of_study", "auc" (by the trapezoidal rule, in the unit of `times`), "change" (the last
        occasion minus baseline), or a weight for each occasion.
    scale
        "difference"; "ratio", the first over the second, which is a rate ratio for a count and a
        risk ratio for a binary outcome; or "odds ratio", for a binary outcome. A ratio is of the
        two marginal summaries. Its interval is made for the logarithm, by the delta method. The
        effect, the estimate and its limits are then ratios, and standard errors are those of the
        logarithm.
    alternative
        "two-sided"; or "greater" or "less", for a one-sided test at level alpha.
    margin
        For non-inferiority: how much worse the first may be. With "greater" the null hypothesis
        is a difference of at most -margin; with "less", of at least +margin. For a ratio it is
        the worst ratio that is acceptable, such as 0.8 with "greater" or 1.25 with "less".
    """

    first: Any
    second: Any
    on: Summary = "end_of_study"
    _: KW_ONLY
    alternative: str = "two-sided"
    margin: float = 0
    scale: str = "difference"

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("first", "second"):
            given = getattr(self, name)
            if checks.is_list(given) and any(map(checks.is_list, given)):
                regimens = tuple(_regimen(name, each) for each in given)
                object.__setattr__(self, name, regimens if len(regimens) > 1 else regimens[0])
            else:
                object.__setattr__(self, name, _regimen(name, given))
        if self.first == self.second:
            raise InputError(
                f"`first` and `second` are both {self.first}. Compare two regimens."
            ).about("first", self.first)

    def sides(self, design: Design) -> list[list[Regimen]]:
        """The regimens that are averaged on each side, as `design.regimens` has them."""
        return [
            [design.regimen(each) for each in (side if isinstance(side[0], tuple) else [side])]
            for side in (self.first, self.second)
        ]

    def contrasts(self, design: Design) -> np.ndarray:
        return difference_of(self.sides(design), design.regimens, design.regimen_name)

    def _question(self, design: Design) -> str:
        return " vs ".join(averaged(map(design.regimen_name, side)) for side in self.sides(design))

    def sides_in_words(self, design: Design) -> tuple[list[str], str]:
        names = [[phrases.regimen(design, each) for each in side] for side in self.sides(design)]
        return [averaged(n, "the regimen ", "the average of the regimens ") for n in names], ""


def treatments(name: str, given: Any, example: str) -> tuple[Code, ...]:
    """One code or name, or a list of them, as a tuple of plain integers and text."""
    labels = list(given) if checks.is_list(given) else [given]
    whole = [checks.is_number(label) and float(label).is_integer() for label in labels]
    if not labels or not all(w or isinstance(x, str) for w, x in zip(whole, labels, strict=True)):
        raise InputError(f"`{name}` is {given!r}, but must be {example}.")
    return tuple(int(x) if w else str(x) for w, x in zip(whole, labels, strict=True))


def _regimen(name: str, given: Any) -> Regimen:
    return treatments(name, given, 'a regimen, such as (+1, -1) or ("app", "switch")')


def difference_of(
    sides: Sequence[Sequence[Any]], labels: Sequence[Any], named: Callable[[Any], str]
) -> np.ndarray:
    """The average of one side's groups minus that of the other's: (1, groups)."""
    first, second = sides
    for side in sides:
        for label in side:
            if side.count(label) > 1:
                raise InputError(f"One side of the aim has {named(label)} twice. List it once.")
    if set(first) == set(second):
        raise InputError(
            f"Both sides of the aim are {averaged(map(named, first))}. Compare two that differ."
        )
    return np.array([[(g in first) / len(first) - (g in second) / len(second) for g in labels]])


def averaged(names: Iterable[str], one: str = "", several: str = "average of ") -> str:
    """One side of a difference in words."""
    listed = list(names)
    return (several if listed[1:] else one) + checks.listing(listed)
