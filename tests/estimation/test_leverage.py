"""The t test: residuals scaled for leverage, against matrices written out in full."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from example_plans import AUC, END, scenario
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import smartnb as sn
from smartnb.estimation.adjusted import Adjusted
from smartnb.estimation.ipwr import Solution
from smartnb.estimation.residuals import Residuals
from smartnb.estimation.working import WORKING
from smartnb.model import groups
from smartnb.model.moments import Moments
from smartnb.model.records import Records

PLAN = scenario()
DESIGNS = [
    sn.Design(range(4), 2),
    sn.Design([1], 0),
    sn.Design(range(3), 1, rerandomized="everyone"),
    sn.Design(
        range(4),
        2,
        arms=[
            sn.Arm("control"),
            sn.Arm("early", non_responders={"coach": 2, "email": 1}),
            sn.Arm("late", everyone=["text", "call"], decision=3),
        ],
    ),
]


def written_out(rows, cell, y, cluster, weights, working):
    """Parameters and their covariance. `rows(group, people)` is a copy's part of the model."""
    copies = []
    for unit in np.unique(cluster):
        people = np.flatnonzero(cluster == unit)
        for group in np.flatnonzero(weights[:, cell[people[0]]]):
            precision = np.kron(np.eye(len(people)), np.linalg.inv(working[group]))
            weighted = weights[group, cell[people[0]]] * precision
            copies.append((unit, rows(group, people), weighted, y[people].ravel()))
    copies = [
        (u, x[seen], w[seen][:, seen], v[seen]) for u, x, w, v in copies if (seen := v == v).any()
    ]
    bread = np.linalg.inv(sum(x.T @ w @ x for _, x, w, _ in copies))
    beta = bread @ sum(x.T @ w @ values for _, x, w, values in copies)
    scores = np.zeros((cluster.max() + 1, len(beta)))
    for unit, x, w, values in copies:
        hat = x @ bread @ x.T @ w
        scores[unit] += x.T @ w @ np.linalg.solve(np.eye(len(x)) - hat, values - x @ beta)
    return beta, bread @ scores.T @ scores @ bread


def drawn(design, most, rng):
    """Three units or more in every cell, of up to `most` people."""
    home = np.append(np.tile(range(len(design.cells)), 3), rng.integers(len(design.cells), size=9))
    cluster = np.repeat(np.arange(len(home)), rng.integers(1, most + 1, len(home)))
    y = rng.gamma(2, size=(len(cluster), design.occasions)).cumsum(axis=1)
    return home[cluster], y + rng.normal(size=len(home))[cluster, None], cluster


@settings(max_examples=30)
@given(
    st.sampled_from(DESIGNS),
    st.sampled_from(list(WORKING)),
    st.sampled_from([1, 5]),
    st.integers(0, 99),
)
def test_the_closed_form_is_the_hat_matrix_written_out(design, working, most, seed):
    cell, y, cluster = drawn(design, most, np.random.default_rng(seed))
    regimens, occasions = groups.by_regimen(design), design.occasions
    moments = Moments.from_people(
        cell[None], y[None], len(design.cells), cluster[None] if most > 1 else None
    )
    whole = SimpleNamespace(
        occasions=occasions, decision=occasions, baseline_apart=False, rounding=0
    )
    data = Residuals(moments, regimens)
    whole.total, whole.means, whole.products = data.total, data.means, data.products
    blocks = WORKING[working](whole)[..., 0]
    number = regimens.parameters(occasions)
    model = np.eye(number.max() + 1)[number]
    beta, covariance = written_out(
        lambda group, people: np.tile(model[group], (len(people), 1)),
        cell,
        y,
        cluster,
        data.weights,
        np.broadcast_to(blocks, (len(number), occasions, occasions)),
    )
    each = np.moveaxis(model / model.sum(axis=(0, 1)), -1, 0)
    estimate, found = Solution(moments, regimens, working, leverage=True).estimate(each)
    np.testing.assert_allclose(estimate[:, 0], beta, atol=1e-9)
    np.testing.assert_allclose(found[..., 0], covariance, atol=1e-9)


@pytest.mark.parametrize("most", [1, 5])
def test_so_is_the_fit_at_average_covariates(most):
    design, rng = DESIGNS[0], np.random.default_rng(1)
    cell, y, cluster = drawn(design, most, rng)
    x = np.column_stack([rng.normal(size=len(cell)), rng.normal(size=len(cell))[cluster]])
    regimens = groups.by_regimen(design)
    number = regimens.parameters(4)
    model = np.eye(number.max() + 1)[number]
    beta, covariance = written_out(
        lambda g, people: np.hstack([np.tile(model[g], (len(people), 1)), x[people].repeat(4, 0)]),
        cell,
        y,
        cluster,
        np.array(regimens.weights),
        [np.eye(4)] * 4,
    )
    trial = Records(cell, cell, cell, y, x, cluster=cluster if most > 1 else None)
    found = Adjusted([trial], regimens, "independence", "identity", leverage=True)
    np.testing.assert_allclose(found.parameters[:, 0], beta, atol=1e-8)
    np.testing.assert_allclose(found.covariance[..., 0], covariance, atol=1e-8)


