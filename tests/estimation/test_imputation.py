"""Imputing one trial: what is drawn, from whom, and how the fits are combined."""

import numpy as np
import pandas as pd
import pytest
from example_plans import AUC, DESIGNS, END, FAMILY_NAMES, Z, assert_rate, scenario, uneven
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import smartnb as sn
from smartnb.estimation.imputation.matching import Donors, bootstrap_weights

PLAN = scenario()
MECHANISMS = [
    sn.MCAR(0.3),
    sn.Dropout(0.4),
    sn.MAR(cutoff=1, intercept=1, baseline=0.5, interaction=0.5),
]


def incomplete(n=300, mechanism=MECHANISMS[0], seed=1):
    return sn.simulate(PLAN.replace(missing=mechanism), n, rng=seed)


@pytest.mark.parametrize("rerandomized", DESIGNS)
@pytest.mark.parametrize("family", FAMILY_NAMES)
def test_imputations_respect_the_outcome_and_the_design(family, rerandomized):
    plan = uneven(family, rerandomized)
    for mechanism in MECHANISMS:
        trial = sn.simulate(plan.replace(missing=mechanism), 1500, rng=1)
        fit = sn.fit(trial, plan.design, imputations=10, rng=1)
        done = fit.imputed.merge(trial, on=["id", "occasion"], suffixes=("", "_seen"))
        assert len(done) == 10 * len(trial)
        assert (done["observed"] == done["y_seen"].notna()).all()
        for name in ("a1", "r", "a2", "y"):
            assert (done[name] == done[f"{name}_seen"].fillna(done[name])).all()
        decision = done[done["occasion"] == 2]
        assert (plan.response.interval.holds(decision["y"]) == (decision["r"] == 1)).all()
        # After the decision, every value is one that was seen then, in that arm with that response.
        key = ["a1", "r", "occasion", "y"]
        seen = pd.MultiIndex.from_frame(done.loc[done["observed"], key])
        assert pd.MultiIndex.from_frame(done.loc[done["occasion"] > 2, key]).isin(seen).all()
        for aim in (*plan.aims, sn.FirstStage(), sn.SecondStage()):
            found = fit.compare(aim)
            assert abs(found.estimate - plan.effect(aim)) < Z * found.se
            assert 0 < found.missing_information < 0.8


@pytest.mark.parametrize("options", [{}, {"covariates": "age"}, {"working": "unstructured"}])
def test_rubins_rules_by_hand(options):
    trial, m = incomplete(mechanism=sn.Dropout(0.3)).assign(age=lambda t: t["id"] % 11), 6
    fit = sn.fit(trial, PLAN.design, imputations=m, rng=1, **options)
    each = [
        sn.fit(one.assign(age=one["id"] % 11), PLAN.design, **options)
        for _, one in fit.imputed.groupby("imputation")
    ]

    def pooled(tables):
        estimates, ses = (np.array([t[name] for t in tables]) for name in ("estimate", "se"))
        between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
        total = (ses**2).mean(axis=0) + between
        return estimates.mean(axis=0), np.sqrt(total), between / total

    for name in ("means", "slopes"):
        estimate, se, _ = pooled([getattr(one, name) for one in each])
        np.testing.assert_allclose(getattr(fit, name)[["estimate", "se"]], np.c_[estimate, se])
    for aim in (AUC, sn.SecondStage()):
        (estimate,), (se,), (share,) = pooled([one.compare(aim).table for one in each])
        t, found = stats.t((m - 1) / share**2), fit.compare(aim)
        expected = estimate, se, estimate - t.ppf(0.975) * se, 2 * t.sf(abs(estimate) / se), share
        ours = found.estimate, found.se, found.low, found.p_value, found.missing_information
        assert ours == pytest.approx(expected)


