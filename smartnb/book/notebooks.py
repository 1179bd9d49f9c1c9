"""Each chapter as a Jupyter notebook, derived from its source."""

import hashlib
import json
import os
import re
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from smartnb.book.labels import section_numbers
from smartnb.book.markup import INLINE, Token
from smartnb.book.numbers import Numbers
from smartnb.book.prose import ANCHOR, Translator, anchor
from smartnb.book.solutions import check_solutions, in_solutions
from smartnb.book.sources import Book, Page
from smartnb.book.wheel import DOWNLOADS, WHEEL

Cell = dict[str, Any]
_BLANK = "[…]"
_FOLDED = {"jupyter": {"source_hidden": True}, "cellView": "form"}  # JupyterLab's word, and Colab's
_MAY_FAIL = "raises-exception"
_DRAWN_BY_HAND = re.compile(r"\b(?:plt|sns|ax)\.\w+\(")
_INSTALL = """\
# Run this cell first. It installs smartnb from the book's site if it is missing, as on Colab.
try:
    from smartnb.book.session import gather_warnings
except ModuleNotFoundError:
    import importlib, subprocess, sys

    wheel = "smartnb[chapters] @ {url}"
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", wheel], check=True)
    importlib.invalidate_caches()
    from smartnb.book.session import gather_warnings
"""
_IMPORT = "# Run this cell first.\nfrom smartnb.book.session import gather_warnings\n"


def _code(source: str, metadata: dict[str, Any], shown: str = "") -> Cell:
    output = {"output_type": "display_data", "data": {"text/markdown": shown}, "metadata": {}}
    return {
        "cell_type": "code",
        "source": source,
        "metadata": metadata,
        "execution_count": None,
        "outputs": [output] if shown else [],
    }


def _first_cell(book: Book) -> Cell:
    site = book.address("site-url")
    start = _INSTALL.format(url=f"{site}{DOWNLOADS}/{WHEEL}") if site else _IMPORT
    return _code(
        f"{start}\ngather_warnings()  # one short note under a cell, for all its warnings", _FOLDED
    )


def _is_folded(cell: Token) -> bool:
    """Code that the page hides or folds is folded, and by default so is a figure drawn by hand."""
    drawing = "fig-alt" in cell.options and bool(_DRAWN_BY_HAND.search(cell.text))
    return not cell.shows_code or cell.options.get("code-fold", drawing) is True


def _computed(text: str, expressions: list[str], values: list[str]) -> Cell:
    """A paragraph with computed numbers, which `text` marks with NUL.

    It is the output of a folded cell: it reads with the book's `values` at first, and with the
    reader's own once the cell has run.
    """
    template = text.replace("%", "%%").replace("\0", "%s")
    quoted = repr(template) if '"""' in template else f'r"""\n{template}\n"""'
    asked = "".join(f"    ({expression.strip()}),\n" for expression in expressions)
    source = (
        "# Run this cell to bring the numbers below up to date.\n"
        f'display({{"text/markdown": {quoted} % tuple(\n'
        f'  getattr(value, "_repr_markdown_", value.__str__)() for value in [\n{asked}'
        "])}, raw=True)"
    )
    return _code(source, _FOLDED, template % tuple(values))


def _paragraphs(tokens: list[Token]) -> Iterator[Token]:
    """The tokens, with the lines of each paragraph or fenced block joined."""
    run: list[Token] = []
    for token in [*tokens, Token("text", "", 0)]:
        blank = token.kind == "text" and not token.text.strip()
        if run and (blank or token.kind != run[0].kind):
            yield replace(run[0], text="\n".join(line.text for line in run))
            run = []
        if token.kind not in ("text", "literal"):
            yield token
        elif not blank:
            run.append(token)


