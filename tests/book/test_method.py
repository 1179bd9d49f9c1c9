"""The method as the book works it by hand agrees with the package, and the panels do as told."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

import smartnb as sn

NUMBER = r"(-?\d+(?:\.\d+)?)"
CHAPTERS = ("subgroups", "copula", "estimation", "power")


@pytest.fixture(scope="module")
def pages(site):
    files = {name: site / "chapters" / f"{name}.html" for name in CHAPTERS}
    return {
        name: BeautifulSoup(file.read_text(encoding="utf-8"), "html.parser")
        for name, file in files.items()
    }


@pytest.fixture(scope="module")
def read(pages):
    """A function that finds a sentence or a row on a page, and gives the numbers at its `#`."""
    texts = {name: " ".join(page.get_text().split()) for name, page in pages.items()}

    def numbers(page, words):
        found = re.search(re.escape(words).replace(r"\#", NUMBER), texts[page].replace("−", "-"))
        assert found, f"{page} does not say: {words}"
        return [float(number) for number in found.groups()]

    return numbers


@pytest.fixture(scope="module")
def plan():
    return sn.read_plan("drinks")


def test_the_subgroups_shares_and_matrices_are_the_packages(read, plan):
    shares = read("subgroups", "Shares by hand: #, #, #, #")
    assert shares == pytest.approx(sn.Subgroups(plan).shares)
    assert read("subgroups", "Largest difference: #") == [0]


def test_the_printed_equation_8_is_the_packages_matrix(pages, plan):
    (table,) = (t for t in pages["subgroups"].select("mtable") if len(t.select("mtr")) == 7)
    values = {"1": 1, "ρ": plan.rho, "ρ2": plan.rho**2, "η": plan.rho / 2}
    printed = [values[entry.get_text()] for entry in table.select("mtd")]
    np.testing.assert_allclose(printed, sn.Subgroups(plan).correlation(4).iloc[:7, :7].stack())


def test_the_generators_by_hand_give_the_plans_cell(read):
    # Cell E has 20,000 people. These are the standard errors, and 0.01 allows for rounding.
    errors = {
        "Share of people": 0.0013,
        "Mean at month 1": 0.103,
        "Mean at month 6": 0.104,
        "Zeros at month 6": 0.003,
        "Months 1 and 2 correlate": 0.007,
    }
    for row, se in errors.items():
        by_hand, exact = read("subgroups", f"{row} # #")
        assert abs(by_hand - exact) < 3 * se + 0.01
    mean, se, correlation = read("subgroups", "Mean at month 6: # (SE #) Correlation: #")
    assert abs(mean - read("subgroups", "Mean at month 6 # #")[1]) < 3 * se
    assert abs(correlation - read("subgroups", "Months 1 and 2 correlate # #")[1]) < 0.031


def test_eta_fails_only_where_the_solution_says(read):
    low, middle, high = read("subgroups", "rho 0.5: # rho 0.7: # rho 0.85: #")
    assert high < 0 < middle < low
    assert read("subgroups", "Possible eta: (#, #)")[0] > 0.85 / 2


def test_both_calibrations_find_the_plans_rho(read, plan):
    assert read("copula", "Grid search: rho = #") == [round(plan.rho * 20) / 20]
    assert read("copula", "Formula: rho = #") == [round(plan.rho, 4)]
    assert read("copula", "Sum to term 100: #") == pytest.approx(
        read("copula", "Simulated: # smartnb: #")[1:], abs=0.0055
    )


REAL_ROWS = [
    "Responders, %",
    "Responders at baseline",
    "Responders at week 20",
    "Others at baseline",
    "Others at week 20",
    "Weighted variance",
]


@pytest.fixture(scope="module")
def marks(read):
    rows = [read("copula", f"{row} # # # #") for row in REAL_ROWS]
    return pd.DataFrame(rows, REAL_ROWS, ["real", "whole", "cell", "baseline SD"])


def test_the_whole_regimen_model_by_hand_is_the_packages(read, marks):
    # Standard errors of a difference between two samples of 50,000, and 0.1 for rounding.
    errors = np.array([0.29, 0.055, 0.06, 0.075, 0.135, 4])
    by_hand = read("copula", "By hand: # # # # # #")
    assert (abs(by_hand - marks["whole"]) < 3 * errors + 0.1).all()


def test_the_models_part_as_the_text_says(read, marks):
    ahead = marks.loc["Others at week 20"] - marks.loc["Responders at week 20"]
    assert ahead["whole"] == pytest.approx(ahead["real"], rel=0.15)
    assert abs(ahead["cell"]) < 0.4
    assert marks.loc["Responders, %", "whole"] > marks.loc["Responders, %", "real"]
    real, whole, cell, baseline = marks.loc["Weighted variance"]
    (by_cell,) = read("copula", "Weighted variance by cell: #")
    assert baseline < cell < by_cell < real
    assert real - by_cell < (real - cell) / 2
    assert whole == pytest.approx(real, rel=0.06)


def test_the_real_trials_figures_are_those_of_its_data(read, marks, reference):
    table = pd.read_csv(reference / "trials" / "ctn0051_use_days.csv")
    y = table.pivot(index="who", columns="period", values="days").dropna()
    assert [len(y)] == read("copula", "for the # people")
    for name, values in {"means": y.mean(), "sds": y.std()}.items():
        assert read("copula", f"{name} = [#, #, #, #, #, #]") == pytest.approx(
            list(values), abs=0.05
        )
    typed = read("copula", "np.array([" + " [#, #, #, #, #, #]," * 6)
    assert typed == pytest.approx(y.corr().to_numpy().ravel(), abs=0.005)

    r = y[1] == 0
    variance = (np.where(r, 2, 4) * (y[5] - y[5].mean()) ** 2).mean()
    real = [100 * r.mean(), *y[r].mean()[[0, 5]], *y[~r].mean()[[0, 5]], variance]
    assert list(marks["real"]) == pytest.approx(real, abs=0.05)
    by_cell = read(
        "copula", "# days at week 20, with an SD of #. The others had #, with an SD of #"
    )
    last = y[5].groupby(~r).agg(["mean", "std"])
    assert by_cell == pytest.approx(last.to_numpy().ravel(), abs=0.05)


@pytest.mark.parametrize(
    ("page", "by_hand", "package"),
    [
        ("subgroups", "Means by hand: # and #", "Means in smartnb: # and #"),
        ("estimation", "(+1, +1) at month 6: #", "Weighted average: #"),
        ("estimation", "NumPy # (SE #)", "sn.fit # (SE #)"),
        ("estimation", "statsmodels # (SE #)", "sn.fit # (SE #)"),
        ("estimation", "Three fits: # (SE #)", "Default: # (SE #)"),
        ("estimation", "Shared, by hand: # (SE #)", "Shared, smartnb: # (SE #)"),
        ("estimation", "Pooled, by hand: # (SE #)", "Pooled, smartnb: # (SE #)"),
        ("power", "By hand: N = #", "smartnb: N = #"),
    ],
)
def test_what_is_exact_by_hand_has_the_packages_digits(read, page, by_hand, package):
    assert read(page, by_hand) == read(page, package)


def test_the_formula_for_the_naive_bias_is_the_simulated_one(read):
    truth, naive = read("estimation", "mean is #. The naive estimates are too low, and average #")
    (se,) = read("estimation", "(Monte Carlo standard error #)")
    assert abs(naive - truth - read("estimation", "Bias by formula: #")[0]) < 3 * se


def test_the_loop_finds_the_packages_power(read):
    loop, loop_se, power, se = read("power", "The loop: # (SE #) sn.power: # (SE #)")
    assert abs(loop - power) < 3 * math.hypot(loop_se, se)


def test_the_first_trial_is_as_unusual_as_the_text_says(read):
    read("power", "so its interval misses the truth")
    assert read("power", "or about one in #")[0] > 60


def test_with_one_working_covariance_the_t_test_is_enough(read):
    wald, t = read("power", "with the Wald test: # Coverage with the t test: #")
    assert wald < 0.95 - 3 * math.sqrt(0.95 * 0.05 / 5000) < t


def test_the_formula_predicts_the_cost_of_a_stricter_level(read):
    predicted, simulated = read("power", "Predicted #, simulated #")
    assert predicted == pytest.approx(simulated, rel=0.05)  # each has an error of 1.2%


@pytest.mark.parametrize("name", CHAPTERS)
def test_a_chapter_has_three_to_five_exercises(pages, name):
    assert 3 <= len(pages[name].select("div[id^=exr-]")) <= 5


def panel_of(name, plan):
    """The published panel's stops, and a function from the texts of some to its readout."""
    definition = sn.panel(name, plan).definition
    stops = {control.name: control.stops() for control in definition.controls}

    def at(**texts):
        setting = definition.start | {key: stops[key][text] for key, text in texts.items()}
        view = definition.at(setting, definition.trials and definition.trials.page)
        shown = {key: text.rstrip("%").replace("−", "-") for key, text in view.readout.items()}
        return {key: float(text) for key, text in shown.items()}, view

    return stops, at


