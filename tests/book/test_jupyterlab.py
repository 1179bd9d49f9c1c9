"""A panel in a real JupyterLab, on loopback."""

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
PATIENCE = 120  # seconds; only a broken run waits this long


@pytest.fixture
def lab(tmp_path):
    """The address of a notebook in a JupyterLab of its own, which reads no user's settings."""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c) for c in CELLS])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, tmp_path / "panel.ipynb")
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
        while "is running at" not in log.read_text():
            assert server.poll() is None, log.read_text()
            assert time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        (about,) = (tmp_path / "RUNTIME").glob("jpserver-*.json")
        port = json.loads(about.read_text())["port"]
        yield f"http://127.0.0.1:{port}/lab/tree/panel.ipynb?token={token}"
    finally:
        server.terminate()
        server.wait(PATIENCE)


def test_a_slider_moves_the_result_and_the_plan(browser, lab):
    def shows(**setting):
        figures = list(sn.panel("power").at(**setting).readout.values())
        expect(page.locator(".sn-readout dd")).to_have_text(figures, timeout=1000 * PATIENCE)

    def run(cell):
        page.locator(".jp-Notebook .jp-CodeCell .cm-content").nth(cell).click()
        page.keyboard.press("Control+Enter")

    page = browser.new_page(viewport={"width": 1200, "height": 1100})
    page.set_default_timeout(1000 * PATIENCE)
    page.goto(lab)
    page.locator(".jp-Notebook-ExecutionIndicator[data-status=idle]").wait_for()
    page.get_by_text("| Idle").wait_for()
    run(0)
    shows(trials=1000)

    page.locator(".noUi-handle").first.press("ArrowRight")
    shows(effect=1.05, trials=1000)
    page.get_by_role("button", name="Run 5,000 trials").click()
    shows(effect=1.05, trials=5000)

    run(1)
    page.get_by_text(f"Effect now {1.05 * 1.96:.3f}").wait_for()
    page.close()
