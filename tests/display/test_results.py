"""The report of a trial's results, and its figures."""

import io
import json
import re
import warnings
from itertools import combinations

import docx
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pypandoc
import pytest
from bs4 import BeautifulSoup
from matplotlib.patches import Rectangle

import smartnb as sn
from smartnb.cli import main
from smartnb.display.narrow import narrow_png
from smartnb.report.document import Picture

DRINKS = sn.read_plan("drinks")
AIMS = [sn.Compare((1, 1), (-1, 1)), sn.SecondStage(scale="ratio")]
LEAVING = DRINKS.replace(missing=sn.Dropout(0.25), aims=AIMS, correction="holm", imputations=3)
TYPED = '<b>is</b> $x$ & "*go*" | =1'


@pytest.fixture
def written(tmp_path, monkeypatch):
    """Gives a fit's report as a parsed page. Its figures, which are slow, are left out."""
    monkeypatch.setattr(Picture, "of", lambda _, caption, alt, **__: Picture(caption, alt, b""))

    def page(fit, **options):
        path = sn.report(fit, tmp_path / "results.html", **options)
        return BeautifulSoup(path.read_text("utf-8").replace("\xa0", " "), "html.parser").main

    return page


def rows(page, caption):
    (table,) = (each.parent for each in page("caption") if each.text.startswith(caption))
    return [[cell.text for cell in row(["td", "th"])] for row in table("tr")]


def numbers(text):
    return [float(each) for each in re.findall(r"-?\d+\.?\d*", text.replace("−", "-"))]


def boxes(figure):
    return [" ".join(text.get_text().split()) for text in figure.axes[0].texts]


def fitted(plan, n=300, **options):
    trial = sn.simulate(plan, 40 if plan.design.clustered else n, rng=1)
    return sn.fit(trial, plan, rng=1, **options)


@pytest.mark.filterwarnings("ignore:.*Nothing is imputed", "ignore:Another working covariance")
@pytest.mark.slow
def test_every_design_has_a_report_with_or_without_its_plan(every_plan, turn, written):
    trial = sn.simulate(every_plan, 40 if every_plan.design.clustered else 400, rng=1)
    fit = sn.fit(trial, every_plan.design if turn % 2 else every_plan)
    page = written(fit)
    assert not re.search(r"\b(nan|None|inf)\b|`| \.", page.text)
    assert ("exploratory" in page.text) == bool(turn % 2)
    assert not re.search(r"\b(is|are|has|have)\b", page.find("h2").find_next("p").text)
    shown = [numbers(row[1])[0] for row in rows(page, "Results for")[1:]]
    if fit.plan:
        assert shown == pytest.approx([each.estimate for each in fit.compare()], rel=0.05, abs=0.05)


@pytest.mark.filterwarnings("ignore:.*Nothing is imputed", "ignore:.*no second treatment")
@pytest.mark.parametrize("name", ["every kind of arm", "no response", "clusters", "one arm"])
def test_the_flows_words_stay_inside_boxes_that_stay_apart(plan_named, name):
    plan = plan_named(name)
    trial = sn.simulate(plan, 40 if plan.design.clustered else 400, rng=1)
    if not plan.design.clustered:
        trial["a2"] = trial["a2"].mask(trial["id"] % 20 == 0)
    figure = sn.plot(sn.fit(trial, plan), "flow", screened=1000)
    figure.draw_without_rendering()
    (ax,) = figure.axes
    frames = [each.get_window_extent() for each in ax.patches if isinstance(each, Rectangle)]
    assert not any(a.overlaps(b) for a, b in combinations(frames, 2))
    for frame, text in zip(frames, ax.texts, strict=True):
        assert frame.count_contains(text.get_window_extent().corners()) == 4
        assert figure.bbox.count_contains(frame.corners()) == 4


def test_the_flows_counts_are_those_of_the_table():
    trial = sn.simulate(LEAVING, 300, rng=1)
    figure = sn.plot(sn.fit(trial, LEAVING, rng=1), "flow", excluded={"Declined": 20, "Other": 5})
    last = trial.query("occasion == 5 and a1 == 1")
    lost, cell = last["r"].isna().sum(), last.query("a2 == -1")["y"]
    assert {
        "Assessed for eligibility n = 325",
        "Excluded, n = 25 Declined: 20 Other: 5",
        f"Allocated to Choice n = {len(last)}",
        f"Response not known n = {lost} No later outcome: {lost}",
        f"Non-responders at month 1 n = {sum(last['r'] == 0)}",
        f"Randomised to No call n = {len(cell)}",
        f"Seen at month 6: {cell.count()} Missing: {cell.isna().sum()}",
        f"Analysed n = {len(last)} Seen at month 6: {last['y'].count()} "
        f"Imputed: {last['y'].isna().sum()}",
    } <= set(boxes(figure))
    assert narrow_png(figure)


