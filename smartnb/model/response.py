"""Who counts as a responder (the paper's Table 2, and changes from baseline)."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model.design import Code, Design, DesignArm
from smartnb.model.margins import Interval, Margin
from smartnb.model.tables import no_baseline_hint

SLACK = 1e-9  # of the baseline: 7 is 30% below 10, although 0.7 x 10 is not quite 7 in binary
MAX_RISE = 10  # a larger share is taken for a percentage


class Response:
    """A definition of response to the first treatment."""

    @property
    def description(self) -> str:
        """Who responds, in words."""
        raise NotImplementedError

    def responding(self, margin: Margin) -> float:
        """The share of an arm who respond, given its outcome at the decision."""
        raise NotImplementedError


class Rule(Response):
    """Response that is read from a person's own outcomes."""

    #: The response rate that the investigator expects, if one was given.
    rate: Any = None

    def __post_init__(self) -> None:
        if isinstance(self.rate, Mapping | Rates) or checks.is_list(self.rate):
            raise InputError(
                f"`rate` is {self.rate!r}, but must be one number. For a rate that differs by arm, "
                "give the plan's `response` as a dict from each arm's name to its own rule."
            ).about("rate", self.rate)
        if self.rate is not None:
            object.__setattr__(self, "rate", checks.share("rate", self.rate))

    def met(self, outcome: np.ndarray, baseline: np.ndarray) -> np.ndarray:
        """Whether people with these outcomes at a look, and these at baseline, pass it."""
        raise NotImplementedError

    def responds(self, y: np.ndarray, occasion: int) -> np.ndarray:
        """Who passes a look at `occasion`, counted from 0. `y` is (..., occasions)."""
        y = np.asarray(y)
        return self.met(y[..., occasion], y[..., 0])

    def replace(self, **changes: Any) -> Self:
        """The rule with some arguments changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def __repr__(self) -> str:
        given = {name: value for name, value in vars(self).items() if name != "rate"}
        given["rate"] = self.rate or None
        shown = [f"{name}={value!r}" for name, value in given.items() if value is not None]
        return f"{type(self).__name__}({', '.join(shown)})"


class _Implied:
    """The `rate` of a cutoff that was given none.

    It equals None, but can be called as `rule.rate(a1, margin)`, which release 0.1 offered.
    """

    def __init__(self, interval: Interval) -> None:
        self._interval = interval

    def __call__(self, a1: Code, margin: Margin) -> float:
        return margin.share(self._interval)

    def __bool__(self) -> bool:
        return False

    def __eq__(self, other: object) -> bool:
        return other is None or isinstance(other, _Implied)

    def __hash__(self) -> int:
        return 0

    def __repr__(self) -> str:
        return "None"


class Cutoff(Rule):
    """Response that is read from the outcome at the decision alone."""

    def __post_init__(self) -> None:
        if self.rate is None or isinstance(self.rate, _Implied):
            object.__setattr__(self, "rate", _Implied(self.interval))
        else:
            super().__post_init__()

    @property
    def interval(self) -> Interval:
        """The outcomes that count as response."""
        raise NotImplementedError

    def responding(self, margin: Margin) -> float:
        return margin.share(self.interval)

    def met(self, outcome: np.ndarray, baseline: np.ndarray) -> np.ndarray:
        return self.interval.holds(outcome)


@checks.known_options
@dataclass(frozen=True, repr=False)
class AtMost(Cutoff):
    """Responders have an outcome of at most `cutoff` at the decision.

    Use it where lower is better, as for days of drug use.

    Parameters
    ----------
    cutoff
        The highest outcome that counts as response.
    rate
        The share who are expected to respond, if you know it. Without it the share follows from
        the outcome's mean and spread at the decision. With it, the plan works out whichever of
        those you left out: the mean or, if that is given, the spread. If you give both, the plan
        keeps them, and warns if they imply another rate. For a rate that differs by arm, give the
        plan's `response` as a dict with a rule for each arm.
    """

    cutoff: float
    rate: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        checks.number("cutoff", self.cutoff)
        super().__post_init__()

    @property
    def interval(self) -> Interval:
        return Interval(high=self.cutoff)

    @property
    def description(self) -> str:
        return f"an outcome of at most {self.cutoff:g} at the decision"


@checks.known_options
@dataclass(frozen=True, repr=False)
class Above(Cutoff):
    """Responders have an outcome above `cutoff`, and not equal to it, at the decision.

    Use it where higher is better, as for sessions attended. For a `Binary` outcome, `Above(0)`
    makes the people with a 1 the responders. `rate` is as for `AtMost`.
    """

    cutoff: float
    rate: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        checks.number("cutoff", self.cutoff)
        super().__post_init__()

    @property
    def interval(self) -> Interval:
        return Interval(low=self.cutoff, closed=False)

    @property
    def description(self) -> str:
        return f"an outcome above {self.cutoff:g} at the decision"


@checks.known_options
@dataclass(frozen=True, repr=False)
class Between(Cutoff):
    """Responders have an outcome from `low` to `high`, both included, at the decision.

    `rate` is as for `AtMost`.
    """

    low: float
    high: float
    rate: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if checks.number("low", self.low) > checks.number("high", self.high):
            raise InputError(f"`low` is {self.low:g}, above `high`, {self.high:g}. Swap them.")
        super().__post_init__()

    @property
    def interval(self) -> Interval:
        return Interval(self.low, self.high)

    @property
    def description(self) -> str:
        return f"an outcome from {self.low:g} to {self.high:g} at the decision"


@checks.known_options
@dataclass(frozen=True, repr=False, kw_only=True)
class Change(Rule):
    """Response as a change from a person's own baseline, of at least `share` or `points`."""

    share: float | None = None
    points: float | None = None
    rate: Any = None
    #: +1 for a rise and -1 for a fall.
    sign: ClassVar[int]

    def __post_init__(self) -> None:
        kind, most = type(self).__name__, MAX_RISE if self.sign > 0 else 1
        if (self.share is None) == (self.points is None):
            raise InputError(
                f"{kind} needs exactly one of `share`, as in {kind}(share=0.5) for a change of "
                f"50%, or `points`, as in {kind}(points=5)."
            )
        if self.points is not None and checks.number("points", self.points) <= 0:
            raise InputError(
                f"`points` is {self.points:g}, but must be above 0: `Falls` or `Rises` gives the "
                "direction."
            ).about("points", self.points)
        if self.share is not None and not 0 < checks.number("share", self.share) <= most:
            raise InputError(
                f"`share` is {self.share:g}, but must be above 0 and at most {most}."
                f"{checks.percent_hint(self.share)}"
            ).about("share", self.share)
        super().__post_init__()

    def met(self, outcome: np.ndarray, baseline: np.ndarray) -> np.ndarray:
        change = outcome - baseline if self.sign > 0 else baseline - outcome
        needed = self.points if self.share is None else self.share * baseline
        met = change >= needed - SLACK * np.abs(baseline)
        return met & ((change > 0) | (baseline != 0)) if self.sign > 0 else met

    def replace(self, **changes: Any) -> Self:
        other = {"share": None, "points": None} if changes.keys() & {"share", "points"} else {}
        return super().replace(**other | changes)

    @property
    def description(self) -> str:
        points = f"{self.points or 0:g} point{'s' * (self.points != 1)}"
        size = points if self.share is None else f"{100 * self.share:g}%"
        side = "above" if self.sign > 0 else "below"
        return f"an outcome at least {size} {side} the person's baseline at the decision"

    @property
    def at_zero(self) -> str:
        """What the rule means for someone whose baseline is zero, or nothing if that is plain."""
        if self.share is None:
            return "Someone whose baseline is too low to fall that far cannot respond." * (
                self.sign < 0
            )
        does = "with any outcome above zero" if self.sign > 0 else "by staying at zero"
        return f"Someone whose baseline is zero responds {does}."


