"""The sections of a plan file as the parts of a plan. Keys are the parts' own fields."""

import dataclasses
import itertools
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.common.spelling import key
from smartnb.files.elicited import read_elicited
from smartnb.files.values import Unreadable, parse_number
from smartnb.model.aims import AIMS, Aim
from smartnb.model.analysis import PLANNED
from smartnb.model.covariate import Covariate
from smartnb.model.dependence import STRUCTURES, Dependence
from smartnb.model.design import Arm, Design
from smartnb.model.family import Family
from smartnb.model.missing import MECHANISMS, Missing
from smartnb.model.outcomes import FAMILIES
from smartnb.model.plan import Plan
from smartnb.model.regimen_means import ByRegimen
from smartnb.model.response import Above, AtMost, Between, Falls, Rate, Rates, Response, Rises
from smartnb.model.rows import time_of

Section = dict[str, Any]
FORMAT = 1
CUSTOM = "custom:"
#: Each key of [response], with its class and the arguments that its value gives.
RULES: dict[str, tuple[type[Response], tuple[str, ...]]] = {
    "at_most": (AtMost, ("cutoff",)),
    "above": (Above, ("cutoff",)),
    "between": (Between, ("low", "high")),
    "falls_share": (Falls, ("share",)),
    "falls_points": (Falls, ("points",)),
    "rises_share": (Rises, ("share",)),
    "rises_points": (Rises, ("points",)),
    "rate": (Rate, ("share",)),
    "rates": (Rates, ("plus", "minus")),
}
OF_PLAN = ("ceiling", "icc")  # arguments of a plan that stand with its outcome
#: The keys that hold names. A treatment may well be called "50%".
_NAMES = {"name", "first_names", "second_names", "time_unit", "first", "second", "arms", "options"}
_NAMES |= {"among", "responders", "non_responders", "everyone"}


@dataclasses.dataclass(frozen=True)
class _Kinds:
    """The classes that a section can stand for, and the key that says which."""

    key: str
    base: type
    named: Mapping[str, type]
    default: str | None = None

    def name(self, thing: Any) -> str:
        names = {kind: name for name, kind in self.named.items()}
        return names.get(type(thing), CUSTOM + type(thing).__name__)

    def kind(self, section: Section, title: str) -> Any:
        given = section.get(self.key, self.default)
        if given is None:
            valid = checks.listing((f'"{name}"' for name in self.named), "or")
            near = [name for name in section if checks.suggest(name, [self.key])]
            hint = f" Is `{near[0]}` meant to be that?" if near else ""
            raise InputError(f"{title} needs `{self.key}`: {valid}.{hint}")
        if str(given).startswith(CUSTOM):
            # Only classes that the user has already defined: a plan file never imports code.
            found = [k for k in _descendants(self.base) if CUSTOM + k.__name__ == given]
            if not found:
                raise InputError(
                    f"`{self.key}` is {given!r}, a class of your own. Define it in Python, as a "
                    f"subclass of {self.base.__name__}, before reading the plan."
                )
            return found[-1]
        spellings = {key(name): name for name in self.named}
        return self.named[checks.choice(self.key, spellings.get(key(given), given), self.named)]


def _descendants(kind: type) -> list[type]:
    children: list[type] = kind.__subclasses__()
    return [each for child in children for each in (child, *_descendants(child))]


KINDS = {
    "outcome": _Kinds("family", Family, FAMILIES),
    "dependence": _Kinds("structure", Dependence, STRUCTURES),
    "missing": _Kinds("mechanism", Missing, MECHANISMS),
    "aim": _Kinds("kind", Aim, AIMS, "compare"),
}
_TOP: tuple[str, ...] = ("format", "title", "within", "design", "arm", "outcome", "response")
_TOP += ("dependence", "covariate", "missing", "analysis", "aim")
#: Where a key belongs that people may expect in another place.
_ELSEWHERE = {
    **dict.fromkeys(_TOP[:3], " It belongs at the top, above the first section."),
    **dict.fromkeys(OF_PLAN, " It belongs under [outcome]."),
    "cluster_size": " It belongs under [design].",
    **dict.fromkeys(PLANNED, " It belongs under [analysis]."),
}


