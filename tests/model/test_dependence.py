"""Patterns of correlation, against simulation, closed forms and statsmodels."""

import numpy as np
import pytest
from example_plans import FAMILY_NAMES, assert_mean, uneven
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.correlation_tools import corr_nearest

import smartnb as sn
from smartnb.model.dependence import matrices

TAU = np.array([[1, 0.1, -0.2, 0], [0.1, 1, 0.3, 0.2], [-0.2, 0.3, 1, 0.5], [0, 0.2, 0.5, 1]])
IMPOSSIBLE = np.array([[1, 0, 0, 0], [0, 1, 0.9, 0.1], [0, 0.9, 1, 0.9], [0, 0.1, 0.9, 1]])
COUNTS = uneven("negative-binomial", "non-responders")
NORMAL = sn.Plan(
    sn.Design([0, 4, 8, 12, 24], 2), sn.Normal(means=0, sds=1), sn.Rates(0.4, 0.5), sn.AR1(rho=0)
)


def strongest(plan):
    cells = np.nan_to_num([plan.correlation(letter) for letter in plan.design.letters])
    return np.take_along_axis(cells, np.abs(cells).argmax(axis=0)[None], axis=0)[0]


@pytest.mark.parametrize("family", FAMILY_NAMES)
def test_each_tau_is_met_in_its_strongest_cell(family):
    plan = uneven(family, "non-responders").replace(dependence=sn.Unstructured(tau=TAU))
    varies = np.ix_(*[strongest(plan).diagonal() == 1] * 2)
    np.testing.assert_allclose(strongest(plan)[varies], TAU[varies], atol=1e-5)
    assert plan.tau == pytest.approx(0.5)
    assert plan.rho == plan.latent[2, 3]


def test_simulated_people_have_the_exact_correlations_even_strongly_negative_ones():
    rho = np.array([[1, 0, -0.95, 0], [0, 1, 0, 0.5], [-0.95, 0, 1, 0.1], [0, 0.5, 0.1, 1]])
    plan = COUNTS.replace(rho=rho)
    people = sn.simulate(plan, 60_000, rng=1).query("a1 == 1 and r == 0 and a2 == 1")
    y = people.pivot(index="id", columns="occasion", values="y").to_numpy(float)
    z = np.transpose([(y[:, j] - m.mean) / m.variance**0.5 for j, m in enumerate(plan.margins[1])])
    assert_mean(z[:, :, None] * z[:, None], plan.correlation("B").to_numpy())


def test_a_negative_correlation_of_two_coins_follows_the_arcsine_law():
    coins = NORMAL.replace(times=[0, 1], decision=1, outcome=sn.Binary(means=0.5))
    plan = coins.replace(tau=[[1, -0.8], [-0.8, 1]])
    assert plan.rho == pytest.approx(np.sin(-0.8 * np.pi / 2), abs=1e-5)


def test_fading_has_its_three_numbers_and_a_line_in_the_log_lag_between():
    fading = sn.Fading(adjacent=0.7, distant=0.4, baseline=0.1)
    latent = NORMAL.replace(dependence=fading).latent
    np.testing.assert_allclose(latent[0, 1:], 0.1, atol=1e-5)
    np.testing.assert_allclose(latent[1, 2:], 0.7 - 0.3 * np.log([1, 2, 3]) / np.log(3), atol=1e-5)
    plan = COUNTS.replace(dependence=sn.Fading(adjacent=0.5, distant=0.3, baseline=0.1))
    np.testing.assert_allclose(strongest(plan)[[1, 1, 0], [2, 3, 2]], [0.5, 0.3, 0.1], atol=1e-5)
    assert strongest(plan.replace(tau=0.2).replace(baseline=0.2))[1, 2] == pytest.approx(0.5)
    assert "0.5 between neighbouring" in " ".join(repr(plan).split())


@given(st.floats(0, 0.9))
def test_replacing_tau_keeps_the_pattern(tau):
    plan = COUNTS.replace(tau=TAU)
    moved = plan.replace(tau=tau)
    assert strongest(moved)[2, 3] == pytest.approx(tau, abs=1e-6)
    if tau < 0.55:
        off = np.triu_indices(4, 1)
        np.testing.assert_allclose(
            moved.latent[off], plan.latent[off] * moved.rho / plan.rho, atol=1e-9
        )
    np.testing.assert_allclose(moved.replace(rho=plan.rho).latent, plan.latent, atol=1e-9)


