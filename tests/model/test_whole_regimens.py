"""The whole-regimen model, held to very large simulated trials and to closed forms."""

import warnings

import numpy as np
import pytest
from example_plans import Z, assert_mean, assert_rate, designs
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import smartnb as sn
from smartnb.simulation.trial import source_of

pytestmark = pytest.mark.filterwarnings("ignore:The count is U-shaped")

DESIGN = sn.Design([0, 4, 8, 12, 24], decision_time=4, time_unit="week")
LOOKS = DESIGN.replace(decision_time=[4, 8, 12])
FADING = sn.Fading(adjacent=0.6, distant=0.4, baseline=0.3)
ENDS = {"baseline": 8, +1: {4: 6, 24: 4}, -1: {4: 7, 24: 5.5}}
APART = {"baseline": 8, (+1, +1): {4: 6, 24: 3.5}, (+1, -1): {4: 6, 24: 4.5}, -1: {4: 7, 24: 5.5}}
SDS = {"baseline": 4, 4: 4.5, 24: 4.8}
PEOPLE = 60_000


def whole(family=sn.NegativeBinomial, response=None, design=DESIGN, means=ENDS, **rest):
    tables = {"sds": rest.pop("sds", SDS)} if family not in (sn.Poisson, sn.Binary) else {}
    tables |= {"size": 28} if family is sn.BetaBinomial else {}
    if family is sn.Binary:
        means = {"baseline": 0.7, +1: {4: 0.5, 24: 0.3}, -1: {4: 0.6, 24: 0.45}}
    outcome = family(means=sn.ByRegimen(means, responders=rest.pop("responders", 1)), **tables)
    dependence = rest.pop("dependence", FADING)
    return sn.Plan(design, outcome, response or sn.AtMost(4), dependence, within="regimen", **rest)


def people(plan, n=PEOPLE, exact=True):
    """Each person's cell and values."""
    (cell,), (y,) = source_of(plan).people(n, 1, np.random.default_rng(1), exact)
    return cell, y


def own(plan):
    """The means and standard deviations of each cell's own people, from baseline on."""
    return np.moveaxis([[(m.mean, m.variance**0.5) for m in row] for row in plan.margins], -1, 0)


def assert_moments(y, means, sds, correlations=None):
    """Each has the Monte Carlo error of its own influence function."""
    assert_mean(y, means)
    z = (y - means) / sds
    assert_mean(z**2, 1)
    if correlations is not None:
        early, late = np.triu_indices(y.shape[1], 1)
        assert_mean(z[:, early] * z[:, late], correlations[early, late])


