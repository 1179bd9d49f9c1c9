"""The parts of a design, as a protocol names them."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from smartnb.common.checks import listing
from smartnb.model.design.design import Design
from smartnb.model.design.tree import STATUS, Branch, Cell, DesignArm, Regimen

T = TypeVar("T")
K = TypeVar("K")
_PLURAL = {"time", "hour", "day", "week", "month", "year", "visit", "wave", "term"}  # by an s


def units(design: Design) -> str:
    """Who is randomised, and so what N counts."""
    return "clusters" if design.clustered else "participants"


def status(design: Design, r: int) -> str:
    """Responders or non-responders, who in a cluster trial are whole clusters."""
    return STATUS[r].replace("responders", "responding clusters") if design.clustered else STATUS[r]


def schedule(design: Design, occasions: Iterable[int]) -> str:
    """Some occasions, by their times: "weeks 4 and 8"."""
    times, unit = [f"{design.times[k]:g}" for k in occasions], design.time_unit or "time"
    if len(times) > 12:
        return f"{len(times)} occasions from {unit} {times[0]} to {unit} {times[-1]}"
    return f"{unit}{'s' * (len(times) > 1 and unit in _PLURAL)} {listing(times)}"


def first(design: Design, arm: DesignArm) -> str:
    """A first treatment. Names are quoted, since they may be ordinary words such as "late"."""
    unnamed = design.coded and not design.first_names
    return f"first treatment {arm.name}" if unnamed else f"“{arm.name}”"


def second(design: Design, cell: Cell) -> str:
    """A second treatment."""
    unnamed = design.coded and not design.second_names
    return f"second treatment {cell.second}" if unnamed else f"“{cell.second}”"


def _group(design: Design, r: int | None) -> str:
    return f"all {units(design)}" if r is None else status(design, r)


def regimen(design: Design, which: Regimen) -> str:
    """A regimen, with all that it prescribes."""
    cells = design.cells_of(which)
    later = [f"{second(design, c)} for {_group(design, c.r)}" for c in cells if c.second]
    start = first(design, design.tree[cells[0].arm])
    return f"[{start}, then {listing(later)}]" if later else start


def who(design: Design, branches: Sequence[Branch]) -> str:
    """The people of some branches, naming their arms only where another arm has their like."""
    if len(branches) == len(design.all_branches):
        return f"all {units(design)}"
    groups = []
    for r, alike in grouped(branches, lambda branch: branch.r).items():
        arms = listing((first(design, design.tree[branch.arm]) for branch in alike), "or")
        if r is None:
            groups.append(f"all {units(design)} on {arms}")
        else:
            every = len(alike) == sum(arm.assessed for arm in design.tree)
            link = "on" if design.clustered else "to"
            groups.append(status(design, r) + f" {link} {arms}" * (not every))
    return ", and ".join(groups)


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups: dict[K, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups
