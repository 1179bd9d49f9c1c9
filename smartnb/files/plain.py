"""The package's refusals and cautions, for people who fill in a form or a worksheet.

They know a field by its label, a class by the choice that stands for it, and a cell by its people.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from smartnb.common.checks import InputError, is_number, with_labels
from smartnb.files.fields import PARTS, RULES, Field, field_at
from smartnb.model.design import Design
from smartnb.model.family import Family, OutOfRange
from smartnb.model.outcomes import FAMILIES

_RULE = "|".join(dict.fromkeys(kind.__name__ for kind, _ in RULES.values()))
#: Pieces of messages that only suit Python, as patterns, and what takes their place.
PHRASES = {
    r"in (a|the) `ByRegimen`": "too",
    r", as a `ByRegimen`": "",
    r"correlations of Fading": "correlations",
    r"([Gg])ive the (plan|design) (?=`?\w+=)": r"\1ive ",
    r"use `BetaBinomial\(size=([^,]*), \.\.\.\)`": r"use `BetaBinomial` with `size` \1",
    rf"(?<=rule) ({_RULE})\([^)]*\)": "",
    rf"is ({_RULE})\([^)]*\), a ": "is a ",
    r"as `Rates`": "as a known share",
    r", as in `?(\w+=|\[).*?(?<!\.\.)(?=\.( [A-Z]|$))": "",
    r" (Put None where|Give a dict with|If these are the means of whole).*": "",
    r" The example `engage` shows how it goes\.": "",
    r"Give that `Arm` one `decision_time` of its own": "Give that arm one decision of its own",
    r"Leave `working` out, which gives": "Leave `working` at its default, which is",
    r"\bis (None|nan)\b": "is empty",
    r"\bFading needs": "This pattern needs",
    r", or give `rho` instead": "",
    r" For any other number of treatments, give the design as `arms`\.": "",
    r"needs `decision`, the number .*, the time of that occasion": "needs `decision_time`",
    r"are both \(.*?\)\. ": "are the same. ",
    r"like True or False": "yes or no",
    r"a list: \[low, high\]": "two numbers, the lowest and the highest, in a box each",
    r"`Falls` or `Rises` gives": "the rule gives",
    r", (such as|as in) \(.*\)\.": ", with a treatment's name in each box.",
    r" For anything else, give a list with a weight .*": "",
    r"`means` for `baseline`": "`means` at baseline",
    r"an `alike_until` of at most": "at most",
    r"`decision` is \d+, so": "With this `decision`,",
    r"The covariate's `correlation`": "`correlation`",
}


def in_plain_words(
    message: str, labels: Mapping[str, str], design: Design | None, choices: bool = True
) -> str:
    """`message`, with these `labels` for some arguments, and the declared ones for the others.

    With `choices`, a value has the form's words for it, and otherwise those of a file.
    """
    fields = {name: f for part in reversed(PARTS.values()) for name, f in part.fields.items()}
    known = {name: field.label for name, field in fields.items() if field.label}
    kinds = {
        kind.__name__: part.fields[str(part.chooser)].choices.get(name, name) if choices else name
        for part in PARTS.values()
        for name, kind in part.kinds.items()
    }
    known |= {"response": fields["rule"].label, "responders": field_at("outcome.responders").label}
    known |= kinds | dict(labels)

    def setting(found: re.Match[str]) -> str:
        name, value = found[1], found[2].strip("\"'")
        value = {"True": "yes", "False": "no"}.get(value, value)
        value = fields.get(name, Field("")).choices.get(value, value) if choices else value
        return f"“{value}” for `{name}`" if name in known else found[0]

    for pattern, words in PHRASES.items():
        message = re.sub(pattern, words, message)
    message = re.sub(r"""`?\b(\w+)=("[^"]*"|'[^']*'|[\w.+-]*\w)`?""", setting, message)
    if choices:
        worded = {value: words for f in fields.values() for value, words in f.choices.items()}
        worded |= fields["working"].choices  # whose names are also those of correlations
        message = re.sub(r'"([^"]*)"', lambda found: f"“{worded.get(found[1], found[1])}”", message)
    compound = "|".join(name for name in kinds if re.search("[a-z][A-Z]", name))
    message = re.sub(rf"(?<!`)\b({compound})\b(?!`)", r"`\1`", message)
    return with_labels(_by_people(message, design) if design else message, known)


def why_impossible(mean: Any, outcome: Family) -> str:
    """What is wrong with one mean that was typed, to follow "It", or nothing.

    A plan's own refusal may name another visit, whose mean was interpolated from this one.
    """
    size = outcome.inputs.get("size", 1)
    if type(outcome) in FAMILIES.values() and is_number(size) and is_number(mean):
        # A family looks at the mean first, so any spread will do.
        others = {name: size if name == "size" else 1 for name in outcome.inputs if name != "means"}
        with suppress(InputError, ArithmeticError, ValueError):
            try:
                outcome.distribution(means=mean, **others)
            except OutOfRange as error:
                return error.reason if error.name == "means" else ""
    return ""


def _by_people(message: str, design: Design) -> str:
    """The message with people in place of a cell's letter, and a time for a visit's number."""
    people = {cell.letter: f"the {cell.name}" for cell in design.cells}
    times = {str(at + 1): design.occasion_name(at) for at in range(design.occasions)}
    message = re.sub(r" \(Cell [A-Z]+ holds the .*?, and occasion \d+ is .*?\.\)", "", message)
    message = re.sub(r"\bcell ([A-Z]+)\b", lambda found: people.get(found[1], found[0]), message)
    message = re.sub(r"at occasions? \d+(?:(?:,| and) \d+)* \(([^)]*)\)", r"at \1", message)
    message = re.sub(r" \(Those occasions are .*?\.\)", "", message)
    return re.sub(
        r"\boccasions? (\d+(?:(?:,| and) \d+)*)\b",
        lambda found: re.sub(r"\d+", lambda at: times.get(at[0], f"visit {at[0]}"), found[1]),
        message,
    )
