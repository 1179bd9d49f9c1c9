"""The reference explains a shared option once, and the bibliography matches what is cited."""

import re
from pathlib import Path

from smartnb import cli
from smartnb.book.reference import commands, describe

ROOT = Path(__file__).parents[2]
EXPLAINED = "How many trials to simulate: 5,000"


def test_an_option_of_power_is_named_but_not_explained_again():
    assert EXPLAINED in describe("power")
    size = describe("sample_size")
    assert EXPLAINED not in size
    assert re.search(r"`trials`.*\n\n:   As for \[`power`\]", size)
    assert "The target. By default" in size
    assert "How many trials to simulate for each plan." in describe("assurance")


def test_a_flag_is_explained_under_its_first_command_only():
    parser = cli.parser()
    text = " ".join(commands(parser).split())
    assert text.count("How to adjust for testing several aims") == 1
    assert "--correction CORRECTION as for smartnb size" in text
    assert " ".join(commands(parser).split()) == text


def test_a_default_that_is_a_class_has_its_public_name():
    assert "family=sn.NegativeBinomial" in describe("fit_pilot")


def test_every_work_in_the_bibliography_is_cited():
    keys = re.findall(r"^@\w+\{(\w+),", (ROOT / "chapters/references.bib").read_text("utf-8"), re.M)
    text = " ".join(page.read_text("utf-8") for page in ROOT.glob("chapters/*.qmd"))
    assert len(keys) == len(set(keys)) > 50
    assert set(keys) - set(re.findall(r"@(\w+)", text)) == set()
