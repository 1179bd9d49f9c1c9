"""Read the finished pages: check their links, and collect their words for the search."""

import json
import posixpath
import re
import shutil
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from bs4 import BeautifulSoup, Tag

from smartnb.book.slides import SLIDES
from smartnb.book.sources import Book, Page, html_path
from smartnb.book.wheel import DOWNLOADS, WHEEL
from smartnb.common.checks import InputError, suggest
from smartnb.common.storage import write_whole

_UNREAD = "script, style, svg, annotation, nav, button, .kicker, .page-links, [display=block]"
_BLOCKS = "p, div, li, dt, dd, td, th, pre, summary, figcaption, label, br"


def _check_links(book: Book, page: Page, read: dict[str, Tag], sources: Path, site: Path) -> None:
    """Refuse a link that leads nowhere. As under Quarto, a linked file is copied into the site."""
    path = html_path(page.path)
    for link in dict.fromkeys(str(element["href"]) for element in read[path].select("a[href]")):
        url = urlsplit(link)
        if url.scheme:
            continue
        file = unquote(url.path) or posixpath.basename(path)
        target = posixpath.normpath(posixpath.join(posixpath.dirname(path), file))
        anchor = unquote(url.fragment)
        if target in read and anchor and not read[target].find(id=anchor):
            hint = suggest(anchor, [str(element["id"]) for element in read[target].select("[id]")])
            raise InputError(f"{page.path} links to {link}, which has no such anchor.{hint}")
        if (site / target).is_file() or (
            book.left_out and target in (f"{DOWNLOADS}/{WHEEL}", SLIDES)
        ):
            continue
        if target.startswith(("..", "/")) or not (sources / target).is_file():
            raise InputError(f"{page.path} links to {link}, which is not in the book.")
        (site / target).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(sources / target, site / target)


def _words(element: Tag | None) -> str:
    return " ".join(element.extract().get_text().split()) if element else ""


def _defined(path: str, document: Tag) -> list[dict[str, Any]]:
    """An entry for each term that has an anchor, as in the glossary. It is taken out of the page.

    Its `terms` are the term and the other names that its definition has in bold.
    """
    found = []
    for anchor in document.select("dt > span[id]"):
        if anchor.parent and (meaning := anchor.parent.find_next_sibling("dd")):
            others = [name.get_text() for name in meaning.select("strong")]
            term, url = _words(anchor), f"{path}#{anchor['id']}"
            found.append(
                {"url": url, "heading": term, "terms": [term, *others], "text": _words(meaning)}
            )
    return found


def _entries(page: Page, document: Tag) -> list[dict[str, Any]]:
    """The heading and the words of each section of a page, which is taken apart to get them."""
    for element in document.select(_UNREAD):
        element.extract()
    for element in document.select(_BLOCKS):
        element.insert_after(" ")
    terms = _defined(html_path(page.path), document)
    entries = [
        {
            "url": f"{html_path(page.path)}#{section.get('id', '')}".rstrip("#"),
            "heading": _words(section.select_one("h1, h2, h3, h4, h5, h6")),
            "text": _words(section),
        }
        for section in reversed(document.select("article, section[class*=level]"))
    ][::-1] + terms
    return [entry | {"page": f"{page.number} {entries[0]['heading']}".strip()} for entry in entries]


def index_site(book: Book, sources: Path, site: Path) -> None:
    """Refuse a link that leads nowhere, and write the search index."""
    read: dict[str, Tag] = {
        path: BeautifulSoup((site / path).read_text(encoding="utf-8"), "html.parser")
        for path in (html_path(page.path) for page in book.pages)
    }
    for page in book.pages:
        _check_links(book, page, read, sources, site)
    entries = [entry for page in book.pages for entry in _entries(page, read[html_path(page.path)])]
    # A script, because a page opened from a file may not fetch JSON.
    script = f"window.searchIndex = {json.dumps(entries, ensure_ascii=False)};\n"
    (site / "assets" / "search-index.js").write_text(script, encoding="utf-8")


def extend_quarto_search(book: Book, site: Path) -> None:
    """Give Quarto's own index an entry for each defined name, and apostrophes as they are typed."""
    file = site / "search.json"
    entries = [e for e in json.loads(file.read_bytes()) if not e["objectID"].startswith("term:")]
    for page in book.pages:
        path = html_path(page.path)
        if (site / path).is_file() and re.search(
            r"<dt><span id", html := (site / path).read_text("utf-8")
        ):
            for entry in _defined(path, BeautifulSoup(html, "html.parser")):
                # Quarto groups hits by page, and weighs a title most.
                entries += [
                    {
                        "objectID": f"term:{name}",
                        "href": entry["url"],
                        "title": name,
                        "section": name,
                        "text": entry["text"],
                    }
                    for name in entry["terms"]
                ]
    write_whole(file, json.dumps(entries, ensure_ascii=False).replace("’", "'"))
