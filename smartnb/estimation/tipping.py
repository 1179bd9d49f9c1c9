"""Missing not at random: shift some imputed outcomes, and find where the conclusion changes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.common.recording import recording
from smartnb.common.text import Printable, number, percent
from smartnb.estimation.bounds import Bounds
from smartnb.estimation.estimates import Estimates
from smartnb.estimation.inference.comparison import Comparison
from smartnb.estimation.sensitivity import RESULT, Questions, complete, complete_cases
from smartnb.estimation.trials import Estimator, FittedTrials
from smartnb.estimation.unrandomised import with_extra_cells
from smartnb.model import groups
from smartnb.model.aims import Aim
from smartnb.model.analysis import CORRECTIONS
from smartnb.model.design import Design, phrases
from smartnb.model.records import Records

STEPS = 2.0 ** np.arange(-2, 6)  # the shifts that are tried in turn, in standard deviations
POINTS = 11  # of the table
MOST_SHIFTS = 200


@dataclass(frozen=True, repr=False, eq=False)
class TippingPoint(Printable):
    """The least shift of some imputed outcomes that changes an aim's conclusion.

    Attributes
    ----------
    shift
        What is added to each of those outcomes, or NaN if no shift changes the conclusion.
    table
        A row for each of several shifts, with the aim's result there. `mean_change` is how far the
        imputed outcomes moved on average, which is less than `shift` where they meet their limits.
    unshifted, complete_cases
        The aim's result with no shift, and among the people who have nothing missing.
    group, limits
        Whose outcomes were shifted, in words, and the range that they were kept in.
    sd
        The standard deviation of the outcomes that were seen at the shifted occasions.
    method, conclusion
        What was done, and what was found, in sentences.
    """

    shift: float
    table: pd.DataFrame
    unshifted: Comparison
    complete_cases: Comparison
    group: str
    limits: tuple[float, float]
    sd: float
    method: str
    conclusion: str

    def _blocks(self) -> list[str | pd.DataFrame]:
        cases = self.complete_cases
        return [
            f"Tipping point for {self.unshifted.aim}. {self.conclusion}",
            self.method,
            self.table,
            cases.note,
            *[cases.table[RESULT]] * bool(np.isfinite(cases.estimate)),
        ]


class _Completed(FittedTrials):
    """One trial whose completed copies are given."""

    def __init__(self, estimator: Estimator, records: Records, copies: Sequence[Records]) -> None:
        super().__init__(estimator, list, 0)
        self._given = records, copies

    def completed(self) -> Iterator[tuple[Records, Sequence[Records]]]:
        yield self._given


class Shifting:
    """A fit's completed trials, whose imputed outcomes can be shifted and fitted again."""

    def __init__(self, fit: Estimates, questions: Questions, limits: Any = None) -> None:
        if not (fit.imputations and np.isnan(fit._trial.people.y).any()):
            why = "a cluster trial is not imputed" if fit.cluster else "no outcome is missing"
            raise InputError(
                f"`tipping_point` shifts imputed outcomes, but {why}. For the result under other "
                "analyses, use `sensitivity`."
            )
        self.fit, self.questions, self.limits = fit, questions, _limits(fit, limits)
        self._per = f" per unit of “{fit.exposure}”" * bool(fit.exposure)
        self._copies = list(next(fit._fitted.completed())[1])

    @cached_property
    def _complete_cases(self) -> list[Comparison]:
        words = f"{complete(self.fit).sum():,} people who have nothing missing"
        return [
            replace(own, note=f"Among the {words}: {own.note}".strip())
            for own in self.questions.answers(complete_cases(self.fit))
        ]

    def _result(
        self, index: int, moved: list[np.ndarray], shift: float
    ) -> tuple[Comparison, float]:
        """An aim's result when the outcomes that are marked are shifted, and their mean change."""
        trial, copies, total = self.fit._trial, [], 0.0
        for done, mask in zip(self._copies, moved, strict=True):
            y, unit = done.y.copy(), 1 if done.exposure is None else done.exposure[mask]
            y[mask] = np.clip(y[mask] + shift * unit, *self.limits)
            total += ((y[mask] - done.y[mask]) / unit).sum()
            copies.append(replace(done, y=y))
        with recording():
            fitted = _Completed(trial.estimator, trial.records, copies)
            other = Estimates(trial, None, self.fit.seed, self.fit.plan, fitted)
        asked = self.questions
        if not asked.correction:  # the other aims then play no part
            asked, index = replace(asked, aims=(asked.aims[index],)), 0
        return asked.answers(other)[index], total / sum(mask.sum() for mask in moved)

    def _moved(self, cells: np.ndarray, occasions: np.ndarray) -> list[np.ndarray]:
        """Which outcomes of each copy are shifted. Someone's cell may differ between copies."""
        gaps = np.isnan(self.fit._trial.people.y) & occasions
        return [gaps & cells[done.cell][..., None] for done in self._copies]

    def moves(self, index: int) -> bool:
        """Whether the first side of the aim at `index` has any outcome to shift."""
        targets = _targets(self.fit.design, self.questions.aims[index], None)
        return any(mask.any() for mask in self._moved(*targets))

    def tipping_point(self, index: int, group: Any = None, shifts: Any = None) -> TippingPoint:
        """That of the aim at `index`."""
        fit, aim, alpha = self.fit, self.questions.aims[index], self.questions.alpha
        cells, occasions = _targets(fit.design, aim, group)
        who, trial = _named(fit.design, cells), fit._trial
        moved = self._moved(cells, occasions)
        if not any(mask.any() for mask in moved):
            raise InputError(
                f"No outcome of {who} was imputed after the sides of the aim part, so there is "
                "nothing to shift. Name another arm or regimen as `group`."
            )
        unit = 1 if trial.records.exposure is None else trial.records.exposure[0]
        sd = float(np.nanstd((trial.people.y / unit)[:, occasions], ddof=1))
        at = cache(lambda shift: self._result(index, moved, shift))
        start = at(0.0)[0]
        if np.isnan(start.p_value):
            raise InputError(start.note)
        significant = start.p_value < alpha

        def holds(shift: float) -> float:
            """Above 0 for as long as the conclusion is the one with no shift."""
            found = at(shift)[0]
            p = np.nan_to_num(found.p_value, nan=1)  # outcomes that no longer vary show nothing
            same_side = (found.estimate > start.null) == (start.estimate > start.null)
            return alpha - (p if same_side else 1) if significant else p - alpha

        shift, tried = np.nan, 0.0
        for step in STEPS * sd:
            roots = [
                optimize.brentq(holds, sign * tried, sign * step, xtol=1e-9 * sd)
                for sign in (-1, 1)
                if holds(sign * step) <= 0
            ]
            shift, tried = min(roots, key=abs, default=np.nan), step
            if roots or (not fit.exposure and step >= np.ptp(self.limits)):
                break
        if shifts is None:
            reach = min(2 * sd, np.ptp(self.limits))
            shifts = np.linspace(-1, 1, POINTS) * reach
            shifts = shifts if np.isnan(shift) else np.linspace(0, 2 * shift, POINTS) + 0.0
        rows = [
            (each, at(each)[1], *(getattr(at(each)[0], name) for name in RESULT))
            for each in _checked_shifts(shifts)
        ]
        conclusion = self._conclusion(who, significant, shift, sd, tried)
        if np.isfinite(shift) and not np.isclose(change := at(shift)[1], shift, rtol=0.05, atol=0):
            conclusion += (
                " Some would meet the end of the outcome's range, so they would move by "
                f"{number(abs(change))} on average."
            )
        return TippingPoint(
            shift,
            pd.DataFrame(rows, columns=["shift", "mean_change", *RESULT]),
            start,
            self._complete_cases[index],
            who,
            self.limits,
            sd,
            self.method(f"{who} at {phrases.schedule(fit.design, np.flatnonzero(occasions))}"),
            conclusion,
        )

    def method(self, whose: str) -> str:
        """What is done, in sentences."""
        fit, (low, high), asked = self.fit, self.limits, self.questions
        bounds = [f"below {low:g}"] * bool(low > -np.inf) + [f"above {high:g}"] * bool(
            high < np.inf
        )
        words = f"A constant{self._per} was added to the imputed outcomes of {whose}"
        words += f". None was taken {checks.listing(bounds, 'or')}." if bounds else "."
        words += (
            " Responses and treatments stayed as they were, and the completed trials were fitted "
            "and combined again."
        )
        if asked.family.tests > 1:
            words += (
                f" At each shift, the p-value was adjusted for the {asked.family.tests} tests by "
                f"{CORRECTIONS[str(asked.correction)]}'s method."
            )
        return words + " These fits were not bootstrapped." * bool(fit.bootstrap)

    def _conclusion(
        self, who: str, significant: bool, shift: float, sd: float, tried: float
    ) -> str:
        state = f"{'' if significant else 'not '}significant"
        start = "Without the bootstrap, the" if self.fit.bootstrap else "The"
        words = f"{start} result was {state} at the {percent(self.questions.alpha)} level"
        if np.isnan(shift):
            every = not self.fit.exposure and tried >= np.ptp(self.limits)
            size = "within the outcome's range" if every else f"of up to {number(tried)} either way"
            return f"{words}, and stayed so under any shift {size}."
        return (
            f"{words}. It would {'stop being' if significant else 'become'} so if the missing "
            f"outcomes of {who} were {number(abs(shift))} {'higher' if shift > 0 else 'lower'} "
            f"than imputed{self._per}. That is {abs(shift) / sd:.2f} standard deviations."
        )


