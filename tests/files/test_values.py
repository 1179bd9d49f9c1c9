import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from smartnb.files.values import Unreadable, decimal_marks, parse_number, plain_numbers
from smartnb.model.occasions import positions


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (" +1 ", 1),
        ("−1", -1),
        ("２.５", 2.5),
        ("2,5", 2.5),
        (".5", 0.5),
        ("0,125", 0.125),
        ("1E-3", 0.001),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1\u202f234,5", 1234.5),
        ("1'234", 1234),
        ("1,234,567", 1234567),
        ("40 %", 0.4),
        ("40,7%", 0.407),
    ],
)
def test_numbers_that_can_be_read_one_way(text, value):
    assert parse_number(text, None, percent=True) == value


@pytest.mark.parametrize("text", ["", ".", "NA", "n/a", "#N/A", "NaN", ".b"])
def test_missing_is_nan(text):
    assert math.isnan(parse_number(text))


@pytest.mark.parametrize("text", ["-", "inf", "1e999", "1_0", "3-4", "<5", "1,2,3", "1 2", "40%"])
def test_what_is_not_one_number_is_refused(text):
    with pytest.raises(Unreadable):
        parse_number(text)
    assert plain_numbers(["1", text], ".") is None


def test_three_decimals_need_the_mark():
    assert [parse_number("1,234", mark) for mark in ".,"] == [1234, 1.234]
    assert [parse_number("1.234", mark) for mark in ".,"] == [1.234, 1234]
    with pytest.raises(Unreadable, match=r"1\.234 or 1234"):
        parse_number("1,234", None)
    assert decimal_marks(["1,234", "12"]) == set()
    assert decimal_marks(["1.234", "0,125"]) == {","}
    assert decimal_marks(["1,234.5"]) == {"."}


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.sampled_from(".,")
)
def test_both_parsers_return_the_float_that_was_written(values, mark):
    texts = [repr(value).replace(".", mark) for value in values]
    assert [parse_number(text, mark) for text in texts] == values
    assert plain_numbers(texts, mark).tolist() == values


def test_occasions_are_ordered_by_their_numbers():
    assert positions(["Week 12", "baseline", "week-4", "week -2"]) == [12, -math.inf, 4, -2]
    assert positions(["time.10", "time.2", "end of study"]) == [10, 2, math.inf]
    assert positions(["week 6", "month 1"]) is None
    assert positions(["2024-01-02", "2024-02-01"]) is None
