"""The first step: when people are measured, and who is randomised to what."""

from collections.abc import Sequence
from typing import Any

from smartnb.common import checks
from smartnb.files.fields import field_at
from smartnb.model.design import STATUS, Arm, Design, schedule, shorthand
from smartnb.model.design.arm import GROUPS
from smartnb.planner.numbered_design import NumberedDesign, OptionNumbers
from smartnb.planner.sheet import NEEDED, FormPass
from smartnb.planner.steps import ask, ask_rest

ANY = "arms"
CODES = ("+1", "-1")  # what treatments are called until they are named
SHAPES = {**field_at("design.rerandomized").choices, ANY: "Any other design, arm by arm"}
UNITS = {"people": "People", "clusters": "Clusters, such as clinics or schools"}
SECONDS = {"same": "The same for every group", "own": "Different for each group"}
NEXT = {
    "assessed": "Response is assessed",
    "everyone": "Everyone is randomised again, whatever happened",
    "nothing": "Nothing more, as in a control arm",
}
#: The arguments that state what the form may have stated with others.
_OTHER_WAYS = ("decision_time", "arms", *shorthand.FIELDS)


class DesignStep:
    """Asks for a design. It remembers the last one that held, for the later steps to show."""

    def __init__(self, opened: Design) -> None:
        self._opened, self.numbered = opened, NumberedDesign(opened)
        self._arms = list(opened.arms or _as_arms(opened))
        self._numbers: dict[str, OptionNumbers] = {}
        # The two arms of the shorthand keep their numbers when their names change places.
        self._firsts = OptionNumbers([*(arm.name for arm in opened.tree), ""][:2])
        self._order = [0, 1]
        varied = opened.second_names and checks.is_list(opened.second_names[0])
        self._seconds = "own" if varied else "same"

    def ask(self, sheet: FormPass) -> Design | None:
        """The design, or None if it has a fault."""
        opened, design = self._opened, None
        with sheet.group("design", "fields") as group:
            start = opened.rerandomized if opened.coded else ANY
            shape = ask(sheet, "design.rerandomized", start, "shape", options=SHAPES)
            given, moments = self._schedule(sheet)
            if shape == ANY:
                members = sheet.members("arm", len(self._arms))
                with sheet.group("arms", "fields"):
                    given["arms"] = [self._arm(sheet, members, at, moments) for at in members]
                if len(members) < checks.MAX_ARMS:
                    sheet.adding("arm", members, len(self._arms), "Add an arm")
            else:
                with sheet.group("two arms", "fields"):
                    given |= self._two_arms(sheet, shape)
                members = self._order
            given |= self._rare(sheet, shape, given["decision"], moments)
            asked = [*given, *_OTHER_WAYS]
            given |= ask_rest(sheet, "design", Design, opened, asked, "other", "Other options")
            sheet.note("design.faults")
        sheet.words["arms"] = "The list of arms" if shape == ANY else SHAPES[ANY]
        if sheet.sound(group):
            with sheet.refusals("design.faults"):
                design = Design(**given)
        if design:
            self._remember(design, members)
        return design

    def _remember(self, design: Design, members: Sequence[int]) -> None:
        options, plain = {}, NumberedDesign(design, members)
        for branch in design.all_branches:
            key, at = plain.branch(branch), members[branch.arm]
            if key not in self._numbers:
                before = self._arms[at].options() if at < len(self._arms) else {}
                first = before.get(1) if branch.r else before.get(0, before.get(None))
                self._numbers[key] = OptionNumbers(list(first or [""]))
            options[branch.position] = self._numbers[key].of([cell.second for cell in branch.cells])
        self.numbered = NumberedDesign(design, members, options)
        if design.coded and self._opened.coded:  # so that going on arm by arm starts from here
            self._arms = [_as_arms(design)[members.index(number)] for number in range(2)]

    def _schedule(self, sheet: FormPass) -> tuple[dict[str, Any], dict[str, str]]:
        """The times and the decision; and the moments at which a decision could fall."""
        opened = self._opened
        with sheet.group("schedule", "pair"):
            times = ask(sheet, "design.times", opened.times)
            unit = ask(sheet, "design.time_unit", opened.time_unit, "unit")
        known = self.numbered.design.times
        if times is not None:
            with sheet.refusals("times"):
                known = schedule.checked_times(times)
        moments = {repr(float(time)): f"After {unit or 'time'} {time:g}" for time in known[:-1]}
        moments["before"] = "Before any outcome is measured"
        start = _moment(opened, _looks(opened)[0])
        moment = ask(
            sheet, "design.decision", start, options=moments, names="decision decision_time"
        )
        return {"times": times, "time_unit": unit, "decision": _count(moment, moments)}, moments

    def _two_arms(self, sheet: FormPass, shape: str) -> dict[str, Any]:
        opened, given = self._opened, dict[str, Any](rerandomized=shape)
        first, seconds = opened.first_names, opened.second_names
        if not opened.coded:
            first = [arm.name for arm in opened.tree[:2]]
        given["first_names"] = first = ask(sheet, "design.first_names", first, "first")
        if len(set(first or CODES)) == len(first or CODES) == 2:
            self._order = self._firsts.of(first or CODES)
        signs = {
            a1: shorthand.SIGNS[at] for a1, at in zip(shorthand.SIGNS, self._order, strict=True)
        }
        groups = shorthand.RERANDOMIZED.get(shape, ())
        varied = self._seconds == "own"
        label = field_at("design.second_names").label
        asked = {"second": (label, seconds[0] if varied else seconds)}
        if sheet.typed.get("seconds", self._seconds) == "own":
            before = dict(zip(opened.branches, seconds, strict=True)) if varied else {}
            arms = dict(zip(shorthand.SIGNS, [*(first or CODES), "", ""], strict=False))
            asked = {
                f"second.{signs[a1]}.{r}": (
                    f"{label} for {STATUS[r]} to {arms[a1]}",
                    before.get((signs[a1], r), asked["second"][1]),
                )
                for a1, r in groups
            }
        how = {"needed": len(asked) > 1, "like": "second"}
        pairs = [
            ask(sheet, "design.second_names", start, key, label=label, **how)
            for key, (label, start) in asked.items()
        ]
        return given | {"second_names": pairs if len(pairs) > 1 else next(iter(pairs), None)}

    def _rare(
        self, sheet: FormPass, shape: str, decision: int, moments: dict[str, str]
    ) -> dict[str, Any]:
        opened, given = self._opened, dict[str, Any]()
        usual = (opened.p_first, opened.p_second, opened.alike_until) == (0.5, 0.5, 1)
        title = "More about the design: several looks, clusters, unequal allocation"
        later = [opened.times[look - 1] for look in _looks(opened)[1:]]
        with sheet.folded("design.more", title, opened.clustered or bool(later) or not usual):
            given["decision"] = _ask_looks(sheet, "design", "looks", decision, later, moments)
            about = "In a cluster trial, treatment and response belong to the whole cluster."
            start = "clusters" if opened.clustered else "people"
            given["cluster_size"] = None
            if sheet.choose("units", "What is randomised", about, UNITS, start) == "clusters":
                given["cluster_size"] = ask(sheet, "design.cluster_size", opened.cluster_size)
            if shape != ANY:
                about = "Non-responders to each first treatment may have options of their own."
                sheet.choose("seconds", "The second treatments are", about, SECONDS, self._seconds)
                given["p_first"] = ask(sheet, "design.p_first", opened.p_first)
                given["p_second"] = ask(sheet, "design.p_second", opened.p_second)
            given["alike_until"] = ask(sheet, "design.alike_until", opened.alike_until, "alike")
        return given

    def _arm(
        self, sheet: FormPass, members: Sequence[int], at: int, moments: dict[str, str]
    ) -> Arm | None:
        key, new = f"arm.{at}", at >= len(self._arms)
        start = Arm("new") if new else self._arms[at]
        # A blank form asks for names, and does not offer the codes of treatments that have none.
        unnamed = sheet.blank and start.name in CODES
        with sheet.group(key, "fields card") as card:
            sheet.heading("arm", members, at, "Arm")
            name = ask(sheet, "arm.name", None if new or unnamed else start.name, f"{key}.name")
            assessed = start.responders or start.non_responders
            first = "assessed" if assessed else "everyone" if start.everyone else "nothing"
            about = "What is done with these people at the second randomisation."
            kind = sheet.choose(f"{key}.next", "What happens next", about, NEXT, first)
            given = {}
            groups = {"assessed": ["non_responders", "responders"], "everyone": [kind]}
            for group in groups.get(kind, []):
                options = getattr(start, group)
                options = None if sheet.blank and set(options or ()) == set(CODES) else options
                given[group] = ask(sheet, f"arm.{group}", options, f"{key}.{group}")
            if given and not any(given.values()):
                sheet.faults.setdefault(f"{key}.{next(iter(given))}", NEEDED)
            times = self._opened.times
            own = schedule.looks_of(start.decision, start.decision_time, times)
            with sheet.folded(f"{key}.more", "More about this arm", start.ratio != 1 or bool(own)):
                given["ratio"] = ask(sheet, "arm.ratio", start.ratio, f"{key}.ratio")
                whens = {"common": "As for the whole trial", **moments}
                first = "common" if own is None else _moment(self._opened, own[0])
                moment = ask(sheet, "arm.decision", first, f"{key}.when", options=whens, names="")
                if moment not in ("common", None):
                    later = [times[look - 1] for look in (own or ())[1:]]
                    decision = _count(moment, moments)
                    looks = _ask_looks(sheet, "arm", f"{key}.looks", decision, later, moments)
            asked = ["name", "ratio", "decision", "decision_time", *GROUPS]
            given |= ask_rest(sheet, "arm", Arm, start, asked, f"{key}.other", "Other options")
            sheet.note(f"{key}.faults")
        if not sheet.sound(card):
            return None
        if moment == "before" or (moment != "common" and start.decision is not None):
            given["decision"] = looks
        elif moment != "common":
            chosen = [float(list(moments)[look - 1]) for look in looks]
            same = chosen == [times[look - 1] for look in own or ()]
            given["decision_time"] = start.decision_time if same else chosen
        with sheet.refusals(f"{key}.faults"):
            return Arm(name, **given)
        return None


