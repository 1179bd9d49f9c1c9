"""The smallest effect that a trial of a given size can detect."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from smartnb.common import checks
from smartnb.common.checks import InputError, Seed
from smartnb.common.keywords import takes
from smartnb.common.text import Printable, number, percent
from smartnb.model.aims import Aim
from smartnb.model.effects import EXACT, ROUGH, with_effect
from smartnb.model.plan import Plan
from smartnb.model.sizing import or_planned
from smartnb.planning import few_imputed
from smartnb.planning.large_sample import LargeSample, likely_levels
from smartnb.planning.planned_aims import PlannedAim
from smartnb.planning.power import Aims, planned_aims_of, size_list
from smartnb.planning.settings import Settings
from smartnb.planning.size import check_target
from smartnb.planning.tally import assumed, basis, doubts, interpolated, notes, with_people
from smartnb.simulation.trial import source_of

DIRECTIONS = {"higher": 1, "lower": -1}
ROUNDS = 10
BEYOND, NEAREST, FARTHEST = 1.05, 1.1, 1.3  # how far a step aims past the target, and its limits
_KEPT = ["coverage", "failed", "fallback", "missing_information", "confidence"]


@dataclass(frozen=True, repr=False, eq=False)
class Detectable(Printable):
    """The result of `detectable`.

    `effect` is the smallest effect that has the `target` power, on the aim's own scale, and
    `standardised` is the same as a difference in standard deviations. `interval` is the 95% Monte
    Carlo interval for `effect`. `plan` is the plan that has that effect. With several aims these
    four are the first aim's, and `plans` has a plan for each.

    `table` has a row for each aim, with that interval as `low` and `high`, and the effect that was
    `planned`. Its `coverage`, `failed` and any `missing_information` are as in `power`, and come
    from the nearest effect that was simulated. If only some aims have a detectable effect, the
    column `refused` says why each of the others has none.
    """

    table: pd.DataFrame
    plans: tuple[Plan, ...]
    aims: tuple[Aim, ...]  # as they are in those plans, where a `gap` has moved with the effect
    n: int
    target: float
    settings: Settings
    cautions: tuple[str, ...] = ()
    donors: int = 0

    @property
    def plan(self) -> Plan:
        """The plan in which the first aim has its detectable effect."""
        return self.plans[0]

    @property
    def effect(self) -> float:
        """The first aim's detectable effect, on its own scale."""
        return float(self.table["effect"].iloc[0])

    @property
    def standardised(self) -> float:
        """The same as a difference in standard deviations."""
        return float(self.table["standardised"].iloc[0])

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% Monte Carlo interval for `effect`."""
        return float(self.table["low"].iloc[0]), float(self.table["high"].iloc[0])

    def refusal(self, at: int) -> str:
        """Why the aim at this place has no detectable effect, if it has none."""
        return str(self.table["refused"].iloc[at]) if "refused" in self.table else ""

    def _blocks(self) -> list[str | pd.DataFrame]:
        plan, (low, high), several = self.plan, self.interval, len(self.aims) > 1
        scale = self.aims[0].scale
        moved = (
            "In each row the comparator keeps its means, and the other aims keep their effects "
            "where they can."
        )
        refusals = [self.refusal(at) for at in range(len(self.aims))]
        lead = refusals[0] or (
            f"With {self.n:,} {plan.design.units} and {percent(self.target)} power, the detectable "
            f"{scale}{' for the first aim' * several} is {number(self.effect)} (95% Monte Carlo "
            f"interval {number(low)} to {number(high)}; standardised {self.standardised:.2f})."
        )
        told = ["n", "people", "power", "confidence", "refused"]
        return [
            lead,
            self.table.drop(columns=told, errors="ignore"),
            *filter(None, refusals[1:]),
            *[moved] * several,
            *interpolated(plan, ()),
            " ".join([f"From {basis(self.settings, self.donors)}.", *assumed(plan)]),
            *notes(self.aims, self.settings, self.donors),
        ]


@takes(Settings)
def detectable(
    plan: Plan,
    aim: Aims = None,
    n: int | None = None,
    *,
    power: float | None = None,
    direction: str | None = None,
    working: str | None = None,
    test: str | None = None,
    imputations: int | None = None,
    correction: str | None = "default",
    trials: int | None = None,
    alpha: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Detectable:
    """The smallest effect that `n` people, or clusters, can detect with the target power.

    The effect is changed as by `plan.with_effect`, so the comparator keeps its means, and the other
    aims keep their effects where they can. Power is simulated at two effects on either side of the
    target, with the same random numbers, and the answer is read off between them.

    With a margin, it is the least favourable true effect at which non-inferiority is shown with
    that power. For an aim about all the regimens, their differences are scaled together.

    Parameters
    ----------
    plan
        A `Plan`.
    aim, imputations
        As for `power`.
    n
        The number of people, or of clusters. By default it is that of the plan's `sizing`.
    power
        The target. By default it is that of the plan's `sizing`, or else 0.8.
    direction
        For a two-sided test: whether the first side is to be "higher" or "lower" than the
        comparator. By default it is as in the plan, or higher if the plan has no effect.

    Examples
    --------
    >>> sn.detectable(plan, sn.FirstStage(scale="ratio"), n=300, rng=1).effect
    """
    settings = Settings.of(plan, **Settings.among(locals()))
    checks.instance("plan", plan, Plan, 'sn.read_plan("engage")')
    sign = 0 if direction is None else DIRECTIONS[checks.choice("direction", direction, DIRECTIONS)]
    n, power = one_size(or_planned("n", n, plan), plan), or_planned("power", power, plan)
    result = simulate_detectable(plan, aim, n, power, settings, sign)
    refusals = [result.refusal(at) for at in range(len(result.aims))]
    if all(refusals):
        raise InputError(refusals[0])
    for caution in filter(None, [*refusals, *result.cautions]):
        checks.warn(caution)
    return result


def one_size(n: Any, plan: Plan) -> int:
    """The one number of people or clusters that is available."""
    if n is None or checks.is_list(n):
        raise InputError(
            f"`n` needs one number: how many {plan.design.units} the trial will have, as in n=300."
        ).about("n", n)
    return size_list(n, plan)[0]


def simulate_detectable(
    plan: Plan, aim: Aims, n: int, target: float, settings: Settings, sign: int = 0
) -> Detectable:
    """`detectable`, with its settings already made, and without its warnings."""
    target, settings = check_target(target, settings), settings.applied_to(plan)
    planned_aims = planned_aims_of(plan, aim)
    searches = [_Search(plan, planned_aims, k, settings, sign) for k in range(len(planned_aims))]
    rows, plans, aims = zip(*(search.result(n, target) for search in searches), strict=True)
    table, cautions = with_people(pd.DataFrame(rows), [plan]), list[str]()
    for row, own, scaled in zip(rows, plans, aims, strict=True):
        if "refused" not in row:
            checked = pd.DataFrame([row | {"aim": scaled.label(plan.design)}])
            cautions += doubts(checked, settings, own, [scaled])
    table = table.fillna({"refused": ""})
    donors = sum(search.donors for search in searches)
    return Detectable(table, plans, aims, n, target, settings, (*dict.fromkeys(cautions),), donors)


class _NoEffect(InputError):
    """One aim has no detectable effect, although the others may."""


class _Search:
    """For one aim. It moves a `distance`: that of its contrast from the null hypothesis."""

    def __init__(
        self, plan: Plan, planned_aims: Sequence[PlannedAim], at: int, settings: Settings, sign: int
    ) -> None:
        self._planned = planned = planned_aims[at]
        aim, self._settings, self.donors = planned.aim, settings, 0
        own = aim.direction or int(np.sign(planned.contrast))
        if sign and aim.tails != 2 and sign != own:
            raise InputError(
                f"`direction` is for a two-sided test, but {planned.label} has its own. Leave it "
                "out."
            ).about("direction")
        self._sign = sign or own or 1
        # Aims that share alpha are tested in the same trials.
        tested = planned_aims if settings.correction else [planned]
        self._tested, self._place = [each.aim for each in tested], tested.index(planned)
        self._plan, self._others = plan, [*(each.aim for each in planned_aims), *plan.aims]
        strengths = [LargeSample(plan, each, settings.alpha, settings).strength for each in tested]
        level = likely_levels(tested, settings, [-each for each in strengths])[self._place]
        self._large = LargeSample(plan, planned, level, settings)

    def _effect(self, distance: float) -> float:
        aim = self._planned.aim
        return float(aim.measure.shown(aim.null + self._sign * distance))

    def _at(self, distance: float, error: float = EXACT) -> tuple[Plan, Aim]:
        """The plan and the aim that have this distance."""
        aim, effect = self._planned.aim, self._effect(distance)
        with self._plan._told():
            plan = with_effect(self._plan, aim, effect, self._others, error)
        if not aim.tails:
            aim = aim.with_effect_times(effect / self._planned.effect)
        if not np.isclose(plan.effect(aim), effect, rtol=0.01, atol=0.01 * distance):
            raise InputError(
                "Other regimens count as best when the differences are scaled. Leave out `within`."
            )
        return plan, aim

    def _row(self, plan: Plan, aim: Aim, n: int) -> pd.Series:
        aims = [aim if k == self._place else other for k, other in enumerate(self._tested)]
        planned_aims = [PlannedAim(plan, each) for each in aims]
        found = few_imputed.tally(source_of(plan), planned_aims, [n], self._settings)
        self.donors += found.donors
        return found.table([self._place]).iloc[0]

    def _surround(self, n: int, target: float) -> tuple[dict[float, pd.Series], float]:
        """The rows of two distances with the target between them, and the likely slope there.

        That is how fast the probit of power rises with the logarithm of the distance.
        """
        planned = self._planned
        if not planned.aim.tails and (reason := planned.aim.hopeless(planned.truth)):
            raise _NoEffect(
                f"There is no detectable effect for {planned.label}: {reason}. Give the regimens "
                "the pattern of means that you expect, which is then scaled."
            )
        distance, slope = self._large.distance(n, target)
        distance /= np.sqrt(1 - 0.8 * getattr(self._plan.missing, "share", 0))
        rows, limit, why = dict[float, pd.Series](), np.inf, "Use more `trials`."
        for _ in range(ROUNDS):
            try:
                changed = self._at(distance, ROUGH)
            except InputError as refusal:
                limit, why = distance, f"At {self._effect(distance):.3g}: {refusal}"
                below = [each for each in rows if each < limit]
                distance = (max(below) + limit) / 2 if below else distance / FARTHEST
                continue
            row = rows[distance] = self._row(*changed, n)
            for low, high in pairwise(sorted(rows)):
                if rows[low]["power"] < target <= rows[high]["power"] and high <= FARTHEST * low:
                    return {low: rows[low], high: rows[high]}, slope
            rise = (special.ndtri(target) - self._probit(row)) / slope
            step = np.clip(np.exp(abs(rise)) * BEYOND, NEAREST, 2)
            distance = distance * step if rise > 0 else distance / step
            distance = min(distance, (max(rows) + limit) / 2)
        most = max((row["power"] for row in rows.values()), default=0)
        reached = f"The most that was reached is {most:.0%}. " * bool(0 < most < target)
        raise _NoEffect(
            f"No effect was found that gives {self._planned.label} a power of {percent(target)} "
            f"with {n:,} {self._plan.design.units}. {reached}{why}"
        )

    def _probit(self, row: pd.Series) -> float:
        least = 0.5 / (self._settings.trials + 1)
        return float(special.ndtri(np.clip(row["power"], least, 1 - least)))

    def result(self, n: int, target: float) -> tuple[dict[str, Any], Plan, Aim]:
        """The aim's row, and the plan and the aim that have the effect."""
        planned = self._planned
        row: dict[str, Any] = dict.fromkeys(
            ["aim", "effect", "low", "high", "standardised"], np.nan
        )
        row |= {"aim": planned.label, "planned": planned.effect, "n": n, "power": target}
        try:
            rows, likely = self._surround(n, target)
        except _NoEffect as refusal:
            return row | {"refused": str(refusal)}, self._plan, planned.aim
        distances, probits = list(rows), list(map(self._probit, rows.values()))
        wanted = special.ndtri(target)
        distance = float(np.interp(wanted, probits, distances))
        # The two errors are taken to move as one, and the curve to be no steeper than in theory.
        # Both err towards a wider interval.
        error = np.interp(wanted, probits, [row["mc_se"] for row in rows.values()])
        slope = min(np.diff(probits)[0] / np.diff(distances)[0], likely / distance)
        half = special.ndtri(0.975) * error / stats.norm.pdf(wanted) / slope
        low, high = sorted(map(self._effect, [max(distance - half, 0), distance + half]))
        (plan, aim), nearest = self._at(distance), min(rows, key=lambda each: abs(each - distance))
        row |= {"effect": plan.effect(aim), "low": low, "high": high}
        row |= {"standardised": plan.standardised_effect(aim), **rows[nearest].filter(_KEPT)}
        return row, plan, aim
