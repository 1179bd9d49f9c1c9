"""One simulated trial, made without the package, in the shapes in which trials keep their data."""

import numpy as np
import pandas as pd

import smartnb as sn

WEEKS = [0, 4, 8, 12]
DESIGN = sn.Design(WEEKS, 2)
WINDOWS = {week: (7 * week - 6, 7 * week) for week in WEEKS}
VISITS = {week: (7 * week - 7, 7 * week + 7) for week in WEEKS}
DAYS = np.arange(-89, 366)
N = 100

_rng = np.random.default_rng(1)
_r = _rng.binomial(1, 0.4, N)
PEOPLE = pd.DataFrame(
    {
        "id": np.arange(1, N + 1),
        "a1": _rng.choice([1, -1], N),
        "r": _r,
        "a2": np.where(_r, np.nan, _rng.choice([1, -1], N)),
    }
)
DRINKS = _rng.poisson(_rng.gamma(2, 0.7, (N, 1)), (N, len(DAYS)))  # (people, days)
Y = np.column_stack([DRINKS[:, (a <= DAYS) & (b >= DAYS)].sum(axis=1) for a, b in WINDOWS.values()])
STARTS = pd.Timestamp("2023-11-01") + pd.to_timedelta(_rng.integers(0, 200, N), "D")
LATE = _rng.integers(-3, 4, (N, 4)) * [0, 1, 1, 1]  # the days by which each visit was late


def wide(names=("y0", "y1", "y2", "y3"), y=Y):
    return PEOPLE.assign(**dict(zip(names, y.T, strict=True)))


def _each(times):
    return PEOPLE.loc[PEOPLE.index.repeat(times)].reset_index(drop=True)


def long(y=Y):
    return _each(4).assign(week=WEEKS * N, y=y.ravel())


def diary():
    return _each(len(DAYS)).assign(day=np.tile(DAYS, N), y=DRINKS.ravel())


def dated(rows, days):
    """The rows with the date of each of their study `days`."""
    return rows.assign(date=STARTS[rows.id - 1] + pd.to_timedelta(np.asarray(days), "D"))


def visits():
    return dated(long(), (7 * np.array(WEEKS) + LATE).ravel()).drop(columns="week")


def right(table, y=Y):
    """Check a table that was read, and give its account."""
    np.testing.assert_array_equal(table.y, y.ravel())
    for name in {"a1", "r", "a2"} & set(table):
        np.testing.assert_array_equal(table[name], PEOPLE[name].repeat(y.shape[1]))
    return " ".join(table.attrs["reading"])


def without(*places):
    """The outcomes, with gaps at these (person, occasion) places."""
    y = Y.astype(float)
    for place in places:
        y[place] = np.nan
    return y


def pasted(caught, option):
    """The values that a refusal or a warning offers for an option."""
    said = caught.value if hasattr(caught, "value") else caught[0].message
    assert all(way.code in str(said) for way in said.way_out)
    return [way.value for way in said.way_out if way.input == option]
