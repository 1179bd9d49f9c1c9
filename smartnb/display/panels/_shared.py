"""Controls and changes to a plan that several panels have in common."""

import contextlib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from scipy import optimize, special

from smartnb.common.checks import MAX_PEOPLE, InputError, share
from smartnb.display.interactive import Choice, Line, Slider
from smartnb.display.labels import capital, minus, size_label
from smartnb.display.palette import series
from smartnb.display.uncertainty import power_band
from smartnb.model import groups
from smartnb.model.aims import Aim
from smartnb.model.analysis import imputes
from smartnb.model.dependence import ONE_NUMBER
from smartnb.model.design import Cell, Design, DesignArm
from smartnb.model.margins import margin_of
from smartnb.model.plan import Plan
from smartnb.model.regimen_means import ByRegimen
from smartnb.model.response import Rates, Rule
from smartnb.planning import few_imputed
from smartnb.planning.assurance.effect_scaling import varied
from smartnb.planning.power import planned_aims_of, simulate_power
from smartnb.planning.settings import Settings
from smartnb.planning.size import starting_size

TARGET = 0.8  # the power that panels aim for
MOVE_DRAWS = 4_000_000  # people x occasions x trials, at the likely size, that half a second allows


def fewest(plan: Plan) -> int:
    """The smallest N that a panel offers."""
    return (2 if plan.design.clustered else 5) * len(plan.design.cells)


def likely_size(plan: Plan) -> float:
    """Roughly the size that the plan's aims need, from which to lay out a panel."""
    guesses = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # each view shows its own, as cautions
        planned_aims = planned_aims_of(plan, None)
    for planned in planned_aims:
        with contextlib.suppress(InputError):  # such as an effect of zero
            guesses.append(starting_size(plan, planned, TARGET, Settings.of(plan, seed=0)))
    if plan.design.clustered:
        lost = len(plan.design.regimens)  # degrees of freedom, which the guess does not allow for
        return max(max(guesses, default=40) + lost, 1.5 * fewest(plan))
    return max(*guesses or [400], 80, 2 * fewest(plan))


def move_trials(plan: Plan, size: float) -> int:
    """Trials for one move in Jupyter: fewer where each is large, or has gaps to impute."""
    draws = size * plan.design.cluster_sizes.mean() * plan.design.occasions
    affordable = MOVE_DRAWS / draws / (4 if imputes(plan) else 2 if plan.design.clustered else 1)
    return int(np.clip(round(affordable, -2), 100, 300 if imputes(plan) else 1000))


def round_values(low: float, high: float, most: int) -> list[float]:
    """At most about `most` evenly spaced, round values from `low` to `high`."""
    ticks = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high)
    dust = 1e-9 * (high - low)
    return [float(f"{tick:.12g}") + 0.0 for tick in ticks if low - dust <= tick <= high + dust]


def size_grid(plan: Plan, likely: float) -> list[int]:
    """Round sizes for a power curve, to well past the `likely` one."""
    low, high = 0.0, min(1.9 * likely, MAX_PEOPLE)
    if imputes(plan):
        # Sizes within this range share one set of imputed trials, which is what takes the time.
        high = min(1.6 * likely, MAX_PEOPLE)
        low = high / few_imputed.REACH**2
    values = round_values(low, high, 10 if low else 20)
    return [int(n) for n in values if n >= fewest(plan) and n % 1 == 0]


def size_control(plan: Plan, sizes: Sequence[int], likely: float) -> Slider:
    """N, starting at the stop nearest to the `likely` size."""
    start = min(sizes, key=lambda n: abs(n - likely))
    return Slider("n", size_label(plan.design), sizes, start, format="{:,.0f}")


def counted_aims(plan: Plan) -> Sequence[Aim]:
    """The plan's first aim, and after it any others that share alpha with it."""
    return plan.aims if Settings.of(plan, seed=0).correction else plan.aims[:1]


def first_power(plan: Plan, sizes: Sequence[int], settings: Settings) -> pd.DataFrame:
    """The table of `power` for the plan's first aim."""
    aims = counted_aims(plan)
    return simulate_power(plan, aims, sizes, settings).table[:: len(aims)].reset_index(drop=True)


