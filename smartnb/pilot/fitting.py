"""Fit a family and a dependence to a pilot study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import Seed
from smartnb.common.text import Printable
from smartnb.estimation.data import warn_of_other_times
from smartnb.model.design import Design
from smartnb.model.family import Family
from smartnb.model.outcomes import Binary, NegativeBinomial
from smartnb.model.plan import Plan
from smartnb.pilot import intervals, misfit, variances
from smartnb.pilot.estimates import PilotEstimates, resampled
from smartnb.pilot.family_matching import Matcher
from smartnb.pilot.grouping import Sample
from smartnb.pilot.people import people_of, scheduled_times
from smartnb.pilot.planned_trial import PATTERN, restated, sample_for
from smartnb.pilot.plans import PilotModel, warn

FEW = 15  # with fewer outcomes than this behind a mean, its intervals are only rough


@dataclass(frozen=True, repr=False, eq=False)
class PilotFit(Printable):
    """The result of `fit_pilot`. Its tables give each `estimate` with a 95% interval.

    Attributes
    ----------
    means, zeros, sds
        A row for each arm and occasion, and for each response group after the decision.
    rates
        Each arm's share of responders, beside the share that the `fitted` family gives.
    dependence
        The rows `tau` and `rho`, beside the `fitted` values that a plan with no effect has.
    lags
        The latent correlation at each lag, which is the time between two occasions. Beside it are
        the `fitted` one, and the plain `pearson` correlation of the outcomes.
    aim_variances
        N times the variance of each usual aim's estimate, in the `pilot` and as `fitted`.
    agreement
        A row for each group and occasion to which the family is fitted. It has the largest `gap`
        between the observed and the fitted distribution functions, and whether the family `fits`.
    misfits
        Sentences that say what does not fit.
    """

    means: pd.DataFrame
    zeros: pd.DataFrame
    sds: pd.DataFrame
    rates: pd.DataFrame
    dependence: pd.DataFrame
    lags: pd.DataFrame
    aim_variances: pd.DataFrame
    agreement: pd.DataFrame
    misfits: tuple[str, ...]
    model: PilotModel
    seed: int

    @property
    def sample(self) -> Sample:
        """The pilot's people, in the groups that they were fitted in."""
        return self.model.sample

    @property
    def estimates(self) -> PilotEstimates:
        """The numbers behind the tables."""
        return self.model.own

    @property
    def tau(self) -> float:
        """The estimate of tau; 0 where there is only one occasion."""
        return float(self.dependence["estimate"].get("tau", 0))

    @property
    def rho(self) -> float:
        """The estimate of rho; 0 where there is only one occasion."""
        return float(self.dependence["estimate"].get("rho", 0))

    def plan(
        self,
        *,
        difference: float | Sequence[float] | None = None,
        ratio: float | Sequence[float] | None = None,
        stage: int = 1,
        between: Any = None,
        keep_difference: bool | None = None,
        within: str | None = None,
        **changes: Any,
    ) -> Plan:
        """A plan with the pilot's means, spreads and correlations, and the effect to detect.

        Each arm of the plan starts as that arm of the pilot, or as the pilot's only one. The effect
        then moves the means of one side, and leaves each dispersion as it is. The plan's aims
        compare the two sides. Its printout and its `aim_variances` show the variance of each aim
        in the pilot and in the plan, so that you can compare them.

        Parameters
        ----------
        difference, ratio
            The effect: the first side's mean minus the second's, or divided by it. One number holds
            at every occasion after the decision. You can instead give a value for every occasion,
            starting with a difference of 0 or a ratio of 1 at baseline. If you give neither, the
            arms differ as they happened to in the pilot.
        stage
            1 for an effect of the first treatment, or 2 for one of the second.
        between
            The two sides: arms, or with `stage=2` options, such as `(["app", "coach"], "control")`.
            By default the first against the second (+1 against -1), or every other arm against a
            control.
        keep_difference
            The pilot's arms will differ a little, if only by chance. Your effect replaces that
            difference after the decision, but not before it. False leaves out the differences that
            are not replaced, and True keeps them. By default they are kept, with a warning.
        within
            The model, as for `Plan`. By default it is "regimen", for which the pilot is fitted
            again as whole arms. The default is "cell" where you speak of the response groups that
            this fit shows: with `stage=2`, which turns on the non-responders' own spread; with a
            `structure` that has one number; with correlations or tables among the `changes`; or
            with a rate in place of the fit's rule. `Falls`, `Rises` and several looks always have
            "regimen".
        **changes
            `design`, `response`, `like` or `structure`, as for `fit_pilot`; the pilot is then
            fitted again. Or anything that `Plan.replace` takes, such as `missing` or `aims`. The
            plan has no missing data unless you say so here.
        """
        changes |= {"stage": checks.whole("stage", stage, 1, 2), "difference": difference}
        changes |= {"ratio": ratio, "between": between, "keep_difference": keep_difference}
        plan = self.model.planned(changes, within)
        assert plan.model
        warn(plan.model.cautions(plan))
        return plan

    def warn_of_misfit(self) -> None:
        """Give each of `misfits` as a warning."""
        warn(list(self.misfits))

    def _opening(self) -> str:
        sample, gaps = self.sample, np.isnan(self.sample.y)
        (people, occasions), arms = gaps.shape, len(sample.people.arms)
        words = [
            f"A pilot of {people:,} people in {f'{arms} arms' if arms > 1 else 'one arm'} at "
            f"{occasions} occasion{'s' * (occasions > 1)}, fitted with the {sample.family.name}. "
            f"Brackets hold 95% intervals (seed {self.seed})."
        ]
        used = {division.arm for division in sample.divisions}
        if unused := [sample.people.arm_name(k) for k in sample.people.arms if k not in used]:
            words.append(
                f"No arm of the design is like {checks.listing(unused, 'or')}, whose people count "
                "only where all arms share a mean."
            )
        if gaps.any():
            words.append(
                f"{gaps.sum():,} outcomes ({gaps.mean():.0%}) are missing. The estimates use all "
                "the others, and assume that those missing were like them."
            )
        undecided = [
            sample.members(d) & gaps[:, d.read].any(axis=1) for d in sample.divisions if d.rule
        ]
        if unseen := np.any(undecided, axis=0).sum():
            words.append(
                f"{unseen:,} of the people have no outcome at the decision, and so take no part in "
                "the response groups or the dependence."
                if sample.within == "cell"
                else f"{unseen:,} of the people lack an outcome that response depends on, and so "
                "take no part in the response rates."
            )
        return " ".join(words)

    def _blocks(self) -> list[str | pd.DataFrame]:
        sample, family = self.sample, self.sample.family
        margins = self.means.iloc[:, :3].assign(mean=_bracketed(self.means))
        if sample.timed:
            times = [f"{sample.times[j - 1]:g}" for j in margins["occasion"]]
            margins.insert(2, sample.design.time_unit or "time", times, allow_duplicates=True)
        if family.kind is not Binary:
            margins["SD"] = _bracketed(self.sds)
            margins = margins.assign(zeros=_bracketed(self.zeros)) if family.discrete else margins
        rates = self.rates.set_index("response rate, " + self.rates["group"].astype(str))
        rest = pd.concat([rates[intervals.COLUMNS], self.dependence]).astype(float)
        verdict = self.misfits or [
            f"The pilot shows no clear departure from the {family.name}. A small pilot can miss "
            "such a departure, so look at its plot too."
        ]
        shown = pd.DataFrame({"quantity": list(rest.index), "estimate": _bracketed(rest)})
        blocks: list[str | pd.DataFrame] = [*filter(None, [" ".join(sample.people.reading)])]
        blocks += [self._opening(), *verdict, margins, *([shown] if len(shown) else [])]
        if len(self.dependence):
            blocks.append(
                self.model.pattern_words
                or "A plan takes rho from the pilot, which gives it tau "
                f"{self.dependence['fitted']['tau']:.2f}. To use the estimate of tau instead, give "
                "it to `plan`, as in plan(tau=...)."
            )
        heading = variances.HEADING
        if sample.lacks:
            lacking = checks.listing(f"`{name}`" for name in sample.lacks)
            heading += f" You have not yet given {lacking}, so a stand-in is used here."
        return [*blocks, heading, variances.rounded(self.aim_variances)]


