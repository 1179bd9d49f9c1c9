"""The book as `_quarto.yml` lays it out: its pages, their labels and the works they may cite."""

import os
import re
import shutil
import string
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import yaml

from smartnb.book import markup
from smartnb.book.labels import CrossReference, add_labels
from smartnb.common.checks import InputError, choice
from smartnb.common.storage import bundled

THEME = "chapters/_theme"
APPENDICES = "Appendices"
Folder = str | os.PathLike[str]
_ADDRESS = re.compile(r"""https?://[^\s"'<>?#\\]+""")
_INCLUDE = re.compile(r"""(?m)^\{\{< include ["']?(\S+?)["']? >\}\}$""")


@dataclass(frozen=True)
class Work:
    """A cited work: "Yap et al.", "2023", and its entry in a list of references, as Markdown."""

    authors: str
    year: str
    entry: str


def read_works(files: Sequence[Path]) -> dict[str, Work] | None:
    """The works in some bibliography files, by key. Without pandoc there is no answer."""
    if not files:
        return {}
    try:
        import pypandoc
    except ImportError:
        return None

    def convert(markdown: str, *options: str) -> str:
        command = [pypandoc.get_pandoc_path(), "--from=markdown", "--citeproc", *options]
        command += [f"--bibliography={file}" for file in files]
        done = subprocess.run(command, input=markdown, capture_output=True, encoding="utf-8")
        if done.returncode:
            raise InputError(f"Cannot read the bibliography. {done.stderr.strip()}")
        return done.stdout

    listed = convert("---\nnocite: '@*'\n---\n", "--to=commonmark", "--wrap=none")
    entries = dict(re.findall(r'(?s)<div id="ref-([^"]+)"[^>]*>\s*(.*?)\s*</div>', listed))
    cited = "\n\n".join(f"@{{{key}}}" for key in entries)
    mentions = convert(cited, "--to=plain", "--wrap=none", "--metadata=suppress-bibliography")
    works = {}
    for (key, entry), words in zip(
        entries.items(), filter(None, mentions.split("\n")), strict=True
    ):
        authors, _, year = words.removesuffix(")").rpartition(" (")
        works[key] = Work(authors, year, re.sub(r"</?span[^>]*>", "", entry))
    return works


@dataclass(frozen=True)
class Page:
    """One source file. `path` is relative to the book, and `number` is "3", "B" or empty."""

    path: str
    part: str
    number: str
    tokens: list[markup.Token]

    @property
    def name(self) -> str:
        return PurePosixPath(self.path).stem

    @property
    def title(self) -> str:
        return next((token.title for token in self.tokens if token.level == 1), self.name)

    @property
    def plain_title(self) -> str:
        return self.title.replace("`", "").replace("*", "").replace("'", "’")

    @property
    def expressions(self) -> list[str]:
        return [expression for token in self.tokens for expression in token.expressions]

    @property
    def has_notebook(self) -> bool:
        return self.name != "index" and any(token.shows_code for token in self.tokens)


@dataclass(frozen=True)
class Book:
    """The pages to render. `left_out` has the paths of the others, written or not.

    `notebooks` has the file name of each notebook, by its page's path. `works` is None where
    pandoc is not installed. A book that is not `strict` may use any feature of Quarto.
    """

    folder: Path
    config: dict[str, Any]
    pages: list[Page]
    left_out: list[str]
    labels: dict[str, CrossReference]
    works: dict[str, Work] | None
    notebooks: dict[str, str]
    strict: bool

    def address(self, key: str) -> str:
        """The `site-url` or `repo-url`, ending in a slash, or "" if none is given."""
        url = self.config["book"].get(key)
        return url.rstrip("/") + "/" if url else ""

    def may_be_left_out(self, label: str) -> bool:
        """Whether `label` starts with the name of a page that is not being rendered."""
        rest = label.partition("-")[2] + "-"
        return any(rest.startswith(f"{PurePosixPath(path).stem}-") for path in self.left_out)


def html_path(path: str) -> str:
    """Where the page with the source `path` lies in the site."""
    return str(PurePosixPath(path).with_suffix(".html"))


def theme(folder: Path) -> Path:
    """The theme of the book in `folder`, or smartnb's own if it has none."""
    return folder / THEME if (folder / THEME).is_dir() else bundled() / THEME


def copy_sources(folder: Path, copy: Path, config: dict[str, Any] | None = None) -> None:
    """Copy a book, since cells and Quarto write beside sources that may lie in site-packages."""
    leftovers = shutil.ignore_patterns("__pycache__", ".*", "*.quarto_ipynb*", "*_files")
    for name, original in {"chapters": folder / "chapters", THEME: theme(folder)}.items():
        if original.is_dir() and not (copy / name).exists():
            shutil.copytree(original, copy / name, ignore=leftovers, copy_function=shutil.copyfile)
        for inner in filter(Path.is_dir, copy.rglob("*")):
            inner.chmod(0o755)  # an installed book may be read-only
    copy.mkdir(exist_ok=True)
    for name in ("_quarto.yml", "index.qmd"):
        if (folder / name).is_file():
            shutil.copyfile(folder / name, copy / name)
    if config and config != yaml.safe_load(_text(folder, "_quarto.yml")):
        (copy / "_quarto.yml").write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")


