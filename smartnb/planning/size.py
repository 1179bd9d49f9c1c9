"""The sample size at which each aim reaches a target power."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError, Seed
from smartnb.common.keywords import takes
from smartnb.common.text import Printable
from smartnb.model.aims import Aim
from smartnb.model.analysis import imputes
from smartnb.model.plan import Plan
from smartnb.model.sizing import or_planned
from smartnb.planning import few_imputed
from smartnb.planning.cost import Cost, refuse_long
from smartnb.planning.crossing import Curve, Grid, search, too_many
from smartnb.planning.large_sample import LargeSample, likely_levels
from smartnb.planning.planned_aims import PlannedAim
from smartnb.planning.power import Aims, planned_aims_of, simulate_power
from smartnb.planning.settings import Settings
from smartnb.planning.tally import (
    Tally,
    assumed,
    basis,
    doubts,
    interpolated,
    joint_table,
    notes,
    with_people,
    with_standardised,
)
from smartnb.simulation.subgroups import Subgroups
from smartnb.simulation.trial import source_of

MIN_TRIALS = 100
MIN_MISSES = 5  # expected trials short of the aim at the target; fewer leave no curve to fit
# Donors serve a wide range of sizes at little cost, and another round of them is dear.
WITH_DONORS = Grid(points=5, span=0.99 * few_imputed.REACH, inner=0.85)
ALL_IMPUTED = Grid(points=2)
SCOUTING_TRIALS = 24
NEAR = 1.7  # aims whose sizes differ by less than this factor are sized on the same imputed trials
ROUNDS = 1.5  # of simulation, which a search is expected to need for each aim


class SizesByAim(Printable):
    """A result whose `table` has a row for each aim, with its `n`, `low` and `high`."""

    table: pd.DataFrame

    @property
    def n(self) -> int:
        """The number of people, or of clusters in a cluster trial, that meets every aim."""
        return int(self.table["n"].max())

    @property
    def people(self) -> int:
        """The number of people: `n`, or as many as can be expected in `n` clusters."""
        return int(self.table.get("people", self.table["n"]).max())

    @property
    def in_words(self) -> str:
        """`n`, with its people if it counts clusters."""
        clusters = f" clusters ({self.people:,} people)" if "people" in self.table else ""
        return f"N = {self.n:,}{clusters}"

    @property
    def interval(self) -> tuple[int, int]:
        """The 95% Monte Carlo interval for `n`."""
        return int(self.table["low"].max()), int(self.table["high"].max())


@dataclass(frozen=True, repr=False, eq=False)
class SampleSize(SizesByAim):
    """The result of `sample_size`.

    `n` is the size that gives every aim the target power. In a cluster trial it counts clusters,
    and `people` gives the expected number of people. `interval` is the 95% Monte Carlo interval for
    `n`. It shows the error from simulating a limited number of trials, not doubt about the plan.

    `table` has a row for each aim, with its `effect`, the same `standardised`, its own `n`, that
    interval as `low` and `high`, and the target `power`. Its `coverage`, `failed` and any
    `missing_information` are as in `power`, and come from the nearest size that was simulated.

    `points` has every simulated size, in the columns of `power`, with the `fitted` curve beside
    them. `joint` has the chance of meeting `all` the aims at `n`, and of meeting `any`.
    """

    table: pd.DataFrame
    points: pd.DataFrame
    plan: Plan
    aims: tuple[Aim, ...]
    target: float
    settings: Settings
    joint: pd.DataFrame
    donors: int = 0
    #: Every aim's row of `power` at `n`, read from the curves. Its checks are the nearest size's.
    at_n: pd.DataFrame | None = field(default=None, repr=False)

    @property
    def hardest_first(self) -> list[Aim]:
        """The aims, starting with the one that needs the most people."""
        return [self.aims[at] for at in np.argsort(-self.table["n"].to_numpy(), kind="stable")]

    def _blocks(self) -> list[str | pd.DataFrame]:
        (low, high), every = self.interval, " for every aim" if len(self.aims) > 1 else ""
        joint = self.joint.to_dict("records")[0]
        chances = (
            f"With {self.n:,} {self.plan.design.units}, the chance of meeting all the aims is "
            f"{joint['all']:.1%} (Monte Carlo SE {joint['all_mc_se']:.1%}), and of meeting any, "
            f"{joint['any']:.1%} (SE {joint['any_mc_se']:.1%})."
        )
        return [
            f"{self.in_words} gives {100 * self.target:g}% power{every} (95% Monte Carlo interval "
            f"{low:,} to {high:,}).",
            self.table.drop(columns=["power", "confidence"], errors="ignore"),
            *([chances] if every else []),
            *interpolated(self.plan, self.aims),
            " ".join([f"From {basis(self.settings, self.donors)}.", *assumed(self.plan)]),
            *notes(self.aims, self.settings, self.donors),
        ]


@takes(Settings)
def sample_size(
    plan: Plan | Subgroups,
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
) -> SampleSize:
    """The number of people, or of clusters, that gives each aim the target power.

    Power is simulated at sizes around a large-sample guess, and one probit curve in the square root
    of N is fitted through all of them. The answer is where that curve reaches the target. With
    several aims it is the largest of their sizes: each then has at least that power. The chance of
    meeting all at once is lower, and the result gives that too.

    Under Holm's correction an aim's power depends on how the other aims came out, so each aim's
    size is found with all of them tested in the same trials.

    Parameters
    ----------
    plan, aim, imputations
        As for `power`.
    power
        The target. By default it is that of the plan's `sizing`, or else 0.8.
    """
    settings = Settings.of(plan, **Settings.among(locals()))
    result = simulate_size(plan, aim, or_planned("power", power, plan), settings)
    result = replace(result, table=with_standardised(result.table, result.plan, result.aims))
    deciding = result.table["n"] == result.n
    said = doubts(result.table[deciding], settings, result.plan, result.aims)
    for doubt in said:
        checks.warn(doubt)
    for doubt in doubts(result.table[~deciding], settings, result.plan, result.aims):
        if doubt not in said:
            own = f"That is this aim's own size. All the aims together get {result.n}."
            checks.warn(f"{doubt} ({own})")
    return result


def power_at(size: SampleSize) -> pd.DataFrame:
    """Every aim's row of `power` at N: simulated anew, unless that would mean imputing again."""
    if size.at_n is not None and imputes(size.plan):
        return size.at_n
    return simulate_power(size.plan, size.aims, size.n, size.settings).table