def _ask_looks(
    sheet: FormPass, part: str, key: str, first: int, start: list[float], moments: dict[str, str]
) -> list[int]:
    """The occasions, counted from 1, after which response is judged: the `first`, and any more."""
    later = ask(sheet, f"{part}.decision_time", start or None, key, names="")
    times, looks = [float(moment) for moment in moments if moment != "before"], [first]
    for time in sorted(set(later or ())):
        if first and time in times[first:]:
            looks.append(times.index(time) + 1)
        else:
            free = checks.listing((f"{each:g}" for each in times[first:] if first), "or")
            sheet.faults[key] = (
                f"{time:g} is not a visit between the first look and the last visit. "
                + (f"Give {free}." if free else "There is none, so leave this empty.")
            )
    return looks


def _looks(design: Design) -> tuple[int, ...]:
    return design.decision if isinstance(design.decision, tuple) else (design.decision,)


def _moment(design: Design, decision: int) -> str:
    return repr(float(design.times[decision - 1])) if decision else "before"


def _count(moment: str | None, moments: dict[str, str]) -> int:
    """The number of occasions before a decision."""
    return 0 if moment in ("before", None) else list(moments).index(str(moment)) + 1


def _as_arms(design: Design) -> list[Arm]:
    """The arms of a design in shorthand."""
    arms, least = [], min(arm.chance for arm in design.tree)
    for arm in design.tree:
        options: dict[str, Any] = {
            group: {cell.second: cell.p_second for cell in branch.cells}
            for branch in arm.branches
            for group, r in GROUPS.items()
            if branch.r == r and branch.randomised
        }
        usual: dict[str, Any] = {"non_responders": ["continue"]}
        arms.append(Arm(arm.name, ratio=arm.chance / least, **options or usual))
    return arms
