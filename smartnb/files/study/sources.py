"""From a study's files to one table: joined by person, and cut to the rows that `where` asks for.

To join tables, their rows are put one below another, and columns of one name are lined up. That is
enough, because a treatment or a covariate need only be in one of a person's rows.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError, listing
from smartnb.common.spelling import folded, key, spelled
from smartnb.files.columns import Part, Table, first_of
from smartnb.files.formats import check_size
from smartnb.files.study.layout import Rows
from smartnb.files.study.options import ReadingOptions
from smartnb.files.study.roles import IDS, expecting, locate, named_like, person_column
from smartnb.files.tables import has_sheets, read_tables
from smartnb.files.values import code_of, quoted


def gathered(data: Any, options: ReadingOptions, expected: list[Any]) -> Table:
    """The table in `data`, which may list several. It has some of the columns `expected`."""
    named = (options.id, options.y, options.occasion, options.baseline, list(options.where or ()))
    known = expecting(*expected, *named)
    sources = list(data) if isinstance(data, list | tuple) else [data]
    if not sources:
        raise InputError('`data` is an empty list, but must be like ["arms.csv", "visits.csv"].')
    tables = [
        table
        for at, sheets in enumerate(_sheets_of(sources, options.sheet))
        for table in read_tables(
            sources[at],
            sheets,
            called="the DataFrame" if len(sources) == 1 else f"table {at + 1}",
            known=known,
            encoding=options.encoding,
            decimal=options.decimal,
            missing=options.missing,
        )
    ]
    columns = _person_columns(tables, options.id)
    tables = [replace(t, person=column) for t, column in zip(tables, columns, strict=True)]
    table = tables[0] if len(tables) == 1 else _joined(tables)
    return _selected(table, options.where) if options.where else table


def _sheets_of(sources: list[Any], sheet: Any) -> list[list[Any]]:
    """The sheets to read from each source. None stands for the one that has such a table."""
    names, books = checks.as_list(sheet), list(map(has_sheets, sources))
    if len(sources) == 1 or (len(names) == 1 or sum(books) == 1):
        return [(names if book or len(sources) == 1 else []) or [None] for book in books]
    if len(names) not in (len(sources), sum(books)):
        raise InputError(
            f"`sheet` has {len(names)} names, but `data` has {sum(books)} workbooks. Give one name "
            "for each. To read two sheets of one of them, list that workbook twice."
        )
    left = iter(names)
    return [[next(left) if book or len(names) == len(sources) else None] for book in books]


def _person_columns(tables: list[Table], given: Any) -> list[int | None]:
    """The column of ids in each table. Among several, a name that they all have comes first."""
    names = list(given) if checks.is_list(given) else [given] * len(tables)
    if len(names) != len(tables):
        raise InputError(
            f"`id` has {len(names)} names, but must have one, or one for each of the "
            f"{len(tables)} tables."
        )
    if len(tables) == 1:
        return [person_column(tables[0], names[0])]
    if isinstance(given, str) and any(named_like(table, [given]) for table in tables):
        names = [given if named_like(table, [given]) else None for table in tables]
    usual = sorted(IDS, key=lambda name: not all(named_like(table, [name]) for table in tables))
    found = [person_column(table, name, usual) for table, name in zip(tables, names, strict=True)]
    for table, column in zip(tables, found, strict=True):
        if column is None:
            locate(table, "id", None, IDS)  # which refuses
    return found


def _loosely(word: str) -> str:
    """An id without what a program may change: 007, 7 and 7.0 are one, as are P1 and p1."""
    number = re.fullmatch(r"0*(\d+)(\.0)?", word)
    return number[1] if number else folded(word)


def _ids(tables: list[Table]) -> tuple[list[np.ndarray], str]:
    """Each table's column of ids, in one spelling, and a sentence if there were several."""
    plain = [(table.plain(), table.person or 0) for table in tables]
    places = [table.distinct(column)[0] for table, column in plain]
    words = [list(map(spelled, table.shown(column))) for table, column in plain]
    safe = all(len(set(map(_loosely, own))) == len(set(own)) for own in words)
    first: dict[str, str] = {}
    usual = {w: first.setdefault(_loosely(w), w) if safe else w for own in words for w in own}
    note = next((f" Ids such as {w!r} and {u!r} are one." for w, u in usual.items() if w != u), "")
    columns = [np.array([*map(usual.get, own), None], dtype=object) for own in words]
    return [column[codes] for column, codes in zip(columns, places, strict=True)], note


def _joined(tables: list[Table]) -> Table:
    """The tables' rows one below another, with the ids as the first column."""
    names = [table.name for table in tables]
    names = [f"{n} (file {at})" if names.count(n) > 1 else n for at, n in enumerate(names, 1)]
    titles = [table.header[table.person or 0] for table in tables]
    (ids, note), typed = _ids(tables), all((t.body.dtypes != "object").any() for t in tables)
    places: dict[Any, int] = {"ids": 0}
    joined = replace(
        tables[0], name=f"the join of {listing(names)}", header=titles[:1], labels={}, captions={}
    )
    bodies, parts = [], []
    for at, table in enumerate(tables):
        own = _line_up(joined, table, places)
        body = table.body.set_axis(own, axis=1)
        if not typed:  # then text does not show that somebody chose to keep numbers as text
            body = body.astype(dict.fromkeys(body.select_dtypes("number"), object))
        body[0] = pd.Series(ids[at], index=body.index, dtype=object)
        bodies.append(body)
        parts.append(Part(names[at], frozenset(own), table.separator))
    rows = sum(map(len, bodies))
    check_size(joined.name, rows, rows * len(places))
    body = pd.concat(bodies, keys=range(len(bodies))).reindex(columns=range(len(places)))
    people = [set(own) - {None} for own in ids]
    each = [f"{name} ({len(own):,} people)" for name, own in zip(names, people, strict=True)]
    notes = dict.fromkeys(sentence for table in tables for sentence in table.notes)
    how = (
        f"{listing(each)} are joined by {listing(f'`{t}`' for t in dict.fromkeys(titles))}, and "
        f"{len(set.intersection(*people)):,} people are in {'all' if people[2:] else 'both'}.{note}"
    )
    return replace(joined, body=body, person=0, parts=tuple(parts), notes=[how, *notes])


