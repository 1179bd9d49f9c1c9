"""The wheel and the notebooks that the site carries, used from a new environment."""

import json
import os
import re
import subprocess
import sys
import sysconfig
import threading
import venv
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from bs4 import BeautifulSoup

from smartnb.book import build
from smartnb.book.wheel import WHEEL


@pytest.fixture
def address(tmp_path):
    """Where the folder `out` is served, on loopback."""
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/out"
        server.shutdown()


@pytest.fixture
def python(tmp_path):
    """Runs code in a new environment that has smartnb's dependencies, but no smartnb or index."""
    home = tmp_path / "environment"
    venv.create(home, symlinks=True)
    (packages,) = home.glob("lib/*/site-packages")
    for path in Path(sysconfig.get_path("purelib")).iterdir():
        if "smartnb" not in path.name:
            (packages / path.name).symlink_to(path)
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    env |= {"PIP_NO_INDEX": "1", "no_proxy": "127.0.0.1", "XDG_CACHE_HOME": str(home / "cache")}

    def run(code):
        command = [home / "bin" / "python", "-c", code]
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

    return run


def contents(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.mark.skipif(sys.platform == "win32", reason="the environment is made of symbolic links")
@pytest.mark.slow
def test_a_first_cell_installs_a_smartnb_that_can_build_the_site_again(
    sample, tmp_path, address, python
):
    (sample / "chapters" / "typed.qmd").write_text("# Typed\n\n```{python}\n1\n```\n")
    build(tmp_path / "out", source=sample, only=["index", "typed"], site_url=address)
    notebook = json.loads((tmp_path / "out" / "notebooks" / "02-typed.ipynb").read_bytes())
    first = "".join(notebook["cells"][0]["source"])
    assert "No module named 'smartnb'" in python("import smartnb").stderr
    done = python(f"{first}\nimport smartnb as sn\nsn.read_plan('engage')\nprint(sn.__file__)")
    assert done.stdout.startswith(str(tmp_path / "environment")), done.stderr

    # Once smartnb is there, the cell no longer needs the site.
    wheel = (tmp_path / "out" / "downloads" / WHEEL).rename(tmp_path / WHEEL)
    again = "import smartnb.book as b\nb.quarto.find = lambda: None\n"
    done = python(f"{first}\n{again}b.build('again', source='sample', only=['index'])")
    assert done.returncode == 0, done.stderr
    assert contents(tmp_path / "again" / "downloads" / WHEEL) == contents(wheel)


def test_without_an_address_no_notebook_names_one_or_installs_anything(sample_site):
    with zipfile.ZipFile(sample_site / "downloads" / "smartnb-notebooks.zip") as archive:
        notebook = json.loads(archive.read("smartnb-notebooks/01-counts.ipynb"))
    assert not re.search("pip|http", "".join(notebook["cells"][0]["source"]))


def test_the_front_page_installs_the_wheel_that_the_site_holds(site):
    page = BeautifulSoup((site / "index.html").read_text("utf-8"), "html.parser")
    installs = re.findall(r'pip install "\./(.*?\.whl)(?:\[(\w+)\])?"', page.main.text)
    assert len(installs) == page.main.text.count("pip install") == 2
    for file, extra in installs:
        held = contents(site / "downloads" / file)
        (metadata,) = (text for name, text in held.items() if name.endswith("/METADATA"))
        assert not extra or f"Provides-Extra: {extra}\n".encode() in metadata
        assert "smartnb/_bundled/numbers/power.json" in held
