"""Arms, means by regimen, spreads with gaps, covariates and clusters, used with each other."""

import numpy as np
import pandas as pd
import pytest

import smartnb as sn
from smartnb.files.plans import parse_plan

pytestmark = pytest.mark.filterwarnings("ignore:Coverage", 'ignore:.*within="regimen"')

DESIGN = sn.Design(
    times=[0, 4, 8, 12],
    decision_time=4,
    first_names=["app", "coach"],
    second_names=["augment", "switch"],
    time_unit="week",
)
QUICK = {"trials": 100, "rng": 1, "workers": 1}


def means(best=3.5, responders=1):
    return sn.ByRegimen({"baseline": 8, "app": best, "coach": 5}, responders=responders)


@pytest.fixture(scope="module")
def plan():
    outcome = sn.BetaBinomial(size=14, means=means(), sds={"baseline": 4.5})
    aim = sn.Compare(("app", "augment"), ("coach", "augment"))
    return sn.Plan(DESIGN, outcome, 0.3, sn.AR1(tau=0.5), aims=[aim])


@pytest.fixture(scope="module")
def clustered(plan):
    return plan.replace(cluster_size=10, icc=0.05)


def test_cluster_sizes_in_round_brackets_are_a_range_and_in_square_ones_are_one_trial(clustered):
    drawn = sn.draw_plans(clustered, 4, cluster_size=(5, 8), rng=1)
    assert sorted(each.design.cluster_size for each in drawn) == [5, 6, 7, 8]
    drawn = sn.draw_plans(clustered, 2, cluster_size=[5, 8], icc=(0, 0.1), rng=1)
    assert {each.design.cluster_size for each in drawn} == {(5, 8)}


def test_a_tornado_of_clusters_gives_people_too(clustered):
    result = sn.tornado(clustered, cluster_size=(5, 20), **QUICK)
    assert list(result.table["people"] / result.table["n"]) == [5, 20]
    assert "clusters" in str(result)


def test_a_range_of_spreads_with_gaps_keeps_the_gaps(plan):
    for each in sn.draw_plans(plan, 3, sds=({"baseline": 4}, {"baseline": 5}), rng=1):
        sd = each.sds.iloc[0, 0]
        assert 4 < sd < 5
        assert np.allclose(each.dispersions, (sd**2 / (8 * 6 / 14) - 1) / 13)
    with pytest.raises(sn.InputError, match="same people at the same times"):
        sn.draw_plans(plan, 3, sds=({"baseline": 4}, 5))


def test_one_number_in_place_of_a_baseline_spread_is_warned_of(plan):
    with pytest.warns(UserWarning, match=r"sds=\({'week 0': 4.0}, {'week 0': 4.5}\)"):
        sn.draw_plans(plan, 2, sds=(4, 4.5), rng=1)


def test_a_drawn_ceiling_keeps_the_stated_spread(plan):
    for each in sn.draw_plans(plan, 3, size=(14, 28), rng=1):
        assert each.sds.iloc[0, 0] == pytest.approx(4.5)


def test_a_range_of_means_by_regimen_lies_between_its_ends(plan):
    drawn = sn.draw_plans(plan, 4, means=(means(3), means(4)), rng=1)
    effects = np.sort([each.effect(plan.aims[0]) for each in drawn])
    assert list(np.floor(4 * (effects + 2))) == [0, 1, 2, 3]


def test_a_drawn_decision_falls_on_an_occasion(plan):
    drawn = sn.draw_plans(plan, 2, decision_time=(4, 8), rng=1)
    assert sorted(each.design.decision for each in drawn) == [2, 3]


def test_changing_one_of_two_kinds_of_spread_keeps_the_other(plan):
    both = plan.replace(sds={"baseline": 4.5}, zeros={12: 0.25})
    changed = both.replace(sds={"baseline": 4})
    assert changed.sds.iloc[0, 0] == pytest.approx(4)
    assert np.allclose(changed.zeros[4], 0.25)
    assert np.allclose(both.replace(sds=4).sds, 4)


