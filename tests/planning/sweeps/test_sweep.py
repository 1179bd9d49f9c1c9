import warnings

import numpy as np
import pytest
from example_plans import AUC, scenario
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import smartnb as sn
from smartnb.planning.sweeps.jobs import Piece

PLAN = scenario(7)
PLANS = {"small": scenario(3), "large": PLAN, "complete": sn.Subgroups(PLAN, eta=0.1)}
QUICK = {"trials": 100, "rng": 1, "workers": 1}


def rows_of(table, name, *dropped):
    return table[table["plan"] == name].drop(columns=["plan", *dropped]).reset_index(drop=True)


def test_each_plan_has_exactly_the_rows_that_power_gives_it():
    options = {"n": [400, 300], "alpha": 0.1, "working": "unstructured", **QUICK}
    result = sn.sweep(PLANS, **options)
    assert list(result.table["plan"]) == list(np.repeat(list(PLANS), 4))
    assert (result.table.columns[0], result.sizes, result.plans) == ("plan", None, PLANS)
    for name, plan in PLANS.items():
        alone = sn.power(plan, **options).table
        assert_frame_equal(rows_of(result.table, name), alone, check_exact=True)


@settings(max_examples=6)
@given(st.lists(st.sampled_from(list(PLANS)), min_size=1, unique=True))
def test_adding_or_reordering_plans_changes_no_other_rows(names):
    whole = sn.sweep(PLANS, AUC, 300, **QUICK).table
    part = sn.sweep({name: PLANS[name] for name in names}, AUC, 300, **QUICK).table
    for name in names:
        assert_frame_equal(rows_of(part, name), rows_of(whole, name), check_exact=True)


def test_sample_sizes_come_alone_or_beside_power():
    plans = {"large": PLAN, "larger": scenario(9)}
    alone = sn.sweep(plans, AUC, power=0.7, **QUICK)
    both = sn.sweep(plans, AUC, n=300, power=0.7, **QUICK)
    for name, plan in plans.items():
        expected = sn.sample_size(plan, AUC, power=0.7, **QUICK).table
        assert_frame_equal(rows_of(alone.table, name), expected, check_exact=True)
    assert_frame_equal(both.sizes, alone.sizes)
    assert_frame_equal(both.table, sn.sweep(plans, AUC, n=300, **QUICK).table)
    assert "People for 70% power" in repr(both)


def test_missing_data_is_imputed_as_often_as_asked():
    plan, options = PLAN.replace(missing=sn.MCAR(0.2)), {**QUICK, "trials": 10, "imputations": 3}
    table = sn.sweep({"gaps": plan}, AUC, 200, **options).table
    assert_frame_equal(rows_of(table, "gaps"), sn.power(plan, AUC, 200, **options).table)


def test_plans_with_and_without_missing_data_share_a_table_and_a_folder(tmp_path):
    options = {**QUICK, "trials": 10, "imputations": 3, "folder": tmp_path}
    grid = {"missing": [None, sn.MCAR(0.2)]}
    first, again = (sn.sweep(PLAN, AUC, 200, grid=grid, **options) for _ in range(2))
    assert list(first.table["missing"]) == ["None", "MCAR(share=0.2)"]
    assert (again.reused, again.settings.imputations) == (2, 3)
    assert_frame_equal(again.table, first.table, check_exact=True)


def test_a_grid_has_every_combination_and_a_column_for_each_input():
    grid = {"tau": np.array([0.2, 0.4]), "zeros": [0.3, 0.5], "working": ["ar1"]}
    table = sn.sweep(PLAN, AUC, 300, grid=grid, **QUICK).table
    assert list(table.columns[:5]) == ["plan", "tau", "zeros", "working", "n"]
    assert table[["tau", "zeros"]].values.tolist() == [
        [0.2, 0.3],
        [0.2, 0.5],
        [0.4, 0.3],
        [0.4, 0.5],
    ]
    expected = sn.power(PLAN.replace(tau=0.4, zeros=0.3), AUC, 300, working="ar1", **QUICK).table
    found = rows_of(table, "tau=0.4, zeros=0.3, working=ar1", *grid)
    assert_frame_equal(found, expected, check_exact=True)


def test_a_grid_takes_named_plans_and_labelled_values():
    grid = {"means": {"flat": 3, "hoped": PLAN.means}, "response": [sn.AtMost(1)]}
    result = sn.sweep({"a": PLAN, "b": scenario(1, rho=0.2)}, AUC, 300, grid=grid, **QUICK)
    assert result.changed == ("base", "means", "response")
    assert list(result.table["base"]) == ["a", "a", "b", "b"]
    assert list(result.table["effect"]) == pytest.approx([0, 0.7035 * 7] * 2)
    assert result.plans["b: means=flat, response=AtMost(cutoff=1)"].rho == 0.2


def test_an_input_named_like_a_result_does_not_replace_it():
    plan = PLAN.replace(response=sn.Between(0, 2))
    table = sn.sweep(plan, AUC, grid={"high": [1]}, power=0.7, **QUICK).table
    assert table["plan_high"][0] == 1
    assert table["high"][0] >= table["n"][0] > 100


