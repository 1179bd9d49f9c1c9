"""The two ways to read a plan's numbers: within each cell, as the paper does, or by regimen."""

from smartnb.model.within.cells import WithinCells
from smartnb.model.within.population import Population
from smartnb.model.within.regimens import WithinRegimens

#: The models by the values of a plan's `within`.
MODELS: dict[str, type[Population]] = {"cell": WithinCells, "regimen": WithinRegimens}

__all__ = ["MODELS", "Population", "WithinCells", "WithinRegimens"]
