import pickle

import numpy as np
import pytest
from example_plans import AUC, DESIGNS, END, scenario, uneven
from hypothesis import given
from hypothesis import strategies as st

import smartnb as sn


@pytest.mark.parametrize("k", [0, 1, 7, 10])
def test_the_papers_true_effects(k):
    plan = scenario(k)
    assert plan.aims == (END, AUC)
    assert list(plan.effects["effect"]) == pytest.approx([0.28 * k, 0.7035 * k], abs=1e-12)
    assert plan.response_rates == pytest.approx({+1: 0.4, -1: 0.4})


def test_effects_by_hand():
    means = {"baseline": 1, "A": [2, 3], "B": [4, 5], "C": [6, 8], "D": 1, "E": [2, 2], "F": [3, 7]}
    design = sn.Design([0, 1, 4], 1, p_first=0.7, p_second=[0.25, 0.5])
    plan = sn.Plan(design, sn.Poisson(means=means), sn.Rates(0.2, 0.5), sn.AR1(rho=0.3))
    ends = [0.2 * 3 + 0.8 * 5, 0.2 * 3 + 0.8 * 8, 0.5 + 0.5 * 2, 0.5 + 0.5 * 7]
    assert list(plan.regimen_means[3]) == pytest.approx(ends)
    gap = plan.regimen_means.iloc[0] - plan.regimen_means.iloc[2]
    mix = np.array([0.7 * 0.8, 0.3 * 0.5]) / 0.71
    for aim, effect in (
        (AUC, np.trapezoid(gap, [0, 1, 4])),
        (sn.Compare((1, 1), (-1, 1), on=[5, 1, -1]), gap[2] - gap[3]),
        (sn.FirstStage(), 0.25 * ends[0] + 0.75 * ends[1] - 0.5 * (ends[2] + ends[3])),
        (sn.SecondStage(), mix @ [5 - 8, 2 - 7]),
        (sn.AllEqual(), ends[1] - ends[2]),
        (sn.PickBest(better="higher"), ends[1] - ends[0]),
        (sn.PickBest(better="higher", within=2.5), ends[1] - ends[3]),
        (sn.PickBest(better="lower"), ends[2] - ends[3]),
    ):
        assert plan.effect(aim) == pytest.approx(effect)


def test_replace_finds_where_each_input_lives():
    plan = scenario(missing=sn.MCAR(0.1))
    changed = plan.replace(
        tau=0.2, structure="exchangeable", dispersions=1, cutoff=1, p_first=0.6, missing_share=0.3
    )
    assert changed == sn.Plan(
        sn.Design(range(6), 2, p_first=0.6),
        sn.NegativeBinomial(means=plan.means, dispersions=1),
        sn.AtMost(1),
        sn.Exchangeable(tau=0.2),
        missing=sn.MCAR(0.3),
    )
    assert changed != plan == scenario(missing=sn.MCAR(0.1))


def test_default_aims_follow_a_change_of_design():
    plan = scenario(means=3).replace(rerandomized="non-responders to +1")
    assert plan.aims[0] == sn.Compare((1, 1), (-1, 0))


@given(st.sampled_from(DESIGNS), st.floats(-1, 2))
def test_effect_scale_multiplies_every_difference_between_regimens(who, scale):
    plan = uneven("negative-binomial", who)
    before, after = plan.regimen_means, plan.replace(effect_scale=scale).regimen_means
    last = before.iloc[-1]
    np.testing.assert_allclose(after - last, scale * (before - last), atol=1e-10)


def test_effect_scale_moves_along_the_papers_scenarios():
    np.testing.assert_allclose(scenario(7, effect_scale=3 / 7).means, scenario(3).means)


def test_a_plan_survives_pickling():
    assert pickle.loads(pickle.dumps(scenario())) == scenario()


def test_a_plan_prints_what_it_implies_and_keeps_a_title_as_text():
    plan = scenario(title="Days <b>dry</b> & *more*")
    for expected in (
        "40% zeros",
        "40% to first treatment +1",
        "1.917",
        "4.760",
        "1.960",
        "tau, is 0.52 ",
    ):
        assert expected in " ".join(repr(plan).split())
    assert plan._repr_markdown_().startswith(r"Days &lt;b&gt;dry&lt;/b&gt; &amp; \*more\*")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cutoff": -1}, "nobody responds to treatment \\+1 at occasion 2"),
        ({"cutoff": 1000}, "everybody responds"),
        ({"response": sn.Between(0.2, 0.8)}, "nobody responds"),
        ({"response": sn.AtMost}, "the class AtMost"),
        ({"means": 3, "decision": 1}, "`Rates`"),
        ({"dependence": 0.3}, "sn.AR1"),
        ({"dependence": None}, "sn.AR1"),
        ({"zero": 0.3}, "Did you mean `zeros`"),
        ({"aims": [sn.Compare((1, 1), (-1, 1), on=[1, 1])]}, "2 weights.*6 occasions"),
        ({"aims": [sn.Compare((1, 1), (1, -1), on=[1, 1, 0, 0, 0, 0])]}, "cannot differ"),
        ({"aims": [sn.Compare((1, 1), (-1, 1), on=[0] * 6)]}, "cannot differ"),
        ({"aims": [sn.Compare((1, 1), (-1, 0))]}, r"no regimen \(-1,0\).*\(\+1,-1\), \(-1,\+1\)"),
        ({"aims": [sn.SecondStage(among="responders")]}, '"non-responders"'),
        ({"aims": ["auc"]}, "sn.Compare"),
        ({"rerandomized": "everyone"}, "no row for cell G or H"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(sn.InputError, match=message):
        scenario(**changes)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sn.Compare((1, 1), (1, 1)), "both"),
        (lambda: sn.Compare((1, 0.5), (1, 1)), "must be a regimen"),
        (lambda: sn.Compare((1, 1), (1, -1), on="AUC"), "Did you mean `auc`"),
        (lambda: sn.FirstStage(margin=1), "needs a direction"),
        (lambda: sn.FirstStage(margin=-1, alternative="less"), "not be negative"),
        (lambda: sn.PickBest(better="best"), '"higher" or "lower"'),
        (lambda: sn.Between(3, 1), "Swap"),
        (lambda: sn.Rates(0.4, 1), "below 1"),
    ],
)
def test_parts_refuse_on_their_own(make, message):
    with pytest.raises(sn.InputError, match=message):
        make()
