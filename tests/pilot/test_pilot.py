"""Pilots simulated from a known plan, and estimates against slow, obvious versions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import smartnb as sn
from smartnb.pilot.family_matching import Matcher

pytestmark = pytest.mark.filterwarnings("ignore:Only \\d+ people")
DESIGN = sn.Design([0, 1, 2, 4], 2)
RULE = {"response": sn.AtMost(0), "decision": 2}
MEANS = {"baseline": 3, +1: [3], -1: [5], "A": [2, 2], "BC": [4, 5], "D": [3, 2], "EF": [6, 6]}
COUNTS = sn.Plan(
    DESIGN, sn.NegativeBinomial(means=MEANS, dispersions=1.5), sn.AtMost(0), sn.AR1(rho=0.6)
)


def fitted(pilot, *family, **options):
    return sn.fit_pilot(pilot, *family, **{"resamples": 200, "rng": 1, **options})


def long(y, **columns):
    people, occasions = np.shape(y)
    ids, occasion = np.indices((people, occasions)).reshape(2, -1)
    extra = {name: np.repeat(values, occasions) for name, values in columns.items()}
    return pd.DataFrame({"id": ids, "occasion": occasion + 1, "y": np.ravel(y), **extra})


def within(table, truth, errors=4):
    """Whether each estimate is within so many of its own standard errors of the truth."""
    se = (table["high"] - table["low"]) / 3.92
    return (np.abs(table["estimate"] - truth) < errors * se).all()


@pytest.fixture(scope="module")
def fit():
    return fitted(sn.simulate(COUNTS, 400, rng=1), **RULE)


@pytest.mark.parametrize(
    ("outcome", "response", "dependence"),
    [
        (COUNTS.outcome, sn.AtMost(0), sn.AR1(rho=0.6)),
        (sn.Poisson(means=MEANS), sn.Above(3), sn.Exchangeable(rho=0.4)),
        (sn.Binary(means=[0.3, 0.5, 0.4, 0.6]), sn.AtMost(0), sn.AR1(rho=0.8)),
        (sn.BetaBinomial(size=28, means=MEANS, dispersions=0.3), sn.Between(1, 4), sn.AR1(rho=0.5)),
        (sn.Normal(means=MEANS, sds=2), sn.AtMost(4), sn.Exchangeable(rho=0.7)),
        (sn.Gamma(means=MEANS, sds=3), sn.Rates(0.3, 0.5), sn.AR1(rho=0.3)),
    ],
    ids=lambda part: type(part).__name__,
)
def test_a_large_pilot_with_gaps_recovers_its_plan(outcome, response, dependence):
    if isinstance(response, sn.Rates):  # the outcome then cannot tell responders apart
        outcome = outcome.replace(means=[3, 4, 5, 4])
    plan, n = sn.Plan(DESIGN, outcome, response, dependence), 6000
    pilot = sn.simulate(plan.replace(missing=sn.MCAR(0.15)), n, rng=2)
    size = {"size": 28} if isinstance(outcome, sn.BetaBinomial) else {}
    options = {"response": response, "decision": 2, "structure": dependence.label.lower(), **size}
    fit = fitted(pilot, type(outcome), **options)
    found = fit.plan()
    assert fit.misfits == ()
    assert found.design == plan.design
    assert within(fit.dependence, [plan.tau, plan.rho])
    assert within(fit.lags, plan.rho ** (fit.lags["lag"] if dependence.label == "AR1" else 1))
    assert found.rho == fit.rho
    assert found.response_rates == pytest.approx(
        plan.response_rates, abs=4 * 0.5 / (n / 2.4) ** 0.5
    )
    fewest = fit.means["people"].min()
    assert (abs(found.means - plan.means) < 4 * np.sqrt(plan.variances / fewest)).all(axis=None)
    # These outcomes have a kurtosis of at most 13.
    np.testing.assert_allclose(found.variances, plan.variances, rtol=4 * (12 / fewest) ** 0.5)


@pytest.mark.filterwarnings("ignore:The .* does not fit")
@pytest.mark.slow
def test_intervals_cover_and_tau_is_not_the_largest_correlation_seen():
    plan = COUNTS.replace(means=[3, 4, 3, 3], dispersions=1, structure="exchangeable", rho=0.4)
    plan = plan.replace(missing=sn.Dropout(0.15))
    pilots, covered, taus, largest, alarms = 80, [], [], [], 0
    for seed in range(pilots):
        pilot = sn.simulate(plan, 150, rng=seed).drop(columns="a1")
        fit = fitted(pilot, **RULE, structure="exchangeable")
        alarms += bool(fit.misfits)
        at = fit.means["occasion"] - 1
        truths = [
            (fit.means, plan.means.to_numpy()[0][at]),
            (fit.zeros, plan.zeros.to_numpy()[0][at]),
            (fit.sds, plan.variances.to_numpy()[0][at] ** 0.5),
            (fit.rates, plan.response_rates[+1]),
            (fit.dependence.loc[["tau"]], plan.tau),
            (fit.dependence.loc[["rho"]], plan.rho),
        ]
        covered.append([((t["low"] <= v) & (v <= t["high"])).mean() for t, v in truths])
        wide = pilot.pivot(index="id", columns="occasion", values="y").dropna(subset=[2])
        seen = [g.corr().to_numpy()[np.triu_indices(4, 1)] for _, g in wide.groupby(wide[2] == 0)]
        taus.append(fit.tau)
        largest.append(np.nanmax(seen))
    assert (np.mean(covered, axis=0) > 0.95 - 3 * (0.95 * 0.05 / pilots) ** 0.5).all()
    assert abs(np.mean(taus) - plan.tau) < 3 * stats.sem(taus)
    assert np.mean(largest) - plan.tau > 6 * stats.sem(largest)
    assert alarms <= stats.binom.ppf(0.999, pilots, 0.04)


@pytest.mark.parametrize(("cuts", "rho"), [([0.5], 0.6), ([-0.3, 0.4, 1.2], 0.5), ([0, 1], 0.9)])
def test_rho_is_the_polychoric_correlation_by_maximum_likelihood(cuts, rho):
    z = np.random.default_rng(3).multivariate_normal([0, 0], [[1, rho], [rho, 1]], 2000)
    y = np.searchsorted(cuts, z)
    counts = pd.crosstab(y[:, 0], y[:, 1]).to_numpy()
    edges = [
        np.r_[-8, stats.norm.ppf(counts.sum(axis=k).cumsum()[:-1] / len(y)), 8] for k in (1, 0)
    ]

    def deviance(r):
        corners = np.stack(np.meshgrid(*edges, indexing="ij"), axis=-1)
        below = stats.multivariate_normal([0, 0], [[1, r], [r, 1]]).cdf(corners)
        return -(counts * np.log(np.diff(np.diff(below, axis=0), axis=1).clip(1e-12))).sum()

    best = optimize.minimize_scalar(deviance, bounds=(0, 0.97), options={"xatol": 1e-4}).x
    with pytest.warns(UserWarning, match="does not fit"):
        fit = fitted(long(y), sn.Normal, structure="ar1")
    low, high = fit.dependence.loc["rho", ["low", "high"]]
    assert fit.rho == pytest.approx(best, abs=(high - low) / 8)  # half a standard error


def test_the_tables_hold_the_plain_statistics(fit):
    pilot = sn.simulate(COUNTS, 400, rng=1)
    y = pilot.query("a1 == -1 and r == 1 and occasion == 4")["y"]
    row = (fit.means["group"] == "responders to arm -1") & (fit.means["occasion"] == 4)
    found = [table.loc[row, "estimate"].item() for table in (fit.means, fit.sds, fit.zeros)]
    assert found == pytest.approx([y.mean(), y.std(), (y == 0).mean()])
    rates = pilot.groupby("a1")["r"].mean()
    assert fit.plan().response_rates == pytest.approx(rates.to_dict())
    assert "responders to arm -1" in repr(fit)


def test_the_order_of_rows_and_the_seed_leave_the_estimates_alone(fit):
    shuffled = sn.simulate(COUNTS, 400, rng=1).sample(frac=1, random_state=1)
    assert fitted(shuffled, **RULE, rng=2).plan() == fit.plan()


@pytest.mark.parametrize("rerandomized", ["non-responders", "everyone", "non-responders to +1"])
def test_the_plan_has_exactly_the_effect_asked_for(fit, rerandomized):
    design = {"rerandomized": rerandomized, "p_second": 0.3, "keep_difference": True}
    plan = fit.plan(difference=-1.5, **design)
    assert plan.effects["effect"][0] == pytest.approx(-1.5)
    np.testing.assert_allclose(plan.dispersions, fit.plan(**design).dispersions)
    means = fit.plan(ratio=[1, 0.9, 0.8, 0.7], **design).regimen_means.to_numpy()
    np.testing.assert_allclose(means[0] / means[-1], [1, 0.9, 0.8, 0.7])
    assert fit.plan(difference=1, stage=2, **design).effect(sn.SecondStage()) == pytest.approx(1)


@given(
    st.sampled_from([(sn.Poisson, None), (sn.BetaBinomial, 12), (sn.Normal, None)]),
    st.lists(st.floats(0.1, 11), min_size=2, max_size=2),
    st.floats(0.05, 0.95),
    st.floats(0.1, 11.9),
)
def test_moved_means_reach_their_target_inside_the_family(family, means, share, target):
    matcher, shares = Matcher.of(*family), np.array([share, 1 - share])
    moved = matcher.moved(np.array(means), shares, target)
    assert shares @ moved == pytest.approx(target)
    assert ((matcher.low < moved) & (moved < matcher.high)).all()


def test_one_occasion_and_one_arm_give_a_plan():
    y = np.random.default_rng(1).poisson(4, (60, 1))
    fit = fitted(long(y), "poisson")
    plan = fit.plan(ratio=0.5, response=sn.Rates(0.4, 0.5))
    assert plan.effects["effect"].item() == pytest.approx(-y.mean() / 2)
    assert fit.rho == 0
    assert "one arm at 1 occasion," in repr(fit)


def test_it_says_what_does_not_fit():
    pilot = sn.simulate(COUNTS.replace(response=sn.Rates(0.4, 0.4), means=4), 400, rng=1)
    with pytest.warns(
        UserWarning, match="Poisson does not fit at baseline.*overdispersed.*Use sn.Neg"
    ):
        fit = fitted(pilot, sn.Poisson, decision=2)
    assert not fit.agreement["fits"].any()
    with pytest.warns(UserWarning, match="Poisson does not fit|less variance.*Check the family"):
        fit.plan(ratio=0.5, response=sn.Rates(0.4, 0.4), keep_difference=False)
    level = sn.simulate(COUNTS.replace(structure="exchangeable"), 600, rng=1)
    with pytest.warns(UserWarning, match="AR1 structure does not fit at a lag of"):
        fitted(level, **RULE, structure="ar1")
    days = stats.betabinom(28, 7, 2).rvs((300, 1), random_state=1)
    with pytest.warns(UserWarning, match="no outcome is above 28.*BetaBinomial"):
        fitted(long(days))


def test_a_negative_correlation_is_kept_in_a_pattern_and_becomes_zero_under_ar1():
    y = np.random.default_rng(1).multivariate_normal([0, 0], [[1, -0.5], [-0.5, 1]], 100)
    fit = fitted(long(y), sn.Normal, response=sn.Rates(0.4, 0.4), decision=1)
    assert fit.plan().tau == pytest.approx(np.corrcoef(y.T)[0, 1], abs=1e-4)
    assert fit.dependence["high"].max() < 0
    with pytest.warns(UserWarning, match="rho is negative"):
        assert fit.plan(structure="ar1").rho == 0


Y = np.random.default_rng(1).poisson(2, (40, 3)).astype(float)


@pytest.mark.parametrize(
    ("pilot", "options", "message"),
    [
        (long(Y[:6]), {}, "too few people: 6, where at least 10"),
        (long(Y, a1=[1] * 36 + [-1] * 4), {}, "too few people in arm -1: 4.*pool the arms"),
        (long(Y * [1, 1, 0]), {}, "no variation at occasion 3: all 40 outcomes are 0"),
        (long(Y * [0, 1, 1] + 28), {}, r"no variation at baseline \(occasion 1\)"),
        (long(Y * [1, 1, np.nan]), {}, "Too few people have an outcome at occasion 3: 0"),
        (long(Y), {"response": sn.Above(50), "decision": 2}, "among responders: 0.*Change the"),
        (long(Y + 0.5), {}, "Person 0 has the outcome .*only whole numbers from 0 up"),
        (long(Y), {"family": sn.BetaBinomial, "size": 3}, "whole numbers from 0 to 3"),
        (long(Y), {"family": sn.Gamma}, "outcome 0 .* numbers above 0"),
        (long(Y), {"family": sn.BetaBinomial}, "needs `size`"),
        (long(Y), {"size": 28}, "has no `size`"),
        (long(Y), {"family": sn.Poisson(means=2)}, "with no brackets"),
        (long(Y), {"response": sn.AtMost(0)}, "`decision` is None"),
        (long(Y), {"decision": 3}, "the last occasion is 3"),
        (long(Y), {"times": [0, 1]}, "`times` has 2 values"),
        (long(Y).assign(id=range(120)), {}, "dependence cannot be estimated"),
        (long(Y).drop(columns="y"), {}, "lacks y"),
        ("pilot.csv", {}, "read_pilot"),
    ],
)
def test_refusals(pilot, options, message):
    with pytest.raises(sn.InputError, match=message):
        fitted(pilot, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"difference": -10}, "takes the mean at time 2 from .* smaller effect"),
        ({"difference": 1, "ratio": 2}, "not both"),
        ({"difference": [1, 1]}, "one for each of the 4 occasions"),
        ({"ratio": [2, 2, 2, 2]}, "with 1 at those before the randomisation"),
        ({"cutoff": 500}, "everybody responds"),
        ({"within": "arm"}, 'must be "cell" or "regimen"'),
        ({"response": sn.Falls(share=0.5), "within": "cell"}, "change from baseline"),
        ({"cutoff": 500, "within": "cell"}, "among non-responders to arm .1: 0"),
        ({"ratio": 0.5, "between": 1}, "must have two sides"),
        ({"ratio": 0.5, "between": (1, 1)}, "Both sides"),
        ({"like": {1: "app"}}, "the pilot has arm .1 and arm -1"),
        ({"design": sn.read_plan("m-bridge").design}, "the pilot has"),
        ({"structure": "fading"}, 'must be "unstructured", "ar1" or "exchangeable"'),
        ({"times": [0, 1, 2]}, "the pilot has 4"),
        ({"tua": 0.3}, "Did you mean `tau`"),
    ],
)
def test_refusals_of_a_plan(fit, options, message):
    with pytest.raises(sn.InputError, match=message):
        fit.plan(**options)


def correlated(rho, seed, people=24):
    """Normal outcomes at two occasions that correlate `rho`."""
    return np.random.default_rng(seed).multivariate_normal([0, 0], [[1, rho], [rho, 1]], people)


@pytest.mark.parametrize(("structure", "limit"), [("unstructured", 0.98), ("ar1", 0.99)])
def test_a_correlation_that_stops_at_its_limit_says_so_and_keeps_an_interval(structure, limit):
    with pytest.warns(UserWarning, match=f"occasions 1 and 2 stops at the limit.*{limit}"):
        fit = fitted(long(correlated(0.9995, 1)), sn.Normal, structure=structure)
    assert fit.rho == pytest.approx(limit)
    assert "limit" in str(fit)
    for table in (fit.dependence, fit.lags):
        assert (table["low"] < 0.9995).all()
        assert (table["high"] > 0.999).all()
    assert fit.dependence.loc["rho", "low"] < limit - 0.005


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("structure", ["unstructured", "ar1"])
def test_the_interval_of_a_binary_pilot_with_an_empty_cell_still_covers(structure):
    tables = [
        fitted(long((correlated(0.85, seed, 30) > [-0.3, 0.3]) * 1), sn.Binary, structure=structure)
        for seed in range(20)
    ]
    stopped = [fit.dependence.loc["rho"] for fit in tables if fit.rho > 0.979]
    assert len(stopped) >= 5
    assert all(row["low"] < 0.85 < row["high"] for row in stopped)
