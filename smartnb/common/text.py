"""Tables and results as text: plain for a terminal, Markdown for a notebook or the book."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common.checks import instance, is_number, known_options

# Jupyter looks for maths after it has read the Markdown, so a backslash cannot protect a dollar.
# It does not look across the edge of an element, so each mark that opens maths gets its own.
_OPENS_MATHS = {ord(mark): f"<span>&#{ord(mark)};</span>" for mark in "$\\"}
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "@": "&#64;", "^": "&#94;"})
# Markdown's own marks, and what would become a link, a dash, an ellipsis or an emoji.
_MARKS = r"[`*\[\]|#{}~]|(?<!\w)_|_(?!\w)|:(?=//|\w+:)|(?<=www)\.|(?<=-)-|(?<=\.)\."


def escape(words: str) -> str:
    """Text that Markdown, in pandoc or in Jupyter, shows as it was typed."""
    line = " ".join(words.split())
    # What would open a list, a rule or a div at the start of a line.
    opening = re.match(r"\(?\w+(?=[.)] )|(?=:|[-+](?![\d.]))", line)
    marks = {found.start() for found in re.finditer(_MARKS, line, re.IGNORECASE)}
    marks |= {opening.end()} if opening else set()
    escaped = "".join(
        f"\\{mark}" if k in marks else mark.translate(_ENTITIES | _OPENS_MATHS)
        for k, mark in enumerate(line)
    )
    return escaped.replace("\\{&lt;", "\\{<span>&lt;</span>")  # or Quarto would see a shortcode


def html_text(words: str) -> str:
    """Text that an HTML element shows as it was typed, even where Jupyter looks for maths in it."""
    return words.translate(_ENTITIES | _OPENS_MATHS)


def capital(text: str) -> str:
    """`text`, starting with a capital and otherwise as it is."""
    return text[:1].upper() + text[1:]


def number(value: float) -> str:
    """Three significant digits, or every whole one, and never an exponent.

    A number that is exact with a fourth digit, such as 11.25, keeps it.
    """
    digits = 2 - int(np.floor(np.log10(abs(value) or 1)))
    exact = abs(round(value, digits + 1) - value) <= 1e-9 * abs(value)
    digits = max(digits + int(exact), 0)
    text = f"{value:,.{digits}f}"
    return text.rstrip("0").rstrip(".") if digits else text


def percent(share: float) -> str:
    """A share that was typed, or that follows from one, as a percentage."""
    return f"{100 * share:.5g}%"


def rough_percent(power: float) -> str:
    """A simulated chance, to the nearest point."""
    return "over 99%" if power >= 0.995 else f"{power:.0%}"


def span(values: np.ndarray) -> str:
    """The lowest value and the highest, or the one that they round to."""
    low, high = number(np.nanmin(values)), number(np.nanmax(values))
    return low if low == high else f"{low} to {high}"


def signed(codes: Sequence[int]) -> str:
    """Treatment codes as the paper writes them: (+1,-1)."""
    return "(" + ",".join(f"{code:+d}" if code else "0" for code in codes) + ")"


def _entry(value: Any, digits: int, tiny: bool = False) -> str:
    if isinstance(value, tuple) and all(code in (-1, 0, 1) for code in value):
        return signed([int(code) for code in value])
    if isinstance(value, tuple) and all(isinstance(name, str) for name in value):
        return f"({', '.join(value)})" if len(value) > 1 else value[0]
    if value is None or value is pd.NA or (isinstance(value, float) and np.isnan(value)):
        return ""
    if not isinstance(value, float | np.floating):
        return str(value)
    if 1e-12 < abs(float(value)) < 0.5 * 10**-digits and digits > 2 and tiny:
        return f"{value:.1e}"
    return f"{round(float(value), digits) + 0.0:.{digits}f}"


def _columns(frame: pd.DataFrame, digits: int) -> list[tuple[list[str], bool]]:
    """Each column as its header and entries, and whether it holds numbers."""
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        names = [name or " " * (level + 1) for level, name in enumerate(frame.index.names)]
        frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
    columns = []
    for name, column in frame.items():
        values = list(column)
        parts = name if isinstance(name, tuple) and isinstance(name[0], str) else [name]
        header = " ".join(
            f"{part:g}" if isinstance(part, float) else _entry(part, digits) for part in parts
        )
        # A small p-value, or a whole column of small numbers, must not print as zero.
        tiny = name == "p_value" or not any(is_number(v) and abs(v) > 10**-digits for v in values)
        entries = [header.strip(), *(_entry(value, digits, tiny) for value in values)]
        columns.append((entries, any(is_number(value) for value in values)))
    return columns


def plain_table(frame: pd.DataFrame, digits: int = 3) -> str:
    """A table in aligned plain text."""
    padded = [
        [(str.rjust if numeric else str.ljust)(entry, max(map(len, entries))) for entry in entries]
        for entries, numeric in _columns(frame, digits)
    ]
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def markdown_table(frame: pd.DataFrame, digits: int = 3) -> str:
    """A Markdown pipe table."""
    columns = []
    for entries, numeric in _columns(frame, digits):
        # Pandoc shares the width of a long table by its rules' lengths.
        rule = "-" * min(max(*map(len, entries), 2) + 1, 40)
        header, *body = map(escape, entries)
        columns.append([header, f"{rule}:" if numeric else f":{rule}", *body])
    return "\n".join("| " + " | ".join(row) + " |" for row in zip(*columns, strict=True))


class Printable:
    """Prints the sentences and tables of `_blocks` in a terminal and in a notebook."""

    digits: int = 3

    def _blocks(self) -> list[str | pd.DataFrame]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(
            textwrap.fill(block, 100, break_on_hyphens=False, break_long_words=False)
            if isinstance(block, str)
            else plain_table(block, self.digits)
            for block in self._blocks()
        )

    def _repr_markdown_(self) -> str:
        return "\n\n".join(
            escape(block) if isinstance(block, str) else markdown_table(block, self.digits)
            for block in self._blocks()
        )


@dataclass(frozen=True, repr=False, eq=False)
class _Shown(Printable):
    frame: pd.DataFrame
    digits: int = 3

    def _blocks(self) -> list[str | pd.DataFrame]:
        return [self.frame]


@known_options
def show(table: pd.DataFrame | pd.Series, *, digits: int = 3) -> Printable:
    """Show a table as plain text in a terminal, and as Markdown in a notebook or a Quarto page.

    Names are shown as they were typed. When Jupyter draws a DataFrame itself, it takes the text
    between two dollar signs for mathematics.

    Parameters
    ----------
    table
        Any DataFrame or Series. An index of labels is shown; plain row numbers are not.
    digits
        Decimal places.
    """
    instance("table", table, pd.DataFrame | pd.Series, "plan.dispersions, a DataFrame")
    if isinstance(table, pd.Series):
        table = table.to_frame(table.name or "value")
    return _Shown(table, digits)
