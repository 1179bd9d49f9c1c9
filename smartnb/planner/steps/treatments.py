"""Who is randomised to what: two arms with two options, or any design, arm by arm.

Both ways keep their answers under the same numbers, so going from one to the other moves nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from smartnb.common import checks
from smartnb.common.text import capital
from smartnb.files.fields import field_at
from smartnb.model.design import STATUS, Arm, Design, schedule, shorthand
from smartnb.model.design.arm import GROUPS
from smartnb.planner.entries import RATIO, WORDS
from smartnb.planner.rows import RowList
from smartnb.planner.sheet import NEEDED, FormPass, Item
from smartnb.planner.steps import ask, ask_rest
from smartnb.planner.steps.visits import BEFORE, VisitQuestions, moment_of

CODES = ("+1", "-1")  # what treatments are called until they are named
SECONDS = {"same": "The same for every group", "own": "Different for each group"}
NEXT = {
    "assessed": "Response is assessed",
    "everyone": "Everyone is randomised again, whatever happened",
    "nothing": "Nothing more, as in a control arm",
}
GROUP_OF = {r: group for group, r in GROUPS.items()}


@dataclass
class Treatment:
    """An arm or an option. An arm has `options` for its groups, such as "non_responders"."""

    name: str | None = None
    ratio: Any = 1
    options: dict[str, "Treatments"] = field(default_factory=dict)


Treatments = dict[int, Treatment]  # by their numbers, in their order


def treatments_of(design: Design) -> Treatments:
    """A design's arms. In shorthand, each ratio is a chance, and a name may be missing."""
    arms = {}
    for arm in design.tree:
        stated = design.arms[arm.position] if design.arms else None
        name = arm.name if stated or design.first_names else None
        arms[arm.position] = own = Treatment(name, stated.ratio if stated else arm.chance)
        for branch in (branch for branch in arm.branches if branch.cells[0].second):
            options = own.options[GROUP_OF[branch.r]] = {}
            for at, cell in enumerate(branch.cells):
                given = getattr(stated, GROUP_OF[branch.r], {cell.second: cell.p_second})
                ratio = 1 if isinstance(given, tuple) else given[cell.second]
                options[at] = Treatment(
                    cell.second if stated or design.second_names else None, ratio
                )
    return arms


