"""A design: when people are measured, and the cells and regimens that its arms make."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.common.text import Printable, signed
from smartnb.model.design import names, phrases, schedule, shorthand
from smartnb.model.design.arm import Arm
from smartnb.model.design.tree import Branch, Cell, Code, DesignArm, Regimen, grow


@checks.known_options
@dataclass(frozen=True, repr=False)
class Design(Printable):
    """A two-stage SMART: its occasions, and who is randomised to what, with what probability.

    State any design as a list of `arms`. The three most usual ones, which have two first treatments
    and two options, also have a shorthand: `rerandomized` and the four arguments after it. In the
    shorthand the treatments of each stage are coded +1 and -1. The limits are 12 arms and 64
    regimens.

    Parameters
    ----------
    times
        The time of each occasion (visit), in increasing order and in any unit.
    decision
        The last occasion before the second randomisation, counted from 1 (the paper's K).
        Give 1 if only the baseline is measured before it, and 0 if no outcome is.
    decision_time
        Instead of `decision`: the time of that occasion, which must be one of the `times`.

        Give a list, for either, where people are randomised again whenever non-response occurs.
        Response is then judged at each of those looks. A non-responder is randomised again at the
        first look that fails, and a responder is someone who never fails. Any options for
        responders begin after the last look. A plan for such a design needs `within="regimen"`.
    arms
        A list of `Arm`. Cells are lettered in the order of the arms, with responders first and
        options as listed. A regimen names its arm and then each choice that is randomised, the
        responders' first, as in `("app", "add coaching")`.
    alike_until
        The number of occasions at which all arms have had the same care, and so share a mean. By
        default that is the baseline alone. Give 0 if the trial has no baseline, so that the first
        occasion is already a follow-up. Give more than 1 for arms that start alike and differ only
        in when, or by what rule, response is judged.
    rerandomized
        Who is randomised a second time: "non-responders", "everyone" or "non-responders to +1".
    p_first
        The probability of +1 at the first randomisation.
    p_second
        The probability of +1 at the second. Where it differs between the re-randomised groups,
        give a list in the order of the cells, or a dict with keys such as `+1`, `"responders"`
        or `"non-responders to -1"`.
    first_names, second_names
        Names for the treatments +1 and -1 of each stage, which then work wherever the codes do.
        `second_names` may differ between groups, in the same ways as `p_second`.
    cluster_size
        Where clinics, schools or other clusters are randomised: the number of people in each, or a
        list of sizes from which each cluster's is drawn at random. Treatments and response then
        belong to the cluster, and every `n` counts clusters.
    time_unit
        What `times` counts, such as "week", for printouts and plots.

    Examples
    --------
    >>> sn.Design(times=[0, 4, 8, 12], decision_time=4, first_names=["App", "Coach"])
    >>> sn.Design(times=[0, 4, 8, 12], decision_time=4, arms=[
    ...     sn.Arm("control"), sn.Arm("app", non_responders=["add coaching", "switch"])])
    """

    times: Sequence[float]
    decision: Any = None  # once the design is made: a number, or a tuple for several looks
    _: KW_ONLY
    decision_time: Any = None
    arms: Sequence[Arm] | None = None
    alike_until: int = 1
    rerandomized: str = "non-responders"
    p_first: float = 0.5
    p_second: Any = 0.5
    first_names: Sequence[str] | None = None
    second_names: Any = None
    cluster_size: Any = None
    time_unit: str | None = None

    def __post_init__(self) -> None:
        times = schedule.checked_times(self.times)
        common = schedule.looks_of(self.decision, self.decision_time, times)
        alike = checks.whole("alike_until", self.alike_until, 0, max(len(times) - 1, 1))
        arms, clean = self._stated_arms()
        own = [schedule.looks_of(arm.decision, arm.decision_time, times) for arm in arms]
        if common is None:
            pairs = zip(arms, own, strict=True)
            if any(at is None and arm.options() != Arm("_").options() for arm, at in pairs):
                raise InputError(
                    "The design needs `decision`, the number of the last occasion before the "
                    "second randomisation, or `decision_time`, the time of that occasion."
                ).about("decision")
            common = (max((at[0] for at in own if at), default=min(alike, len(times) - 1)),)
        looks = [at or common for at in own]
        decisions, decision = [at[0] for at in looks], common if len(common) > 1 else common[0]
        if alike > max(min(decisions), 1) or (alike and 0 == min(decisions) < max(decisions)):
            raise InputError(
                f"`alike_until` is {alike}, but one arm is randomised again after occasion "
                f"{min(decisions)}, and differs from the others from then on. Give an "
                f"`alike_until` of at most {min(decisions)}."
            ).about("alike_until", alike)
        if self.cluster_size is not None:
            clean["cluster_size"] = _cluster_size(self.cluster_size)
        if self.time_unit is not None:
            checks.text("time_unit", self.time_unit)
        clean |= {"times": times, "decision": decision, "decision_time": None}
        clean |= {"alike_until": alike, "_tree": grow(arms, looks, self.coded)}
        for name, value in clean.items():
            object.__setattr__(self, name, value)

    def _stated_arms(self) -> tuple[Sequence[Arm], dict[str, Any]]:
        """The arms, typed or in shorthand, and those arguments in their standard form."""
        given = {name: getattr(self, name) for name in shorthand.FIELDS}
        if self.arms is None:
            return shorthand.expand(**given)
        for name, value in given.items():
            if checks.is_list(value) or value != getattr(Design, name):
                raise InputError(
                    f"`{name}` belongs to the shorthand for two arms, and cannot be used with "
                    "`arms`. Each `Arm` has its own name, options and ratios."
                )
        arms = tuple(self.arms) if checks.is_list(self.arms) else (self.arms,)
        for arm in arms:
            checks.instance("arms", arm, Arm, '[sn.Arm("control"), sn.Arm("app", ...)]')
        names.check_distinct("arms", [arm.name for arm in arms])  # type: ignore[union-attr]
        return arms, {"arms": arms}  # type: ignore[return-value]

    def replace(self, **changes: Any) -> "Design":
        """A new design with some arguments changed."""
        unset: dict[str, Any] = {"decision": None} if "decision_time" in changes else {}
        new = dataclasses.replace(self, **unset | changes)
        asked = changes.keys() & {"decision", "decision_time"}
        stayed = [arm.looks for arm in new.tree] == [arm.looks for arm in self.tree]
        if asked and stayed and new.decision != self.decision and "arms" not in changes:
            raise InputError(
                f"`{min(asked)}` changes nothing here, because each arm has a decision of its own. "
                "Change it in the `arms`."
            ).about(min(asked))
        other_visits = not asked and stayed and new.occasions != self.occasions
        for at in np.atleast_1d(self.decision) - 1:
            if other_visits and at >= 0 and new.times[at] != self.times[at]:
                checks.warn(
                    f"The decision stays at occasion {at + 1}, so it moves from time "
                    f"{self.times[at]:g} to {new.times[at]:g}. To choose its time, give "
                    "`decision_time` too."
                )
        return new

    @property
    def coded(self) -> bool:
        """Whether the design is in shorthand, so that its treatments are coded +1 and -1."""
        return self.arms is None

    @property
    def several_looks(self) -> bool:
        """Whether some arm's response is judged more than once."""
        return any(len(arm.looks) > 1 for arm in self.tree)

    @property
    def clustered(self) -> bool:
        """Whether clusters are randomised, and not individuals."""
        return self.cluster_size is not None

    @property
    def cluster_sizes(self) -> np.ndarray:
        """The sizes that a cluster can have, all equally likely; just 1 without clusters."""
        return np.atleast_1d(self.cluster_size or 1)

    @property
    def units(self) -> str:
        """What `n` counts: "people" or "clusters"."""
        return "clusters" if self.clustered else "people"

    @property
    def occasions(self) -> int:
        """The number of occasions, T."""
        return len(self.times)

    @property
    def tree(self) -> tuple[DesignArm, ...]:
        """The arms, each with its probability, its decision and its cells."""
        return self.__dict__["_tree"]

    @cached_property
    def alike(self) -> int:
        """The number of occasions at which all arms share a mean; 0 without a baseline."""
        return min(self.alike_until, *(arm.decision for arm in self.tree))

    @cached_property
    def all_branches(self) -> tuple[Branch, ...]:
        """Each arm's responders and non-responders, or the whole of an arm without response."""
        return tuple(branch for arm in self.tree for branch in arm.branches)

    @property
    def branches(self) -> tuple[tuple[Code, int | None], ...]:
        """The (first treatment, response) groups that are randomised again."""
        return tuple((b.cells[0].a1, b.r) for b in self.all_branches if b.randomised)

    @cached_property
    def cells(self) -> tuple[Cell, ...]:
        """The cells, in the order of the arms, with responders first."""
        return tuple(cell for arm in self.tree for cell in arm.cells)

    @property
    def letters(self) -> list[str]:
        """The cells' letters."""
        return [cell.letter for cell in self.cells]

    @cached_property
    def _members(self) -> dict[Regimen, tuple[Cell, ...]]:
        members = {}
        for cells in (cells for arm in self.tree for cells in arm.regimens()):
            choices = [cell.a2 for cell in cells if cell.randomised]
            members[(cells[0].a1, *(choices or ([0] if self.coded else [])))] = cells
        return members

    @property
    def regimens(self) -> tuple[Regimen, ...]:
        """The regimens. Each is an arm, then any option for responders, then any for the others."""
        return tuple(self._members)

    def find_arm(self, label: Any) -> DesignArm | None:
        """The arm with this code or name, if there is one."""
        at = names.find(label, [arm.code for arm in self.tree], [arm.name for arm in self.tree])
        return None if at is None else self.tree[at]

    def arm(self, label: Any) -> DesignArm:
        """The arm with this code or name."""
        if found := self.find_arm(label):
            return found
        known = [arm.name for arm in self.tree]
        raise InputError(
            f"This design has no arm {label!r}.{checks.suggest(label, known)} Its arms are "
            f"{checks.listing(known)}."
        )

    def regimen(self, given: Any) -> Regimen:
        """Find a regimen by its codes or its names, and give it as it stands in `regimens`."""
        labels = list(given) if checks.is_list(given) else [given]
        arm = self.find_arm(labels[0]) if labels else None
        own = {r: cells for r, cells in self._members.items() if arm and r[0] == arm.code}
        unrandomised = [names.spelling(label) for label in labels[1:]] == ["0"]
        for regimen, cells in own.items():
            # A treatment that is given without randomisation may be named, but need not be.
            for stated in ([c for c in cells if c.randomised], [c for c in cells if c.second]):
                rest = labels[1:] if stated or not unrandomised else []
                found = [
                    self.all_branches[cell.branch].find(label)
                    for cell, label in zip(stated, rest, strict=False)
                ]
                if len(rest) == len(stated) and found == stated:
                    return regimen
        typed = signed(labels) if all(type(label) is int for label in labels) else tuple(labels)
        near = own if len(self.regimens) > 8 and own else self.regimens
        raise InputError(
            f"This design has no regimen {typed}. Its regimens"
            f"{f' that start with {arm.name}' if arm and near is own else ''} are "
            f"{checks.listing(self._spelled(regimen) for regimen in near)}."
            + " To compare whole arms, use `FirstStage`."
            * bool(arm and len(labels) == 1)
        )

    def _spelled(self, regimen: Regimen) -> str:
        """A regimen as it is typed, with its names too if it has both."""
        if not self.coded:
            return str(regimen)
        return " or ".join(dict.fromkeys([signed(regimen), self.regimen_name(regimen)]))

    def cells_of(self, regimen: Sequence[Code]) -> tuple[Cell, ...]:
        """The cells whose people follow `regimen`, with the responders' cell first."""
        known = isinstance(regimen, tuple) and all(isinstance(c, int | str) for c in regimen)
        return (known and self._members.get(tuple(regimen))) or self._members[self.regimen(regimen)]

    def shares(self, rates: Mapping[Code, float]) -> np.ndarray:
        """The share of all people who end up in each cell, given each arm's response rate."""
        by_arm = {self.arm(label).position: rate for label, rate in rates.items()}
        reached = [
            1 if c.r is None else by_arm[c.arm] if c.r else 1 - by_arm[c.arm] for c in self.cells
        ]
        return np.array(reached) / [cell.weight for cell in self.cells]

    def position(self, letter: str) -> int:
        """Where the cell `letter` stands in `cells`."""
        return self.letters.index(checks.choice("cell", letter, self.letters))

    def locate(self, a1: Any, r: Any, a2: Any) -> np.ndarray:
        """Each person's position in `cells`, or -1. `r` and `a2` count only where they matter."""
        found = np.full(np.shape(a1), -1)
        for cell in self.cells:
            responded = cell.r is None or r == cell.r
            given = not cell.randomised or a2 == cell.a2
            found[(a1 == cell.a1) & responded & given] = cell.position
        return found

    def history(self, cell: Cell, occasion: int) -> tuple[Code, ...]:
        """What has happened to the people of `cell` by `occasion`, counted from 0.

        This is the paper's treatment sequence: (), then (a1,), then (a1, r, a2). Cells with the
        same history have not yet split.
        """
        if occasion >= cell.decision:
            return (cell.a1, cell.r, cell.a2)
        return (cell.a1,) if occasion >= self.alike else ()

    def occasion_name(self, occasion: int) -> str:
        """The name of an occasion, such as "week 4". Here occasions are counted from 0."""
        return f"{self.time_unit or 'time'} {self.times[occasion]:g}"

    def look_names(self, arm: DesignArm) -> str:
        """When an arm's response is judged, such as "week 4" or "weeks 2, 4 and 8"."""
        return phrases.schedule(self, (max(look - 1, 0) for look in arm.looks))

    def first_name(self, a1: Code) -> str:
        """The name of a first treatment, or its code."""
        return self.arm(a1).name

    def second_name(self, cell: Cell) -> str:
        """The name of a cell's second treatment, or its code; empty where there is none."""
        return cell.second

    def regimen_name(self, regimen: Sequence[Code]) -> str:
        """The name of a regimen, such as "(Phone, Visit)", or "(+1,-1)" if it has only codes."""
        cells = self.cells_of(regimen)
        if self.coded and not (self.first_names or self.second_names):
            return signed(self.regimen(regimen))
        steps = [cells[0].first, *(cell.second for cell in cells if cell.randomised)]
        return f"({', '.join(steps)})" if self.coded or len(steps) > 1 else steps[0]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each cell: its treatments, response and weight."""
        responds = {1: "yes", 0: "no", None: ""}
        rows = [(c.first, responds[c.r], c.second, c.weight) for c in self.cells]
        columns = ["first", "responds", "second", "weight"]
        return pd.DataFrame(rows, index=pd.Index(self.letters, name="cell"), columns=columns)

    @property
    def description(self) -> str:
        """The design in a few sentences."""
        return phrases.description(self)

    def _blocks(self) -> list[str | pd.DataFrame]:
        return [self.description, self.table]


def _cluster_size(given: Any) -> int | tuple[int, ...]:
    listed = list(islice(given, checks.MAX_CLUSTER + 1)) if checks.is_list(given) else [given]
    if not 0 < len(listed) <= checks.MAX_CLUSTER:
        raise InputError(
            f"`cluster_size` needs one size, or a list of up to {checks.MAX_CLUSTER:,}."
        ).about("cluster_size")
    sizes = sorted(checks.whole("cluster_size", size, 1, checks.MAX_CLUSTER) for size in listed)
    return tuple(sizes) if sizes[0] < sizes[-1] else sizes[0]
