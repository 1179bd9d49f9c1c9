"""Power and sample size for many plans at once."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from smartnb.common.checks import InputError, Seed
from smartnb.common.keywords import takes
from smartnb.common.text import Printable
from smartnb.model.analysis import DEFAULT, POOLED, TESTS, imputes
from smartnb.model.plan import Plan
from smartnb.planning.coverage import with_runs
from smartnb.planning.power import Aims
from smartnb.planning.settings import Settings
from smartnb.planning.sweeps.folder import ResultsFolder, stacked
from smartnb.planning.sweeps.grid import Name, Planned, Variant, naming, variants
from smartnb.planning.sweeps.jobs import Piece, checked_together, run_pieces
from smartnb.planning.tally import NOT_IMPUTED, warn_of

PRINTED = 60  # rows


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Printable):
    """The result of `sweep`.

    `table` is the table of `power` for each plan in turn, after a column `plan` with its name and
    a column for each input in `changed`. `sizes` is likewise the table of `sample_size`, if a
    target `power` was given; without `n`, `table` is that too. `plans` has each plan by name, and
    `reused` counts the pieces that were read from the results folder.
    """

    table: pd.DataFrame
    sizes: pd.DataFrame | None
    plans: dict[Name, Planned]
    changed: tuple[str, ...]
    settings: Settings
    reused: int = 0

    def _blocks(self) -> list[str | pd.DataFrame]:
        count, settings = len(self.plans), self.settings
        varied: dict[str, Any] = {
            key: None for key in ("test", "correction", "imputations") if key in self.changed
        }
        settings = dataclasses.replace(settings, **varied)
        words = settings.description
        if "alpha" in self.changed:
            words = words.replace(f", alpha {settings.alpha:g}", "")
        if "working" in self.changed:
            words = words.replace(f", {settings.working_in_words}", "")
        elif "test" in self.changed:
            words = words.replace(DEFAULT, f"{DEFAULT} ({POOLED} for skew)", not settings.working)
        plans = [each if isinstance(each, Plan) else each.plan for each in self.plans.values()]
        if not all(map(imputes, plans)):
            words = words.replace("imputations each", "imputations where data are missing")
        blocks: list[str | pd.DataFrame] = [
            f"A sweep of {count:,} plan{'s' * (count > 1)}, each from {words}."
        ]
        clusters = [plan for plan in plans if plan.design.clustered]
        by_default = settings.test is None and "test" not in self.changed
        notes = [
            clusters and "Where a row also gives people, its n counts clusters.",
            by_default and f"Cluster trials use the {TESTS['t']}, and the others the Wald test.",
            any(plan.missing for plan in clusters) and NOT_IMPUTED,
            any(plan.covariate for plan in plans)
            and not settings.marginal
            and "The plans that have a covariate are adjusted for it, with marginal means.",
        ]
        if said := [note for note in notes if isinstance(note, str)]:
            blocks.append(" ".join(said))
        if self.table is not self.sizes:
            shown = ["n", "people", "effect", "power", "mc_se", "coverage", "failed"]
            blocks += self._by_aim(self.table, shown, "table", "Power for {}")
        if self.sizes is not None:
            shown = ["effect", "n", "people", "low", "high", "coverage", "failed"]
            what = "Size" if "people" in self.sizes else "People"
            heading = f"{what} for {100 * self.sizes['power'].iloc[0]:g}% power for {{}}"
            blocks += self._by_aim(self.sizes, shown, "sizes", heading)
        return blocks

    def _by_aim(
        self, table: pd.DataFrame, shown: list[str], name: str, heading: str
    ) -> list[str | pd.DataFrame]:
        blocks: list[str | pd.DataFrame] = []
        shown = list(table.filter([*shown, "confidence"]))
        for aim, rows in table.head(PRINTED).groupby("aim", sort=False):
            blocks += [heading.format(aim), rows[[*(self.changed or ["plan"]), *shown]]]
        if len(table) > PRINTED:
            blocks.append(f"These are the first {PRINTED} of the {len(table):,} rows in .{name}.")
        return blocks


@takes(Settings)
def sweep(
    plans: Planned | Mapping[Any, Planned],
    aims: Aims = None,
    n: int | Sequence[int] | None = None,
    *,
    grid: Mapping[str, Any] | None = None,
    power: float | None = None,
    folder: str | os.PathLike[str] | None = None,
    working: str | None = None,
    test: str | None = None,
    imputations: int | None = None,
    correction: str | None = "default",
    trials: int | None = None,
    alpha: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Sweep:
    """The power, or the sample size, of many plans, in one table.

    Every plan is checked before any is simulated, and all use the one seed. So a plan's rows are
    those of `power` or `sample_size` with that seed, whatever else is in the sweep and wherever it
    runs, and the Monte Carlo errors of similar plans tend to lean the same way.

    A sweep that would take more than about an hour on its workers is refused.
    Plans run in local processes. To run them on a Dask cluster, start a `dask.distributed.Client`
    and call this within ``with joblib.parallel_config(backend="dask"):``.

    `plot` draws the result in facets. Its options are ``where={"tau": 0.3}`` for a part,
    ``lines="zeros"`` for the input that gets a line for each value, ``sizes=True`` and ``target=``.

    Parameters
    ----------
    plans
        A dict from names to plans, or one plan. `Subgroups` may stand for any plan.
    aims
        One aim or a list. By default each plan's own.
    n
        The number of people, or a list.
    grid
        Changes to try in every combination, such as ``{"tau": [0.2, 0.5], "zeros": [0.3, 0.4]}``.
        A key is an argument of `Plan.replace` or of `Subgroups`, such as "test" or
        "alpha". To label values such as tables, give a dict from labels to values in place of
        the list. Each key gets a column in the result. With several `plans`, the column `base` says
        which of them was changed.
    power
        A target such as 0.8, to find each plan's sample size, as well as or in place of `n`.
    imputations
        As for `power`.
    rng
        A seed or a NumPy Generator. If it is left out, a `folder` gives the seed of its first use.
    folder
        Where to save each plan's result as it finishes. The same call then resumes where it was
        stopped. A result is reused only if it is undamaged and its plan, aims, options, seed and
        software are all unchanged.
    workers
        The number of local processes. By default one for each core.
    """
    settings = Settings.of(plans, **Settings.among(locals()))
    if n is None and power is None:
        raise InputError(
            "`sweep` needs `n`, as in n=[300, 400], for power; or a target, as in power=0.8, for "
            "sample sizes."
        )
    results = None if folder is None else ResultsFolder(folder)
    found, asked = variants(plans, grid), {"n": n, "target": power}
    tasks: list[dict[str, Any]] = [{k: value} for k, value in asked.items() if value is not None]
    each = (_piece(variant, aims, settings, task) for task in tasks for variant in found)
    pieces = checked_together(each, len(tasks) * len(found), settings.workers)

    # The seed comes last, so that a refused sweep leaves no folder behind.
    seed = settings.seed
    if results:
        seed = results.start(None if settings.rng is None else seed)
    settings, replace = dataclasses.replace(settings, seed=seed), dataclasses.replace
    pieces = [replace(piece, settings=replace(piece.settings, seed=seed)) for piece in pieces]
    parts, reused = run_pieces(
        pieces, folder=results, workers=settings.workers, progress=settings.progress
    )

    # An input can have the name of a result, as `low` has in `Between`.
    taken = {"plan"}.union(*(part.columns for part in parts))
    columns = {key: f"plan_{key}" if key in taken else key for key in found[0].labels}
    starts = range(0, len(parts), len(found))
    tables = [_joined(found, columns, parts[start : start + len(found)]) for start in starts]
    each_run = (
        with_runs(part, piece.settings, piece.plan, piece.aims).assign(
            aim=part["aim"] + f' in plan "{piece.name}"'
        )
        for part, piece in zip(parts, pieces, strict=True)
    )
    warn_of(pd.concat(each_run, ignore_index=True), settings, None)
    settings = _in_common(settings, [piece.plan for piece in pieces], "test" in columns)
    named = {variant.name: variant.plan for variant in found}
    sizes = None if power is None else tables[-1]
    return Sweep(tables[0], sizes, named, tuple(columns.values()), settings, reused)


def _in_common(settings: Settings, plans: Sequence[Plan], tests_vary: bool) -> Settings:
    """The settings that the plans were run with. What differs between them is left unset."""
    tests = {settings.settled(plan.design.clustered).test for plan in plans}
    applied = settings.applied_to(max(plans, key=imputes))
    return dataclasses.replace(
        applied,
        working=settings.working if tests_vary else applied.working,
        test=tests.pop() if len(tests) == 1 else None,
        marginal=all(plan.covariate for plan in plans),
        ceiling=None,
    )


def _piece(variant: Variant, aims: Aims, settings: Settings, task: dict[str, Any]) -> Piece:
    with naming(variant.name):
        settings = dataclasses.replace(settings, **variant.options)
    return Piece.checked(variant.name, variant.plan, aims, settings, **task)


def _joined(
    found: list[Variant], columns: dict[str, str], parts: list[pd.DataFrame]
) -> pd.DataFrame:
    labels = pd.DataFrame(
        [{"plan": v.name, **{columns[key]: v.labels[key] for key in columns}} for v in found]
    )
    repeated = labels.loc[labels.index.repeat([len(part) for part in parts])]
    return repeated.reset_index(drop=True).join(stacked(parts))
