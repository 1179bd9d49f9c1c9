"""A plan's refusal in the words of its worksheet, with the rows that it is about."""

import re
from collections.abc import Mapping
from contextlib import suppress

from smartnb.common.checks import InputError, listing
from smartnb.files.fields import PARTS, RULES
from smartnb.files.formats import Sheet
from smartnb.files.plain import in_plain_words, why_impossible
from smartnb.files.sections import as_numbers, to_design, to_outcome
from smartnb.files.worksheet.reading import Line, document_of, outcome_of, parts_of, worksheet_in

#: The keys of the rows that give an argument, where they are not just its name.
_KEYS = {
    "means": ["means", "regimen_means"],
    "decision": ["decision", "decision_time"],
    "response": ["rule", "value"],
    "Fading": ["adjacent", "distant", "baseline"],
    "aims": ["kind"],
} | {name: ["value"] for name in ("points", "low", "high", *RULES) if name != "rate"}
_LABELS = {"decision_time": "The last visit before the second randomisation"}
_LABELS |= {name: "The rule's number" for name, keys in _KEYS.items() if keys == ["value"]}
UNUSED = "The kind that is chosen for this section has no use for this answer. Empty its boxes."


def in_the_sheets_words(error: InputError, sheets: Mapping[str, Sheet]) -> InputError:
    """`error`, which came of making a plan from the answers in `sheets`."""
    message, design, labels = error.without_code(), None, _LABELS
    if re.match(r"Row \d|The table that starts", message):
        return error
    parts = parts_of(worksheet_in(sheets).computed(), answered=False)
    with suppress(InputError):
        design = to_design(document_of(sheets))
        outcome = to_outcome(outcome_of(sheets, design), design, None)
        for row, key, _, means in (line for _, lines in parts for line in lines):
            for at, mean in enumerate(as_numbers(means) if key in _KEYS["means"] else ()):
                if reason := why_impossible(mean, outcome):
                    words = f"The mean at {design.occasion_name(at)} is {mean:g}, but {reason}"
                    return error.restated(f"Row {row}: {in_plain_words(words, {}, None, False)}")
    name, count = getattr(error, "section", ("?", None))
    if own := [part for part in parts if part[0] == name]:
        answered = [part for part in own if any(line[3] for line in part[1])]
        parts = own if count is None else [answered[count]]
        labels = {key: f.label for key, f in PARTS[name].fields.items() if f.label} | labels
    # Outside its own section, `baseline` is a correlation, and not the question of adjusting.
    lines = [
        line
        for part, each in parts
        for line in each
        if own or (part, line[1]) != ("covariate", "baseline")
    ]
    names = [error.input, *re.findall(r"`(\w+)`", message), *re.findall(r"Fading|means", message)]
    if unknown := re.search(r"has an unknown key, `(\w+)`", message):
        names, message = [unknown[1]], UNUSED
        if name == "response":
            names, message = ["rule"], f"“{unknown[1]}” is not one of the rules in the box's list."
    if name == "response":
        names = ["value" if each in ("share", "cutoff") else each for each in names]
        labels["share"] = labels["points"]
    rows = next(filter(None, (_giving(each, lines) for each in names if each)), [])
    rows = _naming(message, lines) or rows or ([line[0] for line in lines] if own else [])
    message = re.sub(r"\[(\w+)(\.[^\]]*)?\]", _heading, message)
    message = in_plain_words(message, labels, design, choices=False)
    return error.restated(f"{_span(rows)}: {message}" if rows else message)


def _giving(name: str, lines: list[Line]) -> list[int]:
    """The numbers of the rows that give an argument: those with an answer, if any has one."""
    found = [line for line in lines if line[1] in _KEYS.get(name, [name])]
    return [line[0] for line in [line for line in found if line[3]] or found]


def _naming(message: str, lines: list[Line]) -> list[int]:
    """The numbers of the rows that name a regimen or an arm which the design does not have."""
    if not (found := re.match(r"This design has no (?:regimen|arm) (.*?)\. ", message)):
        return []
    words = set(re.findall(r"'([^']*)'", found[1]))
    keys = ("regimen_means", "first", "second", "arm", "arms")
    own = [line for line in lines if line[1] in keys and line[3]]
    named = [line for line in own if words <= {*map(str, line[3]), *line[2].split(", ")}]
    return [line[0] for line in named or own]


def _span(rows: list[int]) -> str:
    if len(rows) > 2 and rows[-1] - rows[0] < 2 * len(rows):
        return f"Rows {rows[0]} to {rows[-1]}"
    return f"Row{'s' * (len(rows) > 1)} {listing(rows)}"


def _heading(found: re.Match[str]) -> str:
    return f"“{PARTS[found[1]].heading}”" if found[1] in PARTS else found[0]