def test_structures_turn_into_each_other():
    free = COUNTS.replace(structure="unstructured")
    np.testing.assert_array_equal(free.latent, COUNTS.latent)
    assert free.replace(structure="ar1").rho == pytest.approx(COUNTS.rho)
    assert free.replace(structure="exchangeable", rho=0.2).dependence == sn.Exchangeable(rho=0.2)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.IterationLimitWarning")
def test_an_impossible_matrix_is_repaired_only_when_asked_and_then_says_so():
    with pytest.raises(
        sn.InputError, match=r"occasions 2, 3 and 4.*not positive definite.*repair="
    ):
        sn.Unstructured(rho=IMPOSSIBLE)
    plan = COUNTS.replace(dependence=sn.Unstructured(rho=IMPOSSIBLE, repair=True))
    moved = np.abs(plan.latent - IMPOSSIBLE).max()
    assert f"repaired: the latent ones moved by up to {moved:.3f}" in " ".join(repr(plan).split())
    other = corr_nearest(IMPOSSIBLE, threshold=matrices.FLOOR, n_fact=2)
    np.testing.assert_allclose(plan.latent, other, atol=2e-3)


@given(st.integers(2, 12), st.integers(0, 999))
def test_any_repaired_matrix_can_be_drawn_from(size, seed):
    pairs = np.random.default_rng(seed).uniform(-0.99, 0.99, size * (size - 1) // 2)
    repaired = matrices.nearest(matrices.from_pairs(pairs))
    assert np.linalg.eigvalsh(repaired)[0] > matrices.FLOOR / 2
    np.testing.assert_array_equal(repaired.diagonal(), 1)


@pytest.mark.filterwarnings("ignore:.*[Cc]overage")
@pytest.mark.parametrize(
    "dependence",
    [
        sn.Unstructured(tau=TAU),
        sn.Unstructured(rho=IMPOSSIBLE, repair=True, largest_tau=0.3),
        sn.Fading(adjacent=0.4, distant=0.2, baseline=-0.1),
    ],
    ids=["tau", "repaired", "fading"],
)
def test_a_pattern_goes_through_files_subgroups_and_sweeps(dependence, tmp_path):
    plan = COUNTS.replace(dependence=dependence)
    sn.write_plan(plan, tmp_path / "plan.toml")
    assert sn.read_plan(tmp_path / "plan.toml") == plan
    eta = np.mean(sn.Subgroups.feasible_eta(plan))
    path = sn.Subgroups(plan, eta=eta).correlation(1).to_numpy()[:2, :2]
    np.testing.assert_allclose(path, plan.latent[:2, :2])
    swept = sn.sweep(
        plan, plan.aims[0], n=2000, grid={"tau": [0.1, 0.4]}, trials=20, rng=1, workers=1
    )
    assert list(swept.table["tau"]) == [0.1, 0.4]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sn.Unstructured(), "exactly one of `tau`"),
        (lambda: sn.Unstructured(rho=0.3), "square matrix"),
        (lambda: sn.Unstructured(rho=[[1], [0.3, 1]]), "square matrix"),
        (lambda: sn.Unstructured(rho=4 * TAU), "4 on its diagonal"),
        (lambda: sn.Unstructured(rho=np.tril(TAU)), "0 in row 1, column 2, but 0.1"),
        (lambda: sn.Unstructured(tau=[[1, 30], [30, 1]]), "occasions 1 and 2 is 30.*write 0.3"),
        (lambda: sn.Unstructured(tau=[[1, np.nan], [np.nan, 1]]), "finite"),
        (lambda: sn.Unstructured(tau=np.eye(3)), "3 rows, but the design has 4"),
        (lambda: sn.Unstructured(tau=np.where(TAU < 0, -0.95, TAU)), "1 and 3.*no further than -0"),
        (lambda: sn.Unstructured(rho=np.eye(4), largest_tau=0.3), "no positive correlation"),
        (lambda: sn.Unstructured(rho=TAU, largest_tau=-0.1), "only from 0 to 0.9"),
        (lambda: sn.Fading(adjacent=0.5, distant=0.3), "needs `baseline`"),
        (lambda: sn.Fading(adjacent=70, distant=0.3), "write 0.7"),
        (lambda: sn.Fading(adjacent=0.1, distant=0, baseline=0.7), "not positive definite"),
        (lambda: COUNTS.replace(structure="fading"), "needs `adjacent` and `distant`"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(sn.InputError, match=message):
        COUNTS.replace(dependence=make())
