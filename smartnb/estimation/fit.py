"""Fitting one trial."""

from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from smartnb.estimation.comparison import Comparison, comparison
from smartnb.estimation.data import People, people_of
from smartnb.estimation.ipwr import Solution
from smartnb.estimation.links import LINKS, usual_link
from smartnb.estimation.working import DEFAULT, WORKING
from smartnb.model import checks, groups
from smartnb.model.aims import SUMMARIES, Aim, Compare, aim_list
from smartnb.model.checks import InputError
from smartnb.model.design import Design
from smartnb.model.groups import Groups
from smartnb.model.moments import Moments
from smartnb.model.text import Printable, signed


def fit(
    trial: pd.DataFrame, design: Design, *, working: str = DEFAULT, link: str | None = None
) -> "Fit":
    """Estimate every regimen's mean trajectory by weighting and replicating (Equation 1).

    Standard errors are the sandwich, clustered by person, with no small-sample factor.

    Parameters
    ----------
    trial
        A row for each person and occasion, with the columns `id, occasion, a1, r, a2, y`.
        Occasions count from 1, and `a2` is empty or 0 without a second randomisation.
    design
        The trial's `Design`.
    working
        The working covariance: "ar1-by-regimen" (the paper's), "independence", or one pooled over
        regimens: "unstructured", "ar1" or "exchangeable".
    link
        "log", "logit" or "identity". By default log for counts, logit for 0/1 outcomes and identity
        for others. Without covariates it changes only the scale of the coefficients.
    """
    checks.choice("working", working, WORKING)
    people = people_of(trial, design)
    people.refuse(np.isnan(people.y).any(axis=1), "has missing outcomes.")
    return Fit(people, design, working, checks.choice("link", link or usual_link(people.y), LINKS))


