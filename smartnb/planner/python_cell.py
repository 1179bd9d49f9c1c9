"""A plan as the Python that makes it, laid out as a person would type it."""

import dataclasses
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import smartnb as sn
from smartnb.common import checks
from smartnb.files.fields import SIDES, holding, stated
from smartnb.files.sections import decision_time
from smartnb.model.aims import default_aims
from smartnb.model.dependence import Dependence
from smartnb.model.design import Design
from smartnb.model.family import Family
from smartnb.model.plan import Plan
from smartnb.model.response import Rate, Rule
from smartnb.planner.steps.sizing import GOALS, goal_of

WIDTH = 74  # letters, which fit the form's column
_NAMED = (Rule, Dependence)


@dataclass(frozen=True)
class _Bracket:
    """A call, a list or a dict. Each item is what comes before a value, and that value."""

    opening: str
    items: list[tuple[str, "_Bracket | str"]]
    closing: str

    def __str__(self) -> str:
        inside = ", ".join(f"{before}{value}" for before, value in self.items)
        return f"{self.opening}{inside}{self.closing}"


def _lines(before: str, code: _Bracket | str, after: str = "", indent: str = "") -> list[str]:
    """One line if that fits. Otherwise the items fill this line and indented ones."""
    whole = f"{indent}{before}{code}{after}"
    if len(whole) <= WIDTH or isinstance(code, str):
        return [whole]
    if len(code.items) == 1 and not code.items[0][0]:  # the brackets of a lone list or dict hug it
        inner = code.items[0][1]
        if isinstance(inner, _Bracket) and inner.opening in "[{":
            hugged = _Bracket(
                code.opening + inner.opening, inner.items, inner.closing + code.closing
            )
            return _lines(before, hugged, after, indent)
    lines, room = [f"{indent}{before}{code.opening}"], True
    for place, (name, value) in enumerate(code.items, start=1):
        end = code.closing + after if place == len(code.items) else ","
        # What has no name and is itself a list, as a table's row is, gets its own line.
        shares = bool(name) or isinstance(value, str) or value.opening != "["
        joined = f"{lines[-1]}{' ' * (place > 1)}{name}{value}{end}"
        if room and shares and len(joined) <= WIDTH:
            lines[-1] = joined
        else:
            own = _lines(name, value, end, indent + "    ")
            lines, room = lines + own, shares and len(own) == 1
    return lines


def _call(kind: type, arguments: list[tuple[str, _Bracket | str]]) -> _Bracket:
    public = kind.__name__ in dir(sn) and getattr(sn, kind.__name__) is kind
    return _Bracket(f"{'sn.' * public}{kind.__name__}(", arguments, ")")


def _design(design: Design) -> _Bracket:
    given = stated(design)
    if design.decision:
        del given["decision"]
        given = {"times": design.times, "decision_time": decision_time(design)} | given
    if design.arms:
        given["arms"] = given.pop("arms")  # last, since it is long
    return _call(Design, [(f"{name}=", _code(value)) for name, value in given.items()])


def _code(value: Any, tuples: bool = False) -> _Bracket | str:
    """`tuples` is for regimens, which are written in round brackets."""
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, int):
        return repr(value)
    if checks.is_number(value):
        return "None" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    if isinstance(value, Rate):
        return _code(value.share)
    if isinstance(value, Mapping):
        return _Bracket("{", [(f"{_code(k, True)}: ", _code(v)) for k, v in value.items()], "}")
    if checks.is_list(value):
        items = [("", _code(each, tuples)) for each in value]
        if tuples and not any(map(checks.is_list, value)):
            return _Bracket("(", items, ",)" if len(items) == 1 else ")")
        return _Bracket("[", items, "]")
    if isinstance(value, Family):
        return _call(type(value), [(f"{k}=", _code(table)) for k, table in value.inputs.items()])
    if not dataclasses.is_dataclass(value):
        return repr(value)
    own, sides = dataclasses.fields(value), holding(*SIDES)
    plain = {f.name: "" for f in own if not f.kw_only and f.default is f.default_factory}
    given = stated(value).items()
    return _call(type(value), [(plain.get(k, f"{k}="), _code(v, k in sides)) for k, v in given])


def python_cell(plan: Plan, options: Mapping[str, Any]) -> str:
    """A notebook cell that makes `plan`, and finds what its `sizing` asks for."""
    parts = {"design": _design(plan.design), "outcome": _code(plan.outcome)}
    arguments: list[tuple[str, _Bracket | str]] = [("", "design"), ("", "outcome")]
    for place, field in enumerate(dataclasses.fields(Plan)):
        value = getattr(plan, field.name)
        if field.name == "aims":
            if value != default_aims(plan.design):
                parts["aims"] = _code(value)
                arguments.append(("aims=", "aims"))
        elif field.name not in parts and value != field.default:
            # The name of its class says what a part is, so it needs no keyword in its own place.
            plain = isinstance(value, _NAMED) and place == sum(not name for name, _ in arguments)
            arguments.append(("" if plain else f"{field.name}=", _code(value)))
    parts["plan"] = _call(Plan, arguments)
    keywords = [(f"{name}=", _code(value)) for name, value in options.items()]
    lines = [line for name, code in parts.items() for line in _lines(f"{name} = ", code)]
    sizing = _lines(
        "", _Bracket(f"sn.{GOALS[goal_of(plan.sizing)].function}(", [("", "plan"), *keywords], ")")
    )
    return "\n".join(["import smartnb as sn", *lines, *sizing]) + "\n"
