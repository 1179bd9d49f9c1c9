"""Assurance: power averaged over plans that may each be the true one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError, Seed
from smartnb.common.keywords import takes
from smartnb.common.text import Printable
from smartnb.model.aims import Aim
from smartnb.model.analysis import imputes
from smartnb.model.plan import Plan
from smartnb.planning.assurance.many_plans import Ensemble, Outcome
from smartnb.planning.crossing import Curve, Grid, search
from smartnb.planning.power import Aims, size_list
from smartnb.planning.settings import Settings
from smartnb.planning.size import MIN_MISSES, ROUNDS, SizesByAim, check_target
from smartnb.planning.tally import notes, with_people

GRID = Grid(points=5)


@dataclass(frozen=True, repr=False, eq=False)
class Assurance(Printable):
    """The result of `assurance`.

    `table` has a row for each n and, within it, each aim: the mean power over the plans,
    `assurance`, and the powers `low` and `high` between which 95% of the plans lie.

    `details` has the same rows. `mc_se` is the Monte Carlo standard error of the assurance, which
    for drawn plans includes that of drawing them, and errs on the large side. `wrong_way` is the
    part of the assurance that comes from two-sided rejections against the direction of the plans'
    mean effect. `coverage` and `failed` are as in `power`, over all the trials.

    `powers` has each `plan`'s `effect` and `power` in each of those rows, with the noise removed as
    far as it can be, and the share of its own trials that met the aim, `simulated`.
    """

    table: pd.DataFrame
    details: pd.DataFrame
    powers: pd.DataFrame
    plans: Sequence[Plan]
    aims: tuple[Aim, ...]
    settings: Settings
    cautions: tuple[str, ...]

    def _blocks(self) -> list[str | pd.DataFrame]:
        blocks: list[str | pd.DataFrame] = [
            f"Assurance over {len(self.plans):,} plans, each with {self.settings.description}. "
            "Assurance is the mean power of the plans, and 95% of them have a power between the "
            'columns "low" and "high".' + " n counts clusters." * ("people" in self.table)
        ]
        table = self.table.join(self.details["mc_se"])
        for index in range(len(self.aims)):
            rows = table.iloc[index :: len(self.aims)]
            blocks += [rows["aim"].iloc[0], rows.drop(columns="aim")]
        return [*blocks, *notes(self.aims, self.settings), *self.cautions]


@dataclass(frozen=True, repr=False, eq=False)
class AssuredSize(SizesByAim):
    """The result of `assured_size`.

    `n` is the size that gives every aim the `target` assurance, and `interval` its 95% Monte Carlo
    interval. `table` has each aim's own `n`, with that interval as `low` and `high`.
    """

    table: pd.DataFrame
    plans: Sequence[Plan]
    target: float
    cautions: tuple[str, ...]
    seed: int
    analysis: str = ""  # in words

    def _blocks(self) -> list[str | pd.DataFrame]:
        (low, high), every = self.interval, " for every aim" if len(self.table) > 1 else ""
        return [
            f"{self.in_words} gives {100 * self.target:g}% assurance{every} over "
            f"{len(self.plans):,} plans (95% Monte Carlo interval {low:,} to {high:,}, seed "
            f"{self.seed}).",
            self.table,
            *filter(None, [self.analysis]),
            *self.cautions,
        ]


@takes(Settings)
def assurance(
    plans: Sequence[Plan],
    aim: Aims = None,
    n: int | Sequence[int] | None = None,
    *,
    trials: int | None = None,
    working: str | None = None,
    test: str | None = None,
    imputations: int | None = None,
    correction: str | None = "default",
    alpha: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Assurance:
    """The mean power over plans that may each be true, and a 95% interval for the power.

    Parameters
    ----------
    plans
        The result of `draw_plans`, or any list of plans, which count equally.
    aim, n
        As for `power`.
    trials
        How many trials to simulate for each plan. By default 80,000 are shared among the plans,
        and fewer for over 600 people or with missing data; no plan gets more than 5,000.
    imputations
        As for `power`.

    Notes
    -----
    The interval runs from the 2.5% to the 97.5% quantile of the plans' true powers. It shows doubt
    about the plan, and does not shrink with more trials. The plans' simulated powers would give too
    wide an interval, so their binomial noise is removed first.

    As in `power`, a two-sided test succeeds when it rejects in either direction, even under a plan
    in which the other treatment is the better one. `details["wrong_way"]` is that part of the
    assurance, and a warning follows where it passes one point. To count one direction only, give
    the aim an `alternative`, with alpha=0.025 in place of the two-sided 0.05.

    Examples
    --------
    >>> plans = sn.draw_plans(plan, effect_scale=(0.7, 1.3), rng=1)
    >>> sn.assurance(plans, aim, n=300, rng=1).table
    """
    settings = Settings.of(plans, **Settings.among(locals()) | {"trials": None})
    ensemble = Ensemble(plans, aim, settings)
    asked = size_list(n, ensemble.plans[0])
    sizes = sorted(set(asked))
    settings = replace(settings, trials=ensemble.trials(trials, sizes[-1]))
    settings = settings.applied_to(max(ensemble.plans, key=imputes))
    outcome = ensemble.simulate(sizes, range(len(ensemble.aims)), settings)
    keys = [(k, sizes.index(size)) for size in asked for k in range(len(ensemble.aims))]
    rows, powers = [], []
    for key in keys:
        low, high, each = outcome.spread(*key)
        labels = {"n": sizes[key[1]], "aim": ensemble.labels[key[0]]}
        rows.append({**labels, "assurance": outcome.mean[key], "low": low, "high": high})
        powers.append(each.assign(**labels)[["n", "aim", *each]])
    details = pd.DataFrame([outcome.details(*key) for key in keys])
    cautions = _cautions(outcome, details)
    return Assurance(
        with_people(pd.DataFrame(rows), ensemble.given),
        details,
        pd.concat(powers, ignore_index=True),
        ensemble.given,
        ensemble.aims,
        settings,
        cautions,
    )


def _cautions(outcome: Outcome, details: pd.DataFrame) -> tuple[str, ...]:
    """Warn of what is doubtful. Impossible draws had their warning when they were drawn."""
    doubts = outcome.doubts(details)
    for doubt in doubts:
        checks.warn(doubt)
    return tuple(filter(None, [outcome.ensemble.caution, *doubts]))


@takes(Settings)
def assured_size(
    plans: Sequence[Plan],
    aim: Aims = None,
    *,
    assurance: float = 0.8,
    trials: int | None = None,
    working: str | None = None,
    test: str | None = None,
    imputations: int | None = None,
    correction: str | None = "default",
    alpha: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> AssuredSize:
    """The number of people that gives each aim a target assurance.

    Unlike power, assurance need not approach 1: no size rescues a plan with no effect. A target
    above what the largest trial could reach is refused, with that ceiling.

    Parameters
    ----------
    plans, aim
        As for `assurance`.
    assurance
        The target, such as 0.8.
    trials, imputations
        As for `assurance`. For drawn plans, more draws narrow the interval for N, and more trials
        hardly do.
    """
    settings = Settings.of(plans, **Settings.among(locals()) | {"trials": None})
    target = check_target(assurance, replace(settings, trials=checks.MAX_TRIALS), "assurance")
    ensemble = Ensemble(plans, aim, settings)
    if trials is not None:
        sizes = GRID.sizes(ensemble.likely_size(target), len(ensemble.plans[0].design.cells))
        ensemble.check(sizes, replace(settings, trials=trials), ROUNDS * len(ensemble.aims))
    starts = [ensemble.starting_size(k, target) for k in range(len(ensemble.aims))]
    rows, cautions = [], list[str]()
    for k, start in enumerate(starts):
        each = replace(settings, trials=ensemble.trials(trials, 2 * start))
        (n, low, high), outcome = _size(ensemble, k, start, target, each)
        nearest = int(np.abs(np.array(outcome.sizes) - n).argmin())
        cautions += _cautions(
            outcome, pd.DataFrame([outcome.details(outcome.aims.index(k), nearest)])
        )
        rows.append({"aim": ensemble.labels[k], "n": n, "low": low, "high": high})
    once, used = (
        tuple(dict.fromkeys(cautions)),
        settings.applied_to(max(ensemble.plans, key=imputes)),
    )
    return AssuredSize(
        with_people(pd.DataFrame(rows), ensemble.given),
        ensemble.given,
        target,
        once,
        settings.seed,
        f"Each trial is analysed with alpha {used.alpha:g}, {used.in_words}.",
    )


def _size(
    ensemble: Ensemble, aim: int, start: float, target: float, settings: Settings
) -> tuple[tuple[int, int, int], Outcome]:
    total, rounds = settings.trials * len(ensemble.given), []
    if total * (1 - target) < MIN_MISSES:
        raise InputError(
            f"`trials` is {settings.trials:,}, too few to find an assurance of {target:g}. Use "
            f"at least {np.ceil(MIN_MISSES / (1 - target) / len(ensemble.given)):,.0f}."
        )

    # Aims that share alpha are tested in the same trials.
    aims = list(range(len(ensemble.aims))) if settings.correction else [aim]
    place = aims.index(aim)

    def measure(sizes: list[int]) -> tuple[np.ndarray, Curve]:
        outcome = ensemble.simulate(sizes, aims, settings)
        rounds.append(outcome)
        return outcome.mean[place], Curve.fit(
            sizes, outcome.mean[place], outcome.noise(place), total
        )

    smallest = max(len(plan.design.cells) for plan in ensemble.plans)
    return search(measure, start, target, smallest, ensemble.labels[aim], GRID), rounds[-1]
