"""A fit as the sentences and tables that go into a report."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.text import Printable
from smartnb.estimation import participants
from smartnb.estimation.estimates import Estimates
from smartnb.estimation.inference.comparison import UNPRINTED, monte_carlo_error
from smartnb.estimation.sensitivity import Questions, effects, sensitivity
from smartnb.estimation.tipping import Shifting, TippingPoint
from smartnb.model.aims import Aim, Compare
from smartnb.model.analysis import CORRECTIONS
from smartnb.model.records import UNKNOWN

ALL_PAIRS = 5  # the most regimens for which every pair is printed
MANY_CLUSTERS = 40
Blocks = list[str | pd.DataFrame]


class Fit(Estimates, Printable):
    """A fitted trial: see `fit`.

    It records its `design`, any `plan`, `working`, `test`, `link`, `covariates`, `marginal`,
    `exposure`, `cluster`, `bootstrap` and `seed`; the number of `imputations`, None if nothing was
    missing; and how many resamples `failed`.
    """

    @property
    def flow(self) -> pd.DataFrame:
        """The participant flow, with a row for each way through the trial. `status` is "in cell"
        or, for people who have no cell, "followed" or "no later outcome". `seen_last` counts those
        who have the last outcome.
        """
        return participants.flow(self._trial)

    @property
    def missing(self) -> pd.DataFrame:
        """How many outcomes are missing in each arm at each occasion, and their share."""
        return participants.missing(self._trial)

    @checks.known_options
    def baseline(self, characteristics: str | Sequence[str] | None = None) -> pd.DataFrame:
        """The baseline outcome, the fit's covariates and the columns named in `characteristics`, by
        arm. A number has its `mean`, `sd`, `median`, `q1` and `q3`, and each level of a category
        has its `count` and `share`, among the `people` who have a value. Nothing is imputed.
        """
        return participants.baseline(self._trial, characteristics)

    @checks.known_options
    def effects(
        self,
        aim: Aim | Sequence[Aim] | None = None,
        *,
        alpha: float | None = None,
        correction: str | None = "default",
    ) -> pd.DataFrame:
        """The results of `compare` as both differences and ratios, with a row for each aim and
        `scale`. Only an aim's own scale has a p-value. No ratio is added for a change, for an
        outcome that can be negative, or under the skew-aware test.
        """
        return effects(self, Questions.of(self, aim, alpha, correction))

    @checks.known_options
    def sensitivity(
        self,
        aim: Aim | Sequence[Aim] | None = None,
        *,
        alpha: float | None = None,
        correction: str | None = "default",
    ) -> pd.DataFrame:
        """The results of `compare` under this analysis, under each other working covariance, and
        among the complete cases if anything is missing. A result that cannot be had is NaN, and
        its `note` says why.
        """
        return sensitivity(self, Questions.of(self, aim, alpha, correction))

    @checks.known_options
    def tipping_point(
        self,
        aim: Aim,
        *,
        group: Any = None,
        limits: tuple[float | None, float | None] | None = None,
        shifts: Sequence[float] | None = None,
        alpha: float | None = None,
    ) -> TippingPoint:
        """Find how far the missing outcomes must be from their imputed values for the conclusion
        to change.

        A constant is added to the imputed outcomes of the aim's first side, at every occasion from
        the one at which the two sides part. The completed trials are then fitted and combined
        again. The tipping point is the constant nearest to 0 at which a significant result stops
        being so, or the reverse. With `exposure`, it is added to the rate.

        These fits are never bootstrapped. There are about 25 of them, so a fit at average
        covariates, which solves each imputation by itself, can take a minute.

        Parameters
        ----------
        aim
            A `Compare`, `FirstStage` or `SecondStage`. If it is one of the plan's aims, the plan's
            correction is applied at every shift, with all of its aims.
        group
            An arm or a regimen to shift instead, such as "Programme" or `(-1, +1)`.
        limits
            The lowest and highest outcomes, beyond which none is moved, with None for no limit. By
            default they are the plan's. Without a plan, an outcome that was never negative stays
            so, one that was always 0 or 1 stays between them, and any `ceiling` of the fit holds.
            Shifted outcomes are not rounded.
        shifts
            The shifts to show in the table and the plot. By default they run from 0 to twice the
            tipping point.
        alpha
            The level of the test, by default the fit's.
        """
        checks.instance("aim", aim, Aim, "sn.FirstStage(), a single aim")
        aims = self.plan.aims if self.plan and aim in self.plan.aims else [aim]
        shifting = Shifting(self, Questions.of(self, aims, alpha), limits)
        return shifting.tipping_point(list(aims).index(aim), group, shifts)

    def _blocks(self) -> Blocks:
        """How the file was read, what was done, who was where, the means, and the contrasts."""
        blocks: Blocks = [*filter(None, [" ".join(self._trial.people.reading)]), self._method()]
        blocks += [self.cells, *self._outside_cells()]
        blocks += [f"Regimen {self.estimand} (standard errors):", self._means()]
        if self._trial.estimator.at_average:
            blocks += [f"Covariates, on the {self.link} scale:", self.slopes]
        return blocks + self._aims() + self._contrasts()

    def _method(self) -> str:
        trial, unit = self._trial, f"`{self.cluster}`" if self.cluster else "person"
        clusters = 0 if trial.people.cluster is None else trial.people.cluster.max() + 1
        who = f"{len(trial.people.ids):,} people" + (f" in {clusters:,} clusters" * bool(clusters))
        words = [f"IPWR fit of {who}, with {self.analysis.working_in_words}."]
        words.append(self._fallback(self._regimens))
        if self.covariates:
            how = "linear slopes for each occasion" if self.marginal else f"the {self.link} link"
            words.append(f"Adjusted for {checks.listing(self.covariates)}, with {how}.")
        if trial.covariates.hold_baseline:
            words.append(
                "The covariates hold the baseline outcome, so they adjust the later occasions only."
            )
        words.append(self.note)
        if self.marginal and self.covariates and not self.plan:
            words.append("For the means at average covariates, give marginal=False.")
        if self.imputations:
            words.append(
                f"{trial.gaps}. These were imputed {self.imputations:,} times by predictive mean "
                "matching within cells, and the fits combined by Rubin's rules."
            )
        elif trial.gaps:
            words.append(f"{trial.gaps}. Each mean is that of the outcomes that were seen.")
        if self.bootstrap:
            words.append(
                f"Standard errors and studentised intervals are from {self.bootstrap:,} bootstrap "
                f"resamples of {'clusters' if clusters else 'people'}, of which {self.failed:,} "
                "could not be fitted."
            )
        else:
            words.append(f"Standard errors are the sandwich, clustered by {unit}.")
            if self.test != "wald":
                words.append(self.analysis.test_description)
            elif 0 < clusters < MANY_CLUSTERS:
                words.append('With so few clusters, its intervals are too narrow: use test="t".')
        if self.imputations or self.bootstrap:
            words.append(f"The seed was {self.seed}.")
        return " ".join(filter(None, words))

    def _outside_cells(self) -> Blocks:
        people, blocks = self._trial.people, []
        if followed := people.unrandomised.sum():
            unassessed = (people.unrandomised & (people.branch == UNKNOWN)).sum()
            where = "in a cluster that was" if self.cluster else "followed after the decision but"
            blocks += [
                f"{followed:,} more {'was' if followed == 1 else 'were'} {where} not randomised "
                f"again: {unassessed:,} with no response recorded, and "
                f"{followed - unassessed:,} with a response but no second treatment. They count "
                "in every regimen of their arm, with the weight of the first randomisation alone.",
                self.unrandomised,
            ]
        if left := (people.cell == UNKNOWN).sum() - followed:
            blocks.append(
                f"{left:,} more had no response or second treatment recorded, and no later "
                "outcome. Each imputation gives them a cell."
            )
        return blocks

    def _means(self) -> pd.DataFrame:
        table, design = self.means, self.design
        # Two decimals, or enough to show two digits of a typical standard error.
        typical = table["se"].median() or 1
        digits = int(np.clip(np.nan_to_num(1 - np.floor(np.log10(typical))), 2, 10))
        entries = [f"{row.estimate:.{digits}f} ({row.se:.{digits}f})" for row in table.itertuples()]
        return pd.DataFrame(
            np.reshape(entries, (-1, design.occasions)),
            index=pd.Index(map(design.regimen_name, design.regimens), name="regimen"),
            columns=[design.occasion_name(j) for j in range(design.occasions)],
        )

    def _aims(self) -> Blocks:
        if not self.plan:
            return []
        try:
            return ["The plan's aims:", *self.compare()._blocks()]
        except checks.InputError as refusal:  # the rest of the printout may show its cause
            return [f"The plan's aims cannot be tested. {refusal}"]

    def _contrasts(self) -> Blocks:
        design, (first, *others) = self.design, self.design.regimens
        if len(design.regimens) <= ALL_PAIRS:
            which, table, more = "Contrasts", self.contrasts, ""
        else:
            which = "Each regimen against the first"
            table = self._table([Compare(other, first) for other in others])
            more = "`compare` tests any aim, and `contrasts` has every pair of regimens."
        words = [more]
        if not more and design.occasions > 1:
            times = checks.listing(f"{time:g}" for time in design.times)
            words.append(f"AUC takes the occasions to be at {design.time_unit or 'time'} {times}.")
        if table["se"].isna().any():
            words.append(
                "A contrast has no standard error where its outcomes do not vary, or a regimen has "
                "too few in it."
            )
        words.append(monte_carlo_error(table))
        how = "with 95% intervals, not adjusted for their number"
        if "p_unadjusted" in table:
            method = CORRECTIONS[str(self.analysis.correction)]
            how = f"with p-values adjusted by {method}'s method, and Bonferroni's 95% intervals"
        return [
            f"{which}, {how}:",
            table.drop(columns=UNPRINTED, errors="ignore"),
            *filter(None, words),
        ]
