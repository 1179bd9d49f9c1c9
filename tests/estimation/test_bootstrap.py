"""The bootstrap, against a loop over plain fits."""

import pickle

import numpy as np
import pytest
from example_plans import AUC, DESIGNS, END, Z, scenario, uneven

import smartnb as sn
from smartnb.common import checks
from smartnb.estimation.inference import bootstrap

PLAN = scenario()


def resamples(trial, count, seed):
    """The very resamples that `fit` draws with this seed, as trials of their own."""
    people, occasions = trial["id"].nunique(), trial["occasion"].max()
    rng = checks.stream(checks.seed_of(checks.stream(seed)))
    for chosen in rng.integers(people, size=(count, people)):
        rows = (chosen[:, None] * occasions + np.arange(occasions)).ravel()
        yield trial.iloc[rows].assign(id=trial["id"].to_numpy())


@pytest.mark.parametrize("rerandomized", DESIGNS)
def test_it_is_a_loop_over_fits(rerandomized):
    plan = uneven("negative-binomial", rerandomized)
    trial, design = sn.simulate(plan, 300, rng=1), plan.design
    fit, plain = sn.fit(trial, design, bootstrap=79, rng=5), sn.fit(trial, design)
    loop = [sn.fit(one, design) for one in resamples(trial, 79, 5)]
    spread = np.std([one.means["estimate"] for one in loop], axis=0, ddof=1)
    np.testing.assert_allclose(fit.means["se"], spread)
    np.testing.assert_array_equal(fit.means["estimate"], plain.means["estimate"])
    own = plain.means
    t = np.sort([((m := one.means)["estimate"] - own["estimate"]) / m["se"] for one in loop], 0)
    np.testing.assert_allclose(fit.means["low"], own["estimate"] - t[-2] * own["se"])
    np.testing.assert_allclose(fit.means["high"], own["estimate"] - t[1] * own["se"])
    for aim in (plan.aims[1], sn.SecondStage()):
        own, found = plain.compare(aim), fit.compare(aim)
        estimates, ses = np.array([[(c := one.compare(aim)).estimate, c.se] for one in loop]).T
        t = np.sort((estimates - own.estimate) / ses)
        # With 79 resamples the 2.5% points are the second from each end.
        expected = own.estimate - t[-2] * own.se, own.estimate - t[1] * own.se
        assert (found.low, found.high) == pytest.approx(expected)
        assert (found.se, found.failed) == pytest.approx((estimates.std(ddof=1), 0))
        z = own.estimate / own.se
        assert found.p_value == pytest.approx(min(2 * (1 + min(sum(t >= z), sum(t <= z))) / 80, 1))


@pytest.mark.parametrize(
    ("options", "missing"),
    [({}, None), ({"covariates": "x"}, None), ({"imputations": 5}, sn.Dropout(0.2))],
)
def test_in_a_large_trial_it_agrees_with_the_sandwich(options, missing):
    plan, count = uneven("normal", "non-responders").replace(missing=missing), 300
    trial = sn.simulate(plan, 1000, rng=2).assign(x=lambda t: t["id"] % 7)
    found = sn.fit(trial, plan.design, bootstrap=count, rng=1, **options).compare(AUC)
    many = {"imputations": 200} if missing else {}
    expected = sn.fit(trial, plan.design, rng=1, **(options | many)).compare(AUC)
    assert found.se / expected.se == pytest.approx(1, abs=Z / np.sqrt(2 * count))


def test_other_kinds_of_aim():
    trial, count = sn.simulate(uneven("normal", "non-responders", 0.3), 3000, rng=3), 2000
    design = uneven("normal", "non-responders").design
    fit, plain = sn.fit(trial, design, bootstrap=count, rng=1), sn.fit(trial, design)
    for aim in (
        sn.AllEqual(),
        sn.FirstStage(alternative="greater"),
        sn.SecondStage(alternative="less", margin=0.2),
    ):
        found, expected = fit.compare(aim), plain.compare(aim)
        error = np.sqrt(expected.p_value * (1 - expected.p_value) / count)
        assert found.p_value == pytest.approx(expected.p_value, abs=Z * error + 1 / count)
        assert (
            np.isinf([found.low, found.high]).tolist()
            == np.isinf([expected.low, expected.high]).tolist()
        )
    best = sn.PickBest(better="higher")
    assert fit.compare(best).best == plain.compare(best).best


def test_one_seed_gives_one_answer_whatever_the_batches(monkeypatch):
    trial = sn.simulate(PLAN, 100, rng=1)
    first = sn.fit(trial, PLAN.design, bootstrap=100, rng=1)
    assert first.compare(AUC) != sn.fit(trial, PLAN.design, bootstrap=100, rng=2).compare(AUC)
    assert pickle.loads(pickle.dumps(first)).compare(AUC) == first.compare(AUC)
    monkeypatch.setattr(bootstrap, "BATCH", 5000)
    again = sn.fit(trial, PLAN.design, bootstrap=100, rng=1)
    assert again.compare(AUC).low == pytest.approx(first.compare(AUC).low)


@pytest.mark.filterwarnings("ignore:Nobody is in cell", "ignore:The second randomisation")
@pytest.mark.filterwarnings("ignore:The first randomisation")
def test_failed_resamples_are_counted():
    trial = sn.simulate(PLAN, 60, rng=1)
    two = trial.query("a1 == 1 and a2 == -1")["id"].unique()[:2]  # all that is left of a regimen
    trial = trial[(trial["a1"] == -1) | (trial["a2"] == 1) | trial["id"].isin(two)]
    with pytest.warns(UserWarning, match="of 100 `bootstrap` resamples could not be fitted"):
        fit = sn.fit(trial, PLAN.design, bootstrap=100, rng=1)
    failed = 0
    for one in resamples(trial, 100, 1):
        try:
            failed += sn.fit(one, PLAN.design).means["estimate"].isna().any()
        except sn.InputError:
            failed += 1
    assert fit.failed == failed > 0
    assert f"of which {failed} could not be fitted" in " ".join(repr(fit).split())


def test_too_few_resamples_for_the_level():
    fit = sn.fit(sn.simulate(PLAN, 200, rng=1), PLAN.design, bootstrap=50, rng=1)
    with pytest.warns(UserWarning, match="too small to bound an interval"):
        assert fit.compare(END, alpha=0.01).high == np.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bootstrap": 5}, "from 40 to 100,000"),
        ({"bootstrap": True}, "must be a number"),
        ({"bootstrap": 100_000, "imputations": 100}, "at most 2,314 resamples with 100"),
    ],
)
def test_refusals(options, message):
    trial = sn.simulate(scenario(missing=sn.MCAR(0.1)), 200, rng=1)
    with pytest.raises(sn.InputError, match=message):
        sn.fit(trial, PLAN.design, **options)
