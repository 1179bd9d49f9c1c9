"""Many plans in place of one: draws from what is not known about its inputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from smartnb.common import checks
from smartnb.common.checks import InputError, Seed
from smartnb.common.text import Printable
from smartnb.model.plan import Plan
from smartnb.pilot import PilotFit
from smartnb.pilot.effect import SIZES
from smartnb.pilot.estimates import PilotEstimates, resampled
from smartnb.pilot.plans import PilotModel, warn
from smartnb.planning.assurance import ranges
from smartnb.planning.assurance.effect_scaling import varied
from smartnb.planning.workers import progress_bar

MAX_PLANS = 5000
HOPELESS = 50  # so many impossible draws, and no possible one, end the attempt


@dataclass(frozen=True, repr=False, eq=False)
class Draws(Printable, Sequence[Plan]):
    """The result of `draw_plans`: a sequence of the plans that are possible.

    `table` has a row for every draw, with the values drawn and, in `refused`, why no plan has
    them. `impossible` is the number of such draws.
    """

    plans: tuple[Plan, ...]
    table: pd.DataFrame
    source: str
    seed: int

    def __len__(self) -> int:
        return len(self.plans)

    def __getitem__(self, index: Any) -> Any:
        return self.plans[index]

    @property
    def impossible(self) -> int:
        """How many draws gave no plan."""
        return len(self.table) - len(self.plans)

    @property
    def caution(self) -> str:
        """What a reader must be told of the impossible draws; empty if there are none."""
        if not self.impossible:
            return ""
        first = next(reason for reason in self.table["refused"] if reason)
        return (
            f"{self.impossible:,} of {len(self.table):,} draws are impossible and are left out, so "
            f"results describe the other {len(self):,}. The first was refused for this reason: "
            f"{first}"
        )

    def _blocks(self) -> list[str | pd.DataFrame]:
        drawn = self.table[self.table["refused"] == ""].select_dtypes("number")
        summary = drawn.quantile([0.025, 0.5, 0.975]).T.set_axis(
            ["2.5%", "median", "97.5%"], axis=1
        )
        heading = f"{len(self):,} plans drawn from {self.source}, with seed {self.seed}."
        tables = [summary.rename_axis("input")] if len(summary) else []
        return [heading, *tables, self.caution or "No draw was impossible."]


def draw_plans(
    plan: Plan | PilotFit,
    draws: int = 200,
    *,
    rng: Seed = None,
    progress: bool | None = None,
    **inputs: Any,
) -> Draws:
    """Draw plans from ranges or distributions on the inputs, or from a bootstrap of a pilot.

    Inputs are drawn independently, as a Latin hypercube. A draw that no plan can have, such as too
    few zeros for its mean, is counted, left out and reported with a warning.

    Parameters
    ----------
    plan
        A `Plan`; or the result of `fit_pilot`, whose people are then resampled for each draw.
    draws
        How many to draw, up to 5,000.
    rng
        A seed or a NumPy Generator.
    progress
        As for `power`.
    **inputs
        Anything that `plan.replace` takes or, for a pilot, that its `plan` takes. Each is a
        range, `(low, high)`, in which all values are equally likely; a SciPy distribution; a list
        of alternatives that are not numbers, such as `["ar1", "exchangeable"]`; or one fixed
        value. For a table, a drawn number fills the whole table, and a range between two tables
        moves all the entries together. For `cluster_size`, a range needs round brackets, because a
        list gives the sizes within one trial. `effect_scale` multiplies the effect of each of the
        plan's aims exactly. To scale the effect of another aim, give that aim as `aims`.

    Examples
    --------
    >>> sn.draw_plans(plan, tau=(0.2, 0.5), effect_scale=scipy.stats.norm(1, 0.2), rng=1)
    >>> sn.draw_plans(sn.fit_pilot(...), ratio=0.6, rng=1)
    """
    checks.instance("plan", plan, Plan | PilotFit, 'sn.read_plan("engage") or sn.fit_pilot(...)')
    draws, seed = checks.whole("draws", draws, 1, MAX_PLANS), checks.seed_of(rng)
    centre = plan if isinstance(plan, Plan) else plan.model.fitted
    rows = [*centre.outcome.parameters(), *SIZES]
    doubts, fixed = ranges.split(inputs, centre.design, rows)
    makers: list[Callable[..., Plan]]
    cautions: dict[str, None] = {}  # each once, in order
    if isinstance(plan, Plan):
        if not doubts:
            raise InputError(
                "Nothing is in doubt, so every draw would be the same plan. Give a range or a "
                "distribution for an input, as in tau=(0.2, 0.5)."
            )
        makers, sources, shown = (
            [partial(varied, plan)] * draws,
            [],
            pd.DataFrame(index=range(draws)),
        )
    else:
        model = plan.model.for_trial(fixed, doubts)
        model.own  # noqa: B018 - it refuses groups that are too small to resample
        replicates = resampled(model.sample, draws, checks.stream(seed, 1))
        makers = [partial(_from_pilot, model, replicates.one(k), cautions) for k in range(draws)]
        sources, shown = ["a bootstrap of the pilot"], model.summary(replicates)
    ranges.warn_of_flattening(doubts, centre)
    sources += [f"doubt about {checks.listing(doubts)}"] if doubts else []
    cube = stats.qmc.LatinHypercube(max(len(doubts), 1), seed=checks.stream(seed, 0)).random(draws)
    values = [{name: d.at(u[k]) for k, (name, d) in enumerate(doubts.items())} for u in cube]
    plans, refused = _attempt(makers, [fixed | drawn for drawn in values], progress)
    table = shown.assign(**{name: [_shown(drawn[name]) for drawn in values] for name in doubts})
    table = table.assign(refused=refused).set_axis(pd.RangeIndex(1, draws + 1, name="draw"))
    result = Draws(tuple(plans), table, checks.listing(sources), seed)
    warn([*cautions, *filter(None, [result.caution])])
    return result


def _from_pilot(
    model: PilotModel, estimates: PilotEstimates, cautions: dict[str, None], /, **changes: Any
) -> Plan:
    """The plan of one resample. What its maker must be told is added to `cautions`."""
    scale = changes.pop("effect_scale", None)
    plan = model.plan(estimates, **changes)
    cautions.update(dict.fromkeys(model.cautions(plan)))
    return varied(plan, effect_scale=scale)


def _shown(value: Any) -> Any:
    """A drawn value for the table of draws. A whole table stands there as its mean."""
    if isinstance(value, np.ndarray):
        return float(np.nanmean(value))
    return value if checks.is_number(value) else str(value)


def _attempt(
    makers: Sequence[Callable[..., Plan]], values: Sequence[dict[str, Any]], progress: bool | None
) -> tuple[list[Plan], list[str]]:
    """The possible plans, and for each draw why it is impossible, or nothing."""
    plans: list[Plan] = []
    refused: list[str] = []
    with progress_bar(len(values), "plans", progress) as bar:
        for make, drawn in zip(makers, values, strict=True):
            try:
                plans.append(make(**drawn))
                refused.append("")
            except InputError as refusal:
                refused.append(str(refusal))
            if not plans and len(refused) == min(HOPELESS, len(values)):
                raise InputError(f"None of {len(refused)} draws gave a plan. {refused[0]}")
            bar.update()
    return plans, refused
