"""People who were followed after the decision, but never reached the second randomisation.

One missed the decision visit and came back; another declined to be randomised again. Every regimen
that starts as they did would have treated them in the same way, just as it would a responder who is
not re-randomised. So they count in all those regimens, with the weight of the first randomisation
alone. They are kept in extra cells, numbered after the design's own: one for each branch, and then
one for each arm, which holds the people whose response is not known.
"""

from dataclasses import replace

import numpy as np

from smartnb.model.aims import Aim
from smartnb.model.design import Branch, Design, DesignArm
from smartnb.model.groups import Groups
from smartnb.model.records import UNKNOWN


def extra_cells(design: Design) -> tuple[Branch | DesignArm, ...]:
    """What is known of the people in each extra cell: their branch, or only their arm."""
    return (*design.all_branches, *design.tree)


def extra_cell(design: Design, arm: np.ndarray, branch: np.ndarray) -> np.ndarray:
    """The extra cell that people with these positions would have."""
    return len(design.cells) + np.where(branch == UNKNOWN, len(design.all_branches) + arm, branch)


def with_extra_cells(groups: Groups, design: Design, aim: Aim | None = None) -> Groups:
    """The groups of `aim`, or the regimens, with weights for the extra cells too."""
    counted = aim is None or aim.counts_unrandomised
    weights = tuple(
        own
        + tuple(
            counted * any(own[cell.position] for cell in place.cells) / place.cells[0].p_first
            for place in extra_cells(design)
        )
        for own in groups.weights
    )
    return replace(groups, weights=weights)
