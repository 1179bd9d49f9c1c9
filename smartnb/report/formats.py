"""The formats of a report, and the writers of HTML and Markdown, which escape what users typed."""

import base64
import re
from collections.abc import Callable, Sequence
from html import escape as as_html
from importlib import resources
from typing import Any

from smartnb.common.text import escape, markdown_table
from smartnb.report.document import Aside, Block, Code, Heading, Picture, TextTable
from smartnb.report.word import word


def _address(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _html_table(table: TextTable) -> str:
    frame = table.frame
    sides = [' class="number"' if numeric else "" for numeric in table.numeric]

    def row(entries: Any, tag: str) -> str:
        pairs = zip(sides, entries, strict=True)
        return f"<tr>{''.join(f'<{tag}{side}>{as_html(str(e))}</{tag}>' for side, e in pairs)}</tr>"

    body = "\n".join(
        f'<tr><th class="part" colspan="{len(sides)}">{as_html(entries[0])}</th></tr>'
        if k in table.headings
        else row(entries, "td")
        for k, entries in enumerate(frame.to_numpy())
    )
    note = f'\n<p class="foot">{as_html(table.note)}</p>' * bool(table.note)
    return (
        f'<div class="table" tabindex="0"><table>\n<caption>{as_html(table.caption)}</caption>\n'
        f"<thead>{row(frame.columns, 'th')}</thead>\n<tbody>\n{body}\n</tbody>\n</table></div>"
    ) + note


def _html_block(block: Block) -> str:
    match block:
        case Heading(words, new_page):
            start = '<h2 class="page">' if new_page else "<h2>"
            return f"{start}{as_html(words)}</h2>"
        case Aside(words, kind):
            return f'<p class="{kind}">{as_html(words)}</p>'
        case Code(text):
            return f"<pre><code>{as_html(text.rstrip())}</code></pre>"
        case TextTable():
            return _html_table(block)
        case Picture(caption, alt, png, tallest):
            style = f'style="--tallest: {tallest:.0f}mm"'
            image = f'<img alt="{as_html(alt)}" src="{_address(png)}" {style}>'
            return f"<figure>{image}\n<figcaption>{as_html(caption)}</figcaption></figure>"
    return f"<p>{as_html(block)}</p>"


def html(title: str, blocks: Sequence[Block]) -> str:
    """One page, which asks for no other file."""
    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    lines = [
        '<!DOCTYPE html>\n<html lang="en-GB">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        f"<title>{as_html(title)}</title>\n<style>\n{style}</style>\n</head>\n<body>",
        '<main class="tex2jax_ignore mathjax_ignore">',  # for a notebook that shows the page
        f"<h1>{as_html(title)}</h1>",
        *map(_html_block, blocks),
        "</main>\n</body>\n</html>\n",
    ]
    return "\n".join(lines)


def _markdown_block(block: Block, addresses: list[str]) -> str:
    match block:
        case Heading(words):
            return f"## {escape(words)}"
        case Aside(words, kind):
            return {"lead": "**{}**", "note": "*{}*"}.get(kind, "> {}").format(escape(words))
        case Code(text, language):
            fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
            return f"{fence}{language}\n{text.rstrip()}\n{fence}"
        case TextTable(caption, frame, headings, note):
            lines = markdown_table(frame).split("\n")
            for k in headings:  # below the header and its rule
                lines[k + 2] = f"| **{escape(frame.iloc[k].iloc[0])}** |" + " |" * (
                    frame.shape[1] - 1
                )
            parts = [f"*{escape(caption)}*", "\n".join(lines), escape(note)]
            return "\n\n".join(filter(None, parts))
        case Picture(caption, alt, png):
            addresses.append(f"[figure-{len(addresses) + 1}]: {_address(png)}")
            plain = re.sub("</?span>", "", escape(alt))  # an attribute, where nothing is maths
            return f"![{plain}][figure-{len(addresses)}]\n\n*{escape(caption)}*"
    return escape(block)


def markdown(title: str, blocks: Sequence[Block]) -> str:
    """One file, with its images at the end, so that the text can be read and edited."""
    addresses: list[str] = []
    parts = [_markdown_block(block, addresses) for block in blocks]
    return "\n\n".join([f"# {escape(title)}", *parts, *addresses]) + "\n"


#: The writers, by the ending of a file's name. Each takes the title and the blocks.
FORMATS: dict[str, Callable[[str, Sequence[Block]], str | bytes]] = {
    ".html": html,
    ".htm": html,
    ".md": markdown,
    ".docx": word,
}
