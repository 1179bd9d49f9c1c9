"""Each person's place in the design's tree, refusing a table that the design cannot have made."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.estimation.labels import for_design
from smartnb.estimation.people import (
    READER,
    People,
    gather,
    numbers_in,
    other_column,
    per_person,
    refuse,
    shown,
    tidied,
)
from smartnb.model.design import Branch, Design
from smartnb.model.records import UNKNOWN

FEW = 3  # people without a second treatment who cannot be the sign of a fault in its coding


@dataclass(frozen=True)
class PeopleInCells(People):
    """People with their positions in a design, which are `UNKNOWN` where the data do not say."""

    arm: np.ndarray
    branch: np.ndarray
    cell: np.ndarray
    unrandomised: np.ndarray  # whether they have later outcomes, but no cell
    cluster: np.ndarray | None  # numbered from 0
    reading: tuple[str, ...]  # sentences on how the file was read


def people_of(trial: pd.DataFrame, design: Design, cluster: str | None = None) -> PeopleInCells:
    """The people of a long table, checked against `design`. `cluster` names a column."""
    checks.instance("design", design, Design, "plan.design or sn.Design(times=..., decision=...)")
    trial = for_design(trial, design)
    people = gather(trial, zero_is_none=not any(branch.find(0) for branch in design.all_branches))
    if people.y.shape[1] != design.occasions:
        raise InputError(
            f"The trial has occasions up to {people.y.shape[1]}, but the design has "
            f"{design.occasions}. Give `times` one value for each occasion."
        )
    warn_of_other_times(trial, design, "AUC uses the design's.")
    number = None
    if cluster is not None:
        people, number = _clustered(people, other_column(trial, "cluster", cluster))
    arm = _positions(people.a1, design.find_arm)
    known = checks.listing((_spelled(each.code, each.name) for each in design.tree), "or")
    found = shown(people.a1[arm.argmin()])
    people.refuse(arm == UNKNOWN, f"has {found} for `a1`, which must be {known}. {READER}")
    branch, cell = np.full((2, len(arm)), UNKNOWN)
    for each in design.all_branches:
        inside = (arm == each.arm) & (each.r is None or people.r == each.r)
        branch[inside], cell[inside] = each.position, _cells(people, inside, each)
    # Until the last look, someone who has passed so far has no response yet.
    settled = np.array([each.looks[-1] for each in design.tree])[arm, None]
    followed = (np.isfinite(people.y) & (np.arange(design.occasions) >= settled)).any(axis=1)
    placed = PeopleInCells(
        **vars(people),
        arm=arm,
        branch=branch,
        cell=cell,
        unrandomised=followed & (cell == UNKNOWN),
        cluster=number,
        reading=tuple(trial.attrs.get("reading", ())),
    )
    _check_unrandomised(placed, design)
    return placed


def _positions(labels: np.ndarray, find: Callable[[Any], Any]) -> np.ndarray:
    """The position of what `find` gives for each label. An empty label is `UNKNOWN`."""
    index, distinct = pd.factorize(labels)
    found = [getattr(find(label), "position", UNKNOWN) for label in distinct]
    return np.array([*found, UNKNOWN])[index]


def _spelled(code: Any, name: str) -> str:
    """The ways to write a treatment: "+1", "+1 (Phone)" or "Phone"."""
    written = code if isinstance(code, str) else f"{code:+d}"
    return name if written == name else f"{written} ({name})"


def _cells(people: People, inside: np.ndarray, branch: Branch) -> np.ndarray | int:
    """The cells of the people `inside` a branch. `a2` counts only if the branch is randomised."""
    if not branch.randomised:
        return branch.cells[0].position
    given = people.a2[inside]
    cell = _positions(given, branch.find)
    faulty = (cell == UNKNOWN) & pd.notna(given)
    if faulty.any():
        offered = checks.listing((_spelled(c.a2, c.second) for c in branch.cells), "or")
        problem = f"has {shown(given[faulty][0])} for `a2`, but the {branch.name} get {offered}."
        refuse(people.ids[inside], faulty, f"{problem} {READER}")
    return cell


def _check_unrandomised(people: PeopleInCells, design: Design) -> None:
    """Refuse gaps in `r` or `a2` that look like a fault, and not like people who were missed."""
    unassessed = people.unrandomised & (people.branch == UNKNOWN)
    for arm in design.tree:
        inside = people.arm == arm.position
        if unassessed[inside].any() and (people.branch[inside] == UNKNOWN).all():
            raise InputError(
                f"Nobody on {arm.name} has a response `r`, but the design divides them into "
                "responders and non-responders. Add the column `r`. If the trial did not assess "
                "response, give the design as `arms`, such as sn.Arm(name, everyone=[...])."
            )
    people.refuse(
        unassessed & pd.notna(people.a2),
        "has a second treatment `a2` and later outcomes, but no response `r`. Fill it in, or leave "
        "`a2` empty too if they were never randomised again.",
    )
    empty = {cell.branch for cell in design.cells if cell.position not in people.cell}
    suspect = people.unrandomised & np.isin(people.branch, list(empty))
    if suspect.sum() > FEW:
        branch = design.all_branches[people.branch[suspect][0]]
        unused = next(cell.second for cell in branch.cells if cell.position not in people.cell)
        people.refuse(
            suspect,
            f"is one of the {branch.name}, with later outcomes but no second treatment `a2`, and "
            f"nobody in that group was given {unused}. Check that `r` is 1 for a responder, that "
            "no second treatment is coded 0 (which means none), and that the design says who was "
            "randomised again.",
        )


def _clustered(people: People, column: pd.Series) -> tuple[People, np.ndarray]:
    """The people with their clusters' treatments and response, and each one's cluster."""
    name = str(column.name)
    labels = per_person(name, tidied(column), people.person, people.ids).to_numpy()
    people.refuse(pd.isna(labels), f"has nothing for `{name}`, their cluster. Fill it in.")
    number, shared = pd.factorize(labels)[0], {}
    for role in ("a1", "r", "a2"):
        own = getattr(people, role)
        shared[role] = pd.Series(own).groupby(number).first().to_numpy()[number]
        for person in np.flatnonzero(pd.notna(own) & (own != shared[role]))[:1]:
            raise InputError(
                f"`{role}` varies within `{name}` {shown(labels[person])}: person "
                f"{people.ids[person]} has {shown(own[person])}, and another has "
                f"{shown(shared[role][person])}. With `cluster`, treatments and response belong to "
                f"the whole cluster. If people were randomised one by one, leave out `cluster`, "
                f"and adjust for `{name}` as a covariate instead."
            )
    return replace(people, **shared), number


def exposure_of(trial: pd.DataFrame, people: People, name: str) -> np.ndarray:
    """The column `name` as (people, occasions), with NaN where the outcome is missing."""
    other_column(trial, "exposure", name)
    exposure, seen = np.full(people.y.shape, np.nan), np.isfinite(people.y)
    exposure[people.person, people.occasion] = numbers_in(trial, name)
    faulty = seen & ~(exposure > 0)
    for person, occasion in np.argwhere(faulty)[:1]:
        found = exposure[person, occasion]
        people.refuse(
            faulty.any(axis=1),
            f"has an outcome at occasion {occasion + 1}, but "
            f"{'nothing' if np.isnan(found) else shown(found)} for the exposure `{name}`, which "
            "must be above 0. If they were not observed at all, leave the outcome empty.",
        )
    return np.where(seen, exposure, np.nan)


def warn_of_other_times(trial: pd.DataFrame, design: Design, consequence: str) -> None:
    """The design's times are the ones that are used, so say when the data are spaced otherwise."""
    if "time" not in trial or not pd.api.types.is_numeric_dtype(trial["time"]):
        return
    by_occasion = trial["time"].groupby(pd.to_numeric(trial["occasion"]).to_numpy())
    times = by_occasion.first().dropna()
    scheduled = len(times) == design.occasions and (by_occasion.nunique() == 1).all()
    if scheduled and not np.allclose(np.diff(times), np.diff(design.times)):
        checks.warn(
            f"The trial's `time` column has {checks.listing(f'{t:g}' for t in times)}, but the "
            f"design's `times` are {checks.listing(f'{t:g}' for t in design.times)}. " + consequence
        )
