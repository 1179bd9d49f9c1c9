import re
import shutil
import subprocess
from pathlib import Path

import openpyxl
import pytest
from example_plans import plans
from hypothesis import given, settings
from planner_cases import CODE, cannabis, whole_plans

import smartnb as sn
from smartnb.files.plans import examples, parse_plan
from smartnb.files.worksheet.writing import worksheet_of

BEST, WORST = ("Coach", "Augment"), ("App", "Switch")
CANNABIS = sn.Plan(
    sn.Design(
        [0, 4, 8, 12, 24],
        decision_time=4,
        time_unit="week",
        first_names=["App", "Coach"],
        second_names=["Augment", "Switch"],
    ),
    sn.BetaBinomial(
        size=14, means=sn.ByRegimen({"baseline": 8, BEST: 3.5, WORST: 5}), sds={"baseline": 4.5}
    ),
    sn.AtMost(2),
    sn.AR1(tau=0.1 + 0.2),
    aims=sn.Compare(BEST, WORST),
)
FROZEN = Path(__file__).with_name("format-1.toml")


@pytest.mark.parametrize("plan", [*map(sn.read_plan, [*examples(), FROZEN]), CANNABIS, cannabis()])
def test_a_worksheet_reads_back_as_the_same_plan(plan, tmp_path):
    sn.write_plan(plan, tmp_path / "plan.xlsx")
    assert sn.read_plan(tmp_path / "plan.xlsx") == plan


@settings(max_examples=10)
@given(plans())
def test_so_does_that_of_any_design(plan):
    assert parse_plan(worksheet_of(plan)) == plan


@pytest.mark.filterwarnings("ignore:`responders` is", "ignore:The expected response rate")
@settings(max_examples=15)
@given(whole_plans())
def test_and_that_of_any_plan_from_published_numbers(plan):
    assert parse_plan(worksheet_of(plan)) == plan


def test_a_worksheet_from_the_first_release_is_in_the_papers_model():
    means = sn.ByRegimen({"baseline": 6, BEST: 3, WORST: 4.5}, responders=0.6)
    assert sn.read_plan(FROZEN.with_suffix(".xlsx")) == sn.Plan(
        CANNABIS.design.replace(times=[0, 4, 8, 12]),
        sn.NegativeBinomial(means=means, sds={"baseline": 5}),
        sn.AtMost(2),
        sn.Fading(adjacent=0.6, distant=0.4, baseline=0.1),
        within="cell",
        missing=sn.Dropout(0.2),
        covariate=sn.Covariate(baseline=True),
        aims=[sn.Compare(BEST, WORST), sn.PickBest(better="lower", within=0.25)],
        title="A simulated trial",
    )


def edited(plan, folder, *changes):
    """The plan after typing some values into the row that starts with some words."""
    sn.write_plan(plan, folder / "plan.xlsx")
    book = openpyxl.load_workbook(folder / "plan.xlsx")
    for words, column, value in changes:
        row = next(row for row in book.active.rows if str(row[1].value).startswith(words))
        book.active.cell(row[0].row, 1 + column).value = value
    book.save(folder / "plan.xlsx")
    return sn.read_plan(folder / "plan.xlsx")


def test_answers_that_are_typed_in_change_the_plan(tmp_path):
    plan = edited(
        CANNABIS,
        tmp_path,
        ("What share is lost", 2, "20%"),
        ("App, Augment", 6, 4),
        ("What is the correlation", 2, "0.5"),
        ("What is the trial called", 2, 2030),
    )
    means = sn.ByRegimen({"baseline": 8, BEST: 3.5, WORST: 5, ("App", "Augment"): 4})
    assert plan == CANNABIS.replace(missing=sn.Dropout(0.2), means=means, tau=0.5, title="2030")


def test_every_option_of_the_whole_regimen_model_has_a_box(tmp_path):
    old = CANNABIS.replace(tau=0.5)
    plan = edited(
        old,
        tmp_path,
        ("Are your numbers", 2, "Regimen "),
        ("When is the last visit", 3, 8),
        ("A to F: everyone", 2, 3.5),
        ("A to F: everyone", 6, 4),
        ("Is response a rule", 2, "Falls share"),
        ("What is the cutoff", 2, "50%"),
        ("Under a rule", 2, "30%"),
        ("What share is lost", 2, 0.2),
        ("If dropout depends", 2, 1.5),
    )
    assert plan == old.replace(
        within="regimen",
        decision_time=[4, 8],
        sds={0: 3.5, 24: 4},
        response=sn.Falls(share=0.5, rate=0.3),
        missing=sn.Dropout(0.2, odds_ratio=1.5),
    )


