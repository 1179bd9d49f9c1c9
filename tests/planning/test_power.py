import numpy as np
import pandas as pd
import pytest
from example_plans import AUC, END, WORKINGS, Z, assert_rate, scenario

import smartnb as sn
from smartnb.planning.tally import doubts

COLUMNS = [
    "n",
    "aim",
    "effect",
    "power",
    "mc_se",
    "coverage",
    "bias",
    "empirical_se",
    "mean_se",
    "failed",
]
doubtful = pytest.mark.filterwarnings("ignore:Coverage is", "ignore:.*could not be fitted")


def test_a_row_for_each_n_and_within_it_each_aim():
    table = sn.power(scenario(), [END, AUC], n=[600, 400], trials=200, rng=1).table
    assert list(table.columns) == [*COLUMNS, "standardised"]
    assert list(table["n"]) == [600, 600, 400, 400]
    assert list(table["effect"]) == pytest.approx([1.96, 4.9245] * 2)


@doubtful
@pytest.mark.filterwarnings("ignore:The `working` covariance could not")
def test_the_table_summarises_the_single_trials():
    result = sn.power(scenario(), [END, AUC], n=[14, 300], trials=700, rng=1, keep=True)
    for row in result.table.itertuples():
        some = result.estimates.query("n == @row.n and aim == @row.aim")
        z, fitted = some["estimate"] / some["se"], some.dropna()
        miss = (fitted["estimate"] - row.effect) / fitted["se"]
        assert row.failed == 700 - len(fitted)
        assert row.power == (z.abs() > 1.959964).sum() / 700
        assert row.mc_se == pytest.approx(np.sqrt(row.power * (1 - row.power) / 700))
        assert row.coverage == pytest.approx((miss.abs() < 1.959964).mean())
        assert row.bias == pytest.approx(fitted["estimate"].mean() - row.effect)
        assert row.empirical_se == pytest.approx(fitted["estimate"].std())
        assert row.mean_se == pytest.approx(fitted["se"].mean())
    assert result.table["failed"][0] > 0


@doubtful
@pytest.mark.parametrize("source", [scenario(), sn.Subgroups(scenario())], ids=["path", "complete"])
def test_one_seed_gives_one_result_whatever_the_workers(source):
    one, *others = (
        sn.power(source, n=[400, 500], trials=1200, rng=5, workers=w).table for w in (1, 2, 7)
    )
    for other in others:
        pd.testing.assert_frame_equal(one, other, check_exact=True)
    assert not one.equals(sn.power(source, n=[400, 500], trials=1200, rng=6).table)


def test_a_result_without_a_seed_names_the_one_that_repeats_it():
    for rng in (None, np.random.default_rng(1)):
        first = sn.power(scenario(), n=2000, trials=20, rng=rng)
        assert first.table.equals(
            sn.power(scenario(), n=2000, trials=20, rng=first.settings.seed).table
        )


@doubtful
def test_the_engine_agrees_with_simulating_and_fitting_one_trial_at_a_time():
    plan, trials = scenario(10), 400
    slow = [sn.fit(sn.simulate(plan, 200, rng=s), plan.design).compare(AUC) for s in range(trials)]
    fast = sn.power(plan, AUC, n=[120, 200], trials=20_000, rng=1).table.iloc[1]
    assert_rate(np.mean([c.p_value < 0.05 for c in slow]), fast["power"], 1 / (1 / trials + 5e-5))
    ses = [c.se for c in slow]
    assert abs(np.mean(ses) - fast["mean_se"]) < Z * np.std(ses) / np.sqrt(trials)


@pytest.mark.parametrize("working", WORKINGS)
def test_failed_trials_are_counted_and_warned_of(working):
    with pytest.warns(UserWarning, match="could not be (fitted|estimated)|Coverage") as caught:
        table = sn.power(scenario(), END, n=8, trials=1000, working=working, rng=1).table
    assert any(f"{table['failed'][0]} of 1,000" in str(w.message) for w in caught)
    assert caught[0].filename == __file__
    assert table["power"][0] <= 1 - table["failed"][0] / 1000


def test_if_all_trials_fail_that_is_an_error():
    rare = scenario(outcome=sn.Poisson(means=[1, 1, 1e-9, 1e-9, 1e-9, 1e-9]))
    with pytest.raises(sn.InputError, match="None of the 100 trials"):
        sn.power(rare, END, n=50, trials=100, rng=1)


def test_short_coverage_is_warned_of():
    zeros = {"baseline": 0.4, +1: 0.4, -1: 0.4, "ABC": 0.2, "DEF": 0.6}
    with pytest.warns(UserWarning, match="Coverage is 0.[89].*too liberal"):
        sn.power(scenario(0, zeros=zeros), n=100, rng=1)


def test_picking_the_best_has_no_test_to_warn_of():
    found = sn.power(scenario(), [END, sn.PickBest(better="higher")], n=2000, trials=200, rng=1)
    short = found.table.assign(coverage=0.5)
    assert [
        len(doubts(short[k : k + 1], found.settings, found.plan, found.aims)) for k in (0, 1)
    ] == [1, 0]


def test_progress_goes_to_standard_error(capsys):
    sn.power(scenario(), n=500, trials=100, rng=1, progress=True)
    printed = capsys.readouterr()
    assert (printed.out, "trials" in printed.err) == ("", True)


def test_the_largest_stated_sizes_work():
    long = scenario(times=range(60), decision=20, means=3)
    assert sn.power(long, n=300, trials=10, rng=1).table["failed"].sum() == 0
    table = sn.power(scenario(), END, n=200_000, trials=3, rng=1).table
    assert (table["power"][0], table["failed"][0]) == (1, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 200_001}, "`n` is 200,001.*200,000"),
        ({"n": 3}, "from 6"),
        ({"n": 300.5}, "whole number"),
        ({"n": "300"}, "must be a number"),
        ({"n": []}, "`n` needs"),
        ({"n": None}, "`n` needs"),
        ({"n": range(10**12)}, "`n` needs"),
        ({"trials": 0}, "`trials`"),
        ({"trials": 10**7}, "1,000,000"),
        ({"n": 200_000, "trials": 10**6}, "limit"),
        ({"alpha": 5}, "write 0.05"),
        ({"alpha": 0.95}, "type I error"),
        ({"working": "unstructed"}, "Did you mean `unstructured`"),
        ({"workers": 0}, "`workers`"),
        ({"rng": -1}, "`rng`"),
        ({"plan": "engage"}, "read_plan"),
        ({"aim": sn.Compare((1, 1), (-1, 1), on=[1, 2])}, "2 weights"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sn.InputError, match=message):
        sn.power(**{"plan": scenario(), "aim": END, "n": 300, **options})
