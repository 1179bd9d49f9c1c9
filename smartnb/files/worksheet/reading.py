"""A filled-in worksheet as the sections of a plan file."""

import re
from collections.abc import Mapping
from typing import Any

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.files.fields import PARTS, holding
from smartnb.files.formats import Sheet
from smartnb.files.sections import Section, as_numbers
from smartnb.files.values import folded
from smartnb.files.worksheet.writing import RATIOS, TIMES
from smartnb.model.design import Design

_REPEATED = ("arm", "aim", "response")
_CHOSEN = ("within", "rule")  # typed in any case, and with a space for an underscore
Line = tuple[int, str, str, list[Any]]  # a row's number, its key, its question and its answers


def document_of(sheets: Mapping[str, Sheet]) -> Section:
    """What a plan file with the same answers would hold, apart from its outcome."""
    sheet = worksheet_in(sheets)
    document: Section = {"format": _version(sheet)}
    parts = parts_of(sheet.computed())
    first_rows: dict[str, list[int]] = {}
    for name, lines in parts:
        keys = {} if name == "outcome" else _answers(lines)
        if not name:
            document |= keys
        elif name in _REPEATED and keys:
            document.setdefault(name, []).append(keys)
            first_rows.setdefault(name, []).append(lines[0][0])
        elif set(keys) - {PARTS[name].chooser if name in PARTS else ""}:
            if name in document:
                raise InputError(
                    f"Row {lines[0][0]} is in a section that is there twice. Keep one."
                )
            document[name] = keys
    if "response" in document:
        document["response"] = _response(document["response"], first_rows["response"])
    if document.get("covariate") == {"baseline": False}:
        del document["covariate"]  # nothing is adjusted for
    return document


def outcome_of(sheets: Mapping[str, Sheet], design: Design) -> Section:
    """The section on the outcome, whose tables can be read only with the design."""
    parts = parts_of(worksheet_in(sheets).computed())
    return _outcome([line for name, lines in parts if name == "outcome" for line in lines], design)


def worksheet_in(sheets: Mapping[str, Sheet]) -> Sheet:
    """The one sheet of a workbook that holds a plan."""
    marked = [sheet for sheet in sheets.values() if _version(sheet) and not sheet.hidden]
    if len(marked) != 1:
        raise InputError(
            f"The workbook has {len(marked) or 'no'} visible worksheets of a plan, and needs one. "
            "`smartnb show starter --out plan.xlsx` writes one to fill in."
        )
    return marked[0]


def _version(sheet: Sheet) -> int | None:
    found = sheet.entries.size and re.fullmatch(r"format (\d+)", str(sheet.entries[0, 0]))
    return int(found[1]) if found else None


def parts_of(sheet: Sheet, answered: bool = True) -> list[tuple[str, list[Line]]]:
    """Each section's name, and its rows: all of them, or those that are `answered`."""
    parts: list[tuple[str, list[Line]]] = [("", [])]
    for number, (key, words, *entries) in enumerate(sheet.entries.tolist()[1:], start=2):
        key = key.strip() if isinstance(key, str) else key
        answers = [None if isinstance(a, str) and not a.strip() else a for a in entries]
        while answers and answers[-1] is None:
            answers.pop()
        if heading := re.fullmatch(r"\[(\w+)\]", str(key)):
            parts.append((heading[1], []))
        elif key == "within" and not answers and len(parts) == 1:
            raise InputError(
                f"Row {number} has no answer, and the sample size depends on it. Choose regimen if "
                "your numbers are those of whole arms, or else cell."
            )
        elif answers and not key:
            raise InputError(
                f"Row {number} has an answer, {answers[-1]!r}, but no key in column A to say what "
                "it is. To add a row, copy the whole of one like it. Put remarks in column B."
            )
        elif answers or (key and not answered):
            parts[-1][1].append((number, str(key), str(words), answers))
    return parts


def _answers(lines: list[Line]) -> Section:
    """One answer as it is, several in a row as a list, and several rows as a list of lists."""
    rows: dict[str, list[list[Any]]] = {}
    for number, key, _, answers in lines:
        if None in answers:
            raise InputError(f"Row {number} has an empty box among its answers. Close the gap.")
        text = [f"{a:g}" if checks.is_number(a) else a for a in answers]
        rows.setdefault(key, []).append(text if key in holding("words", "names") else answers)
    keys: Section = {}
    for key, (first, *others) in rows.items():
        single = len(first) == 1 and key != "times"
        keys[key] = [first, *others] if others else first[0] if single else first
        if key in _CHOSEN and isinstance(keys[key], str):
            keys[key] = re.sub(r"(?<=[a-z]) (?=[a-z])", "_", folded(keys[key]))
        if key in holding("switch"):
            keys[key] = {"yes": True, "no": False}.get(str(keys[key]).strip().lower(), keys[key])
    return _with_ratios(keys, rows, {key: number for number, key, _, _ in lines})