class TwoArms:
    """Asks for the shorthand of `Design`: first its names, and later its shares."""

    def __init__(self, sheet: FormPass, opened: Design, shape: str) -> None:
        self._sheet, self._shape, self._starts = sheet, shape, treatments_of(opened)
        self._coded = opened.coded
        groups = [own for arm in self._starts.values() for own in arm.options.values()]
        self._common = groups[0] if groups else {}
        self._way = "same" if all(own == groups[0] for own in groups) else "own"
        self._own = sheet.typed.get("seconds", self._way) == "own"
        sheet.add(Item("note", "first.title", help="First treatments", style="label"))
        self.arms = self._pair("first", "arm.{}.name", "First treatment {}", self._starts, [0, 1])
        if not self._own:
            sheet.add(Item("note", "second.title", help="Second treatments", style="label"))
            common = self._pair("second", "second.{}", "Second treatment {}", self._common, [0, 1])
        order = RowList(sheet, "second", [0, 1]).members
        for key, who, options, group, starts in self._groups():
            if self._own:
                title, label = f"Second treatments for {who}", "Second treatment {} for {}"
                sheet.add(Item("note", f"{key}.title", help=title, style="label"))
                common = self._pair(f"{key}.pair", key + ".{}", label, starts, order, who)
            options[group] = {at: Treatment(each.name) for at, each in common.items()}

    def _groups(self) -> Iterator[tuple[str, str, dict[str, Treatments], str, Treatments]]:
        """For each group that is randomised again: its key, its name, its arm's options, its own
        word among those, and its options in the opened plan."""
        for a1, r in shorthand.RERANDOMIZED.get(self._shape, ()):
            place, group = shorthand.SIGNS.index(a1), GROUP_OF[r]
            at, arm = list(self.arms.items())[place]
            starts = self._starts.get(at, Treatment()).options.get(group, self._common)
            who = f"{STATUS[r]} to {arm.name or CODES[place]}"
            yield f"arm.{at}.{group}", who, arm.options, group, starts

    def _pair(
        self, key: str, keys: str, label: str, starts: Treatments, order: list[int], who: str = ""
    ) -> Treatments:
        """Two names side by side, and a button that makes them change places."""
        sheet, rows, pair = self._sheet, RowList(self._sheet, key, order), Treatments()
        with sheet.group(f"{key}.names", "names"):
            for place, at in enumerate(rows.members):
                start, like = starts.get(at, Treatment()).name, [f"second.{at}"] * bool(who)
                how = dict[str, Any](needed=False, assumed=True, like=like, style="name")
                words = label.format(place + 1, who)
                pair[at] = Treatment(sheet.ask(keys.format(at), words, "", WORDS, start, **how))
            # Without names, they would be told apart by their order alone.
            if named := any(each.name for each in pair.values()):
                whose = label.replace(" {}", "s", 1).lower().format(who)
                rows.moving(rows.members[1], f"Swap the {whose}", "icon swap")
        sheet.note(f"{key}.faults")
        _check_names(sheet, {keys.format(at): each.name for at, each in pair.items() if named})
        return pair

    def ask_shares(self) -> None:
        """The chances of both randomisations."""
        sheet = self._sheet
        about = "Non-responders to each first treatment may have options, or shares, of their own."
        sheet.choose("seconds", "The second treatments are", about, SECONDS, self._way)
        self._share("p_first", "p_first", "Share who start on {}", self.arms, self._starts)
        for key, who, options, group, starts in self._groups():
            if self._own:
                label, key = "Share of {1} who get {0}", f"{key}.share"
                self._share("p_second", key, label, options[group], starts, who)
            elif key == next(self._groups())[0]:
                common = options[group]
                self._share("p_second", "p_second", "Share who get {}", common, self._common)
            else:
                options[group] = common

    def _share(
        self, name: str, key: str, label: str, pair: Treatments, starts: Treatments, who: str = ""
    ) -> None:
        """The chance of the treatment with the number 0, wherever it stands."""
        ratios = [starts.get(at, Treatment()).ratio for at in (0, 1)]
        start = ratios[0] if self._coded else ratios[0] / sum(ratios)
        label = label.format(pair[0].name or CODES[list(pair).index(0)], who)
        share = ask(self._sheet, f"design.{name}", start, key, like=[name] * bool(who), label=label)
        if share is not None:
            with self._sheet.refusals(key):
                pair[0].ratio, pair[1].ratio = checks.share(name, share), round(1 - share, 12)

    def arguments(self) -> dict[str, Any]:
        """Those of `Design`, once every answer is there."""
        groups = [options[group] for _, _, options, group, _ in self._groups()]
        firsts, *seconds = ([each.name for each in own.values()] for own in (self.arms, *groups))
        p_first, *p_second = (next(iter(own.values())).ratio for own in (self.arms, *groups))
        named = [own if any(own) else CODES for own in seconds] if any(map(any, seconds)) else None
        given = {"first_names": firsts if any(firsts) else None, "second_names": named}
        return given | {"rerandomized": self._shape, "p_first": p_first, "p_second": p_second}

    def arm_by_arm(self) -> Treatments:
        """The same treatments, from which to go on arm by arm."""
        for arm in self.arms.values():
            arm.options = arm.options or {"non_responders": {2: Treatment("continue")}}
        groups = [own for arm in self.arms.values() for own in arm.options.values()]
        for own in (self.arms, *groups):
            for each, code in zip(own.values(), CODES, strict=False):
                each.name = each.name or (None if self._sheet.blank else code)
                each.ratio = 1 if each.ratio == 0.5 else each.ratio
        return self.arms


