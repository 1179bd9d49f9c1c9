"""How outcomes go missing (the paper's Web Appendix J)."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize, special

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model.design import Design

MAX_MISSING = 0.9
MAX_ODDS = 20
#: Gives people who stand for a trial: their weights, and their outcomes, (people, occasions).
Typical = Callable[[], tuple[np.ndarray, np.ndarray]]


def _lost_share(given: float) -> float:
    share = checks.number("share", given)
    if not 0 <= share <= MAX_MISSING:
        raise InputError(
            f"`share` is {share:g}, but the share missing must be from 0 to {MAX_MISSING}."
            f"{checks.percent_hint(share)}"
        )
    return share


class Missing:
    """A mechanism of missing data. The baseline is always seen: it is taken on enrolment."""

    @property
    def description(self) -> str:
        """The mechanism in words."""
        raise NotImplementedError

    def described(self, design: Design) -> str:
        """The mechanism in words that are true of `design`, which may have no baseline."""
        return self.description.replace("" if design.alike else " after baseline", "")

    def check(self, design: Design) -> None:
        """Refuse a design that the mechanism cannot apply to."""

    def among(self, design: Design, typical: Typical) -> "Missing":
        """The mechanism as it works out among these people, if it depends on who they are."""
        return self

    def chances(self, design: Design, arm: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Each outcome's chance of being missing, in an array that broadcasts to `y`.

        `arm` is (..., people), with positions in the design's tree, and `y` is (..., people,
        occasions).
        """
        raise NotImplementedError

    def lose(
        self, design: Design, a1: np.ndarray, y: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """`losses` for people whose first treatments `a1` are given by their codes or names."""
        labels, which = np.unique(a1, return_inverse=True)
        positions = np.array([design.arm(label).position for label in labels.tolist()])
        return self.losses(design, positions[which].reshape(np.shape(a1)), y, rng)

    def losses(
        self,
        design: Design,
        arm: np.ndarray,
        y: np.ndarray,
        rng: np.random.Generator,
        settled: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which outcomes are missing, and who left before the decision.

        The results have the shapes of `y` and of `arm`. Someone who left has no response and no
        second treatment. With several looks, `settled` has the one that decides each person's
        response. Unless a mechanism says otherwise, outcomes go missing one by one.
        """
        lost = rng.random(y.shape, dtype=np.float32) < self.chances(design, arm, y)
        return lost, np.zeros(y.shape[:-1], dtype=bool)


def _after_baseline(design: Design) -> np.ndarray:
    return np.arange(design.occasions) >= min(design.alike, 1)


@checks.known_options
@dataclass(frozen=True)
class MCAR(Missing):
    """Each outcome after baseline is missing, completely at random, with probability `share`.

    Response and second treatment are still recorded.

    Parameters
    ----------
    share
        The share of those outcomes that is missing, up to 0.9.
    """

    share: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "share", _lost_share(self.share))

    @property
    def description(self) -> str:
        return f"{100 * self.share:g}% of outcomes after baseline missing completely at random"

    def chances(self, design: Design, arm: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.share * _after_baseline(design)


@checks.known_options
@dataclass(frozen=True, kw_only=True)
class MAR(Missing):
    """Outcomes after baseline are missing at random, given baseline and first treatment.

    As in the paper's Web Appendix J, the log odds that an outcome is *observed* are
    intercept + baseline X + treatment A1 + interaction X A1, where X is 1 if the baseline outcome
    is below `cutoff`, and A1 is +1 in the first arm and -1 in any other. Response and second
    treatment are still recorded.

    Parameters
    ----------
    cutoff
        The paper's ω. For a count, 1 marks the people whose baseline is zero.
    intercept, baseline, treatment, interaction
        The paper's γ0, γ1, γ2 and γ3. With an `intercept` of 1.4 alone, 80% are observed.
    """

    cutoff: float
    intercept: float
    baseline: float = 0
    treatment: float = 0
    interaction: float = 0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, checks.number(name, value))
        least = self._chance(np.array([[0], [1]]), np.arange(2)).min()
        if least > MAX_MISSING:
            raise InputError(
                f"With `intercept` {self.intercept:g}, at least {least:.0%} of outcomes would be "
                f"missing in every group, and the limit is {MAX_MISSING:.0%}. The log odds are "
                "those of being observed, so raise it."
            )

    def _chance(self, low: np.ndarray, arm: np.ndarray) -> np.ndarray:
        """The chance that an outcome is missing."""
        a1 = np.where(arm == 0, 1, -1)
        odds = self.intercept + self.baseline * low + (self.treatment + self.interaction * low) * a1
        return special.expit(-odds)

    @property
    def description(self) -> str:
        chances = self._chance(np.array([[0], [1]]), np.arange(2))
        shares = " to ".join(dict.fromkeys(f"{end:.0%}" for end in (chances.min(), chances.max())))
        return (
            f"{shares} of outcomes after baseline missing at random, given the baseline and the "
            f"first treatment (they are observed with log odds {self.intercept:g} "
            f"{self.baseline:+g} X {self.treatment:+g} A1 {self.interaction:+g} X A1, where X "
            f"marks a baseline below {self.cutoff:g}, and A1 is +1 in the first arm and -1 "
            "elsewhere)"
        )

    def check(self, design: Design) -> None:
        if not design.alike:
            raise InputError(
                "`missing` is MAR, which depends on the baseline, but with `decision` or "
                "`alike_until` 0 there is none. Add a baseline, or use `MCAR`."
            ).about("missing")

    def chances(self, design: Design, arm: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._chance(y[..., 0] < self.cutoff, arm)[..., None] * _after_baseline(design)


@checks.known_options
@dataclass(frozen=True, repr=False)
class Dropout(Missing):
    """People leave for good, at a steady rate, until `share` have gone by the end.

    Someone who is not seen at the look that would have settled their response has no response and
    no second treatment. If no occasion lies between the two randomisations, half of those who are
    lost by the first follow-up are taken to leave before the decision. In a cluster trial people
    leave, but their cluster stays.

    Parameters
    ----------
    share
        The share of people who are not seen at the last occasion, up to 0.9.
    odds_ratio
        How the odds of leaving before an occasion change with each standard deviation of the last
        outcome seen. With 1.5, people with high outcomes leave more often, so an arm with higher
        outcomes loses more than `share`, and the others less. The standard deviation is that of
        the whole trial at that occasion. With the default of 1, people leave at random.
    """

    share: float
    odds_ratio: float = field(default=1, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "share", _lost_share(self.share))
        if not 1 / MAX_ODDS <= checks.number("odds_ratio", self.odds_ratio) <= MAX_ODDS:
            raise InputError(
                f"`odds_ratio` is {self.odds_ratio:g}, but must be from {1 / MAX_ODDS:g} to "
                f"{MAX_ODDS}. Give 1 if dropout does not depend on the outcome."
            ).about("odds_ratio", self.odds_ratio)

    def __repr__(self) -> str:
        odds = "" if self.odds_ratio == 1 else f", odds_ratio={self.odds_ratio!r}"
        return f"Dropout(share={self.share!r}{odds})"

    @property
    def description(self) -> str:
        odds = (
            f", with the odds of leaving multiplied by {self.odds_ratio:g} for each standard "
            "deviation of the last outcome seen"
        )
        words = f"{100 * self.share:g}% of people dropping out by the last occasion"
        return words + odds * (self.odds_ratio != 1)

    def check(self, design: Design) -> None:
        if self.odds_ratio != 1 and design.occasions == 1:
            raise InputError(
                f"`odds_ratio` is {self.odds_ratio:g}, but this design has one occasion, so no "
                "outcome is seen before anyone leaves. Leave it out."
            ).about("odds_ratio", self.odds_ratio)

    def _steady(self, design: Design) -> np.ndarray:
        """The share of all people who have gone by each occasion."""
        times = np.array(design.times)
        # Without a baseline, enrolment is taken to lie one mean gap before the first occasion.
        gap = (times[-1] - times[0]) / (len(times) - 1) if len(times) > 1 else 1
        start = times[0] if design.alike else times[0] - gap
        return 1 - (1 - self.share) ** ((times - start) / (times[-1] - start))

    def among(self, design: Design, typical: Typical) -> Missing:
        if self.odds_ratio == 1 or not self.share:
            return self
        (weights, y), gone, lines = typical(), self._steady(design), []
        staying = weights / weights.sum() * (1 - gone[0])
        for last, left in zip(y.T, gone[1:], strict=False):
            mean = np.average(last, weights=weights)
            sd = np.sqrt(np.average((last - mean) ** 2, weights=weights))
            slope = np.log(self.odds_ratio) / (sd or np.inf)
            level = _log_odds(slope * (last - mean), staying, 1 - left)
            staying = staying * special.expit(-level - slope * (last - mean))
            lines.append((level - slope * mean, float(slope)))
        return _ByOutcome(self.share, tuple(lines), odds_ratio=self.odds_ratio)

    def chances(self, design: Design, arm: np.ndarray, y: np.ndarray) -> np.ndarray:
        people = y.reshape(-1, y.shape[-1])
        own = self.among(design, lambda: (np.ones(len(people)), people))
        return self._steady(design) if own is self else own.chances(design, arm, y)

    def losses(
        self,
        design: Design,
        arm: np.ndarray,
        y: np.ndarray,
        rng: np.random.Generator,
        settled: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        gone, turn = np.moveaxis(self.chances(design, arm, y), -1, 0), rng.random(arm.shape)
        if settled is None:
            settled = np.array([each.decision for each in design.tree])[arm]
        # Comparing occasion by occasion is much quicker than person by person.
        lost, left = np.array([row > turn for row in gone]), np.zeros(arm.shape, dtype=bool)
        for at in {look for each in design.tree for look in each.looks}:
            before = lost[at - 1] if at > min(design.alike, 1) else gone[at] / 2 > turn
            left |= before & (settled == at)
        return np.moveaxis(lost, 0, -1), left


def _log_odds(own: np.ndarray, weights: np.ndarray, staying: float) -> float:
    """What to add to people's `own` log odds of leaving, so that this much weight stays."""
    reach = 40 + np.abs(own).max()
    return optimize.brentq(lambda x: weights @ special.expit(-x - own) - staying, -reach, reach)


@dataclass(frozen=True, repr=False)
class _ByOutcome(Dropout):
    """Dropout whose log odds, after each occasion, are a known line in that occasion's outcome."""

    lines: tuple[tuple[float, float], ...]

    def chances(self, design: Design, arm: np.ndarray, y: np.ndarray) -> np.ndarray:
        staying = [np.full(y.shape[:-1], 1 - self._steady(design)[0])]
        for occasion, (level, slope) in enumerate(self.lines):
            staying.append(staying[-1] * special.expit(-level - slope * y[..., occasion]))
        return 1 - np.moveaxis(np.array(staying), 0, -1)


#: The mechanisms by their names in a plan file.
MECHANISMS: dict[str, type[Missing]] = {"mcar": MCAR, "mar": MAR, "dropout": Dropout}
