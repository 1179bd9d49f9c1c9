"""The call to Quarto, against a stand-in program and, where it is installed, Quarto itself."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import nbformat
import pypandoc
import pytest
import yaml

from smartnb.book import build
from smartnb.book.folder import check_destination
from smartnb.book.wheel import WHEEL
from smartnb.common.checks import InputError
from smartnb.common.storage import bundled

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the stand-in is a script")

# Acts as Quarto's source does: it leaves each page's executed notebook beside it, with the values
# of inline expressions, and then runs the project's script. Each page says how it was called.
STAND_IN = r"""
import json, os, re, subprocess, sys
from pathlib import Path
import yaml
from jupyter_client.kernelspec import get_kernel_spec

if "FAIL" in os.environ:
    sys.exit(3)
project = yaml.safe_load(Path("_quarto.yml").read_text())["project"]
env = os.environ | {"QUARTO_PROJECT_OUTPUT_DIR": "_book"}
call = {"args": sys.argv[1:], "cwd": os.getcwd(), "kernel": get_kernel_spec("python3").argv[0]}
call["files"] = sorted(os.listdir())
Path("_book").mkdir(exist_ok=True)
Path("_book/index.html").write_text("A redirect")
for source in map(Path, sys.argv[2:] or list(Path().rglob("*.qmd"))):
    asked = re.findall(r"(?:^|[^`])`{python}[ \t]([^`]+)`", source.read_text())
    values = [{"expression": e, "result": {"data": {"text/plain": "'42'"}}} for e in asked]
    executed = {"cells": [{"metadata": {"user_expressions": values}}]}
    source.with_suffix(".quarto_ipynb").write_text(json.dumps(executed))
    page = Path("_book", source).with_suffix(".html")
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(json.dumps(call) + '\n<div class="page-links"></div>')
subprocess.run([env["QUARTO_PYTHON"], project["post-render"]], env=env, check=True)
"""
EVERY_FEATURE = """---
title: "Typed things"
---

::: {.panel-tabset}
## One tab
A note.^[Here.] See @thm-large, @fig-cat and [-@lst-a].

