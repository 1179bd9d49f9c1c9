"""An aim's effect at each level of a moderator, and the test of whether it differs between them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.common.text import Printable
from smartnb.estimation.imputation.rubin import Pooled
from smartnb.estimation.inference.comparison import Comparison, comparison
from smartnb.estimation.links import LINKS
from smartnb.estimation.prepared import Prepared
from smartnb.estimation.tailoring.completing import Completer
from smartnb.estimation.tailoring.level_means import LevelMeans
from smartnb.estimation.tailoring.variables import Variable, variable_of
from smartnb.model.aims import Aim
from smartnb.model.aims.evidence import combined
from smartnb.model.analysis import TESTS
from smartnb.model.design import Branch, Design
from smartnb.model.groups import Groups
from smartnb.model.records import UNKNOWN

PERCENTILES = (10, 25, 50, 75, 90)  # of a number, at which the effect is given
LINK = {"difference": "identity", "ratio": "log", "odds ratio": "logit"}  # of a line along it
FEWEST = {"people": 3, "clusters": 2}  # in a group at one level; a line needs twice as many


@dataclass(frozen=True, repr=False, eq=False)
class Moderation(Printable):
    """An aim's effect for different kinds of people: the result of `compare(aim, by=...)`."""

    aim: str
    by: str
    table: pd.DataFrame
    interaction: Comparison
    note: str

    def _blocks(self) -> list[str | pd.DataFrame]:
        columns = ["estimate", "se", "low", "high", "p_value"]
        return [
            f"The effect for {self.aim}, by {self.by}:",
            self.table.drop(columns="missing_information", errors="ignore"),
            f"The interaction, which is {self.interaction.aim}:",
            self.interaction.table[columns].dropna(axis=1),
            self.note,
        ]


def moderation(
    trial: Prepared, aim: Aim, groups: Groups, name: str, alpha: float, seed: int
) -> Moderation:
    """The effect for `aim`, whose `groups` have any extra cells, by the variable `name`."""
    design, label = trial.estimator.design, aim.label(trial.estimator.design)
    if not aim.tails:
        raise InputError(
            f"`by` needs an aim that compares two sides, and the aim “{label}” does not. Use "
            "`Compare`, `FirstStage` or `SecondStage`."
        ).about("by", name)
    terms = aim.terms(design)
    compared = np.array(groups.weights)[terms.any(axis=(0, 2))] > 0  # (groups, cells)
    variable = variable_of(trial, "by", name, _same_until_second(design, compared))
    known = variable.known(trial) & _members(trial, np.array(compared.any(axis=0)))
    moderator = _Moderator(variable, known)
    freedom, total = _freedom(trial, moderator, compared, known)
    completer, corrected = Completer(trial, [variable], [variable]), trial.asked.test != "wald"
    link, fits = LINKS["identity" if variable.levels else LINK[aim.scale]], []
    for done in completer.copies(checks.stream(seed)):
        inside = variable.needed(done.branch)
        basis = np.where(inside[..., None], moderator.basis(completer.terms(variable, done)), 0)
        adjusting = done.x[..., : len(trial.covariates.terms)]
        means = LevelMeans(replace(done, x=adjusting), basis, link, corrected)
        fits.append(means.estimate(groups, terms, moderator.points))
    estimates, covariances = (np.concatenate(each, axis=-1) for each in zip(*fits, strict=True))
    effects = _linked(aim, design, Pooled.of(estimates, covariances, completer.imputations or 1))
    _check_effects(trial, aim, moderator, effects)
    total = max(total - means.terms_fitted, 1)

    def along(rows: np.ndarray, complete: float) -> Pooled:
        return replace(effects.along(rows), complete=np.array([complete]) if corrected else None)

    each = np.eye(len(freedom))
    rows = [along(row[None], complete) for row, complete in zip(each, freedom, strict=True)]
    tables = [comparison(aim, design, row, alpha).table.drop(columns="aim") for row in rows]
    table = pd.concat(tables, ignore_index=True)
    table.insert(0, "level", moderator.levels)
    if variable.levels:
        table.insert(1, "people", np.bincount(variable.level(variable.terms[known])))
        variances = np.diag(effects.within[..., 0])  # for Welch's degrees of freedom
        total = min(total, variances.sum() ** 2 / (variances**2 / freedom).sum())
    contrast, words = moderator.interaction(effects.estimate[:, 0], aim)
    both_ways = replace(aim, alternative="two-sided", margin=0)  # type: ignore[type-var]
    interaction = replace(comparison(both_ways, design, along(contrast, total), alpha), aim=words)
    if len(variable.levels) > 2:
        joint = along(each[1:] - each[0], total).evidence(each[1:, 1:])
        p_value = joint.joint_p(joint.estimate, joint.steady).item()
        interaction = replace(interaction, low=np.nan, high=np.nan, p_value=p_value)
    note = _note(trial, aim, variable, completer, corrected, alpha)
    return Moderation(label, name, table, interaction, note)