def test_the_generators_defaults_follow_a_changed_plan_and_chosen_values_stay():
    def only(base, **grid):
        grid = {key: [value] for key, value in grid.items()}
        return next(iter(sn.sweep(base, AUC, 300, grid=grid, **QUICK).plans.values()))

    followed = only(sn.Subgroups(PLAN, fixed=True), rho=0.2, zeros=0.3)
    assert (followed.eta, followed.share4, followed.fixed) == (0.1, pytest.approx(0.7), True)
    kept = only(sn.Subgroups(PLAN, eta=0.05, share4=0.5), rho=0.2, zeros=0.3)
    assert (kept.eta, kept.share4) == (0.05, 0.5)
    assert only(PLAN, eta=0.2) == sn.Subgroups(PLAN, eta=0.2)


SHORT = sn.Plan(sn.Design([0, 1, 2], 2), sn.Poisson(means=2), sn.AtMost(0), sn.AR1(rho=0.3))


@pytest.mark.parametrize(
    ("plans", "options", "message"),
    [
        ({"good": PLAN, "bad": "engage"}, {}, "Plan \"bad\": `plan` is 'engage'"),
        (
            {"good": PLAN, "short": SHORT},
            {"aims": sn.FirstStage([0] * 5 + [1])},
            '"short".*weights',
        ),
        ({"good": PLAN, "null": scenario(0)}, {"power": 0.8}, '"null".*effect is zero'),
        ({"good": PLAN}, {"aims": "auc"}, "`aim` is 'auc'"),
        ({"good": PLAN}, {"n": [300, 2]}, "`n` is 2"),
        ({"good": PLAN}, {"n": None}, "needs `n`"),
        ({"good": PLAN}, {"power": 80}, "write 0.8"),
        ({"good": PLAN}, {"n": 200_000, "trials": 10**6}, "the limit"),
        ({"good": PLAN}, {"workers": 0}, "`workers` is 0"),
        ({"good": PLAN}, {"rng": -1}, "`rng` is -1"),
        ({(1, 2): PLAN}, {}, "must be text"),
        ({}, {}, "empty"),
        ([PLAN], {}, "`plans` is a list"),
        (PLAN, {"grid": {"zeros": [0.4, 0.01]}}, 'Plan "zeros=0.01": `zeros`'),
        (PLAN, {"grid": {"eta": [0.1, 0.9]}}, 'Plan "eta=0.9".*positive definite'),
        (PLAN, {"grid": {"working": ["ar1", "ar2"]}}, 'Plan "working=ar2"'),
        (PLAN, {"grid": {"zero": [0.3]}}, "Did you mean `zeros`"),
        (PLAN, {"grid": {"tau": 0.3}}, "must be a list"),
        (PLAN, {"grid": {"tau": []}}, "must be a list"),
        (PLAN, {"grid": {"tau": [0.3, 0.1 + 0.2]}}, "0.3 twice"),
        (PLAN, {"grid": {"means": [PLAN.means]}}, "Name them"),
        (PLAN, {"grid": {"tau": range(100), "zeros": range(100)}}, "10,000 plans"),
    ],
)
def test_what_is_bad_is_refused_before_any_work(plans, options, message, monkeypatch, tmp_path):
    monkeypatch.setattr(Piece, "compute", lambda *_: pytest.fail("work began"))
    with pytest.raises(sn.InputError, match=message):
        sn.sweep(plans, **{"n": 300, **QUICK, "folder": tmp_path / "results", **options})
    assert not (tmp_path / "results").exists()


def test_each_doubt_is_one_warning_at_the_callers_line_also_from_a_folder(tmp_path):
    plans = {"a": scenario(0, zeros=0.2), "b": scenario(1, zeros=0.2)}
    for workers in (2, 1):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            sn.sweep(plans, AUC, [20, 30], trials=2000, rng=1, workers=workers, folder=tmp_path)
        coverage, *sparse = (str(warning.message) for warning in caught)
        assert coverage.startswith("Coverage is")
        assert "could not be estimated" in sparse[-1]
        assert all(' in plan "' in message for message in (coverage, *sparse))
        assert {warning.filename for warning in caught} == {__file__}


def test_names_are_kept_as_typed_and_never_become_paths_or_markup(tmp_path):
    names = ["../up", "a/b", "<b>x</b> | *y*", "NA", "", "A", "a", "τ = 0.3", "x" * 300]
    folder = tmp_path / "inner" / "results"
    plans = {name: PLAN.replace(title=name) for name in names}
    result = sn.sweep(plans, AUC, 300, folder=folder, **QUICK)
    assert list(result.table["plan"]) == names
    assert {path.parent for path in tmp_path.rglob("*.json")} == {folder}
    assert r"&lt;b&gt;x&lt;/b&gt; \| \*y\*" in result._repr_markdown_()


def test_a_long_table_prints_its_start_and_says_so():
    result = sn.sweep(PLAN, n=range(300, 340), **QUICK)
    assert "first 60 of the 80 rows" in repr(result)


def test_the_progress_bar_counts_plans(capsys):
    sn.sweep(PLANS, AUC, 300, progress=True, **QUICK)
    printed = capsys.readouterr()
    assert "/3" in printed.err
    assert "trials" not in printed.err
    assert not printed.out
