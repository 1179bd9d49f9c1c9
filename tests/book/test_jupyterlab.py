"""Panels and printouts in a real JupyterLab, on loopback."""

import json
import os
import secrets
import subprocess
import sys
import time

import nbformat
import pytest
from playwright.sync_api import expect

import smartnb as sn

CELLS = [
    'import smartnb as sn\npanel = sn.panel("power")\npanel',
    'print(f"Effect now {panel.plan.effect(panel.plan.aims[0]):.3f}")',
]
NAMES = [
    "$5 or $10 voucher",
    r"\(a\) \[b\] $$c$$",
    r"\begin{x}y\end{x} \$",
    "<i>a</i> *b* www.x.org",
]
NAMED = [
    f"import smartnb as sn\nnames = {NAMES!r}\n"
    'plan = sn.read_plan("engage").replace(first_names=names[:2], second_names=names[2:])\n'
    "plan",
    "plan.design",
    "sn.show(plan.design.table)",
    "sn.power(plan, n=500, trials=100, rng=1)",
    'sn.panel("subgroups", plan)',
    'sn.panel("power", plan)',
    'from IPython.display import Markdown\nMarkdown("Real maths: $x^2$")',
]
PATIENCE = 120  # seconds; only a broken run waits this long


@pytest.fixture(scope="module")
def lab(tmp_path_factory, browser):
    """Opens cells as a notebook, in a JupyterLab of its own which reads no user's settings."""
    tmp_path = tmp_path_factory.mktemp("lab")

    def opened(name, cells, height):
        notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c) for c in cells])
        notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
        nbformat.write(notebook, tmp_path / f"{name}.ipynb")
        page = browser.new_page(viewport={"width": 1200, "height": height})
        page.set_default_timeout(1000 * PATIENCE)
        page.goto(f"http://127.0.0.1:{port}/lab/workspaces/{name}/tree/{name}.ipynb?token={token}")
        page.locator(".jp-Notebook-ExecutionIndicator[data-status=idle]").wait_for()
        page.get_by_text("| Idle").wait_for()
        return page

    folders = {f"JUPYTER_{kind}_DIR": tmp_path / kind for kind in ("CONFIG", "DATA", "RUNTIME")}
    token = secrets.token_hex(16)
    env = {**os.environ, **folders, "IPYTHONDIR": tmp_path / "ipython", "JUPYTER_TOKEN": token}
    env.pop("QUARTO_DOCUMENT_FILE", None)
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    log = tmp_path / "lab.log"
    with log.open("w") as out:
        command = [sys.executable, "-m", "jupyterlab", *options]
        server = subprocess.Popen(command, cwd=tmp_path, env=env, stdout=out, stderr=out)
    try:
        deadline = time.monotonic() + PATIENCE
        # The server writes the file with its port after it says that it runs, and this one last.
        while not list((tmp_path / "RUNTIME").glob("jpserver-*-open.html")):
            assert server.poll() is None, log.read_text()
            assert time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        (about,) = (tmp_path / "RUNTIME").glob("jpserver-*.json")
        port = json.loads(about.read_text())["port"]
        yield opened
    finally:
        server.terminate()
        server.wait(PATIENCE)


@pytest.mark.slow
def test_a_slider_moves_the_result_and_the_plan(lab):
    def shows(**setting):
        figures = list(sn.panel("power").at(**setting).readout.values())
        expect(page.locator(".sn-readout dd")).to_have_text(figures, timeout=1000 * PATIENCE)

    def run(cell):
        page.locator(".jp-Notebook .jp-CodeCell .cm-content").nth(cell).click()
        page.keyboard.press("Control+Enter")

    page = lab("panel", CELLS, 1100)
    run(0)
    shows(trials=1000)

    page.locator(".noUi-handle").first.press("ArrowRight")
    shows(effect=1.05, trials=1000)
    page.get_by_role("button", name="Run 5,000 trials").click()
    shows(effect=1.05, trials=5000)

    run(1)
    page.get_by_text(f"Effect now {1.05 * 1.96:.3f}").wait_for()
    page.close()


@pytest.mark.slow
def test_names_are_shown_as_they_were_typed(lab):
    page = lab("names", NAMED, 5000)
    page.locator(".jp-Notebook .jp-CodeCell .cm-content").first.click()
    for _ in NAMED:
        page.keyboard.press("Shift+Enter")
    outputs = page.locator(".jp-OutputArea-executeResult .jp-OutputArea-output")
    # The last cell shows that maths is still drawn where it is meant, and that MathJax has run.
    outputs.nth(len(NAMED) - 1).locator("mjx-container").wait_for()
    page.locator(".sn-readout").nth(1).wait_for()
    for k in range(len(NAMED) - 1):
        assert all(name in outputs.nth(k).inner_text() for name in NAMES[:2]), NAMED[k]
        assert not outputs.nth(k).locator("mjx-container, a, em, i:not(:empty)").count(), NAMED[k]
    assert all(name in outputs.first.inner_text() for name in NAMES)
    expect(page.locator(".widget-label", has_text=f"rate to {NAMES[1]}")).to_be_visible()
    page.close()
