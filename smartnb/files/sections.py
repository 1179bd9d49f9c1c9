"""A plan as the sections of its file, and back. Their keys are the declared `fields`."""

import dataclasses
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError, Snippet
from smartnb.common.spelling import key
from smartnb.files.elicited import read_elicited
from smartnb.files.fields import CUSTOM, NAMING, PARTS, RULES, PlanPart, field_at, stated
from smartnb.files.values import Unreadable, parse_number
from smartnb.model.aims import default_aims
from smartnb.model.design import Design, Regimen
from smartnb.model.family import Family
from smartnb.model.plan import Plan
from smartnb.model.regimen_means import ByRegimen
from smartnb.model.response import Rate, Response, Rule
from smartnb.model.rows import by_names, joined, time_of
from smartnb.model.tables import resolve

Section = dict[str, Any]
FORMAT = 1
#: The sections that are more than one argument of the plan, with its fields as their keys.
_SPECIAL = ("plan", "design", "arm", "outcome", "response", "aim")


def _kind(part: PlanPart, section: Section, title: str) -> Any:
    """The class that a section stands for."""
    if not part.chooser or not part.base:
        return part.base
    given = section.get(part.chooser, part.default)
    if given is None:
        valid = checks.listing((f'"{name}"' for name in part.kinds), "or")
        near = [name for name in section if checks.suggest(name, [part.chooser])]
        hint = f" Is `{near[0]}` meant to be that?" if near else ""
        raise InputError(f"{title} needs `{part.chooser}`: {valid}.{hint}")
    if str(given).startswith(CUSTOM):
        # Only classes that the user has already defined: a plan file never imports code.
        found = [k for k in _descendants(part.base) if CUSTOM + k.__name__ == given]
        if not found:
            raise InputError(
                f"`{part.chooser}` is {given!r}, a class of your own. Define it in Python, as a "
                f"subclass of {part.base.__name__}, before reading the plan."
            )
        return found[-1]
    spellings = {key(name): name for name in part.kinds}
    return part.kinds[checks.choice(part.chooser, spellings.get(key(given), given), part.kinds)]


def _descendants(kind: type) -> list[type]:
    children: list[type] = kind.__subclasses__()
    return [each for child in children for each in (child, *_descendants(child))]


def _of_plan(part: str) -> dict[str, str]:
    """The keys of a section that are arguments of the plan itself, and those arguments."""
    fields = PARTS[part].fields.items()
    return {name: f.argument or name for name, f in fields if f.argument or part == "plan"}


def _elsewhere(name: str) -> str:
    """Where a key belongs that people may expect in another place."""
    if name == "format" or name in PARTS["plan"].fields:
        return " It belongs at the top, above the first section."
    homes = [home for home in ("design", "analysis", "sizing") if name in PARTS[home].fields]
    homes += ["outcome"] * (name == _of_plan("outcome").get(name))
    return f" It belongs under [{homes[0]}]." if homes else ""


def _check_keys(title: str, given: Iterable[str], known: Iterable[str]) -> None:
    valid = list(known)
    for name in given:
        if name not in valid:
            hint = _elsewhere(name) or checks.suggest(name, valid)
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


def _value(part: str, name: str, value: Any) -> Any:
    """A key's value. One that holds names stays text: a treatment may well be called "50%"."""
    return value if field_at(f"{part}.{name}").holds in NAMING else as_numbers(value)


@contextmanager
def _reading(name: str, count: int | None = None) -> Iterator[None]:
    """Mark a refusal with the section that was being read, for a worksheet to find its rows."""
    try:
        yield
    except InputError as error:
        vars(error).setdefault("section", (name, count))
        raise


def _build(name: str, section: Any, title: str = "", count: int | None = None) -> Any:
    """A part of the plan, from the keys of its section. `count` of its kind come before it."""
    with _reading(name, count):
        return _made(name, section, title or f"[{name}]")


