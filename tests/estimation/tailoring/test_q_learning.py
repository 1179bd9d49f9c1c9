"""Q-learning against regressions written out in statsmodels, and in trials with a known truth."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from example_plans import Z
from hypothesis import given, settings
from hypothesis import strategies as st
from tailored_trials import (
    EFFECTS,
    TAILORING,
    design_of,
    learned,
    limits,
    long,
    people,
    true_slopes,
    true_value,
    with_dropout,
)

import smartnb as sn

QUICK = {"bootstrap": 40, "rng": 1}


def sample(n=200, seed=1, **options):
    return people(n, np.random.default_rng(seed), EFFECTS["regular"], **options)


def learn(wide, design=None, **options):
    return sn.q_learn(long(wide), design or design_of(), **TAILORING | QUICK | options)


def estimates(result, stage):
    return result.coefficients.query(f"stage == {stage}").set_index("term").estimate.to_dict()


def by_hand(wide, late, early, options, best=np.max):
    """Both regressions, and each option's fitted outcome for those randomised again."""
    again = wide[wide.a2.notna()]
    second = smf.ols(f"y2 ~ {late}", again).fit()
    fitted = np.array([second.predict(again.assign(a2=option)) for option in options])
    pseudo = wide.y2.copy()
    pseudo[again.index] = best(fitted, axis=0)
    return smf.ols(f"pseudo ~ {early}", wide.assign(pseudo=pseudo)).fit(), second, fitted


@pytest.mark.parametrize("everyone", [False, True])
@pytest.mark.parametrize(("better", "best"), [("higher", np.max), ("lower", np.min)])
def test_the_coefficients_are_those_of_two_regressions(everyone, better, best):
    wide = sample(everyone=everyone)
    found = learn(wide, design_of(everyone), better=better)
    stages = by_hand(wide, "a1 * x1 + x2 + a2 + a2:a1 + a2:x2", "a1 * x1", [1, -1], best)
    for stage in (1, 2):
        expected = stages[stage - 1].params.rename({"Intercept": "1"}).to_dict()
        assert estimates(found, stage) == pytest.approx(expected)
    assert list(found.coefficients) == ["stage", "term", "estimate", "low", "high"]
    assert (found.coefficients.low < found.coefficients.high).all()


def test_where_one_arm_is_randomised_again_the_second_stage_has_no_a1():
    wide = sample(300)
    wide.loc[wide.a1 == -1, "a2"] = np.nan
    found = learn(wide, design_of().replace(rerandomized="non-responders to +1"))
    first, second, _ = by_hand(wide, "x1 + a2 * x2", "a1 * x1", [1, -1])
    assert estimates(found, 1)["a1"] == pytest.approx(first.params["a1"])
    assert estimates(found, 2) == pytest.approx(second.params.rename({"Intercept": "1"}).to_dict())


def three_by_three(n=600):
    rng = np.random.default_rng(2)
    wide = sample(n).assign(a1=rng.choice(list("ABC"), n), site=rng.choice(["north", "south"], n))
    wide["a2"] = pd.Series(rng.choice(list("DEF"), n)).where(wide.r == 0)
    wide["y2"] = rng.normal(size=n) + wide.x1 * (1.0 * (wide.a1 == "A") - (wide.a1 == "C"))
    wide["y2"] += 0.6 * (wide.a1 == "B") + 2.0 * (wide.a2 == "F") * (wide.site == "north")
    wide["y2"] += wide.a2 == "D"
    arms = [sn.Arm(name, non_responders=list("DEF")) for name in "ABC"]
    return wide, sn.Design(times=[0, 1, 2], decision=2, arms=arms)


