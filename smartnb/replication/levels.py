"""The level and power of the three tests, over a grid of plans with no true effect."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from smartnb.common import checks
from smartnb.common.checks import Seed
from smartnb.model.aims import SUMMARIES, Compare
from smartnb.model.analysis import POOLED, TESTS
from smartnb.model.dependence import AR1, Dependence, Exchangeable
from smartnb.model.design import Design, Regimen
from smartnb.model.family import Family
from smartnb.model.outcomes import BetaBinomial, Binary, Gamma, NegativeBinomial, Normal
from smartnb.model.plan import Plan
from smartnb.model.response import AtMost
from smartnb.planning.power import simulate_power
from smartnb.planning.settings import Settings
from smartnb.replication.scenarios import BASE_MEANS

DESIGN = Design(times=range(len(BASE_MEANS)), decision=2)
TAIL = 0.025


class Lognormal(Family):
    """An outcome whose logarithm is normal, with the standard deviation `log_sds`."""

    def distribution(self, means: float, log_sds: float) -> Any:
        return stats.lognorm(log_sds, scale=means * np.exp(-(log_sds**2) / 2))


def by_arm(first: Any, second: Any) -> np.ndarray:
    """A table of cells by occasions, in which both arms have the first's value at baseline."""
    rows = [np.broadcast_to(first if c.arm == 0 else second, len(BASE_MEANS)) for c in DESIGN.cells]
    table = np.array(rows, dtype=float)
    table[:, 0] = table[0, 0]
    return table


@dataclass(frozen=True)
class Null:
    """A plan in which two regimens have equal means, and the `rise` that gives one an effect."""

    outcome: Family
    rise: float
    response: Any = 0.4
    dependence: Dependence = AR1(rho=0.6)  # noqa: RUF009 - frozen
    regimens: tuple[Regimen, Regimen] = ((+1, +1), (-1, +1))
    n: int = 100

    def plan(self, higher: int | None = None) -> Plan:
        """The plan, with the later means of the regimen at the place `higher` raised, if any.

        Its aims are the two tails of the test, for end of study and then for AUC.
        """
        shape = (len(DESIGN.cells), DESIGN.occasions)
        means = np.array(np.broadcast_to(self.outcome.means, shape), dtype=float)
        if higher is not None:
            own, other = (set(DESIGN.cells_of(self.regimens[k])) for k in (higher, 1 - higher))
            means[[cell.position for cell in own - other], DESIGN.decision :] *= 1 + self.rise
        aims = [
            Compare(*self.regimens, on, alternative=side)
            for on in SUMMARIES
            for side in ("greater", "less")
        ]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*U-shaped")  # as hard a case as is intended
            outcome = self.outcome.replace(means=means)
            return Plan(DESIGN, outcome, self.response, self.dependence, aims=aims)


def _counts(first: float, second: float, **rest: Any) -> Null:
    outcome = NegativeBinomial(means=BASE_MEANS, zeros=by_arm(first, second))
    return Null(outcome, **{"rise": 1.0, "response": AtMost(0), **rest})


def nulls() -> dict[str, Null]:
    """The grid. Where a name has two values, they are the first arm's and the second's."""
    apart = by_arm(BASE_MEANS, BASE_MEANS)
    apart[:3, 2:] *= np.array([[0.1], [1], [1]]) / (0.7 * 0.1 + 0.3)
    spread = NegativeBinomial(means=6, dispersions=by_arm(0.5, 3))
    return {
        "Zeros 20%": _counts(0.2, 0.2),
        "Zeros 40%": _counts(0.4, 0.4),
        "Zeros 60%": _counts(0.6, 0.6),
        "Zeros 20% and 60%": _counts(0.2, 0.6),
        "The same, N = 50": _counts(0.2, 0.6, n=50),
        "Dispersions differ": Null(spread, 1.0, dependence=Exchangeable(rho=0.4)),
        "4 days of 28": Null(BetaBinomial(size=28, means=4, sds=by_arm(4, 8)), 1.0),
        "23 days of 28": Null(BetaBinomial(size=28, means=23, sds=by_arm(3, 7)), 0.12),
        "Gamma": Null(Gamma(means=5, sds=by_arm(3, 9)), 0.8),
        "Normal": Null(Normal(means=1, sds=by_arm(1, 3)), 1.4),
        "Lognormal": Null(Lognormal(means=5, log_sds=by_arm(0.5, 1.2)), 1.0),
        "Responders far lower": Null(NegativeBinomial(means=apart, dispersions=1), 1.0, 0.7),
        "Rare events": Null(Binary(means=0.05), 4.0),
        "Within one arm": _counts(0.4, 0.4, regimens=((+1, +1), (+1, -1)), rise=2.0),
    }


def side_by_side(found: pd.DataFrame, digits: int) -> pd.DataFrame:
    """`rejections` with a column for each test, whose entries are both directions in per cent."""
    first, second = (100 * found[name] for name in ("first", "second"))
    both = [f"{a:.{digits}f}/{b:.{digits}f}" for a, b in zip(first, second, strict=True)]
    table = found.assign(both=both).set_index(["summary", "null", "test"])["both"].unstack()
    order = [found[name].unique() for name in ("summary", "null")]
    rows = pd.MultiIndex.from_product(order, names=["Aim", "Plan"])
    return table.reindex(index=rows, columns=list(TESTS)).rename_axis(columns=None)


def rejections(
    grid: Mapping[str, Null] | None = None, *, effect: bool = False, trials: int, rng: Seed
) -> pd.DataFrame:
    """How often each test finds the `first` regimen higher, and how often the `second`.

    Each direction is one tail of a two-sided test at the 5% level, and all the tests have the
    pooled, unstructured working covariance. With `effect`, the regimen in question truly is higher,
    which gives power. There is a row for each `null`, `summary` and `test`.
    """
    seed, rows = checks.seed_of(rng), []
    for name, null in (grid or nulls()).items():
        plans = [null.plan(0), null.plan(1)] if effect else [null.plan()]
        for test in TESTS:
            settings = Settings(
                test=test, working=POOLED, alpha=TAIL, trials=trials, seed=seed, progress=False
            )
            found = [simulate_power(plan, None, null.n, settings).table["power"] for plan in plans]
            for k, summary in enumerate(SUMMARIES.values()):
                rows.append((name, summary, test, found[0][2 * k], found[-1][2 * k + 1]))
    return pd.DataFrame(rows, columns=["null", "summary", "test", "first", "second"])
