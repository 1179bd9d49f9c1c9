"""Aims: the questions that a trial is sized to answer, and when it has answered them."""

from typing import Any

from smartnb.common import checks
from smartnb.model.aims.base import SUMMARIES, Aim
from smartnb.model.aims.differences import Compare, Difference
from smartnb.model.aims.main_effects import FirstStage, SecondStage
from smartnb.model.aims.overall import AllEqual, PickBest, SetOfBest
from smartnb.model.design import Design

__all__ = [
    "AIMS",
    "SUMMARIES",
    "Aim",
    "AllEqual",
    "Compare",
    "Difference",
    "FirstStage",
    "PickBest",
    "SecondStage",
    "SetOfBest",
    "aim_list",
    "default_aims",
]

#: The aims by their names in a plan file.
AIMS: dict[str, type[Aim]] = {
    "compare": Compare,
    "first-stage": FirstStage,
    "second-stage": SecondStage,
    "all-equal": AllEqual,
    "pick-best": PickBest,
    "set-of-best": SetOfBest,
}


def aim_list(given: Any, design: Design) -> tuple[Aim, ...]:
    """One aim or several, checked against `design`."""
    aims = tuple(given) if checks.is_list(given) and len(given) else (given,)
    for aim in aims:
        checks.instance("aim", aim, Aim, 'sn.Compare((+1, +1), (-1, +1), on="auc")')
        aim.coefficients(design)
    return aims


def default_aims(design: Design) -> tuple[Aim, ...]:
    """The first regimen of the first two arms, as in the paper: on end of study, then on AUC."""
    firsts = [next(r for r in design.regimens if r[0] == arm.code) for arm in design.tree]
    first, second, *_ = firsts if len(firsts) > 1 else design.regimens
    return tuple(Compare(first, second, on) for on in list(SUMMARIES)[: design.occasions])