def test_trying_the_subgroups_panel(read, plan):
    (least,) = read("subgroups", "Move the last slider to #. Subgroup 1 empties")
    (rate,) = read("subgroups", "Move it back to 1, and raise Programme’s response rate to #%")
    stops, at = panel_of("subgroups", plan)
    assert list(stops)[-1] == "overlap"
    (before, first), (after, second) = at(), at(overlap=f"{least:g}")
    assert after["Subgroup 1"] == 0 < before["Subgroup 1"]
    for was, now in zip(first.charts[1].marks, second.charts[1].marks, strict=True):
        np.testing.assert_allclose(now.y, was.y)
    raised, _ = at(overlap="1", q=f"{rate:g}%")
    assert raised["Subgroup 2"] == before["Subgroup 3"] == 0 < raised["Subgroup 3"]


def test_trying_the_copula_panel(read, plan):
    (rho,) = read("copula", "Raise rho to #, and see that tau stays below it. Add zeros")
    stops, at = panel_of("copula", plan)
    assert rho > plan.rho
    for zeros in stops["zeros"]:
        fading, _ = at(rho=f"{rho:.2f}", zeros=zeros)
        lasting, _ = at(rho=f"{rho:.2f}", zeros=zeros, structure="Exchangeable")
        ends = "Correlation of first and last occasion"
        assert lasting[ends] > fading[ends]
    taus = [
        at(rho=f"{rho:.2f}", zeros=zeros)[0]["tau, of the outcomes"] for zeros in stops["zeros"]
    ]
    assert at(rho=f"{rho:.2f}")[0]["tau, of the outcomes"] == taus[0]
    assert (np.diff([rho, *taus]) < 0).all()


