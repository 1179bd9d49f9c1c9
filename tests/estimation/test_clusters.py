"""Trials that randomise whole clusters."""

import numpy as np
import pandas as pd
import pytest
from example_plans import AUC, END, WORKINGS, scenario

import smartnb as sn
from smartnb.common import checks

PLAN = scenario()
DESIGN = PLAN.design


def clustered(clusters=30, seed=1):
    """Clinics of 2 to 6 people, whose outcomes are their clinic's plus their own."""
    rng, trial = np.random.default_rng([seed, 1]), sn.simulate(PLAN, clusters, rng=seed)
    clinic = np.repeat(np.arange(clusters), rng.integers(2, 7, clusters))
    trial = trial.iloc[(6 * clinic[:, None] + np.arange(6)).ravel()].reset_index(drop=True)
    person = np.repeat(np.arange(len(clinic)), 6)
    return trial.assign(
        clinic="C" + trial["id"].astype(str),
        id=person + 1,
        y=trial["y"] + rng.poisson(2, len(trial)),
        age=rng.normal(40, 10, len(clinic))[person],
        days=rng.integers(20, 29, len(trial)),
    )


OPTIONS = [{}, {"covariates": "age"}, {"covariates": "age", "marginal": True}, {"exposure": "days"}]


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("working", WORKINGS)
def test_copies_of_a_person_in_one_cluster_add_nothing(working, options):
    trial = clustered(60).assign(clinic=lambda t: t["id"])
    twice = pd.concat([trial, trial.assign(id=trial["id"] + 1000)])
    options = {"working": working, "test": "wald", **options}
    once = sn.fit(trial, DESIGN, **options).means
    found = sn.fit(twice, DESIGN, cluster="clinic", **options).means
    np.testing.assert_allclose(found["estimate"], once["estimate"], rtol=1e-7)
    np.testing.assert_allclose(found["se"], once["se"], rtol=1e-7)


@pytest.mark.filterwarnings("ignore:Nobody is in cell", "ignore:The (first|second) randomisation")
@pytest.mark.parametrize("options", OPTIONS[::2])
def test_the_bootstrap_is_a_loop_over_resampled_clusters(options):
    trial, options = clustered(60), {"cluster": "clinic", "working": "ar1", **options}
    clinics = [rows for _, rows in trial.groupby("clinic", sort=False)]
    loop = []
    for chosen in checks.stream(checks.seed_of(checks.stream(5))).integers(60, size=(40, 60)):
        drawn = pd.concat([clinics[k] for k in chosen], keys=range(60), names=["draw"])
        draw = drawn.index.get_level_values("draw")
        drawn = drawn.assign(clinic=draw, id=drawn["id"] + 1000 * draw)
        loop.append(sn.fit(drawn, DESIGN, **options).compare(AUC))
    own = sn.fit(trial, DESIGN, **options).compare(AUC)
    fit = sn.fit(trial, DESIGN, bootstrap=40, rng=5, **options)
    estimates, ses = np.array([[one.estimate, one.se] for one in loop]).T
    t = np.quantile((estimates - own.estimate) / ses, 0.975, method="weibull")
    found = fit.compare(AUC)
    assert (found.se, found.low) == pytest.approx(
        (estimates.std(ddof=1), own.estimate - t * own.se)
    )
    assert "resamples of clusters" in " ".join(repr(fit).split())


def test_the_summary_counts_clusters_and_a_person_has_their_clusters_treatment():
    trial = clustered()
    fit = sn.fit(trial, DESIGN, cluster="clinic")
    assert fit.cells["clusters"].sum() == 30
    assert "in 30 clusters" in repr(fit)
    trial.loc[trial["id"] == 1, ["r", "a2"]] = np.nan
    trial["cluster_column"] = "clinic"
    assert sn.fit(trial, DESIGN).compare(END) == fit.compare(END)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"a1": lambda t: t.a1.mask(t.id == 2, -t.a1)}, {}, "`a1` varies within `clinic` 'C1'"),
        ({"r": lambda t: t.r.mask(t.id == 2, 1 - t.r)}, {}, "`r` varies within `clinic` 'C1'"),
        ({"a2": lambda t: t.a2 * (-1) ** t.id}, {}, "`a2` varies within `clinic`"),
        ({"clinic": lambda t: t.clinic.mask(t.id == 3)}, {}, "Person 3 has nothing for `clinic`"),
        ({"y": lambda t: t.y.mask(t.index == 8)}, {"covariates": "age"}, "needs marginal=True"),
        ({"age": lambda t: t.age.mask(t.id == 3)}, {"covariates": "age"}, "Person 3 has no value"),
        ({"y": lambda t: t.y.mask((t.a1 == 1) & (t.occasion == 6))}, {}, "Nobody in cell A or B"),
        ({}, {"test": "skew"}, "only for trials that randomise individuals"),
        ({}, {"imputations": 5}, "`imputations` cannot be used with `cluster`"),
        ({"clinic": lambda t: t.a1, "r": 1, "a2": 0}, {}, "Only one cluster"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(can still be tested|Nothing is imputed)")
def test_refusals(change, options, message):
    with pytest.raises(sn.InputError, match=message):
        sn.fit(clustered().assign(**change), DESIGN, cluster="clinic", **options).compare(END)


def test_a_column_that_looks_like_a_cluster_is_pointed_out():
    trial = clustered()
    slip = trial.assign(clinic=trial["clinic"].mask(trial["id"] == 1, "C30"))
    for data in (trial, slip):
        with pytest.warns(UserWarning, match='Give cluster="clinic"'):
            sn.fit(data, DESIGN)
    sn.fit(trial, DESIGN, cluster=False)
