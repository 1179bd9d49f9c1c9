"""The words that Stata, SPSS and SAS keep beside a column's codes, and what they mean."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from smartnb.common.checks import is_number, listing
from smartnb.common.spelling import folded, key, spelled
from smartnb.files.columns import Table
from smartnb.files.values import MISSING, is_numeral, quoted, typed

YES = {"yes", "y", "true", "t", "ja", "oui", "si", "sí", "sim"}
NO = {"no", "n", "false", "f", "nein", "nee", "nej", "non", "não"}
_NO_VALUE = re.compile(
    r"(?!no)(\w+ )?missing\b(?! \w+s\b).*|refus.*|declined.*|unknown|(do not|don't) know|"
    r"no (answer|data)|"
    r"not (applicable|assessed|answered|asked|available|collected|done|known|measured|recorded)|"
    r"lost\b.*|withdrew|withdrawn|drop(ped)?.?out|skipped|missed visit|did not attend"
)
_USUAL_CODE = re.compile(r"-\d+|[7-9]|(\d)\1+|9+[5-8]")
_NUMBER = re.compile(r"\d+(?:\.\d+)?")


def says_missing(label: str) -> bool:
    """Whether a label says, in English, that there is no value."""
    return folded(label) in MISSING or bool(_NO_VALUE.fullmatch(folded(label)))


def in_use(table: Table, column: int) -> dict[Any, str]:
    """The labels of the codes that occur in a column."""
    labels = table.labels.get(column, {})
    entries = table.distinct(column)[1] if labels else []
    return {code: spelled(labels[code]) for code in entries if code in labels}


def _pairs(labels: dict[Any, str]) -> str:
    return listing(f"{quoted(code)} ({labels[code]!r})" for code in sorted(labels)[:12])


def _replaced(table: Table, column: int, values: dict[Any, Any]) -> Table:
    if not values:
        return table
    body = table.body.copy(deep=False)
    body.isetitem(column, body.iloc[:, column].map(lambda code: values.get(code, code)))
    return replace(table, body=body)


def _missing_codes(table: Table, column: int) -> dict[Any, str]:
    """The codes that their labels mark as missing, which the reading then reports."""
    title, labels = table.header[column], in_use(table, column)
    said = {code: word for code, word in labels.items() if says_missing(word)}
    if said:
        table.say(f"In `{title}`, the labels mark {_pairs(said)} as missing.")
    codes = [code for code in table.distinct(column)[1] if is_number(code) and code not in said]
    if apart := _apart(codes, labels):
        table.doubt(
            f"In `{title}`, {_pairs(apart)} is read as missing, since it is labelled and lies "
            "apart from the other values. If it is a real value, recode it or remove its label."
        )
    return said | apart


def _apart(codes: list[float], labels: dict[Any, str]) -> dict[Any, str]:
    """The usual codes for missing that lie apart from the rest, and have words in any language."""
    usual = [c for c in codes if _in_words(labels.get(c)) and _USUAL_CODE.fullmatch(spelled(c))]
    rest = set(codes) - set(usual)
    if len(rest) < 2:
        return {}
    # On a scale with a label for every step, -1 to -6 may be the steps below 0.
    lowest = min(-6 if rest <= labels.keys() else 0, *rest)
    return {code: labels[code] for code in usual if not lowest <= code <= max(rest) + 1}


def _in_words(label: str | None) -> bool:
    return label is not None and not _NUMBER.search(label)


def without_missing(table: Table, column: int) -> Table:
    """The table without the codes that the labels of `column` mark as missing."""
    if column not in table.labels:
        return table
    return _replaced(table, column, dict.fromkeys(_missing_codes(table, column), math.nan))


def as_identifiers(table: Table, column: int) -> Table:
    """The table in which `column` tells its values apart, even if two codes have one label."""
    absent = [code for code, word in in_use(table, column).items() if says_missing(word)]
    table = _replaced(table, column, dict.fromkeys(absent, math.nan))
    labels = in_use(table, column)
    if len(set(map(folded, labels.values()))) == len(labels):
        return table
    return replace(table, labels={at: own for at, own in table.labels.items() if at != column})


def as_measurements(table: Table, columns: Sequence[int]) -> Table:
    """The table with the codes in `columns` replaced by the amounts that their labels give."""
    absent: dict[Any, str] = {}
    for column in filter(table.labels.__contains__, columns):
        missing = _missing_codes(table, column)
        table = _replaced(table, column, dict.fromkeys(missing, math.nan))
        if amounts := _amounts(in_use(table, column)):
            table = _replaced(table, column, amounts)
            table.say(f"{table.titles([column])} is read from its labels, and not from its codes.")
        else:
            _report_codes(table, column)
            absent |= missing
    for column in columns if absent else ():
        if stray := {code: absent[code] for code in table.distinct(column)[1] if code in absent}:
            table.doubt(
                f"`{table.header[column]}` has {_pairs(stray)}, which is labelled as missing only "
                f"in another column, so it is kept. If it is missing, give "
                f"{table.advise('missing', list(map(typed, stray)))}."
            )
    return table


def _amounts(labels: dict[Any, str]) -> dict[Any, Any]:
    """The amount behind each code, if the labels are yes and no, or numbers other than the codes.

    Stata's `encode` makes such labels, from 3 and from "3 days" alike.
    """
    if set(map(key, labels.values())) <= YES | NO:
        return {code: int(key(word) in YES) for code, word in labels.items()}
    units = {re.sub(r"^\d+ (\w+?)s?$", r"\1", word) for word in labels.values()}
    if len(labels) > 2 and len(units) == 1:
        labels = {code: word.split()[0] for code, word in labels.items()}
    return labels if any(is_numeral(labels[code]) for code in _other_numbers(labels)) else {}


def _other_numbers(labels: dict[Any, str]) -> list[Any]:
    """The codes whose labels have numbers, but not the code itself."""
    numbers = {code: _NUMBER.findall(word) for code, word in labels.items()}
    return [code for code, own in numbers.items() if own and spelled(code).lstrip("-") not in own]


def _report_codes(table: Table, column: int) -> None:
    """Say that a labelled column is read as its codes, and warn if they may not be amounts."""
    title, labels = table.header[column], in_use(table, column)
    if _other_numbers(labels) or _arbitrary(labels, table.distinct(column)[1]):
        table.doubt(
            f"`{title}` is read as its codes, {_pairs(labels)}, although they may not be amounts. "
            "If one means missing, list it in `missing`. Otherwise put the amounts in the file."
        )
    elif any(map(_in_words, labels.values())):
        table.say(f"`{title}` is read as its codes, among them {_pairs(labels)}.")


def _arbitrary(labels: dict[Any, str], codes: list[Any]) -> bool:
    """Whether a code with words lies apart from the plain ones, or all only number their labels."""
    if plain := [code for code in codes if code not in labels]:
        largest = max(filter(is_number, plain), default=math.inf)
        # A scale with a label for 0 often has one for its top too, which few people come near.
        limit = 2 * largest if 0 in labels else largest + 1
        worded = [code for code in labels if is_number(code) and _in_words(labels[code])]
        # Just above 0 to 7 days a week, 8 and 9 are the usual codes for no answer.
        return any(code > (largest if code in (8, 9) else limit) for code in worded)
    words = [folded(labels[code]) for code in sorted(labels)]
    return set(labels) != {0, 1} if len(words) == 2 else len(words) > 2 and words == sorted(words)