def test_three_options_at_each_stage():
    wide, design = three_by_three()
    found = learn(wide, design, second=["site"])
    first, second, _ = by_hand(
        wide, "C(a1, Sum) * x1 + C(a2, Sum) * site", "C(a1, Sum) * x1", "DEF"
    )
    for stage, fit in ((1, first), (2, second)):
        names = [re.sub(r"C\((a\d), Sum\)|(?<=\[)[ST]\.", r"\1", name) for name in fit.params.index]
        expected = fit.params.set_axis(names).rename({"Intercept": "1"})
        assert estimates(found, stage) == pytest.approx(expected.to_dict())
    stated = re.fullmatch(
        r"Start with “A” if x1 is above (\S+); “B” if x1 is between (\S+) and \1; otherwise “C”. "
        r"For non-responders, go on to “D” if site is south; otherwise “F”.",
        found.rule,
    )
    for cut, arms in zip(map(float, stated.groups()), ["AB", "BC"], strict=True):
        one, other = first.predict(pd.DataFrame({"a1": list(arms), "x1": cut}))
        assert one == pytest.approx(other, abs=0.002)


def test_groups_with_different_options_have_their_own_terms():
    wide = sample(400, everyone=True)
    names = np.where(wide.r == 1, *([wide.a2.map({1: a, -1: b})] for a, b in ("KS", "DE")))[0]
    arms = [sn.Arm(name, responders=list("KS"), non_responders=list("DE")) for name in "AB"]
    design = sn.Design(times=[0, 1, 2], decision=2, arms=arms)
    found = learn(wide.assign(a1=wide.a1.map({1: "A", -1: "B"}), a2=names), design, second=["x2"])
    first, second, _ = by_hand(wide, "a1 * x1 + x2 + r + C(r):a2 + C(r):a2:x2", "a1 * x1", [1, -1])
    assert estimates(found, 1)["a1:x1"] == pytest.approx(first.params["a1:x1"])
    assert estimates(found, 2)["a2[K]:x2"] == pytest.approx(second.params["C(r)[1]:a2:x2"])
    assert "For responders, go on to “K” if x2 is 1; otherwise “S”." in found.rule


def test_a_control_arm_has_no_term_in_the_second_stage():
    wide, _ = three_by_three()
    wide = wide.assign(a2=wide.a2.replace("F", "E").mask(wide.a1 == "A"))
    arms = [sn.Arm("A"), *(sn.Arm(name, non_responders=["D", "E"]) for name in "BC")]
    wide = wide[(wide.a2 != "E") | (wide.id % 2 == 0)]  # which evens the second randomisation
    found = learn(wide, sn.Design(times=[0, 1, 2], decision=2, arms=arms), second="a1")
    _, second, _ = by_hand(wide, "C(a1, Sum) * (x1 + C(a2, Sum))", "x1", "DE")
    assert list(estimates(found, 2)) == ["1", "x1", "a1[B]", "a1[B]:x1", "a2", "a2:a1[B]"]
    assert sorted(estimates(found, 2).values()) == pytest.approx(sorted(second.params))


def test_several_numbers_give_a_formula_that_makes_the_same_choices():
    wide = sample()
    found = learn(wide, second=["x1", "y_decision"])
    formula = re.search(r"second treatment \+1 if (.*) is above 0", found.rule)[1]
    score = wide.dropna().rename(columns={"y1": "y_decision"}).eval(formula.replace("×", "*"))
    *_, fitted = by_hand(wide, "a1 * x1 + a2 * (x1 + y1)", "x1", [1, -1])
    assert score.to_numpy() == pytest.approx(fitted[0] - fitted[1], abs=0.005)


def test_the_outcome_may_be_a_summary_or_a_rate():
    wide = sample()
    area = wide.assign(y2=wide.y0 / 2 + wide.y1 + wide.y2 / 2)
    assert estimates(learn(wide, on="auc"), 1) == pytest.approx(estimates(learn(area), 1))
    wide = sample(counts=True).assign(days=np.resize([7.0, 14, 28], 200))
    rates = learn(wide, exposure="days")
    plain = learn(wide.assign(y2=wide.y2 / wide.days).drop(columns="days"))
    assert estimates(rates, 1) == pytest.approx(estimates(plain, 1))
    assert "per unit of days" in " ".join(repr(rates).split())


