"""The slides for the half day, gathered from the finished pages in the order of the timetable."""

import copy
import posixpath
import string
from collections.abc import Iterator
from functools import cache
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from smartnb.book.sources import Book, html_path, theme
from smartnb.common.storage import write_whole

if TYPE_CHECKING:
    from bs4 import Tag

SLIDES = "slides.html"
TIMETABLE = "tbl-workshop-half"


def _from_root(path: str, link: str) -> str:
    """A link on the page `path`, as it must be written at the top of the site."""
    url = urlsplit(link)
    if url.scheme:
        return link
    file = posixpath.join(posixpath.dirname(path), url.path) if url.path else path
    return f"{posixpath.normpath(file)}#{url.fragment}".rstrip("#")


def _slide(kind: str, kicker: str, *parts: object) -> str:
    content = "".join(map(str, parts))
    return f'<section class="{kind}"><p class="kicker">{escape(kicker)}</p>{content}</section>'


def _words(element: "Tag") -> str:
    return " ".join(element.get_text().split())


class _Deck:
    """Reads pages that either renderer wrote, by the ids and classes that both give."""

    def __init__(self, book: Book, site: Path) -> None:
        self.site = site
        self.pages = {html_path(page.path): page for page in book.pages}
        self.read = cache(self._read)
        self.shown: set[str] = set()

    def _read(self, path: str) -> "Tag":
        from bs4 import BeautifulSoup  # needs the extra

        page = BeautifulSoup((self.site / path).read_text(encoding="utf-8"), "html.parser")
        for element in page.select("main :is(script, source, button, annotation)"):
            element.extract()
        for name in ("href", "src"):
            for element in page.select(f"main [{name}]"):
                element[name] = _from_root(path, str(element[name]))
        return page.main or page

    def has(self, path: str) -> bool:
        return path in self.pages and (self.site / path).is_file()

    def chapter(self, path: str) -> Iterator[str]:
        """A chapter's goals, and then each numbered figure that is not folded away."""
        main, page = self.read(path), self.pages[path]
        title = escape(page.plain_title)
        panel, tried = main.select_one(".sn-panel"), ""
        if panel and (section := panel.find_parent("section", id=True)):
            tried = f'<a class="panel" href="{path}#{section["id"]}">Try it with the sliders</a>'
        for callout in main.select(".callout"):
            heading = callout.select_one("[class*=callout-title]")
            goals = callout.select_one(".callout-body")
            if heading and goals and _words(heading).endswith("Goals"):
                link = f'<h2><a href="{path}">{title}</a></h2>'
                yield _slide("goals", f"Chapter {page.number} · Goals", link, goals, tried)
        for figure in main.select("[id^=fig-]:not(.callout *)"):
            caption = figure.select_one("figcaption")
            if caption and (images := figure.select("img")):
                drawn = "".join(
                    f'<img src="{escape(str(image["src"]))}" '
                    f'alt="{escape(str(image.get("alt", "")))}">'
                    for image in images
                )
                yield _slide("figure", page.plain_title, f"<figure>{drawn}{caption}</figure>")

    def session(self, row: "Tag") -> Iterator[str]:
        """A row of the timetable: its own words, the chapters that it names, and its exercises."""
        time, *cells = row.select("td")
        plan = copy.copy(cells[-1])
        plan.name, plan.attrs = "p", {}
        yield _slide("session", _words(time), plan)
        targets = [str(link["href"]).partition("#")[::2] for link in row.select("a[href]")]
        targets = [(path, anchor) for path, anchor in targets if self.has(path)]
        for path, _ in targets:
            if path not in self.shown:
                self.shown.add(path)
                yield from self.chapter(path)
        for path, anchor in targets:
            if anchor.startswith("exr-") and (exercise := self.read(path).find(id=anchor)):
                yield _slide("task", self.pages[path].plain_title, exercise)


def write_slides(book: Book, site: Path) -> None:
    """Write `slides.html`, if the site holds the half day's timetable."""
    deck, label = _Deck(book, site), book.labels.get(TIMETABLE)
    if label is None or not deck.has(html_path(label.path)):
        return
    rows = deck.read(html_path(label.path)).select(f"#{TIMETABLE} tbody tr")
    about = {key: escape(book.config["book"].get(key, "")) for key in ("title", "subtitle")}
    slides = "\n".join(slide for row in rows for slide in deck.session(row))
    frame = string.Template((theme(book.folder) / SLIDES).read_text(encoding="utf-8"))
    write_whole(site / SLIDES, frame.substitute(about, slides=slides))
