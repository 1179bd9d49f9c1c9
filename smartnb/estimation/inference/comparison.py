"""What one trial says about one aim, or about several."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from smartnb.common.text import Printable
from smartnb.estimation.imputation.rubin import Pooled
from smartnb.estimation.inference.bootstrap import Resampled
from smartnb.estimation.inference.multiplicity import Multiplicity
from smartnb.model.aims import Aim
from smartnb.model.aims.evidence import wald
from smartnb.model.analysis import CORRECTIONS
from smartnb.model.design import Design, Regimen

MONTE_CARLO = ("mc_se", "p_mc_se")
UNPRINTED = ["estimand", "interval", *MONTE_CARLO]  # columns that a printout puts into words


@dataclass(frozen=True, repr=False)
class Comparison(Printable):
    """The estimate for an aim, with its standard error, interval and p-value.

    For a one-sided aim the interval is one-sided too. For a ratio, `estimate`, `low` and `high` are
    ratios, and `se` is that of the logarithm. On any scale, `standardised` is the difference over
    the standard deviation in the groups compared. A fit with an exposure has none.

    For `AllEqual`, `PickBest` and `SetOfBest` the estimate is a gap between regimens chosen by
    these same data, so it has no interval. The last two have no p-value either, but name the `best`
    regimen. For `SetOfBest`, `regimens` has a row for each regimen: its `estimate`, its `shortfall`
    from the best, the largest z `statistic` by which another beats it, the `critical` value, and
    whether it is `in_set`.

    After imputation, `missing_information` is the share of the variance that is owed to the missing
    values. `mc_se` and `p_mc_se` are the Monte Carlo standard errors of the estimate and of the
    p-value: they say how much these would vary from seed to seed.

    After a bootstrap, `se` is the standard deviation over the resamples, the interval and p-value
    are studentised, and `failed` counts the resamples that could not be used.

    In a fit at average covariates, `estimand` says so, and is a column of the `table`.
    """

    aim: str
    estimate: float
    se: float
    low: float
    high: float
    p_value: float
    alpha: float
    best: Regimen | None = None
    missing_information: float | None = None
    failed: int | None = None
    estimand: str | None = None
    note: str = ""
    mc_se: float | None = None
    p_mc_se: float | None = None
    standardised: float | None = None
    scale: str = "difference"
    null: float = 0  # the effect at the edge of the null hypothesis, on that scale
    regimens: pd.DataFrame | None = field(default=None, compare=False)
    explanation: str = ""  # of the estimate

    @property
    def table(self) -> pd.DataFrame:
        """The same, as one row."""
        names = ("aim", "estimate", "se", "low", "high", "p_value", "missing_information", "failed")
        row = {name: getattr(self, name) for name in (*names, *MONTE_CARLO, "estimand")}
        row["standardised"] = self.standardised
        return pd.DataFrame([{name: value for name, value in row.items() if value is not None}])

    def _blocks(self) -> list[str | pd.DataFrame]:
        return Comparisons((self,), self.alpha, None)._blocks()


@dataclass(frozen=True, repr=False)
class Comparisons(Printable):
    """The `Comparison` of each of several aims, which can be indexed and looped over.

    Under a `correction` each `p_value` is adjusted, so it is compared with `alpha` itself. The
    intervals are then Bonferroni's under either correction: all hold at once with a chance of at
    least 1 - `alpha`.
    """

    results: tuple[Comparison, ...]
    alpha: float
    correction: str | None
    unadjusted: tuple[float, ...] = ()

    @classmethod
    def of(cls, own: Sequence[Comparison], family: Multiplicity, alpha: float) -> "Comparisons":
        """From each aim's own result, whose interval is already at its share of `alpha`."""
        p_values = tuple(result.p_value for result in own)
        adjusted = family.adjusted(np.array(p_values)).tolist()
        results = tuple(
            replace(r, p_value=p, p_mc_se=r.p_mc_se and r.p_mc_se * (p / (r.p_value or 1)))
            for r, p in zip(own, adjusted, strict=True)
        )
        return cls(results, alpha, family.correction, p_values)

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[Comparison]:
        return iter(self.results)

    def __getitem__(self, index: int) -> Comparison:
        return self.results[index]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each aim. A correction adds `p_unadjusted`, and each `interval`'s level."""
        table = pd.concat([result.table for result in self], ignore_index=True)
        if not self.correction:
            return table
        levels = [None if np.isnan(r.low) else f"{_level(r.alpha)} (Bonferroni)" for r in self]
        return table.assign(p_unadjusted=self.unadjusted, interval=levels)

    def _blocks(self) -> list[str | pd.DataFrame]:
        words = [f"The best regimen in this trial is {r.best}." for r in self if r.best]
        words += dict.fromkeys(result.explanation for result in self if result.explanation)
        if self.correction:
            words.append(f"p_value is adjusted by {CORRECTIONS[self.correction]}'s method.")
        elif len(self) > 1:
            words.append("Nothing is adjusted for the number of aims.")
        for first in [result for result in self if not np.isnan(result.low)][:1]:
            kind = "confidence" if first.failed is None else "studentised bootstrap"
            words.append(f"low and high bound a {_level(first.alpha)} {kind} interval.")
            if first.alpha < self.alpha:
                words.append(
                    "These are Bonferroni's intervals, which all hold together with a chance of at "
                    f"least {_level(self.alpha)}."
                )
        words.append(monte_carlo_error(self.table))
        table = self.table.drop(columns=UNPRINTED, errors="ignore")
        blocks = [table, *filter(None, [" ".join(words).strip(), self[0].note])]
        for result in self:
            if result.regimens is not None:
                heading = (
                    f"The regimens that are in_set cannot be told from the best. With "
                    f"{_level(result.alpha)} confidence, the best is among them."
                )
                blocks += [heading, result.regimens]
        return blocks