class _NotebookWriter:
    """Collects the cells of one notebook."""

    def __init__(self, book: Book, page: Page, values: list[str]) -> None:
        lines = [token.line for token in page.tokens for _ in token.expressions]
        self.values = list(zip(lines, values, strict=True))
        self.labels = book.labels
        self.translate = Translator(book, page)
        self.sections = section_numbers(page.tokens, page.number)
        self.cells: list[Cell] = []
        self.divs: list[Token] = []
        self.solution: Cell = {}

    def say(self, text: str, paragraph: Token | None = None, *, alone: bool = False) -> None:
        quote = "> " * sum(div.is_callout and not div.is_solution for div in self.divs)
        text = textwrap.indent(text, quote, lambda _: True)
        last = self.cells[-1] if self.cells else {}
        alone = alone or bool(ANCHOR.search(text))
        if paragraph and paragraph.expressions:
            last_line = paragraph.line + paragraph.text.count("\n")
            values = [value for line, value in self.values if paragraph.line <= line <= last_line]
            self.cells.append(_computed(textwrap.dedent(text), paragraph.expressions, values))
        elif alone or last.get("cell_type") != "markdown" or last is self.solution:
            self.cells.append({"cell_type": "markdown", "source": text, "metadata": {}})
        else:
            last["source"] += f"\n{quote.rstrip()}\n{text}"

    def add(self, token: Token, following: Token | None) -> None:
        title = self.translate(token.title, token)
        if token.kind == "text":
            text = self.translate(INLINE.sub("\0", token.text), token)
            self.say(text, token)
        elif token.kind == "literal":
            raw = re.fullmatch(r"(?s)`+ *\{=html\}\n(.*)\n`+", token.text)
            self.say(raw[1] if raw else re.sub(r"\A(`+) *\{\.?(\w+).*", r"\1\2", token.text))
        elif token.kind == "heading":
            words = ["#" * token.level, self.sections.get(token.line), title]
            self.say(" ".join(filter(None, words)), alone=True)
            self.cells[-1]["source"] += f"\n\n{anchor(token.label)}" if token.label else ""
        elif token.kind == "cell":
            self.code(token)
        elif token.kind == "open":
            self.open(token, title)
        elif token.kind == "close":
            self.close(self.divs.pop(), following)

    def code(self, cell: Token) -> None:
        if cell.options.get("eval") is False:
            return self.say(f"```python\n{cell.text}\n```")
        tags = {"tags": [_MAY_FAIL]} if cell.options.get("error") else {}
        self.cells.append(_code(cell.text, (_FOLDED if _is_folded(cell) else {}) | tags))
        caption = cell.options.get("fig-cap") or cell.options.get("tbl-cap")
        if isinstance(caption, str):
            label = self.labels.get(cell.label)
            start = f"{anchor(cell.label)}**{label}.** " if label else ""
            self.say(start + self.translate(caption, cell))

    def open(self, div: Token, title: str) -> None:
        self.divs.append(div)
        if div.is_exercise:
            heading = f"#### {self.labels[div.label]}{f': {title}' if title else ''}"
            self.say(f"{heading}\n\n{anchor(div.label)}", alone=True)
        elif div.is_solution:
            self.say(f"#### {title}", alone=True)
            self.solution = self.cells[-1]
        elif div.is_callout:
            self.say(f"**{title or div.classes[0].removeprefix('callout-').title()}**", alone=True)
        elif div.label in self.labels:
            self.say(f"{anchor(div.label)}**{self.labels[div.label]}**")

    def close(self, div: Token, following: Token | None) -> None:
        if div.is_exercise:
            self.cells.append(_code("# Your answer", {}))
        # JupyterLab folds all up to the next heading, which must hide nothing but the solution.
        elif div.is_solution and (not following or following.is_exercise or following.level):
            self.solution["metadata"]["jp-MarkdownHeadingCollapsed"] = True
        elif div.is_solution:
            self.say("---")


def _name(cell: Cell, index: int) -> str:
    """A cell's id: the label that it holds, if any, since other notebooks link to it by that."""
    found = ANCHOR.search(cell["source"])
    return found[1] if found else f"cell-{index}"


def _fingerprint(cells: list[Cell]) -> str:
    state = [(c["cell_type"], "".join(c["source"]), c.get("execution_count")) for c in cells]
    return hashlib.sha256(json.dumps(state).encode()).hexdigest()[:16]


def notebook(
    book: Book, page: Page, values: list[str] | None = None, *, solutions: bool = True
) -> str:
    """The text of a page's notebook. Making it also checks the page's references.

    `values` are those of the page's inline expressions, if they are known.
    """
    check_solutions(page)
    writer = _NotebookWriter(book, page, values or [_BLANK] * len(page.expressions))
    writer.cells.append(_first_cell(book))
    kept = [token for token, inside in in_solutions(page.tokens) if solutions or not inside]
    blocks = list(_paragraphs(kept))
    title = next((token for token in blocks if token.level == 1), None)
    for token, following in zip(blocks, [*blocks[1:], None], strict=True):
        writer.add(token, following)
        if token is title:
            numbers = ": the numbers in the text are the book's until you do"
            numbers = numbers if values else f": each {_BLANK} in the text then becomes a number"
            writer.say(
                f"*From the book “{book.config['book'].get('title', 'smartnb')}”. Run the cells "
                f"from the top{numbers if page.expressions else ''}.*"
            )
    if cited := sorted(writer.translate.cited.items(), key=lambda item: item[1]):
        entries = [f"- {anchor(f'ref-{key}')}{entry}" for key, entry in cited]
        writer.say("\n".join(["## References\n", *entries]), alone=True)
    cells = [
        cell | {"id": _name(cell, index), "source": cell["source"].splitlines(keepends=True)}
        for index, cell in enumerate(writer.cells, 1)
    ]
    metadata = {
        "kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"},
        "language_info": {"name": "python"},
        "smartnb": {"fingerprint": _fingerprint(cells)},
    }
    content = {"cells": cells, "metadata": metadata, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(content, indent=1, ensure_ascii=False) + "\n"


def notebooks(book: Book, values: Numbers, *, solutions: bool) -> dict[str, str]:
    """The text of every notebook, by its file's name."""
    return {
        book.notebooks[page.path]: notebook(book, page, values.get(page.path), solutions=solutions)
        for page in book.pages
        if page.has_notebook
    }


def is_worked_in(path: Path) -> bool:
    """Whether a file is there that is not a notebook just as smartnb wrote it."""
    try:
        found = json.loads(path.read_bytes())
        marks = [cell["metadata"] for cell in found["cells"]]
        return found["metadata"]["smartnb"]["fingerprint"] != _fingerprint(found["cells"]) or any(
            set(mark.get("tags", [])) - {_MAY_FAIL} or mark.get("slideshow", {}).get("slide_type")
            for mark in marks
        )
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return os.path.lexists(path)
