"""The fourth step: the questions that the trial must answer."""

import dataclasses
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model.aims import AIMS, Aim, Compare, FirstStage, SecondStage, aim_list
from smartnb.model.aims.differences import averaged
from smartnb.model.aims.main_effects import ALL
from smartnb.model.design import STATUS
from smartnb.model.plan import Plan
from smartnb.planner.entries import NUMBER, NUMBERS
from smartnb.planner.numbered_design import NumberedDesign
from smartnb.planner.sheet import AS_OPENED, KEPT, FormPass

MAX_AIMS = 20
KINDS = {
    "compare": "Do two regimens differ?",
    "first-stage": "Which first treatment is better?",
    "second-stage": "Which second treatment is better?",
    "all-equal": "Do the regimens differ at all?",
    "pick-best": "Which regimen is the best?",
}
SUMMARIES = {
    "end_of_study": "The mean at the last visit",
    "auc": "The whole course (area under the curve)",
    "weights": "My own weights for the visits",
}
ALTERNATIVES = {
    "two-sided": "Two-sided",
    "greater": "One-sided: the first is higher",
    "less": "One-sided: the first is lower",
}
_SIDED = {f'"{name}"': f"“{ALTERNATIVES[name]}”" for name in ("greater", "less")}
BETTER = {"lower": "Lower outcomes", "higher": "Higher outcomes"}
#: For each aim with two sides: what they are, and the arguments that hold them.
_SIDES: dict[type, tuple[str, tuple[str, ...]]] = {
    Compare: ("Regimen", ("first", "second")),
    FirstStage: ("First treatment", ("arms",)),
    SecondStage: ("Second treatment", ("options",)),
}
_USUAL = {"first": "Each group's first option", "second": "Each group's second option"}
Member = tuple[str, Any]  # one regimen, arm or option: its name, and how an aim spells it


def ask_aims(sheet: FormPass, numbered: NumberedDesign, opened: Plan) -> list[Aim] | None:
    """The plan's aims, or None if one has a fault."""
    members, aims = sheet.members("aim", len(opened.aims)), list[Aim]()
    with sheet.group("aims", "fields"):
        for at in members:
            with sheet.group(f"aim.{at}", "fields card") as card:
                sheet.heading("aim", members, at, "Aim")
                start = opened.aims[at] if at < len(opened.aims) else None
                make = _ask_aim(sheet, f"aim.{at}", numbered, start, NumberedDesign(opened.design))
                sheet.note(f"aim.{at}.faults")
            if sheet.sound(card):
                with sheet.refusals(f"aim.{at}.faults"):
                    aims += aim_list([make()], numbered.design)
    if len(members) < MAX_AIMS:
        sheet.adding("aim", members, len(opened.aims), "Add an aim")
    return aims if len(aims) == len(members) else None


def _ask_aim(
    sheet: FormPass, key: str, numbered: NumberedDesign, start: Any, before: NumberedDesign
) -> Callable[[], Aim]:
    """Ask about one aim. The result makes it, once every answer is there."""
    first = next(
        (name for name in KINDS if type(start) is AIMS[name]), KEPT if start else "compare"
    )
    kinds = KINDS | ({KEPT: AS_OPENED} if first == KEPT else {})
    about = "N will be large enough to answer it."
    name = sheet.choose(f"{key}.kind", "Question", about, kinds, first)
    if name not in KINDS:
        sheet.keep(key, f"the aim {start.label(before.design)}")
        return lambda: start
    kind, given = AIMS[name], dict[str, Any]()
    if kind in _SIDES:
        same = start if type(start) is kind else None
        given |= _ask_sides(sheet, f"{key}.{name}", kind, numbered, same, before)
    on = getattr(start, "on", "end_of_study")
    about = "The summary of the outcome that is compared."
    given["on"] = sheet.choose(
        f"{key}.on", "Judged by", about, SUMMARIES, on if on in SUMMARIES else "weights", names="on"
    )
    if given["on"] == "weights":
        about = "One for each visit. For the change from baseline over three visits, type -1, 0, 1."
        weights = on if checks.is_list(on) else None
        given["on"] = sheet.ask(f"{key}.weights", "Weights", about, NUMBERS, weights, names="on")
    if name == "pick-best":
        about = "For days of drug use, for example, lower is better."
        better = getattr(start, "better", None)
        given["better"] = sheet.choose(f"{key}.better", "What is better", about, BETTER, better)
        about = "A pick that is this close to the best also counts as right."
        within = getattr(start, "within", 0)
        given["within"] = sheet.ask(
            f"{key}.within", "Close enough", about, NUMBER, within, names="within"
        )
    if kind in _SIDES:
        sides, margin = getattr(start, "alternative", "two-sided"), getattr(start, "margin", 0)
        with sheet.folded(f"{key}.more", "More about this aim", sides != "two-sided"):
            about = "A test of non-inferiority is one-sided."
            given["alternative"] = sheet.choose(
                f"{key}.sides", "Sides of the test", about, ALTERNATIVES, sides, names="alternative"
            )
            sheet.phrases |= _SIDED
            about = "How much worse the first may be. Leave it at 0 to test for superiority."
            given["margin"] = sheet.ask(
                f"{key}.margin", "Non-inferiority margin", about, NUMBER, margin, names="margin"
            )
    return lambda: _as_first_spelled(kind(**given), start, numbered)


