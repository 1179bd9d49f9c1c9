"""The template names every example value that is left in it, and takes another trial's."""

import re
from pathlib import Path

import pytest

import smartnb as sn

PAGE = Path(__file__).parents[2] / "chapters" / "your-study.qmd"
EDITS = {
    "times=[0, 1, 2, 4, 6]": ("times=[0, 1, 2, 5, 6]", "times"),
    "decision_time=1": ("decision_time=2", "decision_time"),
    '"baseline": 14': ('"baseline": 15', "the baseline mean"),
    "{1: 8, 6: 6}": ("{6: 5}", "the first regimen"),
    "{1: 10, 6: 9.5}": ("9", "the second regimen"),
    "responders = 1": ("responders = 0.7", "responders"),
    "{0: 9": ("{0: 7", "the SD at baseline"),
    "6: 11}": ("6: 6}", "the SD at the end"),
    "ceiling = None": ("ceiling = 28", "ceiling"),
    "sn.AtMost(2, rate=0.35)": ("0.4", "the response rule"),
    "adjacent=0.5": ("adjacent=0.6", "adjacent correlation"),
    "distant=0.3": ("distant=0.4", "distant correlation"),
    "baseline=0.1": ("baseline=0.2", "baseline correlation"),
    "missing = None": ("missing = sn.Dropout(0.2)", "missing"),
    "covariate = None": ("covariate = sn.Covariate(baseline=True)", "covariate"),
    '"correction": None': ('"correction": "holm"', "correction"),
}


def run(edits, until, changes=EDITS):
    """The template's variables, after editing it and running the cells before `until`."""
    text = PAGE.read_text("utf-8").partition(until)[0].replace("sn.style()", "")
    code = "\n".join(re.findall(r"```\{python\}\n(.*?)\n```", text, re.DOTALL))
    for old in edits:
        code = code.replace(old, changes[old][0], 1)
    names = {}
    exec(code.replace("sn.plot(plan)", "plan"), names)
    return names


@pytest.mark.parametrize("kept", EDITS)
def test_the_one_value_that_was_not_changed_is_named(kept):
    left = run(EDITS.keys() - {kept}, until="Now make the plan")["left"]
    also = ["the response rate"] * ("rate" in kept)
    assert [name.partition(":")[0] for name in left] == [EDITS[kept][1], *also]


def test_every_answer_reaches_the_plan():
    names = run(EDITS, until="## Step 6")
    plan = names["plan"]
    assert not names["left"]
    assert isinstance(plan.outcome, sn.BetaBinomial)
    assert plan.effects["effect"].tolist() == pytest.approx([5 - 9])
    assert plan.within == "regimen"
    assert plan.regimen_sds.iloc[0, [0, -1]].tolist() == pytest.approx([7, 6], rel=1e-3)
    assert plan.means.loc["A", 5] == pytest.approx(0.7 * plan.means.loc["B", 5], rel=1e-3)
    assert list(plan.response_rates.values()) == pytest.approx([0.4, 0.4])
    assert (plan.missing, plan.covariate) == (sn.Dropout(0.2), sn.Covariate(baseline=True))
    assert plan.tau == pytest.approx(0.6)
    assert plan.analysis == {"correction": "holm", "alpha": 0.05}


def test_it_takes_a_binary_outcome_with_no_baseline():
    binary = {
        "times=[0, 1, 2, 4, 6]": ["times=[1, 3, 6], alike_until=0"],
        '"baseline": 14,': [""],
        "{1: 8, 6: 6}": ["{1: 0.3, 6: 0.25}"],
        "{1: 10, 6: 9.5}": ["{1: 0.2, 6: 0.15}"],
        "family = sn.NegativeBinomial": ["family = sn.Binary"],
        "{0: 9, 6: 11}": ["{}"],
        "sn.AtMost(2, rate=0.35)": ["sn.Above(0)"],
        ", baseline=0.1": [""],
    }
    names = run(binary, "## Step 6", binary)
    plan = names["plan"]
    assert isinstance(plan.outcome, sn.Binary)
    assert plan.effects["effect"].tolist() == pytest.approx([0.25 - 0.15])
    assert list(plan.response_rates.values()) == pytest.approx([0.3, 0.2])
    assert not [name for name in names["left"] if name.startswith("ceiling")]
