"""One entry of a table as people type it: a name, a missing value or a number."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from smartnb.common.checks import is_number
from smartnb.common.spelling import folded, spelled

Code = float | str  # a number, or words in one case and spacing

# Stata and SAS also have .a to .z. A dash is not here: in a spreadsheet it often means zero.
MISSING = frozenset(
    ["", ".", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "#null!"]
    + [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_"]
)
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([ ',.])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?")
# 1,234 or 1.234: a little over one, or over a thousand.
EITHER = re.compile(r"^ *[-+\u2212]?[1-9]\d{0,2}([.,])\d{3} *%? *$", re.MULTILINE)
_ONLY_DECIMAL = {
    mark: re.compile(
        rf"^ *[-+\u2212]?(?![1-9]\d{{0,2}}[{mark}]\d{{3}} *%? *$)"
        rf"\d*(?:[ '\xa0\u202f{other}]\d{{3}})*[{mark}]\d+(?:[eE][-+]?\d+)? *%? *$",
        re.MULTILINE,
    )
    for mark, other in (".,", ",.")
}


class Unreadable(ValueError):
    """An entry that is not one number. The message completes "... is 'x', which"."""


def quoted(value: Any) -> str:
    """An entry as a message shows it."""
    words = spelled(value)
    words = words if len(words) <= 40 else words[:37] + "..."
    return words if is_number(value) or _PLAIN.fullmatch(words) else repr(words)


def decimal_marks(entries: Iterable[Any]) -> set[str]:
    """The decimal marks that these entries show beyond doubt: 2,5 does, and 2,500 does not."""
    lines = "\n".join(entry for entry in entries if isinstance(entry, str))
    return {mark for mark, shows in _ONLY_DECIMAL.items() if mark in lines and shows.search(lines)}


def parse_number(value: Any, decimal: str | None = ".", *, percent: bool = False) -> float:
    """An entry as a float, or NaN if it is missing.

    `decimal` settles only what could be read both ways, such as 1,234, which None refuses.
    With `percent`, 40% is 0.4.
    """
    if isinstance(value, str):
        found = _from_text(folded(value), decimal, percent)
    elif is_number(value) or isinstance(value, bool | np.bool_):
        found = float(value)
    else:
        raise Unreadable("is a date" if hasattr(value, "isoformat") else "is not a number")
    if math.isinf(found):
        raise Unreadable("is not a finite number")
    return found


def code_of(entry: Any) -> Code:
    """An entry for comparison: 1, 1.0 and "1" are one code, as are "Yes" and "yes"."""
    if isinstance(entry, bool | np.bool_):
        return str(entry).lower()
    try:
        number = parse_number(entry)
    except Unreadable:
        number = math.nan
    return folded(spelled(entry)) if math.isnan(number) else number


def typed(entry: Any) -> Any:
    """An entry as it is typed in an option."""
    code, words = code_of(entry), spelled(entry)
    return int(code) if str(code) == f"{words}.0" else float(entry) if is_number(entry) else words


def is_numeral(entry: Any) -> bool:
    """Whether an entry is a number or a percentage, and not missing."""
    try:
        return not math.isnan(parse_number(entry, percent=True))
    except Unreadable:
        return False


def _from_text(words: str, decimal: str | None, percent: bool) -> float:
    if words in MISSING:
        return math.nan
    shift = ""
    if percent and words.endswith("%"):
        # Moving the point gives exactly the float that 0.407 does, which 40.7 / 100 may not.
        words, shift = words[:-1].rstrip(), "e-2"
    either = EITHER.fullmatch(words)
    if either and decimal is None:
        raise Unreadable(f"may be {words.replace(',', '.')} or {words.replace(either[1], '')}")
    grouped = _GROUPED.fullmatch(words)
    if grouped and not (either and either[1] == decimal):
        words = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or ''}"
    words = words.replace(",", ".") + shift
    if not _PLAIN.fullmatch(words):
        raise Unreadable("is not a number")
    return float(words)


def plain_numbers(entries: list[Any], decimal: str | None) -> np.ndarray | None:
    """What `parse_number` gives, but all at once; or None unless every entry is plain text."""
    try:
        lines = "\n".join(entries)
        if re.search(rf"[^-+0-9eE \n{decimal or ''}]", lines):
            return None
        found = np.array(lines.replace(",", ".").split("\n"), dtype=float)
    except (TypeError, ValueError):
        return None
    return found if len(found) == len(entries) and np.isfinite(found).all() else None
