"""Everything that is assumed about a trial, and all that follows from it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.frozen import Labelled
from smartnb.model import groups, tables
from smartnb.model.aims import Aim, aim_list, default_aims
from smartnb.model.analysis import planned
from smartnb.model.calibration import Margins
from smartnb.model.clustering import check_clusters
from smartnb.model.covariate import Covariate, column_names
from smartnb.model.dependence import Dependence, Latent
from smartnb.model.design import Code, Design
from smartnb.model.family import Family
from smartnb.model.groups import Groups
from smartnb.model.headings import check_headings
from smartnb.model.margins import Discrete, Interval
from smartnb.model.missing import Missing
from smartnb.model.moments import Moments
from smartnb.model.response import Response, rules_of
from smartnb.model.sizing import checked_sizing
from smartnb.model.within import MODELS, Population
from smartnb.model.within.population import Parts, each

NOBODY = 1e-5  # a share of outcomes so small that a trial would seldom have one


@dataclass(frozen=True, repr=False, eq=False)
class Assumptions:
    """The parts of a `Plan`, checked against each other, and the values that they imply."""

    design: Design
    outcome: Family
    response: Any = None
    dependence: Dependence | None = None
    _: KW_ONLY
    within: str = "cell"
    missing: Missing | None = None
    aims: Sequence[Aim] = ()
    analysis: Mapping[str, Any] | None = None
    covariate: Covariate | None = None
    icc: float | None = None
    ceiling: float | None = None
    title: str | None = None
    outcome_name: str | None = None
    strata: Sequence[str] = ()
    sizing: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        checks.instance("design", self.design, Design, "sn.Design(times=[0, 1, 2], decision=2)")
        checks.instance("outcome", self.outcome, Family, "sn.NegativeBinomial(means=3, zeros=0.4)")
        checks.choice("within", self.within, MODELS)
        if isinstance(self.response, pd.Series | Mapping):
            object.__setattr__(self, "response", Labelled(self.response.items()))
        self.rules  # noqa: B018 - refuses a response that does not fit the design
        if self.dependence is not None or self.design.occasions > 1:
            checks.instance("dependence", self.dependence, Dependence, "sn.AR1(tau=0.3)")
            for name in ("tau", "rho"):
                check_headings(f"`{name}`", getattr(self.dependence, name, None), self.design)
        if self.missing is not None:
            checks.instance("missing", self.missing, Missing, "sn.MCAR(0.2)")
            self.missing.check(self.design)
        if self.covariate is not None:
            checks.instance("covariate", self.covariate, Covariate, "sn.Covariate(correlation=0.3)")
            self.covariate.check(self.design)
        object.__setattr__(self, "analysis", planned(self.analysis, self.design.clustered))
        check_clusters(self.design, self.icc, self.rules)
        if self.ceiling is not None:
            checks.number("ceiling", self.ceiling)
        for name in ("title", "outcome_name"):
            if getattr(self, name) is not None:
                checks.text(name, getattr(self, name))
        object.__setattr__(self, "strata", column_names("strata", self.strata))
        object.__setattr__(self, "sizing", checked_sizing(self.sizing, self.design))
        aims = aim_list(self.aims or default_aims(self.design), self.design)
        object.__setattr__(self, "aims", aims)
        self.population  # noqa: B018 - refuses what cannot be, and must do so now
        for aim in aims:
            if aim.measure.needs:
                self.truth(aim)

    @cached_property
    def population(self) -> Population:
        """The model of the outcomes that `within` chooses, with all that it has worked out."""
        parts = (self.design, self.outcome, self.rules, self.dependence, self.covariate, self.icc)
        return MODELS[self.within](Parts(*parts))

    @property
    def inputs(self) -> dict[str, np.ndarray]:
        """The outcome's tables as cells x occasions arrays; each arm's, with `within="regimen"`."""
        return self.population.inputs

    @cached_property
    def rules(self) -> tuple[Response | None, ...]:
        """Each arm's definition of response; None for an arm that has none."""
        return rules_of(self.response, self.design)

    @property
    def response_rates(self) -> dict[Code, float]:
        """The share who respond in each arm that has a response: the paper's p and q."""
        return dict(self.population.rates)

    @cached_property
    def mechanism(self) -> Missing | None:
        """`missing`, as it works out among this plan's people."""
        return self.missing and self.missing.among(self.design, self.population.typical)

    @property
    def missing_description(self) -> str:
        """What goes missing, in a sentence; nothing for a plan with complete data."""
        return f"Missing data: {self.missing.described(self.design)}." if self.missing else ""

    @property
    def margins(self) -> Margins:
        """The distribution among each cell's own people, at each occasion."""
        return self.population.margins

    @property
    def shares(self) -> np.ndarray:
        """The share of all people who end up in each cell."""
        return self.design.shares(self.population.rates)

    @property
    def solved(self) -> Latent:
        """The dependence as it works out for these outcomes."""
        return self.population.solved

    @property
    def rho(self) -> float:
        """The largest correlation of the latent normal scores; 0 if there is only one occasion."""
        return self.solved.rho

    @property
    def tau(self) -> float:
        """The largest correlation between two occasions within a cell, or else within an arm."""
        return self.solved.tau

    @property
    def latent(self) -> np.ndarray:
        """The correlations of one person's latent normal scores, averaged over the arms."""
        return self.solved.matrix.copy()

    def correlation(self, cell: str) -> pd.DataFrame:
        """The correlations of the outcomes in `cell`; NaN where one does not vary.

        They are exact in the paper's model, and right to about 0.01 with `within="regimen"`.
        """
        occasions = pd.RangeIndex(1, self.design.occasions + 1, name="occasion")
        matrix = self.population.correlations[self.design.position(cell)].copy()
        return pd.DataFrame(matrix, index=occasions, columns=occasions)

    def distribution(self, cell: str, occasion: int) -> Any:
        """The SciPy distribution that was stated for `cell` at `occasion`.

        It is that of the cell's whole arm up to the decision, and always with `within="regimen"`.
        """
        at = (
            self.design.position(cell),
            checks.whole("occasion", occasion, 1, self.design.occasions) - 1,
        )
        return self.outcome.distribution(**{k: float(v[at]) for k, v in self.inputs.items()})

    @property
    def means(self) -> pd.DataFrame:
        """The mean of each cell at each occasion. Up to the decision it is the whole arm's."""
        return self._as_typed("means", each(self.population.shown, "mean"))

    @property
    def variances(self) -> pd.DataFrame:
        """The variances, laid out as `means`."""
        return tables.labelled(each(self.population.shown, "variance"), self.design)

    @property
    def sds(self) -> pd.DataFrame:
        """The standard deviations, laid out as `means`."""
        return self._as_typed("sds", np.sqrt(each(self.population.shown, "variance")))

    def share_of(self, outcomes: Interval) -> np.ndarray:
        """The share of people with these outcomes, as a cells x occasions array like `means`."""
        shown = self.population.shown
        return np.array([[margin.share(outcomes) for margin in row] for row in shown])

    @property
    def zeros(self) -> pd.DataFrame:
        """The shares of zeros, laid out as `means`."""
        return self._as_typed("zeros", self.share_of(Interval(0, 0)))

    def _as_typed(self, name: str, implied: np.ndarray) -> pd.DataFrame:
        """The table `name`, free of rounding error, if it is what the distributions imply.

        A user's family may mean something else by the name, such as the mean of the logarithm.
        """
        typed = self.inputs.get(name, implied)
        same = np.allclose(typed, implied, rtol=1e-5, atol=1e-9 * np.abs(implied).max())
        return tables.labelled(typed if same else implied, self.design)

    @property
    def dispersions(self) -> pd.DataFrame | None:
        """The dispersions of the `inputs`, laid out as `means`; None for a family that has none."""
        found = self.outcome.dispersion(self.inputs, each(self.population.stated, "variance"))
        return None if found is None else tables.labelled(found, self.design)

    @property
    def discrete(self) -> bool:
        """Whether the outcome takes only whole numbers."""
        return all(isinstance(m, Discrete) for row in self.population.stated for m in row)

    @cached_property
    def binary(self) -> bool:
        """Whether the outcome is always 0 or 1."""
        return self.discrete and bool(self.share_of(Interval(0, 1)).min() > 1 - NOBODY)

    @cached_property
    def support(self) -> tuple[bool, bool, float | None]:
        """Whether outcomes are counts, whether none is negative, and any ceiling that they keep."""
        positive = bool(self.share_of(Interval(high=-1e-300)).max() < NOBODY)
        end = self.distribution(self.design.letters[0], self.design.occasions).support()[1]
        kept = [
            float(top)
            for top in (end, self.ceiling or np.inf)
            if 0 < top < np.inf and self.share_of(Interval(top, closed=False)).max() < NOBODY
        ]
        whole, top = positive and self.discrete, min(kept, default=None)
        return whole, positive, None if whole and top == 1 else top

    def expected_moments(self) -> Moments:
        """The moments of an ideal trial of one person in all, which large trials approach."""
        sd = np.sqrt(each(self.margins, "variance"))
        correlations = np.nan_to_num(self.population.correlations)
        correlations[:, *np.diag_indices(self.design.occasions)] = 1
        covariance = correlations * sd[:, :, None] * sd[:, None, :]
        scatter = self.shares[:, None, None] * covariance
        mean = each(self.margins, "mean")
        return Moments(self.shares[:, None], mean[..., None], scatter[..., None])

    def _group_means(self, of: Groups) -> np.ndarray:
        """(groups, occasions). Up to the decision a cell's row stands for its whole arm."""
        return of.shares(self.shares) @ self.means.to_numpy()

    def _by_regimen(self, values: np.ndarray) -> pd.DataFrame:
        """The average of a cells x occasions array over each regimen's people."""
        return pd.DataFrame(
            groups.by_regimen(self.design).shares(self.shares) @ values,
            index=pd.Index(self.design.regimens, name="regimen", tupleize_cols=False),
            columns=pd.RangeIndex(1, self.design.occasions + 1, name="occasion"),
        )

    @property
    def regimen_means(self) -> pd.DataFrame:
        """The mean of each regimen at each occasion (the paper's Equation 4)."""
        return self._by_regimen(self.means.to_numpy())

    @property
    def regimen_sds(self) -> pd.DataFrame:
        """The standard deviation among all of a regimen's people, laid out as `regimen_means`."""
        level = self.means.to_numpy() - self.means.to_numpy().mean(axis=0)
        squares = self._by_regimen(self.variances.to_numpy() + level**2)
        return (squares - self._by_regimen(level) ** 2) ** 0.5

    @property
    def regimen_zeros(self) -> pd.DataFrame:
        """The share of zeros among all of a regimen's people, laid out as `regimen_means`."""
        return self._by_regimen(self.zeros.to_numpy())

    def _totals(self, aim: Aim, rows: np.ndarray) -> np.ndarray:
        """Combinations of the true means, with rounding error about zero removed."""
        terms = rows * self._group_means(aim.groups(self.design))
        total = terms.sum(axis=(1, 2))
        return np.where(np.abs(total) > 1e-12 * np.abs(terms).sum(axis=(1, 2)), total, 0.0)

    def _linked(self, aim: Aim) -> tuple[np.ndarray, np.ndarray | None]:
        terms = self._totals(aim, aim.terms(self.design))
        truth, slopes = aim.linked(self.design, terms[:, None])
        if slopes is None:
            return terms, None
        aim.check_outcome(self.binary)
        if np.isnan(truth).any():
            raise checks.InputError(
                f"The aim {aim.label(self.design)} needs each side to be {aim.measure.needs}, but "
                f"they are {terms[0]:.4g} and {terms[1]:.4g}. Compare them by their difference."
            ).about("scale", aim.scale)
        return np.where(np.abs(truth) > 1e-12, truth, 0.0)[:, 0], slopes[..., 0]

    def truth(self, aim: Aim) -> np.ndarray:
        """The true values of an aim's contrasts. For a ratio, that is its logarithm."""
        return self._linked(aim)[0]

    def gradient(self, aim: Aim) -> np.ndarray:
        """How `truth` moves with the means of the aim's groups: (k, groups, occasions)."""
        slopes, terms = self._linked(aim)[1], aim.terms(self.design)
        return terms if slopes is None else np.tensordot(slopes, terms, axes=1)

    def effect(self, aim: Aim) -> float:
        """The true effect for `aim`, on its scale: the paper's Δ_Q."""
        truth = self.truth(*aim_list([aim], self.design))
        return float(aim.measure.shown(aim.headline(self.design, truth) @ truth)) + 0.0

    def standardised_effect(self, aim: Aim) -> float:
        """The difference, over the standard deviation of its summary in the groups compared.

        For a ratio, it is still that of the difference between the two sides.
        """
        design, of = self.design, aim.groups(self.design)
        sides = aim.headline(design, self.truth(aim))
        difference = sides @ self._totals(aim, aim.coefficients(design))
        spread = self._expected.spread(of, sides @ aim.contrasts(design), aim.weights(design))
        return float(difference / spread) + 0.0

    @cached_property
    def _expected(self) -> Moments:
        return self.expected_moments()

    @property
    def effects(self) -> pd.DataFrame:
        """The true effect for each of the plan's aims."""
        rows = [(aim.label(self.design), Assumptions.effect(self, aim)) for aim in self.aims]
        return pd.DataFrame(rows, columns=["aim", "effect"])

    def _key(self) -> tuple[Any, ...]:
        """What the plan says, however its tables were typed."""
        parts = (
            self.design,
            type(self.outcome),
            self.population.key(),
            self.rules,
            self.dependence,
        )
        return (*parts, *(getattr(self, f.name) for f in fields(Assumptions) if f.kw_only))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Assumptions) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())
