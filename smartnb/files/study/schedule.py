"""The occasions in order, with their times: as the user lists them, or as the evidence shows."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from smartnb.common import checks
from smartnb.common.checks import InputError, listing
from smartnb.common.spelling import folded, key, spelled
from smartnb.files.values import quoted
from smartnb.model.occasions import counted, tokens_of


class Schedule(NamedTuple):
    """Which of a table's occasions are read, earliest first."""

    order: list[int]
    source: str  # what showed that order
    times: list[float] | None = None


def listed(given: Any) -> tuple[list[Any], list[float] | None]:
    """The labels in the option `occasions`, in order, and their times if it gives them."""
    if not (checks.is_list(given) or isinstance(given, Mapping)) or not len(given):
        raise InputError(
            f'`occasions` is {given!r}, but must list the labels in order, as in ["Baseline", '
            '"Post"], or give each its time, as in {"Baseline": 0, "Post": 12}.'
        )
    if not isinstance(given, Mapping):
        return list(given), None
    times = {label: checks.number("occasions", time) for label, time in given.items()}
    if len(set(times.values())) < len(times):
        raise InputError(f"`occasions` is {given!r}, but each occasion needs a time of its own.")
    return sorted(times, key=times.__getitem__), sorted(times.values())


def matching(given: Any, names: Sequence[Sequence[Any]], where: str) -> Schedule:
    """The schedule in the option `occasions`, which is `given`.

    `names` has the ways in which each occasion can be called, such as its label and its code.
    Occasions that are only numbered one by one may be given labels that are all new.
    """
    wanted, times = listed(given)
    found = [_position(label, names) for label in wanted]
    if found == [None] * len(names) and (renamed := counted([ways[0] for ways in names])):
        return Schedule(renamed, "`occasions`", times)
    order: list[int] = []
    for label, at in zip(wanted, found, strict=True):
        if at is None:
            held = listing(quoted(ways[0]) for ways in names)
            raise InputError(
                f"`occasions` has {label!r}, but {where} has {held}. Choose from those."
            )
        if at in order:
            raise InputError(f"`occasions` has {label!r} twice. List each occasion once.")
        order.append(at)
    return Schedule(order, "`occasions`", times)


def _position(label: Any, names: Sequence[Sequence[Any]]) -> int | None:
    """The occasion that `label` calls, by the closest spelling that any has."""
    for form in (spelled, lambda name: tokens_of(folded(spelled(name))), key):
        for way in zip(*names, strict=True):
            if form(label) in (forms := list(map(form, way))):
                return forms.index(form(label))
    return None