@settings(max_examples=5)
@given(st.floats(0.01, 100), st.floats(-2000, 2000))
def test_units_change_neither_the_value_nor_the_interactions_interval(scale, origin):
    wide = sample(100)
    moved = wide.assign(x1=scale * (wide.x1 + origin), y2=-wide.y2)
    with np.errstate(all="raise", under="ignore"):
        found, plain = learn(moved, better="lower"), learn(wide)
    row = [result.coefficients.iloc[3, 2:].to_numpy(float) for result in (found, plain)]
    assert -scale * row[0][[0, 2, 1]] == pytest.approx(row[1], abs=1e-3)
    assert -found.value.estimate.to_numpy() == pytest.approx(plain.value.estimate, abs=0.05)


def test_one_seed_gives_one_result_and_it_says_that_it_is_exploratory():
    wide = with_dropout(sample(), np.random.default_rng(1))
    with pytest.raises(sn.InputError, match="Nobody is dropped"):
        learn(wide)
    once, twice = (repr(learn(wide, imputations=5)) for _ in range(2))
    assert once == twice
    assert "exploratory" in once
    assert "imputed 5 times" in " ".join(once.split())


def test_imputation_keeps_the_interactions():
    """With slopes that the cells share, a2:x2 would be shrunk."""
    wide = sample(4000)
    gappy = with_dropout(wide, np.random.default_rng(1))
    whole, imputed = learn(wide), learn(gappy, imputations=10)
    # The data that were lost move an estimate by about half of its standard error.
    se = (imputed.coefficients.high - imputed.coefficients.low) / 3.92
    assert (abs(imputed.coefficients.estimate - whole.coefficients.estimate) < Z * se / 2).all()


def test_a_plan_imputes_by_itself():
    plan = sn.read_plan("engage").replace(missing=sn.Dropout(0.2))
    trial = sn.simulate(plan, 150, rng=1)
    found = sn.q_learn(trial, plan, first="y0", second="y_decision", better="higher", rng=1)
    assert found.imputations == 100
    assert np.isfinite(found.value.iloc[:, 1:]).all(axis=None)


