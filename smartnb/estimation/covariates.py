"""Baseline covariates as centred columns of numbers, refusing those that cannot be adjusted for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.estimation.data import PeopleInCells
from smartnb.estimation.labels import intermediate_columns
from smartnb.estimation.people import People, other_column, per_person, tidied
from smartnb.model.design import Design
from smartnb.model.plan import Plan

MAX_TERMS = 100
PEOPLE_PER_TERM = 5
BASELINE = ("y0", "baseline")  # names for the baseline outcome, where no column has them
#: Covariates hold the baseline outcome if one explains this share of the other's variance.
NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Covariates:
    """One term for a number, and one for each level of a category but its first."""

    values: pd.DataFrame  # a row for each person and a column for each covariate
    terms: tuple[str, ...]
    places: tuple[slice, ...]  # where each covariate's terms are
    x: np.ndarray  # (people, terms), with mean 0 and standard deviation 1; NaN where missing
    scale: np.ndarray  # (terms,): the standard deviations that were divided out
    hold_baseline: bool  # whether they include the baseline outcome, or something made from it

    @property
    def names(self) -> tuple[str, ...]:
        """The covariates, as they were given."""
        return tuple(self.values.columns)

    def completed(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Each covariate's values, from rows of terms in which every gap has a donor's value."""
        columns = {}
        for (name, values), at in zip(self.values.items(), self.places, strict=True):
            donors = values.dropna().drop_duplicates().index
            known, wanted = (pd.MultiIndex.from_arrays(v[:, at].T) for v in (self.x[donors], x))
            columns[str(name)] = values[donors].to_numpy()[known.get_indexer(wanted)]
        return columns


def planned_covariates(
    trial: pd.DataFrame, people: PeopleInCells, plan: Plan, given: str | Sequence[str] | None
) -> Covariates:
    """The covariates that are `given`, and the plan's own unless that is an empty list."""
    names = _names(given)
    own = plan.covariate.columns if plan.covariate and (names or given is None) else []
    named = plan.covariate.names if plan.covariate and own else ()
    if named and (set(named) & set(trial) or "covariate" not in trial):
        for absent in [name for name in named if name not in trial][:1]:
            way = checks.advice("covariates", list(named))
            raise InputError(
                f"The plan adjusts for `{absent}`, but the trial has no such column."
                f"{checks.suggest(absent, list(trial))} Read it with {way}, or put its column's "
                "name among the `names` of the plan's covariate."
            ).about("covariates", way_out=[way])
        names = list(dict.fromkeys([*named, *names]))
    elif "covariate" in own and "covariate" in trial and "covariate" not in names:
        names.insert(0, "covariate")  # the column of a simulated trial
    elif "covariate" in own and not names:
        ways = checks.advice("covariates", ["sex", "site"]), checks.advice("covariates", [])
        raise InputError(
            "The plan adjusts for baseline covariates, but does not know their columns. Name them, "
            f"as in {ways[0]}. For no adjustment, give {ways[1]}."
        ).about("covariates", way_out=ways)
    found = covariates_of(trial, people, plan.design, names)
    if given is not None and not names and plan.covariate and plan.covariate.baseline:
        checks.warn(
            "The plan adjusts for the baseline outcome, but `covariates` is empty. To analyse the "
            "trial as planned, leave `covariates` out."
        )
    if "y0" not in own or found.hold_baseline or set(names) & set(BASELINE):
        return found
    if pd.Series(people.y[:, 0]).nunique() < 2:
        checks.warn("The baseline outcome does not vary, so the fit does not adjust for it.")
        return found
    return covariates_of(trial, people, plan.design, [*names, "y0"])


def _names(given: str | Sequence[str] | None) -> list[Any]:
    return [] if given is None else list(given) if checks.is_list(given) else [given]


def covariates_of(
    trial: pd.DataFrame, people: PeopleInCells, design: Design, given: str | Sequence[str] | None
) -> Covariates:
    """The columns of `trial` that `given` names."""
    names, most = _names(given), min(MAX_TERMS, len(people.ids) // PEOPLE_PER_TERM)
    values, places = pd.DataFrame(index=range(len(people.ids))), []
    terms: dict[str, np.ndarray] = {}
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"`covariates` has `{name}` twice. Name it once.")
        if name in intermediate_columns(trial):
            raise InputError(
                f"`covariates` has `{name}`, which was read as `intermediate`. Adjusting for what "
                "the first treatment may have changed would remove part of its effect. Give only "
                "what was measured before the first randomisation."
            )
        if name in BASELINE and name not in trial and design.alike:
            column = pd.Series(people.y[people.person, 0], name=name)
        else:
            column = other_column(trial, "covariates", name)
        values[name], start = values_of(column, people), len(terms)
        terms |= _terms(name, values[name], people, most - len(terms))
        places.append(slice(start, len(terms)))
    x = np.column_stack([np.empty((len(people.ids), 0)), *terms.values()])
    scale = np.nanstd(x, axis=0)
    x = (x - np.nanmean(x, axis=0)) / scale
    if terms:
        _check_independent(np.nan_to_num(x), list(terms), people.arm)
        _check_not_outcomes(x, list(terms), people, design)
    held = bool(terms and design.alike) and _hold(x, people.y[:, 0])
    return Covariates(values, tuple(terms), tuple(places), x, scale, held)