def power_lines(table: pd.DataFrame, names: Sequence[str], trials: int) -> list[Line]:
    """A curve with its Monte Carlo band for each aim of a table of `power`."""
    lines = []
    for k, name in enumerate(names):
        sizes, power = (table[column].to_numpy()[k :: len(names)] for column in ("n", "power"))
        low, high = power_band(power, trials)
        lines.append(Line(sizes.tolist(), power, name, series(k), low=low, high=high))
    return lines


def figure(value: float) -> str:
    """A number in the outcome's own unit, to two decimals or three significant digits."""
    if abs(value) < 1e-12:
        return "0"
    text = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.2f}"
    return (f"{value:#.3g}" if abs(value) < 0.1 else text).replace("-", "−")


def effect_control(values: Sequence[float], live: Sequence[float]) -> Slider:
    """The differences between regimens, as a multiple of the plan's own."""
    return Slider(
        "effect", "Effect, as a share of the plan's", values, 1.0, format="{:.0%}", live=live
    )


def with_effect(plan: Plan, effect: float) -> Plan:
    """The plan with its effects multiplied by `effect`."""
    return plan if effect == 1 else varied(plan, effect_scale=effect)


def with_option(plan: Plan, name: str, value: Any) -> Plan:
    """The plan with a control's value in its `analysis`, if that holds the option."""
    held = (plan.analysis or {}).get(name, value)
    return plan if held == value else plan.replace(**{name: value})


def structure_control(plan: Plan) -> list[Choice]:
    """AR1 or exchangeable, where there are enough occasions to tell them apart."""
    start = [name for name, kind in ONE_NUMBER.items() if type(plan.dependence) is kind]
    if plan.design.occasions < 3 or not start:
        return []
    options = {name: capital(kind.label) for name, kind in ONE_NUMBER.items()}
    return [Choice("structure", "Structure of the correlation", options, start[0])]


def structure_change(plan: Plan, structure: str | None) -> dict[str, Any]:
    """What to replace in `plan` so that it has `structure`."""
    same = structure is None or type(plan.dependence) is ONE_NUMBER[structure]
    return {} if same else {"structure": structure}


def zeros_control(plan: Plan, offsets: Sequence[float], live: Sequence[float] = ()) -> list[Slider]:
    """The share of zeros at every occasion, for a plan that was elicited in zeros."""
    if "zeros" not in plan.inputs:
        return []
    table = plan.inputs["zeros"]
    start = float(table[0, 0])
    values = [value for offset in offsets if 0 < (value := round(start + offset, 2)) < 1]
    label = "Share of zeros" + (" at the first occasion" if np.ptp(table) else "")
    return [Slider("zeros", label, values, start, format="{:.0%}", live=live)]


def zeros_change(plan: Plan, zeros: float | None) -> dict[str, Any]:
    """What to replace so that the first occasion has `zeros`. All odds of a zero move alike."""
    if zeros is None or zeros == (table := plan.inputs["zeros"])[0, 0]:
        return {}
    shift = special.logit(share("zeros", zeros)) - special.logit(table[0, 0])
    return {"zeros": special.expit(special.logit(table) + shift) if np.ptp(table) else zeros}


def with_entries(plan: Plan, cell: Cell, occasion: int, entries: Mapping[str, float]) -> Plan:
    """The plan with `entries` at `occasion`, from 0, in `cell` and all that share its inputs."""
    design, depth = plan.design, 1 if plan.within == "regimen" else None
    own = design.history(cell, occasion)[:depth]
    alike = [design.history(c, occasion)[:depth] == own for c in design.cells]
    tables: dict[str, Any] = {}
    for name, value in entries.items():
        if np.any(plan.inputs[name][alike, occasion] != value):
            tables[name] = plan.inputs[name].copy()
            tables[name][alike, occasion] = value
    if not tables:
        return plan
    if plan.within == "regimen":
        # The regimens of an arm move together, and stay as far apart as they were.
        moved = plan.means + tables.get("means", plan.inputs["means"]) - plan.inputs["means"]
        tables = {**plan.inputs, **tables, "means": regimens_of(plan, moved.to_numpy())}
    return plan.replace(**tables, **_without_rates(plan))


