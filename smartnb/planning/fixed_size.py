"""All that a grant says of a size that is already fixed: its power, and what it can detect."""

from dataclasses import dataclass

import pandas as pd

from smartnb.model.aims import Aim
from smartnb.model.plan import Plan
from smartnb.planning.detectable import Detectable, one_size, simulate_detectable
from smartnb.planning.power import simulate_power
from smartnb.planning.settings import Settings
from smartnb.planning.size import check_target
from smartnb.planning.tally import doubts


@dataclass(frozen=True, eq=False)
class FixedSize:
    """`table` and `joint` are those of `power`, at the plan's own effects."""

    table: pd.DataFrame
    joint: pd.DataFrame
    detectable: Detectable
    plan: Plan
    aims: tuple[Aim, ...]
    n: int
    target: float
    settings: Settings
    donors: int

    @property
    def people(self) -> int:
        """The number of people: `n`, or as many as can be expected in `n` clusters."""
        return int(self.table.get("people", self.table["n"]).max())

    @property
    def cautions(self) -> list[str]:
        """The doubts at the planned effects, or else the detectable ones, and why one has none."""
        found = self.detectable
        told = doubts(self.table, self.settings, self.plan) or [
            f"{each} (That is at the detectable effect.)" for each in found.cautions
        ]
        return [*told, *filter(None, map(found.refusal, range(len(self.aims))))]


def fixed_size(plan: Plan, n: int, target: float, settings: Settings) -> FixedSize:
    """Simulate the plan's aims at `n`."""
    n, target = one_size(n, plan), check_target(target, settings)
    power = simulate_power(plan, None, n, settings)
    found = simulate_detectable(plan, None, n, target, settings)
    own = power.aims, n, target, power.settings, power.donors + found.donors
    return FixedSize(power.table, power.joint, found, plan, *own)
