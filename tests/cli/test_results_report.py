"""`smartnb analyze --out`, and the tables of a results paper."""

import json

import pandas as pd
import pytest

import smartnb as sn
from smartnb.cli import main
from smartnb.report.document import Picture

PLAN = sn.read_plan("drinks").replace(missing=sn.Dropout(0.2), imputations=3)
TRIAL = sn.simulate(PLAN, 200, rng=1).assign(age=lambda t: 20 + t["id"] % 40)


@pytest.fixture
def analyze(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TRIAL.to_csv("trial.csv", index=False)
    sn.write_plan(PLAN, "plan.toml")
    return lambda *flags: main(["analyze", "trial.csv", *flags])


@pytest.mark.parametrize(
    ("flags", "table"),
    [
        ("missing", lambda fit: fit.missing),
        ("baseline --characteristics age", lambda fit: fit.baseline("age")),
        ("aims --alpha 0.1", lambda fit: fit.compare(alpha=0.1).table),
        ("effects", lambda fit: fit.effects()),
        ("sensitivity --alpha 0.1", lambda fit: fit.sensitivity(alpha=0.1)),
        (
            "tipping",
            lambda fit: pd.DataFrame({"shift": [fit.tipping_point(a).shift for a in PLAN.aims]}),
        ),
    ],
)
def test_each_table_is_the_fits_own(analyze, capsys, flags, table):
    assert not analyze("--plan", "plan.toml", "--json", "--table", *flags.split())
    found = pd.DataFrame(json.loads(capsys.readouterr().out))
    expected = table(sn.fit(sn.read_trial("trial.csv"), PLAN, rng=1)).select_dtypes("number")
    pd.testing.assert_frame_equal(found[list(expected)].astype(float), expected.astype(float))


def test_without_a_plan_the_report_has_the_files_own_names(analyze, capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(Picture, "of", lambda _, caption, alt, **__: Picture(caption, alt, b""))
    words = {"a1": {1: "Phone", -1: "App"}, "a2": {1: "Visit", -1: "Call"}}
    whole = sn.simulate(PLAN.replace(missing=None), 200, rng=1)
    whole.assign(**{k: whole[k].map(v) for k, v in words.items()}).to_csv("trial.csv", index=False)
    assert not analyze("--decision", "2", "--out", "results.md", "--screened", "250")
    assert capsys.readouterr().out == "Wrote results.md\n"
    text, phone = (tmp_path / "results.md").read_text("utf-8"), sum(whole["a1"][::5] == 1)
    assert f"randomised: {200 - phone} to “App” and {phone} to “Phone”" in text
    assert "Second treatment Call vs Visit" in text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out results.pdf", "must end in .html, .md or .docx"),
        ("--screened 300", "--screened is used only with --out"),
        ("--alpha 0.1", "--out or --table aims"),
        ("--out a.md --excluded 40", "--excluded has '40', but must be like"),
        ("--out a.md --excluded Far=few", "must be a number"),
        ("--out a.md --excluded Far=1 Far=2", "a reason twice"),
    ],
)
def test_refusals(analyze, capsys, tmp_path, flags, message):
    assert analyze("--plan", "plan.toml", *flags.split()) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "a.md").exists()
