"""A plan: the assumptions about a trial, as people change them and read them back."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.text import Printable
from smartnb.model import words
from smartnb.model.aims import Aim, aim_list
from smartnb.model.assumptions import Assumptions
from smartnb.model.changes import changed, with_means
from smartnb.model.covariate import Covariate
from smartnb.model.dependence import Dependence
from smartnb.model.description import describe
from smartnb.model.design import Design
from smartnb.model.doubts import misfits, surprises
from smartnb.model.effects import with_effect
from smartnb.model.family import Family
from smartnb.model.left_out import rests_on_unstated
from smartnb.model.missing import Missing
from smartnb.model.response import Response

# A plan that is made by changing another does not repeat the warnings that the other gave.
_TOLD: ContextVar[frozenset[str]] = ContextVar("told", default=frozenset())


@checks.known_options
@dataclass(frozen=True, repr=False, eq=False)
class Plan(Assumptions, Printable):
    """What is assumed about a trial. A plan checks itself when it is made, and never changes.

    Parameters
    ----------
    design
        A `Design`.
    outcome
        The outcome's distribution, such as `NegativeBinomial(means=..., sds=...)`.
    response
        Who responds: a rule (`AtMost`, `Above`, `Between`, `Falls` or `Rises`), a rate such as
        0.4, `Rates`, or a dict with a rule or a rate for each arm. Leave it out where no arm has a
        response.
    dependence
        How one person's outcomes are correlated over time: `AR1`, `Exchangeable`, `Fading` or
        `Unstructured`. It may be left out where there is only one occasion.
    within
        Whose means, spreads and correlations you are giving. With "regimen" they are those of
        whole arms, which is what papers print. Each person is then followed forward in time, and
        how responders differ from the others follows from your numbers. The means are a
        `ByRegimen`, or have one row for each arm, and some follow-up needs a spread. An arm's
        spread is what it has if its options do equally well. Each option keeps that dispersion, so
        a difference between them adds a little to the spread of the whole arm.

        With "cell", the default and the paper's model, they are those among the responders, and
        among the non-responders given each option, except that values up to the decision describe
        a whole arm. Baseline then says nothing about who responds. `Falls`, `Rises` and several
        looks need "regimen".
    missing
        `MCAR`, `MAR` or `Dropout`, if outcomes will be missing.
    aims
        The trial's aims. By default the first regimens of the first two arms are compared, on end
        of study and on AUC: (+1,+1) against (-1,+1).
    analysis
        The analysis that the protocol will name, as in `{"test": "t", "correction": "holm"}`. It
        may hold `working`, `test`, `correction`, `imputations` and `alpha`. These become the
        defaults of `power`, `sample_size`, `fit` and every other function that is given the plan.
    covariate
        A `Covariate`, if the analysis will adjust for baseline covariates.
    icc
        For a design with a `cluster_size`: the intraclass correlation, which is the correlation
        between the outcomes of two people of one cluster, within a cell or, with
        `within="regimen"`, within an arm. It holds at every occasion, and may be up to 0.9.
    ceiling
        The highest value that the outcome can really take, such as 28 days, where the family has
        no such limit. It changes no result: the plan warns if many people would be above it.
    title, outcome_name
        Words for printouts, plots and the report.
    strata
        What the randomisation is stratified by, such as `["site", "sex"]`, for the report's text.
        It changes no result. To adjust for them too, name them in the `Covariate`.
    sizing
        What is asked of the plan, as in `{"power": 0.9, "trials": 5000, "rng": 1}`, or with `"n"`
        for a size that is already fixed. These become the defaults of `power`, `sample_size`,
        `detectable`, `tornado` and `report`, and are kept in the plan's file, so that the file
        alone gives the same answer again. `sweep` takes the trials and the seed, and `assurance`
        the seed.
    """

    if TYPE_CHECKING:  # `aims` may be given as one aim, although it is kept as several

        def __init__(
            self,
            design: Design,
            outcome: Family,
            response: Response | float | Mapping[Any, Response | float] | None = None,
            dependence: Dependence | None = None,
            *,
            within: str = "cell",
            missing: Missing | None = None,
            aims: Aim | Sequence[Aim] = (),
            analysis: Mapping[str, Any] | None = None,
            covariate: Covariate | None = None,
            icc: float | None = None,
            ceiling: float | None = None,
            title: str | None = None,
            outcome_name: str | None = None,
            strata: str | Sequence[str] = (),
            sizing: Mapping[str, Any] | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        super().__post_init__()
        known = _TOLD.get()
        for kind, doubt in self._doubts.items():
            if kind not in known:
                checks.warn(doubt)

    @cached_property
    def _doubts(self) -> dict[str, str]:
        return misfits(self)

    @property
    def doubts(self) -> list[str]:
        """A sentence for each thing that this plan implies and that is hard to believe."""
        return [*self._doubts.values(), *surprises(self)]

    @property
    def response_description(self) -> str:
        """How response is defined, and how many respond."""
        return f"{words.response(self)} {words.response_rates(self)}".strip()

    def effect(self, aim: Aim) -> float:
        """The true effect for `aim`, on its scale: the paper's Δ_Q."""
        effect = super().effect(aim)
        if doubt := rests_on_unstated(self, aim):
            checks.warn(doubt)
        return effect

    def replace(self, **changes: Any) -> "Plan":
        """A new plan with some things changed: `plan.replace(tau=0.5, zeros=0.3)`.

        Parameters
        ----------
        **changes
            Any argument of the plan, or of its design, outcome, response rule or dependence, or one
            option of its `analysis`, such as `test`. Put `missing_` or `covariate_` before an
            argument of those two parts, as in `missing_share` and `covariate_correlation`. If the
            means are a `ByRegimen`, you can also change its `responders`.

            A treatment whose name moves to another place in the design keeps its numbers, and a
            new name takes those of its place.

            `tau` or `rho` alone makes all the correlations stronger or weaker, and keeps their
            pattern. `structure` chooses another pattern, such as "exchangeable".

            `effect_scale` multiplies every difference between regimens, so 0.8 makes the effects
            20% smaller and 0 removes them. The last regimen keeps its means.
        """
        with self._told():
            return changed(self, changes)

    def with_means(self, means: np.ndarray) -> "Plan":
        """The plan whose `means` are these, in either model, with its cautions kept."""
        with self._told():
            return with_means(self, means)

    def with_effect(self, aim: Aim, effect: float) -> "Plan":
        """A new plan in which `aim` has this effect: `plan.with_effect(aim, 0.75)`.

        The comparator, which is the aim's second side, keeps its means. The first side's means
        change as little as they can, at the occasions that the aim weighs and after response is
        judged. Later means of a whole arm that were interpolated are interpolated anew. The plan's
        other aims keep their effects where they can. The spreads stay as they were stated, so a
        standard deviation stays the same, and so does a dispersion.

        Parameters
        ----------
        aim
            Any aim. For one about all the regimens, every difference between them is multiplied
            by the same factor, and so is a `gap`.
        effect
            On the aim's own scale, as `effect` gives it.
        """
        with self._told():
            aim, *others = aim_list([aim, *self.aims], self.design)
            return with_effect(self, aim, effect, others)

    def _by_cell(self) -> "Plan":
        """This plan in the paper's model, for what only that model can do."""
        if self.within != "cell":
            raise checks.InputError(
                f'The plan has within="{self.within}", but subgroups belong to the paper\'s '
                "model. Use the plan itself: `simulate` and `power` take it as it is."
            )
        return self

    @contextmanager
    def _told(self) -> Iterator[None]:
        token = _TOLD.set(frozenset(self._doubts))
        try:
            yield
        finally:
            _TOLD.reset(token)

    def _blocks(self) -> list[str | pd.DataFrame]:
        return [*describe(self), *(f"Check this. {doubt}" for doubt in self.doubts)]
