"""Simulated files with known answers, through `smartnb analyze`.

The values were worked out apart from the package, and are listed in the README beside the files.
"""

import json

import pytest

from smartnb.cli import main

CLEAN = (0.7281, 2.1572)


@pytest.fixture
def analyze(reference, capsys, monkeypatch):
    if not (reference.parent / "cases").is_dir():
        pytest.skip("The folder of cases is not beside the reference data.")
    monkeypatch.chdir(reference.parent / "cases")

    def run(words):
        status = main(
            ["analyze", *words.split(), "--decision=2", "--working=independence", "--json"]
        )
        out, err = capsys.readouterr()
        return json.loads(out) if status == 0 else None, err

    return run


def row(rows, on="end of study", other="(-1,+1)"):
    return next(row for row in rows if row["aim"] == f"(+1,+1) vs {other}: {on}")


@pytest.mark.parametrize(
    "words",
    [
        "clean.csv",
        "post_long.csv",
        "post_wide.csv --y days",
        "encoded_visits.dta",
        "stem_eot.csv --y days",
        "hidden_sheet.xlsx",
        "labelled_response.sav",
        "redcap.csv",
        "second_labels.csv --coding a2=Intensify",
    ],
)
def test_files_of_the_same_people_give_one_answer(words, analyze):
    rows, err = analyze(words)
    assert ((row(rows)["estimate"], row(rows)["se"]), err) == (pytest.approx(CLEAN, abs=5e-5), "")


@pytest.mark.parametrize(
    ("words", "aim", "value"),
    [
        ("stem_digits.csv --y tlfb30", {"on": "AUC"}, -6.605),
        ("visit_counter.csv --imputations 2", {}, 0.7281),
        ("far_format.xlsx", {}, 0.7281),
        ("site_codes.csv --covariates site --categorical site", {}, -2.0939),
        ("allocation.csv --p-second 0.8", {"other": "(+1,-1)"}, 0.1804),
        ("exposure.csv --exposure days_observed", {}, 1.0567 / 28),
    ],
)
def test_other_answers(words, aim, value, analyze):
    assert row(analyze(words)[0], **aim)["estimate"] == pytest.approx(value, rel=5e-4)


def test_a_trial_without_response(analyze):
    means = analyze("no_response.csv --table means")[0]
    last = sorted(mean["estimate"] for mean in means if mean["occasion"] == 4)
    assert last == pytest.approx([5.75, 5.8889, 7.0, 9.6111], abs=5e-5)


@pytest.mark.parametrize(
    ("words", "fitted", "message"),
    [
        ("uncomputed_formulas.xlsx", False, "never computed"),
        ("labelled_missing.sav", False, "4 of 320 outcomes"),
        ("exposure.csv", True, "--exposure days_observed"),
        ("allocation.csv", True, "implausible"),
        ("site_codes.csv --covariates site", True, "--categorical site"),
        ("second_labels.csv", True, "'Intensify' is +1"),
    ],
)
def test_the_cause_is_named(words, fitted, message, analyze):
    rows, err = analyze(words)
    assert (rows is not None, message in err) == (fitted, True)


SUMS = "--windows 0=-6:0 4=22:28 8=50:56 12=78:84 --combine sum"


@pytest.mark.parametrize(
    "words",
    [
        "baseline_apart.csv --y drinks --baseline baseline",
        "item_a1.csv --a1 treatment",
        f"diary.csv {SUMS}",
        "visit_dates.csv --windows 0=0 4=21:35 8=49:63 12=77:91",
        "adam_parameters.csv --y AVAL --where PARAMCD=DRINKS ANL01FL=Y",
        "qualtrics.csv",
        "apart_randomisation.csv layouts/apart_outcomes.csv",
    ],
)
def test_layouts_that_give_the_clean_result(words, analyze):
    found = row(analyze(f"layouts/{words}")[0])
    assert (found["estimate"], found["se"]) == pytest.approx(CLEAN, abs=5e-5)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("baseline_apart.csv --y drinks", "--baseline baseline"),
        ("blank_means_zero.csv --y drinks", "empty wherever `drank` is 0"),
        ("adam_locf.csv --y AVAL", "--where DTYPE="),
        ("item_a1.csv", "--a1 treatment"),
        ("stacked_imputations.csv", "`_Imputation_`"),
        ("diary.csv", "--windows"),
        ("visit_dates.csv", "--windows"),
        ("adam_parameters.csv --y AVAL", "--where PARAMCD=DRINKS ANL01FL=Y"),
        ("replicated.csv", "replicated already"),
    ],
)
def test_layouts_whose_cause_is_named(words, cause, analyze):
    assert cause in analyze(f"layouts/{words}")[1]


def test_a_baseline_apart_gives_the_auc_and_the_adjusted_contrast(analyze):
    words = "layouts/baseline_apart.csv --y drinks --baseline baseline"
    assert row(analyze(words)[0], "AUC")["estimate"] == pytest.approx(-8.08, abs=5e-5)
    adjusted = row(analyze(f"{words} --covariates y0")[0])
    assert (adjusted["estimate"], adjusted["se"]) == pytest.approx((-0.3410, 1.1066), abs=5e-5)