def test_the_embedded_regimen_has_the_fits_mean_where_one_is_plainly_best():
    wide = people(300, np.random.default_rng(1), (1.5, 0, 0), first=(1, 0))
    found, means = learn(wide), sn.fit(long(wide), design_of(), working="independence").means
    expected = means[(means.regimen == (1, 1)) & (means.occasion == 3)].iloc[0]
    assert found.best == (1, 1)
    assert found.value.loc[1, ["estimate", "se"]].tolist() == pytest.approx(
        [expected.estimate, expected.se]
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(differs between the arms|implausible)")
@pytest.mark.parametrize("effect", ["zero", "nearly zero", "regular"])
def test_the_first_stage_covers_and_the_value_is_not_flattered(effect):
    """A smaller tests/benchmarks/bench_tailoring.py."""
    results = list(learned(100, 120, EFFECTS[effect], 1, bootstrap=100, everyone=True))
    (_, low, high), truth = limits(results), true_slopes(EFFECTS[effect], everyone=True)
    covers = ((low <= truth) & (truth <= high))[:, :4].mean(axis=1)
    assert covers.mean() > 0.95 - Z * np.sqrt(0.95 * 0.05 / (4 * len(covers)))
    errors = [r.value.estimate[0] - true_value(r, EFFECTS[effect], everyone=True) for r in results]
    assert np.mean(errors) < Z * np.std(errors) / np.sqrt(len(errors))


def test_the_adaptive_interval_is_the_plain_one_only_where_the_best_option_is_clear():
    def widening(effect):
        rng = np.random.default_rng(1)
        wide = people(200, rng, effect, everyone=True)
        _, _, _, low, high = learn(wide, design_of(True), bootstrap=2000).coefficients.iloc[2]
        x1, a1, x2, a2, y = wide[["x1", "a1", "x2", "a2", "y2"]].to_numpy().T
        x = np.column_stack([a1**2, x1, a1, a1 * x1, x2, a2, a2 * a1, a2 * x2])
        plain = []
        for rows in rng.integers(200, size=(2000, 200)):
            own = x[rows]
            late = np.linalg.solve(own.T @ own, own.T @ y[rows])
            pseudo = own[:, :5] @ late[:5] + abs(own[:, 5:] @ late[5:])
            plain.append(np.linalg.lstsq(own[:, :4], pseudo)[0][2])
        return (high - low) / np.ptp(np.quantile(plain, [0.025, 0.975]))

    # A ratio of two such widths has a Monte Carlo error of 3%.
    assert widening((2, 0, 0)) == pytest.approx(1, abs=0.03 * Z)
    assert widening(EFFECTS["zero"]) > 1 + 0.03 * Z


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first": "same"}, "`same` is 1.0 for everyone"),
        ({"second": "idle"}, "same for all the people who could be randomised again"),
        ({"first": "rare"}, "missing for 150 of the 200 people. That is too many"),
        ({"first": "gap"}, "missing for 1 of the 200 people, such as person 0.*imputations=200"),
        ({"first": "site"}, "`site`, which is Z for only 2 .* merge levels"),
        ({"first": ["x1", "twice"]}, "`twice` is collinear with `x1`"),
        ({"second": ["x2", "minus"]}, "second stage, the term `minus` is collinear with `x2`"),
        ({"first": ["x1", "x1"]}, "`x1` twice"),
        ({"first": "y_decision"}, "not known before the first randomisation"),
        ({"first": "r"}, "it is the response"),
        ({"second": "final"}, "the outcome at time 2, after the second randomisation"),
        ({"second": "sit"}, "Did you mean `site`"),
        ({"second": [f"z{k}" for k in range(20)]}, "45 terms for the 1.. people"),
        ({"cluster": "site"}, "randomises clusters"),
        ({"on": [0, 0, 0]}, "the same for everyone"),
        ({"better": "more"}, '"higher" or "lower"'),
        ({"alpha": 0.01}, "`bootstrap` is 40, but .* allow 199 to"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, message):
    wide, row = sample(), np.arange(200)
    wide = wide.assign(
        same=1.0,
        idle=wide.r * wide.x1,
        rare=wide.x1.where(row < 50),
        gap=wide.x1.where(row > 0),
        site=np.where(row < 2, "Z", "A"),
        twice=2 * wide.x1 + 1,
        minus=-wide.x2,
        final=wide.y2,
        **{f"z{k}": np.random.default_rng(k + 2).normal(size=200) for k in range(20)},
    )
    with pytest.raises(sn.InputError, match=message):
        learn(wide, **options)


def test_resamples_that_lose_a_rare_level_are_counted():
    wide = sample()
    rare = wide.dropna().groupby(["a1", "a2"]).head(2).index
    with pytest.warns(UserWarning, match="of 400 `bootstrap` resamples could not be fitted"):
        found = learn(wide.assign(rare=1 * wide.index.isin(rare)), second="rare", bootstrap=400)
    assert 4 < found.failed < 40
    assert np.isfinite(found.coefficients.iloc[:, 2:]).all(axis=None)


def test_clusters_and_a_single_randomisation_are_refused():
    with pytest.raises(sn.InputError, match="randomises clusters"):
        learn(sample(), design_of().replace(cluster_size=10))
    with pytest.raises(sn.InputError, match="needs a second randomisation"):
        learn(sample(), sn.Design(times=[0, 1, 2], arms=[sn.Arm("A"), sn.Arm("B")]))