def monte_carlo_error(table: pd.DataFrame) -> str:
    """What the columns `MONTE_CARLO` say, in a sentence; nothing if there was no imputation."""
    most = table.reindex(columns=MONTE_CARLO).max().set_axis(["estimate", "p_value"]).dropna()
    errors = " and ".join(f"{value:.2g} in {name}" for name, value in most.items())
    bound = "at most " * (len(table) > 1)
    return errors and f"The imputations leave a Monte Carlo standard error of {bound}{errors}."


def _level(alpha: float) -> str:
    return f"{100 * (1 - alpha):.6g}%"


def comparison(
    aim: Aim,
    design: Design,
    trial: Pooled,
    alpha: float,
    resamples: Pooled | None = None,
    summaries: np.ndarray | None = None,
) -> Comparison:
    """From an aim's contrasts in one trial, and in its resamples. What is undefined is NaN.

    With the `summaries` of its groups, the result has any table of `regimens`.
    """
    contrasts, shown = trial.estimate[:, 0], aim.measure.shown
    headline = aim.headline(design, contrasts)
    estimate, region = float(shown(headline @ contrasts)), aim.region(design, contrasts)
    evidence = trial.evidence(region)
    se = float(np.sqrt((headline @ trial.covariance[..., 0] @ headline).clip(0)))
    found = Comparison(aim.label(design), estimate, se, np.nan, np.nan, np.nan, alpha)
    found = replace(found, scale=aim.scale, null=float(shown(aim.null)))
    if evidence.missing_information is not None:
        found = replace(found, missing_information=float(evidence.missing_information[0]))
    if resamples is not None:
        errors = resamples.estimate - contrasts[:, None]
        squares = wald(region @ errors, resamples.along(region).steady)
        usable = np.isfinite(squares)
        found = replace(found, failed=int((~usable).sum()))
        if np.isnan(se) or usable.sum() < 2:
            return replace(found, se=np.nan)
        if not aim.tested:  # there is no statistic to studentise
            evidence = replace(
                evidence, covariance=np.atleast_2d(np.cov(errors[:, usable]))[..., None]
            )
        errors, squares = headline @ errors[:, usable], squares[usable]
        found, signed = replace(found, se=float(errors.std(ddof=1))), np.sign(errors) * squares**0.5
        evidence = replace(evidence, resampled=(Resampled(signed), Resampled(squares)))
    if np.isnan(se):
        return found
    low, high = (float(shown(limit.item())) for limit in aim.limits(evidence, alpha))
    return replace(
        found,
        low=low,
        high=high,
        p_value=aim.p_value(evidence).item(),
        best=aim.chosen(design, contrasts),
        regimens=None if summaries is None else aim.ranking(design, summaries, evidence, alpha),
        explanation=aim.explained(design, contrasts),
    )


@np.errstate(invalid="ignore", divide="ignore")  # one imputation may hold all the variation
def with_monte_carlo_error(
    found: Comparison, aim: Aim, design: Design, trial: Pooled, jackknife: Pooled
) -> Comparison:
    """`found`, with the errors that follow from leaving out each of the trial's imputations."""

    def error(values: np.ndarray) -> float:
        return float(np.sqrt(jackknife.imputations * values.var()))

    contrasts = trial.estimate[:, 0]
    estimates = aim.measure.shown(aim.headline(design, contrasts) @ jackknife.estimate)
    found = replace(found, mc_se=error(estimates))
    if np.isnan(found.p_value):
        return found
    evidence = jackknife.evidence(aim.region(design, contrasts))
    return replace(found, p_mc_se=error(aim.p_value(evidence)))
