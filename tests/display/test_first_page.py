"""The page for a grant, with its table of scenarios held against simulation."""

import re
import shutil
import subprocess

import pytest

import smartnb as sn
from smartnb.files.examples import from_example
from smartnb.files.plans import examples
from smartnb.planning.fixed_size import fixed_size
from smartnb.planning.scenarios import Scenarios
from smartnb.planning.settings import Settings
from smartnb.report.first_page import formulas_of, scenario_table, summary

pytestmark = pytest.mark.filterwarnings("ignore:Coverage is", "ignore:After the decision")
AIMS = [sn.SecondStage(), sn.AllEqual()]
SECOND = sn.Plan(
    sn.Design([0, 1], 1),
    sn.Normal(
        means=sn.ByRegimen({"baseline": 0, (1, 1): 0.3, (1, -1): 0, (-1, 1): 0.3, (-1, -1): 0}),
        sds=1,
    ),
    0.4,
    sn.AR1(rho=0),
    aims=AIMS,
    analysis={"working": "independence"},
)


def grant():
    design = sn.Design([0, 1, 2, 3, 6], time_unit="month", decision_time=1)
    means = {"baseline": 16, (1, 1): 6, (1, -1): 7.5, (-1, 1): 8.25, (-1, -1): 9.75}
    return sn.Plan(
        design,
        sn.BetaBinomial(size=28, means=sn.ByRegimen(means), sds={"baseline": 6, 6: 7}),
        sn.Falls(share=0.5, rate=0.4),
        sn.Fading(adjacent=0.65, distant=0.4, baseline=0.25),
        within="regimen",
        missing=sn.Dropout(0.2),
        covariate=sn.Covariate(baseline=True, names=["site", "sex"]),
        strata=["site", "sex"],
        aims=[sn.FirstStage(scale="ratio"), sn.SecondStage(), sn.SetOfBest(better="lower", gap=2)],
        sizing={"n": 300, "trials": 200, "rng": 1},
    )


def entries(table):
    return table.frame.iloc[1:, 1:].map(lambda text: float(re.sub(r"[^\d.]", "", text))).to_numpy()


def test_the_sizes_of_a_second_stage_aim_follow_the_formula():
    scenarios = Scenarios(sn.sample_size(SECOND, AIMS[0], rng=1))
    found = entries(scenario_table(scenarios, 0))
    for row, effect in zip(found, (0.4, 0.5, 0.6), strict=True):
        expected = [
            sn.formulas.second_stage(SECOND.design, delta=effect, rates=rate, dropout=lost).n
            for rate in (0.3, 0.4, 0.5)
            for lost in (0, 0.1, 0.2)
        ]
        assert list(row) == pytest.approx(expected, rel=0.04, abs=16)  # they are rounded up to ten
    assert (
        formulas_of(scenarios)[0].n
        == sn.formulas.second_stage(SECOND.design, delta=0.5, rates=0.4).n
    )


def test_each_aim_keeps_its_effect_although_they_cannot_all_keep_theirs_together():
    plan = SECOND.replace(aims=AIMS[::-1])
    fixed = fixed_size(plan, 200, 0.8, Settings.of(plan, trials=1000, rng=1))
    *_, low, planned, high = entries(scenario_table(Scenarios(fixed), 1))[1, ::3]
    assert low > planned + 4 > high + 8
    found = sn.tornado(plan, response=(0.2, 0.75), trials=1000, rng=1).table
    expected = sn.formulas.second_stage(plan.design, delta=0.5, rates=0.75).n
    assert found["n"].max() == pytest.approx(expected, rel=0.15)
    assert list(found["effect"]) == pytest.approx([0.3, 0.3])


@pytest.mark.slow
def test_a_corner_of_the_table_against_simulating_it():
    plan = SECOND.replace(aims=AIMS[:1], missing=sn.Dropout(0.2))
    found = entries(scenario_table(Scenarios(sn.sample_size(plan, rng=1)), 0))
    corner = plan.replace(response=0.5, missing_share=0.3).with_effect(AIMS[0], 0.4)
    assert found[0, -1] == pytest.approx(sn.sample_size(corner, rng=2).n, rel=0.07)


def test_the_text_for_a_fixed_size():
    plan = grant().with_effect(grant().aims[0], 0.8).with_effect(grant().aims[0], 0.75)
    fixed = fixed_size(plan, 300, 0.8, Settings.of(plan))
    assert len(Scenarios(fixed).effects) == 3
    text, power = " ".join(summary(Scenarios(fixed))), sn.power(plan).table["power"][0]
    for words in [
        f"With 300 participants we have {power:.0%} power",
        "if the true ratio, (a) over (b), is 0.75 (a standardised difference of -0.32)",
        f"and can detect a ratio of {fixed.detectable.effect:.3g}",
        "stratified by site and sex",
        "adjusts for the baseline outcome, and for site and sex",
        "set of best regimens",
        "Zhu and Lakkis's formula",
    ]:
        assert words in text
    assert len(text.split()) < 450  # with three aims


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
def test_it_is_one_page_as_libreoffice_draws_it(tmp_path):
    sn.report(grant(), tmp_path / "size.docx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    run = {"cwd": tmp_path, "check": True, "capture_output": True, "text": True}
    subprocess.run(["soffice", profile, "--headless", "--convert-to", "pdf", "size.docx"], **run)
    first, second, *_ = subprocess.run(["pdftotext", "size.pdf", "-"], **run).stdout.split("\f")
    assert "Figure 1" in first
    assert "Detectable ratio" in first
    assert second.startswith("Appendix")


@pytest.mark.parametrize("name", examples())
def test_an_example_is_known_by_its_values(name):
    assert "the means" in from_example(sn.read_plan(name).replace(title=None))


def test_only_what_is_left_of_an_example_is_named():
    outcome = sn.NegativeBinomial(means=sn.ByRegimen({"baseline": 9, 1: 7, -1: 8}), sds=5.5)
    edited = sn.read_plan("starter").replace(outcome=outcome, response=0.45, title="Ours")
    assert "“starter” for the correlations." in from_example(edited)
    assert not from_example(edited.replace(dependence=sn.AR1(tau=0.5)))
    assert not from_example(grant())


def test_an_aim_with_no_detectable_effect_does_not_stop_the_report(tmp_path):
    rare = sn.Binary(means={"ABC": [0.5, 0.1], "DEF": [0.5, 0.3]})
    aims = [sn.FirstStage(), sn.SecondStage(alternative="less")]
    plan = SECOND.replace(outcome=rare, response=0.7, aims=aims, sizing={"trials": 200, "rng": 1})
    with pytest.warns(UserWarning, match="No effect was found|could not be"):
        text = sn.report(plan, tmp_path / "size.md", n=120).read_text("utf-8")
    assert "No effect was found at which that would be 80%." in text
    assert "and can detect a difference of" in text
    assert not re.search(r"\b(nan|None|inf)\b", text)