def _targets(design: Design, aim: Aim, group: Any) -> tuple[np.ndarray, np.ndarray]:
    """Which cells are shifted, the extra ones included, and at which occasions."""
    if not aim.tails:
        raise InputError(
            f"The aim {aim.label(design)} has no two sides, and so no tipping point. Give one that "
            "compares two regimens, arms or second treatments."
        )
    of, side = with_extra_cells(aim.groups(design), design, aim), aim.contrasts(design)[0]
    # A mean that the sides share is left alone: randomisation says that it is the same in both.
    means = of.parameters(design.occasions).T
    occasions = np.array([set(row[side > 0]) != set(row[side < 0]) for row in means])
    if group is None:
        return np.any(np.array(of.weights)[side > 0], axis=0), occasions
    if checks.is_list(group):
        of, label = groups.by_regimen(design), design.regimen(group)
    else:
        of, label = groups.by_first_treatment(design), design.arm(group).code
    return np.array(with_extra_cells(of, design).weights[of.labels.index(label)]) > 0, occasions


def _named(design: Design, inside: np.ndarray) -> str:
    """The people of some cells, as whole arms or a regimen if they are that."""
    cells = [cell for cell in design.cells if inside[cell.position]]
    arms = [arm for arm in design.tree if arm.cells[0] in cells or arm.cells[-1] in cells]
    if cells == [cell for arm in arms for cell in arm.cells]:
        return f"people on {checks.listing((phrases.first(design, arm) for arm in arms), 'or')}"
    for regimen in design.regimens:
        if cells == list(design.cells_of(regimen)):
            return f"people who follow the regimen {design.regimen_name(regimen)}"
    return checks.listing(cell.name for cell in cells)


