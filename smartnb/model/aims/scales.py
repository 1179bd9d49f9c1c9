"""The scales on which the two sides of an aim are compared.

A ratio is estimated, tested and given its interval as a difference of logarithms, and an odds ratio
as a difference of log odds. Only the results are turned back.
"""

from typing import Any

import numpy as np

from smartnb.common.checks import InputError

LEAST_MARGIN = 0.5  # a lower ratio is more likely a loss, such as 0.2 for "20% lower"
PERCENTAGE = 10  # a margin from here up is more likely one, such as 25 for "25% higher"


class Scale:
    """The difference of two summaries. The other scales take it of a function of them, `link`."""

    name = "difference"
    formula = "(a) minus (b)"
    #: What each side's summary must be, in words, if not every number will do.
    needs = ""

    def link(self, sides: np.ndarray, total: float) -> tuple[np.ndarray, np.ndarray]:
        """Summaries on this scale, and the slopes there. Their weights add up to `total`."""
        return sides, np.ones_like(sides)

    def shown(self, difference: Any) -> Any:
        """A difference of two links, as it is reported."""
        return difference

    def linked(self, effect: float) -> float:
        """The inverse of `shown`."""
        return effect

    def null(self, margin: float, alternative: str) -> float:
        """The difference of links at the edge of the null hypothesis."""
        return -margin if alternative == "greater" else margin


class Ratio(Scale):
    """The ratio of two means: a rate ratio for counts, and a risk ratio for a binary outcome."""

    name = "ratio"
    formula = "(a) over (b)"
    needs = "above 0"

    def link(self, sides: np.ndarray, total: float) -> tuple[np.ndarray, np.ndarray]:
        sides = np.where(sides > 0, sides, np.nan)
        return np.log(sides), 1 / sides

    @np.errstate(over="ignore")
    def shown(self, difference: Any) -> Any:
        return np.exp(difference)

    def linked(self, effect: float) -> float:
        if effect <= 0:
            raise InputError(
                f"`effect` is {effect:g}, but a ratio must be above 0. For a quarter less, "
                "give 0.75."
            ).about("effect", effect)
        return float(np.log(effect))

    def null(self, margin: float, alternative: str) -> float:
        start = f"`margin` is {margin:g}, but for a ratio it is the worst ratio that is acceptable"
        if alternative == "less" and (0 < margin < 1 or margin >= PERCENTAGE):
            share = margin if margin < 1 else margin / 100
            raise InputError(
                f"{start}, which is from 1 to below {PERCENTAGE} where lower is better. "
                f"For {100 * share:g}% higher, "
                f"give {1 + share:g}."
            ).about("margin", margin)
        if alternative == "greater" and (0 < margin < LEAST_MARGIN or margin > 1):
            meant = f"For {100 * margin:g}% lower, give {1 - margin:g}."
            meant = meant if margin < 1 else f"Its reciprocal is {1 / margin:.4g}."
            raise InputError(
                f"{start}, which is from {LEAST_MARGIN:g} to 1 where higher is better. {meant} For "
                f"a ratio below {LEAST_MARGIN:g}, swap the two sides."
            ).about("margin", margin)
        return self.linked(margin or 1)


class OddsRatio(Ratio):
    """The ratio of two odds. Over several occasions, they are those of the average probability."""

    name = "odds ratio"
    needs = "a probability between 0 and 1"

    def link(self, sides: np.ndarray, total: float) -> tuple[np.ndarray, np.ndarray]:
        events, slope = super().link(sides, total)
        others, other_slope = super().link(total * (1 - 1e-12) - sides, total)
        return events - others, slope + other_slope


SCALES = {scale.name: scale for scale in (Scale(), Ratio(), OddsRatio())}
