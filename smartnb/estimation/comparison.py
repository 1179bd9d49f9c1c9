"""What one trial says about one aim."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from smartnb.model.aims import Aim, Difference, PickBest, wald
from smartnb.model.checks import InputError
from smartnb.model.design import Design, Regimen
from smartnb.model.text import Printable


@dataclass(frozen=True, repr=False)
class Comparison(Printable):
    """The estimate for an aim, with its standard error, interval and p-value.

    For a one-sided aim the interval is one-sided too. For `AllEqual` and `PickBest` the estimate is
    a gap between regimens chosen by these same data, so it has no interval; `PickBest` has no
    p-value either, but names the `best` regimen.
    """

    aim: str
    estimate: float
    se: float
    low: float
    high: float
    p_value: float
    alpha: float
    best: Regimen | None = None

    @property
    def table(self) -> pd.DataFrame:
        """The same, as one row."""
        names = ("aim", "estimate", "se", "low", "high", "p_value")
        return pd.DataFrame([{name: getattr(self, name) for name in names}])

    def _blocks(self) -> list[str | pd.DataFrame]:
        if self.best:
            return [self.table, f"The best regimen in this trial is {self.best}."]
        level = f"low and high bound a {100 * (1 - self.alpha):g}% confidence interval."
        return [self.table] if np.isnan(self.low) else [self.table, level]


def comparison(
    aim: Aim, design: Design, contrasts: np.ndarray, covariance: np.ndarray, alpha: float
) -> Comparison:
    """From the estimates of an aim's contrasts, (k,), and their covariance, (k, k)."""
    headline = aim.headline(design, contrasts)
    estimate, se = float(headline @ contrasts), float(np.sqrt(headline @ covariance @ headline))
    low = high = p_value = np.nan
    best = None
    if isinstance(aim, Difference):
        reach = -special.ndtri(alpha / aim.tails) * se
        low = -np.inf if aim.alternative == "less" else estimate - reach
        high = np.inf if aim.alternative == "greater" else estimate + reach
        p_value = aim.tails * special.ndtr(-aim.statistic(estimate, se))
    elif isinstance(aim, PickBest):
        best = design.regimens[aim.merit(contrasts).argmax()]
    else:
        p_value = special.chdtrc(len(contrasts), wald(contrasts[:, None], covariance[..., None])[0])
        if np.isnan(p_value):
            raise InputError(f"Too few people in some cells to test {aim.label(design)}.")
    bounds = float(low), float(high)
    return Comparison(aim.label(design), estimate, se, *bounds, float(p_value), alpha, best)
