import numpy as np
import pandas as pd
import pytest

import smartnb as sn

DESIGN = sn.Design(times=range(4), decision=2)
ROWS = np.array(
    [[1, 2, 3, 4], [1, 2, 5, 6], [1, 2, 5, 6], [1, 3, 7, 8], [1, 3, 9, 1], [1, 3, 2, 2]], float
)
FRAME = pd.DataFrame(ROWS, index=list("ABCDEF"), columns=[f"time.{j}" for j in (1, 2, 3, 4)])
ALIASES = [cell.alias for cell in DESIGN.cells]
ONCE = {"baseline": 1, +1: [2], -1: 3, "A": [3, 4], "BC": [5, 6], "D": [7, 8], "E": [9, 1], "F": 2}


def plan_with(means):
    return sn.Plan(DESIGN, sn.Poisson(means=means), sn.AtMost(1), sn.AR1(rho=0.2))


@pytest.mark.parametrize(
    "table",
    [
        ROWS.tolist(),
        pd.DataFrame(ROWS),
        FRAME.iloc[::-1, ::-1],
        FRAME.rename(index=str.lower),
        FRAME.set_axis(ALIASES).iloc[::-1],
        FRAME.set_axis(ALIASES).rename_axis("seq").reset_index().iloc[::-1],
        dict(zip("FEDCBA", ROWS[::-1], strict=True)),
        ONCE,
    ],
)
def test_every_way_to_type_a_table_gives_one_plan(table):
    np.testing.assert_array_equal(plan_with(table).means, ROWS)
    assert plan_with(table) == plan_with(ROWS)
    assert hash(plan_with(table)) == hash(plan_with(ROWS))


def test_one_number_or_one_row_serves_all_cells():
    np.testing.assert_array_equal(plan_with(2).means, np.full((6, 4), 2))
    np.testing.assert_array_equal(plan_with(pd.Series([1, 2, 3, 4])).means, [[1, 2, 3, 4]] * 6)


def with_entry(row, column, value):
    table = ROWS.tolist()
    table[row][column] = value
    return table


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (with_entry(1, 3, -2), "`means` for cell B at occasion 4 is -2, but must be above 0"),
        (with_entry(4, 2, np.nan), "cell E at occasion 3 is empty"),
        (with_entry(4, 2, None), "cell E at occasion 3 is empty"),
        (with_entry(4, 2, "3,5"), "cell E at occasion 3 is '3,5'"),
        (with_entry(4, 2, [1, 2]), "cell E at occasion 3 is \\(1.0, 2.0\\)"),
        (with_entry(2, 1, 2.5), "cell C at occasion 2 is 2.5, but for cell A it is 2.*agree"),
        (with_entry(3, 0, 1.5), "cell D at occasion 1.*baseline"),
        (ROWS[:5], "5 rows.*A, B, C, D, E and F"),
        (ROWS.T, "4 rows"),
        ([1, 2, 3], "3 values, but needs 4"),
        ([], "0 values"),
        (FRAME.drop("C"), "no row for cell C"),
        ({**ONCE, "G": 1}, "row for G. This design has the cells A, B, C, D, E and F"),
        ({**ONCE, "B": 1}, "two rows for cell B"),
        (pd.concat([FRAME, FRAME.iloc[:1]]), "two rows for A"),
        ({**ONCE, "A": [1, 2, 3, 4]}, "occasions 3 to 4"),
    ],
)
def test_refusals_name_the_cell_and_occasion(table, message):
    with pytest.raises(sn.InputError, match=message):
        plan_with(table)


def test_a_plan_does_not_change_with_the_table_it_was_made_from():
    table = ROWS.copy()
    plan = plan_with(table)
    table[:] = 9
    shown = plan.means
    shown.iloc[0, 0] = 9
    np.testing.assert_array_equal(plan.replace(tau=0.1).means, ROWS)
    with pytest.raises(AttributeError):
        plan.outcome.means = 3
    with pytest.raises(AttributeError):
        plan.response = sn.AtMost(2)
    with pytest.raises(ValueError, match="read-only"):
        plan.inputs["means"][0, 0] = 9