def test_later_outcomes_and_covariates_are_used():
    """Occasion 4 is all but a copy of something that forward imputation would not look at."""
    rng, n = np.random.default_rng(1), 1000
    plan = scenario(rho=0, outcome=sn.Normal(means=0, sds=1))
    trial = sn.simulate(plan, n, rng=rng)
    fourth = trial["occasion"] == 4
    lost = fourth & (rng.random(len(trial)) < 0.3)
    twin = trial.loc[fourth, "y"].to_numpy() + rng.normal(0, 0.1, n)
    later = trial.assign(y=trial["y"].mask(trial["occasion"] == 6, np.repeat(twin, 6)))
    for data, covariates in ((later, None), (trial.assign(x=np.repeat(twin, 6)), "x")):
        gappy = data.assign(y=data["y"].mask(lost))
        fit = sn.fit(gappy, plan.design, covariates=covariates, imputations=2, rng=1)
        drawn = fit.imputed.query("imputation == 1 and not observed")["y"]
        assert np.corrcoef(drawn, trial.loc[lost, "y"])[0, 1] > 0.95


def test_many_occasions_keep_a_lasting_correlation():
    plan = sn.Plan(
        sn.Design(range(30), 3),
        sn.Normal(means=0, sds=1),
        sn.Rates(0.5, 0.5),
        sn.Exchangeable(rho=0.3),
        missing=sn.MCAR(0.3),
    )
    done = sn.fit(sn.simulate(plan, 3000, rng=1), plan.design, imputations=2, rng=1).imputed
    variance = done.groupby(["imputation", "id"])["y"].mean().var()
    assert variance == pytest.approx(0.3 + 0.7 / 30, rel=Z * np.sqrt(2 / 3000))


def test_early_dropouts_get_a_response_and_a_second_treatment():
    plan = uneven("poisson", "everyone").replace(missing=sn.Dropout(0.8))
    trial = sn.simulate(plan, 20_000, rng=1)
    done = sn.fit(trial, plan.design, imputations=2, rng=1).imputed
    left = done[done["id"].isin(trial.loc[trial["r"].isna(), "id"])]
    left = left.query("imputation == 1 and occasion == 1")
    for a1, arm in left.groupby("a1"):
        # The donors' own rate, and their random weights, are as noisy as the draws.
        assert_rate(arm["r"].mean(), plan.response_rates[a1], len(arm) / 4)
    for cell in plan.design.cells:
        branch = left.query(f"a1 == {cell.a1} and r == {cell.r}")
        assert_rate((branch["a2"] == cell.a2).mean(), cell.p_second, len(branch))


@pytest.mark.parametrize("family", ["poisson", "gamma", "beta-binomial"])
def test_an_unrecorded_response_follows_from_the_outcome_at_the_decision(family):
    plan = uneven(family, "non-responders")
    trial = sn.simulate(plan, 2000, rng=1)
    gappy, left = trial.astype(float), trial["id"] <= 40
    gappy.loc[left, ["r", "a2"]] = np.nan
    fit = sn.fit(gappy[~left | (trial["occasion"] <= 2)], plan.design, imputations=2, rng=1)
    assert list(fit.imputed["r"]) == 2 * list(trial["r"])


def test_without_a_rule_response_is_predicted_from_the_outcome_at_the_decision():
    trial = sn.simulate(PLAN, 3000, rng=1)
    trial.loc[(trial["id"] % 20 == 0) & (trial["occasion"] == 2), "y"] += 1  # exceptions
    gappy, left = trial.astype(float), trial["id"] <= 400
    gappy.loc[left, ["r", "a2"]] = np.nan
    fit = sn.fit(gappy[~left | (trial["occasion"] <= 2)], PLAN.design, imputations=2, rng=1)
    assert (fit.imputed["r"][: len(trial)] == trial["r"])[left].mean() > 0.9