def _as_first_spelled(aim: Any, start: Any, numbered: NumberedDesign) -> Aim:
    """`aim`, with the opened plan's own codes or names if they stand for the same two sides."""
    if type(start) is type(aim) and type(aim) in _SIDES:
        with suppress(InputError):
            spelling = {name: getattr(start, name) for name in _SIDES[type(aim)][1]}
            other = dataclasses.replace(aim, **spelling)
            if other.sides(numbered.design) == aim.sides(numbered.design):
                return other
    return aim


def _members(kind: type, numbered: NumberedDesign) -> dict[str, Member]:
    """All that can stand on one side of an aim, by its key."""
    design = numbered.design
    if kind is Compare:
        return {
            numbered.regimen(each): (design.regimen_name(each), numbered.spelled(each))
            for each in design.regimens
        }
    if kind is FirstStage:
        return {numbered.arm(arm): (arm.name, arm.name) for arm in design.tree}
    return {numbered.cell(c): (c.second, c.second) for c in design.cells if c.randomised}


def _stated_sides(aim: Any, numbered: NumberedDesign) -> list[str]:
    """The keys of the two sides of an aim of the opened plan."""
    if isinstance(aim, SecondStage) and aim.options is None:
        return list(_USUAL)
    keys: dict[type, Any] = {Compare: numbered.regimen, FirstStage: numbered.arm}
    key = keys.get(type(aim), numbered.cell)
    return [" ".join(map(key, side)) for side in aim.sides(numbered.design)]


def _ask_sides(
    sheet: FormPass,
    key: str,
    kind: type,
    numbered: NumberedDesign,
    start: Any,
    before: NumberedDesign,
) -> dict[str, Any]:
    """The arguments that say who is compared. A side is one key, or several between spaces."""
    members, (noun, arguments) = _members(kind, numbered), _SIDES[kind]
    offered, starts = list(members), list[Any]([None, None])
    if kind is Compare:
        arms = [numbered.arm(arm) for arm in numbered.design.tree]
        offered += [" ".join(m for m in members if m.split("-")[0] == arm) for arm in arms]
    elif kind is FirstStage:
        offered += [" ".join(m for m in members if m != arm) for arm in members if len(members) > 1]
        starts = offered[:2] if len(members) == 2 else starts
    elif all(len(branch.cells) <= 2 for branch in numbered.design.all_branches):
        starts = list(_USUAL)
    starts = _stated_sides(start, before) if start else starts
    sides: list[Any] = []
    with sheet.group(f"{key}.pair", "pair"):
        for place, label in enumerate([noun, "Compared with"]):
            own = f"{key}.{place}"
            # Two keys can have one name, as an option of two groups has. The chosen one is shown.
            named = {
                averaged(dict.fromkeys(members[each][0] for each in side.split())): side
                for side in [*offered, sheet.typed.get(own, starts[place])]
                if side and set(side.split()) <= set(members)
            }
            options = {side: name for name, side in named.items()}
            options = (_USUAL if kind is SecondStage else {}) | options
            about = ["The effect starts from this mean.", "This mean is subtracted from it."][place]
            names = " ".join(arguments)
            sides.append(
                sheet.choose(
                    own, label, about, options, starts[place], names=names, assumed=bool(start)
                )
            )
    given = _ask_among(sheet, key, numbered, start, before) if kind is SecondStage else {}
    if sides == list(_USUAL) or None in sides:
        return given
    if set(sides) & set(_USUAL):
        sheet.faults[f"{key}.1"] = (
            "Name both treatments, or compare each group's first option with its second."
        )
        return given
    spelled = [list(dict.fromkeys(members[each][1] for each in side.split())) for side in sides]
    if kind is Compare:
        sheet.words |= {"first": noun, "second": "Compared with"}
        return dict(zip(arguments, spelled, strict=True))
    in_order = kind is FirstStage and len(members) == 2 and sides == list(members)
    return given if in_order else given | {arguments[0]: spelled}


def _groups(numbered: NumberedDesign) -> dict[str, str]:
    """What `among` may be, by key."""
    groups = {ALL: ALL}
    for branch in (branch for branch in numbered.design.all_branches if branch.randomised):
        arm = numbered.design.tree[branch.arm]
        groups |= {} if branch.r is None else {STATUS[branch.r]: STATUS[branch.r]}
        groups |= {numbered.arm(arm): arm.name, numbered.branch(branch): branch.name}
    return groups


def _ask_among(
    sheet: FormPass, key: str, numbered: NumberedDesign, start: Any, before: NumberedDesign
) -> dict[str, Any]:
    groups, stated = _groups(numbered), start.among if start else ALL
    first = next((each for each, name in _groups(before).items() if name == stated), None)
    options = {
        each: f"{name} (whole arm)" if each.isdigit() else name for each, name in groups.items()
    }
    about = "Only people who were randomised between the two sides take part."
    options[ALL] = "all who are randomised again"
    among = sheet.choose(f"{key}.among", "Among", about, options, first, names="among")
    return {"among": groups.get(among)}