def test_trying_the_estimation_panel(read, plan):
    (gap,) = read(
        "estimation", "slider to zero, and the naive average loses its bias. Then set it to #"
    )
    stops, at = panel_of("estimation", plan)
    assert next(iter(stops)) == "gap"
    bias = "Exact bias of the naive mean"
    assert at(gap="0")[0][bias] == 0
    biases = {rate: abs(at(gap=f"{gap:g}", rate=rate)[0][bias]) for rate in stops["rate"]}
    assert max(biases, key=biases.get) == "40%"  # the stop nearest to the exercise's answer


def test_trying_the_power_panel(read, plan):
    none, effect = read(
        "power", "effect to #%, and the curves fall to the type I error. Then set it to #%"
    )
    (strict,) = read("power", "Last, set alpha to #")
    stops, at = panel_of("power", plan)

    def powers(**texts):
        return [value for key, value in at(**texts)[0].items() if key.endswith("power")]

    trials = sn.panel("power", plan).definition.trials.page
    se = 100 * math.sqrt(0.05 * 0.95 / trials)
    assert powers(effect=f"{none:g}%") == pytest.approx([5, 5], abs=3 * se)
    usual, stricter = (
        [min(powers(effect=f"{effect:g}%", n=n, alpha=alpha)) >= 80 for n in stops["n"]].index(True)
        for alpha in ("0.05", f"{strict:g}")
    )
    assert 0 < usual < stricter < len(stops["n"]) - 1
