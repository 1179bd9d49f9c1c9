"""Render the book with Quarto itself, and finish a book that `quarto render` has rendered."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

from smartnb.book import numbers
from smartnb.book.finishing import finish
from smartnb.book.folder import MANIFEST, mark
from smartnb.book.handouts import find_numbers
from smartnb.book.kernel import kernel_environment
from smartnb.book.sources import Book, html_path, read_book
from smartnb.common.checks import InputError

_CALLED_BY_US = "SMARTNB_BUILDING"


def find() -> str | None:
    """The Quarto program, if it is on the PATH."""
    return shutil.which("quarto")


def _collect_numbers(book: Book, sources: Path) -> numbers.Numbers:
    """The inline values in the executed copies that `keep-ipynb` leaves, which are then removed."""
    found: numbers.Numbers = {}
    for page in book.pages:
        source = sources / page.path
        copies = sorted(source.parent.glob(f"{page.name}.quarto_ipynb*"), key=os.path.getmtime)
        for file in copies:
            cells = json.loads(file.read_bytes())["cells"]
            results = [r for cell in cells for r in cell["metadata"].get("user_expressions", [])]
            asked = [result["expression"].strip() for result in results]
            fresh = file.stat().st_mtime >= source.stat().st_mtime
            if fresh and asked == [expression.strip() for expression in page.expressions]:
                found[page.path] = [numbers.as_text(r["result"]["data"]) for r in results]
                numbers.remember(page, found[page.path])
            file.unlink()
    return found


def _remove_written(book: Book) -> None:
    """Remove what cells wrote beside their pages, so that the names are free again."""
    for page in book.pages:
        source = book.folder / page.path
        for name in re.findall(r'unused_name\("([\w.-]+)"\)', source.read_text("utf-8")):
            (source.parent / name).unlink(missing_ok=True)


def _copy_the_rest(book: Book, sources: Path) -> None:
    """Copy what Quarto may read outside `chapters/`: extensions, images, other pages and so on."""

    def is_not_source(path: Path) -> bool:
        marks = (MANIFEST, "pyvenv.cfg", "conda-meta")  # of a built book, or an environment
        # Frozen results are left behind, since `smartnb book` runs every page.
        skipped = path.name.startswith(".") or path.name in ("smartnb", "tests", "_book", "_freeze")
        return skipped or any((path / mark).exists() for mark in marks)

    for path in book.folder.iterdir():
        if not (is_not_source(path) or (sources / path.name).exists()):
            (shutil.copytree if path.is_dir() else shutil.copyfile)(path, sources / path.name)


def render(program: str, book: Book, sources: Path, site: Path, scratch: Path) -> None:
    """Write the book into `site`, from the copy of it in `sources`."""
    _copy_the_rest(book, sources)
    env = kernel_environment(scratch) | {_CALLED_BY_US: "1"}
    for target in [[page.path] for page in book.pages] if book.left_out else [[]]:
        # Quarto shows its own progress, and names the page and cell that fail.
        status = subprocess.run([program, "render", *target], cwd=sources, env=env).returncode
        if status:
            raise InputError(
                f"Quarto stopped with status {status}; its message is above. Mend what it names, "
                f"or take {program} off the PATH to build without Quarto."
            )
    made = sources / book.config.get("project", {}).get("output-dir", "_book")
    for page in book.pages:
        if not (made / html_path(page.path)).is_file():
            raise InputError(f"Quarto made no page from {page.path}. Run `quarto check`.")
    shutil.copytree(made, site, dirs_exist_ok=True)
    # Without the front page, Quarto writes an index.html that redirects to itself.
    if "index.qmd" in book.left_out:
        (site / "index.html").unlink(missing_ok=True)
    collected = _collect_numbers(book, sources)
    finish(book, find_numbers(book) | collected, site)


def after_render() -> None:
    """Finish the book in the current folder. `_quarto.yml` has Quarto call this when it is done."""
    if _CALLED_BY_US in os.environ:
        return
    book, site = read_book(".", strict=False), Path(os.environ["QUARTO_PROJECT_OUTPUT_DIR"])
    collected = _collect_numbers(book, book.folder)
    if any((site / html_path(page.path)).is_file() for page in book.pages):  # not just Word or PDF
        # A preview of one page does not wait for the numbers of all the others.
        known = find_numbers(book, run="QUARTO_PROJECT_RENDER_ALL" in os.environ)
        finish(book, known | collected, site)
    _remove_written(book)
    mark(site)