def _check_keys(title: str, given: Iterable[str], known: Iterable[str]) -> None:
    valid = list(known)
    for name in given:
        if name not in valid:
            hint = checks.suggest(name, valid)
            hint = _ELSEWHERE.get(name, hint)
            keys = checks.listing(f"`{each}`" for each in valid)
            raise InputError(f"{title} has an unknown key, `{name}`.{hint} Its keys are {keys}.")


def _section(title: str, section: Any) -> Section:
    if not isinstance(section, dict):
        fault = "is missing" if section is None else "must be there once, as a heading"
        raise InputError(f"The section {title} {fault}. The example `engage` shows how it goes.")
    return section


def as_numbers(value: Any, depth: int = 0) -> Any:
    """A value with "40%" and "0.4" as numbers, wherever they stand in it."""
    if depth > 4:
        raise InputError("A value is nested too deeply. A table is at most a list of rows.")
    if isinstance(value, dict):
        return {name: as_numbers(item, depth + 1) for name, item in value.items()}
    if isinstance(value, list):
        return [as_numbers(item, depth + 1) for item in value]
    if isinstance(value, int) and abs(value) >= 2**63:
        raise InputError("A whole number has over 18 digits. Check it, or write it like 1e20.")
    if isinstance(value, str) and re.search(r"\d", value):
        try:
            return parse_number(value, None if "," in value else ".", percent=True)
        except Unreadable:
            pass  # the plan says what it needed here
    return value


def _build(kind: Any, section: Section, title: str, other: str | None = None) -> Any:
    """A dataclass from the keys of its section, of which `other` chose the class."""
    fields = {field.name: field for field in dataclasses.fields(kind)}
    _check_keys(title, section, [other, *fields] if other else fields)
    for name, field in fields.items():
        if name not in section and field.default is field.default_factory:
            raise InputError(f"{title} needs `{name}`.")
    return kind(
        **{
            name: value if name in _NAMES else as_numbers(value)
            for name, value in section.items()
            if name != other
        }
    )


def _part(name: str, section: Any, title: str) -> Any:
    kinds, section = KINDS[name], _section(title, section)
    return _build(kinds.kind(section, title), section, title, kinds.key)


def _list(given: Any) -> list[Any]:
    """The sections under a heading that may be repeated."""
    return given if isinstance(given, list) else [given]


def to_design(document: Section) -> Design:
    """The design that a parsed file describes."""
    _check_keys("The plan", document, _TOP)
    section = _section("[design]", document.get("design"))
    if "arms" in section and "arm" in document:
        raise InputError("[design] has `arms`, and there are [[arm]] sections too. Keep one.")
    if arms := document.get("arm", section.get("arms")):
        titles = (f"[[arm]] number {count}" for count in itertools.count(1))
        built = [
            _build(Arm, _section(t, arm), t) for arm, t in zip(_list(arms), titles, strict=False)
        ]
        section = {**section, "arms": built}
    return _build(Design, section, "[design]")


def _analysis(document: Section) -> Section:
    section = as_numbers(_section("[analysis]", document.get("analysis", {})))
    _check_keys("[analysis]", section, PLANNED)
    return section


def _flat(table: Any) -> Any:
    """A table whose dotted keys, such as `means.app.switch`, have become labels of two words."""
    if not isinstance(table, dict):
        return table
    rows: dict[Any, Any] = {}
    for label, row in table.items():
        inner = _flat(row) if isinstance(row, dict) and row else {(): row}
        for rest, values in inner.items():
            words = (label, *(rest if isinstance(rest, tuple) else [rest]))
            rows[words if rest else label] = values
    return rows


def _is_option(word: Any, design: Design) -> bool:
    timed = time_of(word, design) in design.times
    return not timed and any(branch.find(word) for branch in design.all_branches)


def _by_regimen(rows: Any, design: Design) -> Any:
    """The rows of `regimen_means`, with dotted keys such as `app.switch` as one label."""
    if not isinstance(rows, dict):
        return rows
    found, left = {}, list(rows.items())
    while left:
        label, row = left.pop(0)
        inner = row if isinstance(row, dict) else {}
        options = [word for word in inner if _is_option(word, design)]
        words = label if isinstance(label, tuple) else (label,)
        left += [((*words, word), inner[word]) for word in options]
        if not options or len(options) < len(inner):
            found[label] = {k: v for k, v in inner.items() if k not in options} or row
    return found


