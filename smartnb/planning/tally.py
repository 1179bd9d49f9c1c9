"""From the measures of single trials to the table of power and its diagnostics."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.estimation.inference.multiplicity import Multiplicity
from smartnb.estimation.working import FALLBACK, UNDEFINED
from smartnb.model.aims import Aim
from smartnb.model.doubts import strained
from smartnb.model.left_out import about_response, misread_as_cells, rests_on_interpolation
from smartnb.model.plan import Plan
from smartnb.planning.coverage import cautions, others, short_coverage, with_runs
from smartnb.planning.planned_aims import PlannedAim, family_of
from smartnb.planning.settings import Settings

NOT_IMPUTED = "In a cluster trial nothing is imputed: the outcomes that are seen are analysed."
RARE = 0.005  # the share of failed trials that is worth a warning
#: What a tally averages. `below` marks a success with a negative estimate.
AVERAGED = (
    "fitted",
    "covered",
    "below",
    "error",
    "square",
    "se",
    "fallback",
    "missing_information",
)


def averaged(
    measures: np.ndarray, planned_aims: Sequence[PlannedAim]
) -> tuple[np.ndarray, np.ndarray]:
    """From the engine's measures: the `AVERAGED`, and the successes as `Tally.power` has them."""
    fitted, success, covered, error, *rest = measures
    effects = np.array([planned.contrast for planned in planned_aims])[:, None, None]
    values = [fitted, covered, success * (effects + error < 0), error, error**2, *rest]
    return np.array(values), np.concatenate([success, [success.min(axis=0), success.max(axis=0)]])


@dataclass(frozen=True, eq=False)
class Tally:
    """Averages over trials, in which one that could not be fitted counts as 0 and as no success."""

    planned_aims: Sequence[PlannedAim]
    sizes: list[int]
    settings: Settings
    means: np.ndarray  # (AVERAGED, aims, sizes); without missing data the last is left out
    power: np.ndarray  # (aims + 2, sizes): each aim, then all of them, then any
    noise: np.ndarray  # (aims + 2, sizes, sizes): the Monte Carlo covariance of `power`
    donors: int = 0  # imputed trials that stood in for many: see `few_imputed`

    @classmethod
    def of(
        cls,
        blocks: Iterable[np.ndarray],
        planned_aims: Sequence[PlannedAim],
        sizes: Sequence[int],
        settings: Settings,
    ) -> "Tally":
        """From the blocks of `run`, keeping only sums, so that memory does not grow with them."""
        sums = together = np.zeros(1)
        for measures in blocks:
            values, met = averaged(measures, planned_aims)
            sums, together = sums + values.sum(axis=-1), together + met @ met.swapaxes(1, 2)
        trials = settings.trials
        power = np.einsum("ass->as", together) / trials
        noise = (together / trials - power[:, :, None] * power[:, None]) / trials
        return cls(planned_aims, list(sizes), settings, sums / trials, power, noise)

    @classmethod
    def joined(cls, parts: Sequence["Tally"]) -> "Tally":
        """Independent tallies of different sizes, side by side."""
        noises = zip(*(part.noise for part in parts), strict=True)
        return cls(
            parts[0].planned_aims,
            [size for part in parts for size in part.sizes],
            parts[0].settings,
            np.concatenate([part.means for part in parts], axis=-1),
            np.concatenate([part.power for part in parts], axis=-1),
            np.array([linalg.block_diag(*each) for each in noises]),
            sum(part.donors for part in parts),
        )

    @property
    def errors(self) -> np.ndarray:
        """The Monte Carlo standard errors of `power`."""
        return np.sqrt(np.einsum("ass->as", self.noise))

    def table(self, aims: Sequence[int] | None = None) -> pd.DataFrame:
        """A row for each size and, within it, each aim, or each at the places `aims`."""
        aims, trials = list(aims or range(len(self.planned_aims))), self.settings.trials
        planned_aims = [self.planned_aims[aim] for aim in aims]
        share, covered, _, error, square, se, fallback, *missing = self.means[:, aims]
        for aim, size in np.argwhere(share == 0):
            raise InputError(
                f"None of the {trials:,} trials with `n` = {self.sizes[size]} could be fitted "
                f"for {planned_aims[aim].label}. {_causes(bool(missing))} Use a larger `n`."
            )
        fitted = np.round(share * trials)
        scatter = trials * np.maximum(square - error**2 / share, 0)
        columns = {
            "n": np.array(self.sizes)[None],
            "aim": np.array([[planned.label] for planned in planned_aims]),
            "effect": np.array([[planned.effect] for planned in planned_aims]),
            "power": self.power[aims],
            "mc_se": self.errors[aims],
            "coverage": (covered / share).clip(0, 1),
            "bias": error / share,
            "empirical_se": np.sqrt(scatter / np.where(fitted > 1, fitted - 1, np.nan)),
            "mean_se": se / share,
            "failed": (trials - fitted).astype(int),
        }
        if (fallen := np.round(fallback * trials).clip(0).astype(int)).any():
            columns["fallback"] = fallen
        if missing:
            columns["missing_information"] = missing[0] / share
        if self.settings.correction:
            levels = family_of(self.planned_aims, self.settings).levels(self.settings.alpha)
            columns["confidence"] = 1 - levels[aims, None]
        return pd.DataFrame(
            {name: np.broadcast_to(v, fitted.shape).T.ravel() for name, v in columns.items()}
        )


