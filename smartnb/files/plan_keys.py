"""A plan as the headings and keys of its file, for the plan file and the worksheet to write."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.files.sections import KINDS, OF_PLAN, RULES, Section
from smartnb.model.aims import default_aims
from smartnb.model.design import Design, Regimen
from smartnb.model.plan import Plan
from smartnb.model.regimen_means import ByRegimen
from smartnb.model.response import Rate, Response, Rule
from smartnb.model.rows import by_names, joined, time_of
from smartnb.model.tables import resolve


def _fields(thing: Any, always: Iterable[str] = ("on",)) -> Section:
    """A dataclass's fields, without those that are at their defaults."""
    if not dataclasses.is_dataclass(thing):
        raise InputError(f"{type(thing).__name__} is not a dataclass, so no plan file can hold it.")
    return {
        field.name: getattr(thing, field.name)
        for field in dataclasses.fields(thing)
        if field.name in always or getattr(thing, field.name) != field.default
    }


def kind_and_fields(name: str, thing: Any) -> Section:
    """The keys of the section `name` that holds `thing`."""
    return {KINDS[name].key: KINDS[name].name(thing), **_fields(thing)}


def _table(values: np.ndarray, design: Design) -> Any:
    """A table in its shortest plain form: one number, one row, or a row for each cell."""
    if (values == values[0, 0]).all():
        return values[0, 0]
    if all(np.array_equal(row, values[0], equal_nan=True) for row in values):
        return _timed(values[0], design)
    if any(by_names(letter, design) for letter in design.letters):  # they would be ambiguous
        return values.tolist()
    return dict(zip(design.letters, values.tolist(), strict=True))


def _tables(plan: Plan) -> Section:
    """The outcome's tables. Those that were given only in part are kept so, to be edited."""
    design, typed, keys = plan.design, plan.outcome.inputs, {}
    for name in (name for name in plan.outcome.parameters() if name in typed):
        if isinstance(typed[name], ByRegimen):
            keys["regimen_means"] = _regimen_rows(typed[name].stated(design), design)
            keys["responders"] = typed[name].responders
        else:
            keys[name] = _table(resolve(name, typed[name], design, gaps=True), design)
    return keys


def _timed(row: np.ndarray, design: Design) -> Any:
    """A whole row as a list, and one with gaps as its values by time."""
    if np.isfinite(row).all():
        return row.tolist()
    given = np.flatnonzero(np.isfinite(row)).tolist()
    labels = [design.occasion_name(occasion) for occasion in given]
    if [time_of(label, design) for label in labels] != [design.times[at] for at in given]:
        return row.tolist()
    return dict(zip(labels, row[given].tolist(), strict=True))


def decision_time(design: Design) -> Any:
    """The time of a design's decision, or the times of its several looks."""
    times = [design.times[look - 1] for look in np.atleast_1d(design.decision)]
    return times if len(times) > 1 else times[0]


def regimen_label(regimen: Regimen, design: Design) -> str:
    """A regimen as the label of a row: the names of its treatments."""
    cells = design.cells_of(regimen)
    return joined([cells[0].first, *(cell.second for cell in cells if cell.randomised)])


def _regimen_rows(stated: np.ndarray, design: Design) -> Section:
    rows = zip(design.regimens, stated, strict=True)
    return {
        regimen_label(r, design): _timed(row, design) for r, row in rows if np.isfinite(row[-1])
    }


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
    """A plan as headed sections. Whole tables take one form, however they were typed."""
    outcome: Section = {"family": KINDS["outcome"].name(plan.outcome), "name": plan.outcome_name}
    outcome |= {name: getattr(plan, name) for name in OF_PLAN} | _tables(plan)
    sections = [("[design]", _fields(plan.design) | {"arms": None})]
    sections += [("[[arm]]", _fields(arm)) for arm in plan.design.arms or ()]
    sections.append(("[outcome]", outcome))
    if response := _response_keys(plan):
        sections.append(("[response]", response))
    for name in ("dependence", "missing"):
        if getattr(plan, name) is not None:
            sections.append((f"[{name}]", kind_and_fields(name, getattr(plan, name))))
    if plan.covariate:
        sections.append(("[covariate]", _fields(plan.covariate, ["correlation", "baseline"])))
    if plan.analysis:
        sections.append(("[analysis]", dict(plan.analysis)))
    if plan.aims != default_aims(plan.design):
        sections += [("[[aim]]", kind_and_fields("aim", aim)) for aim in plan.aims]
    return sections
