"""From a pilot's estimates to a plan."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model.dependence import AR1, ONE_NUMBER, Dependence, Unstructured
from smartnb.model.doubts import misfits
from smartnb.model.moments import Moments
from smartnb.model.plan import Plan
from smartnb.model.regimen_means import ByRegimen
from smartnb.model.response import Rule, rules_of
from smartnb.pilot import misfit, variances
from smartnb.pilot.effect import Effect
from smartnb.pilot.estimates import PilotEstimates, estimated, jackknifed, matched
from smartnb.pilot.grouping import Group, Sample
from smartnb.pilot.pattern import PilotPattern
from smartnb.pilot.planned_trial import PATTERN, restated, sample_for

EFFECT = [field.name for field in dataclasses.fields(Effect)[1:]]
#: Changes that, like a fit's own tables, are taken to describe responders and non-responders apart.
BY_CELL = ("outcome", "dependence", "tau", "rho", "response")
REGROUPED = (
    "That `response` or design divides the pilot's people differently in each draw. Give it one "
    "value, and draw plans for each value in turn."
)
KEPT = (
    "The pilot's own difference between its arms, which may be mere chance, stays in the plan {}. "
    "It adds to the effect that you gave, or takes from it, in any aim that compares the arms "
    "there, such as an AUC. Give keep_difference=False to leave it out, or keep_difference=True to "
    "keep it without this warning."
)


@dataclass(frozen=True, eq=False)
class PilotModel:
    """A pilot fitted for one trial, of which `stated` holds what the user has said."""

    sample: Sample
    stated: Mapping[str, Any]

    def for_trial(self, changes: dict[str, Any], varied: Iterable[str] = ()) -> "PilotModel":
        """The fit for the trial that `changes` describes, which is taken out of `changes`.

        `varied` names any further changes that its plans will have.
        """
        stated = restated(self.stated, changes)
        sample = self.sample if stated == self.stated else self._regrouped(stated)
        by_cell = {*BY_CELL, *sample.family.kind.parameters()} & {*changes, *varied}
        pairs = zip(sample.sources, rules_of(sample.response, sample.design), strict=True)
        grouped = any(source.rule for source in sample.sources) and (
            stated["stage"] == 2 or sample.structure != PATTERN
        )
        if not (by_cell or grouped or any(s.rule and s.rule != rule for s, rule in pairs)):
            stated = {"within": "regimen", **stated}
        return self if stated == self.stated else PilotModel(self._regrouped(stated), stated)

    def planned(self, changes: Mapping[str, Any], within: str | None) -> "PilotPlan":
        """The pilot's own plan with these `changes`, which can be made again in the other model."""
        rest = {**changes, "within": within}
        model = self.for_trial(rest)
        plan = model.plan(model.own, **rest)
        return plan.made_from(model, plan.effect_added, partial(self.planned, changes))

    def _regrouped(self, stated: Mapping[str, Any]) -> Sample:
        return sample_for(self.sample.people, self.sample.family, stated, self.sample)

    @cached_property
    def own(self) -> PilotEstimates:
        """The estimates in the pilot itself."""
        self.sample.check_enough()
        own = estimated(self.sample)
        if len(self.sample.times) > 1 and np.isnan(own.rhos).any():
            raise InputError(
                "No group of the pilot has three people whose outcomes vary at two occasions, so "
                "the dependence cannot be estimated. Check that `id` is the same in all of a "
                "person's rows."
            )
        return own

    @cached_property
    def jackknife(self) -> PilotEstimates:
        """The estimates with people left out in turn."""
        return jackknifed(self.sample)

    @property
    def patterned(self) -> bool:
        """Whether plans keep the pilot's own pattern of correlation."""
        return self.sample.structure == PATTERN and len(self.sample.times) > 1

    @cached_property
    def pattern(self) -> PilotPattern:
        """The latent correlation of each pair of occasions."""
        margins = _plan(self.sample, self.own, AR1(rho=0))
        return PilotPattern(self.sample, margins, self.own, self.jackknife, self.stated["stage"])

    def dependence(self, structure: str, estimates: PilotEstimates) -> Dependence | None:
        """The dependence in the first replicate of `estimates`."""
        if len(self.sample.times) == 1:
            return None
        if structure == PATTERN:
            return Unstructured(rho=self.pattern.matrix(estimates)[0])
        if np.isnan(rho := float(estimates.rho(structure)[0])):
            raise InputError("A resample of the pilot has no two occasions that vary together.")
        return ONE_NUMBER[structure](rho=max(rho, 0))

    @cached_property
    def fitted(self) -> Plan:
        """The pilot as a plan, with nothing added."""
        dependence = self.dependence(self.sample.structure, self.own)
        return _plan(self.sample, self.own, dependence)

    @cached_property
    def moments(self) -> dict[str, Moments]:
        """The moments of the trial with the pilot's own people, and under the fitted plan."""
        pilot = variances.pilot_moments(self.sample, self.own, self.fitted)
        return {"pilot": pilot, "fitted": self.fitted.expected_moments()}

    @cached_property
    def misfits(self) -> list[str]:
        """What does not fit, in words."""
        sample, own = self.sample, self.own
        family, structure, limit = misfit.of_family(sample, own)[1], [], []
        if self.patterned:
            limit = misfit.of_limit(sample, self.pattern.pairs(own)[0])
        elif len(sample.times) > 1:
            structure = misfit.of_structure(sample, own, self.jackknife)
            limit = misfit.of_limit(sample, own.rho(sample.structure))
        # A family with too little spread drives the correlations to their limit: it is one fault.
        first = [" ".join(family + limit)] if family else limit
        return first + misfit.of_rates(sample, self.fitted) + structure

    @cached_property
    def pattern_words(self) -> str:
        """What was done to the pilot's pattern of correlation; nothing if it is not used."""
        if not self.patterned:
            return ""
        words = "A correlation was estimated from the pilot for each pair of occasions."
        if (share := self.pattern.shrinkage) >= 0.995:
            words += (
                " These estimates differ from a smooth pattern by no more than noise would "
                "explain, so the smooth pattern is used in their place."
            )
        elif share >= 0.005:
            words += (
                f" To reduce noise, these estimates were then moved {share:.0%} of the way to a "
                "smooth pattern."
            )
        if moved := self.pattern.matrix(self.own)[1]:
            words += (
                " They could not all hold together, so the nearest positive definite matrix is "
                f"used, which moves a latent correlation by up to {moved:.3f}."
            )
        return words

    def plan(self, estimates: PilotEstimates, **changes: Any) -> "PilotPlan":
        """The plan that `PilotFit.plan` describes, from the first replicate of `estimates`."""
        stated = restated(self.stated, changes)
        sample = self.sample if stated == self.stated else self._regrouped(stated)
        for refusal in sample.lacks.values():
            raise InputError(refusal)
        if (sample.groups, sample.strata) != (self.sample.groups, self.sample.strata):
            raise InputError(REGROUPED)
        given = {name: changes.pop(name) for name in EFFECT if name in changes}
        effect = Effect(sample, stage=stated["stage"], **given)
        dependence = self.dependence(sample.structure, estimates)
        plan = _plan(sample, estimates, dependence, effect, changes.pop("aims", None))
        if "cluster_size" in stated:
            changes.setdefault("cluster_size", stated["cluster_size"])
        try:
            plan = plan.replace(**changes) if changes else plan
        except checks.UnknownOption as unknown:
            raise checks.UnknownOption(
                f"{unknown} A plan from a pilot also takes {checks.listing(EFFECT)}."
            ) from None
        if plan.rules != rules_of(sample.response, sample.design):
            raise InputError("To change the rules of a plan from a pilot, give `response` whole.")
        return plan.made_from(self, effect)

    def summary(self, replicates: PilotEstimates) -> pd.DataFrame:
        """A row for each replicate, with the few estimates that a reader would look at first."""
        sample, columns = self.sample, {}
        for arm in (Group(division.arm) for division in sample.divisions):
            at = sample.strata.index(sample.stratum(len(sample.times) - 1, arm))
            columns[f"last mean, {sample.who(arm)}"] = replicates.mean[:, at]
            columns[f"last SD, {sample.who(arm)}"] = np.sqrt(replicates.variance[:, at])
        if self.patterned:
            columns["rho"] = self.pattern.pairs(replicates).max(axis=1)
        elif len(sample.times) > 1:
            columns["rho"] = replicates.rho(sample.structure)
        return pd.DataFrame(columns)

    def describes(self, plan: Plan) -> bool:
        """Whether `plan` has the design that the pilot was fitted for, apart from any clusters."""
        return plan.design.replace(cluster_size=None) == self.sample.design

    def cautions(self, plan: "PilotPlan") -> list[str]:
        """What the maker of `plan` must be told."""
        same = self.describes(plan)
        short = variances.shortfalls(self.fitted, plan.aims, self.moments) if same else []
        effect = plan.effect_added
        unasked = effect and effect.given is not None and not effect.keep_difference and effect.kept
        # An aim within arms, such as that of a second treatment, is not touched by it.
        if unasked and same and self.stated["stage"] == 2:
            unasked = any(self.fitted.truth(aim).any() for aim in plan.aims) and unasked
        return [*self.misfits, *short, *([KEPT.format(unasked)] if unasked else [])]


