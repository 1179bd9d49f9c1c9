import shutil
import subprocess
import sys

import example_plans
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy import stats

import smartnb as sn
from smartnb.planning.sweeps.jobs import Piece
from smartnb.replication import replicate, scenario
from smartnb.replication.figures import share_z
from smartnb.replication.published import read_published
from smartnb.replication.running import agreement
from smartnb.replication.studies import _pieces, run_studies

CELLS = ["plus.r", "plus.nr.plus", "plus.nr.minus", "minus.r", "minus.nr.plus", "minus.nr.minus"]
STUDY_5 = "output/autoregressive/sim_vary_n4"
QUICK = {"trials": 40, "studies": [5], "workers": 1}


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """Study 5 as the authors' repository lays it out, with figures from the other generator."""
    root = tmp_path_factory.mktemp("CountSMART")
    for k in range(1, 11):
        plan, home = example_plans.scenario(k), root / STUDY_5 / f"sim_results_{k}"
        home.mkdir(parents=True)
        for name, table in (("input_means", plan.means), ("input_prop_zeros", plan.zeros)):
            table = table.add_prefix("time.").set_axis(pd.Index(CELLS, name="seq"))
            table.to_csv(home / f"{name}.csv")
        end, auc = sn.power(plan, n=500, trials=1000, rng=k, working="ar1").table["power"]
        power = {"n4": range(100, 301, 50), "power.diff.eos.means": end, "power.diff.AUC": auc}
        pd.DataFrame(power).to_csv(home / "power.csv", index=False)
    return root


@pytest.fixture(scope="module")
def finished(clone, tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    return out, replicate(published=clone, out=out, **QUICK)


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(Piece, "compute", lambda *_: pytest.fail("work began"))


def edited(clone, tmp_path, name, edit):
    copy = shutil.copytree(clone, tmp_path / "copy")
    path = copy / STUDY_5 / "sim_results_5" / name
    edit(pd.read_csv(path)).to_csv(path, index=False)
    return copy


@pytest.mark.parametrize("k", [0, 1, 7, 10])
def test_a_scenario_has_the_papers_effects(k):
    plan = scenario(k)
    assert list(plan.effects["effect"]) == pytest.approx([0.28 * k, 0.7035 * k])
    assert plan.response_rates == pytest.approx({+1: 0.4, -1: 0.4})
    assert plan.dispersions.iloc[0, :2].tolist() == pytest.approx([1.9171, 2.9760], abs=1e-4)


def test_only_working_covariances_share_a_seed():
    seeds = {k: [piece.settings.seed for _, piece in _pieces(k, 20, 1)] for k in (2, 3, 5)}
    assert [len(seeds[k]) for k in seeds] == [6, 9 * 10 * 4, 50]
    assert len({*seeds[2], *seeds[3], *seeds[5]}) == 6 + 9 * 10 + 50


def test_studies_4_and_5_vary_the_complete_generator():
    for study, name, scale in ((4, "eta", 1), (5, "n4", 500)):
        for labels, piece in _pieces(study, 20, 1):
            value = piece.source.eta if study == 4 else piece.source.share4
            assert (value * scale, piece.source.fixed) == (pytest.approx(labels[name]), True)


def test_study_2_puts_simulated_correlations_beside_exact_ones():
    table = run_studies([2], 50, 1, workers=1)[2]
    assert len(table) == 2 * 3 * 6 * 15
    constant = table["cell"].isin(["A", "D"]) & ((table["first"] == 2) | (table["second"] == 2))
    assert (table["simulated"].isna() == constant).all()
    assert (table["exact"].isna() == constant).all()
    assert (table["simulated"] - table["exact"]).abs().max() < 4.5 * 0.08 / np.sqrt(50)


def test_a_run_passes_says_so_and_writes_its_tables(finished):
    out, result = finished
    assert result.passed
    assert result.table[["figure", "count"]].values.tolist() == [["inputs", 720], ["power", 100]]
    assert "All 820 comparisons are within" in repr(result)
    for name, table in (("study_5", result.results[5]), ("agreement", result.table)):
        assert_frame_equal(pd.read_csv(out / f"{name}.csv"), table)
    assert len(pd.read_csv(out / "figures.csv")) == 820


def test_without_published_results_it_says_that_nothing_was_compared(finished, no_work):
    result = replicate(out=finished[0], **QUICK)
    assert (result.passed, len(result.table)) == (True, 0)
    assert "Nothing was compared" in repr(result)
    assert_frame_equal(result.results[5], finished[1].results[5])


@pytest.mark.parametrize(
    ("name", "column", "value"),
    [("power.csv", "power.diff.AUC", 0.99), ("input_means.csv", "time.6", 4.21)],
)
def test_one_wrong_figure_fails_and_is_shown(clone, finished, tmp_path, name, column, value):
    def edit(table):
        table.loc[2, column] = value
        return table

    out = shutil.copytree(finished[0], tmp_path / "out")
    result = replicate(published=edited(clone, tmp_path, name, edit), out=out, **QUICK)
    assert not result.passed
    assert f"{value:.4f}" in repr(result).partition("OUTSIDE THE TOLERANCE")[2]


def test_all_three_layouts_give_the_same_figures(clone, tmp_path):
    for k in range(1, 11):
        shutil.copytree(clone / STUDY_5 / f"sim_results_{k}", tmp_path / "n4" / f"scenario_{k:02}")
    for folder in (clone / "output", tmp_path):
        assert_frame_equal(read_published(folder, [5]), read_published(clone, [5]))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda table: table.iloc[1:], "0 rows for n4=100"),
        (lambda table: table.iloc[[0, 0, 1, 2, 3, 4]], "2 rows for n4=100"),
        (lambda table: table.drop(columns="power.diff.AUC"), "no column `power.diff.AUC`"),
        (lambda table: table.assign(**{"power.diff.AUC": "NA"}), "no number for `power.diff.AUC`"),
        (lambda table: table.assign(**{"power.diff.AUC": 55}), "from 0 to 1"),
    ],
)
def test_an_altered_file_is_refused_before_any_work(clone, tmp_path, edit, message, no_work):
    with pytest.raises(sn.InputError, match=f"sim_results_5.*{message}"):
        replicate(published=edited(clone, tmp_path, "power.csv", edit), **QUICK)


