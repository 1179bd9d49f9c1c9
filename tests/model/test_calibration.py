import numpy as np
import pytest
from example_plans import FAMILY_NAMES, scenario, uneven
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import smartnb as sn


def pair(outcome, **strength):
    """Two occasions and no truncation, so that tau is their one correlation."""
    return sn.Plan(sn.Design([0, 1], 1), outcome, sn.Rates(0.5, 0.5), sn.AR1(**strength))


def bivariate_normal_correlation(first, second, rho):
    """Hoeffding's sum over pairs of thresholds, by Plackett's integral of the bivariate density."""
    a, b = (stats.norm.isf(d.sf(np.arange(d.isf(1e-13)))) for d in (first, second))
    a, b = np.meshgrid(a, b)

    def density(angle):
        return np.exp(-(a * a - 2 * a * b * np.sin(angle) + b * b) / (2 * np.cos(angle) ** 2)).sum()

    covariance = integrate.quad(density, 0, np.arcsin(rho), limit=200)[0] / (2 * np.pi)
    return covariance / (first.std() * second.std())


def test_the_papers_base_case():
    taus = [scenario(0, rho=rho).tau for rho in (0.2, 0.4, 0.6)]
    assert taus == pytest.approx([0.1492, 0.3223, 0.5204], abs=5e-5)


@pytest.mark.parametrize("rho", [0.1, 0.6, 0.9, 0.99, 0.999])
@pytest.mark.parametrize(
    "outcome",
    [
        sn.NegativeBinomial(means=[2.5, 4.8], zeros=0.4),
        sn.Poisson(means=0.3),
        sn.Binary(means=[0.2, 0.6]),
    ],
)
def test_the_series_equals_the_bivariate_normal_even_near_one(outcome, rho):
    plan = pair(outcome, rho=rho)
    exact = bivariate_normal_correlation(plan.distribution("A", 1), plan.distribution("A", 2), rho)
    assert plan.tau == pytest.approx(exact, abs=2e-6)


@given(st.floats(0, 0.999))
def test_closed_forms(rho):
    class LogNormal(sn.Family):
        def distribution(self, spread):
            return stats.lognorm(spread)

    assert pair(sn.Normal(means=5, sds=[1, 9]), rho=rho).tau == pytest.approx(rho, abs=1e-9)
    arcsine = 2 / np.pi * np.arcsin(rho)
    assert pair(sn.Binary(means=0.5), rho=rho).tau == pytest.approx(arcsine, abs=2e-6)
    lognormal = np.expm1(rho) / np.expm1(1)
    assert pair(LogNormal(spread=1), rho=rho).tau == pytest.approx(lognormal, abs=1e-5)


@given(st.sampled_from(FAMILY_NAMES), st.sampled_from(["ar1", "exchangeable"]), st.floats(0, 0.95))
def test_rho_to_tau_and_back(family, structure, rho):
    plan = uneven(family, "non-responders").replace(structure=structure, rho=rho)
    assert plan.replace(tau=plan.tau).rho == pytest.approx(rho, abs=1e-5)


def test_ar1_follows_the_gaps_and_not_their_unit():
    times = np.array([0, 2, 3, 6, 8, 12])
    months, weeks = scenario(times=times), scenario(times=times * 4.345)
    assert months.latent[0, 1:3] == pytest.approx([0.6**2, 0.6**3])
    assert weeks.tau == pytest.approx(months.tau)


def test_an_occasion_with_no_variance_takes_no_part():
    responders = scenario().correlation("A")
    assert responders[2].isna().all()
    assert responders.drop(index=2, columns=2).notna().all(axis=None)


def test_a_tau_out_of_reach_gets_the_reachable_range():
    # Two binary outcomes can be no more correlated than Frechet's bound, here 0.4082.
    outcome = sn.Binary(means=[0.2, 0.6])
    for tau in (0.5, 1.5, -0.1):
        with pytest.raises(sn.InputError, match=r"only 0 to 0\.408"):
            pair(outcome, tau=tau)
    assert pair(outcome, tau=0.408).rho < 1


@pytest.mark.parametrize("strength", [{}, {"tau": 0.3, "rho": 0.3}, {"rho": 1}, {"rho": -0.2}])
def test_refusals(strength):
    with pytest.raises(sn.InputError, match="`rho`"):
        sn.Exchangeable(**strength)