def values_of(column: pd.Series, people: People, role: str = "covariate") -> pd.Series:
    """Each person's value: a float, or a level of a category. NaN where it is missing."""
    name = str(column.name)
    if column.dtype.kind in "mM":
        raise InputError(f"The {role} `{name}` holds dates or times. Turn it into a number.")
    try:
        values = per_person(name, tidied(column), people.person, people.ids)
    except InputError as error:
        raise error.restated(f"{error} For a covariate, give its value at baseline.") from None
    seen = values.dropna()
    if seen.nunique() < 2:
        found = seen.iloc[0] if len(seen) else "empty"
        raise InputError(f"The {role} `{name}` is {found} for everyone. Leave it out.")
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = [str(level).strip() for level in column.cat.categories]
        labels = seen.astype(column.cat.categories.dtype).astype(str)
        return labels.astype(pd.CategoricalDtype(list(dict.fromkeys(levels)))).reindex(values.index)
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    if numbers.count() == len(seen) or numbers.nunique() > 10:
        faulty = (values.notna() & ~np.isfinite(numbers)).to_numpy()
        found = values.iloc[faulty.argmax()]
        people.refuse(faulty, f"has '{found}' for the {role} `{name}`, which must be a number.")
        return numbers
    return seen.astype(str).astype("category").reindex(values.index)


def _terms(name: str, values: pd.Series, people: People, room: int) -> dict[str, np.ndarray]:
    category = isinstance(values.dtype, pd.CategoricalDtype)
    count = values.nunique() - 1 if category else 1
    if count > room:
        levels = f", with {count + 1:,} levels," if category else ""
        raise InputError(
            f"The covariate `{name}`{levels} makes too many terms for {len(people.ids):,} people. "
            f"The limit is one for every {PEOPLE_PER_TERM} people, and {MAX_TERMS} in all. Merge "
            "levels, or use fewer `covariates`."
        )
    if not category:
        return {name: values.to_numpy()}
    first, *rest = values.cat.remove_unused_categories().cat.categories
    return {
        f"{name}: {level} vs {first}": np.where(values.isna(), np.nan, values == level)
        for level in rest
    }


def _check_independent(x: np.ndarray, terms: list[str], arm: np.ndarray) -> None:
    """Refuse the first term that follows from the first treatment and the terms before it."""
    arms = arm[:, None] == np.unique(arm)[1:]
    columns = np.column_stack([arms - arms.mean(axis=0), x])
    products = columns.T @ columns / len(x)
    names = ["the first treatment"] * arms.shape[1] + [f"`{term}`" for term in terms]
    for k in range(arms.shape[1], len(names)):
        slopes = np.linalg.lstsq(products[:k, :k], products[:k, k])[0]
        if products[k, k] - slopes @ products[:k, k] < 1e-8:
            causes = dict.fromkeys(names[j] for j in np.flatnonzero(np.abs(slopes) > 1e-3))
            raise InputError(
                f"The covariate {names[k]} is collinear with {checks.listing(causes)}, so their "
                "effects cannot be told apart. Leave it out."
            )


def _check_not_outcomes(x: np.ndarray, terms: list[str], people: People, design: Design) -> None:
    """Refuse a covariate that is a copy of an outcome which treatment may have changed."""
    later = people.y[:, design.alike :]
    for term, column in zip(terms, x.T, strict=True):
        same = correlations(column, later) ** 2 > 1 - 1e-10
        # A rare event may by chance befall the same few people at baseline and later.
        if same.any() and not (design.alike and correlations(column, people.y)[0] > 1 - 1e-10):
            raise InputError(
                f"The covariate `{term}` is the outcome at occasion "
                f"{design.alike + same.argmax() + 1}, when the arms already differ. Adjusting for "
                "it would remove part of the effect. Give only what was measured before the first "
                "randomisation."
            )


def correlations(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Of x with each column of y, among the people who have both; 0 if they are too few to say."""
    both = np.isfinite(x)[:, None] & np.isfinite(y)
    count = np.maximum(both.sum(axis=0), 1)
    u, v = (np.where(both, each, 0) for each in (x[:, None], y))
    u, v = (both * (each - each.sum(axis=0) / count) for each in (u, v))
    size = np.sqrt((u * u).sum(axis=0) * (v * v).sum(axis=0))
    return (u * v).sum(axis=0) / np.where((size > 0) & (count >= 20), size, np.inf)


def _hold(x: np.ndarray, baseline: np.ndarray) -> bool:
    """Whether the covariates nearly determine the baseline outcome, or it nearly determines one.

    The second covers its logarithm, its categories, and a copy with a few entries filled in.
    """
    seen = np.isfinite(baseline) & np.isfinite(x).all(axis=1)
    x, baseline = x[seen], baseline[seen]
    if len(x) < 2 * PEOPLE_PER_TERM or baseline.min() == baseline.max():
        return False
    ranks = pd.DataFrame(np.column_stack([baseline, x])).rank().to_numpy()
    bands = (ranks[:, 0] / (len(x) + 1) * min(50, len(x) // PEOPLE_PER_TERM)).astype(int)
    shares = [
        *_explained(baseline[:, None], x),
        *_explained(ranks[:, 1:], bands[:, None] == np.unique(bands)),
    ]
    return bool(max(shares) >= NEARLY_ALL)


def _explained(targets: np.ndarray, predictors: np.ndarray) -> np.ndarray:
    """The share of each target's variance that least squares explains."""
    targets, predictors = (v - v.mean(axis=0) for v in (targets, predictors))
    fitted = predictors @ np.linalg.lstsq(predictors, targets)[0]
    return fitted.var(axis=0) / np.maximum(targets.var(axis=0), np.finfo(float).tiny)
