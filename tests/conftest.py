import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def reference():
    """The folder of reference data, which is not part of this repository."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "reference"
    folder = Path(os.environ.get("SMARTNB_REFERENCE", beside))
    if not folder.is_dir():
        pytest.skip("no reference data: set SMARTNB_REFERENCE to the folder that holds it")
    return folder


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Under xdist, the tests of the built book share one worker, so that it is built once."""
    if config.pluginmanager.hasplugin("xdist"):
        for item in items:
            chosen = getattr(item, "callspec", None) and item.callspec.params.get("pages")
            if "site" in (*item.fixturenames, chosen):
                item.add_marker(pytest.mark.xdist_group("site"))