class AnyArms:
    """Asks for the `arms` of a `Design`. One that has a fault is None in `stated`."""

    def __init__(
        self, sheet: FormPass, opened: Design, starts: Treatments, visits: VisitQuestions
    ) -> None:
        self._sheet, self._opened, self._visits = sheet, opened, visits
        rows, self.arms = RowList(sheet, "arm", starts), Treatments()
        self.stated = [self._arm(rows, at, starts.get(at, Treatment())) for at in rows.members]
        rows.adding("Add an arm", checks.MAX_ARMS)
        _check_list(sheet, "arm.{}.name", "arm.{}.ratio", self.arms)

    def _arm(self, rows: RowList, at: int, start: Treatment) -> Arm | None:
        sheet, key, stated = self._sheet, f"arm.{at}", self._opened.arms or ()
        before = stated[at] if at < len(stated) else Arm("new")
        with sheet.group(key, "fields card") as card:
            rows.heading(at, "Arm")
            name = ask(sheet, "arm.name", start.name, f"{key}.name", names="", style="name")
            arm = self.arms[at] = Treatment(name)
            first = "everyone" if "everyone" in start.options else "assessed"
            about = "What is done with these people at the second randomisation."
            first = first if start.options else "nothing"
            kind = sheet.choose(f"{key}.next", "What happens next", about, NEXT, first)
            groups = {"assessed": ["non_responders", "responders"], "everyone": [kind]}
            for place, group in enumerate(groups.get(kind, [])):
                empty = {0: Treatment(), 1: Treatment()} if not place and kind != first else {}
                who = f"{group.replace('_', '-')} {'on' if kind == group else 'to'} {name or '…'}"
                own = start.options.get(group, empty)
                arm.options[group] = self._options(f"{key}.{group}", group, who, own)
            if arm.options and not any(arm.options.values()):
                sheet.faults[f"{key}.{next(iter(arm.options))}"] = "Please add an option."
            own_looks = schedule.looks_of(before.decision, before.decision_time, self._opened.times)
            with sheet.folded(f"{key}.more", "More about this arm", start.ratio != 1 or own_looks):
                how = {"entry": RATIO, "names": ""}
                arm.ratio = ask(sheet, "arm.ratio", start.ratio, f"{key}.ratio", **how)
                given = self._decision(key, before, own_looks or ())
            asked = ["name", "ratio", "decision", "decision_time", *GROUPS]
            given |= ask_rest(sheet, "arm", Arm, before, asked, f"{key}.other", "Other options")
            sheet.note(f"{key}.faults")
        if sheet.sound(card) and None not in self._visits.times:
            for group, options in arm.options.items():
                given[group] = {each.name: each.ratio for each in options.values()} or None
            with sheet.refusals(f"{key}.faults"):
                return Arm(name, ratio=arm.ratio, **given)
        return None

    def _options(self, key: str, group: str, who: str, starts: Treatments) -> Treatments:
        sheet, rows, options = self._sheet, RowList(self._sheet, key, starts), Treatments()
        title, shared = field_at(f"arm.{group}").label, self._opened.coded and group != "everyone"
        sheet.add(Item("note", f"{key}.title", help=title, style="label"))
        with sheet.group(f"{key}.rows", "options"):
            for place, at in enumerate(rows.members, start=1):
                start, own = starts.get(at, Treatment()), f"option {place} for {who}"
                with sheet.group(f"{key}.{at}.row", "option"):
                    how: dict[str, Any] = {"style": "name", "like": [f"second.{at}"] * shared}
                    name = sheet.ask(f"{key}.{at}", capital(own), "", WORDS, start.name, **how)
                    label, how = f"Ratio of {own}", {"style": "ratio"}
                    ratio = sheet.ask(f"{key}.{at}.ratio", label, "", RATIO, start.ratio, **how)
                    rows.moving(at, f"Move {own} up")
                    rows.removing(at, own, least=0)
                options[at] = Treatment(name, ratio)
        about = "Beside each is its ratio, such as 2 and 1, or its chance, such as 70% and 30%."
        sheet.note(key, about if options else "They simply continue.", label=title)
        rows.adding(f"Add an option for {who}", checks.MAX_REGIMENS)
        _check_list(sheet, key + ".{}", key + ".{}.ratio", options)
        return options

    def _decision(self, key: str, before: Arm, start: Sequence[int]) -> dict[str, Any]:
        """The arguments for an arm's own decision, spelled as the opened plan had them."""
        visits, whens = self._visits, {"common": "As for the whole trial", **self._visits.moments}
        first = moment_of(start[0]) if start else "common"
        moment = ask(self._sheet, "arm.decision", first, f"{key}.when", options=whens, names="")
        if moment in ("common", None):
            return {}
        looks = visits.ask_looks("arm", f"{key}.looks", moment, start)
        if moment == BEFORE or before.decision is not None:
            return {"decision": looks}
        chosen = [visits.times[look - 1] for look in looks]
        same = chosen == [self._opened.times[look - 1] for look in start]
        return {"decision_time": before.decision_time if same else chosen}


def _check_names(sheet: FormPass, names: dict[str, str | None]) -> None:
    """Each of the fields with these keys needs a name of its own."""
    for place, (key, name) in enumerate(names.items()):
        if not name:
            sheet.faults[key] = NEEDED
        elif name in list(names.values())[:place]:
            sheet.faults[key] = f"“{name}” is there twice. Give each treatment a name of its own."


def _check_list(sheet: FormPass, names: str, ratios: str, treatments: Treatments) -> None:
    """Check the names, and refuse a chance beside a ratio: 70% and 1 would be taken as 7 to 10."""
    _check_names(sheet, {names.format(at): each.name for at, each in treatments.items()})
    shares = [key for at in treatments if "%" in sheet.typed.get(key := ratios.format(at), "")]
    total = sum(each.ratio or 0 for each in treatments.values())
    if shares and abs(total - 1) > 0.0101:
        words = "Give every one its chance, so that they add up to 100%, or give ratios such as 2."
        sheet.faults.setdefault(shares[-1], words)