def _made(name: str, section: Any, title: str) -> Any:
    part = PARTS[name]
    kind = _kind(part, _section(title, section), title)
    _check_keys(title, section, filter(None, [part.chooser, *part.arguments(kind)]))
    for field in dataclasses.fields(kind) if kind else ():
        if field.name not in section and field.default is field.default_factory:
            raise InputError(f"{title} needs `{field.name}`.")
    given = {k: _value(name, k, value) for k, value in section.items() if k != part.chooser}
    return kind(**given) if kind else given


def _each(name: str, given: Any) -> list[Any]:
    """The parts under a heading that may be repeated."""
    parts = []
    for count, section in enumerate(given if isinstance(given, list) else [given], start=1):
        place = Snippet(f"[[{name}]] number {count}", f"{name.capitalize()} {count}")
        try:
            parts.append(_build(name, section, str(place), count - 1))
        except InputError as error:
            error.place = error.place or place
            raise
    return parts


def to_design(document: Section) -> Design:
    """The design that a parsed file describes."""
    _check_keys("The plan", document, ["format", *_of_plan("plan"), *list(PARTS)[1:]])
    section = _section("[design]", document.get("design"))
    if "arms" in section and "arm" in document:
        raise InputError("[design] has `arms`, and there are [[arm]] sections too. Keep one.")
    if arms := document.get("arm", section.get("arms")):
        section = {**section, "arms": _each("arm", arms)}
    return _build("design", section)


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


def to_outcome(section: Section, design: Design, folder: Path | None) -> Family:
    """The outcome family that a section describes, with its tables."""
    family = _kind(PARTS["outcome"], section, "[outcome]")
    own = ["family", *_of_plan("outcome"), "regimen_means", "responders"]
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
        with _reading("response"):
            response = _response(_section("[response]", document.get("response")), design)
    outcome = _section("[outcome]", document.get("outcome"))
    if design.occasions > 1:
        _section("[dependence]", document.get("dependence"))
    given = {n: _build(n, document[n]) for n in PARTS if n in document and n not in _SPECIAL}
    for part, keys in [("plan", document), ("outcome", outcome)]:
        own = _of_plan(part).items()
        given |= {argument: _value(part, k, keys[k]) for k, argument in own if k in keys}
    aims = _each("aim", document.get("aim", []))
    with _reading("outcome"):
        family = to_outcome(outcome, design, folder)
    return Plan(design, family, response, aims=aims, **given)


def keys_of(name: str, thing: Any) -> Section:
    """The keys of the section `name` that holds `thing`. Most defaults are left out."""
    part = PARTS[name]
    if isinstance(thing, Mapping):
        return dict(thing)
    if not dataclasses.is_dataclass(thing):
        raise InputError(f"{type(thing).__name__} is not a dataclass, so no plan file can hold it.")
    shown = {*stated(thing), *(k for k, field in part.fields.items() if field.always)}
    chosen = {part.chooser: part.name(thing)} if part.chooser else {}
    return chosen | {k: getattr(thing, k) for k in part.arguments(thing) if k in shown}


def varies(values: np.ndarray) -> bool:
    """Whether the rows of a table differ."""
    return not all(np.array_equal(row, values[0], equal_nan=True) for row in values)


def shortest(values: np.ndarray) -> Any:
    """A table as one number, one row, or a row for each cell."""
    if (values == values[0, 0]).all():
        return float(values[0, 0])
    return values.tolist() if varies(values) else values[0].tolist()


def timed(row: Any, design: Design) -> Any:
    """A row as one would type it: by time if it has gaps, and otherwise as it is."""
    given = np.flatnonzero(np.isfinite(np.array(row, dtype=float))).tolist()
    labels = {design.occasion_name(at): at for at in given}
    unclear = [time_of(label, design) for label in labels] != [design.times[at] for at in given]
    return row if unclear or len(given) == len(row) else {k: row[at] for k, at in labels.items()}


