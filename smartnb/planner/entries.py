"""What may be typed in a field of the planner, and how a value is written there."""

import math
import re
from collections.abc import Callable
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


def _ratio(text: str) -> float:
    """A ratio, or a chance such as 70% or 2/3."""
    above, slash, below = (part.strip() for part in text.partition("/"))
    parts = [_number(above, percent=not slash), _number(below) if slash else 1]
    if min(parts) <= 0:
        raise InputError(f"“{text}” is not above 0. Type a ratio such as 2, or a chance.")
    return parts[0] / parts[1]


def listed_numbers(text: str) -> list[float]:
    """The numbers in a list."""
    return ENTRIES["numbers"].read(text)


WORDS = Entry(str, str)
RATIO = Entry(_ratio, _digits)
NUMBER = Entry(_number, _digits)
SHARE = Entry(lambda text: _number(text, percent=True), _percentage)
#: By the kind of value that a field holds.
ENTRIES = {
    "words": WORDS,
    "number": NUMBER,
    "share": SHARE,
    "amount": Entry(SHARE.read, _digits),  # it may be a share, as a yes/no outcome's mean is
    "numbers": _listed(NUMBER, alone=False),
    "one or more": _listed(NUMBER, alone=True),
    "switch": Entry(
        lambda text: checks.choice("answer", text.lower(), ("yes", "no")) == "yes",
        lambda value: "yes" if value else "no",
    ),
    "names": Entry(_names, joined),
}
