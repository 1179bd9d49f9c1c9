import numpy as np
import pandas as pd
import pytest

import smartnb as sn


@pytest.fixture
def wide():
    """Two people in each of the six cells, as a clean wide table."""
    return pd.DataFrame(
        {
            "id": range(1, 13),
            "a1": [1] * 6 + [-1] * 6,
            "r": [1, 1, 0, 0, 0, 0] * 2,
            "a2": [np.nan, np.nan, 1, 1, -1, -1] * 2,
            "y0": [3.0, 0, 5, 2, 7, 1, 4, 0, 6, 2, 9, 3],
            "y1": [0.0, 0, 2, 4, np.nan, 3, 0, 0, 5, 1, 8, 2],
            "y2": [0.5, 1, 2.25, 0, 6, 4, 0, 2, 3.125, 1, 7, 0],
            "age": [30.5, 41, 52, 28, 36, 47, 33, 61, 25, 44, 39, 50],
            "site": ["Zürich", "Besançon"] * 6,
        }
    )


@pytest.fixture
def long(wide):
    """The same people as `read_trial` must give them, built row by row."""
    rows = [
        (p.id, occasion, p.a1, p.r, p.a2, y, p.age, p.site)
        for p in wide.itertuples()
        for occasion, y in enumerate([p.y0, p.y1, p.y2], 1)
    ]
    return pd.DataFrame(rows, columns=["id", "occasion", "a1", "r", "a2", "y", "age", "site"])


@pytest.fixture
def saved(tmp_path):
    def save(content, name="trial.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture(params=[sn.read_trial, sn.read_pilot])
def read(request):
    return request.param
