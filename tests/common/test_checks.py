"""A refusal says in fields what its message says in words."""

import pickle

import pytest

import smartnb as sn
from smartnb.common import checks

PLAN = sn.read_plan("engage")


def fields(error):
    return error.input, error.place, error.value, error.way_out


def refusal(call):
    with pytest.raises(sn.InputError) as caught:
        call()
    return caught.value


def test_text_alone_makes_a_refusal():
    error = sn.InputError("No.")
    assert (str(error), error.args, fields(error)) == ("No.", ("No.",), (None, None, None, ()))


@pytest.mark.parametrize(
    ("check", "value", "more"),
    [
        (checks.number, "3", ()),
        (checks.number, float("inf"), ()),
        (checks.whole, 2.5, (1, 9)),
        (checks.share, 80, ()),
        (checks.text, 3, ()),
        (checks.choice, "hlom", (["holm"],)),
        (checks.instance, [1], (dict, "{}")),
    ],
)
def test_the_shared_checks_give_the_input_and_its_value(check, value, more):
    assert fields(refusal(lambda: check("x", value, *more))) == ("x", None, value, ())


def test_an_impossible_entry_has_its_cell_and_occasion():
    means = PLAN.means.to_numpy().copy()
    means[1, 3] = -2
    error = refusal(lambda: PLAN.replace(means=means.tolist()))
    assert fields(error) == ("means", "cell B at occasion 4", -2, ())


def test_the_fields_survive_a_wrapper_and_a_pickle(tmp_path):
    aim = '[[aim]]\nkind = "first-stage"\nmargin = 1\n'
    sn.write_plan(PLAN, path := tmp_path / "plan.toml")
    path.write_text(f"{path.read_text()}\n{aim}")
    inner, outer = refusal(lambda: sn.FirstStage(margin=1)), refusal(lambda: sn.read_plan(path))
    copy = pickle.loads(pickle.dumps(outer))
    assert str(copy) == f"plan.toml: {inner}"
    assert fields(copy) == fields(outer)
    assert (copy.input, copy.value, copy.way_out) == ("margin", 1, inner.way_out)
    assert copy.place.plain == "Aim 1"
    assert ("=" in str(copy), "=" in copy.without_code()) == (True, False)


def test_a_warning_is_a_plain_user_warning_with_a_way_out():
    with pytest.warns(UserWarning, match="Check it") as caught:
        checks.warn("Check it.", [way := checks.advice("y", ["y0", "y4"])])
    copy = pickle.loads(pickle.dumps(caught[0].message))
    assert (type(copy), copy.way_out) == (UserWarning, (way,))