def _bracketed(table: pd.DataFrame) -> list[str]:
    """Estimates with their intervals, all to the same decimal place."""
    rows = table[intervals.COLUMNS].to_numpy()
    width = np.quantile(rows[:, 2] - rows[:, 1], 0.2) if len(rows) else 1
    digits = int(np.clip(1 - np.floor(np.log10(width if 0 < width < np.inf else 1)), 0, 8))
    return ["{:,.{d}f} ({:,.{d}f} to {:,.{d}f})".format(*row, d=digits) for row in rows]


@checks.known_options
def fit_pilot(
    pilot: pd.DataFrame,
    family: type[Family] | str = NegativeBinomial,
    *,
    size: int | None = None,
    response: Any = None,
    decision: int | Sequence[int] | None = None,
    decision_time: float | Sequence[float] | None = None,
    design: Design | None = None,
    like: Mapping[Any, Any] | None = None,
    structure: str = PATTERN,
    times: Sequence[float] | None = None,
    resamples: int = 1000,
    rng: Seed = None,
) -> PilotFit:
    """Estimate a plan's inputs from an ordinary study with any number of arms.

    Warns, and says in the printout, where the family or the structure does not fit.

    Parameters
    ----------
    pilot
        A long table with the columns `id`, `occasion` and `y`, and `a1` if there are several arms,
        as `read_pilot` gives it. Outcomes may be missing. Each arm needs at least 10 people. Each
        mean needs at least 5 outcomes, and they must not all be the same.
    family
        One of the built-in families, such as `sn.BetaBinomial`.
    size
        For `BetaBinomial`, the ceiling.
    response
        The rule for response, such as `sn.AtMost(0)`, or a dict with one for each arm. The tables
        then describe responders and non-responders apart. They describe whole arms without a rule,
        and with `Rates`, `Falls`, `Rises` or several looks.
    decision, decision_time
        The occasion at which response is judged, as for `Design`. Occasion 1 is a baseline that the
        arms share, unless `decision` is 0.
    design
        The design of the trial that is being planned, with the pilot's occasions. By default it is
        the usual one, in which the non-responders to two first treatments are randomised again.
    like
        Each arm of the design takes its values from the pilot's arm with the same name, or from the
        pilot's only arm. If there is no such arm, say which to use: `like={"app": "usual care"}`.
    structure
        "unstructured" keeps the pilot's own pattern of correlation. "ar1" and "exchangeable" give
        all pairs of occasions one rho.
    times
        When the occasions fell. By default the table's `time`, or else equal steps.
    resamples
        How many bootstrap resamples of people are used for the intervals of means and spreads.
    rng
        A seed or a NumPy Generator. It moves the intervals slightly, and never the estimates.

    Notes
    -----
    The family is given each group's mean and variance. If response depends on whether the count is
    zero, then at the decision the family is given the mean and the share of zeros instead. That
    keeps the pilot's response rate.

    With "unstructured", each pair of occasions first gets the latent correlation that reproduces
    the pilot's covariance. These estimates are noisy, so they are then moved toward a smooth
    pattern. They move further when their scatter looks like chance, as it often does in a small
    pilot. `tau` and `rho` are the largest correlations of the result. The largest of several
    estimates is on average a little too high. So if you want one number to use in another plan, fit
    the pilot with that plan's structure.

    With "ar1" or "exchangeable", `rho` is the polychoric correlation. This estimates the
    correlation of the latent normal scores from the order of the outcomes alone. `tau` is the
    Pearson correlation, pooled over the pairs of occasions, and then scaled up to the pair that the
    fitted distributions make strongest. A plan uses `rho`, because it is the more precise.

    A share has Wilson's interval. A mean or a standard deviation has a studentised bootstrap
    interval. A correlation has a t interval after Fisher's transformation, and its standard error
    comes from the jackknife, which leaves people out in turn. In a small pilot of a skewed count,
    the intervals for standard deviations and for `tau` contain the true value somewhat less often
    than 95% of the time.

    A latent correlation cannot be estimated beyond about 0.98, and one that stops there gets a
    warning. Its interval then runs from the lower end of the Pearson correlation's interval to 1.

    Examples
    --------
    >>> fit = sn.fit_pilot(pilot, sn.BetaBinomial, size=28, response=sn.AtMost(0), decision=2)
    >>> plan = fit.plan(ratio=0.7)
    """
    resamples, seed = checks.whole("resamples", resamples, 200, 20_000), checks.seed_of(rng)
    matcher = Matcher.of(family, size)
    people = people_of(pilot, matcher)
    if times is None and design is None:
        times = scheduled_times(pilot, people.y.shape[1])
    elif times is None and isinstance(design, Design):
        warn_of_other_times(pilot, design, "Each visit is taken to be at the design's time.")
    stated = restated({}, {"design": design, "times": times, "like": like, "response": response})
    stated = restated(stated, {"decision": decision, "decision_time": decision_time})
    stated |= {"structure": structure, "stage": 1}
    model = PilotModel(sample_for(people, matcher, stated), stated)
    sample, own, plan = model.sample, model.own, model.fitted
    bootstrap = resampled(sample, resamples, checks.stream(seed), dependence=False)
    means, zeros, sds = intervals.margins(sample, own, bootstrap)
    pattern = model.pattern if model.patterned else None
    result = PilotFit(
        means=means,
        zeros=zeros,
        sds=sds,
        rates=intervals.rates(sample, plan),
        dependence=intervals.dependence(sample, own, model.jackknife, plan, pattern),
        lags=intervals.lags(sample, own, model.jackknife, plan),
        aim_variances=variances.variances(plan, plan.aims, model.moments),
        agreement=misfit.of_family(sample, own)[0],
        misfits=tuple(model.misfits),
        model=model,
        seed=seed,
    )
    result.warn_of_misfit()
    if (fewest := int(own.count.min())) < FEW:
        checks.warn(
            f"Only {fewest} people have an outcome at "
            f"{sample.where(sample.strata[own.count.argmin()])}, so the intervals there are rough. "
            "Allow for more doubt than they show, using what you know from other studies."
        )
    return result