def _same_until_second(design: Design, compared: np.ndarray) -> list[Branch]:
    """The branches of the groups compared, if only a second randomisation tells them apart."""
    cells = [[cell for cell in design.cells if inside[cell.position]] for inside in compared]
    branches = {frozenset(cell.branch for cell in own) for own in cells}
    same = len(branches) == 1 and all(cell.randomised for own in cells for cell in own)
    return [design.all_branches[at] for at in sorted(branches.pop())] if same else []


def _members(trial: Prepared, cells: np.ndarray) -> np.ndarray:
    """Who is in one of the marked `cells`, whichever cell an imputation may give them."""
    people, design, cell = trial.people, trial.estimator.design, trial.records.cell[0]
    arms, branches = (
        np.array([all(cells[c.position] for c in place.cells) for place in places])
        for places in (design.tree, design.all_branches)
    )
    wholly = np.where(people.branch == UNKNOWN, arms[people.arm], branches[people.branch])
    return np.where(cell == UNKNOWN, wholly, cells[cell])


class _Moderator:
    """A variable as the terms of a regression, and the `points` at which the effect is given."""

    def __init__(self, variable: Variable, known: np.ndarray) -> None:
        self.variable, seen = variable, variable.terms[known, 0]
        self.levels: list[Any] = list(variable.levels)
        self.points = np.eye(len(self.levels))
        if not self.levels:
            if len(np.unique(seen)) < 2:
                raise InputError(
                    f"`by` has `{variable.name}`, which is the same for all the people compared, "
                    "so it cannot tell who benefits."
                ).about("by", variable.name)
            at = np.unique(np.percentile(seen, PERCENTILES, method="inverted_cdf"))
            self.levels = (at if len(at) > 1 else np.array([seen.min(), seen.max()])).tolist()
            self._mean, self._sd = seen.mean(), seen.std()
            self.points = self.basis(np.c_[self.levels])
        if all(isinstance(level, float) and level.is_integer() for level in self.levels):
            self.levels = list(map(int, self.levels))

    def basis(self, terms: np.ndarray) -> np.ndarray:
        """An indicator for each level, or else a 1 and the number in standard deviations."""
        if self.variable.levels:
            return self.points[self.variable.level(terms)]
        return np.concatenate([np.ones_like(terms), (terms - self._mean) / self._sd], axis=-1)

    def interaction(self, effects: np.ndarray, aim: Aim) -> tuple[np.ndarray, str]:
        """The contrast of the effects that is reported, (1, points), and what it is."""
        each, name, many = np.eye(len(effects)), self.variable.name, len(effects) > 2
        if not self.variable.levels:
            change = "factor by which the effect changes" if aim.measure.needs else ""
            slope = (each[[-1]] - each[0]) / (self.levels[-1] - self.levels[0])
            return slope, f"the {change or 'change in the effect'} for each unit of {name}"
        high, low = (int(effects.argmax()), int(effects.argmin())) if many else (1, 0)
        names, less = self.variable.level_names, "over" if aim.measure.needs else "minus"
        words = f"the effect where {name} is {names[high]}, {less} that where it is {names[low]}"
        joint = " (the highest and the lowest; the p-value tests all the levels at once)"
        return each[[high]] - each[low], words + joint * many


