import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smartnb as sn

DESIGN = sn.Design(times=[1], decision=0)
END = sn.Compare((+1, +1), (-1, +1))


def plan_of(outcome):
    return sn.Plan(DESIGN, outcome, sn.Rates(0.4, 0.4))


class LogNormal(sn.Family):
    def distribution(self, means):
        return stats.lognorm(0.5, scale=np.exp(means))


def test_the_effect_is_the_outcomes_when_means_names_something_else():
    plan = plan_of(LogNormal(means={"ABC": 1, "DEF": 0.5}))
    assert plan.effect(END) == pytest.approx(np.exp(1.125) - np.exp(0.625))
    with pytest.raises(sn.InputError, match="the outcome's own means"):
        plan.replace(effect_scale=0.5)


def test_zeros_are_the_outcomes_when_zeros_names_something_else():
    class Trials(sn.Family):
        def distribution(self, zeros):
            return stats.binom(2, 1 - zeros)

    assert plan_of(Trials(zeros=0.3)).zeros.to_numpy() == pytest.approx(0.09)


def test_a_distribution_without_its_parameters_is_refused():
    class Unfrozen(sn.Family):
        def distribution(self, means):
            return stats.poisson

    with pytest.raises(sn.InputError, match="frozen SciPy distribution"):
        plan_of(Unfrozen(means=1))


def test_a_masked_entry_is_empty_and_not_zero():
    means = np.ma.masked_equal([[1.0], [2], [3], [4], [5], [6]], 3)
    with pytest.raises(sn.InputError, match="cell C at occasion 1 is empty"):
        plan_of(sn.Normal(means=means, sds=1))


def test_a_square_table_on_its_side_is_refused_and_right_once_transposed():
    table = pd.DataFrame({cell: np.arange(1.0, 7) * (k + 1) for k, cell in enumerate("ABCDEF")})
    table["A"] = 1.0
    with pytest.raises(sn.InputError, match="Transpose"):
        sn.Poisson(means=table)
    plan = sn.Plan(
        sn.Design(range(6), 0), sn.Poisson(means=table.T), sn.Rates(0.4, 0.4), sn.AR1(rho=0)
    )
    assert plan.means.loc["A"].tolist() == [1] * 6
