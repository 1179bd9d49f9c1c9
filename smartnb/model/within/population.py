"""What a plan's numbers say about all the people who could enter its trial."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from smartnb.common import checks
from smartnb.model.calibration import Margins
from smartnb.model.clustering import between_clusters
from smartnb.model.covariate import Covariate
from smartnb.model.dependence import AR1, Dependence, Latent
from smartnb.model.dependence.base import ImpossibleCorrelation
from smartnb.model.design import Code, Design
from smartnb.model.family import Family
from smartnb.model.response import Response
from smartnb.model.within.expected_rates import Tuning

TYPICAL = 2**15  # people who stand for a cell or an arm, where no exact sum will do


@dataclass(frozen=True)
class Parts:
    """The parts of a plan that decide its people's outcomes."""

    design: Design
    outcome: Family
    rules: Sequence[Response | None]
    dependence: Dependence | None
    covariate: Covariate | None
    icc: float | None

    def solve(self, margins: Margins) -> Latent:
        """The dependence as it works out for these margins."""
        design = self.design
        dependence = self.dependence if self.dependence and design.occasions > 1 else AR1(rho=0)
        try:
            return dependence.solve(margins, design.times, design.alike > 0)
        except ImpossibleCorrelation as error:
            times = checks.listing(map(design.occasion_name, error.occasions))
            raise error.restated(f"{error} (Those occasions are {times}.)") from None

    def latents(self, solved: Latent) -> tuple[np.ndarray, np.ndarray]:
        """The latent correlations of each row of margins, and the part that a cluster shares.

        Both are (rows, values, values). The values are the outcomes, and then a covariate's score.
        """
        scored = bool(self.covariate and self.covariate.scored)
        one = linalg.block_diag(solved.matrix, np.eye(int(scored)))
        whole = np.tile(one, (len(solved.margins), 1, 1))
        if self.covariate and scored:
            whole[:, -1, :-1] = whole[:, :-1, -1] = self.covariate.loadings(self.design, solved)
        return whole, between_clusters(self.icc, solved.margins, whole) if self.icc else 0 * whole


class Population:
    """A model of the outcomes. Making one refuses all that cannot be."""

    #: What was worked out from the response rates that the rules carry.
    tuning: Tuning
    #: The family's tables, each (cells, occasions), and the margins that they give.
    inputs: dict[str, np.ndarray]
    stated: Margins
    #: The share who respond in each arm that has a response.
    rates: dict[Code, float]
    #: The dependence among the `stated` margins.
    solved: Latent

    def __init__(self, parts: Parts) -> None:
        self.parts = parts

    @property
    def margins(self) -> Margins:
        """The distribution among each cell's own people: (cells, occasions)."""
        raise NotImplementedError

    @property
    def shown(self) -> Margins:
        """Each cell's whole arm up to the decision, and its own people after it."""
        raise NotImplementedError

    @property
    def correlations(self) -> np.ndarray:
        """Among each cell's own people: (cells, occasions, occasions), NaN for a constant."""
        raise NotImplementedError

    def typical(self) -> tuple[np.ndarray, np.ndarray]:
        """People who stand for the whole trial: their weights, and (people, occasions) outcomes."""
        raise NotImplementedError

    def key(self) -> tuple[Any, ...]:
        """What the tables say, however they were typed."""
        return tuple((name, self.inputs[name].tobytes()) for name in sorted(self.inputs))


def each(margins: Margins, quantity: str) -> np.ndarray:
    """The mean, or the variance, of every margin."""
    return np.array([[getattr(margin, quantity) for margin in row] for row in margins])


def outcomes_of(margins: Sequence[Any], z: np.ndarray) -> np.ndarray:
    """The outcomes for latent scores with a row for each margin."""
    return np.array([margin.quick_quantile(row) for margin, row in zip(margins, z, strict=True)])
