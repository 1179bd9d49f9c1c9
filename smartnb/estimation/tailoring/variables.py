"""A variable that may tell who benefits: its values, when it was measured, and its gaps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.estimation.covariates import BASELINE, correlations, values_of
from smartnb.estimation.labels import intermediate_columns
from smartnb.estimation.people import other_column, tidied
from smartnb.estimation.prepared import Prepared
from smartnb.model.design import Branch
from smartnb.model.records import UNKNOWN

AT_DECISION = "y_decision"  # names the last outcome before the second randomisation
NOT_COLUMNS = (*BASELINE, AT_DECISION, "a1", "r")  # variables that any trial may have
MAX_LEVELS = 12
IMBALANCE = 0.001  # the p-value at which a difference between the arms is worth a warning
ENOUGH = 10  # responders, and others, from whom a pattern of gaps is no accident


@dataclass(frozen=True, eq=False)
class Variable:
    """One value for each person. A category has a term for each of its levels but the first."""

    name: str
    terms: np.ndarray  # (people, terms): a number as it is, or 0 and 1; NaN where missing
    #: A category's levels, or the values of a number that has only two. Otherwise it is empty.
    levels: tuple[str | float, ...]
    #: Where it is needed, as places in the design's `all_branches`. If empty, that is everywhere.
    branches: tuple[int, ...]
    occasion: np.ndarray | None = None  # if it is an outcome: which one, for each person

    @property
    def category(self) -> bool:
        """Whether its values are words."""
        return any(isinstance(level, str) for level in self.levels)

    @property
    def term_names(self) -> list[str]:
        """A name for each term."""
        return [f"{self.name}[{x}]" for x in self.levels[1:]] if self.category else [self.name]

    @property
    def level_names(self) -> list[str]:
        """The `levels`, as text."""
        return [x if isinstance(x, str) else f"{x:.15g}" for x in self.levels]

    @property
    def level_terms(self) -> np.ndarray:
        """The terms of somebody at each of the `levels`: (levels, terms)."""
        return np.eye(len(self.levels))[:, 1:] if self.category else np.c_[list(self.levels)]

    def level(self, terms: np.ndarray) -> np.ndarray:
        """The place among the `levels` of each row of `terms`."""
        return np.abs(terms[..., None, :] - self.level_terms).sum(axis=-1).argmin(axis=-1)

    def needed(self, branch: np.ndarray) -> np.ndarray:
        """Whether people in each `branch` need a value."""
        return _inside(branch, self.branches)

    def known(self, trial: Prepared) -> np.ndarray:
        """Who has a value that is needed."""
        return self.needed(trial.people.branch) & np.isfinite(self.terms[:, 0])


def variable_of(trial: Prepared, option: str, name: str, among: Sequence[Branch] = ()) -> Variable:
    """The variable `name`, which the argument `option` gave.

    Without `among`, it is needed for everyone, and must be from before the first randomisation.
    Otherwise it is needed in those branches, and may be from any time before the second.
    """
    people, design = trial.people, trial.estimator.design
    column, later, occasion = _column(trial, option, checks.text(option, name))
    values = values_of(column, people, "variable")
    branches = tuple(branch.position for branch in among)
    inside = _inside(people.branch, branches)
    later = later or _sign_of_later(trial, values)
    if occasion is None and (same := _same_outcome(values, people.y)) is not None:
        outcome = f"the outcome at {design.occasion_name(same)}"
        if same >= min(design.tree[b.arm].decision for b in among or design.all_branches):
            raise InputError(
                f"`{option}` has `{name}`, which is {outcome}, after the second randomisation. "
                "Give only what is known before a treatment is chosen."
            ).about(option, name)
        later = f"it is {outcome}" if same >= design.alike else later
        if np.array_equal(values, people.y[:, same], equal_nan=True):
            occasion = np.full(len(values), same)
    if later and not among:
        raise InputError(
            f"`{option}` has `{name}`, which is not known before the first randomisation: {later}. "
            "People who share a value of it need not be alike across the arms, so it may moderate "
            "only the second stage. Use it with a `SecondStage` aim, or in the `second` of "
            "`q_learn`."
        ).about(option, name)
    _check_values(trial, option, name, values, branches)
    seen, levels = values[inside].dropna(), tuple[str | float, ...]()
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = tuple(seen.cat.remove_unused_categories().cat.categories)
        terms = np.column_stack([values == level for level in levels[1:]]).astype(float)
        terms[~values.isin(levels)] = np.nan
    else:
        terms = values.to_numpy()[:, None]
        levels = tuple(np.unique(seen).tolist()) if seen.nunique() == 2 else ()
    if len(levels) > MAX_LEVELS:
        raise InputError(
            f"`{option}` has `{name}`, with {len(levels):,} levels, but the limit is {MAX_LEVELS}. "
            "Merge levels."
        ).about(option, name)
    found = Variable(name, terms, levels, branches, occasion)
    if not among and occasion is None:
        _warn_of_imbalance(trial, found)
    return found


def _inside(branch: np.ndarray, branches: Sequence[int]) -> np.ndarray:
    return np.isin(branch, branches) | (not branches)


def _column(trial: Prepared, option: str, name: str) -> tuple[pd.Series, str, np.ndarray | None]:
    """A column that is constant within each person, with its `later` and `occasion`."""
    table, people, design = trial.table, trial.people, trial.estimator.design
    decision = np.array([arm.decision - 1 for arm in design.tree])[people.arm]
    if name not in table and name in (*BASELINE, AT_DECISION):
        at = decision if name == AT_DECISION else np.full_like(decision, min(design.alike, 1) - 1)
        if at.min() < 0:
            raise InputError(
                f"`{option}` has `{name}`, but in this design no outcome is measured before the "
                f"{'second' if name == AT_DECISION else 'first'} randomisation. Name a column."
            ).about(option, name)
        later = "it is the outcome at the decision" * int(at.max() >= design.alike)
        return pd.Series(people.y[people.person, at[people.person]], name=name), later, at
    if name == "r":
        return pd.Series(people.r[people.person], name=name), "it is the response", None
    if name == "a1":
        arms = pd.Categorical.from_codes(people.arm, [arm.name for arm in design.tree])
        return pd.Series(arms[people.person], name=name), "it is the first treatment", None
    column = other_column(table, option, name)
    if tidied(column).groupby(people.person).nunique().max() > 1:
        at_decision = column.where(people.occasion == decision[people.person])
        return at_decision, "it changes from one occasion to another", None
    return column, "it was read as `intermediate`" * (name in intermediate_columns(table)), None


def _same_outcome(values: pd.Series, y: np.ndarray) -> int | None:
    """The first occasion whose outcome these values are, in any unit, if there is one."""
    if values.dtype != float:
        return None
    same = correlations(values.to_numpy(), y) ** 2 > 1 - 1e-10
    return int(same.argmax()) if same.any() else None


def _sign_of_later(trial: Prepared, values: pd.Series) -> str:
    """What shows that a variable depends on response, if anything does."""
    r, seen = trial.people.r, values.notna().to_numpy()
    for status, who in enumerate(["non-responders", "responders"]):
        own, others = seen[r == status], seen[r == 1 - status]
        if min(len(own), others.sum()) >= ENOUGH and not own.any() and others.mean() > 0.5:
            return f"none of the {who} has a value"
    codes = np.where(seen, pd.factorize(values)[0], np.nan)
    return "it is the response" * int(correlations(codes, r[:, None])[0] ** 2 > 1 - 1e-10)


def _check_values(
    trial: Prepared, option: str, name: str, values: pd.Series, branches: Sequence[int]
) -> None:
    """Refuse a variable that is constant, or too often missing, where it is needed."""
    people, design, inside = (
        trial.people,
        trial.estimator.design,
        _inside(trial.people.branch, branches),
    )
    who = "people" if inside.all() else "people who could be randomised again"
    lost = values.isna().to_numpy() & inside

    def refusal(fault: str) -> InputError:
        return InputError(f"`{option}` has `{name}`, which is {fault}").about(option, name)

    share = f"missing for {lost.sum():,} of the {inside.sum():,} {who}"
    if lost.sum() > inside.sum() / 2:
        raise refusal(
            f"{share}. That is too many to impute. Use a variable that most of them have."
        )
    if values[inside].nunique() < 2:
        raise refusal(f"the same for all the {who}, so it cannot tell who benefits. Leave it out.")
    for branch in [design.all_branches[at] for at in branches] or design.all_branches:
        own = lost[people.branch == branch.position]
        if len(own) >= ENOUGH and own.all():
            raise refusal(
                f"missing for all the {branch.name}, so there is nobody to impute it from. Fill it "
                "in, with one value for them all if it does not apply to them."
            )
    if lost.any() and not trial.asked.imputations:
        way = checks.advice("imputations", 200)
        raise refusal(
            f"{share}, such as person {people.ids[lost.argmax()]}. Nobody is dropped: "
            + ("fill it in, as nothing is imputed with `cluster`." if trial.cluster else "")
            + ("" if trial.cluster else f"to impute it, give {way} with the trial.")
        )


def _warn_of_imbalance(trial: Prepared, variable: Variable) -> None:
    """Warn if a variable differs between the arms by more than randomisation would leave."""
    seen, arms = variable.known(trial), len(trial.estimator.design.tree)
    if trial.cluster or arms < 2:
        return
    ranks = pd.DataFrame(variable.terms[seen]).rank()
    between = ranks.groupby(trial.people.arm[seen]).transform("mean").var() / ranks.var()
    kruskal_wallis = special.chdtrc(arms - 1, (len(ranks) - 1) * between.max())
    if kruskal_wallis * ranks.shape[1] < IMBALANCE:
        checks.warn(
            f"`{variable.name}` differs between the arms by more than randomisation explains. If "
            "it was measured after the first randomisation, these results are biased: it may then "
            "moderate only the second stage. Name such columns as `intermediate` in `read_trial`."
        )


def without_gaps_elsewhere(trial: Prepared, variable: Variable) -> Variable:
    """The variable with its mean in the gaps of those who are known not to need it.

    Imputed there, it would be noise that shares a slope with its real values.
    """
    spare = (trial.people.branch != UNKNOWN) & ~variable.needed(trial.people.branch)
    mean = variable.terms[variable.known(trial)].mean(axis=0)
    filled = np.where(spare[:, None] & np.isnan(variable.terms), mean, variable.terms)
    return replace(variable, terms=filled)
