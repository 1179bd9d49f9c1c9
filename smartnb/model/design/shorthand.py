"""The three usual designs, with two treatments coded +1 and -1 at each choice, as lists of arms."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model.design.arm import GROUPS, Arm
from smartnb.model.design.tree import SIGNS, STATUS

BRANCHES = ((+1, 1), (+1, 0), (-1, 1), (-1, 0))  # (first treatment, response)
RERANDOMIZED: dict[str, tuple[tuple[int, int], ...]] = {
    "non-responders": ((+1, 0), (-1, 0)),
    "everyone": BRANCHES,
    "non-responders to +1": ((+1, 0),),
}
#: The arguments of `Design` that make up the shorthand.
FIELDS = ("rerandomized", "p_first", "p_second", "first_names", "second_names")
_CODES = ("+1", "-1")


def branch_name(branch: tuple[int, int]) -> str:
    """A branch in words: "non-responders to +1"."""
    return f"{STATUS[branch[1]]} to {branch[0]:+d}"


def expand(
    rerandomized: str, p_first: Any, p_second: Any, first_names: Any, second_names: Any
) -> tuple[list[Arm], dict[str, Any]]:
    """The arms that these arguments stand for, and the arguments in one standard form."""
    branches = RERANDOMIZED[checks.choice("rerandomized", rerandomized, RERANDOMIZED)]
    p_first = checks.share("p_first", p_first)
    first = _CODES if first_names is None else _pair("first_names", first_names)
    listed = checks.is_list(p_second)
    chances = _by_branch("p_second", p_second, listed, checks.share, branches, first)
    seconds = [_CODES] * len(branches)
    if second_names is not None:
        listed = checks.is_list(second_names) and any(map(checks.is_list, second_names))
        seconds = _by_branch("second_names", second_names, listed, _pair, branches, first)
    options = {
        branch: dict(zip(names, (p, 1 - p), strict=True))
        for branch, names, p in zip(branches, seconds, chances, strict=True)
    }
    arms = [
        Arm(name, ratio=ratio, **{g: options.get((a1, r)) for g, r in GROUPS.items()})  # type: ignore[arg-type]
        for a1, name, ratio in zip(SIGNS, first, (p_first, 1 - p_first), strict=True)
    ]
    if not arms[-1].non_responders:  # it has a response, although nothing follows from that
        arms[-1] = _Assessed(arms[-1].name, ratio=arms[-1].ratio)
    return arms, {
        "p_first": p_first,
        "p_second": _once(chances),
        "first_names": None if first_names is None else first,
        "second_names": None if second_names is None else _once(seconds),
    }


class _Assessed(Arm):
    """An arm whose responders and non-responders all continue unchanged."""

    def options(self) -> dict[int | None, dict[str, float]]:
        return {1: {"": 1.0}, 0: {"": 1.0}}


def _once(values: list[Any]) -> Any:
    """One value if the branches share it, or else a tuple of them."""
    return values[0] if len(set(values)) == 1 else tuple(values)


def _by_branch(
    name: str,
    given: Any,
    listed: bool,
    check: Callable[[str, Any], Any],
    branches: Sequence[tuple[int, int]],
    first: Sequence[str],
) -> list[Any]:
    """The argument `name` as one checked value for each re-randomised branch."""
    values = list(given) if listed else [given] * len(branches)
    if isinstance(given, Mapping):
        values, used = [], set()
        for a1, r in branches:
            arm = dict.fromkeys([a1, f"{a1:+d}", first[SIGNS.index(a1)]])
            ways = [STATUS[r], *arm, *((a, r) for a in arm), *(f"{STATUS[r]} to {a}" for a in arm)]
            keys = [key for key in dict.fromkeys(ways) if key in given]
            values += [given[key] for key in keys] if len(keys) == 1 else []
            used.update(keys)
        values = values if used == set(given) else []
    if len(values) != len(branches):
        groups = checks.listing(f'"{branch_name(branch)}"' for branch in branches)
        raise InputError(
            f"`{name}` is {given!r}, but needs one value for all, or exactly one for each "
            f"re-randomised group: {groups}."
        ).about(name, given)
    return [check(name, value) for value in values]


def _pair(name: str, given: Any) -> tuple[str, ...]:
    names = tuple(checks.text(name, word) for word in given) if checks.is_list(given) else ()
    if len(names) != 2 or names[0] == names[1] or not all(word.strip() for word in names):
        raise InputError(
            f"`{name}` is {given!r}, but needs two different names, for +1 and -1. For any other "
            "number of treatments, give the design as `arms`."
        ).about(name, given)
    return names
