"""Structures in which one number sets every correlation: the paper's AR1 and exchangeable."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import MAX_RHO, InputError
from smartnb.model.calibration import Calibration, Margins
from smartnb.model.dependence.base import STRUCTURES, Dependence, Latent


@checks.known_options
@dataclass(frozen=True, kw_only=True, repr=False)
class OneNumber(Dependence):
    """Each pair of occasions has a power of rho. The strength is given as `tau` or as `rho`."""

    tau: float | None = None
    rho: float | None = None

    def __post_init__(self) -> None:
        if (self.tau is None) == (self.rho is None):
            raise InputError(
                f"{type(self).__name__} needs exactly one of `tau`, the correlation of the "
                "outcomes, or `rho`, that of the latent normals."
            )
        if self.tau is not None:
            checks.number("tau", self.tau)  # its reach depends on the outcome: the plan checks it
        elif not 0 <= (rho := checks.number("rho", self.rho)) <= MAX_RHO:
            raise InputError(
                f"`rho` is {rho:g}, but must be from 0 to {MAX_RHO}.{checks.percent_hint(rho)}"
            ).about("rho", rho)

    def exponents(self, times: Sequence[float]) -> np.ndarray:
        """The power of rho that gives the latent correlation of each pair of occasions."""
        raise NotImplementedError

    def solve(self, margins: Margins, times: Sequence[float], baseline: bool) -> Latent:
        exponents, rho = self.exponents(times), float(self.rho or 0)
        if self.tau is not None:
            rho = Calibration(margins, exponents).rho(self.tau)
        return Latent(margins, rho**exponents, self.tau)

    @classmethod
    def _in_place_of(cls, old: Dependence, solved: Latent) -> Self:
        if isinstance(old, OneNumber):
            return cls(tau=old.tau, rho=old.rho)
        return cls(tau=solved.tau)

    def _changed(self, changes: dict[str, Any]) -> Self:
        return type(self)(**changes)


class AR1(OneNumber, name="ar1"):
    """Correlation that falls by the same factor with each step in time.

    The outcomes are simulated from normal scores, which are called latent because nobody observes
    them. Scores that are k steps apart have the correlation rho to the power k. A step is the
    shortest gap between two occasions.

    Parameters
    ----------
    tau
        The largest Pearson correlation between two occasions within a cell (the paper's τ_MAX).
        With `within="regimen"` it is the largest among all the people of an arm, in every arm.
    rho
        Instead of `tau`: the correlation of the latent scores at the closest two occasions.
    """

    label = "AR1"

    def exponents(self, times: Sequence[float]) -> np.ndarray:
        gaps = np.abs(np.subtract.outer(times, times))
        return gaps / np.diff(times).min() if len(times) > 1 else gaps

    def _strength(self, solved: Latent, whole: bool) -> str:
        fading = " for the closest visits, and less for those further apart"
        return super()._strength(solved, whole) + fading * (len(solved.matrix) > 2)


class Exchangeable(OneNumber, name="exchangeable"):
    """The same latent correlation between any two occasions, however far apart.

    Parameters
    ----------
    tau, rho
        As for `AR1`. Here `rho` is the correlation of any two of a person's latent scores.
    """

    label = "exchangeable"

    def exponents(self, times: Sequence[float]) -> np.ndarray:
        return 1 - np.eye(len(times))


#: Those of `STRUCTURES` that can stand in for any other, with its tau.
ONE_NUMBER = {name: kind for name, kind in STRUCTURES.items() if issubclass(kind, OneNumber)}
