"""What is missing from one trial, and whether it can be imputed."""

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.estimation.covariates import Covariates
from smartnb.estimation.data import PeopleInCells
from smartnb.model.design import Design
from smartnb.model.records import UNKNOWN


def gaps_in(people: PeopleInCells, covariates: Covariates) -> str:
    """How much is missing, in words; empty if nothing is."""
    lost = np.isnan(people.y)
    outcomes = (
        f"{lost.sum():,} of {lost.size:,} outcomes ({lost.mean():.1%}) are missing, in "
        f"{lost.any(axis=1).sum():,} of {len(lost):,} people"
    )
    others = [
        f"the covariate `{name}` is missing for {count:,} of {len(lost):,} people"
        for name, count in covariates.values.isna().sum().items()
        if count
    ]
    words = "; ".join([outcomes] * int(lost.any()) + others)
    return words[:1].upper() + words[1:]


def first_gap(people: PeopleInCells, covariates: Covariates) -> str:
    """One thing that is missing, in words."""
    for person, occasion in np.argwhere(np.isnan(people.y))[:1]:
        return (
            f"One gap is that of person {people.ids[person]} at occasion {occasion + 1} (an absent "
            "row is missing too)."
        )
    person, which = np.argwhere(covariates.values.isna().to_numpy())[0]
    return (
        f"Person {people.ids[person]} has no value for the covariate `{covariates.names[which]}`."
    )


def check_donors(people: PeopleInCells, covariates: Covariates, design: Design) -> None:
    """Refuse a trial in which some missing value has no donor, and warn of a borrowed one."""
    seen, borrowing = np.isfinite(people.y), []

    def unseen(inside: np.ndarray, first: int) -> np.ndarray:
        """The occasions from `first` on at which some of these people, if any, need a donor."""
        donors = seen[inside & ~people.unrandomised, first:].any(axis=0)
        return first + 1 + np.flatnonzero(~donors & ~seen[inside, first:].all(axis=0))

    def require(who: str, inside: np.ndarray, first: int) -> None:
        for occasion in unseen(inside, first)[:1]:
            raise InputError(
                f"None of the {who} ({inside.sum():,} in all) has an outcome at occasion "
                f"{occasion}, so there is nobody to impute it from. Check the data, or leave "
                "that occasion out of the trial and its design."
            )

    for arm in design.tree:
        inside, who = people.arm == arm.position, f"people given {arm.name}"
        require(who, inside, 0)
        known = covariates.values.notna().assign(r=people.branch != UNKNOWN)[inside]
        for name in known.columns[~known.any() & inside.any()][:1]:
            raise InputError(
                f"None of the {who} has a value for `{name}`, so there is nobody to impute it "
                "from. Check the data."
            )
        for branch in arm.branches:
            require(branch.name, people.branch == branch.position, arm.looks[-1])
        for cell in arm.cells:
            if len(lacking := unseen(people.cell == cell.position, arm.decision)):
                borrowing.append(f"cell {cell.letter} at occasion {checks.listing(lacking)}")
    if borrowing:
        checks.warn(
            f"Nobody was seen in {'; '.join(borrowing)}. Those outcomes are imputed from people "
            "who had another second treatment, which hides any difference between them."
        )