def table_of(design, cell, y, cluster):
    places = pd.DataFrame([(c.a1, c.r, c.a2) for c in design.cells], columns=["a1", "r", "a2"])
    people = places.iloc[cell].assign(id=range(len(cell)), clinic=cluster)
    rows = people.merge(pd.DataFrame({"occasion": range(1, design.occasions + 1)}), how="cross")
    return rows.assign(y=y.ravel())


def test_a_cluster_trial_with_gaps_is_the_fit_of_the_outcomes_that_were_seen():
    design, rng = DESIGNS[0], np.random.default_rng(2)
    cell, y, cluster = drawn(design, 6, rng)
    y[rng.random(y.shape) < 0.2] = np.nan
    regimens = groups.by_regimen(design)
    number = regimens.parameters(4)
    model = np.eye(number.max() + 1)[number]
    beta, covariance = written_out(
        lambda group, people: np.tile(model[group], (len(people), 1)),
        cell,
        y,
        cluster,
        np.array(regimens.weights),
        [np.eye(4)] * 4,
    )
    trial = table_of(design, cell, y, cluster)
    with pytest.warns(UserWarning, match="are missing.*outcomes that were seen"):
        fit = sn.fit(trial, design, cluster="clinic", working="independence")
    row = np.tensordot(AUC.coefficients(design)[0], model)
    se, found = np.sqrt(row @ covariance @ row), fit.compare(AUC)
    low, high = stats.t.interval(0.95, cluster.max() + 1 - 4, row @ beta, se)
    assert (found.se, found.low, found.high) == pytest.approx((se, low, high))
    assert (fit.test, fit.estimand) == ("t", "means")
    assert "that were seen" in " ".join(repr(fit).split())
    assert fit.imputed["y"].isna().sum() == np.isnan(y).sum()


def test_with_one_randomisation_it_is_hc3_and_a_joint_test_is_hotellings():
    design = sn.Design([1], 0, arms=[sn.Arm(name) for name in "abc"])
    trial = sn.simulate(sn.Plan(design, sn.Poisson(means=4)), 24, rng=1)
    ols = sm.OLS.from_formula("y ~ a1", trial).fit(cov_type="HC3", use_t=True)
    fit = sn.fit(trial, design, test="t")
    found = fit.compare(sn.Compare(("b",), ("a",)))
    assert (found.se, found.p_value) == pytest.approx((ols.bse.iloc[1], ols.pvalues.iloc[1]))
    p_value = stats.f.sf(ols.fvalue * 20 / 21, 2, 20)
    assert fit.compare(sn.AllEqual()).p_value == pytest.approx(p_value)


def test_a_covariate_of_the_cluster_takes_a_degree_of_freedom_and_one_within_it_none():
    design, rng = DESIGNS[1], np.random.default_rng(3)
    cell, y, cluster = drawn(design, 6, rng)
    trial = table_of(design, cell, y, cluster).assign(beds=rng.normal(size=len(cell))[cluster])
    own = pd.Series(rng.normal(size=len(cell)))
    trial["within"] = (own - own.groupby(cluster).transform("mean")).to_numpy()
    for marginal in (True, False):
        for name, lost in (("beds", 1), ("within", 0)):
            fit = sn.fit(trial, design, cluster="clinic", covariates=name, marginal=marginal)
            found = fit.compare(END)
            expected = stats.t.ppf(0.975, cluster.max() + 1 - 4 - lost)
            assert (found.high - found.estimate) / found.se == pytest.approx(expected)


def test_after_imputation_the_freedom_is_barnard_and_rubins():
    trial = sn.simulate(PLAN.replace(missing=sn.MCAR(0.2)), 80, rng=1)
    found = sn.fit(trial, PLAN.design, test="t", imputations=5, rng=1).compare(END)
    share = found.missing_information
    freedom = 1 / (share**2 / 4 + 1 / (77 / 79 * 76 * (1 - share)))
    assert found.high == pytest.approx(found.estimate + stats.t.ppf(0.975, freedom) * found.se)


def test_a_mean_of_one_person_has_no_standard_error_and_spoils_no_other():
    design = DESIGNS[1]
    cell = np.array([1, *[2, 3, 4, 5] * 4])
    trial = table_of(design, cell, np.random.default_rng(1).normal(size=17), cell)
    with pytest.warns(UserWarning, match="Nobody is in cell A"):
        fit = sn.fit(trial.drop(columns="clinic"), design, test="t")
    assert np.isfinite(fit.compare(sn.Compare((1, -1), (-1, 1))).p_value)
    with pytest.raises(sn.InputError, match="zero or undefined"):
        fit.compare(END)
