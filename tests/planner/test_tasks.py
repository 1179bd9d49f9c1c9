"""What a job tells the form about a fixed size."""

import pytest

import smartnb as sn
from smartnb.planner import tasks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RARE = sn.Plan(
    sn.Design([0, 1], 1),
    sn.Binary(means={"ABC": [0.5, 0.1], "DEF": [0.5, 0.3]}),
    0.7,
    sn.AR1(rho=0),
    aims=[sn.FirstStage(), sn.SecondStage(alternative="less")],
    sizing={"n": 120, "power": 0.8, "trials": 200, "rng": 1},
)


def test_it_says_why_a_later_aim_has_no_detectable_effect():
    told = {}
    tasks.find(told.__setitem__, None, RARE)
    assert "No effect was found" in told["found"].cautions[-1]


def test_it_refuses_where_the_effect_that_was_asked_for_does_not_exist():
    with pytest.raises(sn.InputError, match="No effect was found"):
        tasks.find(print, None, RARE.replace(aims=RARE.aims[::-1]))