FAMILIES = [sn.NegativeBinomial, sn.BetaBinomial, sn.Poisson, sn.Binary, sn.Normal, sn.Gamma]
FADED = np.eye(5)
for j, k in zip(*np.triu_indices(5, 1), strict=True):
    FADED[j, k] = 0.3 if j == 0 else 0.6 - 0.2 * np.log(k - j) / np.log(3)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_large_trial_has_the_stated_means_spreads_and_correlations(family, exact):
    plan = whole(family, sn.AtMost(0 if family is sn.Binary else 4))
    cell, y = people(plan, PEOPLE // (1 + 2 * (family is sn.Gamma and exact)), exact)
    for arm, ends in zip(DESIGN.tree, [(6, 4), (7, 5.5)], strict=True):
        inside = y[np.isin(cell, [c.position for c in arm.cells])]
        row = arm.cells[0].position
        stated = [plan.distribution(DESIGN.letters[row], j + 1) for j in range(5)]
        means, sds = np.array([(each.mean(), each.std()) for each in stated]).T
        if family is not sn.Binary:
            np.testing.assert_allclose(means[[0, 1, 4]], [8, *ends])
        if family not in (sn.Binary, sn.Poisson):
            np.testing.assert_allclose(sds[[0, 1, 4]], [4, 4.5, 4.8])
        assert_moments(inside, means, sds, FADED)


RULES = [
    sn.AtMost(4),
    sn.Between(2, 7),
    sn.Falls(share=0.3),
    sn.Falls(points=2),
    sn.Rises(points=1),
    sn.Rises(share=0.1),
]


def passes(rule, y, at):
    """Each rule again, in whole numbers."""
    now, start = y[:, at].astype(int), y[:, 0].astype(int)
    return [
        now <= 4,
        (now >= 2) & (now <= 7),
        10 * now <= 7 * start,
        now <= start - 2,
        now >= start + 1,
        (10 * now >= 11 * start) & (now > 0),
    ][RULES.index(rule)]


@pytest.mark.parametrize("design", [DESIGN, LOOKS])
@pytest.mark.parametrize("rule", RULES)
def test_people_obey_the_rule_and_their_cells_are_as_read_back(rule, design):
    plan = whole(response=rule, design=design, means=APART)
    responder = np.array([c.r for c in design.cells])
    for exact in (True, False):
        cell, y = people(plan, 40_000, exact)
        passed = np.all([passes(rule, y, look - 1) for look in design.tree[0].looks], axis=0)
        np.testing.assert_array_equal(responder[cell], passed)
        assert_rate(np.bincount(cell) / len(cell), plan.shares, len(cell))
        for at in range(len(design.cells)):
            assert_moments(y[cell == at], *own(plan)[:, at])
    np.testing.assert_allclose(plan.regimen_means.iloc[:, -1], [3.5, 4.5, 5.5, 5.5])
    np.testing.assert_allclose(plan.means.iloc[:3, :2], [[8, 6]] * 3)
    np.testing.assert_allclose(plan.means.iloc[:, 2:], own(plan)[0, :, 2:])


def test_someone_is_switched_at_the_first_look_that_fails_and_not_before():
    """Until then an option makes no difference, so its people are like the other option's."""
    plan = whole(response=sn.AtMost(6), design=LOOKS, means=APART)
    cell, y = people(plan, 200_000, exact=False)
    first_failed = (y[:, 1:4] > 6).argmax(axis=1) + 1
    for look in (1, 2, 3):
        b, c = (y[(cell == at) & (first_failed == look)] for at in (1, 2))
        z = stats.ttest_ind(b, c, equal_var=False).statistic
        assert np.abs(z[: look + 1]).max() < Z
        assert z[-1] < -Z


def test_normal_responders_are_those_of_the_closed_form():
    plan = whole(sn.Normal, sn.Falls(points=3))
    sds, means = np.array([4, 4.5, 4.5, 4.5, 4.8]), plan.regimen_means.iloc[0].to_numpy()
    covariance = (FADED + FADED.T - np.eye(5)) * np.outer(sds, sds)
    with_fall = covariance[0] - covariance[1]
    sd = np.sqrt(with_fall[0] - with_fall[1])
    cut = (3 - (8 - 6)) / sd
    assert plan.response_rates[+1] == pytest.approx(stats.norm.sf(cut), abs=1e-3)
    expected = means + with_fall / sd * stats.norm.pdf(cut) / stats.norm.sf(cut)
    np.testing.assert_allclose(own(plan)[0, 0, [0, 1, 2, 4]], expected[[0, 1, 2, 4]], atol=0.01)


@settings(max_examples=15)
@given(designs(), st.integers(0, 99), st.sampled_from([sn.AtMost(2), sn.Falls(share=0.3), 0.35]))
def test_any_design_has_its_stated_regimen_means(design, seed, rule):
    rng, level = np.random.default_rng(seed), {}
    cells = np.empty((len(design.cells), design.occasions))
    for at, j in np.ndindex(cells.shape):
        history = design.history(design.cells[at], j)
        cells[at, j] = level.setdefault((j, history), rng.uniform(3, 3.6))
    rows = {
        regimen: np.mean([cells[c.position] for c in design.cells_of(regimen)], axis=0)
        for regimen in design.regimens
    }
    outcome = sn.NegativeBinomial(means=sn.ByRegimen(rows), dispersions=0.4)
    response = rule if any(arm.assessed for arm in design.tree) else None
    plan = sn.Plan(design, outcome, response, sn.AR1(tau=0.4), within="regimen")
    np.testing.assert_allclose(plan.regimen_means, list(rows.values()))
    cell, y = people(plan, 40_000, exact=False)
    for regimen, row in rows.items():
        weight = np.array([c.weight * (c in design.cells_of(regimen)) for c in design.cells])[cell]
        assert_mean(weight[:, None] * (y - row), 0)


def test_the_moments_that_power_draws_are_those_of_single_people():
    plan = whole(response=sn.Falls(share=0.3), design=LOOKS, means=APART)
    moments = source_of(plan).moments([150], 2000, np.random.default_rng(1))
    assert_mean(moments.count.T / 150, plan.shares)
    spread = np.sqrt(plan.shares * (1 - plan.shares) * 150)
    assert_mean(((moments.count.T - 150 * plan.shares) / spread) ** 2, 1)
    for at, (count, mean) in enumerate(zip(moments.count, moments.mean, strict=True)):
        z = (mean.T - own(plan)[0, at]) * np.sqrt(count)[:, None] / own(plan)[1, at]
        assert_moments(z, 0, 1)


@pytest.mark.parametrize("design", [DESIGN, LOOKS])
def test_a_rate_with_a_ratio_gives_responders_that_ratio(design):
    plan = whole(response=sn.Rates(0.4, 0.3), design=design, responders=0.6)
    cell, y = people(plan)
    assert_rate(np.bincount(cell) / len(cell), design.shares({+1: 0.4, -1: 0.3}), len(cell))
    others = 5.5 / (0.3 * 0.6 + 0.7)
    assert_mean(y[cell == 3, -1], 0.6 * others)
    assert_mean(y[cell > 3, -1], others)
    assert_moments(y[cell > 2][:, [0, 1, 4]], np.array([8, 7, 5.5]), np.array([4, 4.5, 4.8]))


def test_clusters_have_the_whole_arms_icc_and_respond_as_one():
    design = DESIGN.replace(cluster_size=2)
    plan = whole(response=0.4, design=design, responders=0.8, icc=0.15)
    trial = sn.simulate(plan, 30_000, rng=1).query("occasion == 5 and a1 == -1")
    assert (trial.groupby("cluster")["r"].nunique() == 1).all()
    pairs = trial["y"].to_numpy().reshape(-1, 2)
    assert_mean((pairs - 5.5).prod(axis=1) / 4.8**2, 0.15)
    responds = trial["r"].to_numpy()[::2] == 1
    assert_mean(pairs[responds].mean(axis=1), 0.8 * 5.5 / (0.4 * 0.8 + 0.6))


def test_a_covariate_has_its_correlation_in_whole_arms_and_predicts_response():
    trial = sn.simulate(whole(covariate=sn.Covariate(0.4, baseline=True)), PEOPLE, rng=1)
    last = trial.query("occasion == 5 and a1 == 1")
    assert_mean(last["covariate"] * (last["y"] - 4) / 4.8, 0.4)
    for name in ("covariate", "y0"):
        assert stats.ttest_ind(*(x for _, x in last.groupby("r")[name])).statistic > Z


@pytest.mark.parametrize("within", ["cell", "regimen"])
def test_a_rate_decides_the_mean_or_else_the_spread_or_else_is_checked(within):
    def made(means, sds):
        outcome = sn.NegativeBinomial(means=sn.ByRegimen(means), sds=sds)
        return sn.Plan(DESIGN, outcome, sn.AtMost(2, rate=0.35), FADING, within=within)

    by_mean = made({"baseline": 8, +1: 4, -1: 5.5}, SDS)
    by_spread = made(ENDS, {"baseline": 4, 24: 6.5})
    for plan in (by_mean, by_spread):
        for letter in "AD":
            assert plan.distribution(letter, 2).cdf(2) == pytest.approx(0.35)
    assert by_mean.distribution("A", 2).std() == pytest.approx(4.5)
    assert by_spread.distribution("A", 2).mean() == pytest.approx(6)
    assert "rate decides the mean at week 4" in " ".join(repr(by_mean).split())
    with pytest.warns(UserWarning, match=r"`rate` is not met: 23% respond to \+1, and not 35%"):
        assert made(ENDS, SDS).distribution("A", 2).std() == pytest.approx(4.5)


@pytest.mark.parametrize("design", [DESIGN, LOOKS])
def test_a_change_from_baseline_has_its_expected_rate(design):
    rule = {+1: sn.Falls(share=0.5, rate=0.4), -1: sn.Falls(share=0.5, rate=0.25)}
    plan = whole(response=rule, design=design, means={"baseline": 8, +1: 4, -1: 5.5})
    cell, _ = people(plan)
    assert_rate(np.bincount(cell) / len(cell), design.shares({+1: 0.4, -1: 0.25}), len(cell))


def test_a_value_that_a_rate_strains_gets_a_warning_and_is_named_with_the_size():
    sd = 2 / stats.norm.isf(0.42)
    with pytest.warns(
        UserWarning, match=f"1 has a mean of 6 with a standard deviation of {sd:.3g}"
    ):
        plan = whole(sn.Normal, sn.AtMost(4, rate=0.42), sds={"baseline": 4, 24: 4.8})
    assert "unlike those" in " ".join(repr(sn.power(plan, n=900, trials=100, rng=1)).split())
    means, sds = {"baseline": 6, +1: 4.5, -1: 3}, {0: 4, 24: 4.5}
    with pytest.warns(UserWarning, match=r"-1 has a mean of 9\.3"):
        whole(response=sn.AtMost(2, rate=0.4), means=means, sds=sds)


def test_an_aim_that_rests_on_a_mean_which_a_rate_decided_is_pointed_out(tmp_path):
    plan = whole(sn.Normal, sn.Falls(points=3, rate=0.4), means={"baseline": 8, +1: 4, -1: 5.5})
    assert "AUC depends on means at week 4 that follow from the expected" in " ".join(plan.doubts)
    assert not plan.replace(aims=sn.FirstStage()).doubts
    plan = plan.replace(response={+1: plan.response.replace(rate=0.5), -1: plan.response})
    null = plan.replace(effect_scale=0, aims=sn.FirstStage())
    assert [rule.rate for rule in null.rules] == pytest.approx([0.4, 0.4], abs=1e-3)
    assert not null.doubts
    sn.write_plan(null, tmp_path / "null.toml")
    assert sn.read_plan(tmp_path / "null.toml") == null


def test_an_arm_with_no_spread_at_follow_up_takes_another_arms_dispersion():
    """With a ceiling, the spread under usual care can be impossible at a lower mean."""
    means = {"baseline": 15.7, +1: 3.92, -1: 5.6}
    with pytest.raises(sn.InputError, match="only for another arm"):
        whole(sn.BetaBinomial, means=means, sds={"baseline": 7.2, 24: 10})
    plan = whole(sn.BetaBinomial, means=means, sds={"baseline": 7.2, -1: {24: 10}, +1: None})
    assert plan.regimen_sds.iloc[-1, -1] == pytest.approx(10, rel=1e-3)
    assert plan.dispersions.iloc[0, -1] == pytest.approx(plan.dispersions.iloc[-1, -1])
    assert "in another arm" in " ".join(repr(plan).split())


@pytest.mark.parametrize("within", ["cell", "regimen"])
def test_dropout_has_its_share_and_its_odds_ratio(within):
    plan = whole(missing=sn.Dropout(0.3, odds_ratio=1.8)).replace(within=within)
    y = sn.simulate(plan, PEOPLE, rng=1)["y"].to_numpy().reshape(-1, 5)
    assert_rate(np.isnan(y[:, -1]).mean(), 0.3, PEOPLE)
    assert (np.diff(np.isnan(y).astype(int)) >= 0).all()
    logistic = pytest.importorskip("statsmodels.api").Logit
    stayed = y[np.isfinite(y[:, 1])]
    terms = np.column_stack([np.ones(len(stayed)), stayed[:, 1] / np.hypot(4.5, 0.5)])
    found = logistic(np.isnan(stayed[:, 2]), terms).fit(disp=False)
    assert found.params[1] == pytest.approx(np.log(1.8), abs=Z * found.bse[1])


def test_with_several_looks_a_leaver_has_a_response_only_if_it_was_seen():
    plan = whole(design=LOOKS, missing=sn.Dropout(0.4))
    trial = sn.simulate(plan, 3000, rng=1)
    y, r = trial["y"].to_numpy().reshape(-1, 5)[:, 1:4], trial["r"].to_numpy()[::5]
    expected = np.where((y > 4).any(axis=1), 0, np.where(np.isnan(y).any(axis=1), np.nan, 1))
    np.testing.assert_array_equal(r, expected)


def test_a_follow_up_takes_the_dispersion_of_the_nearest_follow_up_and_never_of_baseline():
    dispersions = whole(sds={"baseline": 4, 8: 5, 24: 4.8}).dispersions.iloc[0].to_numpy()
    assert dispersions[0] == pytest.approx((4**2 - 8) / 8**2)
    np.testing.assert_allclose(
        dispersions[1:], np.repeat([dispersions[2], (4.8**2 - 4) / 16], [3, 1])
    )


def test_the_read_back_shows_responders_correlations_and_what_zero_means():
    shown = " ".join(repr(whole(response=sn.Falls(share=0.5))).split())
    assert "Implied means of responders and non-responders" in shown
    assert "week 0 1.000 0.300 0.300 0.300 0.300 week 4 0.300 1.000 0.600" in shown
    assert "Someone whose baseline is zero responds by staying at zero" in shown


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: whole(sds={"baseline": 4}), "Look up the standard deviation .* last follow-up"),
        (lambda: whole(sds={24: 5}, response=sn.Falls(share=0.5)), "no spread is given at base"),
        (lambda: whole(response=sn.Falls(share=0.5)).replace(within="cell"), 'within="regimen"'),
        (lambda: whole(design=LOOKS).replace(within="cell"), 'within="regimen"'),
        (lambda: whole(sds=5 + np.outer(range(6), [0, 0, 1, 1, 1])), "describes whole arms"),
        (lambda: whole(response=0.4, responders=0.02, dependence=FADING), "The limit is about"),
        (lambda: whole(response=sn.AtMost(15), means=APART), "cannot have these `means`"),
        (lambda: whole(design=DESIGN.replace(cluster_size=5), icc=0.1), "cluster"),
        (lambda: sn.Subgroups(whole()), "subgroups belong to the paper's model"),
        (lambda: sn.AtMost(2, rate={+1: 0.5, -1: 0.3}), "a dict from each arm's name"),
        (lambda: sn.Falls(share=50), "at most 1"),
        (lambda: sn.Falls(share=0.5, points=2), "share"),
        (lambda: DESIGN.replace(decision_time=[8, 4]), "each look once, in order"),
    ],
)
def test_what_has_no_sound_meaning_is_refused_by_name(make, message):
    with pytest.raises(sn.InputError, match=message):
        make()