def joint_table(sizes: Sequence[int], power: np.ndarray, errors: np.ndarray) -> pd.DataFrame:
    """The chances of meeting all the aims and any, which are the last two rows of `power`."""
    columns = {"all": power[-2], "all_mc_se": errors[-2], "any": power[-1], "any_mc_se": errors[-1]}
    return pd.DataFrame({"n": sizes, **columns})


def with_people(table: pd.DataFrame, plans: Sequence[Plan]) -> pd.DataFrame:
    """`table`, with the people that can be expected beside each `n` if that counts clusters."""
    if plans[0].design.clustered:
        size = np.mean([plan.design.cluster_sizes.mean() for plan in plans])
        table.insert(list(table).index("n") + 1, "people", (table["n"] * size).round().astype(int))
    return table


def with_standardised(table: pd.DataFrame, plan: Plan, aims: Sequence[Aim]) -> pd.DataFrame:
    """`table`, whose rows run through the `aims`, with their standardised effects."""
    each = [plan.standardised_effect(aim) for aim in aims]
    return table.assign(standardised=each * (len(table) // len(aims)))


def basis(settings: Settings, donors: int) -> str:
    """What a result comes from. With `donors`, fewer trials stood in for those asked for."""
    return "the equivalent of " * bool(donors) + settings.description


def interpolated(plan: Plan, aims: Sequence[Aim]) -> list[str]:
    """A caution for each aim whose effect rests on interpolated means, and any about response."""
    found = [words for aim in aims if (words := rests_on_interpolation(plan, aim))]
    return found + about_response(plan) + list(filter(None, [strained(plan)]))


def assumed(plan: Plan) -> list[str]:
    """What a printout says of clusters, covariates and missing data."""
    found = [
        plan.design.clustered and f"n counts clusters, with an ICC of {plan.icc:g}.",
        plan.covariate and f"The analysis adjusts for {plan.covariate.description}.",
        plan.missing and plan.missing_description,
        plan.missing and plan.design.clustered and NOT_IMPUTED,
    ]
    return [sentence for sentence in found if isinstance(sentence, str)]


def notes(
    aims: Sequence[Aim], settings: Settings, donors: int = 0, errors: bool = False
) -> list[str]:
    """What a printout says of a correction, of its standard `errors`, and of a shortcut."""
    family, found = Multiplicity(aims, settings.correction), []
    if family.tests > 1:
        level = 100 * (1 - settings.alpha / family.tests)
        found.append(
            f"The {family.tests} tests share alpha, so their coverage is that of {level:.4g}% "
            "intervals. The chance that all these intervals contain their true effects is meant to "
            f"be at least {1 - settings.alpha:.4g}."
            + " An aim that selects regimens takes no share."
            * (not family.tested.all())
        )
    if errors and any(aim.measure.needs for aim in aims):
        found.append("The bias and the standard errors of a ratio are those of its logarithm.")
    if donors:
        found.append(
            f"To save time, only {donors:,} trials were actually imputed. They show how missing "
            "data change a trial's result, and those changes were applied to many complete trials. "
            f"Power is as precise as if {settings.trials:,} trials had been imputed, and its Monte "
            "Carlo error includes both steps."
        )
    return found


def doubts(
    table: pd.DataFrame, settings: Settings, plan: Plan | None, aims: Sequence[Aim] = ()
) -> list[str]:
    """What a reader of these rows must be told: short coverage, and trials that were too sparse.

    Rows of several plans come with no `plan`, but `with_runs`.
    """
    table = with_runs(table, settings, plan, aims) if plan else table
    plans = {id(run.plan): run.plan for run in table["run"]}.values()
    found = next(filter(None, map(misread_as_cells, plans)), [])
    found += short_coverage(table, settings) + cautions(table)
    failing = table[table["failed"] > RARE * settings.trials]
    if len(failing):
        worst = failing.iloc[failing["failed"].argmax()]
        found.append(
            f"{worst['failed']:,} of {settings.trials:,} trials could not be fitted at n = "
            f"{worst['n']} for {worst['aim']}{others(failing)}. They count as no rejection. "
            + _causes("missing_information" in table)
        )
    fallen = table[table.get("fallback", 0 * table["failed"]) > RARE * settings.trials]
    if len(fallen):
        worst = fallen.iloc[fallen["fallback"].argmax()]
        found.append(
            f"The `working` covariance could not be estimated in {worst['fallback']:,.0f} of "
            f"{settings.trials:,} trials at n = {worst['n']} for {worst['aim']}{others(fallen)}. "
            f'They were fitted with "{FALLBACK}" in its place, as `fit` would fit them. {UNDEFINED}'
        )
    return found


def _causes(missing: bool) -> str:
    unseen = ", or nobody who was seen at some occasion" if missing else ""
    return (
        f"A fit fails when a regimen that the aim needs has nobody in it{unseen}, or when the "
        "outcomes that are compared do not vary."
    )


def warn_of(
    table: pd.DataFrame, settings: Settings, plan: Plan | None, aims: Sequence[Aim] = ()
) -> None:
    """Give each of the `doubts` as a warning."""
    for doubt in doubts(table, settings, plan, aims):
        checks.warn(doubt)
