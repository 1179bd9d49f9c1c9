"""The same aims in other ways: on each scale, under each working covariance, in complete cases."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from smartnb.common.checks import InputError
from smartnb.common.recording import recording
from smartnb.estimation.bounds import Bounds
from smartnb.estimation.estimates import Estimates
from smartnb.estimation.inference.choice import check_aims
from smartnb.estimation.inference.comparison import Comparison, Comparisons
from smartnb.estimation.inference.multiplicity import Multiplicity
from smartnb.estimation.trials import FittedTrials
from smartnb.model.aims import Aim, aim_list
from smartnb.model.analysis import DEFAULT, WORKING, Analysis, warn_of_uncounted

RESULT = ["estimate", "se", "low", "high", "p_value"]
_EFFECT = [*RESULT, "standardised", "note"]
OTHER_WORKING, COMPLETE_CASES = "other working covariance", "complete cases"


@dataclass(frozen=True)
class Questions:
    """Some aims with their level and correction, to be put to one fit after another."""

    aims: tuple[Aim, ...]
    alpha: float
    correction: str | None

    @classmethod
    def of(
        cls,
        fit: Estimates,
        aim: Aim | Sequence[Aim] | None,
        alpha: float | None = None,
        correction: str | None = "default",
    ) -> "Questions":
        """From the arguments of `compare`."""
        aims = aim_list(fit.plan.aims if aim is None and fit.plan else aim, fit.design)
        given = Analysis.among({"alpha": alpha, "correction": correction})
        chosen = replace(fit.analysis, **{k: v for k, v in given.items() if v is not None})
        check_aims(fit.test, fit.design, aims)
        if fit.plan and chosen.correction:
            warn_of_uncounted(fit.plan.analysis, fit.plan.aims, aims)
        return cls(aims, chosen.alpha, chosen.correction)

    @property
    def family(self) -> Multiplicity:
        """How the aims share the level."""
        return Multiplicity(self.aims, self.correction)

    def answers(self, fit: Estimates | InputError) -> Comparisons:
        """As `compare`, but an aim that is refused has NaN, and each `note` has what went wrong."""
        levels = self.family.levels(self.alpha).tolist()
        own = [answer(fit, *each) for each in zip(self.aims, levels, strict=True)]
        return Comparisons.of(own, self.family, self.alpha)


def answer(fit: Estimates | InputError, aim: Aim, alpha: float) -> Comparison:
    """The result for one aim, whose `note` has any refusal or warnings."""
    label = "" if isinstance(fit, InputError) else aim.label(fit.design)
    try:
        if isinstance(fit, InputError):
            raise fit
        with recording() as doubts:
            found = fit._checked(aim, alpha)
    except InputError as refusal:
        return Comparison(label, np.nan, np.nan, np.nan, np.nan, np.nan, alpha, note=str(refusal))
    return replace(found, note=" ".join(doubts))


def on_each_scale(fit: Estimates, questions: Questions) -> list[dict[str, Comparison]]:
    """Each aim on its own scale, and then as a difference or a ratio, if it has that too.

    An outcome that can be negative has no true zero, and is not given a ratio unasked.
    """
    lowest = Bounds.planned(fit.plan).low if fit.plan else np.nanmin(fit._trial.people.y)
    found = []
    for aim, own in zip(questions.aims, questions.answers(fit), strict=True):
        found.append({aim.scale: own})
        scale = "ratio" if aim.scale == "difference" else "difference"
        if aim.tails and (lowest >= 0 or scale == "difference"):
            with suppress(InputError):  # a change has no ratio, nor has the skew-aware test
                other = replace(aim, scale=scale, margin=0)  # type: ignore[type-var]
                check_aims(fit.test, fit.design, [other])
                if np.isfinite((result := answer(fit, other, own.alpha)).se):
                    found[-1][scale] = replace(result, p_value=np.nan)
    return found


def effects(fit: Estimates, questions: Questions) -> pd.DataFrame:
    """A row for each aim and scale."""
    rows = [
        (aim.label(fit.design), scale, *(getattr(own, name) for name in _EFFECT))
        for aim, each in zip(questions.aims, on_each_scale(fit, questions), strict=True)
        for scale, own in each.items()
    ]
    return pd.DataFrame(rows, columns=["aim", "scale", *_EFFECT]).astype({"standardised": float})


def complete(fit: Estimates) -> np.ndarray:
    """Who has every outcome and every covariate."""
    trial = fit._trial
    return np.isfinite(np.hstack([trial.people.y, trial.covariates.x])).all(axis=1)


def complete_cases(fit: Estimates) -> Estimates | InputError:
    """The same analysis of the people with nothing missing, or why there can be none."""
    trial, kept = fit._trial, complete(fit)
    try:
        if not kept.any():
            raise InputError("Nobody has every outcome and covariate.")
        with recording():  # doubts about the data were raised when the whole trial was fitted
            own = trial.again(trial.table[kept[trial.people.person]])
            return Estimates(own, fit.bootstrap, fit.seed, fit.plan)
    except InputError as refusal:
        return refusal


def other_workings(fit: Estimates) -> list[str]:
    """The working covariances that this fit could have had instead, where the choice matters."""
    if fit.design.occasions == 1 or not any(arm.decision for arm in fit.design.tree):
        return []
    return [w for w in WORKING if w != fit.working and (w != DEFAULT or fit.test != "skew")]


def _with_working(fit: Estimates, working: str) -> Estimates | InputError:
    """The fit under another working covariance, from the same imputations and resamples."""
    trial = fit._trial
    estimator = replace(trial.estimator, analysis=replace(fit.analysis, working=working))
    fitted = FittedTrials.of(trial.records, estimator, fit.seed)
    fitted.moments = fit._fitted.moments
    try:
        with recording():
            own = replace(trial, estimator=estimator)
            return Estimates(own, fit.bootstrap, fit.seed, fit.plan, fitted)
    except InputError as refusal:
        return refusal


def _analyses(fit: Estimates) -> Iterator[tuple[str, str, int, Estimates | InputError]]:
    kept = complete(fit)
    yield "main", fit.working, len(kept), fit
    for working in other_workings(fit):
        yield OTHER_WORKING, working, len(kept), _with_working(fit, working)
    if not kept.all():
        yield COMPLETE_CASES, fit.working, int(kept.sum()), complete_cases(fit)


def sensitivity(fit: Estimates, questions: Questions) -> pd.DataFrame:
    """A row for each aim and analysis."""
    found = [(about, questions.answers(other)) for *about, other in _analyses(fit)]
    rows = [
        (aim.label(fit.design), *about, *(getattr(each[k], name) for name in [*RESULT, "note"]))
        for k, aim in enumerate(questions.aims)
        for about, each in found
    ]
    return pd.DataFrame(rows, columns=["aim", "analysis", "working", "people", *RESULT, "note"])
