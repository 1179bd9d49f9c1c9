import matplotlib.pyplot as plt
import numpy as np
import pytest

import smartnb as sn


def rising(cells, start, step, occasions=3):
    """Means that agree at the first two occasions, and then part by cell."""
    means = np.full((cells, occasions), float(start))
    means[:, -1] += step * np.arange(cells)[::-1]
    return means


PLANS = {
    "counts": lambda: sn.Plan(
        sn.Design([0, 1, 2, 4], 2),
        sn.NegativeBinomial(means=rising(6, 3, 0.8, 4), zeros=0.3),
        sn.AtMost(0),
        sn.AR1(tau=0.33),
    ),
    "everyone, normal": lambda: sn.Plan(
        sn.Design([0, 1, 3], 2, rerandomized="everyone", p_first=0.6, p_second=0.3),
        sn.Normal(means=rising(8, 100, 1.5), sds=10),
        sn.Above(102),
        sn.Exchangeable(rho=0.437),
    ),
    "one occasion, binary": lambda: sn.Plan(
        sn.Design([1], 0, rerandomized="non-responders to +1"),
        sn.Binary(means=rising(5, 0.2, 0.1, 1)),
        sn.Rates(0.37, 0.5),
    ),
    "bounded, several aims": lambda: sn.Plan(
        sn.Design([0, 1, 2], 2),
        sn.BetaBinomial(size=28, means=rising(6, 6, 1), variances=40),
        sn.Between(1, 6),
        sn.AR1(tau=0.2),
        aims=[sn.FirstStage(), sn.AllEqual()],
    ),
    "baseline and final, gamma": lambda: sn.Plan(
        sn.Design([0, 1], 1),
        sn.Gamma(means=rising(6, 2000, 200, 2), sds=1500),
        sn.Rates(0.4, 0.5),
        sn.AR1(tau=0.4),
    ),
}


@pytest.fixture(params=PLANS)
def any_plan(request):
    return PLANS[request.param]()


@pytest.fixture
def plan():
    return PLANS["counts"]()


@pytest.fixture(autouse=True)
def _clean_slate(monkeypatch):
    monkeypatch.delenv("QUARTO_DOCUMENT_FILE", raising=False)
    yield
    plt.close("all")