@pytest.mark.parametrize(("times", "decision"), [([1], 0), ([1, 2], 0), ([0, 1], 1), (range(6), 4)])
@pytest.mark.parametrize("mechanism", MECHANISMS[:2])
def test_any_decision(times, decision, mechanism):
    means = {"ABC": [2] * (len(times) - 1) + [3], "DEF": [2] * len(times)}
    design = sn.Design(times, decision)
    plan = sn.Plan(
        design, sn.Poisson(means=means), sn.Rates(0.3, 0.6), sn.AR1(rho=0.5), missing=mechanism
    )
    found = sn.fit(sn.simulate(plan, 2000, rng=1), design, imputations=5, rng=1).compare(END)
    assert abs(found.estimate - 1) < Z * found.se


def test_absent_rows_order_and_a_missing_baseline():
    trial = incomplete()
    trial.loc[(trial["id"] <= 10) & (trial["occasion"] == 1), "y"] = np.nan
    first = sn.fit(trial, PLAN.design, imputations=3, rng=1)
    rows = trial[trial["y"].notna() | (trial["occasion"] == 2)].sample(frac=1, random_state=1)
    assert sn.fit(rows, PLAN.design, imputations=3, rng=1).compare(AUC) == first.compare(AUC)
    assert sn.fit(rows, PLAN.design, imputations=3, rng=2).compare(AUC) != first.compare(AUC)
    assert first.imputed["y"].notna().all()


def test_complete_data_are_not_imputed():
    trial = sn.simulate(PLAN, 200, rng=1)
    fit = sn.fit(trial, PLAN.design, imputations=20)
    assert fit.imputations is None
    assert fit.compare(AUC) == sn.fit(trial, PLAN.design).compare(AUC)


def test_incomplete_data_are_refused_saying_how_to_ask():
    trial = sn.simulate(PLAN, 200, rng=1)
    for gappy in (trial.drop(index=15), trial.assign(y=trial["y"].mask(trial.index == 15))):
        with pytest.raises(sn.InputError, match=r"person 3 at occasion 4.*imputations=20"):
            sn.fit(gappy, PLAN.design)


@pytest.mark.parametrize("imputations", [0, 1, 2.5, 5000, True, "20"])
def test_a_bad_number_of_imputations(imputations):
    with pytest.raises(sn.InputError, match="`imputations` is"):
        sn.fit(incomplete(), PLAN.design, imputations=imputations)


def test_cells_without_donors():
    trial = incomplete()

    def without(who):
        return trial.assign(y=trial["y"].mask(trial.eval(f"occasion == 5 and {who}")))

    with pytest.warns(UserWarning, match="Nobody was seen in cell B at occasion 5"):
        fit = sn.fit(without("a1 == 1 and a2 == 1"), PLAN.design, imputations=3, rng=1)
    drawn = fit.imputed.query("occasion == 5 and a1 == 1 and a2 == 1")["y"]
    assert drawn.isin(trial.query("occasion == 5 and a1 == 1 and a2 == -1")["y"]).all()
    with pytest.raises(sn.InputError, match=r"None of the responders to -1 .* at occasion 5"):
        sn.fit(without("a1 == -1 and r == 1"), PLAN.design, imputations=3)


@given(st.integers(0, 10**6), st.integers(1, 30), st.floats(0, 1))
def test_a_value_comes_from_someone_seen_of_the_same_kind_and_data_set(seed, people, share):
    rng, shape = np.random.default_rng(seed), (5, people)
    pool, wanted = rng.integers(3, size=shape), rng.random(shape) < share
    kind, x = pool // 2, rng.normal(0, 10, (5, 2, people)).round()
    donors = Donors(rng.poisson(2, shape) / 2, x, np.where(wanted, -1, pool), kind, rng)
    row, place = np.nonzero(wanted)
    served = donors.has(row, pool[wanted])
    home = pool + 3 * np.arange(5)[:, None]
    np.testing.assert_array_equal(served, np.isin(home[wanted], home[~wanted]))
    row, place = row[served], place[served]
    if served.any():
        found = donors.choose(
            row, pool[row, place], x[row, :, place].T, bootstrap_weights(shape, rng)
        )
        assert not wanted.take(found).any()
        np.testing.assert_array_equal([found // people, kind.take(found)], [row, kind[row, place]])