def _outcome(section: Section, design: Design, folder: Path | None) -> Family:
    family = KINDS["outcome"].kind(section, "[outcome]")
    own = ["family", "name", *OF_PLAN, "regimen_means", "responders"]
    _check_keys("[outcome]", section, [*own, *family.parameters()])
    tables = {
        name: _flat(as_numbers(section[name])) for name in family.parameters() if name in section
    }
    for name, table in tables.items():
        if isinstance(table, str):
            if folder is None or not re.search(r"\.[^\W\d]\w*\s*$", table):
                alone = ". A plan that is opened here must hold its tables itself"
                way = alone if folder is None else ', or the name of a file such as "table.csv"'
                raise checks.refusal(name, table, f"must be a number or a table{way}.")
            path = folder / Path(table.strip().replace("\\", "/"))
            tables[name] = read_elicited(path, name, design)
    if "regimen_means" in section:
        if "means" in section:
            raise InputError("[outcome] has both `means` and `regimen_means`. Keep one.")
        rows, ratio = as_numbers(section["regimen_means"]), as_numbers(section.get("responders", 1))
        tables["means"] = ByRegimen(_by_regimen(rows, design), responders=ratio)
    elif "responders" in section:
        raise InputError(
            "[outcome] has `responders`, which goes with `regimen_means`. If your means are those "
            "of whole regimens, write `regimen_means` for `means`. If not, remove `responders`."
        )
    return family(**tables)


def _response(section: Section, design: Design) -> Any:
    """One rule for all, or a section or a rate under the name of each arm."""
    if any(design.find_arm(label) and label not in RULES for label in section):
        return {
            label: _rule(given, f"[response.{label}]")
            if isinstance(given, dict)
            else as_numbers(given)
            for label, given in section.items()
        }
    return _rule(section, "[response]")


def _rule(section: Section, title: str) -> Response:
    _check_keys(title, section, RULES)
    ruled = section.keys() - {"rate", "rates"}
    expected = {"rate": as_numbers(section["rate"])} if ruled and "rate" in section else {}
    if len(section) != 1 + len(expected):
        valid = checks.listing((f"`{name}`" for name in RULES), "or")
        raise InputError(f"{title} needs exactly one of {valid}. A rule may have a `rate` too.")
    (name,) = ruled or section
    (kind, fields), value = RULES[name], as_numbers(section[name])
    if len(fields) == 1:
        checks.number(name, value)
        value = [value]
    if not isinstance(value, list) or len(value) != len(fields):
        raise InputError(
            f"`{name}` is {section[name]!r}, but must be a list: [{', '.join(fields)}]."
        )
    return kind(**dict(zip(fields, value, strict=True)), **expected)


def to_plan(document: Section, folder: Path | None) -> Plan:
    """The plan that a parsed file describes. Tables in files of their own lie in `folder`."""
    design, response = to_design(document), None
    if "response" in document or any(arm.assessed for arm in design.tree):
        response = _response(_section("[response]", document.get("response")), design)
    outcome = _section("[outcome]", document.get("outcome"))
    if design.occasions > 1:
        _section("[dependence]", document.get("dependence"))
    optional: Section = {
        name: _part(name, document[name], f"[{name}]")
        for name in ("dependence", "missing")
        if name in document
    }
    if "covariate" in document:
        keys = _section("[covariate]", document["covariate"])
        optional["covariate"] = _build(Covariate, keys, "[covariate]")
    aims = _list(document.get("aim", []))
    return Plan(
        design,
        _outcome(outcome, design, folder),
        response,
        aims=[_part("aim", aim, f"[[aim]] number {count}") for count, aim in enumerate(aims, 1)],
        analysis=_analysis(document),
        within=document.get("within", "cell"),
        title=document.get("title"),
        **{name: as_numbers(outcome.get(name)) for name in OF_PLAN},
        outcome_name=outcome.get("name"),
        **optional,
    )
