"""Each panel's numbers against the package's own calls, or against arithmetic."""

import re

import numpy as np
import pytest
from scipy import stats

import smartnb as sn
from smartnb.display.interactive import Bars, View

CORE = [
    "elicitation",
    "subgroups",
    "copula",
    "estimation",
    "power",
    "case-study",
    "designs",
    "outcomes",
]
pytestmark = pytest.mark.filterwarnings("ignore:Coverage is")


def number(text):
    return float(text.replace("−", "-").replace(",", ""))


@pytest.mark.parametrize("name", CORE)
def test_every_kind_of_plan_opens_unchanged_and_survives_a_control(name, every_plan, turn):
    design = every_plan.design
    responding = sum(arm.assessed for arm in design.tree)
    lacks = {
        "copula": design.occasions < 2,
        "estimation": not responding,
        "subgroups": responding < 2,
    }
    if lacks.get(name):
        with pytest.raises(sn.InputError, match=r"has only one|with a response"):
            sn.panel(name, every_plan)
        return
    definition = sn.panel(name, every_plan).definition
    first = definition.attempt(definition.start, 100)
    assert first.plan == every_plan
    if design.clustered:
        words = [definition.title, *(control.label for control in definition.controls)]
        assert not re.search("People(, N| needed)", repr([words, first.charts]))
    # The plans take the controls in turn, so that each control is moved on several of them.
    control = definition.controls[turn % len(definition.controls)]
    values = [value for value in control.stops().values() if value != control.start]
    # The ends of a slider may be impossible, but some stop must not be.
    for value in reversed(values):
        moved = definition.attempt(definition.start | {control.name: value}, 100)
        if isinstance(moved, View):
            break
        assert moved.startswith("This setting is impossible.")
    assert isinstance(moved, View), f"no value of {control.name} can be set: {moved}"
    assert repr(moved) != repr(first) or control.name in ("working", "structure")
    assert "nan" not in repr(moved).split()


def test_the_default_plan_is_engage():
    assert sn.panel("copula").plan == sn.read_plan("engage")


def test_elicitation_gives_the_papers_dispersion_and_its_distribution(plan):
    view = sn.panel("elicitation", plan).at(means=2.5, zeros=0.4)
    assert view.readout["Dispersion"] == "1.92"
    assert view.readout["Response rate"] == "40.0%"
    assert view.plan.response_rates == pytest.approx({+1: 0.4, -1: 0.3})
    responders, others, poisson = view.charts[0].marks
    truth = stats.nbinom(1 / 1.9171, 1 / (1 + 1.9171 * 2.5))
    assert list(responders.x) == [0]
    np.testing.assert_allclose(others.y, truth.pmf(others.x), rtol=1e-3)
    np.testing.assert_allclose(poisson.y, stats.poisson.pmf(poisson.x, 2.5))


def test_subgroup_4_moves_the_subgroups_and_not_the_cells(plan):
    panel = sn.panel("subgroups", plan)
    for overlap, expected in [(1, [0.3, 0, 0.2, 0.5]), (0, [0, 0.3, 0.5, 0.2])]:
        view = panel.at(p=0.3, q=0.5, overlap=overlap)
        assert list(view.readout.values()) == [f"{share:.1%}" for share in expected]
        cells = np.concatenate([bars.y for bars in view.charts[1].marks])
        np.testing.assert_allclose(cells, [0.15, 0.175, 0.175, 0.25, 0.125, 0.125])


def test_response_rates_reach_the_plan_under_any_rule(any_plan):
    moved = sn.panel("subgroups", any_plan).at(p=0.3, q=0.2).plan
    assert moved.response_rates == pytest.approx({+1: 0.3, -1: 0.2})


def test_the_panels_that_follow_one_arm_pass_over_a_control():
    plan = sn.read_plan("m-bridge")
    rate = plan.response_rates["early"]
    assert sn.panel("elicitation", plan).at().readout["Response rate"] == f"{rate:.1%}"
    view = sn.panel("estimation", plan).at(gap=1, rate=0.6, trials=200)
    assert view.plan.response_rates["early"] == pytest.approx(0.6)
    assert view.plan.regimen_means.iloc[1, -1] == pytest.approx(plan.regimen_means.iloc[1, -1])
    assert number(view.readout["Exact bias of the naive mean"]) == pytest.approx(0.6 - 0.6 / 0.8)


def test_rules_that_judge_one_shared_outcome_have_one_slider():
    panel = sn.panel("subgroups", sn.read_plan("extend"))
    assert list(panel.setting) == ["p", "overlap"]
    assert panel.at(p=0.4).plan.response_rates["stringent"] == pytest.approx(0.4)


def test_designs_tilts_any_tree_and_keeps_the_other_ratios():
    plan = sn.read_plan("adapt-r")
    view = sn.panel("designs", plan).at(p_first=0.5, p_second=0.6, n=900, trials=100)
    design = view.plan.design
    assert [arm.chance for arm in design.tree] == pytest.approx([0.5, 0.25, 0.25])
    assert [c.p_second for c in design.tree[1].cells] == pytest.approx([0.6, 0.4, 0.6, 0.2, 0.2])
    assert view.plan.regimen_means.equals(plan.regimen_means)


