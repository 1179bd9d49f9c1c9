"""The notebooks: of the sample book in detail, and of the real book by running each once."""

import asyncio
import json
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import nbformat
import pytest

from smartnb.book import write_notebooks
from smartnb.book.kernel import kernel_environment
from smartnb.book.notebooks import notebook
from smartnb.book.running import execute, kernel
from smartnb.book.sources import read_book
from smartnb.common.checks import InputError

RAW = re.compile(r"\{python\}|:::|@(?:fig|tbl|sec|eq|exr)-|\[@|\{#|\.qmd[)#]|\{=html\}")


def markdown_in(outputs):
    return [o["data"]["text/markdown"] for o in outputs if "text/markdown" in o.get("data", {})]


def prose(text):
    """What a reader sees of a notebook that has not been run, apart from its code."""
    parts = []
    for cell in nbformat.reads(text, 4).cells:
        parts += [cell.source] if cell.cell_type == "markdown" else markdown_in(cell.outputs)
    return "\n\n".join(parts)


def run(path):
    """The Markdown that a notebook shows when it is run, or why it failed.

    Its folder holds only a reader's own file under each name that its code mentions, and these
    must stay as they are.
    """
    code = [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    files = re.findall(r'"([\w-]+\.(?:csv|docx|html|md|toml|xlsx))"', "\n".join(code))

    async def cells(scratch):
        shown = []
        (folder := scratch / "reader").mkdir()
        for name in files:
            (folder / name).write_bytes(b"mine")
        async with kernel(scratch, folder, kernel_environment(scratch)) as client:
            for source in code:
                shown += markdown_in(await execute(client, source))
        assert [name for name in files if (folder / name).read_bytes() != b"mine"] == [], path.name
        return "\n".join(shown)

    with tempfile.TemporaryDirectory() as scratch:
        try:
            return asyncio.run(cells(Path(scratch)))
        except InputError as error:
            return error


def run_all(paths):
    with ThreadPoolExecutor(joblib.cpu_count()) as pool:
        return list(pool.map(run, paths))


def test_markup_becomes_readable(sample):
    book = read_book(sample)
    text = "\n".join(prose(notebook(book, page)) for page in book.pages if page.name != "notes")
    assert not RAW.search(text)
    text = re.sub(r"\[([^\[\]]+)\]\([^)]+\)|<a id.*?</a>", r"\1", text)
    for expected in [
        "# 1 Counts, and what to do with them",
        "Alpha et al. (2020) asked, as did others (see Delta and Sample and Test Group 2021, p. 3;",
        "> **Goals**\n>\n> - Draw a count.\n> - Find its mean, as in Equation 1.1.",
        "The mean is […] of […] people, 100% of",
        "**Figure 1.1.** Five counts: $y_i$, after Alpha et al. (2020).",
        r"y_i \qquad \text{(1.1)}$$",
        "> $$a > b$$",
        "#### Exercise 1.1: Twice as many",
        "Appendix A, Section A.1, number 2.1, Step 1 and Figure 1.1, Figure 1.2.",
        "**Table 2.1.** A half day, after Delta",
        "Start at Chapter 1, or read the notes.",
        "- Alpha, A., B. Bëta",
    ]:
        assert expected in text


def dead_links(folder):
    """The links between the notebooks in a folder that lead nowhere. There must be some links."""
    texts = {path.name: prose(path.read_text("utf-8")) for path in folder.glob("*.ipynb")}
    places = {name: set(re.findall(r'<a id="(.*?)"', text)) for name, text in texts.items()}
    for name in texts:
        places[name] |= {f"cell-id={cell.id}" for cell in nbformat.read(folder / name, 4).cells}
    links = [
        (file or name, place)
        for name, text in texts.items()
        for file, place in re.findall(r"\]\(([\w.-]*)(?:#([\w=-]+))?\)", text)
    ]
    assert links
    return [(file, place) for file, place in links if place not in {"", *places[file]}]


def test_references_are_links_to_the_notebooks_or_else_to_the_site(sample, tmp_path):
    with (sample / "chapters" / "typed.qmd").open("a") as page:
        page.write("\n```{python}\n1\n```\n")
    (_, typed), _ = write_notebooks(tmp_path / "out", source=sample, run=False)
    assert dead_links(tmp_path / "out") == []
    text = prose(typed.read_text("utf-8"))
    assert "See [Figure 1.1](01-counts.ipynb#cell-id=fig-counts-bars)" in text
    assert "Also Appendix A, Section A.1, number [2.1](#tbl-typed-day)" in text
    assert "Test Group (2021)](#ref-two2021)" in text
    book = read_book(sample, addresses={"site-url": "https://book.test/smart"})
    link = "[Appendix A](https://book.test/smart/chapters/notes.html#sec-notes)"
    assert link in prose(notebook(book, book.pages[2]))


@pytest.mark.slow
def test_the_numbers_are_there_before_a_run_and_follow_the_code(sample, sample_site, tmp_path):
    def text(**options):
        (path,), _ = write_notebooks(tmp_path / "out", source=sample, **options)
        return prose(path.read_text("utf-8"))

    built = prose((sample_site / "notebooks" / "01-counts.ipynb").read_text("utf-8"))
    assert "2.0 of 5 people, 100% of\nthem, with $n = 5$: *plain* and **bold**." in built
    assert text() == text(run=False) == built
    assert "That is all, for 5 people." in text(solutions=False)
    source = sample / "chapters" / "counts.qmd"
    source.write_text(source.read_text("utf-8").replace("2, 7]", "2, 12]"), "utf-8")
    assert "The mean is […] of" in text(run=False)
    assert "The mean is 3.0 of 5" in text()


def test_drawing_code_is_folded(sample):
    book = read_book(sample)
    cells = nbformat.reads(notebook(book, book.pages[1]), 4).cells
    folded = {cell.source: "jupyter" in cell.metadata for cell in cells}
    assert folded["plt.bar(range(5), counts)"]
    assert folded["doubled = 2 * counts\nplt.plot(doubled);"]
    assert not any(hidden for source, hidden in folded.items() if "show(pd" in source)


def test_the_warnings_of_a_cell_make_one_note_and_none_is_lost(sample, tmp_path):
    book = read_book(sample)
    first = nbformat.reads(notebook(book, book.pages[1]), 4).cells[0].source
    noisy = "import warnings\nfor k in range(40): warnings.warn(f'`n` < {k % 30}')"

    async def outputs():
        async with kernel(tmp_path, tmp_path, kernel_environment(tmp_path)) as client:
            return [await execute(client, code) for code in (first, first, noisy, "pass")]

    with ThreadPoolExecutor(1) as pool:  # Playwright may hold this thread's event loop
        *before, (note,), after = pool.submit(lambda: asyncio.run(outputs())).result()
    assert before == [[], []]
    assert after == []
    shown, _, folded = note.data["text/html"].partition("<details>")
    assert shown.endswith("<b>Warning.</b> <code>n</code> &lt; 0")
    assert folded.count("<li>") == 29


@pytest.mark.parametrize("name", ["counts.ipynb", "07-counts.ipynb"])
def test_a_notebook_under_another_number_is_kept_if_edited_and_else_replaced(
    sample, tmp_path, name
):
    (path,), _ = write_notebooks(tmp_path / "out", source=sample, run=False)
    old = path.rename(path.with_name(name))
    edited = old.read_text("utf-8").replace("Double the", "Triple the")
    assert write_notebooks(path.parent, source=sample, run=False) == ([path], [])
    assert list(path.parent.iterdir()) == [path]
    old.write_text(edited, "utf-8")
    assert write_notebooks(path.parent, source=sample, run=False) == ([path], [old])
    assert old.read_text("utf-8") == edited


@pytest.mark.slow
def test_notebooks_run_and_fill_in_their_numbers_with_or_without_solutions(sample, tmp_path):
    (full,), _ = write_notebooks(tmp_path / "teacher", source=sample)
    (bare,), _ = write_notebooks(tmp_path / "student", solutions=False, source=sample)
    nbformat.validate(json.loads(full.read_bytes()))
    for secret in ["doubled", "abstain", "Solution"]:
        assert secret in full.read_text("utf-8")
        assert secret not in bare.read_text("utf-8")
    assert bare.read_text("utf-8").count("# Your answer") == 2
    with_solutions, without = run_all([full, bare])
    for shown in (with_solutions, without):
        assert "2.0 of 5 people, 100% of\nthem, with $n = 5$: *plain* and **bold**." in shown
    assert "The total is 20." in with_solutions


def test_a_folded_solution_hides_nothing_but_itself(sample, tmp_path):
    (path,), _ = write_notebooks(tmp_path / "out", source=sample)
    headings = [cell for cell in nbformat.read(path, 4).cells if cell.source == "#### Solution"]
    # Running text follows the second solution, and JupyterLab would fold that away too.
    assert ["jp-MarkdownHeadingCollapsed" in cell.metadata for cell in headings] == [True, False]


@pytest.mark.parametrize("change", ["edited", "run", "tagged", "broken", "foreign"])
def test_a_changed_copy_is_kept(sample, tmp_path, change):
    (path,), _ = write_notebooks(tmp_path / "out", source=sample)
    content = json.loads(path.read_bytes())
    code = next(cell for cell in content["cells"] if cell["cell_type"] == "code")
    changes = {"edited": {"source": "mine"}, "tagged": {"metadata": {"tags": ["mine"]}}}
    code.update(changes.get(change, {"execution_count": 1}))
    text = {"broken": "{", "foreign": "[]"}.get(change, json.dumps(content))
    path.write_text(text)
    assert write_notebooks(tmp_path / "out", source=sample) == ([], [path])
    assert path.read_text() == text


def test_an_untouched_copy_is_brought_up_to_date(sample, tmp_path):
    (path,), _ = write_notebooks(tmp_path / "out", source=sample)
    nbformat.write(nbformat.read(path, 4), path)  # opened and saved, but not changed
    assert write_notebooks(tmp_path / "out", solutions=False, source=sample) == ([path], [])
    assert "Solution" not in path.read_text("utf-8")


def test_a_file_in_place_of_the_folder_is_refused(sample):
    with pytest.raises(InputError, match="Cannot make the folder"):
        write_notebooks(sample / "index.qmd", source=sample)


def test_sources_saved_on_windows_give_the_same_notebook(sample, tmp_path):
    (clean,), _ = write_notebooks(tmp_path / "clean", source=sample)
    for path in filter(Path.is_file, sample.rglob("*")):
        path.write_text(path.read_text("utf-8"), encoding="utf-8-sig", newline="\r\n")
    (saved,), _ = write_notebooks(tmp_path / "saved", source=sample)
    assert saved.read_bytes() == clean.read_bytes()


def test_notebooks_do_not_need_the_extra(sample, tmp_path):
    code = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys(['ipykernel', 'nbclient', 'nbformat', 'pypandoc']))\n"
        "from smartnb.book import write_notebooks\n"
        "write_notebooks('out', source='sample')"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert (tmp_path / "out" / "01-counts.ipynb").is_file()


@pytest.mark.parametrize("name", ["smartnb-notebooks", "smartnb-handouts"])
def test_the_real_notebooks_are_readable_and_in_order(site, tmp_path, name):
    shutil.unpack_archive(site / "downloads" / f"{name}.zip", tmp_path)
    paths = sorted((tmp_path / name).iterdir())
    chapters = [page.name for page in read_book().pages if page.has_notebook]
    assert [path.stem.partition("-")[2] for path in paths] == chapters
    assert dead_links(tmp_path / name) == []
    for path in paths:
        nbformat.validate(json.loads(path.read_bytes()))
        text = prose(path.read_text("utf-8"))
        assert not RAW.findall(text), path.name
        assert "[…]" not in text, path.name
        assert name == "smartnb-notebooks" or "#### Solution" not in text


@pytest.mark.slow
def test_every_real_notebook_runs_alone_and_replaces_no_file(tmp_path):
    # With solutions only: the build checks that nothing else depends on them.
    paths, _ = write_notebooks(tmp_path, run=False)
    assert paths
    results = zip(paths, run_all(paths), strict=True)
    failures = [f"{path.name}: {got}" for path, got in results if isinstance(got, InputError)]
    assert not failures, "\n\n".join(failures)