def check_target(target: float, settings: Settings, name: str = "power") -> float:
    """A target power that these settings can measure."""
    target = checks.share(name, target)
    if target <= settings.alpha:
        raise InputError(
            f"`{name}` is {target:g}, but a test rejects with a chance of about alpha = "
            f"{settings.alpha:g} even when there is no effect. Give a higher target, such as 0.8."
        ).about(name, target)
    needed = max(MIN_TRIALS, round(MIN_MISSES / (1 - target)))
    if settings.trials < needed:
        raise InputError(
            f"`trials` is {settings.trials:,}, too few to find a {name} of {target:g}. Use at "
            f"least {needed:,}."
        ).about("trials", settings.trials)
    return target


def starting_size(plan: Plan, planned: PlannedAim, target: float, settings: Settings) -> float:
    """The large-sample size for an aim tested alone, refusing one that no size can meet."""
    return _start(plan, planned, target, settings.alpha, settings)


def _start(
    plan: Plan, planned: PlannedAim, target: float, alpha: float, settings: Settings
) -> float:
    if reason := planned.aim.hopeless(planned.truth):
        raise InputError(
            f"There is no sample size for {planned.label}: {reason}. Change the `means` to the "
            "effect that you want to detect, or choose another aim."
        )
    start = LargeSample(plan, planned, alpha, settings).size(target)
    if np.isinf(start):
        raise too_many(planned.label)
    return start


def simulate_size(
    plan: Plan | Subgroups, aim: Aims, target: float, settings: Settings
) -> SampleSize:
    """`sample_size`, with its settings already made, and without its warnings."""
    sizing = Sizing(plan, aim, target, settings)
    refuse_long(sizing.seconds, "Finding this sample size", settings.trials, "aims")
    return sizing.result()