def test_subgroups_need_no_feasible_eta(plan):
    strong = plan.replace(structure="exchangeable", rho=0.95)
    assert sn.panel("subgroups", strong).at().readout["Subgroup 4"] == "70.0%"


def test_copula_gives_the_plans_tau_and_lags(plan):
    view = sn.panel("copula", plan).at(rho=0.6, structure="exchangeable", zeros=0.5)
    expected = plan.replace(rho=0.6, structure="exchangeable", zeros=0.5)
    assert view.plan == expected
    assert view.readout["tau, of the outcomes"] == f"{expected.tau:.3f}"
    curve, (normals, outcomes) = view.charts[0].marks[1], view.charts[1].marks
    assert np.interp(0.6, curve.x, curve.y) == pytest.approx(expected.tau)
    np.testing.assert_allclose(normals.y, 0.6)
    assert max(outcomes.y) == pytest.approx(expected.tau)


def test_zeros_that_differ_keep_their_odds_ratios(plan):
    uneven = plan.replace(zeros=[0.2, 0.5, 0.5, 0.5])
    moved = sn.panel("copula", uneven).at(zeros=0.5).plan
    np.testing.assert_allclose(moved.zeros.loc["A"], [0.5, 0.8, 0.8, 0.8])


def test_the_naive_mean_is_biased_by_the_formula_and_the_weighted_is_not(plan):
    view = sn.panel("estimation", plan).at(gap=4, rate=0.4, trials=2000)
    truth, bias = plan.regimen_means.iloc[0, -1], (0.4 - 0.4 / 0.7) * 4
    assert view.plan.regimen_means.iloc[0, -1] == pytest.approx(truth)
    assert np.diff(view.plan.means.iloc[:2, -1]) == pytest.approx(4)
    assert number(view.readout["Exact bias of the naive mean"]) == pytest.approx(bias, abs=0.005)
    for line, expected in zip(view.charts[0].marks, [truth + bias, truth], strict=False):
        assert sum(line.y) == pytest.approx(1)
        error = np.sqrt(np.cov(line.x, aweights=line.y, ddof=0) / 2000)
        shown = number(view.readout[f"{line.label}, on average"])
        assert shown == pytest.approx(expected, abs=4 * error + 0.005)


def test_power_is_the_packages(plan):
    view = sn.panel("power", plan, rng=7).at(effect=0.5, n=333, alpha=0.1, trials=300)
    lines = [mark for mark in view.charts[0].marks if mark.label in ("End of study", "AUC")]
    halved = plan.replace(effect_scale=0.5)
    table = sn.power(halved, n=lines[0].x, alpha=0.1, trials=300, rng=7).table
    assert view.plan == halved
    for line, (_, rows) in zip(lines, table.groupby("aim", sort=False), strict=True):
        np.testing.assert_array_equal(line.y, rows.power)
        assert view.readout[f"{line.label}: power"] == f"{rows.power[rows.n == 333].item():.1%}"


def test_case_study_is_the_packages(plan):
    changes = {"tau": 0.5, "zeros": 0.4, "structure": "exchangeable"}
    view = sn.panel("case-study", plan).at(effect=1.2, working="ar1", trials=200, **changes)
    expected = plan.replace(effect_scale=1.2, **changes)
    size = sn.sample_size(expected, working="ar1", trials=200, rng=1)
    assert view.plan == expected
    assert view.readout["N for every aim"] == f"{size.n:,}"
    *_, given = marks = view.charts[0].marks
    assert [mark.y[0] for mark in marks if isinstance(mark, Bars)] == list(size.table.n)
    assert list(given.y) == list(sn.sample_size(plan, trials=200, rng=1).table.n)


def test_outcomes_opens_on_a_normal_with_the_baseline_sd(plan):
    view = sn.panel("outcomes", plan).at(trials=200)
    normal = sn.Normal(means=plan.means, sds=np.sqrt(plan.variances.iloc[0, 0]))
    rates = sn.Rates(*plan.response_rates.values())
    assumed = plan.replace(outcome=normal, response=rates, tau=plan.tau)
    size = sn.sample_size(assumed, plan.aims[0], trials=200, rng=1)
    assert view.readout["N from the simpler family"].startswith(f"{size.n:,} (")


def test_a_plan_given_in_rho_keeps_the_tau_that_is_shown(plan):
    latent = plan.replace(rho=0.5)
    moved = sn.panel("case-study", latent).at(zeros=0.6, trials=100).plan
    assert moved.tau == pytest.approx(latent.tau)


def test_no_effect_gives_a_power_panel_and_no_sample_size(plan):
    null = plan.replace(effect_scale=0)
    assert sn.panel("power", null).at(trials=100).readout["AUC: true effect"] == "0"
    assert "the true effect is zero" in " ".join(repr(sn.panel("case-study", null)).split())