def test_the_forest_draws_each_interval_on_the_axes_of_its_scale():
    aims = [*AIMS, sn.FirstStage(alternative="less", margin=1), sn.AllEqual()]
    found = fitted(DRINKS).compare(aims)
    figure = sn.plot(found)
    differences, ratios = figure.axes
    assert (differences.get_xscale(), ratios.get_xscale()) == ("linear", "log")
    edge = differences.get_xlim()[0]
    for ax, ends in [
        (differences, [found[0].low, found[0].high]),
        (differences, [edge, found[2].high]),
        (differences, [1, 1]),  # the margin
        (ratios, [found[1].low, found[1].high]),
    ]:
        assert ends in [list(line.get_xdata()) for line in ax.lines]
    assert differences.child_axes[0].get_yticklabels()[-1].get_text() == "no interval"
    assert narrow_png(figure)
    ax = plt.subplots()[1]
    assert sn.plot(found[0], ax=ax) is ax
    with pytest.raises(sn.InputError, match="needs its own axes"):
        sn.plot(found, ax=ax)
    with pytest.raises(sn.InputError, match="has none"):
        sn.plot(found[3])


def test_the_tipping_plot_marks_the_point_on_the_curve():
    found = fitted(LEAVING).tipping_point(AIMS[0])
    estimate, null, cases, point = sn.plot(found).axes[0].lines
    np.testing.assert_array_equal(estimate.get_ydata(), found.table.sort_values("shift").estimate)
    assert [null.get_ydata()[0], cases.get_ydata()[0]] == [0, found.complete_cases.estimate]
    assert point.get_xdata()[0] == found.shift


@pytest.mark.filterwarnings("ignore:Another working covariance")
def test_the_tables_hold_the_fits_numbers(written):
    fit = fitted(LEAVING)
    page, found, effects = written(fit), fit.compare(), fit.effects()
    head, *body = rows(page, "Results for the planned aims")
    assert head[1:] == ["Difference (97.5% CI)", "Ratio (97.5% CI)", "SMD", "p", "Adjusted p"]
    for row, own, plain in zip(body, found, found.unadjusted, strict=True):
        both = effects[effects["aim"] == own.aim].sort_values("scale")
        difference, ratio = both[["estimate", "low", "high"]].to_numpy()
        assert numbers(row[1]) == pytest.approx(difference, abs=0.05)
        assert numbers(row[2]) == pytest.approx(ratio, abs=0.005)
        assert numbers(" ".join(row[4:])) == pytest.approx([plain, own.p_value], abs=0.001)
    last = rows(page, "The estimated means")[-1]
    expected = fit.means.query("occasion == 5")[["estimate", "low", "high"]].to_numpy()
    np.testing.assert_allclose(list(map(numbers, last[1:])), expected, atol=0.05)
    shifts = [numbers(row[2])[0] for row in rows(page, "Tipping points")[1:]]
    assert shifts == pytest.approx([fit.tipping_point(aim).shift for aim in AIMS], rel=0.005)
    gaps = fit.missing.query("occasion == 5")["missing"].tolist()
    assert [numbers(entry)[0] for entry in rows(page, "Missing outcomes")[-1][1:]] == gaps


CLAUSES = {
    "imputed 3 times": {"imputations": 3},
    "an independence working covariance.": {"working": "independence"},
    "Student's t": {"test": "t"},
    "has not been published": {"test": "skew"},
    "studentised bootstrap, with 40 resamples": {"bootstrap": 40},
    "adjusted for the baseline outcome, with linear slopes for each follow-up": {
        "covariates": "y0"
    },
    "“x” on the log scale": {"covariates": "x", "marginal": False},
    "per unit of “x”": {"exposure": "x"},
    "adjusted by Holm's method": {"correction": "holm"},
}


@pytest.mark.filterwarnings("ignore:Another working covariance")
@pytest.mark.parametrize("clause", CLAUSES)
def test_the_methods_say_what_this_fit_did_and_nothing_else(written, clause):
    options = CLAUSES[clause]
    plan = DRINKS.replace(missing=sn.MCAR(0.1)) if "imputations" in options else DRINKS
    trial = sn.simulate(plan, 200, rng=1).assign(x=lambda t: 1 + t["id"] % 3)
    methods = written(sn.fit(trial, plan, rng=1, **options)).text.partition("Participants\n")[0]
    assert [each for each in CLAUSES if each in methods] == [clause]
    assert ("Wald" in methods) == (not {"test", "bootstrap"} & set(options))


@pytest.mark.filterwarnings("ignore:Another working covariance")
def test_it_says_why_it_has_no_tipping_point(written):
    trial = sn.simulate(DRINKS, 200, rng=1)
    trial["y"] = trial["y"].mask(trial.eval("a1 == -1 and occasion == 5 and id % 5 == 0"))
    text = written(sn.fit(trial, DRINKS, imputations=3, rng=1)).text
    assert "no comparison of two groups has an imputed outcome to shift in the first" in text
    assert "tipping-point analysis" not in text


def test_a_cluster_trial_is_described_as_it_was_run(written, plan_named):
    trial = sn.simulate(plan_named("clusters").replace(missing=None), 30, rng=1).query("id % 7 > 0")
    sizes = trial.groupby("cluster")["id"].nunique()
    with warnings.catch_warnings(action="ignore"):
        text = written(sn.fit(trial, sn.Design([0, 3, 6], 2), cluster="cluster")).text
    assert f"Clusters had from {sizes.min()} to {sizes.max()} participants" in text
    assert f"30 clusters, with {sizes.sum()} participants, were randomised" in text