## Another
::: {.column-margin}
![A cat](../images/cat.png){#fig-cat}
:::
:::

{{< include _shared.qmd >}}

```{mermaid}
graph LR
```

```{python}
#| eval: false
#| fig-subcap: [A, B]
#| fig-cap: No label
1 / 0
```

- In a list:

  ```{python}
  #| error: true
  1 / 0
  ```

# A second title
"""


def call_in(page):
    return json.loads(page.read_text().splitlines()[0])


def notebook_in(site, name="01-counts"):
    return (site / "notebooks" / f"{name}.ipynb").read_text("utf-8")


@pytest.fixture
def source(tmp_path, monkeypatch, request):
    program = tmp_path / "bin" / "quarto"
    program.parent.mkdir()
    program.write_text(f"#!{sys.executable}{STAND_IN}")
    program.chmod(0o755)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr("smartnb.book.numbers._cache", lambda: tmp_path / "cache")
    monkeypatch.setenv("PATH", str(program.parent), prepend=os.pathsep)
    return shutil.copytree(request.path.parent / "sample", tmp_path / "sample")


def test_quarto_renders_a_copy_with_this_python(source, tmp_path, monkeypatch):
    before = set(source.rglob("*"))
    first = build(tmp_path / "out", source=source)
    call = call_in(first)
    assert (call["args"], call["kernel"]) == (["render"], sys.executable)
    assert call["cwd"] != str(source)
    assert set(source.rglob("*")) == before
    assert "The mean is 42 of 42" in notebook_in(tmp_path / "out")
    assert "01-counts.ipynb" in (tmp_path / "out" / "chapters" / "counts.html").read_text()
    assert (tmp_path / "out" / "downloads" / WHEEL).is_file()

    monkeypatch.setenv("FAIL", "1")
    with pytest.raises(InputError, match="Quarto stopped with status 3"):
        build(tmp_path / "out", source=source)
    assert call_in(first) == call


def test_a_quick_look_renders_just_that_file(source, tmp_path):
    page = build(tmp_path / "out", source=source, only=["typed"])
    assert call_in(page)["args"] == ["render", "chapters/typed.qmd"]
    assert not (tmp_path / "out" / "index.html").exists()


def test_under_quarto_a_page_may_use_any_feature(source, tmp_path):
    (source / "chapters" / "typed.qmd").write_text(EVERY_FEATURE)
    (source / "chapters" / "_shared.qmd").write_text("Included words.")
    (source / "images").mkdir()
    with (source / "_quarto.yml").open("a") as config:
        config.write("execute:\n  freeze: auto\n  echo: true\n")
    assert "images" in call_in(build(tmp_path / "out", source=source))["files"]
    cells = nbformat.reads(notebook_in(tmp_path / "out", "02-typed"), 4).cells
    words = "".join(cell.source for cell in cells if cell.cell_type == "markdown")
    for kept in ("# 2 Typed things", "One tab", "Figure 2.1", "Included words.", "graph LR"):
        assert kept in words
    _, failing = (cell for cell in cells if cell.cell_type == "code")
    assert (failing.source, failing.metadata.tags) == ("1 / 0", ["raises-exception"])


def test_quarto_alone_gives_notebooks_and_a_book_that_can_be_replaced(source, monkeypatch):
    shutil.copytree(bundled() / "chapters" / "_theme", source / "chapters" / "_theme")
    monkeypatch.setenv("QUARTO_PYTHON", sys.executable)
    page, written = source / "chapters" / "counts.qmd", source / "chapters" / "made.csv"
    page.write_text(
        page.read_text("utf-8") + '\nA cell calls sn.unused_name("made.csv").\n', "utf-8"
    )
    written.touch()
    subprocess.run(["quarto", "render"], cwd=source, check=True)
    assert not written.exists()
    assert "The mean is 42 of 42" in notebook_in(source / "_book")
    assert not list(source.rglob("*.quarto_ipynb"))
    with zipfile.ZipFile(source / "_book" / "downloads" / WHEEL) as wheel:
        assert "smartnb/_bundled/numbers/counts.json" in wheel.namelist()
    check_destination(source / "_book")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("quarto"), reason="Quarto is not on the PATH")
def test_quarto_itself_builds_the_book_with_its_numbers_panels_and_notebooks(tmp_path):
    build(out := tmp_path / "out")
    sources = sorted((bundled() / "chapters").glob("*.qmd"))
    assert len(sources) > 20
    for source in sources:
        page = (out / "chapters" / source.with_suffix(".html").name).read_text("utf-8")
        assert '<meta name="generator" content="quarto-' in page
        assert "quarto-unresolved-ref" not in page, source.name
        assert ("sn-panel" in page) == ("\nsn.panel(" in source.read_text("utf-8")), source.name
        assert "{python}" not in page, source.name
    page = (out / "chapters" / "copula.html").read_text("utf-8")
    assert all(part in page for part in ("05-copula.ipynb", "-narrow.png"))
    assert "[…]" not in notebook_in(out, "05-copula")
    places = {e["section"]: e["href"] for e in json.loads((out / "search.json").read_bytes())}
    assert places["Holm's method"] == "chapters/glossary.html#holm"
    assert places["AR(1)"] == "chapters/glossary.html#ar1"


def test_the_files_that_the_real_configuration_names_exist():
    config = yaml.safe_load((bundled() / "_quarto.yml").read_text(encoding="utf-8"))
    styles = config["format"]["html"]["theme"][1:]
    for path in [config["project"]["post-render"], *config["filters"]]:
        assert (bundled() / path).is_file()
    for path in styles:
        assert (bundled() / path).read_text(encoding="utf-8").startswith("/*-- scss:")


@pytest.mark.parametrize(("form", "is_live"), [("html", True), ("typst", False), ("docx", False)])
def test_a_panel_becomes_a_note_outside_the_web_edition(tmp_path, form, is_live):
    panel = "```{=html}\n<div class='sn-panel'>Sliders</div>\n```"
    file, lua = tmp_path / "page", str(bundled() / "chapters" / "_theme" / "shared.lua")
    pypandoc.convert_text(panel, form, "markdown", outputfile=file, filters=[lua])
    text = pypandoc.convert_file(file, "plain", form) if form == "docx" else file.read_text()
    assert ("Sliders" in text, "The web edition" in text) == (is_live, not is_live)