def test_the_starter_asks_for_each_arms_spread_at_follow_up(tmp_path):
    plan = edited(sn.read_plan("starter"), tmp_path, ("D to F: people on Coach", 5, 3.5))
    assert plan.within == "regimen"
    assert [plan.distribution(cell, 4).std() for cell in "AF"] == pytest.approx([4.2, 3.5])
    sheet = openpyxl.load_workbook(tmp_path / "plan.xlsx").active
    assert any("last follow-up of a similar trial" in str(cell.value) for cell in sheet["B"])


def test_an_arm_has_boxes_for_looks_of_its_own(tmp_path):
    arms = [sn.Arm(name, non_responders=["Augment", "Switch"]) for name in ("App", "Coach")]
    plan = cannabis().replace(design=sn.Design([0, 4, 8, 12, 24], 2, arms=arms))
    looks = edited(plan, tmp_path, ("If this arm has", 2, 4), ("If this arm has", 3, 8))
    assert [arm.looks for arm in looks.design.tree] == [(2, 3), (2,)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("Are your numbers", 2, None), "Row 4 has no answer"),
        (("Is response a rule", 2, "rate"), "known rate, but a share is also expected"),
        (("What is the correlation of neigh", 2, 0.92), r"^[^=]*closer together\.$"),
        (("Against which regimen", 0, "on"), r"Rows? \d+.*Aim 1 needs “Compared with”"),
    ],
)
def test_faults_in_published_numbers_are_named_without_python(change, message, tmp_path):
    with pytest.raises(sn.InputError, match=message):
        edited(cannabis(), tmp_path, change)


@pytest.mark.parametrize(
    ("words", "value", "said"),
    [
        ("What share is lost", 70, "“Share lost” is 70"),
        ("What is the correlation of base", None, "needs “Correlation with baseline”"),
        ("Does the analysis adjust", "perhaps", "must be yes or no"),
        ("What is the cutoff", "low", "“The rule's number” is 'low'"),
        ("Which regimen?", "Nurse", "no regimen"),
        ("Only for set-of-best", 1, "no use for this answer"),
        ("Is the effect a difference", "odds ratio", "needs an outcome of 0 or 1"),
        ("What power", 90, "For 90%"),
    ],
)
def test_a_refusal_names_the_row_of_the_answer(words, value, said, tmp_path):
    with pytest.raises(sn.InputError, match=said) as refusal:
        edited(sn.read_plan("starter"), tmp_path, (words, 2, value))
    rows = openpyxl.load_workbook(tmp_path / "plan.xlsx").active["B"]
    row = next(cell.row for cell in rows if str(cell.value).startswith(words))
    assert str(refusal.value).startswith(f"plan.xlsx: Row {row}: ")
    assert not re.search(CODE, str(refusal.value))


def test_an_impossible_mean_is_blamed_on_its_own_row_and_visit(tmp_path):
    with pytest.raises(sn.InputError, match=r"Row \d+: The mean at week 24 is 35, but .* 14"):
        edited(CANNABIS, tmp_path, ("App, Switch", 6, 35))


def test_a_grants_questions_have_boxes_in_the_starter(tmp_path):
    plan = edited(
        sn.read_plan("starter"),
        tmp_path,
        *[
            ("By what is", 2, "site"),
            ("By what is", 3, "sex"),
            ("What are the covariates", 2, "age"),
        ],
        *[("If the size", 2, 300), ("What power", 2, "90%"), ("What is the seed", 2, 7)],
        *[(side, box, None) for side in ("Which regimen?", "Against which") for box in (2, 3)],
        *[("Only for first-stage", 2, "Coach"), ("Only for first-stage", 3, "App")],
        ("What kind of question", 2, "first-stage"),
        ("Is the effect a difference", 2, "ratio"),
    )
    assert plan == sn.read_plan("starter").replace(
        strata=["site", "sex"],
        covariate=sn.Covariate(names=["age"]),
        sizing={"n": 300, "power": 0.9, "rng": 7},
        aims=[sn.FirstStage(arms=("Coach", "App"), scale="ratio")],
    )