def regimens_of(plan: Plan, means: np.ndarray, design: Design | None = None) -> ByRegimen:
    """The regimen means that these cells' means make, at the plan's response rates."""
    design, ratio = design or plan.design, getattr(plan.outcome.by_regimen, "responders", 1)
    shares = groups.by_regimen(design).shares(design.shares(plan.response_rates))
    return ByRegimen.of(shares @ means, design, ratio)


def _responses(plan: Plan) -> dict[str, Any]:
    """Each arm's rule or rate, by its name."""
    return {
        arm.name: rule if isinstance(rule, Rule) else plan.response_rates[arm.code]
        for arm, rule in zip(plan.design.tree, plan.rules, strict=True)
        if rule
    }


def _without_rates(plan: Plan) -> dict[str, Any]:
    """What to replace so that the response rates follow from the outcome, and not the reverse."""
    given = _responses(plan)
    rated = {k: r.replace(rate=None) for k, r in given.items() if isinstance(r, Rule) and r.rate}
    return {"response": given | rated} if rated else {}


def assessed_arms(plan: Plan, least: int, panel: str) -> list[DesignArm]:
    """The arms that have a response, of which the panel needs at least `least`."""
    arms = [arm for arm in plan.design.tree if arm.assessed]
    if len(arms) < least:
        raise InputError(
            f"The `{panel}` panel is about responders and non-responders, and needs "
            f"{'two arms' if least > 1 else 'an arm'} with a response, but this plan has "
            f"{len(arms) or 'none'}. Leave out the plan to see the book's example."
        )
    return arms


def rate_control(plan: Plan, name: str, arm: DesignArm, values: Sequence[float]) -> Slider:
    """The share of `arm` who respond."""
    start = round(plan.response_rates[arm.code], 12)
    return Slider(name, f"Response rate to {minus(arm.name)}", values, start, format="{:.0%}")


def with_rate(plan: Plan, arm: DesignArm, rate: float) -> Plan:
    """The plan in which `rate` of `arm` respond.

    Under a rule the rate follows from the outcome at the decision, so that is what changes:
    the share of zeros where zeros decide response, and otherwise the mean.
    """
    own, rule = plan.response_rates[arm.code], plan.rules[arm.position]
    if abs(share("rate", rate) - own) < 1e-9:
        return plan
    if isinstance(plan.response, Rates):
        return plan.replace(response=Rates(*(plan.response_rates | {arm.code: rate}).values()))
    if not isinstance(rule, Rule):
        return plan.replace(response=_responses(plan) | {arm.name: rate})
    if rule.rate or plan.within == "regimen":
        means = plan.regimen_means.to_numpy().copy()
        own_rows = [regimen[0] == arm.code for regimen in plan.design.regimens]
        for look in arm.looks:  # where the arms are still alike, they have one mean
            means[own_rows | (np.array(look) <= plan.design.alike), look - 1] = np.nan
        ratio = getattr(plan.outcome.by_regimen, "responders", 1)
        response = _responses(plan) | _without_rates(plan).get("response", {})
        return plan.replace(
            means=ByRegimen.of(means, plan.design, ratio),
            response=response | {arm.name: rule.replace(rate=rate)},
        )
    at, cell = arm.decision - 1, arm.cells[0]
    entry = {name: float(table[cell.position, at]) for name, table in plan.inputs.items()}
    by_zeros = "zeros" in entry and abs(entry["zeros"] - own) < 1e-9
    if by_zeros:
        return with_entries(plan, cell, at, {"zeros": rate})
    name = "means" if "means" in entry else next(iter(entry))

    def miss(value: float) -> float:
        margin = margin_of(plan.outcome.distribution(**{**entry, name: value}))
        return rule.responding(margin) - rate

    # Walk out from the plan's own value on both sides, closing in on any bound that refuses.
    for direction in (+1, -1):
        near, step = entry[name], direction * plan.variances.iloc[cell.position, at] ** 0.5 / 4
        for _ in range(20):
            step /= 2
            with contextlib.suppress(InputError):
                if miss(near + 2 * step) * (own - rate) <= 0:
                    value = optimize.brentq(miss, near, near + 2 * step)
                    return with_entries(plan, cell, at, {name: value})
                near, step = near + 2 * step, 2 * step
    raise InputError(
        f"No value of `{name}` at the decision makes {rate:.0%} respond to {minus(arm.name)}, "
        f"when response is {rule.description}. Choose a rate nearer to {own:.0%}."
    )
