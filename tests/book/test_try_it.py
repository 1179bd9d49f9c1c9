"""Following a panel's instructions on the built page does what its "Try it" says."""

import json
import math
import re

import pytest
from bs4 import BeautifulSoup


class Published:
    """The readout of a page's panel at every setting, from the data that the page carries."""

    def __init__(self, site, name):
        html = (site / "chapters" / f"{name}.html").read_text(encoding="utf-8")
        box = BeautifulSoup(html, "html.parser").select_one(f"[data-panel={name}]")
        self.stored = json.loads(box.select_one("script[type='application/json']").string)
        self.stops = dict(self.stored["controls"])
        chosen = box.select("input[type=range], input[checked]")
        self.start = {i["name"]: self.stops[i["name"]][int(i["value"])] for i in chosen}
        trials = re.search(r"([\d,]+) simulated trials each", box.select_one(".sn-foot").text)
        self.trials = trials and int(trials[1].replace(",", ""))

    def numbers(self, label, **moves):
        """The numbers beside `label`, once the controls are moved to the stops with these texts."""
        place = 0
        for name, text in (self.start | moves).items():
            place = place * len(self.stops[name]) + self.stops[name].index(text)
        pieces = (self.stored["pieces"][k] for k in self.stored["views"][place][1])
        shown = BeautifulSoup("".join(pieces), "html.parser").find("dt", string=label)
        text = shown.find_next("dd").text.replace(",", "").replace("−", "-")
        return [float(number) for number in re.findall(r"-?[\d.]+", text)]

    def __call__(self, label, **moves):
        return self.numbers(label, **moves)[0]

    def noise(self, *powers):
        """Two Monte Carlo standard errors of a difference between powers, all in per cent."""
        return 2 * math.sqrt(sum(power * (100 - power) for power in powers) / self.trials)

    def rises(self, before, after):
        return after - before > self.noise(before, after)


def test_a_simpler_family_misses_the_promised_power(site):
    panel = Published(site, "outcomes")
    baseline, every, poisson = panel.stops["short_cut"]
    size, power = "N from the simpler family", "Its real power"
    assert panel.start["short_cut"] == baseline
    assert panel.rises(80, panel(power))
    assert panel.numbers(size, short_cut=every)[2] < panel.numbers(size)[1]
    assert abs(panel(power, short_cut=every) - 80) < 1.5 * panel.noise(80, 80)
    assert panel.rises(panel(power, short_cut=poisson), 25)
    for family in (baseline, every, poisson):
        more = panel.numbers(size, short_cut=family, zeros=panel.stops["zeros"][-1])
        assert more[1] > panel.numbers(size, short_cut=family)[2]


def test_a_regimen_gains_power_when_more_people_follow_it(site):
    panel = Published(site, "designs")
    pair, first = "Pair of regimens: power", "First stage: power"
    assert panel.start["p_second"] == "50%"
    assert panel.rises(panel(pair), panel(pair, p_second="70%"))
    assert panel.rises(panel(pair), panel(pair, rerandomized="Non-responders to +1"))
    before, after = panel(first), panel(first, rerandomized="Everyone")
    assert abs(after - before) < 1.5 * panel.noise(before, after)


def test_larger_clusters_do_not_make_up_for_a_higher_icc(site):
    panel = Published(site, "clusters")
    smallest, *_, largest = panel.stops["people"]
    assert int(largest) == 4 * int(panel.start["people"])
    assert panel.rises(panel("Power", icc="0.2"), panel("Power"))
    assert panel.rises(panel("Power", icc="0.2", people=largest), panel("Power"))
    before, after = (
        panel("Power", icc=icc, people=largest) - panel("Power", icc=icc, people=smallest)
        for icc in (panel.start["icc"], "0.2")
    )
    assert after < before


def test_doubt_about_the_effect_lowers_the_assurance(site):
    panel = Published(site, "uncertainty")
    assert (panel.start["smallest"], panel.start["largest"]) == ("50%", "150%")
    assert panel.rises(panel("Assurance"), panel("Power as planned"))
    assert panel("Assurance", smallest="100%", largest="100%") == panel("Power as planned")
    assert panel.rises(
        panel("Assurance", smallest="0%", largest="100%", n=panel.stops["n"][-1]), 60
    )


@pytest.mark.parametrize("aim", ["End of study", "AUC"])
def test_the_bootstrap_nears_the_sandwich_in_a_larger_trial(site, aim):
    panel = Published(site, "analysis")

    def apart(n, draw):
        """How far the limits of the two intervals differ, over the width of the sandwich's."""
        (low, high), (lower, higher) = (
            panel.numbers(f"{aim}: {method}", n=n, draw=draw)
            for method in ("sandwich", "bootstrap")
        )
        return (abs(lower - low) + abs(higher - high)) / (high - low)

    small, large = (sum(apart(n, draw) for draw in panel.stops["draw"]) for n in ("100", "400"))
    assert panel.start["n"] == "100"
    assert large < 0.7 * small


def test_correlation_lowers_the_cost_of_missed_visits(site):
    panel = Published(site, "missing-data")
    end, auc = "End of study: more people", "AUC: more people"
    missed = {"kind": "Single visits are missed"}
    assert (panel.start["share"], panel.start["tau"]) == ("30%", "0.00")
    # The panel's figures have Monte Carlo standard errors of about a tenth of their size.
    rule = panel("N / (1 − share): more people")
    assert panel(auc) < 0.75 * rule < panel(end) < 1.5 * rule
    assert panel(auc) < 0.75 * panel(auc, **missed)
    for aim in (end, auc):
        assert panel(aim, **missed, tau="0.70") < 0.75 * panel(aim, **missed)
        assert panel(aim, tau="0.70") < panel(aim)
