"""What every structure of dependence has, and what it comes to for one plan's outcomes."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model.calibration import Margins, Pairwise, largest

#: The structures by their names in a plan file. A class joins by giving its `name`.
STRUCTURES: dict[str, type["Dependence"]] = {}
STRENGTHS = ("tau", "rho")


class ImpossibleCorrelation(InputError):
    """Correlations that cannot hold among `occasions`, counted from 0. A plan adds the times."""

    def __init__(self, message: str, occasions: Sequence[int] = (), **fields: Any) -> None:
        super().__init__(message, **fields)
        self.occasions = occasions


@dataclass(frozen=True, eq=False)
class Latent:
    """A dependence as it works out for one plan's outcomes."""

    margins: Margins
    matrix: np.ndarray  # the correlations of one person's latent normals
    stated_tau: float | None = None  # which `matrix` was solved for
    repair: float = 0  # the most that a latent correlation was moved, to make the matrix possible

    @property
    def rho(self) -> float:
        """The largest correlation of the latent normals."""
        return largest(self.matrix)

    @cached_property
    def correlations(self) -> np.ndarray:
        """The outcomes' correlations: (cells, occasions, occasions), NaN where one is constant."""
        return Pairwise(self.margins).matrices(self.matrix)

    @property
    def tau(self) -> float:
        """The largest of `correlations`."""
        stated = self.stated_tau
        return float(stated) if self.rho and stated else largest(self.correlations)


@dataclass(frozen=True, kw_only=True, repr=False)
class Dependence:
    """A structure of correlation over time."""

    label: ClassVar[str]

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name:
            STRUCTURES[name] = cls

    def solve(self, margins: Margins, times: Sequence[float], baseline: bool) -> Latent:
        """The latent correlations that give these outcomes this dependence."""
        raise NotImplementedError

    @property
    def one_strength(self) -> bool:
        """Whether one number, which any pair of occasions may decide, sets every correlation."""
        return True

    def changeable(self) -> list[str]:
        """The names that `replace` takes."""
        return [*STRENGTHS, "structure"]

    def replace(self, solved: Latent, **changes: Any) -> "Dependence":
        """This dependence with some things changed, given how it worked out."""
        if all(name in changes for name in STRENGTHS) and None not in map(changes.get, STRENGTHS):
            raise InputError("Give exactly one of `tau` and `rho`: each decides the other.")
        kind = type(self)
        if "structure" in changes:
            kind = STRUCTURES[checks.choice("structure", changes.pop("structure"), STRUCTURES)]
        if any(checks.is_list(changes.get(name)) for name in STRENGTHS):
            kind = STRUCTURES["unstructured"]
        start = self if kind is type(self) else kind._in_place_of(self, solved)
        return start._changed(changes) if changes else start

    @classmethod
    def _in_place_of(cls, old: "Dependence", solved: Latent) -> Self:
        """This structure, as near to another as it can be."""
        needed = checks.listing(f"`{name}`" for name in cls._required())
        raise InputError(
            f"The {cls.label} structure needs {needed}. In place of `structure`, give "
            f"dependence=sn.{cls.__name__}(...)."
        )

    @classmethod
    def _required(cls) -> list[str]:
        return [f.name for f in dataclasses.fields(cls) if f.default is dataclasses.MISSING]

    def _changed(self, changes: dict[str, Any]) -> Self:
        raise NotImplementedError

    def _strength(self, solved: Latent, whole: bool) -> str:
        """How strong the correlations are. With the structure, the largest says it all."""
        pair = "two of a participant's outcomes"
        return f"the largest correlation between {pair}, tau, is {round(solved.tau, 3) + 0.0:g}"

    def describe(self, solved: Latent, whole: bool = False) -> list[str | pd.DataFrame]:
        """Its sentences, and then any tables. It is within cells, unless of `whole` arms."""
        words = (
            f"Within {'an arm' if whole else 'a treatment sequence'}, "
            f"{self._strength(solved, whole)} ({self.label} structure, simulated by a Gaussian "
            f"copula whose largest correlation, rho, is {round(solved.rho, 3) + 0.0:g})."
        )
        if solved.repair:
            words += (
                " The stated correlations could not all hold, and were repaired: the latent ones "
                f"moved by up to {solved.repair:.3f}."
            )
        return [words]

    def __repr__(self) -> str:
        given = [(f.name, getattr(self, f.name), f.default) for f in dataclasses.fields(self)]
        shown = [f"{name}={value}" for name, value, default in given if value is not default]
        return f"{type(self).__name__}({', '.join(shown)})"