def _table(values: np.ndarray, design: Design) -> Any:
    """A table in its `shortest` form, with its rows labelled unless that would be ambiguous."""
    short = shortest(values)
    if not varies(values):
        return timed(short, design) if isinstance(short, list) else short
    ambiguous = any(by_names(letter, design) for letter in design.letters)
    return short if ambiguous else dict(zip(design.letters, short, strict=True))


def _tables(plan: Plan) -> Section:
    """The outcome's tables. Those that were given only in part are kept so, to be edited."""
    design, typed, keys = plan.design, plan.outcome.inputs, {}
    for name in (name for name in plan.outcome.parameters() if name in typed):
        if isinstance(typed[name], ByRegimen):
            rows = zip(design.regimens, typed[name].stated(design).tolist(), strict=True)
            whole = {regimen_label(r, design): row for r, row in rows if np.isfinite(row[-1])}
            keys["regimen_means"] = {label: timed(row, design) for label, row in whole.items()}
            keys["responders"] = typed[name].responders
        else:
            keys[name] = _table(resolve(name, typed[name], design, gaps=True), design)
    return keys


def decision_time(design: Design) -> Any:
    """The time of a design's decision, or the times of its several looks."""
    times = [design.times[look - 1] for look in np.atleast_1d(design.decision)]
    return times if len(times) > 1 else times[0]


def regimen_label(regimen: Regimen, design: Design) -> str:
    """A regimen as the label of a row: the names of its treatments."""
    cells = design.cells_of(regimen)
    return joined([cells[0].first, *(cell.second for cell in cells if cell.randomised)])


def rule_name(rule: Response) -> str | None:
    """The key of [response] that holds `rule`, if there is one."""
    for name, (kind, fields) in RULES.items():
        if type(rule) is kind and all(getattr(rule, field) is not None for field in fields):
            return name
    return None


def _rule_keys(rule: Response) -> Section:
    if (name := rule_name(rule)) is None:
        valid = checks.listing(dict.fromkeys(kind.__name__ for kind, _ in RULES.values()), "or")
        raise InputError(f"A plan file can hold {valid}, but not {rule!r}.")
    values = [getattr(rule, field) for field in RULES[name][1]]
    expected = {"rate": rule.rate} if isinstance(rule, Rule) and rule.rate else {}
    return {name: values if len(values) > 1 else values[0], **expected}


def _response_keys(plan: Plan) -> Section:
    """The rule of all arms, two rates, or else each arm's own rule."""
    arms = {arm.name: rule for arm, rule in zip(plan.design.tree, plan.rules, strict=True) if rule}
    rates = [rule.share for rule in arms.values() if isinstance(rule, Rate)]
    if len(arms) == len(rates) == 2 and plan.design.coded:
        return {"rates": rates}
    if len(set(arms.values())) == 1:
        return _rule_keys(*set(arms.values()))
    return {name: _rule_keys(rule) for name, rule in arms.items()}


def from_plan(plan: Plan) -> list[tuple[str, Section]]:
    """A plan's sections, with their names. Whole tables take one form, however they were typed."""
    given = stated(plan)
    top, own = ({k: given.get(a) for k, a in _of_plan(p).items()} for p in ("plan", "outcome"))
    sections = [("plan", top), ("design", keys_of("design", plan.design) | {"arms": None})]
    sections += [("arm", keys_of("arm", arm)) for arm in plan.design.arms or ()]
    sections += [("outcome", {"family": PARTS["outcome"].name(plan.outcome)} | own | _tables(plan))]
    sections += [("response", _response_keys(plan))] * any(plan.rules)
    sections += [(n, keys_of(n, given[n])) for n in PARTS if n in given and n not in _SPECIAL]
    aims = () if plan.aims == default_aims(plan.design) else plan.aims
    return sections + [("aim", keys_of("aim", aim)) for aim in aims]