def _plan(
    sample: Sample,
    estimates: PilotEstimates,
    dependence: Dependence | None,
    effect: Effect | None = None,
    aims: Any = None,
) -> "PilotPlan":
    """The plan with the means and spreads of the first replicate of `estimates`."""
    design, family = sample.design, sample.family
    found = {stratum: matched(sample, estimates, stratum) for stratum in sample.modelled}
    rows = [
        [found[sample.stratum(j, sample.group(cell))] for j in range(design.occasions)]
        for cell in design.cells
    ]
    means, spreads = np.moveaxis(np.array(rows), -1, 0)  # each (cells, occasions)
    means = effect.applied(means, spreads) if effect else means
    for arm, rule in zip(design.tree, rules_of(sample.response, design), strict=True):
        if isinstance(rule, Rule) and rule.rate:  # which then decides the spread at its looks
            spreads[np.ix_([c.position for c in arm.cells], np.array(arm.looks) - 1)] = np.nan
    entries = family.entries(means, spreads)
    if sample.within == "regimen":
        own = [design.cells_of(regimen)[0].position for regimen in design.regimens]
        entries["means"] = ByRegimen.of(means[own], design, 1)
    rest: dict[str, Any] = {
        "within": sample.within,
        "aims": aims or (effect.aims if effect else ()),
    }
    plan: Any = PilotPlan(design, family.kind(**entries), sample.response, dependence, **rest)
    return effect.completed(plan) if effect else plan  # type: ignore[return-value]


