"""A plan's `analysis` gives the results of the same options, wherever the plan goes."""

import json

import pandas as pd
import pytest
from example_plans import scenario
from statsmodels.stats.multitest import multipletests

import smartnb as sn
from smartnb.cli import main
from smartnb.estimation import working
from smartnb.files.plans import parse_plan, plan_text
from smartnb.model import analysis as model

CHOSEN = {"working": "unstructured", "test": "t", "correction": "holm", "alpha": 0.1}
PLAIN = scenario(10)
PLANNED = PLAIN.replace(analysis=CHOSEN)
QUICK = {"trials": 200, "rng": 1, "workers": 1}


@pytest.mark.parametrize(
    "run",
    [
        lambda plan, **more: sn.power(plan, n=200, **more),
        lambda plan, **more: sn.power(plan=sn.Subgroups(plan), n=200, **more),
        sn.sample_size,
        lambda plan, **more: sn.tornado(plan, tau=(0.3, 0.5), **more),
        lambda plan, **more: sn.sweep({"a": plan}, n=200, grid={"tau": [0.3, 0.5]}, **more),
        lambda plan, **more: sn.assurance(pd.Series([plan, plan]), n=200, **more),
        lambda plan, **more: sn.assurance(
            sn.draw_plans(plan, 10, tau=(0.3, 0.5), rng=1), n=200, **more
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:Coverage is")
def test_it_is_the_default_of_every_function_that_simulates(run):
    found, expected = run(PLANNED, **QUICK), run(PLAIN, **QUICK, **CHOSEN)
    pd.testing.assert_frame_equal(found.table, expected.table)
    assert not found.table.equals(run(PLAIN, **QUICK).table)


def test_an_option_that_is_given_takes_its_place_and_the_report_repeats_what_was_run(tmp_path):
    size = sn.sample_size(PLANNED, correction=None, test="wald", **QUICK)
    expected = sn.sample_size(PLAIN, working="unstructured", alpha=0.1, **QUICK)
    pd.testing.assert_frame_equal(size.table, expected.table)
    text = sn.report(size, tmp_path / "report.md").read_text()
    assert "--working unstructured" in text
    assert "holm" not in text.lower()
    inside = parse_plan(text.split("```toml")[1].split("```")[0])
    assert inside.analysis == {"working": "unstructured", "alpha": 0.1}


@pytest.mark.parametrize("suffix", [".toml", ".xlsx"])
def test_it_is_stored_and_printed(tmp_path, suffix):
    plan = PLANNED.replace(analysis=CHOSEN | {"imputations": 5})
    sn.write_plan(plan, tmp_path / f"plan{suffix}")
    assert sn.read_plan(tmp_path / f"plan{suffix}") == plan != PLANNED
    assert "correction='holm'" in repr(plan)
    assert PLAIN.replace(analysis={"test": None}) == PLAIN


def test_the_trial_is_analysed_as_it_was_sized(tmp_path, capsys):
    plan, data = tmp_path / "plan.toml", tmp_path / "trial.csv"
    sn.write_plan(PLANNED, plan)
    trial = sn.simulate(PLAIN, 100, rng=1)
    trial.to_csv(data, index=False)
    fit = sn.fit(trial, PLAIN.design, working="unstructured", test="t")
    aims = fit.compare(PLAIN.aims, alpha=0.1, correction="holm").table
    plain = fit.compare(PLAIN.aims, alpha=0.1).table
    for flags, expected in [
        ("", fit.contrasts),
        ("--table aims", aims),
        ("--table aims --correction none", plain),
    ]:
        assert main(["analyze", str(data), "--plan", str(plan), "--json", *flags.split()]) == 0
        out, err = capsys.readouterr()
        found = pd.DataFrame(json.loads(out))
        assert found[["low", "p_value"]].to_numpy() == pytest.approx(expected[["low", "p_value"]])
        assert ("give --table aims" in err) == (not flags)
    assert main(["analyze", str(data), "--plan", str(plan)]) == 0
    assert "p_value is adjusted by Holm's method" in capsys.readouterr().out


def test_a_fit_of_a_plan_imputes_adjusts_and_knows_the_ceiling_as_its_sizing_did():
    days = sn.BetaBinomial(size=28, means=PLAIN.means, zeros=0.4)
    covariate = sn.Covariate(0.3, baseline=True)
    plan = PLAIN.replace(outcome=days, missing=sn.Dropout(0.2), covariate=covariate, test="skew")
    trial = sn.simulate(plan, 300, rng=1)
    options = {"test": "skew", "ceiling": 28, "imputations": 500, "marginal": True, "rng": 1}
    expected = sn.fit(trial, plan.design, covariates=["covariate", "y0"], **options)
    # A rate, like a design alone, tells the imputation no rule.
    found = sn.fit(sn.read_trial(trial, design=plan), plan.replace(response=0.4), rng=1)
    pd.testing.assert_frame_equal(found.compare().table, expected.compare(plan.aims).table)
    own = trial.rename(columns={"covariate": "age"})
    with pytest.raises(sn.InputError, match=r"covariates=\['sex'"):
        sn.fit(own, plan)
    assert sn.fit(own, plan, covariates="age", imputations=2).covariates == ("age", "y0")
    with pytest.warns(UserWarning, match="adjusts for the baseline outcome, but"):
        assert not sn.fit(own, plan, covariates=[], imputations=2).covariates


def test_a_correction_without_a_plan_adjusts_the_contrasts():
    trial = sn.simulate(PLAIN, 200, rng=1)
    plain, fit = (sn.fit(trial, PLAIN.design, correction=c) for c in (None, "holm"))
    expected = multipletests(plain.contrasts["p_value"], method="holm")[1]
    assert fit.contrasts["p_value"].to_numpy() == pytest.approx(expected)
    assert "adjusted by Holm's method" in repr(fit)
    off = fit.compare(PLAIN.aims, correction=None)
    pd.testing.assert_frame_equal(off.table, plain.compare(PLAIN.aims).table)


def test_a_design_of_clusters_is_never_fitted_by_person_unasked():
    plan = PLAIN.replace(cluster_size=5, icc=0.3, response=0.4)
    trial = sn.simulate(plan, 60, rng=1)
    expected = sn.fit(trial, plan.design, cluster="cluster").contrasts
    trial.attrs.clear()
    pd.testing.assert_frame_equal(sn.fit(trial, plan.design).contrasts, expected)
    with pytest.raises(sn.InputError, match="The design randomises clusters"):
        sn.fit(trial.drop(columns="cluster"), plan)


def test_one_option_can_be_changed_or_swept_and_the_others_stay():
    assert PLANNED.replace(test="wald").analysis == CHOSEN | {"test": "wald"}
    assert PLANNED.replace(correction="none") == PLANNED.replace(correction=None) != PLANNED
    swept = sn.sweep(PLANNED, n=200, grid={"alpha": [0.01, 0.1]}, **QUICK).table["power"]
    each = [sn.power(PLANNED, n=200, alpha=a, **QUICK).table["power"] for a in (0.01, 0.1)]
    assert swept.tolist() == pd.concat(each).tolist()
    assert set(model.WORKING) == set(working.WORKING)


def test_a_sweep_over_alpha_judges_and_describes_each_row_by_its_own():
    normal = PLAIN.replace(outcome=sn.Normal(means=PLAIN.means, sds=3), response=0.4)
    swept = sn.sweep(normal, n=400, grid={"alpha": [0.01, 0.3]}, **QUICK)  # with no warning
    assert "alpha 0.05" not in repr(swept)
    with pytest.warns(UserWarning, match="short of 0.99"):
        sn.sweep(PLAIN, n=40, grid={"alpha": [0.01]}, **QUICK | {"trials": 2000})


def test_the_command_adjusts_for_nothing_only_if_it_is_told_so(tmp_path, capsys):
    plan, data = tmp_path / "plan.toml", tmp_path / "trial.csv"
    sn.write_plan(PLAIN.replace(covariate=sn.Covariate(0.3)), plan)
    sn.simulate(PLAIN, 100, rng=1).to_csv(data, index=False)
    words = ["analyze", str(data), "--plan", str(plan)]
    assert main(words) == main([*words, "--covariates"]) == 2
    assert "(--no-covariates)" in capsys.readouterr().err
    assert main([*words, "--no-covariates"]) == 0


def test_leaving_out_an_aim_that_shares_alpha_gets_a_warning():
    with pytest.warns(UserWarning, match="adjusts for 2 aims"):  # however the aim is written
        sn.power(PLANNED, sn.Compare((-1, +1), (+1, +1)), n=300, **QUICK)
    with pytest.warns(UserWarning, match="adjusts for 2 aims"):
        sn.power(PLANNED, PLANNED.aims[0], n=300, **QUICK)
    with pytest.warns(UserWarning, match="adjusts for 2 aims"):
        sn.fit(sn.simulate(PLAIN, 100, rng=1), PLANNED).compare(PLANNED.aims[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PLAIN.replace(analysis={"tests": "t"}), "Did you mean"),
        (lambda: PLAIN.replace(analysis="t"), "`analysis`"),
        (lambda: PLAIN.replace(analysis={"test": "z"}), "`test`"),
        (lambda: PLAIN.replace(alpha=5), "`alpha`"),
        (lambda: PLAIN.replace(cluster_size=5, icc=0.1, response=0.4, imputations=5), "cluster"),
        (lambda: sn.draw_plans(PLAIN, 5, alpha=(0.01, 0.1)), "not in doubt"),
        (lambda: sn.report(sn.sample_size(PLANNED, **QUICK), "x.md", correction=None), "'holm'"),
        (
            lambda: sn.sweep({"a": PLAIN, "b": PLAIN.replace(working=working.DEFAULT)}, n=100),
            "differ in the `working`",
        ),
        (lambda: parse_plan(plan_text(PLANNED).replace("holm", "holmes")), "`correction`"),
        (lambda: parse_plan(plan_text(PLANNED).replace("alpha", "trials")), "unknown key"),
        (lambda: sn.sweep({"a": PLAIN, "b": PLANNED}, n=100), "differ in the `alpha`"),
        (lambda: sn.sweep(PLAIN, n=100, grid={"analysis": {"a": CHOSEN}}), "by itself"),
        (lambda: sn.tornado(PLAIN, analysis=[CHOSEN, {"test": "t"}]), "not in doubt"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sn.InputError, match=message):
        call()