def _limits(fit: Estimates, given: Any) -> tuple[float, float]:
    """The range of the outcome: as given, or the plan's, or else what the data suggest."""
    people = fit._trial.people
    seen = people.y[np.isfinite(people.y)]
    if given is None:
        low, high = 0 if seen.min() >= 0 else -np.inf, 1 if set(seen) <= {0, 1} else np.inf
        if fit.plan:
            planned = Bounds.planned(fit.plan)
            low, high = planned.low, min(planned.high, fit.plan.ceiling or np.inf)
        high = np.inf if fit.exposure else min(high, fit.analysis.ceiling or np.inf)
        return float(low), float(max(high, seen.max()))
    if not checks.is_list(given) or len(given) != 2:
        raise checks.refusal("limits", given, "must be two values, as in (0, 28) or (0, None).")
    low, high = (
        end if each in (None, end) else checks.number("limits", each)
        for each, end in zip(given, (-np.inf, np.inf), strict=True)
    )
    if not low <= seen.min() <= seen.max() <= high:
        fault = (
            f"the outcomes run from {seen.min():g} to {seen.max():g}. Give a range that holds them."
        )
        raise checks.refusal("limits", given, fault)
    return low, high


def _checked_shifts(shifts: Any) -> list[float]:
    found = [checks.number("shifts", each) for each in checks.as_list(shifts)]
    if not 0 < len(found) <= MOST_SHIFTS:
        raise InputError(f"`shifts` has {len(found):,} values, but needs from 1 to {MOST_SHIFTS}.")
    return found
