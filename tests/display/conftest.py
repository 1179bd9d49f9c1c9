from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.linalg import toeplitz

import smartnb as sn


def rising(cells, start, step, occasions=3):
    """Means that agree at the first two occasions, and then part by cell."""
    means = np.full((cells, occasions), float(start))
    means[:, -1] += step * np.arange(cells)[::-1]
    return means


def on_tree(design, response=None, **more):
    """A plan in which each treatment sequence has a mean of its own, lower down the tree."""
    first = {}
    means = [
        [
            6 - 3 * j / design.occasions * first.setdefault((j, design.history(c, j)), k)
            for j in range(design.occasions)
        ]
        for c, k in zip(design.cells, np.linspace(0.2, 1, len(design.cells)), strict=True)
    ]
    outcome = sn.NegativeBinomial(means=means, dispersions=0.3)
    return sn.Plan(design, outcome, response, sn.AR1(rho=0.4), **more)


@cache
def largest(padding=""):
    """Eight arms with 64 regimens."""
    options = {
        "responders": [f"keep{padding}", f"stop{padding}"],
        "non_responders": [f"{name}{padding}" for name in ("call", "visit", "text", "group")],
    }
    arms = [sn.Arm(f"dose {k}{padding}", **options) for k in range(8)]
    return on_tree(sn.Design([0, 1, 2, 3], 2, arms=arms), sn.AtMost(4))


def cannabis():
    """Stated by regimen, with one spread, a fading correlation and covariates."""
    names = {"first_names": ["App", "Coach"], "second_names": ["Augment", "Switch"]}
    design = sn.Design([0, 4, 8, 12, 24], decision_time=4, time_unit="week", **names)
    best, worst = ("Coach", "Augment"), ("App", "Switch")
    means = sn.ByRegimen({"baseline": 8, best: 3.5, worst: 5}, responders=0.5)
    return sn.Plan(
        design,
        sn.BetaBinomial(size=14, means=means, sds={"baseline": 4.5, 24: 4.2}),
        sn.AtMost(2),
        sn.Fading(adjacent=0.6, distant=0.4, baseline=0.3),
        covariate=sn.Covariate(0.2, baseline=True),
        aims=sn.Compare(best, worst),
    )


def clinics():
    """Clusters of unequal size, with a covariate and dropout."""
    means = sn.ByRegimen({"baseline": 3, +1: 1.7, -1: 2.7}, responders=0.8)
    return sn.Plan(
        sn.Design([0, 3, 6], 2, time_unit="month", cluster_size=[4, 8, 12]),
        sn.NegativeBinomial(means=means, sds={"baseline": 2.5, 6: 2.5}),
        sn.Rates(0.5, 0.3),
        sn.AR1(tau=0.4),
        icc=0.05,
        missing=sn.Dropout(0.2),
        covariate=sn.Covariate(0.3),
        aims=sn.FirstStage(),
    )


def published():
    """Whole arms' numbers, with response as a fall from baseline at an expected rate."""
    plan = cannabis()
    means = sn.ByRegimen({"baseline": 8, ("Coach", "Augment"): 3.5, "App": 5})
    return plan.replace(within="regimen", means=means, response=sn.Falls(share=0.5, rate=0.4))


def whole_clinics():
    return clinics().replace(within="regimen", responders=0.9, icc=0.1)


MIXED = [
    sn.Arm("control"),
    sn.Arm("early", non_responders=["coach", "email"], responders="booster"),
    sn.Arm(
        "late",
        non_responders={"coach": 2, "email": 1},
        responders=["keep", "stop"],
        ratio=2,
        decision=3,
    ),
    sn.Arm("both", everyone=["text", "call"]),
]
TREES = {
    "every kind of arm": lambda: on_tree(
        sn.Design([0, 1, 2, 3], 2, arms=MIXED, time_unit="week"),
        {"early": sn.AtMost(4), "late": 0.4},
    ),
    "no response": lambda: on_tree(
        sn.Design([0, 1, 2], 2, arms=[sn.Arm(name, everyone=["x", "y", "z"]) for name in "AB"])
    ),
    "one arm": lambda: on_tree(
        sn.Design([0, 1, 2], 2, arms=[sn.Arm("all", non_responders=["x", "y", "z"])]), 0.3
    ),
    "one randomisation": lambda: on_tree(sn.Design([0, 1], arms=[sn.Arm(name) for name in "ABC"])),
    "pattern": lambda: PLANS["counts"]().replace(
        dependence=sn.Unstructured(rho=toeplitz([1, 0.4, 0, -0.1]))
    ),
    "clusters": clinics,
    "by regimen": cannabis,
    "whole regimens": published,
    "whole clusters": whole_clinics,
    "several looks": lambda: sn.read_plan("adhd"),
    "adapt-r": lambda: sn.read_plan("adapt-r"),
    "bestfit": lambda: sn.read_plan("bestfit"),
}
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


@cache
def named(name):
    """A plan cannot be changed, so the tests share each one, and what it has worked out."""
    return (PLANS | TREES)[name]()


@pytest.fixture(params=PLANS)
def any_plan(request):
    return named(request.param)


@pytest.fixture(params=PLANS | TREES)
def every_plan(request):
    return named(request.param)


@pytest.fixture
def turn(request):
    """The place of `every_plan` among the plans, for a test that takes its cases in rotation."""
    return list(PLANS | TREES).index(request.node.callspec.params["every_plan"])


@pytest.fixture(params=["", " with weekly calls from a nurse at the clinic"])
def largest_plan(request):
    return largest(request.param)


@pytest.fixture
def plan():
    return named("counts")


@pytest.fixture(autouse=True)
def _clean_slate(monkeypatch):
    monkeypatch.delenv("QUARTO_DOCUMENT_FILE", raising=False)
    yield
    plt.close("all")


@pytest.fixture
def plan_named():
    return named