def warned(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("scale", [1, 0.8])
def test_the_papers_model_warns_where_it_undersizes_and_says_which_way(scale, tmp_path):
    outcome = sn.NegativeBinomial(means=sn.ByRegimen(ENDS), sds={"baseline": 4})
    plan = sn.Plan(DESIGN, outcome, sn.AtMost(4), FADING, aims=sn.FirstStage())
    plan, quick = plan.replace(effect_scale=scale), {"trials": 100, "rng": 1, "workers": 1}
    for words in (
        warned(lambda: sn.power(plan, n=200, **quick)),
        warned(lambda: sn.sample_size(plan, **quick)),
        warned(lambda: sn.report(plan, tmp_path / "size.md", **quick)),
        (tmp_path / "size.md").read_text("utf-8"),
    ):
        assert words.count("The sample size is then too small") == 1
        assert words.count("responders do no better than its non-responders") == 1
    told = plan.replace(outcome=outcome.replace(sds=SDS), responders=0.5)
    assert "too small" not in warned(lambda: sn.power(told, n=200, **quick))


@pytest.mark.parametrize("scale", [0, 0.5, 1.3])
def test_effects_scale_exactly(scale):
    aims = [sn.FirstStage("auc"), sn.Compare((+1, +1), (-1, +1)), sn.SecondStage(among="+1")]
    plan = whole(response=sn.Falls(share=0.3), means=APART, aims=aims)
    (drawn,) = sn.draw_plans(plan, 1, effect_scale=(scale, scale + 1e-12), rng=1)
    np.testing.assert_allclose(drawn.effects["effect"], scale * plan.effects["effect"], atol=1e-6)


@pytest.mark.parametrize("within", ["cell", "regimen"])
def test_numbers_follow_names_that_change_places_also_in_a_reloaded_plan(within, tmp_path):
    design = DESIGN.replace(first_names=["coach", "app"])
    plan = whole(design=design, means={"baseline": 8, "coach": 4, "app": 5.5}).replace(
        within=within
    )
    sn.write_plan(plan, tmp_path / "plan.toml")
    again, aim = sn.read_plan(tmp_path / "plan.toml"), sn.FirstStage(arms=("coach", "app"))
    assert again == plan
    for each in (plan, again):
        assert each.replace(first_names=["app", "coach"]).effect(aim) == pytest.approx(-1.5)
        assert each.replace(first_names=["x", "y"]).effect(sn.FirstStage()) == pytest.approx(-1.5)


def test_sweeps_and_assurance_take_the_models_own_inputs(tmp_path):
    plan = whole(response=sn.Falls(share=0.5, rate=0.4), means={"baseline": 8, +1: 4, -1: 5.5})
    plan, quick = plan.replace(aims=sn.FirstStage()), {"trials": 200, "rng": 1, "workers": 1}
    grid = {"rate": [0.3, 0.5], "decision_time": [4, [4, 8]]}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Coverage")
        found = sn.sweep(plan, grid=grid, n=300, folder=tmp_path, **quick).table
        alone = sn.power(plan.replace(rate=0.5, decision_time=[4, 8]), n=300, **quick).table
        drawn = sn.draw_plans(plan, 4, rate=(0.3, 0.5), share=(0.4, 0.6), rng=1)
        mean = sn.assurance(drawn, n=300, **quick).table["assurance"].item()
    assert found["power"].iloc[-1] == alone["power"].item()
    assert len(sn.read_sweep(tmp_path)) == 4
    np.testing.assert_allclose(
        [p.response_rates[+1] for p in drawn], drawn.table["rate"], atol=1e-3
    )
    assert mean == pytest.approx(found["power"].mean(), abs=Z * 0.02)
