"""Elicited tables: from any of the ways to type one to a cells x occasions array."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.common.frozen import Labelled
from smartnb.model.design import Cell, Design
from smartnb.model.headings import Headed, headed, headings_of, occasion_order
from smartnb.model.rows import (
    Label,
    WrongLength,
    assemble,
    by_letters,
    by_names,
    in_time,
    is_by_time,
    refuse_arms_like_times,
    spread_out,
)

Table = Any  # a number, a row, rows, a DataFrame or a dict


class _LabelledSeries(Labelled):
    """A pandas Series with words in its index, which may name either cells or occasions."""


def freeze(name: str, table: Table) -> Any:
    """A copy that cannot change: a number, nested tuples, or those by label."""
    if isinstance(table, pd.DataFrame):
        return _from_frame(name, table)
    if isinstance(table, pd.Series) and all(isinstance(at, str | tuple) for at in table.index):
        return _LabelledSeries(_labelled(name, table.items()).items())
    if isinstance(table, Mapping):
        return _labelled(name, table.items())
    if checks.is_list(table):
        row = tuple(freeze(name, item) for item in table)
        if isinstance(table, pd.Series) and not _numbers_rows(table.index):
            return headed(row, headings_of(table.index))
        return headed(row, table.headings) if isinstance(table, Headed) else row
    if isinstance(table, np.ndarray):
        table = None if np.ma.is_masked(table) else table.item()
    table = float(table) if checks.is_number(table) else table
    return None if is_empty(table) else table


def _numbers_rows(index: pd.Index) -> bool:
    """Whether a Series may only have kept its rows' numbers, from a table that was filtered."""
    return index.name is None and index.dtype.kind == "i" and len(set(np.diff(index))) < 2


def _is_label(label: Any) -> bool:
    pattern = r"[a-h]|(plus|minus)\.n?r(\.(plus|minus))?"
    return isinstance(label, str) and bool(re.fullmatch(pattern, label.strip().lower()))


def _labelled(name: str, rows: Iterable[tuple[Any, Any]]) -> Labelled:
    found: dict[Label, Any] = {}
    for key, row in rows:
        label = tuple(str(w).strip() for w in key) if isinstance(key, tuple) else str(key).strip()
        if label in found:
            raise InputError(f"`{name}` has two rows for {label}. Keep one.")
        found[label] = freeze(name, row)
    return Labelled(found.items())


def _from_frame(name: str, frame: pd.DataFrame) -> Any:
    for column in frame.columns:
        if str(column).strip().lower() in ("cell", "seq"):
            frame = frame.set_index(column)
            break
    # With as many occasions as cells, a table on its side could pass every other check.
    if frame.shape[1] > 1 and all(_is_label(c) and c not in "abcdefgh" for c in frame.columns):
        raise InputError(
            f"`{name}` has cells as its columns, but needs a row for each cell and a column for "
            "each occasion. Transpose it, with `.T`."
        )
    frame = frame.iloc[:, occasion_order(frame.columns)]
    rows = [headed(row, headings_of(frame.columns)) for row in frame.to_numpy(dtype=object)]
    if pd.api.types.is_numeric_dtype(frame.index):
        return freeze(name, rows)
    return _labelled(name, zip(frame.index, rows, strict=True))


def resolve(name: str, table: Any, design: Design, gaps: bool = False) -> np.ndarray:
    """A frozen table as a checked array, (cells, occasions). With `gaps`, empty entries are NaN."""
    try:
        return _resolved(name, table, design, gaps)
    except WrongLength as error:
        way = (
            " Put None where it is not known, or give its values by time, as in "
            f'{{"{design.occasion_name(-1)}": ...}}.'
        )
        raise error.restated(f"{error}{way * gaps}") from None