def _freedom(
    trial: Prepared, moderator: _Moderator, compared: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, float]:
    """The degrees of freedom at each point, and of them all. Too few in a group are refused."""
    people, variable, design = trial.people, moderator.variable, trial.estimator.design
    unit = np.arange(len(known)) if people.cluster is None else people.cluster
    units, line = "clusters" if trial.cluster else "people", not variable.levels
    level = np.zeros_like(unit) if line else variable.level(variable.terms)
    each, counts = 1 + line, []
    for at, name in enumerate(variable.level_names or [""]):
        for cells in compared:
            count = len(set(unit[known & (level == at) & _members(trial, cells)]))
            if count < each * FEWEST[units]:
                letters = checks.listing(np.array(design.letters)[cells[: len(design.cells)]], "or")
                raise InputError(
                    f"`by` has `{variable.name}`, which is {'known' if line else name} for only "
                    f"{count} of the {units} in cell {letters}. The effect needs at least "
                    f"{each * FEWEST[units]} on each side{'.' if line else ' at every level. '}"
                    + "Merge that level with another."
                    * (not line)
                ).about("by", variable.name)
        counts.append(len(set(unit[known & (level == at)])) - each * len(compared))
    total = len(set(unit[known])) - len(compared) * moderator.points.shape[1]
    return np.resize(np.maximum(counts, 1), len(moderator.points)), max(total, 1)


def _linked(aim: Aim, design: Design, terms: Pooled) -> Pooled:
    """The effect at each point, from the aim's terms at each, by the delta method."""
    effects, slopes = aim.linked(design, terms.estimate.reshape(len(aim.terms(design)), -1))
    if slopes is None:
        return terms
    rows = np.hstack([np.diag(slope) for slope in np.nan_to_num(slopes[0])])
    within, between = (combined(rows, part) for part in (terms.within, terms.between))
    return replace(terms, estimate=effects.T, within=within, between=between)


def _check_effects(trial: Prepared, aim: Aim, moderator: _Moderator, effects: Pooled) -> None:
    """Refuse an effect that is undefined, or whose standard error is only rounding."""
    name, needs = moderator.variable.name, aim.measure.needs
    least = (1e-12 * (1 if needs else np.nanmax(np.abs(trial.people.y)))) ** 2
    usable = np.isfinite(effects.estimate[:, 0]) & (np.diag(effects.within[..., 0]) > least)
    if not usable.all():
        level = moderator.levels[usable.argmin()]
        where = f"where `{name}` is {level}" if moderator.variable.levels else f"along `{name}`"
        side = needs and f", or a side's mean is not {needs}"
        raise InputError(
            f"The aim “{aim.label(trial.estimator.design)}” cannot be estimated {where}: the "
            f"outcomes do not vary, or rest on too few people{side}. Merge levels, or use fewer "
            "covariates."
        ).about("by", name)


def _note(
    trial: Prepared, aim: Aim, variable: Variable, completer: Completer, t: bool, alpha: float
) -> str:
    """How the results were found, and what they suppose."""
    name, covariates = variable.name, trial.covariates.names
    line = f"linear in {name}" + f" on the {LINK[aim.scale]} scale" * bool(aim.measure.needs)
    words = [
        "The interaction, and not any level's own p-value, tests whether the effect differs.",
        f"low and high bound {100 * (1 - alpha):.6g}% intervals, with no adjustment for the number "
        "of levels, moderators or aims.",
        aim.measure.needs and "The se of a ratio is that of its logarithm.",
        not variable.levels and f"Each mean is taken to be {line}, and is given at percentiles.",
        f"This is the {TESTS['t' if t else 'wald']}, with working covariance independence, and the "
        f"sandwich by {'cluster' if trial.cluster else 'person'}.",
        trial.exposure and f"The means are rates per unit of {trial.exposure}.",
        covariates and f"The means are marginal, and adjusted for {checks.listing(covariates)}.",
        completer.imputations
        and f"The gaps were imputed {completer.imputations:,} times, with {name} in the model.",
        f"It supposes that {name} was measured before the "
        f"{'second' if variable.branches else 'first'} randomisation.",
    ]
    return " ".join(str(sentence) for sentence in words if sentence)
