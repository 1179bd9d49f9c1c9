"""The values that a plan's outcome can take, and the check of a trial against them."""

from dataclasses import dataclass

import numpy as np

from smartnb.common import checks
from smartnb.estimation.people import People
from smartnb.model.plan import Plan


@dataclass(frozen=True)
class Bounds:
    """The lowest and highest outcomes, which may be infinite, and whether all are whole numbers."""

    low: float
    high: float
    whole: bool

    @classmethod
    def planned(cls, plan: Plan) -> "Bounds":
        """Those of the plan's family of distributions."""
        low, high = plan.distribution(plan.design.letters[0], plan.design.occasions).support()
        return cls(float(low), float(high), plan.discrete)


def check_bounds(people: People, plan: Plan, exposed: bool) -> None:
    """Refuse outcomes that the plan's family cannot take, and warn of those that it would not.

    A count over a longer exposure than the plan's can be above the plan's highest.
    """
    bounds, y, family = Bounds.planned(plan), people.y, type(plan.outcome).__name__
    high = np.inf if exposed else bounds.high

    def first(faulty: np.ndarray) -> str:
        person, occasion = np.argwhere(faulty)[0]
        return f"the outcome {y[person, occasion]:.15g} at {plan.design.occasion_name(occasion)}"

    def warn(faulty: np.ndarray, problem: str) -> None:
        if faulty.any():
            who = people.ids[faulty.any(axis=1).argmax()]
            count = f"{faulty.sum():,} of the outcomes {'is' if faulty.sum() == 1 else 'are'}"
            checks.warn(f"{count} {problem}: person {who} has {first(faulty)}. Check the data.")

    if (outside := (y < bounds.low) | (y > high)).any():
        allowed = f"from {bounds.low:g} to {high:g}" if high < np.inf else f"from {bounds.low:g} up"
        people.refuse(
            np.any(outside, axis=1),
            f"has {first(outside)}, but the plan's `outcome` is a {family}, which runs {allowed}. "
            "Correct the value, or leave it empty if it stands for a missing one. If it is right, "
            "change the plan's `outcome`.",
        )
    # The plan's own trials can pass a ceiling that its family lacks, so this is no refusal.
    if plan.ceiling is not None and not exposed:
        warn(y > plan.ceiling, f"above the plan's `ceiling` of {plan.ceiling:g}")
    if bounds.whole:
        warn(y % 1 > 0, f"not whole, although the plan's `outcome` is a {family}")
