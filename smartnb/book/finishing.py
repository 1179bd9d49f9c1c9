"""What is added to the rendered pages, whichever renderer made them."""

import io
import posixpath
import re
import zipfile
from html import escape, unescape
from pathlib import Path
from urllib.parse import unquote

from smartnb.book.notebooks import is_worked_in, notebooks
from smartnb.book.numbers import Numbers
from smartnb.book.slides import write_slides
from smartnb.book.sources import Book, Page, html_path
from smartnb.book.wheel import DOWNLOADS, build_wheel
from smartnb.common.storage import write_whole
from smartnb.display.narrow import part

ARCHIVES = {"smartnb-notebooks": True, "smartnb-handouts": False}  # with solutions?
FITS = 440  # pixels: a figure this wide may be shrunk to a phone's width and still be read
PHONE = "(max-width: 36rem)"
_LINKS = re.compile(r'(?s)<div class="page-links">.*?</div>')  # left empty by shared.lua
_IMAGE = re.compile(
    r'(?P<done><source [^>]*>|<span class="wide-figure"[^>]*>)?'
    r'<img\b(?:"[^"]*"|[^">])*?\ssrc="(?P<src>[^":]+\.png)"(?:"[^"]*"|[^">])*>'
)


def _links(book: Book, page: Page) -> str:
    links = []
    if page.has_notebook:
        file = f"{'../' * page.path.count('/')}notebooks/{book.notebooks[page.path]}"
        words = "Download this chapter as a notebook"
        links.append(f'<p class="notebook-link"><a href="{file}" download>{words}</a></p>')
    if repository := book.address("repo-url"):
        about = book.config["book"]
        place = [about.get("repo-branch", "main"), about.get("repo-subdir", ""), page.path]
        url = escape(repository + posixpath.join("blob", *map(str, place)))
        links.append(f'<p class="source-link"><a href="{url}">View the source</a></p>')
    return f'<div class="page-links">{"".join(links)}</div>'


def _for_phones(image: re.Match[str], folder: Path) -> str:
    """An image with the narrow rendering that its file brought along, or in a box that scrolls."""
    file = folder / unquote(unescape(image["src"]))
    if image["done"] or not file.is_file():
        return image[0]
    wide, narrow = part(file.read_bytes())
    if narrow is None:
        width = re.search(r'\swidth="(\d+)"', image[0])
        if not width or int(width[1]) < FITS:
            return image[0]
        return f'<span class="wide-figure" style="--drawn: {width[1]}px">{image[0]}</span>'
    write_whole(file.with_stem(f"{file.stem}-narrow"), narrow.png)
    write_whole(file, wide)
    source = f'media="{PHONE}" srcset="{image["src"].removesuffix(".png")}-narrow.png"'
    size = f'width="{narrow.width}" height="{narrow.height}"'
    return f"<picture><source {source} {size}>{image[0]}</picture>"


def _finish_page(book: Book, page: Page, file: Path) -> None:
    html = _LINKS.sub(lambda _: _links(book, page), file.read_text(encoding="utf-8"))
    write_whole(file, _IMAGE.sub(lambda image: _for_phones(image, file.parent), html))


def _zipped(folder: str, texts: dict[str, str]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in texts.items():
            archive.writestr(f"{folder}/{name}", text)
    return content.getvalue()


def finish(book: Book, values: Numbers, site: Path) -> None:
    """Give the pages in `site` their links and narrow figures, and write what they link to.

    It may be called again on the same folder, as it is each time Quarto renders one page.
    """
    for page in book.pages:
        if (site / html_path(page.path)).is_file():
            _finish_page(book, page, site / html_path(page.path))
    for folder in ("notebooks", DOWNLOADS):
        (site / folder).mkdir(exist_ok=True)
    for name, solutions in ARCHIVES.items():
        texts = notebooks(book, values, solutions=solutions)
        write_whole(site / DOWNLOADS / f"{name}.zip", _zipped(name, texts))
        for file, text in texts.items() if solutions else []:
            if not is_worked_in(site / "notebooks" / file):
                write_whole(site / "notebooks" / file, text)
    if (site / "index.html").is_file():
        build_wheel(book, values, site / DOWNLOADS)
    write_slides(book, site)
    if (site / "search.json").is_file():
        from smartnb.book.indexing import extend_quarto_search  # needs the extra

        extend_quarto_search(book, site)
