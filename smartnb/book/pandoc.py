"""Render the book without Quarto, from the parts that Quarto uses: Jupyter and pandoc."""

import itertools
import json
import posixpath
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from html import escape
from pathlib import Path
from typing import Any

import joblib
import pypandoc

from smartnb.book import markup
from smartnb.book.finishing import finish
from smartnb.book.indexing import index_site
from smartnb.book.labels import add_labels, section_numbers
from smartnb.book.prose import keys_in
from smartnb.book.running import run_pages
from smartnb.book.sources import APPENDICES, THEME, Book, Page, html_path
from smartnb.common.checks import InputError


def _numbered(page: Page, tokens: list[markup.Token]) -> str:
    """A page's Markdown, with each section's number among its heading's attributes."""
    numbers = section_numbers(tokens, page.number)
    lines = []
    for token in tokens:
        line = token.text.rstrip() if token.line in numbers else token.text
        if token.line in numbers:
            opened = line[:-1] if token.label or token.classes else line + " {"
            line = f'{opened} number="{numbers[token.line]}"}}'
        lines.append(line)
    return "\n".join(lines)


def _convert(book: Book, page: Page, markdown: str, facts: dict[str, Any], sources: Path) -> bytes:
    settings = sources / f".{page.name}.json"
    settings.write_text(json.dumps(facts | {"page": page.path}), encoding="utf-8")
    command = [
        pypandoc.get_pandoc_path(),
        *("--from=markdown", "--to=html5", "--mathml", "--section-divs", "--wrap=none"),
        *("--toc", "--toc-depth=3", "--fail-if-warnings", f"--template={THEME}/page.html"),
        *(f"--lua-filter={THEME}/{name}.lua" for name in ("pandoc", "shared")),
        f"--metadata=settings:{settings.name}",
        *(f"--variable={key}:{value}" for key, value in navigation(book, page).items() if value),
    ]
    result = subprocess.run(command, input=markdown.encode(), capture_output=True, cwd=sources)
    if result.returncode or result.stderr:
        raise InputError(f"{page.path}: {result.stderr.decode(errors='replace').strip()}")
    return result.stdout


def render(book: Book, sources: Path, site: Path, scratch: Path) -> None:
    """Write the book into `site`, from the copy of it in `sources`."""
    executed = run_pages(book, sources, scratch)
    tokens = {
        path: markup.tokens(f"The output of {path}", page.markdown, cells=False)
        for path, page in executed.items()
    }
    # A cell may print headings, so the pages are counted again now that they have run.
    labels = {name: label for name, label in book.labels.items() if label.path in book.left_out}
    for page in book.pages:
        add_labels(labels, page.path, tokens[page.path], page.number)
    everything = [(path, token) for path, found in tokens.items() for token in found]
    mentioned = {key for _, t in everything if t.kind != "literal" for key in keys_in(t.text)}
    facts = {
        "labels": {name: asdict(label) for name, label in labels.items()},
        "pending": {key: True for key in mentioned if book.may_be_left_out(key)},
        "left_out": dict.fromkeys(book.left_out, True),
        "bibliography": book.config["bibliography"] if book.works else False,
        "cited": sorted(mentioned & set(book.works or {})),
        "references": next((path for path, token in everything if token.label == "refs"), False),
    }

    def write(page: Page) -> None:
        file = site / html_path(page.path)
        html = _convert(book, page, _numbered(page, tokens[page.path]), facts, sources)
        for name, content in {file.name: html, **executed[page.path].files}.items():
            (file.parent / name).parent.mkdir(parents=True, exist_ok=True)
            (file.parent / name).write_bytes(content)

    with ThreadPoolExecutor(joblib.cpu_count()) as pool:
        list(pool.map(write, book.pages))
    (site / "assets").mkdir()
    for name in ("site.css", "content.css", "site.js", "search.js"):
        shutil.copyfile(sources / THEME / name, site / "assets" / name)
    shutil.copyfile(sources / THEME / "shared.scss", site / "assets" / "shared.css")
    finish(book, {path: page.values for path, page in executed.items()}, site)
    index_site(book, sources, site)


def _href(origin: Page, target: Page) -> str:
    return posixpath.relpath(html_path(target.path), posixpath.dirname(origin.path) or ".")


def _title(page: Page) -> str:
    return escape(page.plain_title)


def _contents(book: Book, here: Page) -> str:
    lines = []
    for part, pages in itertools.groupby(book.pages, lambda page: page.part):
        lines.append(f'<p class="part">{escape(part)}</p><ul>' if part else "<ul>")
        for page in pages:
            current = ' aria-current="page"' if page is here else ""
            lines.append(
                f'<li><a href="{_href(here, page)}"{current}>'
                f'<span class="number">{page.number}</span> <span>{_title(page)}</span></a></li>'
            )
        lines.append("</ul>")
    return "\n".join(lines)


def navigation(book: Book, page: Page) -> dict[str, str]:
    """The template's variables for one page, as HTML."""
    place = book.pages.index(page)
    turns = [
        f'<a rel="{rel}" href="{_href(page, other)}"><small>{word}</small> {_title(other)}</a>'
        for rel, word, index in [("prev", "Previous", place - 1), ("next", "Next", place + 1)]
        if 0 <= index < len(book.pages)
        for other in [book.pages[index]]
    ]
    if page.part == APPENDICES:
        kicker = f"Appendix {page.number}" if page.number else ""
    else:
        kicker = " · ".join(filter(None, [page.part, page.number and f"Chapter {page.number}"]))
    about = book.config["book"]
    return {
        "root": "../" * page.path.count("/"),
        "home": _href(page, book.pages[0]),
        "book-title": escape(about.get("title", "")),
        "book-subtitle": escape(about.get("subtitle", "").replace("'", "’")),
        "front": "yes" if page.name == "index" else "",
        "pagetitle": _title(page),
        "kicker": escape(kicker),
        "contents": _contents(book, page),
        "turns": "\n".join(turns),
    }