class PilotPlan(Plan):
    """A plan that remembers its pilot, so that its printout can compare the two."""

    model: PilotModel | None = None
    effect_added: Effect | None = None
    remade: Callable[[str], "PilotPlan"] | None = None  # from the pilot, with another `within`

    @cached_property
    def _doubts(self) -> dict[str, str]:
        # A shape that was seen in data is no slip of the pen.
        return {kind: doubt for kind, doubt in misfits(self).items() if kind != "U-shaped"}

    def made_from(
        self, model: PilotModel | None, effect: Effect | None = None, remade: Any = None
    ) -> "PilotPlan":
        """This plan, with its origin noted."""
        vars(self).update(model=model, effect_added=effect, remade=remade)
        return self

    def replace(self, **changes: Any) -> "PilotPlan":
        tables = [changes.get(name, 0) for name in self.outcome.parameters()]
        if self.remade and any(isinstance(table, pd.DataFrame) for table in tables):
            changes = {"within": "cell", **changes}  # a table like its own `means` is by cell
        if self.remade and changes.get("within", self.within) != self.within:
            return self.remade(changes.pop("within")).replace(**changes)
        plan = super().replace(**changes)
        assert isinstance(plan, PilotPlan)
        remade = self.remade and partial(_changed, self.remade, changes)
        return self if plan is self else plan.made_from(self.model, None, remade)

    def _by_cell(self) -> Plan:
        return self.replace(within="cell") if self.remade else super()._by_cell()

    replace.__doc__ = Plan.replace.__doc__

    @property
    def aim_variances(self) -> pd.DataFrame | None:
        """N times the variance of each aim's estimate: `pilot`, `fitted`, and this `plan`.

        It is None once the design is no longer the one that the pilot was fitted for.
        """
        if not self.model or not self.model.describes(self):
            return None
        columns = self.model.moments | {"plan": self.expected_moments()}
        return variances.variances(self, self.aims, columns)

    def _blocks(self) -> list[str | pd.DataFrame]:
        blocks = super()._blocks()
        if self.model and self.effect_added:
            opening = f"This plan comes from a pilot of {len(self.model.sample.y):,} people."
            words = [opening, self.effect_added.description]
            if isinstance(self.dependence, Unstructured):
                words.append(self.model.pattern_words)
            blocks.append(" ".join(filter(None, words)))
        if (table := self.aim_variances) is not None:
            columns = 'The column "fitted" is the plan before any effect or other change.'
            if self.design.clustered or self.covariate:
                columns += " No column allows for clusters or covariates."
            blocks += [f"{variances.HEADING} {columns}", variances.rounded(table)]
        return blocks


def _changed(make: Callable[[str], PilotPlan], changes: dict[str, Any], within: str) -> PilotPlan:
    return make(within).replace(**changes)


def warn(cautions: list[str]) -> None:
    """Give each caution as a warning."""
    for words in cautions:
        checks.warn(words)