def _with_ratios(keys: Section, rows: dict[str, list[list[Any]]], at: dict[str, int]) -> Section:
    """The answers, with each row of ratios joined to the options above it."""
    for key in [key for key in keys if key.endswith(RATIOS)]:
        group, _ = key.removesuffix(RATIOS), keys.pop(key)
        names, ratios = rows.get(group, [[]])[0], rows[key][0]
        if len(set(names)) != len(ratios) or len(names) != len(ratios):
            raise InputError(f"Row {at[key]} needs one ratio under each different option above it.")
        keys[group] = dict(zip(names, as_numbers(ratios), strict=True))
    return keys


def _response(parts: list[Section], first_rows: list[int]) -> Section:
    rules: dict[Any, Section] = {}
    for keys, number in zip(parts, first_rows, strict=True):
        arm = keys.get("arm")
        if arm in rules or (arm is None and len(parts) > 1) or not {"rule", "value"} <= set(keys):
            raise InputError(
                f"Row {number}: Each section on who responds needs a rule and its value, and an "
                "arm of its own if there are several."
            )
        if "rate" in keys and keys["rule"] in ("rate", "rates"):
            raise InputError(
                f"Row {number}: Response is a known rate, but a share is also expected to respond "
                "under a rule. Give the known rate as the value, and empty the box below it."
            )
        expected = {"rate": keys["rate"]} if "rate" in keys else {}
        rules[arm] = {str(keys["rule"]): keys["value"], **expected}
    return rules.get(None, rules)


def _outcome(lines: list[Line], design: Design) -> Section:
    """The outcome's single answers, and its tables, whose rows say which cells they are for."""
    keys: Section = {}
    single, in_table = [], False
    for line in lines:
        number, key, label, answers = line
        cells = re.match(r"([A-Z]+)(?: to ([A-Z]+))?:", label)
        if key == TIMES:
            in_table = True
            if as_numbers(answers) != list(design.times):
                raise InputError(
                    f"The table that starts in row {number} is for other times than the design's, "
                    f"{checks.listing(map('{:g}'.format, design.times))}. Change both alike."
                )
        elif key != "regimen_means" and not (in_table and cells):
            single.append(line)
        elif len(answers) > design.occasions:
            raise InputError(f"Row {number} has more values than there are times. Remove the rest.")
        elif key == "regimen_means":
            if label in keys.setdefault(key, {}):
                raise InputError(f"Row {number} repeats the regimen {label}. Keep one.")
            keys[key][label] = answers + [None] * (design.occasions - len(answers))
        elif cells:
            table = keys.setdefault(key, [[None] * design.occasions for _ in design.cells])
            if not {cells[1], cells[2] or cells[1]} <= set(design.letters):
                raise InputError(
                    f"Row {number} is labelled {label!r}, but the design no longer has those "
                    "people. Change it back, or start from the worksheet of a design like yours."
                )
            first, last = design.position(cells[1]), design.position(cells[2] or cells[1])
            _check_people(label, range(first, last + 1), number, design)
            for row in table[first : last + 1]:
                _enter(row, answers, number, design)
    return _answers(single) | keys


def _check_people(label: str, places: range, number: int, design: Design) -> None:
    """Refuse a row whose letters are not the cells that it names. A renaming does no harm."""
    who = label.partition(":")[2].strip()
    named = [c for c in design.cells if who in (c.name, f"people on {design.tree[c.arm].name}")]
    if named and named[0].position not in places:
        raise InputError(
            f"Row {number} is labelled {label!r}, but the design now has other treatments or "
            "another order of them, so its values would go to other people. Change it back."
        )


def _enter(row: list[Any], answers: list[Any], number: int, design: Design) -> None:
    for occasion, answer in enumerate(answers):
        if answer is not None:
            if row[occasion] not in (None, answer):
                raise InputError(
                    f"Row {number} has {answer!r} at {design.occasion_name(occasion)}, where a row "
                    f"above it has {row[occasion]!r} for the same people. Keep one."
                )
            row[occasion] = answer
