"""Which column takes each role. One that is found by its name must have no rival."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import MAX_ARMS
from smartnb.common.spelling import key
from smartnb.files.columns import Table
from smartnb.files.study import redcap
from smartnb.files.study.clocks import WHEN
from smartnb.files.study.layout import Rows
from smartnb.model.occasions import label_of

#: The names that a column is sought under, in this order, unless the user names it.
_PERSON = ("person", "subject", "participant", "patient", "record", "study")
IDS = ("id", *(f"{word} id" for word in _PERSON), *_PERSON[:4], "pid", "subjid", "usubjid", "who")
OUTCOMES = ("y", "outcome")
ARMS = ("a1", "arm", "treatment", "trt", "tx", "group", "condition")
STAGES = {
    "a1": ("a1", "first treatment", "treatment 1", "trt1", "tx1"),
    "r": ("r", "responder", "responds", "responded", "response"),
    "a2": ("a2", "second treatment", "treatment 2", "trt2", "tx2"),
}
_ALLOCATIONS = ("allocation", "randomised to", "randomized to", "treatment arm", "trt01p", "trtp")
_RIVALS = STAGES | dict.fromkeys(("a1", "arm"), STAGES["a1"] + ARMS + _ALLOCATIONS)
_KNOWN = {key(name) for name in (*IDS, *WHEN, *OUTCOMES)}


def expecting(*names: Any) -> Callable[[str], bool]:
    """A test of whether a title is a usual one or among `names`, which may be lists or None."""
    expected = _KNOWN | {key(name) for each in names for name in checks.as_list(each) if name}
    return lambda title: key(title) in expected or names_an_outcome(title)


def names_an_outcome(title: str) -> bool:
    """Whether a title is a usual one for the outcome at one occasion, such as y0."""
    rests = [key(title).removeprefix(stem) for stem in OUTCOMES if key(title).startswith(stem)]
    return any(label_of(rest).is_occasion for rest in rests)


def locate(table: Table, option: str, given: Any, usual: Sequence[str]) -> int:
    """The column that the user named as `option`, or else the one with a `usual` name."""
    found = table.find(usual) if given is None else table.column(option, given)
    if found is None:
        elsewhere = " If it is in another file or sheet, give both as a list." * (option != "id")
        raise table.refusal(
            f"No column is named `{usual[0]}`: {table.contents()}. Say which it is, as in "
            f"{table.advise(option, 'its name')}.{elsewhere}"
        ).about(option)
    return found


def named_like(table: Table, names: Iterable[str]) -> list[int]:
    """Every column that has one of `names`, in any case or spacing."""
    keys = set(map(key, names))
    return [at for at, title in enumerate(table.header) if key(title) in keys]


def question(table: Table, option: str, chosen: int, rivals: Sequence[int]) -> str:
    """The sentences that ask which column is `option`."""
    return (
        f"By its name, `{table.header[chosen]}` in {table.name} is taken as `{option}`, but "
        f"{table.titles(rivals)} could be that too, and the values differ. Which is it? Give "
        f"{table.advise(option, *(table.header[at] for at in (*rivals, chosen)))}."
    )


def _determines(known: Sequence[np.ndarray], codes: np.ndarray) -> bool:
    """Whether entries that agree in all of `known` also agree in `codes`."""
    return bool(pd.Series(codes).groupby(list(known)).nunique().max() == 1)


def person_column(table: Table, given: Any, usual: Sequence[str] = IDS) -> int | None:
    """The column of ids, if the table has one."""
    if given is not None:
        return table.column("id", given)
    if (chosen := table.find(usual)) is None:
        return 0 if redcap.is_export(table) else None  # REDCap starts with the record's id

    def is_rival(column: int) -> bool:
        (own, _), (codes, entries) = table.distinct(chosen), table.distinct(column)
        alike = _determines([own], codes) and _determines([codes], own)
        return len(entries) > MAX_ARMS and bool((codes >= 0).all()) and not alike

    if rivals := [at for at in named_like(table, IDS) if at != chosen and is_rival(at)]:
        table.doubt(question(table, "id", chosen, rivals))
    return chosen


def ask_of_rivals(rows: Rows, places: Mapping[str, int], found: Iterable[str], used: Any) -> None:
    """Ask about the treatments and the response, of which the roles `found` were not named.

    A column that only restates them, such as the treatment sequence, is no rival. Nor is one that
    is `used` for something else.
    """
    table, each = rows.table, {role: rows.first(at) for role, at in places.items()}

    def is_rival(column: int, role: str) -> bool:
        if column in used or not rows.is_constant(column):
            return False
        codes = rows.first(column)
        several = 2 <= len(set(codes) - {-1}) <= MAX_ARMS and (codes >= 0).mean() > 0.25
        restates = _determines(list(each.values()), codes) or _determines([codes], each[role])
        return several and not restates

    for role in filter(places.__contains__, found):
        chosen = places[role]
        rivals = [at for at in named_like(table, _RIVALS[role]) if is_rival(at, role)]
        items = [at for at, t in enumerate(table.header) if re.fullmatch(r"a([3-9]|\d\d)", key(t))]
        own = table.header[chosen]
        items = [at for at in items if key(own) in ("a1", "a2") and table.header[at][0] == own[0]]
        series = f"It may be an item of a questionnaire, like {table.titles(items[:3])}."
        if rivals and items:
            raise table.refusal(f"{question(table, role, chosen, rivals)} {series}")
        if rivals:
            table.doubt(question(table, role, chosen, rivals))
        elif len(items) > 1:
            table.doubt(
                f"By its name, `{own}` is taken as `{role}`. {series} To confirm it, give "
                f"{table.advise(role, own)}, or else name the right column."
            )