class Fit(Printable):
    """A fitted trial: see `fit`."""

    def __init__(self, people: People, design: Design, working: str, link: str) -> None:
        self.design, self.working, self.link = design, working, link
        cell = design.locate(people.a1, people.r, people.a2)
        self._moments = Moments.from_people(cell[None], people.y[None], len(design.cells))
        self._regimens = groups.by_regimen(design)
        self._solutions: dict[Groups, Solution] = {}
        self._solve(self._regimens)
        if empty := list(self.cells.index[self.cells["people"] == 0]):
            checks.warn(
                f"Nobody is in cell {checks.listing(empty, 'or')}. The regimens that pass through "
                "it are estimated from their other cell alone, and may be badly biased."
            )

    def _solve(self, of: Groups) -> Solution:
        if of not in self._solutions:
            for label, weights in zip(of.labels, of.weights, strict=True):
                if not (weights @ self._moments.count).any():
                    letters = np.array(self.design.letters)[np.array(weights) > 0]
                    raise InputError(
                        f"Nobody is in cell {checks.listing(letters, 'or')}, so there is nothing "
                        f"to estimate {label} from. Check the codes of `a1`, `r` and `a2`."
                    )
            solution = Solution(self._moments, of, self.working)
            if not np.isfinite(solution.means).all():
                raise InputError(
                    f'The `working` covariance "{self.working}" cannot be estimated: a regimen\'s '
                    "outcomes do not vary at some occasion, or two occasions move in step. Use a "
                    'pooled one, such as "unstructured", or "independence".'
                )
            self._solutions[of] = solution
        return self._solutions[of]

    @property
    def cells(self) -> pd.DataFrame:
        """The design's cells, with the number of people in each."""
        return self.design.table.assign(people=self._moments.count[:, 0].astype(int))

    @cached_property
    def _free(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distinct means and their covariance, and which one each regimen has at each time."""
        number = self._regimens.parameters(self.design.occasions)
        first = np.unique(number, return_index=True)[1]
        select = np.eye(number.size)[first].reshape(-1, *number.shape)
        means, covariance = self._solve(self._regimens).estimate(select)
        return means[:, 0], covariance[..., 0], number

    @property
    def means(self) -> pd.DataFrame:
        """Each regimen's mean at each occasion: `regimen, occasion, estimate, se`."""
        means, covariance, number = self._free
        se = np.sqrt(np.maximum(np.diag(covariance), 0))
        rows = [
            (regimen, occasion + 1, means[index], se[index])
            for regimen, indices in zip(self.design.regimens, number, strict=True)
            for occasion, index in enumerate(indices)
        ]
        return pd.DataFrame(rows, columns=["regimen", "occasion", "estimate", "se"])

    @cached_property
    def _coefficients(self) -> tuple[pd.Series, pd.DataFrame]:
        means, covariance, number = self._free
        link, decision = LINKS[self.link], self.design.decision
        with np.errstate(invalid="ignore", divide="ignore"):
            linear = link.apply(means)
        if not np.isfinite(linear).all():
            raise InputError(
                f"A fitted mean is {means[np.isfinite(linear).argmin()]:g}, which the {self.link} "
                '`link` cannot take. Use link="identity".'
            )
        terms = [""] * len(means)
        for regimen, indices in zip(self.design.regimens, number, strict=True):
            for occasion, index in enumerate(indices):
                who = signed(regimen if occasion >= decision else regimen[:1])
                terms[index] = f"{who} at occasion {occasion + 1}"
        against_baseline = np.eye(len(means))
        if decision:
            terms[0], against_baseline[1:, 0] = "intercept", -1
        gradient, labels = against_baseline / link.slope(means), pd.Index(terms, name="term")
        return (
            pd.Series(against_baseline @ linear, index=labels),
            pd.DataFrame(gradient @ covariance @ gradient.T, index=labels, columns=labels),
        )

    @property
    def coefficients(self) -> pd.DataFrame:
        """Equation 1's coefficients on the scale of the link, with their standard errors."""
        estimate, covariance = self._coefficients
        return pd.DataFrame({"estimate": estimate, "se": np.sqrt(np.diag(covariance).clip(0))})

    @property
    def covariance(self) -> pd.DataFrame:
        """The sandwich covariance of `coefficients`."""
        return self._coefficients[1].copy()

    def compare(self, aim: Aim, *, alpha: float = 0.05) -> Comparison:
        """The estimate, standard error, interval and p-value for `aim`."""
        (aim,), alpha = aim_list([aim], self.design), checks.share("alpha", alpha)
        solution, coefficients = self._solve(aim.groups(self.design)), aim.coefficients(self.design)
        estimate, covariance = solution.estimate(coefficients)
        if not solution.usable(coefficients, covariance)[0]:
            raise InputError(
                f"The standard error for {aim.label(self.design)} is zero: the outcomes that it "
                "rests on do not vary, so there is nothing to test."
            )
        return comparison(aim, self.design, estimate[:, 0], covariance[..., 0], alpha)

    @property
    def contrasts(self) -> pd.DataFrame:
        """Every pair of regimens, on end of study and AUC, with no adjustment for their number."""
        aims = [
            Compare(*pair, on)
            for on in list(SUMMARIES)[: self.design.occasions]
            for pair in combinations(self.design.regimens, 2)
        ]
        return pd.concat([self.compare(aim).table for aim in aims], ignore_index=True)

    def _blocks(self) -> list[str | pd.DataFrame]:
        entries = [f"{row.estimate:.2f} ({row.se:.2f})" for row in self.means.itertuples()]
        means = pd.DataFrame(
            np.reshape(entries, (-1, self.design.occasions)),
            index=pd.Index(map(self.design.regimen_name, self.design.regimens), name="regimen"),
            columns=range(1, self.design.occasions + 1),
        )
        people = self.cells["people"].sum()
        return [
            f"IPWR fit of {people:,} people, with working covariance {self.working}.",
            self.cells,
            "Regimen means (standard errors) by occasion:",
            means,
        ]