def test_bad_options_are_refused_before_any_work(clone, no_work):
    cases = {
        "`trials` is 1,": {"trials": 1},
        "`studies` is 6": {"studies": [1, 6]},
        "`studies` is empty": {"studies": []},
        "`seed` is -1": {"seed": -1},
        "not a folder": {"published": clone / "nowhere"},
        "no output/autoregressive/sim_vary_eta": {"published": clone, "studies": 4},
    }
    for message, options in cases.items():
        with pytest.raises(sn.InputError, match=message):
            replicate(**{**QUICK, **options})


@given(st.integers(1, 199), st.integers(1, 4999))
def test_z_for_shares_is_the_root_of_scipys_g_test(ours, theirs):
    counts = [[ours, 200 - ours], [theirs, 5000 - theirs]]
    g = stats.chi2_contingency(counts, correction=False, lambda_="log-likelihood").statistic
    expected = np.sign(ours / 200 - theirs / 5000) * np.sqrt(max(g, 0))
    assert share_z(ours / 200, theirs / 5000, 200) == pytest.approx(expected, abs=1e-5)


def test_the_tolerance_allows_shared_errors_but_not_a_point_and_a_half_of_power():
    rng, truth = np.random.default_rng(1), np.linspace(0.06, 0.99, 60)[:, None]
    se = np.sqrt(truth * (1 - truth) / 5000)

    def passes(shift):
        theirs = (truth + se * rng.standard_normal(20)).ravel()  # one error for each size and aim
        ours = (truth + shift + se * rng.standard_normal((60, 20))).ravel().clip(0, 1)
        figures = {"difference": ours - theirs, "z": share_z(ours, theirs, 5000)}
        return agreement(pd.DataFrame({"study": 1, "figure": "power", **figures}), 5000).passed[0]

    assert sum(passes(0) for _ in range(100)) >= 95  # about 1 in 100 fails by chance
    assert not any(passes(-0.015) for _ in range(100))


def test_a_figure_that_we_lack_fails():
    figures = pd.DataFrame({"study": 1, "figure": ["tau", "power"], "difference": np.nan})
    assert not agreement(figures.assign(z=np.nan), 5000)["passed"].any()


def test_it_needs_nothing_that_renders_the_book():
    blocked = ["nbclient", "nbformat", "pypandoc", "ipykernel", "matplotlib"]
    code = f"import sys; sys.modules.update(dict.fromkeys({blocked})); import smartnb.replication"
    subprocess.run([sys.executable, "-c", code], check=True)
