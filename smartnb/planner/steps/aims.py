"""The fourth step: the questions that the trial must answer."""

import dataclasses
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.files.fields import PARTS, SIDES, field_at
from smartnb.model.aims import AIMS, Aim, aim_list
from smartnb.model.aims.differences import averaged
from smartnb.model.aims.main_effects import ALL
from smartnb.model.design import STATUS
from smartnb.model.plan import Plan
from smartnb.planner.entries import NUMBER
from smartnb.planner.numbered_design import NumberedDesign
from smartnb.planner.rows import RowList
from smartnb.planner.sheet import FormPass
from smartnb.planner.steps import ask, ask_rest, first_kind, kinds, tables
from smartnb.planner.steps.effects import Wanted, ask_effect

MAX_AIMS = 20
SUMMARIES = {**field_at("aim.on").choices, "weights": "My own weights for the visits"}
_USUAL = {"first": "Each group's first option", "second": "Each group's second option"}


def ask_aims(
    sheet: FormPass, numbered: NumberedDesign, opened: Plan
) -> tuple[list[Aim] | None, dict[str, Wanted]]:
    """The plan's aims, or None if one has a fault; and the effects that were typed, by key."""
    wanted = dict[str, Wanted]()
    rows, aims = RowList(sheet, "aim", range(len(opened.aims))), list[Aim]()
    with sheet.group("aims", "fields"):
        for at in rows.members:
            with sheet.group(f"aim.{at}", "fields card") as card:
                rows.heading(at, "Aim")
                start = opened.aims[at] if at < len(opened.aims) else None
                before = NumberedDesign(opened.design)
                make, (key, effect) = _ask_aim(sheet, f"aim.{at}", numbered, start, before)
                sheet.note(f"aim.{at}.faults")
            if sheet.sound(card):
                with sheet.refusals(f"aim.{at}.faults"):
                    aims += aim_list([make()], numbered.design)
                    wanted |= {} if effect is None else {key: Wanted(aims[-1], effect)}
    rows.adding("Add an aim", MAX_AIMS)
    return aims if len(aims) == len(rows.members) else None, wanted


def _ask_aim(
    sheet: FormPass, key: str, numbered: NumberedDesign, start: Any, before: NumberedDesign
) -> tuple[Callable[[], Aim], tuple[str, float | None]]:
    """Ask about one aim. This gives what makes it once every answer is there, and its effect."""
    first = first_kind("aim", start) if start else "compare"
    name = ask(sheet, "aim.kind", first, f"{key}.kind", options=kinds("aim.kind", first))
    if name not in AIMS:
        sheet.keep(key, f"the aim {start.label(before.design)}")
        return lambda: start, ("", None)
    kind, given, same = AIMS[name], dict[str, Any](), start if name == first else None
    arguments = PARTS["aim"].arguments(kind)
    sides = [each for each in arguments if field_at(f"aim.{each}").holds in SIDES]
    if sides:
        given |= _ask_sides(sheet, f"{key}.{name}", sides, numbered, same, before)
    if "among" in arguments:
        given["among"] = _ask_among(sheet, f"{key}.{name}", numbered, same, before)
    on = getattr(start, "on", "end_of_study")
    summary = on if on in SUMMARIES else "weights"
    given["on"] = ask(sheet, "aim.on", summary, f"{key}.on", options=SUMMARIES)
    if given["on"] == "weights":
        given["on"] = _ask_weights(sheet, f"{key}.weights", numbered, on)
    effect: tuple[str, float | None] = ("", None)
    if "scale" in arguments:
        with sheet.group(f"{key}.size", "pair"):
            scale = getattr(start, "scale", arguments["scale"])
            given["scale"] = ask(sheet, "aim.scale", scale, f"{key}.scale")
            effect = ask_effect(sheet, f"{key}.{name}", given["scale"])
    given |= ask_rest(sheet, "aim", kind, start, [*given, *sides], key, "More about this aim")
    return lambda: _as_first_spelled(kind(**given), same, sides, numbered), effect


def _ask_weights(sheet: FormPass, key: str, numbered: NumberedDesign, start: Any) -> list[Any]:
    """A weight for each visit. An empty one is 0."""
    design, weights = numbered.design, []
    starts = {str(at): weight for at, weight in enumerate(start)} if checks.is_list(start) else {}
    with tables.table(sheet, f"{key}.table", design, ""):
        tables.side(sheet, key, "Weight")
        for at in range(design.occasions):
            visit, label = numbered.occasion(at), f"Weight of {design.occasion_name(at)}"
            how: dict[str, Any] = {"needed": False, "assumed": True, "hint": "0", "style": "entry"}
            weights.append(sheet.ask(f"{key}.{visit}", label, "", NUMBER, starts.get(visit), **how))
    about = "For the mean of the last two visits, give each of them 0.5."
    sheet.note(key, about, label="Weights", names="on")
    return [weight or 0 for weight in weights]


