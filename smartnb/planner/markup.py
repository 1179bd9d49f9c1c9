"""The planner's sentences, tables, figures and links as HTML. A user's text stays text."""

import base64
import html
import io
from collections.abc import Iterable
from importlib import resources
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.text import Text

from smartnb.common.checks import is_number
from smartnb.common.text import html_text
from smartnb.display.narrow import narrow_png
from smartnb.display.plots import plot
from smartnb.display.style import undrawable

# Selecting and copying works on a page served without HTTPS too, unlike the clipboard's own API.
_COPY = (
    "getSelection().selectAllChildren(this.parentNode.firstChild);"
    "this.textContent=document.execCommand('copy')?'Copied':'Now press Ctrl+C'"
)


def asset(name: str) -> str:
    """The text of one of the page's own files."""
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def paragraph(words: str, style: str = "") -> str:
    """A paragraph, or nothing if there are no words."""
    role = " role='alert'" if style == "fault" else ""
    return f"<p class='sn-{style or 'text'}'{role}>{html_text(words)}</p>" if words else ""


def bullets(lead: str, items: Iterable[str], style: str) -> str:
    """A box with a sentence and a list under it, or nothing if the list is empty."""
    listed = "".join(f"<li>{html_text(item)}</li>" for item in items)
    return listed and f"<div class='sn-{style}'>{paragraph(lead)}<ul>{listed}</ul></div>"


def _entry(value: Any) -> str:
    if not is_number(value):
        return f"<td>{html_text(str(value))}</td>"
    digits = f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.3g}"
    return f"<td class='sn-number'>{'' if pd.isna(value) else digits}</td>"


def table(frame: pd.DataFrame) -> str:
    """A table, which scrolls sideways where there is no room for it."""
    frame = frame if frame.index.name is None else frame.reset_index()
    heads = "".join(
        f"<th scope='col' class='sn-{'number' if column.dtype.kind in 'fiu' else 'text'}'>"
        f"{html_text(str(name))}</th>"
        for name, column in frame.items()
    )
    rows = "".join(f"<tr>{''.join(map(_entry, row))}</tr>" for row in frame.itertuples(index=False))
    return f"<div class='sn-scroll'><table><tr>{heads}</tr>{rows}</table></div>"


def blocks(parts: Iterable[str | pd.DataFrame]) -> str:
    """Sentences and tables, as a printout has them."""
    return "".join(paragraph(part) if isinstance(part, str) else table(part) for part in parts)


def _address(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def figure(thing: Any, shows: str) -> str:
    """What `sn.plot` draws of `thing`, with `shows` for those who cannot see it.

    It is also laid out for a narrow screen, where that is possible.
    """
    image = io.BytesIO()
    with plt.ioff():
        drawn = plot(thing)
    try:
        drawn.savefig(image, format="svg", bbox_inches="tight")
        with plt.ioff():
            narrow = narrow_png(drawn)
    finally:
        plt.close(drawn)
    boxes = undrawable("".join(text.get_text() for text in drawn.findobj(Text)))
    lacking = (
        f"The computer that runs the planner has no font for “{boxes}”, so the figures here and in "
        "the report show boxes there. Install a font such as Noto Sans CJK, or use other names."
    )
    source = _address(image.getvalue(), "image/svg+xml")
    small = f"<source media='(max-width: 30rem)' srcset='{_address(narrow, 'image/png')}'>"
    return (
        f"<div class='sn-scroll'><picture>{small if narrow else ''}"
        f"<img alt='{html.escape(shows)}' src='{source}'></picture></div>"
    ) + paragraph(lacking * bool(boxes), "needed")


def download(label: str, name: str, content: bytes) -> str:
    """A link that saves `content`. The file is inside the link, so the server keeps no copy."""
    source = _address(content, "application/octet-stream")
    return f"<a class='sn-download' download='{html.escape(name)}' href='{source}'>{label}</a>"


def to_copy(words: str, tag: str, label: str) -> str:
    """Text with a button that copies it."""
    return (
        f"<div class='sn-copy'><{tag}>{html_text(words)}</{tag}>"
        f'<button type="button" onclick="{_COPY}">{label}</button></div>'
    )


def folded(title: str, inside: str) -> str:
    """Something that the reader opens when they want it."""
    return f"<details><summary>{title}</summary>{inside}</details>"