def _resolved(name: str, table: Any, design: Design, gaps: bool) -> np.ndarray:
    letters, occasions = design.letters, design.occasions
    if isinstance(table, _LabelledSeries) and not any(
        reading(label, design) for label in table for reading in (by_letters, by_names)
    ):
        ordered = [list(table)[at] for at in occasion_order(table)]
        table = headed(map(table.get, ordered), map(str, ordered))
    if isinstance(table, Mapping) and is_by_time(table, design):
        rows = [in_time(f"`{name}`", table, design)] * len(letters)
    elif isinstance(table, Mapping):
        if gaps:
            refuse_arms_like_times(name, table, design)
        rows = assemble(name, table, design)
    elif isinstance(table, tuple) and any(isinstance(row, tuple) for row in table):
        if len(table) not in (1, len(letters)):
            raise InputError(
                f"`{name}` has {len(table)} rows, but this design has the {len(letters)} cells "
                f"{checks.listing(letters)}. Give a row for each, or one row for all."
            )
        rows = list(table) * (len(letters) // len(table))
    else:
        rows = [table] * len(letters)
    values = np.empty((len(letters), occasions))
    for cell, row in zip(design.cells, rows, strict=True):
        row = spread_out(f"`{name}` for cell {cell.letter}", row, range(occasions), design)
        for occasion, value in enumerate(row):
            if not (gaps and is_empty(value)) and not (
                checks.is_number(value) and np.isfinite(value)
            ):
                fault = f" is {'empty' if is_empty(value) else repr(value)}. Give a finite number."
                raise refusal(cell, occasion, design, f"`{name}` for", fault).about(name, value)
        values[cell.position] = [np.nan if is_empty(value) else value for value in row]
    _agree(name, values, design)
    values.flags.writeable = False
    return values


def is_empty(value: Any) -> bool:
    """Whether an entry of a table was left out."""
    return value is None or value is pd.NA or (isinstance(value, float) and np.isnan(value))


def may_have_gaps(table: Any) -> bool:
    """Whether a frozen table has an empty entry, or labels that may leave some out."""
    if isinstance(table, tuple):
        return any(map(may_have_gaps, table))
    return is_empty(table) or isinstance(table, Mapping)


def refusal(cell: Cell, occasion: int, design: Design, before: str, after: str) -> InputError:
    """The refusal of one entry of a table, which is named between `before` and `after`."""
    return InputError(
        f"{before} cell {cell.letter} at occasion {occasion + 1}{after} (Cell {cell.letter} holds "
        f"the {cell.name}, and occasion {occasion + 1} is {design.occasion_name(occasion)}.)"
    ).about(None, place=f"cell {cell.letter} at occasion {occasion + 1}")


def no_baseline_hint(design: Design, occasion: int) -> str:
    """A way out to end a refusal with, if `occasion` (from 0) is taken to be the baseline."""
    if occasion or design.alike != 1:
        return ""
    return (
        f" If {design.occasion_name(0)} is not a baseline but comes after the first randomisation, "
        "give the design `alike_until=0`."
    )


def _agree(name: str, values: np.ndarray, design: Design) -> None:
    """Refuse cells that differ before they split, and remove differences of mere rounding."""
    first: dict[Any, Cell] = {}
    for cell in design.cells:
        for occasion in range(cell.decision):
            history = design.history(cell, occasion)
            twin = first.setdefault((occasion, history), cell)
            here, there = values[cell.position, occasion], values[twin.position, occasion]
            if abs(here - there) > 1e-9 * abs(there) or np.isnan(here) != np.isnan(there):
                until = design.occasion_name((cell.decision if history else design.alike) - 1)
                reason = (
                    f"Both have had only treatment {cell.first} until {until}"
                    if history
                    else f"The arms are alike until {until}"
                    if occasion
                    else "Nobody has been randomised at baseline"
                )
                fault = (
                    f" is {here:.10g}, but for cell {twin.letter} it is {there:.10g}. {reason}, so "
                    "they must agree: give both the value for the whole group."
                    f"{no_baseline_hint(design, occasion)}"
                )
                raise refusal(cell, occasion, design, f"`{name}` for", fault).about(name, here)
            values[cell.position, occasion] = there


def labelled(values: np.ndarray, design: Design) -> pd.DataFrame:
    """A cells x occasions array with its labels, as a new DataFrame."""
    return pd.DataFrame(
        np.array(values),
        index=pd.Index(design.letters, name="cell"),
        columns=pd.RangeIndex(1, design.occasions + 1, name="occasion"),
    )