def _as_first_spelled(aim: Any, start: Any, sides: list[str], numbered: NumberedDesign) -> Aim:
    """`aim`, with the opened plan's own codes or names if they stand for the same two sides."""
    if start and sides:
        with suppress(InputError):
            other = dataclasses.replace(aim, **{name: getattr(start, name) for name in sides})
            if other.sides(numbered.design) == aim.sides(numbered.design):
                return other
    return aim


@dataclasses.dataclass(frozen=True)
class _Offer:
    """What can stand on one side of an aim. A side is one key, or several between spaces."""

    key: Callable[[Any], str]  # of a regimen, an arm or a cell
    members: dict[str, tuple[str, Any]]  # by key: a name, and how an aim spells it
    averages: list[str]
    usual: list[Any]  # the sides of an aim that names none
    words: dict[str, str] = dataclasses.field(default_factory=dict)  # for sides with no members


def _offer(holds: Any, numbered: NumberedDesign) -> _Offer:
    design = numbered.design
    arms = {numbered.arm(arm): (arm.name, arm.name) for arm in design.tree}
    if holds == "regimens":
        own = {
            numbered.regimen(r): (design.regimen_name(r), numbered.spelled(r))
            for r in design.regimens
        }
        by_arm = [" ".join(m for m in own if m.split("-")[0] == arm) for arm in arms]
        return _Offer(numbered.regimen, own, by_arm, [None, None])
    if holds == "arms":
        others = [" ".join(m for m in arms if m != arm) for arm in arms]
        return _Offer(numbered.arm, arms, others, list(arms) if len(arms) == 2 else [None, None])
    cells = {numbered.cell(c): (c.second, c.second) for c in design.cells if c.randomised}
    # "First" and "second" would mean other treatments once some have changed places.
    if any(numbers[1:] and list(numbers) != [0, 1] for numbers in numbered.options.values()):
        return _Offer(numbered.cell, cells, [], [None, None])
    pairs = all(len(branch.cells) <= 2 for branch in design.all_branches)
    return _Offer(numbered.cell, cells, [], list(_USUAL) if pairs else [None, None], _USUAL)


def _ask_sides(
    sheet: FormPass,
    key: str,
    arguments: list[str],
    numbered: NumberedDesign,
    start: Any,
    before: NumberedDesign,
) -> dict[str, Any]:
    """The `arguments` that say who is compared: one for each side, or one for both."""
    field, sides = field_at(f"aim.{arguments[0]}"), list[Any]()
    offer, old = _offer(field.holds, numbered), _offer(field.holds, before)
    members, starts = offer.members, sorted(offer.usual, key=str)
    labels = [field.label, field_at("aim.second").label]
    if start:
        stated = [" ".join(map(old.key, side)) for side in start.sides(before.design)]
        starts = old.usual if getattr(start, arguments[0]) is None else stated
    with sheet.group(f"{key}.pair", "pair"):
        for place, label in enumerate(labels):
            own = f"{key}.{place}"
            # Two keys can have one name, as an option of two groups has. The chosen one is shown.
            named = {
                averaged(dict.fromkeys(members[each][0] for each in side.split())): side
                for side in [*members, *offer.averages, sheet.typed.get(own, starts[place])]
                if side and set(side.split()) <= set(members)
            }
            options = offer.words | {side: name for name, side in named.items()}
            about = ["The effect starts from this mean.", "This is the comparator."][place]
            how: dict[str, Any] = {"names": " ".join(arguments), "assumed": bool(start)}
            sides.append(sheet.choose(own, label, about, options, starts[place], **how))
    if sides in (offer.usual, list(offer.words)) or None in sides:
        return {}
    if set(sides) & set(offer.words):
        sheet.faults[f"{key}.1"] = (
            "Name both treatments, or compare each group's first option with its second."
        )
        return {}
    spelled = [list(dict.fromkeys(members[each][1] for each in side.split())) for side in sides]
    sheet.words |= dict(zip(arguments, labels, strict=False))
    return dict(zip(arguments, spelled if arguments[1:] else [spelled], strict=True))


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
) -> str | None:
    groups, stated = _groups(numbered), start.among if start else ALL
    first = next((each for each, name in _groups(before).items() if name == stated), None)
    options = {
        each: f"{name} (whole arm)" if each.isdigit() else name for each, name in groups.items()
    }
    options[ALL] = "all who are randomised again"
    return groups.get(ask(sheet, "aim.among", first, f"{key}.among", options=options))
