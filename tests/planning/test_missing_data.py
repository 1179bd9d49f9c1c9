"""Power and sample size with missing data, and what is claimed of imputation by simulation."""

import numpy as np
import pandas as pd
import pytest
from example_plans import AUC, DESIGNS, END, FAMILY_NAMES, Z, assert_mean, scenario, uneven
from scipy import stats

import smartnb as sn
from smartnb.estimation.inference.comparison import comparison
from smartnb.estimation.trials import Estimator, FittedTrials
from smartnb.model.aims.evidence import Evidence
from smartnb.model.analysis import Analysis
from smartnb.planning.planned_aims import PlannedAim, judge
from smartnb.planning.settings import Settings
from smartnb.simulation.paths import Paths
from smartnb.simulation.trial import recorded

pytestmark = pytest.mark.filterwarnings("ignore:Coverage is")

#: About 30% missing: the heavier drinkers of one arm, and the lighter ones of the other.
SELECTIVE = sn.MAR(cutoff=2, intercept=1, treatment=-0.75, interaction=1.5)
LASTING = scenario(structure="exchangeable")


def judged(planned, evidence, **options):
    return judge([planned], [evidence], Settings(**options))[:, 0]


def paired(plan, n, trials, imputations):
    """For each aim, the same trials analysed complete, imputed, and with the gaps ignored."""
    rng, source, rows = np.random.default_rng(1), Paths(plan), []
    planned_aims = [PlannedAim(plan, aim) for aim in plan.aims]
    for batch in range(trials // 50):
        cell, y = source.people(n, 50, rng)
        whole = recorded(plan.replace(missing=None), cell, y, rng)
        gappy = recorded(plan, cell, y, rng)
        analyses = {
            name: FittedTrials.of(
                records,
                Estimator(
                    plan.design,
                    Analysis(working="ar1-by-regimen", imputations=m if m > 1 else None),
                ),
                batch,
            )
            for name, records, m in (("complete", whole, 1), ("imputed", gappy, imputations))
        }
        for q in planned_aims:
            weights = np.array(q.groups.weights).T[cell].mT  # (trials, groups, people)
            seen = weights @ np.nan_to_num(gappy.y) / (weights @ np.isfinite(gappy.y))
            row = {"aim": q.label, "ignoring": np.tensordot(seen, q.coefficients[0]) - q.effect}
            complete, imputed = (a.contrasts(q.groups, q.coefficients) for a in analyses.values())
            for name, measures in (
                ("complete", judged(q, Evidence(complete.estimate, *[complete.covariance] * 2))),
                ("imputed", judged(q, imputed.evidence(q.region))),
            ):
                assert measures[0].all()
                row |= {f"{name}_covers": measures[2], name: measures[3]}
            rows.append(pd.DataFrame(row))
    return [table for _, table in pd.concat(rows).groupby("aim")]


@pytest.fixture(scope="module")
def selective():
    return paired(LASTING.replace(missing=SELECTIVE), 300, 3000, 5)


@pytest.mark.slow
def test_imputation_removes_nine_tenths_of_the_bias(selective):
    for table in selective:
        ignoring, left = table["ignoring"], table["imputed"] - table["complete"]
        assert abs(ignoring.mean()) > 30 * ignoring.sem()
        assert left.sem() < 0.015 * abs(ignoring.mean())
        assert abs(left.mean()) < 0.1 * abs(ignoring.mean())


def test_in_a_large_trial_no_bias_is_left():
    plan = LASTING.replace(missing=SELECTIVE)
    trial = sn.simulate(plan, 100_000, rng=1)
    fit = sn.fit(trial, plan.design, imputations=3, rng=1)
    for aim in plan.aims:
        assert abs(fit.compare(aim).estimate - plan.effect(aim)) < Z * fit.compare(aim).se


def assert_coverage_is_kept(tables):
    """Within 0.02 of the complete data's, allowing twice the Monte Carlo error of the gap."""
    for table in tables:
        gap = table["imputed_covers"] - table["complete_covers"]
        assert gap.sem() < 0.006
        assert abs(gap.mean()) < 0.02 + 2 * gap.sem()


@pytest.mark.slow
def test_coverage_under_the_papers_mechanism(selective):
    assert_coverage_is_kept(selective)


@pytest.mark.parametrize("mechanism", [sn.MCAR(0.3), sn.Dropout(0.3)])
@pytest.mark.slow
def test_coverage_with_three_tenths_missing(mechanism):
    tables = paired(scenario(missing=mechanism), 300, 2500, 5)
    assert_coverage_is_kept(tables)
    for table in tables:
        assert_mean(table["imputed"] - table["complete"], 0)


def test_one_outcome_against_the_closed_form():
    """With nothing to predict from, imputation can do no better than the people who were seen."""
    outcome, trials, m = sn.Normal(means={"ABC": [0.35], "DEF": [0]}, sds=1), 4000, 10
    plan = sn.Plan(sn.Design([1], 0), outcome, sn.Rates(0.4, 0.4), missing=sn.MCAR(0.3))
    row = sn.power(plan, sn.FirstStage(), n=400, trials=trials, rng=1).table.iloc[0]
    se = np.sqrt(4 / (400 * 0.7) * (1 + 0.3 / m))
    assert row["empirical_se"] == pytest.approx(se, rel=Z / np.sqrt(2 * trials))
    assert row["mean_se"] == pytest.approx(row["empirical_se"], rel=Z / np.sqrt(2 * trials))
    assert row["coverage"] == pytest.approx(0.95, abs=Z * np.sqrt(0.95 * 0.05 / trials))
    freedom = (m - 1) / 0.3**2  # Rubin's
    power = stats.nct.sf(stats.t.ppf(0.975, freedom), freedom, 0.35 / se)
    assert row["power"] == pytest.approx(power, abs=Z * row["mc_se"])


@pytest.mark.parametrize("rerandomized", DESIGNS)
@pytest.mark.parametrize("family", FAMILY_NAMES)
def test_every_design_family_and_aim(family, rerandomized):
    turn = FAMILY_NAMES.index(family) + DESIGNS.index(rerandomized)
    mechanism = [sn.MCAR(0.25), sn.Dropout(0.3), sn.MAR(cutoff=1, intercept=1, baseline=1)][
        turn % 3
    ]
    plan, trials = uneven(family, rerandomized).replace(missing=mechanism), 200
    aims = [
        *plan.aims,
        sn.FirstStage(alternative="greater"),
        sn.SecondStage(),
        sn.AllEqual(),
        sn.PickBest(better="higher"),
    ]
    table = sn.power(plan, aims, n=500, trials=trials, imputations=3, rng=1).table
    assert (table["failed"] == 0).all()
    assert (table["bias"].abs() < Z * table["empirical_se"] / np.sqrt(trials)).all()
    assert (table["coverage"] > 0.95 - Z * np.sqrt(0.95 * 0.05 / trials)).all()
    assert table["missing_information"].between(0.03, 0.5).all()


def test_power_judges_a_trial_as_fit_does():
    plan, rng = scenario(k=4, missing=sn.MCAR(0.4)), np.random.default_rng(1)
    records = recorded(plan, *Paths(plan).people(300, 60, rng), rng)
    method = Estimator(plan.design, Analysis(working="ar1", imputations=2))
    analysis = FittedTrials.of(records, method, 1)
    for aim in (AUC, sn.FirstStage(alternative="greater"), sn.AllEqual()):
        q = PlannedAim(plan, aim)
        pooled = analysis.contrasts(q.groups, q.coefficients)
        parts = pooled.estimate, pooled.within, pooled.between
        each = [type(pooled)(*(part[..., [t]] for part in parts), 2) for t in range(60)]
        rejected = [comparison(aim, plan.design, one, 0.1).p_value < 0.1 for one in each]
        np.testing.assert_array_equal(judged(q, pooled.evidence(q.region), alpha=0.1)[1], rejected)


def test_missing_data_are_never_ignored():
    plan, options = scenario(missing=sn.Dropout(0.5)), {"n": [200, 300], "trials": 70, "rng": 1}
    found = sn.power(plan, workers=1, keep=True, **options)
    assert found.settings.imputations == 10
    assert "10 imputations" in repr(found)
    assert "dropping out" in repr(found)
    assert len(found.estimates) == 4 * 70
    same = sn.power(plan, imputations=10, workers=3, **options)
    pd.testing.assert_frame_equal(found.table, same.table, check_exact=True)
    complete = sn.power(scenario(), imputations=10, **options)
    assert "imputations" not in repr(complete)
    assert set(found.table) == {*complete.table, "missing_information"}
    assert (found.table["mean_se"] > complete.table["mean_se"]).all()


def test_the_complete_generator_loses_data_too():
    plan = scenario(missing=sn.Dropout(0.3))
    paths, subgroups = (
        sn.power(source, END, n=[200, 300], trials=300, imputations=3, rng=1, keep=True).estimates
        for source in (plan, sn.Subgroups(plan))
    )
    assert_mean(paths["se"] - subgroups["se"], 0)


def test_trials_without_donors_are_counted_as_failed():
    plan = scenario(missing=sn.MCAR(0.7))
    with pytest.warns(UserWarning, match="could not be fitted.*nobody who was seen"):
        table = sn.power(plan, END, n=50, trials=100, working="independence", rng=1).table
    assert 0 < table["failed"].item() < 100


def test_a_run_of_hours_is_refused():
    with pytest.raises(sn.InputError, match=r"each imputed 100 times.*limit is one hour"):
        sn.power(scenario(missing=sn.MCAR(0.2)), n=10_000, trials=10_000, imputations=100)


def test_the_sample_size_has_its_power():
    plan, trials = uneven("normal", "non-responders", 3).replace(missing=sn.Dropout(0.4)), 1500
    size = sn.sample_size(plan, END, trials=trials, imputations=5, rng=1)
    complete = sn.sample_size(plan.replace(missing=None), END, rng=1)
    assert size.interval[0] > complete.interval[1]
    assert "missing_information" in size.table
    assert "5 imputations" in " ".join(repr(size).split())
    row = sn.power(plan, END, n=size.n, trials=trials, imputations=5, rng=2).table.iloc[0]
    assert row["power"] == pytest.approx(0.8, abs=Z * np.sqrt(2) * row["mc_se"])
