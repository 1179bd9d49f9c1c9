"""Aims: the questions that a trial is sized to answer, and when it has answered them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from smartnb.model import checks, groups
from smartnb.model.checks import InputError
from smartnb.model.design import STATUS, Design, Regimen
from smartnb.model.groups import Groups

SUMMARIES = {"end_of_study": "end of study", "auc": "AUC"}
ALTERNATIVES = ("two-sided", "greater", "less")
Summary = str | Sequence[float]


class Aim:
    """A question about one summary, `on`, of the mean trajectories of some groups.

    The estimator gives the aim's `contrasts` of the groups' summaries, as `estimate`, (k, trials),
    with `covariance`, (k, k, trials). `truth` holds their true values, (k,).
    """

    on: Any

    def __post_init__(self) -> None:
        if checks.is_list(self.on):
            weights = tuple(checks.number("on", weight) for weight in self.on)
            object.__setattr__(self, "on", weights)
        else:
            checks.choice("on", self.on, SUMMARIES)

    def groups(self, design: Design) -> Groups:
        """Who is compared."""
        return groups.by_regimen(design)

    def contrasts(self, design: Design) -> np.ndarray:
        """What is estimated, as combinations of the groups: (k, groups)."""
        raise NotImplementedError

    def headline(self, design: Design, truth: np.ndarray) -> np.ndarray:
        """The combination of the k contrasts, (k,), that is reported as the effect."""
        raise NotImplementedError

    def succeeds(
        self, estimate: np.ndarray, covariance: np.ndarray, truth: np.ndarray, alpha: float
    ) -> np.ndarray:
        """Whether each trial meets the aim."""
        raise NotImplementedError

    def covers(self, error: np.ndarray, covariance: np.ndarray, alpha: float) -> np.ndarray:
        """Whether each trial's confidence region holds the truth, given estimate - truth."""
        return wald(error, covariance) <= special.chdtri(len(error), alpha)

    def hopeless(self, truth: np.ndarray) -> str | None:
        """Why no sample size can meet the aim, if that is so."""
        return None if truth.any() else "the true effect is zero"

    def _question(self, design: Design) -> str:
        raise NotImplementedError

    def label(self, design: Design) -> str:
        """The aim in words."""
        if isinstance(self.on, str):
            return f"{self._question(design)}: {SUMMARIES[self.on]}"
        return f"{self._question(design)}: weights {' '.join(f'{w:g}' for w in self.on)}"

    def weights(self, design: Design) -> np.ndarray:
        """The weight of each occasion in the summary: the paper's l_j."""
        if self.on == "end_of_study":
            return np.eye(design.occasions)[-1]
        if self.on == "auc":
            if design.occasions == 1:
                raise InputError('`on` is "auc", which needs two occasions. Use "end_of_study".')
            half = np.diff(design.times) / 2
            return np.append(half, 0) + np.append(0, half)
        if len(self.on) != design.occasions:
            raise InputError(
                f"`on` has {len(self.on)} weights, but the design has {design.occasions} "
                "occasions. Give one weight for each."
            )
        return np.array(self.on)

    def coefficients(self, design: Design) -> np.ndarray:
        """The contrasts of every group at every occasion: (k, groups, occasions)."""
        full = self.contrasts(design)[:, :, None] * self.weights(design)
        number = self.groups(design).parameters(design.occasions).ravel()
        net = np.array([np.bincount(number, row.ravel()) for row in full])
        if np.linalg.matrix_rank(net, tol=1e-9 * np.abs(full).max()) < len(net):
            raise InputError(
                f"The aim {self.label(design)} weighs only occasions at which the groups have had "
                "the same treatment, so they cannot differ. Give weight in `on` to a later one."
            )
        return full


