import numpy as np
import pandas as pd
import pytest
from example_plans import (
    DESIGNS,
    FAMILY_NAMES,
    Z,
    assert_mean,
    assert_rate,
    scenario,
    uneven,
    wide,
)
from scipy import stats

import smartnb as sn
from smartnb.simulation.trial import source_of


def test_the_table_of_a_trial():
    trial = sn.simulate(scenario(), n=50, rng=1)
    assert list(trial.columns) == ["id", "occasion", "time", "a1", "r", "a2", "y"]
    assert (len(trial), trial["id"].nunique(), trial["y"].dtype.kind) == (300, 50, "i")
    assert ((trial["a2"] == 0) == (trial["r"] == 1)).all()
    pd.testing.assert_frame_equal(trial, sn.simulate(scenario(), n=50, rng=1))
    assert not trial.equals(sn.simulate(scenario(), n=50, rng=2))


@pytest.mark.parametrize("generator", [lambda plan: plan, sn.Subgroups], ids=["path", "complete"])
@pytest.mark.parametrize("who", DESIGNS)
@pytest.mark.parametrize("family", FAMILY_NAMES)
def test_drawn_cells_margins_and_correlations_match_the_plan(family, who, generator):
    plan, n = uneven(family, who), 100_000
    cell, y = (a[0] for a in source_of(generator(plan)).people(n, 1, np.random.default_rng(1)))
    assert_rate(np.bincount(cell) / n, plan.shares, n)
    a1, r = np.array([(c.a1, c.r) for c in plan.design.cells])[cell].T
    np.testing.assert_array_equal(plan.response.interval.holds(y[:, 1]), r == 1)
    taus = []
    for index, letter in enumerate(plan.design.letters):
        # The elicited values at the decision are those of the whole arm.
        for occasion in range(4):
            among = (a1 == plan.design.cells[index].a1) if occasion < 2 else cell == index
            whole, seen = plan.distribution(letter, occasion + 1), y[among, occasion]
            powers = np.column_stack([seen, (seen - whole.mean()) ** 2])
            assert_mean(powers, [whole.mean(), whole.var()])
        exact = plan.correlation(letter).dropna(how="all").dropna(axis=1)
        margins = [plan.margins[index][j - 1] for j in exact]
        unit = y[cell == index][:, exact.columns - 1] - [m.mean for m in margins]
        unit /= np.sqrt([m.variance for m in margins])
        assert_mean(unit[:, :, None] * unit[:, None], exact.to_numpy())
        taus.append((exact - np.eye(len(exact))).max(axis=None))
    assert max(taus) == pytest.approx(0.35)


@pytest.mark.parametrize("options", [{}, {"eta": 0}, {"eta": 0.45, "share4": 0.2}])
def test_the_two_generators_agree_whatever_eta_and_subgroup_4_are(options):
    plan = scenario()
    summaries = []
    for source, seed in ((plan, 1), (sn.Subgroups(plan, **options), 2)):
        people, y = wide(sn.simulate(source, 60_000, rng=seed))
        cell = plan.design.locate(*people.to_numpy().T)
        pattern = (y[:, [0, 2, 5]] > 1) @ [1, 2, 4] + 8 * (y[:, 1] > 4)
        summaries.append(np.bincount(cell * 16 + pattern))
    counts = np.array(summaries)
    assert stats.chi2_contingency(counts[:, counts.any(axis=0)]).pvalue > 2 * stats.norm.sf(Z)


def test_with_rates_response_says_nothing_of_the_outcome():
    people, y = wide(sn.simulate(scenario(response=sn.Rates(0.3, 0.6)), 50_000, rng=1))
    for a1, rate in ((+1, 0.3), (-1, 0.6)):
        arm = people["a1"] == a1
        assert_rate(people["r"][arm].mean(), rate, arm.sum())
        assert_mean(y[arm & (people["r"] == 1), :2], [2.5, 4.8])
