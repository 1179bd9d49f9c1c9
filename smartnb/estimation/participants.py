"""Who was in a trial: where they went, what they were like at baseline, and who was missed."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.estimation.covariates import BASELINE
from smartnb.estimation.people import other_column, per_person, tidied
from smartnb.estimation.prepared import Prepared
from smartnb.model.design import Branch, DesignArm
from smartnb.model.records import UNKNOWN

EVERYONE = "all arms"
#: What became of people at the decision: they have a cell, or have none but were seen later, or
#: have neither a cell nor a later outcome.
PLACED, FOLLOWED, LOST = "in cell", "followed", "no later outcome"
RESPONDS = {1: "yes", 0: "no", None: ""}
MOST_LEVELS = 30
_STATISTICS = ["mean", "sd", "median", "q1", "q3", "count", "share"]


def flow(trial: Prepared) -> pd.DataFrame:
    """A row for each way through the trial. Every person is in exactly one."""
    people, rows = trial.people, []
    seen, outside = np.isfinite(people.y), people.cell == UNKNOWN

    def add(inside: np.ndarray, arm: DesignArm, responds: str, *place: str) -> None:
        clusters = None if people.cluster is None else len(set(people.cluster[inside]))
        rows.append((arm.name, responds, *place, clusters, inside.sum(), seen[inside, -1].sum()))

    def add_unplaced(arm: DesignArm, branch: Branch | None) -> None:
        inside = outside & (people.arm == arm.position)
        inside &= people.branch == (branch.position if branch else UNKNOWN)
        later = seen[:, arm.looks[-1] :].any(axis=1)
        if people.cluster is not None:  # a cluster stays whole
            later = np.isin(people.cluster, people.cluster[later])
        for status, own in ((FOLLOWED, inside & later), (LOST, inside & ~later)):
            if own.any():
                add(own, arm, RESPONDS[branch.r] if branch else "unknown", "", "", status)

    for arm in trial.estimator.design.tree:
        for branch in arm.branches:
            for cell in branch.cells:
                place = cell.second, cell.letter, PLACED
                add(people.cell == cell.position, arm, RESPONDS[cell.r], *place)
            add_unplaced(arm, branch)
        add_unplaced(arm, None)
    names = ["first", "responds", "second", "cell", "status", "clusters", "people", "seen_last"]
    return pd.DataFrame(rows, columns=names).dropna(axis=1)


def _arms(trial: Prepared) -> Iterator[tuple[str, np.ndarray]]:
    """Each arm with its people, and then all of them together if there are several."""
    tree, arm = trial.estimator.design.tree, trial.people.arm
    yield from ((each.name, arm == each.position) for each in tree)
    if len(tree) > 1:
        yield EVERYONE, arm != UNKNOWN


def missing(trial: Prepared) -> pd.DataFrame:
    """A row for each arm and occasion."""
    times, lost = trial.estimator.design.times, np.isnan(trial.people.y)
    rows = [
        (name, j + 1, time, inside.sum(), lost[inside, j].sum(), lost[inside, j].mean())
        for name, inside in _arms(trial)
        for j, time in enumerate(times)
    ]
    return pd.DataFrame(rows, columns=["arm", "occasion", "time", "people", "missing", "share"])


def baseline(trial: Prepared, characteristics: str | Sequence[str] | None) -> pd.DataFrame:
    """A row for each arm and each number, or each level of a category."""
    rows: list[dict[str, Any]] = []
    for name, values in _variables(trial, characteristics):
        levels = _levels(name, values)
        for level in levels or [None]:
            for arm, inside in _arms(trial):
                own = values[inside].dropna()
                row = {"variable": name, "level": level or "", "arm": arm, "people": len(own)}
                row["missing"] = inside.sum() - len(own)
                if levels:
                    same = own == levels[str(level)]
                    rows.append(row | {"count": same.sum(), "share": same.mean()})
                else:
                    figures = own.mean(), own.std(), *own.quantile([0.5, 0.25, 0.75])
                    rows.append(row | dict(zip(_STATISTICS, figures, strict=False)))
    table = pd.DataFrame(
        rows, columns=["variable", "level", "arm", "people", "missing", *_STATISTICS]
    )
    return table.astype({"count": "Int64"})


def _variables(
    trial: Prepared, characteristics: str | Sequence[str] | None
) -> Iterator[tuple[str, pd.Series]]:
    """Each person's baseline outcome, the columns that were asked for, and the other covariates."""
    people, design = trial.people, trial.estimator.design
    if design.alike:
        name, y = f"outcome at {design.occasion_name(0)}", people.y[:, 0]
        if trial.exposure and trial.records.exposure is not None:
            name, y = f"{name}, per unit of {trial.exposure}", y / trial.records.exposure[0, :, 0]
        yield name, pd.Series(y)
    asked = [] if characteristics is None else checks.as_list(characteristics)
    adjusted = trial.covariates.values
    for name in dict.fromkeys(
        [*(checks.text("characteristics", each) for each in asked), *adjusted]
    ):
        if name in BASELINE and name not in trial.table and design.alike:
            continue
        yield name, adjusted[name] if name in adjusted else _characteristic(trial, name)


def _characteristic(trial: Prepared, name: str) -> pd.Series:
    """Each person's value: a float, or a level of a category."""
    column, people = other_column(trial.table, "characteristics", name), trial.people
    if column.dtype.kind in "mM":
        raise InputError(
            f"The characteristic `{name}` holds dates or times. Turn it into a number."
        )
    values = per_person(name, tidied(column), people.person, people.ids)
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = tidied(column.cat.categories.to_series()).dropna().unique()
        return values.astype(pd.CategoricalDtype(order))
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    if np.isfinite(numbers).sum() == values.count():
        return numbers
    return values.map(str, na_action="ignore").astype("category")


def _levels(name: str, values: pd.Series) -> dict[str, Any]:
    """The levels to count, by their labels. Of a variable that is 0 or 1, that is 1 alone."""
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return {"1": 1} if values.count() and values.dropna().isin([0, 1]).all() else {}
    levels = values.cat.remove_unused_categories().cat.categories
    if len(levels) > MOST_LEVELS:
        raise InputError(
            f"`{name}` has {len(levels):,} levels, such as '{levels[-1]}', but a baseline table "
            f"takes at most {MOST_LEVELS}. Merge levels or, if it is a number, remove the text."
        )
    return {f"{level:g}" if isinstance(level, float) else str(level): level for level in levels}