def wald(values: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """values' covariance^-1 values for each trial, by elimination; NaN where it is singular."""
    values, rest, total = values.copy(), covariance.copy(), np.zeros(values.shape[1:])
    for k in range(len(values)):
        pivot = np.where(rest[k, k] > 1e-9 * covariance[k, k], rest[k, k], np.nan)
        total += values[k] ** 2 / pivot
        slope = rest[k + 1 :, k] / pivot
        values[k + 1 :] -= slope * values[k]
        rest[k + 1 :] -= slope[:, None] * rest[k]
    return total


class Difference(Aim):
    """A test of one difference: two-sided, one-sided, or of non-inferiority."""

    alternative: str
    margin: float

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("alternative", self.alternative, ALTERNATIVES)
        if checks.number("margin", self.margin) < 0:
            raise InputError(
                f"`margin` is {self.margin:g}, but must not be negative: it is how much worse "
                "the first may be, and `alternative` gives the direction."
            )
        if self.margin and self.alternative == "two-sided":
            raise InputError(
                'A `margin` needs a direction: alternative="greater" where higher outcomes are '
                'better, or "less" where lower ones are.'
            )

    def contrasts(self, design: Design) -> np.ndarray:
        return np.array([[1.0, -1.0]])

    def headline(self, design: Design, truth: np.ndarray) -> np.ndarray:
        return np.ones(1)

    def _toward(self, difference: Any) -> Any:
        """A difference, measured in the direction of the alternative."""
        if self.alternative == "two-sided":
            return np.abs(difference)
        return difference if self.alternative == "greater" else -difference

    @property
    def tails(self) -> int:
        """How many tails share alpha."""
        return 2 if self.alternative == "two-sided" else 1

    def statistic(self, estimate: Any, se: Any) -> Any:
        """The z statistic, which is large where the null hypothesis is unlikely."""
        return (self._toward(estimate) + self.margin) / se

    def succeeds(
        self, estimate: np.ndarray, covariance: np.ndarray, truth: np.ndarray, alpha: float
    ) -> np.ndarray:
        z = self.statistic(estimate[0], np.sqrt(covariance[0, 0]))
        return z > -special.ndtri(alpha / self.tails)

    def covers(self, error: np.ndarray, covariance: np.ndarray, alpha: float) -> np.ndarray:
        z = self._toward(error[0]) / np.sqrt(covariance[0, 0])
        return z <= -special.ndtri(alpha / self.tails)

    def hopeless(self, truth: np.ndarray) -> str | None:
        if self._toward(truth[0]) + self.margin > 1e-9 * self.margin:
            return None
        if not truth[0]:
            return "the true effect is zero"
        return f"the true effect, {truth[0]:.4g}, is on the null hypothesis's side"

    def label(self, design: Design) -> str:
        sides = f", {self.alternative}" if self.tails == 1 else ""
        return super().label(design) + sides + (f", margin {self.margin:g}" if self.margin else "")


@dataclass(frozen=True)
class Compare(Difference):
    """Compare two regimens: the first minus the second (the paper's Δ_Q).

    Parameters
    ----------
    first, second
        Regimens, such as `(+1, +1)`: see `design.regimens`.
    on
        "end_of_study", "auc" (by the trapezoidal rule, in the unit of `times`), or a weight for
        each occasion.
    alternative
        "two-sided"; or "greater" or "less", for a one-sided test at level alpha.
    margin
        For non-inferiority: how much worse the first may be. With "greater" the null hypothesis
        is a difference of at most -margin; with "less", of at least +margin.
    """

    first: Regimen
    second: Regimen
    on: Summary = "end_of_study"
    _: KW_ONLY
    alternative: str = "two-sided"
    margin: float = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("first", "second"):
            given = getattr(self, name)
            if not checks.is_list(given) or not all(
                checks.is_number(code) and float(code).is_integer() for code in given
            ):
                raise InputError(f"`{name}` is {given!r}, but must be a regimen, such as (+1, -1).")
            object.__setattr__(self, name, tuple(int(code) for code in given))
        if self.first == self.second:
            raise InputError(f"`first` and `second` are both {self.first}. Compare two regimens.")

    def contrasts(self, design: Design) -> np.ndarray:
        for regimen in (self.first, self.second):
            design.cells_of(regimen)
        return np.array([[(r == self.first) - (r == self.second) for r in design.regimens]], float)

    def _question(self, design: Design) -> str:
        return f"{design.regimen_name(self.first)} vs {design.regimen_name(self.second)}"


@dataclass(frozen=True)
class FirstStage(Difference):
    """The main effect of the first treatment: arm +1 minus arm -1, as randomised afterwards.

    Parameters
    ----------
    on, alternative, margin
        As for `Compare`.
    """

    on: Summary = "end_of_study"
    _: KW_ONLY
    alternative: str = "two-sided"
    margin: float = 0

    def groups(self, design: Design) -> Groups:
        return groups.by_first_treatment(design)

    def _question(self, design: Design) -> str:
        return f"first treatment {design.first_name(+1)} vs {design.first_name(-1)}"


@dataclass(frozen=True)
class SecondStage(Difference):
    """The main effect of the second treatment, +1 minus -1, among those re-randomised.

    Parameters
    ----------
    on, alternative, margin
        As for `Compare`.
    among
        "re-randomized" for all of them; or only "responders" or "non-responders".
    """

    on: Summary = "end_of_study"
    _: KW_ONLY
    among: str = "re-randomized"
    alternative: str = "two-sided"
    margin: float = 0

    def _cells(self, design: Design) -> list[Any]:
        cells = [cell for cell in design.cells if cell.a2]
        valid = ["re-randomized", *dict.fromkeys(STATUS[cell.r] for cell in cells)]
        checks.choice("among", self.among, valid)
        return [cell for cell in cells if self.among in (valid[0], STATUS[cell.r])]

    def groups(self, design: Design) -> Groups:
        return groups.by_second_treatment(design, self._cells(design))

    def _question(self, design: Design) -> str:
        plus, minus = (
            " or ".join(
                dict.fromkeys(design.second_name(c) for c in self._cells(design) if c.a2 == a)
            )
            for a in (+1, -1)
        )
        among = f" in {self.among}" if self.among in STATUS.values() else ""
        return f"second treatment {plus} vs {minus}{among}"


@dataclass(frozen=True)
class AllEqual(Aim):
    """The Wald chi-squared test that all regimens are equal.

    Its effect is the highest regimen minus the lowest, and its coverage is that of the joint
    confidence region. Where everyone is re-randomised the eight regimens are made from the same
    few cells, and the test has 5 degrees of freedom, not 7.

    Parameters
    ----------
    on
        As for `Compare`.
    """

    on: Summary = "end_of_study"

    def contrasts(self, design: Design) -> np.ndarray:
        members = (np.array(self.groups(design).weights) > 0).astype(float)
        return linalg.orth(members - members.mean(axis=0), rcond=1e-9).T

    def headline(self, design: Design, truth: np.ndarray) -> np.ndarray:
        basis = self.contrasts(design)
        order = np.argsort(truth @ basis, kind="stable")
        return basis[:, order[-1]] - basis[:, order[0]]

    def succeeds(
        self, estimate: np.ndarray, covariance: np.ndarray, truth: np.ndarray, alpha: float
    ) -> np.ndarray:
        return wald(estimate, covariance) > special.chdtri(len(estimate), alpha)

    def _question(self, design: Design) -> str:
        return "all regimens equal"


@dataclass(frozen=True)
class PickBest(Aim):
    """Pick the regimen that looks best. Its "power" is the chance that this one is the best.

    There is no test, so alpha plays no part in the chance. The effect, and the coverage, are
    those of the best regimen against the next one that would be a wrong pick.

    Parameters
    ----------
    on
        As for `Compare`.
    better
        Whether "higher" or "lower" outcomes are better.
    within
        A pick this close to the best, in the unit of `on`, also counts as right. Ties always do.
    """

    on: Summary = "end_of_study"
    _: KW_ONLY
    better: str
    within: float = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("better", self.better, ("higher", "lower"))
        if checks.number("within", self.within) < 0:
            raise InputError(f"`within` is {self.within:g}, but must be 0 or more.")

    def contrasts(self, design: Design) -> np.ndarray:
        """Each regimen but the last, minus the last."""
        count = len(design.regimens)
        return np.eye(count)[:-1] - np.eye(count)[-1]

    def merit(self, contrasts: np.ndarray) -> np.ndarray:
        """A score for every regimen, along the first axis, in which higher is better."""
        scores = np.concatenate([contrasts, np.zeros_like(contrasts[:1])])
        return scores if self.better == "higher" else -scores

    def _right(self, truth: np.ndarray) -> np.ndarray:
        merit = self.merit(truth)
        return merit >= merit.max() - self.within - 1e-9 * np.ptp(merit)

    def headline(self, design: Design, truth: np.ndarray) -> np.ndarray:
        order = np.argsort(-self.merit(truth), kind="stable")
        rival = order[min(self._right(truth).sum(), len(order) - 1)]
        return (np.eye(len(order))[order[0]] - np.eye(len(order))[rival])[:-1]

    def succeeds(
        self, estimate: np.ndarray, covariance: np.ndarray, truth: np.ndarray, alpha: float
    ) -> np.ndarray:
        # Counts can tie for first place. A tie with a wrong regimen is no success.
        merit, right = self.merit(estimate), self._right(truth)
        lead = merit[right].max(axis=0) - merit[~right].max(axis=0, initial=-np.inf)
        return lead > 1e-9 * np.ptp(merit, axis=0)

    def hopeless(self, truth: np.ndarray) -> str | None:
        return "every regimen would count as best" if self._right(truth).all() else None

    def _question(self, design: Design) -> str:
        within = f" within {self.within:g}" if self.within else ""
        return f"pick the {'highest' if self.better == 'higher' else 'lowest'} regimen{within}"


#: The aims by their names in a plan file.
AIMS: dict[str, type[Aim]] = {
    "compare": Compare,
    "first-stage": FirstStage,
    "second-stage": SecondStage,
    "all-equal": AllEqual,
    "pick-best": PickBest,
}


def aim_list(given: Any, design: Design) -> tuple[Aim, ...]:
    """One aim or several, checked against `design`."""
    aims = tuple(given) if checks.is_list(given) and len(given) else (given,)
    for aim in aims:
        checks.instance("aim", aim, Aim, 'sn.Compare((+1, +1), (-1, +1), on="auc")')
        aim.coefficients(design)
    return aims


def default_aims(design: Design) -> tuple[Aim, ...]:
    """The first regimen of each arm, as in the paper: on end of study and then on AUC."""
    first, second = (next(r for r in design.regimens if r[0] == a1) for a1 in (+1, -1))
    return tuple(Compare(first, second, on) for on in list(SUMMARIES)[: design.occasions])
