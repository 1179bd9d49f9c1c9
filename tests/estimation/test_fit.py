import numpy as np
import pytest
from example_plans import END, scenario, uneven
from scipy import stats

import smartnb as sn

PLAN = scenario()
TRIAL = sn.simulate(PLAN, 200, rng=1)


def test_means_have_a_row_for_each_regimen_and_occasion():
    means = sn.fit(TRIAL, PLAN.design).means
    assert list(means.columns) == ["regimen", "occasion", "estimate", "se", "low", "high"]
    limits = stats.norm(means["estimate"], means["se"]).interval(0.95)
    np.testing.assert_allclose(means[["low", "high"]].T, limits)
    assert list(means["regimen"][::6]) == [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    assert means.groupby("occasion")["estimate"].nunique().tolist() == [1, 2, 4, 4, 4, 4]


def test_intervals_and_p_values_two_sided_one_sided_and_with_a_margin():
    fit = sn.fit(TRIAL, PLAN.design)
    both = fit.compare(END, alpha=0.1)
    spread = stats.norm(both.estimate, both.se)
    assert (both.low, both.high) == pytest.approx(spread.interval(0.9))
    assert both.p_value == pytest.approx(2 * min(spread.cdf(0), spread.sf(0)))
    above = fit.compare(sn.Compare((1, 1), (-1, 1), alternative="greater", margin=0.5))
    assert (above.low, above.high, above.p_value) == pytest.approx(
        (both.low, np.inf, spread.cdf(-0.5))
    )
    below = fit.compare(sn.Compare((1, 1), (-1, 1), alternative="less", margin=0.5))
    assert (below.low, below.high, below.p_value) == pytest.approx(
        (-np.inf, both.high, spread.sf(0.5))
    )


def test_all_equal_is_the_wald_test_of_any_basis_of_differences():
    final = TRIAL[TRIAL["occasion"] == 6].assign(occasion=1)
    fit = sn.fit(final, sn.Design([1], 0), link="identity")
    basis = np.diff(np.eye(4), axis=0)
    gaps = basis @ fit.coefficients["estimate"]
    statistic = gaps @ np.linalg.solve(basis @ fit.covariance @ basis.T, gaps)
    assert fit.compare(sn.AllEqual()).p_value == pytest.approx(stats.chi2.sf(statistic, 3))
    for better, choose in (("higher", np.argmax), ("lower", np.argmin)):
        best = fit.means["regimen"][choose(fit.means["estimate"])]
        assert fit.compare(sn.PickBest(better=better)).best == best


def test_without_covariates_the_link_changes_only_the_coefficients():
    plan = uneven("binary", "non-responders")
    trial = sn.simulate(plan, 400, rng=1)
    fits = {link: sn.fit(trial, plan.design, link=link) for link in ("log", "logit", "identity")}
    assert len({fit.compare(END).se for fit in fits.values()}) == 1
    p = fits["identity"].coefficients["estimate"].iloc[0]
    assert fits["logit"].coefficients["estimate"].iloc[0] == pytest.approx(np.log(p / (1 - p)))


@pytest.mark.filterwarnings("ignore:The (first|second) randomisation")
def test_an_empty_cell_is_named():
    with pytest.warns(UserWarning, match="cell C"):
        sn.fit(TRIAL.query("not (a1 == 1 and a2 == -1)"), PLAN.design)
    with pytest.raises(sn.InputError, match="cell D, E or F"):
        sn.fit(TRIAL.query("a1 == 1"), PLAN.design)


def test_outcomes_that_do_not_vary_give_no_standard_error():
    with pytest.raises(sn.InputError, match="standard error"):
        sn.fit(TRIAL.assign(y=3), PLAN.design, working="independence").compare(END)