class Falls(Change):
    """Responders have fallen from their own baseline by at least this much at the decision.

    It needs a plan with `within="regimen"`.

    Parameters
    ----------
    share
        The fall as a share of the baseline: 0.5 for "at least 50% below baseline". Someone whose
        baseline is zero responds by staying at zero.
    points
        Instead of `share`: the fall in the outcome's own unit. Where the outcome cannot be
        negative, someone whose baseline is below `points` cannot respond.
    rate
        As for `AtMost`.

    Examples
    --------
    >>> sn.Falls(share=0.5, rate=0.45)
    """

    sign = -1


class Rises(Change):
    """Responders have risen from their own baseline by at least this much at the decision.

    It needs a plan with `within="regimen"`.

    Parameters
    ----------
    share
        The rise as a share of the baseline: 0.25 for "at least 25% above baseline". Someone whose
        baseline is zero responds with any outcome above zero.
    points
        Instead of `share`: the rise in the outcome's own unit.
    rate
        As for `AtMost`.
    """

    sign = +1


@checks.known_options
@dataclass(frozen=True)
class Rates(Response):
    """Response at known rates, unrelated to the outcome up to the decision.

    Use it where one thing defines response, such as attendance, and another is the outcome. For
    any other number of arms, give a plan's `response` as a dict with a rate for each arm, such as
    `{"app": 0.4, "coach": 0.5}`, or as one rate for all.

    Parameters
    ----------
    plus, minus
        The shares who respond to the first arm (+1) and to the second (-1).
    """

    plus: float
    minus: float

    def __post_init__(self) -> None:
        checks.share("plus", self.plus)
        checks.share("minus", self.minus)

    def rate(self, a1: Code, margin: Margin) -> float:
        return float(self.plus if a1 == +1 else self.minus)

    @property
    def description(self) -> str:
        return "something other than the outcome"


