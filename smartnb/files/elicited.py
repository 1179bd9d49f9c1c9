"""An elicited table in a file of its own: a row a cell, and a column an occasion."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from smartnb.common.checks import InputError
from smartnb.common.spelling import folded, key, spelled
from smartnb.files.columns import Table
from smartnb.files.tables import read_tables
from smartnb.files.values import MISSING, is_numeral
from smartnb.model.design import STATUS, Design
from smartnb.model.headings import check_headings, headed
from smartnb.model.occasions import positions, times_of
from smartnb.model.rows import Label, by_letters, by_names

_LABEL_TITLES = ("cell", "cells", "seq", "sequence")
_MAX_ENTRIES = 10_000


def _cell(entry: Any, design: Design) -> str | None:
    """The label of some cells, if `entry` is one: A, BC, plus.nr.minus or "app, switch"."""
    words = re.findall(r"[^\W_]+", folded(spelled(entry)))
    letters = " ".join(word for word in words if word not in ("cell", "cells", "and"))
    if not is_numeral(entry) and by_names(spelled(entry), design):
        return spelled(entry)
    if by_letters(".".join(words), design):
        return ".".join(words) if len(words) > 1 else words[0].upper()
    if by_letters(letters, design) or re.fullmatch("[a-h]", letters):
        return letters.upper()
    return None


def _known(title: str) -> bool:
    return key(title) in _LABEL_TITLES or bool(re.fullmatch(r"[a-z]+\d+", key(title)))


def _starts_with_header(table: Table, design: Design) -> bool:
    """Whether the first row names the columns. It may do so with numbers alone."""
    first = [title for title in table.header if title]
    numbers = [title for title in first if is_numeral(title)]
    if sum(_cell(title, design) is not None for title in first) == 1 and numbers:
        return False
    if 2 * len(numbers) < len(first) or any(key(title) in _LABEL_TITLES for title in first):
        return True
    if len(numbers) < len(table.header):  # words, or nothing, above the rows' labels
        return not any(_cell(title, design) for title in first)
    counts = range(design.occasions + 1)
    usual = (list(design.times), list(counts[1:]), list(counts[:-1]))
    return len(table.body) > 1 and sorted(positions(numbers) or []) in usual


def read_elicited(path: Path, name: str, design: Design) -> Any:
    """The table `name` from a file, as rows by their labels or else in order."""
    table = _table(path, name, design)
    columns = [[spelled(entry) for entry in column] for _, column in table.body.items()]
    label = _label_column(table, columns, design)
    paths = _paths(columns, design)
    used = _occasions(table, name, columns, label, design)
    advice = "Give a number, or a share such as 40%."
    rows = np.column_stack([table.numbers(at, percent=True, advice=advice) for at in used]).tolist()
    if label is None:
        return rows
    labelled: dict[Label, list[float]] = {}
    for at, (entry, row) in enumerate(zip(columns[label], rows, strict=True)):
        cell = paths[at] if paths else _cell(entry, design) or entry
        if cell in labelled or not cell:
            fault = f"repeats the cell {entry}. Keep one" if cell else "names no cell. Label it"
            raise InputError(f"In {table.name}, {table.row(at)} {fault}.")
        labelled[cell] = row
    return labelled


def _table(path: Path, name: str, design: Design) -> Table:
    """The table in a file, whose first row may or may not name its columns."""
    (table,) = read_tables(path, known=_known, headless=True, prefer=name)
    if table.body.size > _MAX_ENTRIES:
        raise InputError(
            f"{table.name} has {len(table.body):,} rows and {len(table.header):,} columns, but "
            f"`{name}` needs a row for each cell and a column for each occasion."
        )
    if [spelled(entry) for entry in table.body.iloc[0]] == table.header:
        if _starts_with_header(table, design):
            table = replace(table, body=table.body.iloc[1:])
        else:
            table = replace(table, header=[""] * len(table.header))
    if table.body.empty:
        raise InputError(f"{table.name} has no rows of data below its column names.")
    return table


def _occasions(
    table: Table, name: str, columns: list[list[str]], label: int | None, design: Design
) -> list[int]:
    """The column of each of the design's occasions, in order of time."""
    used = [at for at, entries in enumerate(columns) if at != label and _holds(table, at, entries)]
    titles = [table.header[at] for at in used]
    order = (times_of(titles) if titles else None) or positions(titles)
    if order and len(set(order)) == len(order):
        used = [used[place] for place in np.argsort(order)]
    elif order:
        raise InputError(f"{table.name} has two columns for one occasion: {table.contents()}.")
    if len(used) != design.occasions:
        raise InputError(
            f"`{name}` in {table.name} has {len(used)} columns of numbers, but the design has "
            f"{design.occasions} occasions. Give a column for each: {table.contents()}."
        )
    check_headings(
        f"`{name}` in {table.name}", headed(used, (table.header[at] for at in used)), design
    )
    return used


def _paths(columns: list[list[str]], design: Design) -> list[tuple[str, ...]]:
    """Each row's treatments, where they stand in several columns as in `design.table`; or none."""
    status = {"yes": STATUS[1], "no": STATUS[0]}
    words = [[status.get(folded(entry), entry) for entry in entries] for entries in columns]
    named = [entries for entries in words if _are_treatments(entries, design)]
    paths = [tuple(w for w in row if folded(w) not in MISSING) for row in zip(*named, strict=True)]
    whole = len(set(paths)) == len(paths) and all(by_names(path, design) for path in paths)
    return paths if len(named) > 1 and whole else []


def _are_treatments(entries: list[str], design: Design) -> bool:
    filled = [entry for entry in entries if folded(entry) not in MISSING]
    return not all(map(is_numeral, filled)) and all(by_names((one,), design) for one in filled)


def _label_column(table: Table, columns: list[list[str]], design: Design) -> int | None:
    """The column that says which cell each row is."""
    found = [len({_cell(entry, design) for entry in entries} - {None}) for entries in columns]
    if max(found):
        return int(np.argmax(found))
    if sum(_cell(title, design) is not None for title in table.header) > 1:
        raise InputError(
            f"{table.name} has a column for each cell. Turn it round, so that each cell is a row "
            "and each occasion a column."
        )
    # Rows under labels that mean nothing to us must not be taken in order: the plan refuses them.
    words = [
        at
        for at, entries in enumerate(columns)
        if len(set(entries)) > 1 and not any(map(is_numeral, entries))
    ]
    titled = table.find(_LABEL_TITLES)
    return titled if titled is not None else words[0] if words[:1] == [0] else None


def _holds(table: Table, at: int, entries: list[str]) -> bool:
    """Whether a column is an occasion, and not remarks or the row numbers of R or pandas."""
    title = table.header[at]
    counted = [str(number) for number in range(len(entries) + 1)]
    if key(title) in ("", "x") and any(table.header) and entries in (counted[1:], counted[:-1]):
        return False
    empty = all(folded(entry) in MISSING for entry in entries)
    return any(map(is_numeral, entries)) or (empty and positions([title]) is not None)
