import re

import numpy as np
import pytest
from example_plans import AUC, Z, assert_mean, scenario, wide

import smartnb as sn


def three_waves(**changes):
    means = {"baseline": 2, +1: 2, -1: 3, "ABCDEF": 3}
    plan = sn.Plan(sn.Design(range(3), 2), sn.Poisson(means=means), sn.AtMost(2), sn.AR1(rho=0.5))
    return plan.replace(**changes)


def test_equation_8_and_web_table_2():
    subgroups, r, e = sn.Subgroups(three_waves(), eta=0.2), 0.5, 0.2
    expected = [
        [1, r, r, r * r, r * r, r * r, r * r],
        [r, 1, e, r, r, e, e],
        [r, e, 1, e, e, r, r],
        [r * r, r, e, 1, e, e, e],
        [r * r, r, e, e, 1, e, e],
        [r * r, e, r, e, e, 1, e],
        [r * r, e, r, e, e, e, 1],
    ]
    np.testing.assert_allclose(subgroups.correlation(4), expected)
    assert list(subgroups.table["potential outcomes"]) == [5, 6, 6, 7]
    assert list(subgroups.margins(2).index) == (
        ["y1", "y2(+1)", "y2(-1)", "y3(+1,1,0)", "y3(-1,0,+1)", "y3(-1,0,-1)"]
    )


def test_shares_solve_the_papers_equations():
    plan = three_waves()
    p, q = plan.response_rates.values()
    for share4, expected in ((None, min(1 - p, 1 - q)), (0.1, 0.1)):
        one, two, three, four = sn.Subgroups(plan, share4=share4).shares
        assert (one + two, one + three, four) == pytest.approx((p, q, expected))
    with pytest.raises(sn.InputError, match=r"from 0\.2 to 0\.6"):
        sn.Subgroups(scenario(), share4=0.1)


def test_fixed_counts_round_before_the_ceiling():
    fixed = sn.Subgroups(scenario(), fixed=True)
    assert list(fixed.sizes(500)) == [200, 0, 0, 300]
    assert sn.simulate(fixed, 501, rng=1)["id"].nunique() == 201 + 301
    assert sn.simulate(sn.Subgroups(scenario()), 501, rng=1)["id"].nunique() == 501


def test_potential_outcomes_obey_their_subgroup_and_are_the_ones_revealed():
    subgroups = sn.Subgroups(three_waves(), share4=0.15)
    everything = subgroups.potential_outcomes(4000, rng=3)
    assert ((everything["y2(+1)"] <= 2) == everything["subgroup"].isin([1, 2])).all()
    assert ((everything["y2(-1)"] <= 2) == everything["subgroup"].isin([1, 3])).all()
    assert (everything["y3(+1,1,0)"].notna() == (everything["y2(+1)"] <= 2)).all()
    third, margins = everything[everything["subgroup"] == 3], subgroups.margins(3)
    assert_mean(third[margins.index].to_numpy(), margins["mean"].to_numpy())
    people, y = wide(sn.simulate(subgroups, 4000, rng=3))
    in_c = ((people["a1"] == 1) & (people["a2"] == -1)).to_numpy()
    np.testing.assert_array_equal(y[in_c], everything.loc[in_c, ["y1", "y2(+1)", "y3(+1,0,-1)"]])


@pytest.mark.parametrize(
    "changes",
    [
        {"rho": 0.82},
        {"rho": 0.64, "structure": "exchangeable"},
        {"rho": 0.27, "times": range(12), "decision": 3, "means": [2.5] * 12},
    ],
)
def test_an_infeasible_eta_names_the_feasible_ones_and_never_blocks_power(changes):
    plan = scenario(**changes)
    assert sn.Subgroups(plan.replace(rho=plan.rho - 0.02)).eta == pytest.approx(plan.rho / 2 - 0.01)
    with pytest.raises(sn.InputError, match="not positive definite") as refusal:
        sn.Subgroups(plan)
    low, high = map(float, re.search(r"from (\S+) to (\S+)\. ", str(refusal.value)).groups())
    for eta in (low, high):
        assert len(sn.simulate(sn.Subgroups(plan, eta=eta), 10, rng=1)) > 0
    for eta in (low - 2e-4, high + 2e-4):
        with pytest.raises(sn.InputError):
            sn.Subgroups(plan, eta=eta)
    assert sn.power(plan, AUC, 1000, trials=50, rng=1).table["failed"][0] == 0


def test_the_monte_carlo_tau_agrees_with_the_exact_one():
    subgroups = sn.Subgroups(scenario())
    runs = [subgroups.simulated_tau(n=100_000, trials=1, rng=seed) for seed in range(12)]
    # A maximum of noisy correlations lies above the true one, by up to a few of their errors.
    assert abs(np.mean(runs) - scenario().tau) < Z * np.std(runs, ddof=1)
    runs = [subgroups.simulated_correlations(n=50_000, trials=1, rng=s)["B"] for s in range(40)]
    assert_mean(np.array(runs), scenario().correlation("B").to_numpy())