def test_doubts_and_an_aim_with_no_result_are_at_the_top(written):
    trial = sn.simulate(DRINKS, 300, rng=1).query("a1 == 1 or id % 3 == 0")
    trial = trial.assign(y=trial["y"].where(trial["occasion"] < 5, 0))
    with pytest.warns(UserWarning, match="implausible"):
        fit = sn.fit(trial, DRINKS, working="independence")
    with pytest.warns(UserWarning, match="There is no result for|Another working"):
        page = written(fit)
    allocation, failure, *_ = (each.text for each in page(class_="caution"))
    assert "implausible with the design's probabilities" in allocation
    assert "end of study. The standard error" in failure
    assert rows(page, "Results for")[1][1] == "–"


def test_on_catie_adhd_it_says_that_the_second_stage_hangs_on_the_covariance(reference, written):
    trial = sn.read_trial(reference / "trials" / "catie_adhd.csv")
    with pytest.warns(UserWarning, match="changes the conclusion for second treatment"):
        page = written(sn.fit(trial, sn.Design([0, 1, 2], 2)))
    table = rows(page, "The results under")
    start = table.index(["2. Second treatment +1 vs −1: end of study"])
    assert [row[2] for row in table[start + 1 : start + 4]] == ["0.121", "0.019", "0.004"]
    assert "Read 150 people from catie_adhd.csv" in page.text


@pytest.mark.filterwarnings("ignore:Another working covariance")
@pytest.mark.slow
def test_the_command_writes_word_and_markdown_in_which_text_stays_text(tmp_path, capsys):
    plan = LEAVING.replace(first_names=[TYPED, "Café"], aims=[sn.FirstStage()], title=TYPED)
    trial = sn.simulate(plan, 200, rng=1)
    trial.assign(site=np.where(trial["id"] % 2, TYPED, "b"), age=trial["id"] % 9).to_csv(
        tmp_path / "trial.csv", index=False
    )
    sn.write_plan(plan, tmp_path / "plan.toml")
    command = ["analyze", str(tmp_path / "trial.csv"), "--plan", str(tmp_path / "plan.toml")]
    command += ["--covariates", "age", "--characteristics", "site", "--excluded", "Too far=12"]
    for name, kind in (("out.docx", "docx"), ("out.md", "gfm")):
        assert not main([*command, "--out", str(tmp_path / name), "--table", "flow", "--json"])
        assert pd.DataFrame(json.loads(capsys.readouterr().out))["people"].sum() == 200
        html = pypandoc.convert_file(tmp_path / name, "html", kind, ["--wrap=none"])
        page = BeautifulSoup(html, "html.parser")
        assert "Of 212 assessed for eligibility, 200 participants were randomised" in page.text
        assert f"randomised to “{TYPED}” or “Café”" in page.text
        assert f"{TYPED}, n (%)" in [cell.text for cell in page("td")]
        assert len(page("img")) == 4
    document = docx.Document(io.BytesIO((tmp_path / "out.docx").read_bytes()))
    heading = document.tables[0].rows[1].cells
    assert (heading[0].text, heading[0].grid_span) == ("Outcome at month 0", 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"screened": 250}, "`screened` is 250, but 300 were randomised. Correct"),
        ({"screened": 400, "excluded": {"Declined": 20}}, "makes 320.*add a reason"),
        ({"excluded": 20}, "`excluded` is 20, but must be like"),
        ({"excluded": {"Declined": -1}}, "whole number"),
        ({"characteristics": ["age"]}, "`characteristics` has `age`"),
        ({"working": "ar1"}, "`working`.*`fit`"),
        ({"power": 0.9}, "`power`"),
    ],
)
def test_a_refusal_leaves_the_old_file(tmp_path, options, message):
    (path := tmp_path / "results.md").write_text("mine")
    with pytest.raises(sn.InputError, match=message):
        sn.report(fitted(DRINKS), path, **options)
    assert path.read_text() == "mine"


def test_the_options_of_a_results_report_are_refused_for_a_plan(tmp_path):
    with pytest.raises(sn.InputError, match="`screened`"):
        sn.report(DRINKS, tmp_path / "size.md", screened=500)


@pytest.mark.slow
def test_the_panel_does_what_its_chapter_says():
    plan = DRINKS.replace(missing=sn.Dropout(0.25, odds_ratio=1.5), aims=AIMS)
    panel = sn.panel("reporting", plan)
    stops = list(panel.definition.controls[0].stops().values())
    few, usual, many = (float(panel.at(share=s).readout["Tipping point"]) for s in (0.1, 0.25, 0.4))
    assert few > stops[-1] > usual > many > 0
    rises = [np.ptp(panel.at(share=s).charts[0].marks[1].y) for s in (0.1, 0.25, 0.4)]
    assert rises == sorted(rises)
    for shift in stops:
        p = float(panel.at(shift=shift).readout["p-value"].lstrip("<"))
        assert (p < 0.05) == (shift < usual)