def test_replace_reaches_the_responders_ratio_a_new_covariate_and_no_clusters(plan, clustered):
    last = plan.replace(responders=0.5).means[4]
    assert (last["A"], last["B"]) == pytest.approx((0.5 * 3.5 / 0.85, 3.5 / 0.85))
    assert plan.replace(covariate_correlation=0.3).covariate == sn.Covariate(0.3)
    assert clustered.replace(cluster_size=None) == plan


def test_a_mixed_sweep_says_how_each_plan_was_analysed(plan, clustered, tmp_path):
    plans = {"people": plan.replace(covariate=sn.Covariate(0.3)), "clinics": clustered}
    result = sn.sweep(plans, n=60, folder=tmp_path, **QUICK)
    assert list(result.table["people"]) == [pd.NA, 600]
    assert not result.settings.marginal
    assert "Cluster trials use the leverage-corrected t test" in " ".join(str(result).split())
    saved = sn.read_sweep(tmp_path).set_index("plan")["settings"]
    assert "t test" in saved["clinics"]
    assert "t test" not in saved["people"]


def test_a_grid_takes_covariates_and_patterns_without_labels(plan):
    fading = sn.Fading(adjacent=0.5, distant=0.3, baseline=0.2)
    grid = {"covariate": [None, sn.Covariate(0.25)], "dependence": [fading]}
    assert len(sn.sweep(plan, n=100, grid=grid, trials=5, workers=1, rng=1).table) == 2


def test_a_pilot_takes_a_design_with_clusters(plan):
    pilot = sn.simulate(plan, 200, rng=1)[["id", "occasion", "time", "y"]]
    design = DESIGN.replace(cluster_size=10)
    fit = sn.fit_pilot(
        pilot, sn.BetaBinomial, size=14, response=0.3, design=design, resamples=200, rng=1
    )
    made = fit.plan(ratio=0.7, icc=0.05)
    assert (made.design, made.icc) == (design, 0.05)
    assert len(made.aim_variances) == 2
    assert not fit.plan(ratio=0.7, design=DESIGN).design.clustered


def test_a_regimen_with_no_second_choice_has_its_means_by_its_codes():
    design = sn.Design([0, 1, 2], 2, rerandomized="non-responders to +1")
    rows = {regimen: [5, 4, 3] for regimen in design.regimens}
    made = sn.Plan(design, sn.Poisson(means=sn.ByRegimen(rows)), 0.4, sn.AR1(rho=0.3))
    assert np.allclose(made.regimen_means, [5, 4, 3])


def test_an_arm_may_be_called_baseline():
    design = sn.Design([0, 1], 1, arms=[sn.Arm("baseline"), sn.Arm("app")])
    outcome = sn.Poisson(means=sn.ByRegimen({"baseline": [5, 4], "app": [5, 3]}))
    assert list(sn.Plan(design, outcome, None, sn.AR1(rho=0)).means[2]) == [4, 3]


def test_a_label_that_is_both_an_arm_and_a_time_is_not_guessed():
    design = sn.Design([0, 1, 2], 1, arms=[sn.Arm(1), sn.Arm(2)])

    def sds(table):
        return sn.Plan(design, sn.Normal(means=1, sds=table), None, sn.AR1(rho=0)).sds.to_numpy()

    with pytest.raises(sn.InputError, match="both the name of an arm and one of the times"):
        sds({"baseline": 3, 1: 4, 2: 5})
    assert sds({"baseline": 3, "time 1": 4, "time 2": 5}).tolist() == [[3, 4, 5]] * 2
    assert sds({"baseline": 3, 1: [4, 4], 2: [5, 5]}).tolist() == [[3, 4, 4], [3, 5, 5]]


