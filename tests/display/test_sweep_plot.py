import numpy as np
import pytest
from example_plans import AUC, END, scenario

import smartnb as sn

QUICK = {"trials": 100, "rng": 1, "workers": 1}


@pytest.fixture(scope="module")
def swept():
    grid = {"zeros": [0.3, 0.4], "structure": ["ar1", "exchangeable"]}
    return sn.sweep(scenario(10), n=[400, 300], grid=grid, power=0.7, **QUICK)


def curves(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines if line.get_gid() == "line"}


def test_each_facet_draws_its_own_rows(swept):
    figure = sn.plot(swept)
    facets = [(s, aim) for s in ("ar1", "exchangeable") for aim in ("end of study", "AUC")]
    for ax, (structure, aim) in zip(figure.axes, facets, strict=True):
        assert ax.get_title("left").lower() == f"{aim}, {structure}".lower()
        for zeros in (0.3, 0.4):
            rows = swept.table.query("structure == @structure and zeros == @zeros")
            rows = rows[rows["aim"].str.endswith(aim)].sort_values("n")
            np.testing.assert_array_equal(curves(ax)[f"zeros {zeros}"], rows[["n", "power"]])
    assert [len(ax.texts) for ax in figure.axes] == [0, 2, 0, 2]


def test_lines_and_a_part_can_be_chosen(swept):
    figure = sn.plot(swept, lines="structure", where={"zeros": 0.1 + 0.2})
    assert [list(curves(ax)) for ax in figure.axes] == [["ar1", "exchangeable"]] * 2


def test_sample_sizes_are_drawn_against_the_first_numeric_input(swept):
    auc = sn.plot(swept, sizes=True).axes[1]
    rows = swept.sizes.query("structure == 'ar1' and aim.str.endswith('AUC')")
    np.testing.assert_array_equal(curves(auc)["ar1"], rows[["zeros", "n"]])


def test_named_plans_at_one_size_are_listed_as_typed():
    plans = {r"$\oops$": scenario(3, aims=END), "_b": scenario(7, aims=[END, AUC])}
    result = sn.sweep(plans, n=300, **QUICK)
    figure = sn.plot(result)
    figure.canvas.draw()
    end, auc = figure.axes
    assert [label.get_text() for label in end.get_yticklabels()] == list(plans)
    assert auc.lines[0].get_xydata().tolist() == [[result.table["power"][2], 1]]


def test_of_many_lines_the_highest_and_lowest_are_labelled():
    plans = {f"k={k}": scenario(5) for k in range(10)} | {"low": scenario(1), "top": scenario(10)}
    (ax,) = sn.plot(sn.sweep(plans, END, [400, 500], **QUICK)).axes
    assert (len(curves(ax)), [text.get_text() for text in ax.texts]) == (12, ["top", "low"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"zeros": 0.5}}, "has 0.3 or 0.4"),
        ({"where": {"zero": 0.3}}, "Did you mean `zeros`"),
        ({"lines": "tau"}, "`lines` is 'tau'"),
    ],
)
def test_a_bad_option_is_refused(swept, options, message):
    with pytest.raises(sn.InputError, match=message):
        sn.plot(swept, **options)
