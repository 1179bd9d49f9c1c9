"""No cell replaces a file, and no page shows a reader a private module."""

import ast
import re

import pytest

from smartnb.book.sources import read_book

PAGES = read_book().pages
WRITES = re.compile(r"write\w*|report|save\w*|dump|to_(csv|excel|stata|parquet|json|html|pickle)")
FILE = re.compile(r"[\w./-]+\.[a-z]{2,7}")


def cells(page):
    return [token for token in page.tokens if token.kind == "cell"]


def unguarded(code):
    """The names of files that the code writes without going through `sn.unused_name`."""
    nodes = list(ast.walk(ast.parse(code)))
    assigned = {
        ast.unparse(node.targets[0]): node.value for node in nodes if isinstance(node, ast.Assign)
    }

    def names(node):
        if isinstance(node, ast.Name):
            node = assigned.get(node.id, node)
        if isinstance(node, ast.Constant) and FILE.fullmatch(str(node.value)):
            yield node.value
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "Path":
            yield from names(node.args[0])

    return [
        name
        for call in nodes
        if isinstance(call, ast.Call) and WRITES.fullmatch(ast.unparse(call.func).split(".")[-1])
        for given in [*call.args, *(k.value for k in call.keywords), getattr(call.func, "value", 0)]
        for name in names(given)
    ]


@pytest.mark.parametrize(
    "code",
    [
        'sn.report(size, out="a.csv")',
        'file = "a.csv"\nframe.to_csv(file)',
        'Path("a.csv").write_text(text)',
    ],
)
def test_a_cell_that_would_replace_a_file_is_found(code):
    assert unguarded(code) == ["a.csv"]
    assert unguarded(code.replace('"a.csv"', 'sn.unused_name("a.csv")')) == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_file_that_a_page_writes_takes_an_unused_name(page):
    assert unguarded("\n".join(cell.text for cell in cells(page))) == []


def test_no_two_pages_write_the_same_file():
    # The notebooks share a folder, and so do the pages and their files in the built book.
    code = "\n".join(cell.text for page in PAGES for cell in cells(page))
    names = [*re.findall(r'unused_name\("(.*?)"\)', code), *(f"{p.name}.html" for p in PAGES)]
    assert len(names) > len(PAGES)
    assert [name for name in names if names.count(name) > 1] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_that_is_shown_imports_only_public_modules(page):
    shown = "\n".join(cell.text for cell in cells(page) if cell.shows_code)
    assert set(re.findall(r"(?:from|import) smartnb\.([\w.]+)", shown)) <= {"replication"}