def _find(source: Folder | None) -> Path:
    if source is None:
        # Any Quarto project has a _quarto.yml; only this book has the theme's filter too.
        ours = Path("_quarto.yml").is_file() and Path(THEME, "shared.lua").is_file()
        return Path.cwd() if ours else bundled()
    folder = Path(source).expanduser().resolve()
    if not (folder / "_quarto.yml").is_file():
        raise InputError(f"`source` is {source}, which has no _quarto.yml. Name the book's folder.")
    return folder


def _contents(entries: list[Any], part: str = "") -> Iterator[tuple[str, str]]:
    """Each page's path, and the part that it is in."""
    for entry in entries:
        if isinstance(entry, dict) and "part" in entry:
            yield from _contents(entry["chapters"], part or entry["part"])
            continue
        path = entry if isinstance(entry, str) else entry.get("file") or entry.get("href", "")
        if PurePosixPath(path).suffix and "://" not in path:  # not a rule, or a link
            yield path, part


def _text(folder: Path, path: str, named_by: str = "_quarto.yml lists") -> str:
    try:
        return (folder / path).read_text(encoding="utf-8-sig")
    except FileNotFoundError:
        raise InputError(f"{named_by} {path}, which does not exist. Add it.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None


def _source(folder: Path, path: str, strict: bool, within: str = "") -> str:
    """A page's Markdown. Under Quarto it may include other files, or be a notebook already."""
    text = _text(folder, path, f"{within} includes") if within else _text(folder, path)
    if strict:
        return text

    def included(found: re.Match[str]) -> str:
        page = within or path  # Quarto finds every included file from the page's own folder
        home = PurePosixPath("" if found[1].startswith("/") else page).parent
        return _source(folder, str(home / found[1].lstrip("/")), strict, page)

    return "" if path.endswith(".ipynb") else _INCLUDE.sub(included, text)


def _read_config(folder: Path, addresses: dict[str, str | None], strict: bool) -> dict[str, Any]:
    config: dict[str, Any] = yaml.safe_load(_text(folder, "_quarto.yml"))
    config["book"] |= {key: url for key, url in addresses.items() if url is not None}
    for key in ("site-url", "repo-url"):
        url = config["book"].get(key)
        if url and not (isinstance(url, str) and _ADDRESS.fullmatch(url)):
            raise InputError(
                f"`{key}` is {url!r}, but must be a web address that starts with https:// or "
                "http://, with no spaces, quotes, ? or #."
            )
    if strict and (extra := set(config.get("execute", {})) - {"daemon", "freeze", "keep-ipynb"}):
        raise InputError(f"_quarto.yml sets `{min(extra)}` for all cells. Set it in each cell.")
    return config


def read_book(
    source: Folder | None = None,
    only: Sequence[str] | None = None,
    *,
    strict: bool = True,
    addresses: dict[str, str | None] | None = None,
) -> Book:
    """Read and check the sources, without running them. `addresses` go under `book:`."""
    folder = _find(source)
    try:
        config = _read_config(folder, addresses or {}, strict)
        contents = dict(_contents(config["book"]["chapters"]))
        contents |= dict(_contents(config["book"].get("appendices", []), APPENDICES))
    except (yaml.YAMLError, AttributeError, KeyError, TypeError) as error:
        problem = f"_quarto.yml must be YAML with the pages under `book: chapters:`.\n{error}"
        raise InputError(problem) from None
    paths = {PurePosixPath(path).stem: path for path in contents}
    names = [only] if isinstance(only, str) else only or paths
    wanted = {paths[choice("only", Path(name).stem, paths)] for name in names}

    chapters, letters = map(str, range(1, 1000)), iter(string.ascii_uppercase)
    pages: list[Page] = []
    labels: dict[str, CrossReference] = {}
    notebooks: dict[str, str] = {}
    place = "00"  # an unnumbered page sorts with the one before it
    for path, part in contents.items():
        try:
            tokens = markup.read(path, _source(folder, path, strict), strict=strict)
        except InputError:
            if path in wanted:
                raise
            tokens = []
        unnumbered = any(token.level == 1 and "unnumbered" in token.classes for token in tokens)
        if unnumbered or (path == "index.qmd" and not tokens):
            number = ""
        else:
            number = next(letters if part == APPENDICES else chapters)
            place = number.zfill(2) if number.isdigit() else number
        add_labels(labels, path, tokens, number, strict=strict)
        page = Page(path, part, number, tokens)
        if page.has_notebook:
            notebooks[path] = f"{place}-{page.name}.ipynb"
        if path in wanted:
            pages.append(page)

    named = config.get("bibliography") or []
    files = [folder / name for name in ([named] if isinstance(named, str) else named)]
    works = read_works([file for file in files if file.is_file() or not only])
    left_out = [path for path in contents if path not in wanted]
    return Book(folder, config, pages, left_out, labels, works, notebooks, strict)
