"""A trial's long table as one row a person, refusing what a trial cannot have produced."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError

COLUMNS = ("id", "occasion", "a1", "r", "a2", "y")
READER = "`sn.read_trial` renames, reshapes and recodes a file as it was saved."


@dataclass(frozen=True)
class People:
    """One row a person, in order of id. NaN stands for what was not recorded.

    `a1` and `a2` hold numbers if all their entries are whole numbers, and otherwise text.
    """

    ids: np.ndarray
    a1: np.ndarray
    r: np.ndarray
    a2: np.ndarray
    y: np.ndarray  # (people, occasions)
    person: np.ndarray  # for each row of the long table, its person
    occasion: np.ndarray  # and its occasion, counted from 0

    def refuse(self, faulty: np.ndarray, problem: str) -> None:
        """Refuse the people marked `faulty`, naming the first."""
        refuse(self.ids, faulty, problem)


def refuse(ids: np.ndarray, faulty: np.ndarray, problem: str, *way_out: checks.Snippet) -> None:
    """Refuse the entries marked `faulty`, naming the person of the first."""
    if faulty.any():
        count = len(pd.unique(ids[faulty]))
        others = f" The same holds for {count - 1:,} more." if count > 1 else ""
        who = ids[faulty][0]
        raise InputError(f"Person {who} {problem}{others}", place=f"person {who}", way_out=way_out)


def per_person(name: str, values: Any, person: np.ndarray, ids: np.ndarray) -> pd.Series:
    """The one value that each person has in a column. It may be left empty in some rows."""
    rows = pd.Series(values).reset_index(drop=True)
    first = rows.groupby(person).first()
    filled = rows.notna().to_numpy()
    differs = np.zeros(len(rows), dtype=bool)
    differs[filled] = rows.to_numpy()[filled] != first.to_numpy()[person[filled]]
    if differs.any():
        row = differs.argmax()
        found = f"{first.iloc[person[row]]} and {rows.iloc[row]}"
        refuse(ids[person], differs, f"has both {found} for `{name}`, which cannot change.")
    return first


def numbers_in(trial: pd.DataFrame, name: str) -> np.ndarray:
    """A column as floats, with NaN where it is empty."""
    values = pd.to_numeric(trial[name], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    faulty = trial[name].notna().to_numpy() & ~np.isfinite(values)
    if faulty.any():
        found = trial[name].iloc[faulty.argmax()]
        problem = f"has '{found}' for `{name}`, which must be a finite number. {READER}"
        refuse(trial["id"].to_numpy(), faulty, problem)
    return values


def tidied(column: pd.Series) -> pd.Series:
    """A column with no spaces around its text, and with blank text as missing."""
    if pd.api.types.is_numeric_dtype(column):
        return column
    return column.astype(object).map(lambda v: v.strip() or None if isinstance(v, str) else v)


def other_column(trial: pd.DataFrame, option: str, name: str) -> pd.Series:
    """The column that the argument `option` names, which cannot be one of `COLUMNS`."""
    if checks.text(option, name) in COLUMNS:
        raise InputError(
            f"`{option}` has `{name}`, which is part of the trial's design or outcome. Name "
            "another column."
        )
    if list(trial.columns).count(name) != 1:
        others = [str(column) for column in trial.columns if column not in (*COLUMNS, "time")]
        raise InputError(
            f"`{option}` has `{name}`, but the trial needs exactly one column of that name."
            f"{checks.suggest(name, others)} Its other columns: {checks.listing(others) or 'none'}."
        )
    return trial[name]


def _treatments(column: pd.Series) -> pd.Series:
    column = tidied(column)
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    return numbers if (column.isna() | (numbers % 1 == 0)).all() else column.astype(object)


def gather(trial: pd.DataFrame, *, zero_is_none: bool = True) -> People:
    """The people of a long table, after the checks that need no design.

    The columns `r` and `a2` may be absent. If `zero_is_none`, an `a2` of 0 is the same as none.
    """
    checks.instance("trial", trial, pd.DataFrame, "sn.read_trial(path), a DataFrame")
    trial = trial.assign(**{name: np.nan for name in ("r", "a2") if name not in trial})
    if faults := [name for name in COLUMNS if list(trial.columns).count(name) != 1]:
        raise InputError(
            f"`trial` needs the columns {', '.join(COLUMNS)}, once each: check "
            f"{checks.listing(faults)}. {READER}"
        )
    if trial.empty:
        raise InputError("`trial` has no rows.")
    if trial["id"].isna().any():
        raise InputError(f"Row {trial['id'].isna().argmax() + 1} has no `id`. Fill it in.")
    person, uniques = pd.factorize(trial["id"].to_numpy(), sort=True)
    ids, occasion = np.asarray(uniques), numbers_in(trial, "occasion")
    counted = np.isin(occasion, np.arange(1, checks.MAX_OCCASIONS + 1))
    refuse(
        ids[person],
        ~counted,
        f"has `occasion` {occasion[counted.argmin()]:g}, but occasions count 1, 2, 3 and on, up to "
        f"{checks.MAX_OCCASIONS}. {READER}",
    )
    column = occasion.astype(int) - 1
    twice = pd.Index(person * checks.MAX_OCCASIONS + column).duplicated()
    refuse(ids[person], twice, f"has occasion {column[twice.argmax()] + 1} twice. Keep one row.")
    y = np.full((len(ids), column.max() + 1), np.nan)
    y[person, column] = numbers_in(trial, "y")
    a1, a2 = _treatments(trial["a1"]), _treatments(trial["a2"])
    if zero_is_none:
        a2 = a2.mask(a2.isin([0, "0"]))
    columns = {"a1": a1, "r": numbers_in(trial, "r"), "a2": a2}
    first, r, second = (per_person(k, v, person, ids).to_numpy() for k, v in columns.items())
    refuse(ids, pd.isna(first), f"has nothing for `a1`, the first treatment. Fill it in. {READER}")
    valid = np.isin(r, (0, 1)) | np.isnan(r)
    refuse(ids, ~valid, f"has {r[valid.argmin()]:g} for `r`, which must be 1 or 0. {READER}")
    return People(ids, first, r, second, y, person, column)


def shown(label: Any) -> str:
    """An entry of a column, as a message quotes it."""
    return f"{label:.15g}" if checks.is_number(label) else f"'{label}'"
