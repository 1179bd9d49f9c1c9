"""What the course's sentences conclude still follows from the numbers on the built pages."""

import math
import re

import pytest
from bs4 import BeautifulSoup

import smartnb as sn

NUMBER = r"(\d+(?:\.\d+)?)"


@pytest.fixture
def read(site):
    """A function that finds a sentence or a row on a page, and gives the numbers at its `#`."""

    def numbers(page, words):
        html = (site / "chapters" / f"{page}.html").read_text(encoding="utf-8")
        text = " ".join(BeautifulSoup(html, "html.parser").get_text().split())
        found = re.search(re.escape(words).replace(r"\#", NUMBER), text)
        assert found, f"{page} does not say: {words}"
        return [float(number) for number in found.groups()]

    return numbers


def test_subgroups_and_eta_leave_power_alone(read):
    shortcut, its_se = read("subgroups", "Shortcut # (SE #)")
    for name in ("Complete", "Smaller subgroup 4", "eta = 0"):
        power, se = read("subgroups", f"{name} # (SE #)")
        assert abs(power - shortcut) < 3 * math.hypot(se, its_se)


def test_one_correlation_undersizes_the_trial(read):
    _, least, _ = read("copula", "Fading N = #, interval (#, #)")
    for name in ("AR1", "Exchangeable"):
        assert read("copula", f"{name} N = #, interval (#, #)")[2] < least


def test_the_fit_by_hand_is_the_packages(read):
    assert read("estimation", "By hand: -# (SE #)") == read("estimation", "smartnb: -# (SE #)")


def test_a_small_trial_gets_the_warning_that_the_text_explains(read):
    assert read("power", "Coverage is #, short of 0.95, at n = 60")[0] < 0.95
    (mended,) = read("power", "Coverage with the skew-aware test: #")
    assert mended > 0.95 - 3 * math.sqrt(0.95 * 0.05 / 5000)


def test_holm_costs_less_than_bonferroni(read):
    holm, bonferroni, plain = read("power", "needs # people and Bonferroni’s needs #, against #")
    assert plain < holm < bonferroni


@pytest.mark.parametrize("row", ["End of study 1.960", "AUC 4.925"])
def test_the_case_study_reproduces_the_paper(read, row):
    published, ours, se = read("case-study", f"{row} # # #")
    assert abs(ours - published) < 3 * math.sqrt(2) * se


def test_the_case_studys_reasons_for_its_analysis_and_its_aim_hold(read):
    papers = read("case-study", "AR1, Wald # #")
    pooled = read("case-study", "Unstructured, Wald # #")
    assert papers[0] < papers[1]
    assert pooled[1] < papers[1]
    assert read("case-study", "Unstructured, t # #") == pytest.approx(pooled, rel=0.05)
    main_effect, ours = read("case-study", "it needs # people, against our #")
    assert main_effect < ours


def test_the_grant_has_the_proposed_size_with_its_power_and_level(read):
    assert read("case-study", "randomise # participants") == read("case-study", "propose N = #")
    early, delayed = read("case-study", "we expect means of # and # days")
    assert early < delayed
    _, _, _, power, se, _ = read("case-study", "coverage End of study # # # AUC # # #")
    assert abs(power - 0.8) < 3 * math.sqrt(2) * se  # the search has its error too
    error, se = read("case-study", "Familywise type I error: # (Monte Carlo SE #)")
    assert error < 0.05 + 2 * se
    formula, simulated = read("case-study", "Formula: # Simulation: #")
    assert simulated == pytest.approx(formula, rel=0.1)


def test_the_table_of_scenarios_has_the_plan_at_its_own_response_rate(read):
    fewer_lost, n, more_lost = read("case-study", "4.95 40% # #* #")
    assert [n] == read("case-study", "propose N = #")
    assert fewer_lost < n < more_lost


def stops(panel, name):
    """The values that the published page offers for a control."""
    (control,) = (each for each in panel.definition.controls if each.name == name)
    return list(control.stops().values())


def test_try_it_in_elicitation_more_zeros_about_double_the_variance():
    panel = sn.panel("elicitation", sn.read_plan("drinks"))
    assert panel.setting["zeros"] == 0.3
    assert 0.5 in stops(panel, "zeros")
    before, after = (float(panel.at(zeros=zeros).readout["Variance"]) for zeros in (0.3, 0.5))
    assert after / before == pytest.approx(2, abs=0.25)


def test_try_it_in_the_case_study_a_higher_tau_makes_the_auc_set_the_size():
    paper = sn.read_plan("engage")
    days = sn.BetaBinomial(size=28, means=paper.means, zeros=0.4)
    panel = sn.panel("case-study", paper.replace(outcome=days))
    start, higher = stops(panel, "tau")
    assert start == panel.setting["tau"]
    for tau, aim in [(start, "End of study"), (higher, "AUC")]:
        readout = panel.at(tau=tau, trials=panel.definition.trials.page).readout
        assert readout[f"{aim}: N"].startswith(f"{readout['N for every aim']} (")
