"""A design: a tree of choices, flattened to a table of cells. Regimens are sets of cells."""

from smartnb.model.design.arm import Arm
from smartnb.model.design.design import Design
from smartnb.model.design.shorthand import RERANDOMIZED
from smartnb.model.design.tree import STATUS, Branch, Cell, Code, DesignArm, Regimen

__all__ = [
    "RERANDOMIZED",
    "STATUS",
    "Arm",
    "Branch",
    "Cell",
    "Code",
    "Design",
    "DesignArm",
    "Regimen",
]