def test_the_chances_of_options_may_be_percentages(tmp_path):
    arms = [sn.Arm(name, non_responders={"Augment": 2, "Switch": 1}) for name in ("App", "Coach")]
    plan = CANNABIS.replace(design=sn.Design([0, 4, 8, 12, 24], 2, arms=arms))
    typed = edited(plan, tmp_path, ("In what ratio", 2, "70%"), ("In what ratio", 3, "30 %"))
    assert typed.design.cells[1].p_second == pytest.approx(0.7)


def test_a_sheet_with_no_spread_at_follow_up_says_what_to_look_up(tmp_path):
    emptied = [("A to C: people on App", 6, None), ("D to F: people on Coach", 6, None)]
    with pytest.raises(sn.InputError, match=r"follow-up.*Look up the [^=]*$"):
        edited(cannabis(), tmp_path, *emptied)


@pytest.mark.parametrize("covariate", [None, sn.Covariate(baseline=True)])
def test_no_to_the_baseline_adjusts_for_nothing(covariate, tmp_path):
    plan = CANNABIS.replace(covariate=covariate)
    assert edited(plan, tmp_path, ("Does the analysis adjust", 2, "No")).covariate is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("When is the outcome", 7, 6), "other times than the design's"),
        (("When is the outcome", 3, None), "empty box among"),
        (("What is measured", 0, None), "no key in column A"),
        (("A: responders", 2, 9), "Row .* has 9 at month 0, where a row above it has 2.5"),
        (("A: responders", 7, None), "Rows .* responders to MI-Choice at month 5 is empty"),
        (("A: responders", 7, "=2*2"), "never computed"),
        (("A: responders", 8, 3), "more values than there are times"),
        (("What is the cutoff", 2, None), "needs a rule and its value"),
        (("Planning a SMART", 0, "format 2"), "newer release"),
        (("Planning a SMART", 0, None), "no visible worksheets"),
    ],
)
def test_faults_are_named(change, message, tmp_path):
    with pytest.raises(sn.InputError, match=message):
        edited(sn.read_plan("engage"), tmp_path, change)


def test_text_stays_text(tmp_path):
    plan = sn.read_plan("engage").replace(title="=1+1", first_names=["=A1", "@b"], time_unit="-5")
    sn.write_plan(plan, tmp_path / "plan.xlsx")
    cells = [c for row in openpyxl.load_workbook(tmp_path / "plan.xlsx").active.rows for c in row]
    assert not [cell for cell in cells if cell.data_type == "f"]
    assert sn.read_plan(tmp_path / "plan.xlsx") == plan


@pytest.mark.skipif(
    not (shutil.which("soffice") and shutil.which("pdfinfo")),
    reason="needs LibreOffice and Poppler",
)
@pytest.mark.slow
def test_libreoffice_prints_two_pages_and_saves_the_same_plan(tmp_path):
    plan = sn.read_plan("adapt-r").replace(title="=1+1")
    sn.write_plan(plan, tmp_path / "plan.xlsx")
    for kind in ("pdf", "xlsx"):
        profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
        command = ["soffice", profile, "--headless", "--convert-to", kind, "--outdir", "saved"]
        subprocess.run([*command, "plan.xlsx"], cwd=tmp_path, check=True, capture_output=True)
    about = subprocess.check_output(["pdfinfo", tmp_path / "saved" / "plan.pdf"], text=True)
    assert about.partition("Pages:")[2].split()[0] == "2"
    assert sn.read_plan(tmp_path / "saved" / "plan.xlsx") == plan


def test_treatments_may_be_renamed_but_may_not_change_places_under_their_rows(tmp_path):
    plan = sn.read_plan("drinks")
    sn.write_plan(plan, tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    first, second = next(r for r in book.active.rows if r[2].value == "Choice")[2:4]
    first.value, second.value = "Menu", "Programme"
    book.save(tmp_path / "renamed.xlsx")
    assert sn.read_plan(tmp_path / "renamed.xlsx").means.equals(plan.means)
    first.value, second.value = "Programme", "Choice"
    book.save(tmp_path / "swapped.xlsx")
    with pytest.raises(sn.InputError, match="another order"):
        sn.read_plan(tmp_path / "swapped.xlsx")
