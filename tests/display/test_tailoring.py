"""The plot of a moderator, and the panel on the power to find one."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from example_plans import Z
from tailored_trials import design_of, long, unmoderated

import smartnb as sn


@pytest.mark.parametrize("by", ["site", "x1"])
@pytest.mark.parametrize(
    "aim", [sn.FirstStage(), sn.SecondStage(scale="ratio", alternative="less")]
)
def test_the_plot_has_the_tables_effects_and_limits(aim, by):
    trial = long(unmoderated(200, np.random.default_rng(1)))
    found = sn.fit(trial, design_of()).compare(aim, by=by)
    figure = sn.plot(found)
    (ax,) = figure.axes
    low, high = np.array(ax.collections[0].get_segments())[:, :, 1].T
    assert ax.lines[1].get_ydata().tolist() == found.table.estimate.tolist()
    assert high.tolist() == found.table.high.tolist()
    assert low == pytest.approx(found.table.low if aim.tails == 2 else ax.get_ylim()[0])
    assert ax.get_ylim()[1] > high.max()
    assert f"p = {found.interaction.p_value:.3f}" in ax.get_title("left") + ax.get_title()
    plt.close(figure)


def test_the_panel_takes_any_plan(every_plan):
    view = sn.panel("tailoring", every_plan).at(share=0.25)
    assert view.plan == every_plan
    assert "nan" not in repr(view).split()


def test_the_panel_does_what_its_chapter_says():
    panel = sn.panel("tailoring", sn.read_plan("drinks"))
    n = panel.setting["n"]
    assert 4 * n in panel.definition.controls[0].stops().values()
    assert panel.at().readout["Overall effect: power"] == "80%"
    assert panel.at(n=4 * n).readout["Interaction: power"] == "80%"
    assert "(16 times" in repr(panel.at(interaction=0.5))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(differs between the arms|implausible)")
def test_the_panels_power_is_that_of_the_moderators_test():
    outcome = sn.Normal(
        means=sn.ByRegimen({(a, b): 0.2 * a for a in (1, -1) for b in (1, -1)}), sds=1
    )
    plan = sn.Plan(sn.Design([1], 0), outcome, sn.Rates(0.4, 0.4), aims=sn.FirstStage())
    (aim,), rng, found = plan.aims, np.random.default_rng(1), []
    many = sn.simulate(plan, 400 * 300, rng=rng)
    many["inside"] = 1 * (rng.random(len(many)) < 0.25)
    many["y"] += many.a1 * many.inside * plan.effect(aim)
    for _, trial in many.groupby(rng.permutation(len(many)) // 400):
        test = sn.fit(trial, plan.design).compare(aim, by="inside").interaction
        found.append(test.p_value < 0.05)
    stated = sn.panel("tailoring", plan).at(n=400, share=0.25, interaction=2).readout
    power = float(stated["Interaction: power"][:-1]) / 100
    assert np.mean(found) == pytest.approx(power, abs=Z * np.sqrt(0.25 / len(found)))
