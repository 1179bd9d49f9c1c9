import numpy as np
import pytest
from example_plans import DESIGNS
from hypothesis import given
from hypothesis import strategies as st

import smartnb as sn


def test_the_papers_cells_and_weights():
    design = sn.Design(times=range(6), decision=2)
    assert [(c.letter, c.alias, c.weight) for c in design.cells] == [
        ("A", "plus.r", 2),
        ("B", "plus.nr.plus", 4),
        ("C", "plus.nr.minus", 4),
        ("D", "minus.r", 2),
        ("E", "minus.nr.plus", 4),
        ("F", "minus.nr.minus", 4),
    ]
    assert design.regimens == ((1, 1), (1, -1), (-1, 1), (-1, -1))
    assert [c.letter for c in design.cells_of((-1, 1))] == ["D", "E"]


def test_the_other_designs():
    one_arm = sn.Design([0, 1], 1, rerandomized="non-responders to +1")
    assert one_arm.regimens == ((1, 1), (1, -1), (-1, 0))
    assert [c.weight for c in one_arm.cells] == [2, 4, 4, 2, 2]
    everyone = sn.Design([0, 1], 1, rerandomized="everyone")
    assert len(everyone.regimens) == len(everyone.cells) == 8
    assert [c.letter for c in everyone.cells_of((1, -1, 1))] == ["B", "C"]


chances = st.floats(0.05, 0.95)


@given(st.sampled_from(DESIGNS), chances, chances, chances, chances)
def test_weights_restore_every_regimen_to_the_whole_population(who, first, second, plus, minus):
    design = sn.Design([0, 1], 1, rerandomized=who, p_first=first, p_second=second)
    shares = dict(zip(design.cells, design.shares({+1: plus, -1: minus}), strict=True))
    assert sum(shares.values()) == pytest.approx(1)
    for regimen in design.regimens:
        assert sum(shares[c] * c.weight for c in design.cells_of(regimen)) == pytest.approx(1)


@pytest.mark.parametrize(
    "p_second",
    [
        {"responders": 0.3, "non-responders": 0.6},
        {(1, 1): 0.3, "responders to -1": 0.3, "non-responders": 0.6},
        np.array([0.3, 0.6, 0.3, 0.6]),
    ],
)
def test_second_probabilities_may_differ_between_groups(p_second):
    design = sn.Design([0, 1], 1, rerandomized="everyone", p_second=p_second)
    assert [c.p_second for c in design.cells] == pytest.approx([0.3, 0.7, 0.6, 0.4] * 2)


def test_names_reach_regimens_and_aims():
    names = {+1: ("Boost", "Switch"), -1: ("Visit", "Wait")}
    design = sn.Design([0, 1], 1, first_names=["Phone", "App"], second_names=names)
    assert sn.Compare((1, -1), (-1, 1)).label(design) == (
        "(Phone, Switch) vs (App, Visit): end of study"
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"decision": 3}, "`decision` is 3.*last occasion.*at most 2"),
        ({"decision": -1}, "from 0 to 2"),
        ({"decision": 1.5}, "whole number"),
        ({"decision": True}, "must be a number"),
        ({"times": [0, 2, 1]}, "occasion 3 is at 1 and occasion 2 at 2"),
        ({"times": [0, 1, 1]}, "must increase"),
        ({"times": [0, 1, np.nan]}, "finite"),
        ({"times": 3}, "must list"),
        ({"times": range(10**9)}, "limit is 100"),
        ({"p_first": 1}, "above 0 and below 1"),
        ({"p_second": 0}, "above 0 and below 1"),
        ({"p_second": 50}, "write 0.5"),
        ({"p_second": {"responders": 0.5}}, '"non-responders to \\+1" and "non-responders to -1"'),
        ({"p_second": [0.5] * 3}, "exactly one for each"),
        ({"rerandomized": "nonresponders"}, "Did you mean `non-responders`"),
        ({"first_names": ["Same", "Same"]}, "two different names"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(sn.InputError, match=message):
        sn.Design(**{"times": [0, 1, 2], "decision": 2, **arguments})