TYPED = """
[design]
times = [0, 4, 8]
decision_time = 4
first_names = ["app", "coach"]
second_names = ["augment", "switch"]
[outcome]
family = "poisson"
regimen_means.baseline = 8
regimen_means.app.4 = 7
regimen_means.app.augment = 4
regimen_means.app.switch.8 = 5
regimen_means.coach = 6
[response]
rate = 0.3
[dependence]
structure = "ar1"
tau = 0.4
"""


def test_a_plan_file_may_name_a_regimen_with_dots():
    assert parse_plan(TYPED).regimen_means.to_numpy() == pytest.approx(
        np.array([[8, 7, 4], [8, 7, 5], [8, 7, 6], [8, 7, 6]])
    )


def test_a_design_with_no_baseline_is_described_without_one():
    design = sn.Design([1, 2], 0)
    made = sn.Plan(design, sn.Poisson(means=3), 0.4, sn.AR1(rho=0.3), missing=sn.MCAR(0.1))
    assert "baseline" not in str(made)


def test_the_printout_says_what_was_worked_out(plan):
    assert "Implied means, by cell" in str(plan)
    assert "keeps the dispersion" in " ".join(str(plan).split())


@pytest.mark.parametrize(
    ("call", "way_out"),
    [
        (lambda _: sn.AR1(0.5), "without its name.*tau and rho"),
        (lambda _: sn.Arm("app", ["augment", "switch"]), "without its name.*non_responders"),
        (lambda _: sn.Fading(adjacent=0.5), "needs `distant`"),
        (lambda _: sn.NegativeBinomial(3, 0.4), "by its name"),
        (lambda _: sn.Normal(means=1, sds=means()), "only `means` can be given by regimen"),
        (lambda _: parse_plan(TYPED + "icc = 0.05"), r"belongs under \[outcome\]"),
        (lambda _: parse_plan('test = "t"\n' + TYPED), r"under \[analysis\]"),
        (lambda p: p.replace(means={("app", "switch"): [8, 6, 5, 4]}), "ByRegimen"),
        (lambda p: p.replace(missing_share=0.2), "Dropout"),
        (lambda p: p.effect(sn.Compare("app", "coach")), "FirstStage"),
        (lambda p: sn.tornado(p, trails=100), "Did you mean `trials`"),
        (
            lambda p: p.replace(dependence=sn.Fading(adjacent=0.9, distant=0.1, baseline=0.8)),
            "occasions are week 0, week 4 and week 12",
        ),
    ],
)
def test_a_refusal_names_the_way_out(plan, call, way_out):
    with pytest.raises(sn.InputError, match=way_out):
        call(plan)


def test_an_aim_that_rests_on_interpolated_means_is_pointed_out(plan):
    auc = sn.Compare(("app", "augment"), ("coach", "augment"), "auc")
    plan = plan.replace(sds={"baseline": 4.5, 12: 4}, responders=0.8)
    assert not plan.doubts
    assert "means at week 4 and 8 that were not given" in plan.replace(aims=[auc]).doubts[0]
    assert "means at week 8 that" in plan.replace(aims=[sn.SecondStage("auc")]).doubts[0]
    assert "straight lines" in " ".join(str(sn.power(plan, auc, 100, trials=5, rng=1)).split())
    whole = sn.ByRegimen({"baseline": 8, "app": [6, 5, 4], "coach": [7, 6, 5]}, responders=0.8)
    assert not plan.replace(means=whole, aims=[auc]).doubts


def test_a_standard_deviation_that_falls_far_with_the_mean_is_pointed_out(plan):
    falling = plan.replace(outcome=sn.Gamma(means=means(4, 0.99), sds={"baseline": 6}))
    assert "6 there, is taken to be 3 to 3.75 at week 12" in falling.doubts[0]
    by_cell = falling.replace(outcome=sn.Gamma(means=falling.means, sds={"baseline": 6}))
    assert "from 6 to 3 under (app, augment)" in by_cell.doubts[0]
    assert not falling.replace(sds={"baseline": 6, 12: 3}).doubts
