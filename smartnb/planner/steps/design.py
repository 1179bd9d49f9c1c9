"""The first step: when people are measured, and who is randomised to what."""

from collections.abc import Sequence
from typing import Any

from smartnb.common import checks
from smartnb.model.design import STATUS, Arm, Design, schedule, shorthand
from smartnb.model.design.arm import GROUPS
from smartnb.planner.entries import (
    NAMES,
    NUMBER,
    NUMBERS,
    ONE_OR_MORE,
    OPTIONS,
    SHARE,
    SHARES,
    WORDS,
)
from smartnb.planner.numbered_design import NumberedDesign, OptionNumbers
from smartnb.planner.sheet import NEEDED, FormPass

ANY = "arms"
CODES = ("+1", "-1")  # what treatments are called until they are named
SHAPES = {
    "non-responders": "Two arms; non-responders are randomised again",
    "everyone": "Two arms; responders and non-responders are randomised again",
    "non-responders to +1": "Two arms; only non-responders to the first are randomised again",
    ANY: "Any other design, arm by arm",
}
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
            about = "A responder is someone whom the first treatment has helped enough."
            shape = sheet.choose("shape", "Kind of design", about, SHAPES, start)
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
            given |= sheet.keep_rest(Design, opened, [*given, *_OTHER_WAYS])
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
            about = "When the outcome is measured, starting with baseline."
            times = sheet.ask(
                "times",
                "Times of the visits",
                about,
                NUMBERS,
                opened.times,
                names="times",
                assumed=True,
                hint="such as 0, 4, 8, 12",
            )
            about = "Such as day, week or month."
            unit = sheet.ask(
                "unit",
                "Unit of time",
                about,
                WORDS,
                opened.time_unit,
                names="time_unit",
                needed=False,
            )
        known = self.numbered.design.times
        if times is not None:
            with sheet.refusals("times"):
                known = schedule.checked_times(times)
        moments = {repr(float(time)): f"After {unit or 'time'} {time:g}" for time in known[:-1]}
        moments["before"] = "Before any outcome is measured"
        about = "The last visit before anyone moves on to a second treatment."
        moment = sheet.choose(
            "decision",
            "Second randomisation",
            about,
            moments,
            _moment(opened, _looks(opened)[0]),
            names="decision decision_time",
            assumed=True,
        )
        return {"times": times, "time_unit": unit, "decision": _count(moment, moments)}, moments

    def _two_arms(self, sheet: FormPass, shape: str) -> dict[str, Any]:
        opened, given = self._opened, dict[str, Any](rerandomized=shape)
        first, seconds = opened.first_names, opened.second_names
        if not opened.coded:
            first = [arm.name for arm in opened.tree[:2]]
        about = "Two names, with a comma between them."
        given["first_names"] = first = sheet.ask(
            "first",
            "First treatments",
            about,
            NAMES,
            first,
            names="first_names",
            needed=False,
            assumed=True,
            hint="such as App, Coach",
        )
        if len(set(first or CODES)) == len(first or CODES) == 2:
            self._order = self._firsts.of(first or CODES)
        signs = {
            a1: shorthand.SIGNS[at] for a1, at in zip(shorthand.SIGNS, self._order, strict=True)
        }
        groups = shorthand.RERANDOMIZED.get(shape, ())
        varied = self._seconds == "own"
        about = "The two options at the second randomisation, with a comma between them."
        asked = {"second": ("Second treatments", seconds[0] if varied else seconds)}
        if sheet.typed.get("seconds", self._seconds) == "own":
            before = dict(zip(opened.branches, seconds, strict=True)) if varied else {}
            arms = dict(zip(shorthand.SIGNS, [*(first or CODES), "", ""], strict=False))
            asked = {
                f"second.{signs[a1]}.{r}": (
                    f"Second treatments for {STATUS[r]} to {arms[a1]}",
                    before.get((signs[a1], r), asked["second"][1]),
                )
                for a1, r in groups
            }
        pairs = [
            sheet.ask(
                key,
                label,
                about,
                NAMES,
                start,
                names="second_names",
                needed=len(asked) > 1,
                assumed=True,
                like="second",
                hint="such as Augment, Switch",
            )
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
            given["decision"] = _ask_looks(sheet, "looks", "Later looks", decision, later, moments)
            about = "In a cluster trial, treatment and response belong to the whole cluster."
            start = "clusters" if opened.clustered else "people"
            given["cluster_size"] = None
            if sheet.choose("units", "What is randomised", about, UNITS, start) == "clusters":
                about = "One size, or a list of sizes from which each cluster's is drawn."
                given["cluster_size"] = sheet.ask(
                    "cluster_size",
                    "People in a cluster",
                    about,
                    ONE_OR_MORE,
                    opened.cluster_size,
                    names="cluster_size",
                    assumed=True,
                    hint="such as 10",
                )
            if shape != ANY:
                about = "Non-responders to each first treatment may have options of their own."
                sheet.choose("seconds", "The second treatments are", about, SECONDS, self._seconds)
                about = "The share of people who start on the treatment that you named first."
                given["p_first"] = sheet.ask(
                    "p_first", "First allocation", about, SHARE, opened.p_first, names="p_first"
                )
                about = (
                    "The share who get the option that you named first: one share for all, or one "
                    "for each group, from the top of the diagram down."
                )
                given["p_second"] = sheet.ask(
                    "p_second",
                    "Second allocation",
                    about,
                    SHARES,
                    opened.p_second,
                    names="p_second",
                )
            about = (
                "Usually 1, for baseline. It is more if the arms start with the same care, and 0 "
                "if there is no baseline."
            )
            given["alike_until"] = sheet.ask(
                "alike",
                "Visits at which all arms are alike",
                about,
                NUMBER,
                opened.alike_until,
                names="alike_until",
            )
        return given

    def _arm(
        self,
        sheet: FormPass,
        members: Sequence[int],
        at: int,
        moments: dict[str, str],
    ) -> Arm | None:
        key, new = f"arm.{at}", at >= len(self._arms)
        start = Arm("new") if new else self._arms[at]
        # A blank form asks for names, and does not offer the codes of treatments that have none.
        unnamed = sheet.blank and start.name in CODES
        with sheet.group(key, "fields card") as card:
            sheet.heading("arm", members, at, "Arm")
            about = "The treatment that this arm starts with."
            name = sheet.ask(
                f"{key}.name",
                "First treatment",
                about,
                WORDS,
                None if new or unnamed else start.name,
                names="name",
            )
            assessed = start.responders or start.non_responders
            first = "assessed" if assessed else "everyone" if start.everyone else "nothing"
            about = "What is done with these people at the second randomisation."
            kind = sheet.choose(f"{key}.next", "What happens next", about, NEXT, first)
            given = {}
            for group in {"assessed": ["non_responders", "responders"], "everyone": [kind]}.get(
                kind, []
            ):
                about = (
                    "Names with commas between them. For unequal chances, type coach: 2, email: 1."
                    if group != "responders"
                    else "Leave it empty if they simply continue."
                )
                options = getattr(start, group)
                given[group] = sheet.ask(
                    f"{key}.{group}",
                    f"Options for {STATUS[GROUPS[group]]}",
                    about,
                    OPTIONS,
                    None if sheet.blank and set(options or ()) == set(CODES) else options,
                    names=group,
                    needed=False,
                )
            if given and not any(given.values()):
                sheet.faults.setdefault(f"{key}.{next(iter(given))}", NEEDED)
            times = self._opened.times
            own = schedule.looks_of(start.decision, start.decision_time, times)
            with sheet.folded(f"{key}.more", "More about this arm", start.ratio != 1 or bool(own)):
                about = "An arm with 2 gets twice as many people as an arm with 1."
                given["ratio"] = sheet.ask(
                    f"{key}.ratio", "Allocation ratio", about, NUMBER, start.ratio, names="ratio"
                )
                about = "Choose a visit only if this arm's differs from the one above."
                whens = {"common": "As for the whole trial", **moments}
                first = "common" if own is None else _moment(self._opened, own[0])
                moment = sheet.choose(f"{key}.when", "This arm's decision", about, whens, first)
                if moment not in ("common", None):
                    later = [times[look - 1] for look in (own or ())[1:]]
                    label, decision = "This arm's later looks", _count(moment, moments)
                    looks = _ask_looks(sheet, f"{key}.looks", label, decision, later, moments)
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
    sheet: FormPass, key: str, label: str, first: int, start: list[float], moments: dict[str, str]
) -> list[int]:
    """The occasions, counted from 1, after which response is judged: the `first`, and any more."""
    about = (
        "The times of any later visits at which response is judged again. People are randomised "
        "again at the first look that they fail, and responders are those who never fail."
    )
    later = sheet.ask(key, label, about, NUMBERS, start or None, needed=False, assumed=True)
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
