"""Which input moves the sample size most, when each is changed alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError, Seed
from smartnb.common.keywords import takes
from smartnb.common.text import Printable
from smartnb.model import effects
from smartnb.model.aims import Aim, aim_list
from smartnb.model.clustering import MAX_ICC
from smartnb.model.dependence import ONE_NUMBER
from smartnb.model.missing import MAX_MISSING
from smartnb.model.plan import Plan
from smartnb.model.response import Rate, Response, Rule
from smartnb.model.sizing import or_planned
from smartnb.model.within.population import each
from smartnb.planning.assurance import ranges
from smartnb.planning.assurance.effect_scaling import MARGIN_SCALE, as_varied, moves_effects, varied
from smartnb.planning.cost import refuse_long
from smartnb.planning.power import Aims
from smartnb.planning.settings import Settings
from smartnb.planning.size import SampleSize, Sizing, simulate_size
from smartnb.planning.tally import warn_of
from smartnb.planning.workers import progress_bar

#: For each input and each of its values, both in words, what to replace in the plan.
Variations = Mapping[str, Mapping[str, Mapping[str, Any]]]
MISSING, RESPONSE = "share missing", "response rates"
COLUMNS = ["input", "value", "n", "people", "low", "high", "refused", "effect"]


@dataclass(frozen=True, repr=False, eq=False)
class Tornado(Printable):
    """The result of `tornado`.

    `size` is the plan's own sample size. `table` has a row for each `input` and `value` tried,
    starting with the input that moves N most. A row gives its sample size `n`, and the 95% Monte
    Carlo interval from `low` to `high`. If a value gives no plan or no sample size, `refused` says
    why. `effect` is the true effect, in that row, of the aim that needs the most people in the
    plan. In a cluster trial `n` counts clusters, and the table also has `people`.
    """

    table: pd.DataFrame
    size: SampleSize

    def _blocks(self) -> list[str | pd.DataFrame]:
        refused = self.table[self.table["refused"] != ""]
        return [
            f"The plan needs {self.size.in_words} for {100 * self.size.target:g}% power. With one "
            "input changed at a time:",
            self.table.drop(columns="refused"),
            *(f"With {row.input} {row.value}: {row.refused}" for row in refused.itertuples()),
            f"The effect is that of {self.size.hardest_first[0].label(self.size.plan.design)}. "
            f"Each N is from {self.size.settings.description}.",
        ]


@takes(Settings)
def tornado(
    plan: Plan,
    aim: Aims = None,
    *,
    power: float | None = None,
    working: str | None = None,
    test: str | None = None,
    imputations: int | None = None,
    correction: str | None = "default",
    trials: int | None = None,
    alpha: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
    **inputs: Any,
) -> Tornado:
    """The sample size at both ends of each input's range, with the other inputs as planned.

    Parameters
    ----------
    plan, aim, power
        As for `sample_size`, which gives each N, always with the same seed.
    **inputs
        Ranges, distributions or alternatives, as for `draw_plans`. The ends of a distribution are
        its 2.5% and 97.5% quantiles. `effect_scale` multiplies each aim's own effect or, for a
        ratio, the difference between its sides.

        If you give no inputs, the usual ones are varied. The effect, its distance from any margin,
        and the variances are made 20% lower and higher. Tau, any stated response rates, the
        covariates' correlation and the share missing are made 0.1 lower and higher. An ICC is made
        50% lower and higher. The other structures of dependence are tried too.

        Where another input would change an aim's effect, as a response rate can, the later means
        move too, so that the aim keeps its effect. Aims that cannot all keep theirs in one plan
        are sized in separate ones.

    Examples
    --------
    >>> sn.plot(sn.tornado(plan, aim, effect_scale=(0.8, 1.2), tau=(0.1, 0.5), rng=1))
    """
    settings = Settings.of(plan, **Settings.among(locals()))
    checks.instance("plan", plan, Plan, 'sn.read_plan("engage")')
    power = or_planned("power", power, plan)
    doubts, fixed = ranges.split(inputs, plan.design, list(plan.outcome.parameters()))
    for name, value in fixed.items():
        try:
            varied(plan, **{name: value})
        except checks.UnknownOption as unknown:
            near = checks.suggest(name, [*Settings.declared(), "aim", "power"])
            raise checks.UnknownOption(
                f"`tornado` has no option `{name}`.{near}" if near else str(unknown)
            ) from None
        except InputError:
            pass  # one value is refused below, whatever it is
        raise InputError(
            f"`{name}` has one value, but needs a range in round brackets, such as (0.2, 0.5), or "
            "a distribution. To use one value throughout, give it to `plan.replace` first."
        )
    ranges.warn_of_flattening(doubts, plan)
    variations: Variations = {
        name: {words: {name: value} for words, value in doubt.ends.items()}
        for name, doubt in doubts.items()
    }
    aims = plan.aims if aim is None else aim_list(aim, plan.design)
    for ends in variations.values():
        _check_some_possible(plan, aims, ends)
    variations = variations or usual_variations(plan, aims)
    seconds = Sizing(plan, aim, power, settings).seconds * (1 + sum(map(len, variations.values())))
    refuse_long(seconds, "This tornado", settings.trials, "inputs or aims")
    size = simulate_size(plan, aim, power, settings)
    warn_of(size.table, settings, size.plan, size.aims)
    table = vary(size, variations, settings)
    for row in table[table["refused"] != ""].itertuples():
        checks.warn(f"There is no N with {row.input} {row.value}. {row.refused}")
    return Tornado(table, size)


def _check_some_possible(
    plan: Plan, aims: Sequence[Aim], ends: Mapping[str, Mapping[str, Any]]
) -> None:
    """Refuse at once an input with no possible value, such as one that is misspelt."""
    refusals = []
    for changes in ends.values():
        try:
            varied(plan, aims, **changes)
            return
        except InputError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def vary(size: SampleSize, variations: Variations, settings: Settings) -> pd.DataFrame:
    """The table of a `Tornado` about `size`, with each row simulated."""
    quiet = replace(settings, progress=False)

    def sized(first: Aim, changes: Mapping[str, Any]) -> SampleSize:
        order = [first, *(aim for aim in size.hardest_first if aim != first)]
        plan, aims = as_varied(size.plan, order, changes)
        return simulate_size(
            plan, [aims[order.index(aim)] for aim in size.aims], size.target, quiet
        )

    def row(name: str, words: str) -> tuple[Any, ...]:
        bar.update()
        changes, (lead, *_) = variations[name][words], size.hardest_first
        found = sized(lead, changes)
        table = found.table.copy()
        # An aim that cannot keep its effect beside the others is sized in a plan of its own.
        for at, aim in enumerate(() if moves_effects(changes) else size.aims):
            if aim != lead and not effects.has(found.plan, {aim: size.plan.truth(aim)}, 0.01):
                own = sized(aim, changes).table
                table.loc[at, table.columns.intersection(own.columns)] = own.iloc[at]
        every = replace(found, table=table)
        return every.n, every.people, *every.interval, table["effect"][size.aims.index(lead)]

    with progress_bar(sum(map(len, variations.values())), "plans", settings.progress) as bar:
        return tornado_table(size, variations, row)


def tornado_table(
    size: SampleSize, variations: Variations, row: Callable[[str, str], tuple[Any, ...]]
) -> pd.DataFrame:
    """`row` gives n, people, low, high and the effect, for an input and a value, or refuses."""
    rows: list[tuple[Any, ...]] = []
    for name, ends in variations.items():
        for words in ends:
            try:
                *sizes, effect = row(name, words)
                rows.append((name, words, *sizes, "", effect))
            except InputError as refusal:
                rows.append((name, words, None, None, None, None, str(refusal), np.nan))
    table = pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[2:-2], "Int64"))
    if not (table["people"] > table["n"]).any():
        table = table.drop(columns="people")
    sizes = table["n"].fillna(size.n).groupby(table["input"])
    swing = sizes.transform("max").clip(lower=size.n) - sizes.transform("min").clip(upper=size.n)
    return table.iloc[np.argsort(-swing.to_numpy(int), kind="stable")].reset_index(drop=True)


def usual_variations(plan: Plan, aims: Sequence[Aim] = ()) -> Variations:
    """Modest changes to whichever of the usual inputs `plan` has, for `aims` or else its own."""
    found: dict[str, dict[str, dict[str, Any]]] = {}
    factors = {"20% smaller": 0.8, "20% larger": 1.2}
    aims = aims or plan.aims
    if "means" in plan.inputs and any(plan.truth(aim).any() for aim in aims):
        found["effect"] = {words: {"effect_scale": k} for words, k in factors.items()}
    if "means" in plan.inputs and any(aim.null for aim in aims):
        found["distance from the margin"] = {w: {MARGIN_SCALE: k} for w, k in factors.items()}
    variances, takes = each(plan.population.stated, "variance"), plan.outcome.parameters()
    for arm, (what, occasions) in plan.population.tuning.solved.items():
        if what == "spread" and plan.within == "regimen":  # it still follows from the rate
            variances[np.ix_([cell.arm == arm for cell in plan.design.cells], occasions)] = np.nan
    if "variances" in takes:
        found["variances"] = {words: {"variances": k * variances} for words, k in factors.items()}
    elif "sds" in takes:
        found["variances"] = {w: {"sds": np.sqrt(k * variances)} for w, k in factors.items()}
    others = {k: kind for k, kind in ONE_NUMBER.items() if not isinstance(plan.dependence, kind)}
    # A pattern with no positive correlation has no strength to move.
    if plan.design.occasions > 1 and (plan.tau > 0 or len(others) < len(ONE_NUMBER)):
        found["tau"] = _either_side("tau", plan.tau, 0, 0.99)
        if plan.design.occasions > 2:
            found["structure"] = {kind.label: {"structure": k} for k, kind in others.items()}
    rules = {arm.name: rule for arm, rule in zip(plan.design.tree, plan.rules, strict=True) if rule}
    rates = {name: rule.share for name, rule in rules.items() if isinstance(rule, Rate)}
    tuned = [plan.design.tree[arm].name for arm in plan.population.tuning.solved]
    if rates := rates | {
        name: rate for name in tuned if (rate := getattr(rules.get(name), "rate", 0))
    }:
        found[RESPONSE] = {}
        for step in (-0.1, 0.1):
            moved = {name: min(max(rate + step, 0.01), 0.99) for name, rate in rates.items()}
            words = checks.listing(f"{rate:.0%}" for rate in moved.values())
            response = {name: _at_rate(rule, moved.get(name)) for name, rule in rules.items()}
            found[RESPONSE][words] = {"response": response}
    if plan.icc:
        icc = {f"{k * plan.icc:g}": {"icc": min(k * plan.icc, MAX_ICC)} for k in (0.5, 1.5)}
        found["ICC"] = icc
    if plan.covariate and plan.covariate.correlation:
        own = abs(plan.covariate.correlation)
        found["covariates"] = _either_side("covariate_correlation", own, 0, 0.99)
    if (share := getattr(plan.missing, "share", None)) is not None:
        found[MISSING] = _either_side("missing_share", share, 0, MAX_MISSING)
    return found


def _at_rate(rule: Response, rate: float | None) -> Response | float:
    if rate is None:
        return rule
    return rule.replace(rate=rate) if isinstance(rule, Rule) else rate


def _either_side(name: str, own: float, low: float, high: float) -> dict[str, dict[str, Any]]:
    values = (min(max(round(own + step, 2), low), high) for step in (-0.1, 0.1))
    return {f"{value:g}": {name: value} for value in values if value != own}
