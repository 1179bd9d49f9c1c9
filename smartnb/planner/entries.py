"""What may be typed in a field of the planner, and how a value is written there."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.files.values import Unreadable, parse_number
from smartnb.model.rows import joined, words_of


@dataclass(frozen=True)
class Entry:
    """`read` turns text into a value. `write` does the reverse, or gives None if it cannot."""

    read: Callable[[str], Any]
    write: Callable[[Any], str | None]


def _number(text: str, percent: bool = False) -> float:
    try:
        value = parse_number(text, None if "," in text else ".", percent=percent)
    except Unreadable as error:
        raise InputError(f"“{text}” {error}. Type a number such as 4.5.") from None
    if math.isnan(value):
        raise InputError(f"“{text}” is not a number. Type a number such as 4.5.")
    # A long seed has more digits than a float can hold.
    return int(text) if re.fullmatch(r"[0-9]{1,40}", text) else value


def _digits(value: Any) -> str | None:
    if not checks.is_number(value):
        return None
    return str(value) if isinstance(value, int) else f"{value:.10g}"


def _percentage(value: Any) -> str | None:
    return f"{100 * value:.10g}%" if checks.is_number(value) else None


def _parts(text: str, alone: bool) -> list[str]:
    """The numbers of a list. Between semicolons, a comma inside a number is a decimal comma."""
    if ";" in text:
        return [part.strip(",") for part in re.findall(r"[^\s;]+(?: %)?", text)]
    spaced = re.search(r"\d%?,?\s+[-\d]", text)
    unclear = spaced and re.search(r"(?<![\d.])\d+,[27]?5(?![\d.])", text)
    if unclear := unclear or (re.fullmatch(r"\d+,\d+(?: ?%)?", text) if alone else None):
        raise InputError(
            f"“{unclear[0]}” may be one number or two. Type {unclear[0].replace(',', '.')} for "
            f"one, or {unclear[0].replace(',', ', ')} for two."
        )
    return re.findall(r"[^\s,]+(?: %)?", text)


def _listed(entry: Entry, alone: bool) -> Entry:
    """Values between commas or spaces. With `alone`, a single one stands for itself."""

    def read(text: str) -> Any:
        values = [entry.read(part) for part in _parts(text, alone)]
        return values[0] if alone and len(values) == 1 else values

    def write(value: Any) -> str | None:
        parts = [entry.write(each) for each in (value if checks.is_list(value) else [value])]
        return None if None in parts else ", ".join(map(str, parts))

    return Entry(read, write)


def _names(text: str) -> list[str]:
    if not set(text) & set(',"'):
        text = text.replace(";", ",")
    return [name for name in words_of(f"({text})") if name]


def _options(text: str) -> Any:
    """Names, or names with their ratios: "coach: 2, email: 1". A ratio may be 80% or 2/3."""
    if unclear := re.search(r"(?<!\d):\s*(\d+,\d+)|\d:\s+(\d+,\d+)", text):
        number = unclear[1] or unclear[2]
        raise InputError(
            f"The comma in “{number}” may be a decimal one. Type {number.replace(',', '.')} if it "
            "is, and otherwise put a space after it."
        )
    # A colon between two digits, as in "coaching 1:1", is part of the name.
    pattern = r"(.*?)(?:\s*(?!(?<=\d):\d):\s*(\d*\.?\d+)(?:\s*(%)|/([1-9]\d*))?)?"
    found = [part for name in _names(text) if (part := re.fullmatch(pattern, name))]
    pairs = [(p[1], float(p[2] or 1) / (100 if p[3] else float(p[4] or 1))) for p in found]
    if any(ratio < 1 for _, ratio in pairs) and not all(part[2] for part in found):
        raise InputError("Give every option its chance, as in “coach: 70%, email: 30%”.")
    names = [name for name, _ in pairs]
    # A name that is there twice goes on as a list, which the arm refuses.
    uneven = len({ratio for _, ratio in pairs}) > 1 and len(set(names)) == len(names)
    return dict(pairs) if uneven else names


def _options_text(options: Any) -> str:
    if isinstance(options, Mapping):
        return joined([f"{name}: {_digits(ratio)}" for name, ratio in options.items()])
    return joined(options)


NUMBER = Entry(_number, _digits)
SHARE = Entry(lambda text: _number(text, percent=True), _percentage)
#: By the kind of value that a field holds.
ENTRIES = {
    "words": Entry(str, str),
    "number": NUMBER,
    "share": SHARE,
    "amount": Entry(SHARE.read, _digits),  # it may be a share, as a yes/no outcome's mean is
    "numbers": _listed(NUMBER, alone=False),
    "one or more": _listed(NUMBER, alone=True),
    "shares": _listed(SHARE, alone=True),
    "switch": Entry(
        lambda text: checks.choice("answer", text.lower(), ("yes", "no")) == "yes",
        lambda value: "yes" if value else "no",
    ),
    "names": Entry(_names, joined),
    "options": Entry(_options, _options_text),
}
