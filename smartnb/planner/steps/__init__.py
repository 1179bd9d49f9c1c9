"""The steps of the planner. Each asks its questions on a `FormPass`, and gives a plan's part."""

from collections.abc import Collection
from typing import Any

from smartnb.files.fields import PARTS, field_at
from smartnb.planner.entries import ENTRIES
from smartnb.planner.sheet import AS_OPENED, KEPT, FormPass


def ask(sheet: FormPass, path: str, start: Any, key: str = "", **changes: Any) -> Any:
    """Ask for the declared field at `path`, with any `changes` to the arguments of the question."""
    field, name = field_at(path), path.partition(".")[2]
    given: dict[str, Any] = {"label": field.label or field.question, "about": field.about}
    given |= {"start": start, "names": name, "assumed": field.assumed}
    if field.choices or "options" in changes:
        given["options"] = field.choices
        return sheet.choose(key or name, **given | changes)
    given |= {"entry": ENTRIES[str(field.holds)], "needed": field.needed, "hint": field.hint}
    return sheet.ask(key or name, **given | changes)


def kinds(path: str, first: str) -> dict[str, str]:
    """The choices at `path`, and one that keeps what was opened if it is none of them."""
    return {**field_at(path).choices, **({KEPT: AS_OPENED} if first == KEPT else {})}


def first_kind(part: str, start: Any) -> str:
    """The kind of one part of the opened plan, or KEPT if the form does not offer it."""
    name = PARTS[part].name(start)
    return name if name in field_at(f"{part}.{PARTS[part].chooser}").choices else KEPT


def ask_rest(
    sheet: FormPass, part: str, kind: Any, start: Any, asked: Collection[str], key: str, more: str
) -> dict[str, Any]:
    """The arguments of `kind` that have not been `asked` for, with the rare ones under `more`.

    They start as in `start`, or else at their defaults.
    """
    usual = PARTS[part].arguments(kind)
    before = getattr(start, "__dict__", {})
    starts = {name: before.get(name, usual[name]) for name in usual if name not in asked}
    rare = [name for name in starts if field_at(f"{part}.{name}").rare]

    def answer(name: str) -> Any:
        plain = {"assumed": False} if starts[name] == usual[name] is not None else {}
        value = ask(sheet, f"{part}.{name}", starts[name], f"{key}.{name}", **plain)
        return usual[name] if value is None else value

    given = {name: answer(name) for name in starts if name not in rare}
    if rare:
        with sheet.folded(f"{key}.more", more, any(starts[name] != usual[name] for name in rare)):
            given |= {name: answer(name) for name in rare}
    return given