@dataclass(frozen=True)
class Rate(Response):
    """One arm's response at a known rate."""

    share: float

    def __post_init__(self) -> None:
        checks.share("response", self.share)

    def responding(self, margin: Margin) -> float:
        return self.share

    @property
    def description(self) -> str:
        return "something other than the outcome"


def rules_of(given: Any, design: Design) -> tuple[Response | None, ...]:
    """The rule of each arm, or None for an arm without response, from a plan's `response`."""
    arms = [arm for arm in design.tree if arm.assessed]
    names = checks.listing(arm.name for arm in arms)
    if isinstance(given, Rates):
        if len(arms) != 2:
            raise InputError(
                f"`response` is {given}, for two arms, but the arms with a response are "
                f"{names or 'none'}. Give a dict with a rate for each."
            )
        given = {arms[0].name: given.plus, arms[1].name: given.minus}
    if not isinstance(given, Mapping):
        if given is not None and not arms:
            raise InputError(
                f"`response` is {given!r}, but no arm has options for responders or "
                "non-responders. Leave it out."
            ).about("response", given)
        given = {arm.name: given for arm in arms}
    rules: list[Response | None] = [None] * len(design.tree)
    for label, rule in given.items():
        arm = design.arm(label)
        if not arm.assessed or rules[arm.position]:
            fault = " twice" if arm.assessed else ", which is never assessed for response"
            raise InputError(f"`response` names the arm {arm.name}{fault}. Leave that out.")
        rules[arm.position] = _rule(rule, arm, design)
    if lacking := [arm.name for arm in arms if not rules[arm.position]]:
        raise InputError(
            f"`response` has nothing for {checks.listing(lacking)}. Give a rule or a rate for "
            f"each of {names}."
        ).about("response")
    return tuple(rules)


def _rule(given: Any, arm: DesignArm, design: Design) -> Response:
    if checks.is_number(given):
        return Rate(float(given))
    checks.instance("response", given, Response, "sn.AtMost(0), or a rate such as 0.4")
    if isinstance(given, Rates):
        raise InputError(f"`response` for {arm.name} is {given}. Give its one rate, such as 0.4.")
    if isinstance(given, Change) and not design.alike:
        raise InputError(
            f"`response` is {given}, a change from baseline, but this design has no baseline. Add "
            "one to `times`, or give `response` as a rate."
        ).about("response", given)
    if isinstance(given, Rule) and arm.decision <= min(design.alike, 1):
        raise InputError(
            f"`decision` is {arm.decision}, so no outcome is measured between the two "
            f"randomisations for {given} to judge. Put the decision at occasion 2 or later, or "
            f"give `response` as `Rates`.{no_baseline_hint(design, 0)}"
        ).about("decision", arm.decision)
    return given


def response_rate(rule: Response, margin: Margin, arm: DesignArm, design: Design) -> float:
    """The share of `arm` who respond, given its outcome at the decision."""
    return checked_rate(rule.responding(margin), rule, arm, design)


def checked_rate(
    rate: float, rule: Response, arm: DesignArm, design: Design, least: float = checks.MIN_SHARE
) -> float:
    """`rate`, unless it would leave some cells empty."""
    if not least <= rate <= 1 - least:
        when = checks.listing(design.occasion_name(look - 1) for look in arm.looks)
        raise InputError(
            f"Under the `response` rule {rule}, {'nobody' if rate < 0.5 else 'everybody'} "
            f"responds to treatment {arm.name} at occasion {checks.listing(arm.looks)} ({when}): "
            f"the share is {rate:.6g}, and some cells would be empty. Change the rule, or the "
            "outcome at that time."
        ).about("response", rule)
    return rate