class Sizing:
    """The search for each aim's size. Making it refuses all that can be seen without simulating."""

    def __init__(self, plan: Plan | Subgroups, aim: Aims, target: float, settings: Settings):
        self.source, self.target = source_of(plan), check_target(target, settings)
        self.plan, self.settings = self.source.plan, settings.applied_to(self.source.plan)
        self.planned_aims, self._smallest = (
            planned_aims_of(self.plan, aim),
            len(self.plan.design.cells),
        )
        self._starts = self._large_sample([settings.alpha] * len(self.planned_aims))
        if settings.correction:
            self._starts = self._large_sample(
                likely_levels(self.planned_aims, settings, self._starts)
            )
        #: Whether every round tests all the aims: because they share alpha, or the imputations.
        self._together = bool(settings.correction or imputes(self.plan))
        self._rounds: dict[tuple[tuple[int, ...], ...], Tally] = {}
        #: The time that the search is expected to take.
        self.seconds = 0.0
        for aim_at, start in self._centres(self._starts).items():
            cost = Cost(self.source, [self.planned_aims[k] for k in self._tested(aim_at)], settings)
            sizes = self._grid(start).sizes(start, self._smallest)
            few_imputed.check(cost, sizes, central=True)
            self.seconds += ROUNDS * few_imputed.seconds(cost, sizes, central=True)

    def _large_sample(self, levels: Sequence[float] | np.ndarray) -> list[float]:
        pairs = zip(self.planned_aims, levels, strict=True)
        return [_start(self.plan, q, self.target, a, self.settings) for q, a in pairs]

    def _tested(self, aim: int) -> tuple[int, ...]:
        """The aims that are tested while one is sized. The hardest one's rounds give `joint`."""
        every = self._together or aim == np.argmax(self._starts)
        return tuple(range(len(self.planned_aims))) if every else (aim,)

    def _grid(self, centre: float) -> Grid:
        if not imputes(self.plan):
            return Grid()
        least = few_imputed.smallest_size(self.plan, self.settings, planned_aims=self.planned_aims)
        return WITH_DONORS if centre / WITH_DONORS.span >= least else ALL_IMPUTED

    def _centres(self, starts: Sequence[float]) -> dict[int, float]:
        """Where each aim's search begins. Near aims share a centre if that saves imputing."""
        centres = dict(enumerate(starts))
        left = sorted(centres, key=centres.__getitem__) if imputes(self.plan) else []
        while left:
            reach = NEAR if self._grid(starts[left[0]]) == WITH_DONORS else 1
            near = [aim for aim in left if starts[aim] <= reach * starts[left[0]]]
            centres |= dict.fromkeys(near, float(np.sqrt(starts[near[0]] * starts[near[-1]])))
            left = left[len(near) :]
        return centres

    def _round(self, sizes: Sequence[int], aims: tuple[int, ...]) -> Tally:
        if (key := (tuple(sizes), aims)) not in self._rounds:
            planned_aims = [self.planned_aims[aim] for aim in aims]
            self._rounds[key] = few_imputed.tally(
                self.source, planned_aims, sizes, self.settings, central=True
            )
        return self._rounds[key]

    def _allowing_for_missing(self) -> list[float]:
        """The starts, raised by as much as missing data raise the variance in a few trials."""
        n = int(np.clip(max(self._starts), 20 * self._smallest, max(2000, 20 * self._smallest)))
        scouting = replace(self.settings, trials=SCOUTING_TRIALS, progress=False)
        fitted, *_, lost = few_imputed.tally(self.source, self.planned_aims, [n], scouting).means[
            ..., 0
        ]
        return list(self._starts / (1 - lost / np.maximum(fitted, 1e-9)))

    def _size(self, aim: int, start: float) -> tuple[dict[str, object], pd.DataFrame]:
        """One aim's row, and the points behind it."""
        planned, tested = self.planned_aims[aim], self._tested(aim)
        place, rounds = tested.index(aim), []

        def measure(sizes: list[int]) -> tuple[np.ndarray, Curve]:
            rounds.append(self._round(sizes, tested))
            return rounds[-1].power[place], _curve(rounds[-1], place)

        grid = self._grid(start)
        n, low, high = search(measure, start, self.target, self._smallest, planned.label, grid)
        fitted = _curve(rounds[-1], place).power(np.array(rounds[-1].sizes))
        points = rounds[-1].table([place]).assign(fitted=fitted)
        nearest = points.iloc[(points["n"] - n).abs().argmin()]
        row = {"aim": planned.label, "effect": planned.effect, "n": n, "low": low, "high": high}
        shown = ["coverage", "failed", "fallback", "missing_information", "confidence"]
        return {**row, "power": self.target, **nearest.filter(shown)}, points

    def _at(self, n: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The aims' rows at `n`, and the chances of all and of any, from a round around it."""
        every = tuple(range(len(self.planned_aims)))
        for (sizes, aims), found in reversed(self._rounds.items()):
            if aims == every and sizes[0] <= n <= sizes[-1]:
                curves = [_curve(found, row) for row in range(len(found.power))]
                power = np.array([[curve.power(n)] for curve in curves])
                power[-2:] = power.min(axis=0), power.max(axis=0)
                errors, table = np.array([[curve.error(n)] for curve in curves]), found.table()
                rows = table[table["n"] == min(sizes, key=lambda size: abs(size - n))]
                rows = rows.assign(n=n, power=power[:-2, 0], mc_se=errors[:-2, 0])
                return rows.reset_index(drop=True), joint_table([n], power, errors)
        found = self._round([n], every)
        return found.table(), joint_table([n], found.power, found.errors)

    def result(self) -> SampleSize:
        """Simulate, and size every aim."""
        starts = self._allowing_for_missing() if imputes(self.plan) else self._starts
        rows, points = zip(
            *(self._size(*each) for each in self._centres(starts).items()), strict=True
        )
        table = with_people(pd.DataFrame(rows), [self.plan])
        aims = tuple(planned.aim for planned in self.planned_aims)
        at_n, joint = self._at(int(table["n"].max()))
        donors = sum(found.donors for found in self._rounds.values())
        curves = with_people(pd.concat(points, ignore_index=True), [self.plan])
        return SampleSize(
            table, curves, self.plan, aims, self.target, self.settings, joint, donors, at_n
        )


def _curve(found: Tally, row: int) -> Curve:
    return Curve.fit(found.sizes, found.power[row], found.noise[row], found.settings.trials)