def test_refusals_name_the_way_out(plan):
    for call, message in [
        (lambda: sn.panel("case_study"), "Did you mean `case-study`"),
        (lambda: sn.panel("power", "engage"), "`plan` is 'engage'"),
        (lambda: sn.panel("copula", plan, roh=0.3), "no control `roh`.*Did you mean `rho`"),
        (lambda: sn.panel("copula", plann=plan), "Did you mean `plan`"),
        (lambda: sn.panel("power", plan).at(trails=9), "Did you mean `trials`"),
        (lambda: sn.report(planx=plan, out="a.md"), "Did you mean `plan`"),
        (lambda: sn.report(plan, "a.md", tets="t"), "Did you mean `test`"),
        (lambda: sn.plot(plan, knid="design"), "Did you mean `kind`"),
        (lambda: sn.colors(desing=plan.design), "Did you mean `design`"),
        (lambda: sn.style(size=1), "no option `size`"),
        (lambda: sn.panel("copula", plan, rho="high"), "must be a number"),
        (lambda: sn.panel("copula", plan).at(structure="ar2"), "Did you mean `ar1`"),
        (lambda: sn.panel("copula", plan).at(zeros=40), "For 40%, write 0.4"),
        (lambda: sn.panel("subgroups", plan).at(p=40), "For 40%, write 0.4"),
        (lambda: sn.panel("subgroups", plan).at(overlap=2), "`overlap` is 2"),
        (lambda: sn.panel("power", plan).at(n=10.5), "whole number"),
    ]:
        with pytest.raises(sn.InputError, match=message):
            call()


@pytest.mark.parametrize("name", ["clusters", "by regimen"])
def test_the_weighted_mean_is_of_the_outcome_whatever_else_the_plan_has(plan_named, name):
    plan = plan_named(name)
    view = sn.panel("estimation", plan).at(gap=1, rate=0.6, trials=400)
    truth, line = plan.regimen_means.iloc[0, -1], view.charts[0].marks[1]
    assert view.plan.regimen_means.iloc[0, -1] == pytest.approx(truth)
    error = np.sqrt(np.cov(line.x, aweights=line.y, ddof=0) / 400)
    shown = number(view.readout["Weighted, on average"])
    assert shown == pytest.approx(truth, abs=4 * error + 0.005)


def test_clusters_is_the_packages_power_and_the_design_effect(plan_named):
    plan = plan_named("clusters")
    view = sn.panel("clusters", plan, rng=3).at(n=40, people=16, icc=0.1, trials=100)
    assert view.plan == plan.replace(cluster_size=[8, 16, 24], icc=0.1)
    line = next(mark for mark in view.charts[0].marks if mark.label == "16 people")
    table = sn.power(view.plan, n=line.x, trials=100, rng=3).table
    np.testing.assert_array_equal(line.y, table.power)
    effect = 1 + ((8**2 + 16**2 + 24**2) / 48 - 1) * 0.1
    power = table.power[table.n == 40].item()
    assert list(view.readout.values()) == [f"{power:.1%}", "640", f"{640 / effect:.0f}"]


@pytest.mark.parametrize("name", ["counts", "no response", "one occasion, binary", "by regimen"])
def test_clusters_opens_on_a_plan_of_individuals(plan_named, name):
    plan = plan_named(name)
    definition = sn.panel("clusters", plan).definition
    view = definition.at(definition.start, 20)
    assert view.plan.design.clustered
    np.testing.assert_allclose(view.plan.regimen_means, plan.regimen_means)


def test_panels_start_from_the_plans_analysis(plan):
    planned = plan.replace(analysis={"working": "independence", "alpha": 0.01})
    assert sn.panel("power", planned).definition.start["alpha"] == 0.01
    assert sn.panel("power", planned).at(alpha=0.1, trials=100).plan == planned.replace(alpha=0.1)
    view = sn.panel("case-study", planned, rng=1).at(trials=300)
    assert number(view.readout["N for every aim"]) == sn.sample_size(planned, trials=300, rng=1).n
    assert "with 3 imputations" in sn.panel("missing-data", plan.replace(imputations=3)).at().note


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("clusters", "Power"),
        ("uncertainty", "Power as planned"),
        ("outcomes", "N from the simpler family"),
    ],
)
def test_a_panel_of_the_first_aim_allows_for_the_plans_correction(plan, name, shown):
    analyses = [{"correction": "bonferroni"}, {"alpha": 0.025}, None]
    at = {"trials": 1000} | {"clusters": {"n": 60}, "uncertainty": {"n": 400}}.get(name, {})
    views = [sn.panel(name, plan.replace(analysis=a), rng=1).at(**at) for a in analyses]
    corrected, halved, plain = (number(re.match(r"[\d.,]+", v.readout[shown])[0]) for v in views)
    assert abs(corrected - halved) < abs(corrected - plain) / 2


@pytest.mark.parametrize("name", ["case-study", "designs", "clusters"])
def test_panels_take_a_plan_with_the_skew_aware_test(plan, name):
    assert sn.panel(name, plan.replace(test="skew")).at(trials=200).readout
