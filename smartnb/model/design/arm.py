"""An arm, as a user states it."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.common.frozen import Labelled
from smartnb.model.design.names import check_distinct, treatment_name

#: The arguments that list options, and the response of the people they are for.
GROUPS = {"responders": 1, "non_responders": 0, "everyone": None}


class _Ratios(Labelled):
    """Options with their ratios. Their order counts, since it is that of the cells."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mapping) and list(self.items()) == list(other.items())

    __hash__ = Labelled.__hash__


@checks.known_options
@dataclass(frozen=True, repr=False)
class Arm:
    """One first treatment, and what may follow it. `Design` takes a list of these.

    An arm with no options, such as a control, is never assessed for response and is not randomised
    again.

    Parameters
    ----------
    name
        The first treatment's name, as the column `a1` of the data will have it.
    responders, non_responders
        The options for that group at the decision: a list of names for equal chances, or a dict
        from name to ratio, such as `{"coach": 2, "email": 1}`. One option means that the group is
        not randomised. If only one of the two groups has options, the other simply continues.
    everyone
        Instead of those two: the options for the whole arm, which then has no response.
    ratio
        The arm's part in the first randomisation. An arm with a ratio of 2 gets twice as many
        people as an arm with a ratio of 1.
    decision, decision_time
        This arm's decision, or its several looks, if they are not those of the `Design`.

    Examples
    --------
    >>> sn.Arm("control")
    >>> sn.Arm("app", non_responders=["add coaching", "switch"], ratio=2)
    """

    name: str
    _: KW_ONLY
    responders: Any = None
    non_responders: Any = None
    everyone: Any = None
    ratio: float = 1
    decision: Any = None
    decision_time: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", treatment_name("name", self.name))
        object.__setattr__(self, "ratio", _ratio(f"ratio` of the arm `{self.name}", self.ratio))
        for group in GROUPS:
            if getattr(self, group) is not None:
                object.__setattr__(self, group, _options(group, getattr(self, group)))
        for name in ("decision", "decision_time"):
            if checks.is_list(looks := getattr(self, name)):
                listed = tuple(np.asarray(looks, dtype=object).tolist())
                object.__setattr__(self, name, listed[0] if len(listed) == 1 else listed)
        if self.everyone and (self.responders or self.non_responders):
            raise InputError(
                f"The arm {self.name!r} has options for `everyone`, and for responders or "
                "non-responders too. Use `everyone` where response plays no part, and otherwise "
                "list the options of `responders` and of `non_responders`."
            ).about("everyone")

    def options(self) -> dict[int | None, dict[str, float]]:
        """The chance of each option, by response. The option "" is to continue unchanged."""
        groups: dict[Any, Any] = {r: getattr(self, group) or ("",) for group, r in GROUPS.items()}
        chances = {}
        for r in (1, 0) if self.responders or self.non_responders else (None,):
            ratios = groups[r] if isinstance(groups[r], Mapping) else dict.fromkeys(groups[r], 1)
            chances[r] = {name: ratio / sum(ratios.values()) for name, ratio in ratios.items()}
        return chances

    def __repr__(self) -> str:
        given = {f.name: getattr(self, f.name) for f in fields(self)[1:]}
        shown = [
            f"{f.name}={list(value) if isinstance(value, tuple) else value!r}"
            for f in fields(self)[1:]
            if (value := given[f.name]) != f.default
        ]
        return f"Arm({', '.join([repr(self.name), *shown])})"


def _ratio(name: str, given: Any) -> float:
    if checks.number(name, given) <= 0:
        raise InputError(f"`{name}` is {given:g}, but must be above 0.").about(name, given)
    return float(given)


def _options(group: str, given: Any) -> Any:
    """Names in a tuple if their chances are equal, and otherwise with their ratios."""
    listed = list(given) if checks.is_list(given) or isinstance(given, Mapping) else [given]
    names = [treatment_name(group, name) for name in listed]
    if not names:
        raise InputError(f"`{group}` is empty. List its options, or leave it out.").about(group)
    check_distinct(group, names)
    if isinstance(given, Mapping):
        ratios = [_ratio(f"{group}` for `{name}", given[name]) for name in listed]
        if len(set(ratios)) > 1:
            return _Ratios(zip(names, ratios, strict=True))
    return tuple(names)
