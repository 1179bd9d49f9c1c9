"""The outcome families that come with smartnb."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import optimize, special, stats

from smartnb.common.checks import percent_hint
from smartnb.model.family import Family, OutOfRange
from smartnb.model.tables import Table

# Within this of its limit a distribution is taken to be the limit, whose formula is stable.
NEGLIGIBLE = 1e-8


def _positive(name: str, value: float) -> None:
    if value <= 0:
        raise OutOfRange(name, "must be above 0.")


def _probability(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise OutOfRange(name, f"a share must be above 0 and below 1.{percent_hint(value)}")


def _variance(sd: float | None, variance: float | None) -> float | None:
    if sd is None:
        return variance
    _positive("sds", sd)
    return sd * sd


class NegativeBinomial(Family, label="negative binomial"):
    """An overdispersed count, with variance mean + dispersion x mean² (the paper's Equation 5).

    Parameters
    ----------
    means
        The mean count, as a table: see `Family`.
    zeros, sds, variances, dispersions
        The spread, as one of these tables. `zeros` is the share of people with a count of 0, and
        must be at least exp(-mean). `sds` are standard deviations. The variance must be at least
        the mean. The dispersion is the paper's zeta, which is 1 over R's `size`, and must be at
        least 0. At any of these lowest values, the count is Poisson.
    """

    spreads = ("zeros", "sds", "variances", "dispersions")

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            means: Table,
            zeros: Table = None,
            variances: Table = None,
            dispersions: Table = None,
            sds: Table = None,
        ) -> None: ...

    def distribution(
        self,
        means: float,
        zeros: float | None = None,
        variances: float | None = None,
        dispersions: float = 0,
        sds: float | None = None,
    ) -> Any:
        _positive("means", means)
        if dispersions < 0:
            raise OutOfRange("dispersions", "must be 0 (Poisson) or more.")
        excess = dispersions * means  # variance / mean - 1
        if zeros is not None:
            excess = self._excess(means, zeros)
        elif (variance := _variance(sds, variances)) is not None:
            excess = variance / means - 1
            if excess < -NEGLIGIBLE:
                least = "that variance" if sds is None else f"an SD of {math.sqrt(means):.4g}"
                raise OutOfRange(
                    "variances" if sds is None else "sds",
                    f"a negative binomial with mean {means:g} has at least {least}. Raise it, or "
                    "use `BetaBinomial` for a count with a ceiling.",
                )
        if excess < NEGLIGIBLE:
            return stats.poisson(means)
        return stats.nbinom(means / excess, 1 / (1 + excess))

    @staticmethod
    def _excess(mean: float, zeros: float) -> float:
        """Solve zeros = (1 + x) ** (-mean / x) for x = dispersion * mean."""
        if zeros != 0:
            _probability("zeros", zeros)
        target = -math.log(zeros) / mean if zeros else math.inf
        if target > 1 + NEGLIGIBLE:
            raise OutOfRange(
                "zeros",
                f"a negative binomial with mean {mean:g} has more than {math.exp(-mean):.3g}. "
                "Raise it, or use `Poisson`.",
            )
        if target > 1 - NEGLIGIBLE:
            return 0
        root = optimize.brentq(
            lambda log_x: math.log1p(math.exp(log_x)) / math.exp(log_x) - target, -30, 700
        )
        return math.exp(root)

    def dispersion(self, inputs: Mapping[str, np.ndarray], variances: np.ndarray) -> np.ndarray:
        means = inputs["means"]
        return np.maximum(variances - means, 0) / means**2


class Poisson(Family):
    """A count whose variance equals its mean.

    Parameters
    ----------
    means
        The mean count, as a table: see `Family`.
    """

    if TYPE_CHECKING:

        def __init__(self, *, means: Table) -> None: ...

    def distribution(self, means: float) -> Any:
        _positive("means", means)
        return stats.poisson(means)


class Binary(Family, label="binary"):
    """An outcome that is 1 or 0.

    Parameters
    ----------
    means
        The share of people with a 1, as a table: see `Family`. It must be above 0 and below 1. If
        everyone has the same outcome at baseline, leave that visit out of the design's `times`,
        and give the design `alike_until=0`.
    """

    if TYPE_CHECKING:

        def __init__(self, *, means: Table) -> None: ...

    def distribution(self, means: float) -> Any:
        _probability("means", means)
        return stats.binom(1, means)


class BetaBinomial(Family, label="beta-binomial"):
    """An overdispersed count with a ceiling, such as days out of 28.

    Parameters
    ----------
    size
        The ceiling.
    means
        The mean count (days, not their share), as a table: see `Family`.
    zeros, sds, variances, dispersions
        One of these tables: the share of people with a count of 0; the standard deviation; the
        variance; or the correlation between two days of one person, from 0 (the binomial) to
        below 1.
    """

    spreads = ("zeros", "sds", "variances", "dispersions")

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            size: Table,
            means: Table,
            zeros: Table = None,
            variances: Table = None,
            dispersions: Table = None,
            sds: Table = None,
        ) -> None: ...

    def distribution(
        self,
        size: float,
        means: float,
        zeros: float | None = None,
        variances: float | None = None,
        dispersions: float = 0,
        sds: float | None = None,
    ) -> Any:
        if size != int(size) or size < 2:
            raise OutOfRange("size", "must be a whole number from 2. For 1, use `Binary`.")
        if not 0 < means < size:
            raise OutOfRange("means", f"must be above 0 and below the size, {size:g}.")
        p, this = means / size, f"a count out of {size:g} with mean {means:g}"
        if not 0 <= dispersions < 1:
            raise OutOfRange("dispersions", "must be at least 0 (binomial) and below 1.")
        if zeros is not None:
            dispersions = self._from_zeros(int(size), p, zeros, this)
        elif (variance := _variance(sds, variances)) is not None:
            least = means * (1 - p)
            dispersions = (variance / least - 1) / (size - 1)
            if not -NEGLIGIBLE < dispersions < 1:
                low, high = np.array([least, size * least]) ** (1 if sds is None else 0.5)
                raise OutOfRange(
                    "variances" if sds is None else "sds",
                    f"{this} has from {low:.4g} (binomial) to below {high:.4g}. Choose a value "
                    "between.",
                )
        if dispersions < NEGLIGIBLE:
            return stats.binom(int(size), p)
        total = 1 / dispersions - 1
        return stats.betabinom(int(size), p * total, (1 - p) * total)

    @staticmethod
    def _from_zeros(size: int, p: float, zeros: float, this: str) -> float:
        def log_zeros(dispersion: float) -> float:
            total = 1 / dispersion - 1
            return float(
                special.betaln(p * total, (1 - p) * total + size)
                - special.betaln(p * total, (1 - p) * total)
            )

        least, low, high = (1 - p) ** size, NEGLIGIBLE, 1 - 1e-12
        if not least * (1 - NEGLIGIBLE) <= zeros < math.exp(log_zeros(high)):
            raise OutOfRange(
                "zeros",
                f"{this} has from {least:.3g} (binomial) to below {1 - p:.3g}. Choose a value "
                f"between.{percent_hint(zeros)}",
            )
        if zeros <= max(least * (1 + NEGLIGIBLE), math.exp(log_zeros(low))):
            return 0
        return float(optimize.brentq(lambda d: log_zeros(d) - math.log(zeros), low, high))

    def dispersion(self, inputs: Mapping[str, np.ndarray], variances: np.ndarray) -> np.ndarray:
        size, means = inputs["size"], inputs["means"]
        return np.maximum(variances / (means * (1 - means / size)) - 1, 0) / (size - 1)


class Normal(Family, label="normal"):
    """A continuous, symmetric outcome.

    Parameters
    ----------
    means, sds
        The mean and the standard deviation, as tables: see `Family`.
    """

    spreads = ("sds",)

    if TYPE_CHECKING:

        def __init__(self, *, means: Table, sds: Table) -> None: ...

    def distribution(self, means: float, sds: float) -> Any:
        _positive("sds", sds)
        return stats.norm(means, sds)


class Gamma(Family, label="gamma"):
    """A continuous, positive outcome with a long right tail, such as a cost.

    Parameters
    ----------
    means, sds
        The mean and the standard deviation, as tables: see `Family`.
    """

    spreads = ("sds",)

    if TYPE_CHECKING:

        def __init__(self, *, means: Table, sds: Table) -> None: ...

    def distribution(self, means: float, sds: float) -> Any:
        _positive("means", means)
        _positive("sds", sds)
        return stats.gamma((means / sds) * (means / sds), scale=sds * (sds / means))

    def carried(
        self, stated: Mapping[str, float], variance: float, entry: Mapping[str, float]
    ) -> dict[str, float]:
        return {"sds": stated["sds"] * (entry["means"] / stated["means"])}


#: The families by their names in a plan file.
FAMILIES: dict[str, type[Family]] = {
    "negative-binomial": NegativeBinomial,
    "poisson": Poisson,
    "binary": Binary,
    "beta-binomial": BetaBinomial,
    "normal": Normal,
    "gamma": Gamma,
}
