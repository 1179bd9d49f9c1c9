"""A trial in which response is judged at several looks."""

import numpy as np
import pytest
from kept_files import PEOPLE, N, long, right, wide

import smartnb as sn

DESIGN = sn.Design([0, 4, 8, 12], decision_time=[4, 8])
EARLY = (PEOPLE.r == 0) & (PEOPLE.id % 2 == 0)  # these fail the first look
FIRST, SECOND = 1.0 - EARLY, PEOPLE.r.mask(EARLY)


def by_visit(first=FIRST, second=SECOND, others=np.nan):
    """Each look's response in its own row, and the second treatment from when it is given."""
    r = np.column_stack([np.full(N, others), first, second, np.full(N, others)])
    given = np.column_stack([np.zeros(N), EARLY, np.ones((N, 2))]).ravel() == 1
    return long().assign(r=r.ravel(), a2=lambda rows: rows.a2.where(given, 0).fillna(0))


def test_one_response_for_each_person():
    right(sn.read_trial(long(), design=DESIGN))


@pytest.mark.parametrize(
    "rows", [by_visit(), by_visit(others=0), by_visit(second=SECOND.fillna(1))]
)
def test_whoever_fails_any_look_is_a_non_responder(rows):
    assert "judged at 2 looks" in right(sn.read_trial(rows, design=DESIGN))
    for design in (None, sn.Design([0, 4, 8, 12], 2)):
        with pytest.raises(sn.InputError, match="several looks"):
            sn.read_trial(rows, design=design)


def test_a_column_for_each_look():
    table = wide().drop(columns="r").assign(ok4=FIRST.map({1: "yes", 0: "no"}), ok8=SECOND)
    right(sn.read_trial(table, r=["ok4", "ok8"]))
    with pytest.raises(sn.InputError, match="something else as well"):
        sn.read_trial(table, r=["ok4", "ok4"])


def test_whoever_left_between_the_looks_has_no_known_response():
    left = PEOPLE.id == PEOPLE.id[PEOPLE.r == 1].min()
    trial = sn.read_trial(by_visit(second=SECOND.mask(left)), design=DESIGN)
    np.testing.assert_array_equal(trial.r[::4], PEOPLE.r.mask(left))