def _line_up(joined: Table, table: Table, places: dict[Any, int]) -> list[int]:
    """Where each column of `table` lies in `joined`, which is given those that are new to it."""
    own, seen = [], Counter[str]()
    for column, title in enumerate(table.header):
        seen[key(title)] += 1
        name = (key(title), seen[key(title)]) if key(title) else object()
        at = places.setdefault("ids" if column == table.person else name, len(places))
        own.append(at)
        if at == len(joined.header):
            joined.header.append(title)
        if column in table.captions:
            joined.captions.setdefault(at, table.captions[column])
        for code, label in table.labels.get(column, {}).items() if at else ():
            other = joined.labels.setdefault(at, {}).setdefault(code, label)
            if folded(other) != folded(label):
                raise InputError(
                    f"In `{title}`, code {quoted(code)} is {label!r} in {table.name}, but "
                    f"{other!r} in an earlier table. Use the same codes in both, or rename one."
                )
    return own


def _matching(table: Table, column: int, wanted: Any) -> np.ndarray:
    """The rows that have one of the values `wanted`, as a code or as its label."""
    (codes, entries), shown = table.distinct(column), table.shown(column)
    held = [set(map(code_of, pair)) for pair in zip(entries, shown, strict=True)]
    keep = np.zeros(len(entries) + 1, dtype=bool)  # the last is for an empty entry
    for value in wanted if isinstance(wanted, set) else checks.as_list(wanted):
        empty = value is None or pd.isna(value) is True or not spelled(value)
        found = [-1] if empty else [at for at, own in enumerate(held) if code_of(value) in own]
        if not found:
            values = first_of(list(map(quoted, shown)), 20)
            raise InputError(
                f"`where` asks for {value!r} in `{table.header[column]}`, but that column has "
                f'{values or "nothing"}. Choose among those, or give "" for an empty entry.'
            )
        keep[found] = True
    return keep[codes]


def _selected(table: Table, where: Mapping[str, Any]) -> Table:
    """The rows that `where` asks for. What it says of a whole person holds in all the tables."""
    plain = table.plain()
    person = np.arange(len(table.body)) if table.person is None else plain.distinct(table.person)[0]
    keep, unwanted = np.ones(len(person), dtype=bool), np.zeros(len(person), dtype=bool)
    for name, wanted in where.items():
        column = table.column("where", name)
        matches, held = _matching(plain, column, wanted), table.holds(column)
        keep &= matches | ~held
        if not np.isin(person[held & ~matches], person[held & matches]).any():
            unwanted |= np.isin(person, person[held & ~matches])
    keep &= ~unwanted
    if not keep.any():
        raise InputError(f"No row of {table.name} has all that `where` asks for: {dict(where)!r}.")
    asked = listing(f"`{name}` is {wanted!r}" for name, wanted in where.items())
    sentence = f"Of the {len(keep):,} rows, the {keep.sum():,} in which {asked} are read."
    gone = ~np.isin(person, person[keep])
    if table.person is not None and gone.any():
        sentence += f" That leaves out {len(set(person[gone])):,} people altogether."
    (table.doubt if (gone & ~unwanted & (person >= 0)).any() else table.say)(sentence)
    return replace(table, body=table.body[keep])


def matched(table: Table, first: int | None, outcomes: Sequence[int]) -> Table:
    """A join without those who were never randomised, and with a warning of whoever lacks outcomes.

    `first` is the column of the first treatment, if there is one.
    """
    rows, needed = Rows.of(table), [*outcomes, *([] if first is None else [first])]
    inside = [rows.anyone(table.part == at) for at in range(len(table.parts))]
    for own, part in zip(inside, table.parts, strict=True):
        alone = (np.sum(inside, axis=0)[own] == 1).all()
        if alone and own.any() and not part.columns.issuperset(needed):
            raise table.refusal(
                f"Nobody in {part.name} is in another table: its ids are like "
                f"{_some(rows.ids[own])}, and the others like {_some(rows.ids[~own])}. Write them "
                "alike, or name each table's column of ids, as in "
                f"{table.advise('id', ['subject', 'record'])}."
            )

    def lacking(column: int) -> tuple[np.ndarray, str]:
        holders = listing((part.name for part in table.parts if column in part.columns), "or")
        return ~rows.anyone(table.holds(column)), holders

    left_out = np.zeros(len(rows.ids), dtype=bool)
    if first is not None:
        left_out, holders = lacking(first)
        if left_out.any():
            table.doubt(
                f"{holders} lacks {left_out.sum():,} of the people ({_some(rows.ids[left_out])}). "
                "They have no first treatment, and are left out. Add any who were randomised."
            )
    for holders, absent in {names: who for who, names in map(lacking, outcomes)}.items():
        if (absent := absent & ~left_out).any():
            table.doubt(
                f"{holders} lacks {absent.sum():,} of the people ({_some(rows.ids[absent])}). They "
                "are kept, and the outcomes that it would hold are missing."
            )
    return replace(table, body=table.body[~left_out[rows.person]])


def _some(ids: np.ndarray) -> str:
    return first_of(list(map(str, ids)), 3)
