"""The one reader of tables: it opens any source, and finds the sheet and the header in it."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError, listing
from smartnb.common.spelling import folded, spelled
from smartnb.files import formats, frames
from smartnb.files.columns import Table
from smartnb.files.decoding import as_path, decode, read_bytes
from smartnb.files.formats import HEAD, Frame, Sheet, workbook
from smartnb.files.values import MISSING, is_numeral, quoted

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | frames.ArrowTable
DESCRIPTIONS = 6  # the data start within this many rows of the header


def _blank(entry: Any) -> bool:
    return isinstance(entry, str) and not entry.strip()


def _header_row(sheet: Sheet, known: Callable[[str], bool]) -> tuple[int, int] | None:
    """The row that names the columns and how many of its names are `known`, if there is one."""
    rows = [[spelled(entry) for entry in row if not _blank(entry)] for row in sheet.entries[:HEAD]]
    matches = [sum(map(known, row)) for row in rows]
    if max(matches, default=0) >= 2:
        return int(np.argmax(matches)), max(matches)
    # A title, a comment or a row of group names fills fewer columns than the table does.
    filled = [0 if row and row[0].startswith("#") else len(row) for row in rows]
    wide = [at for at, count in enumerate(filled) if count > max(filled) / 2]
    return (wide[0], 0) if wide else None


def _from_sheet(sheet: Sheet, name: str, known: Callable[[str], bool], headless: bool) -> Table:
    found = _header_row(sheet, known)
    if found is None:
        raise InputError(f"{name} is empty. Give a table with a row of column names.")
    top = found[0]
    header = [spelled(entry) for entry in sheet.entries[top]]
    rows = np.arange(top + (not headless), len(sheet.entries))
    # Only a row that starts with nothing or with # can be empty or a comment.
    codes, starts = pd.factorize(sheet.entries[rows, 0])
    odd = np.array([_blank(start) or str(start).startswith("#") for start in starts], dtype=bool)
    empty = rows[odd[codes]]
    for column in range(1, len(header)):
        empty = empty[np.fromiter(map(_blank, sheet.entries[empty, column]), dtype=bool)]
    rows = rows[~np.isin(rows, empty)]
    entries = sheet.entries[rows]
    if sheet.lengths is not None and len(rows):
        header = _check_lengths(sheet, name, header, top, rows)
    used = [at for at, title in enumerate(header) if title or not all(map(_blank, entries[:, at]))]
    body = pd.DataFrame(entries[:, used], index=rows + 1, dtype=object, copy=False)
    table = Table(name, [header[at] for at in used], body, sheet.separator)
    if not all(map(_blank, sheet.entries[:top].ravel())):
        table.say(f"The column names are in row {top + 1}, and the text above them is left out.")
    return table


def _check_lengths(
    sheet: Sheet, name: str, header: list[str], top: int, rows: np.ndarray
) -> list[str]:
    """Refuse a row whose entries may have slipped under the wrong names. Gives the header."""
    assert sheet.lengths is not None
    width, lengths = int(sheet.lengths[top]), sheet.lengths[rows]
    named = max(at for at, title in enumerate(header, 1) if title)
    long = lengths > width
    long[long] = [not all(map(_blank, row)) for row in sheet.entries[rows[long], width:]]
    # R's write.table gives every row a name, and the header none for it. Among commas, one
    # field too many in every row is more likely a decimal comma.
    if long.any() and (lengths == width + 1).all() and sheet.separator != ",":
        return ["", *header[:-1]]
    wrong = long | (lengths < named)
    if wrong.any():
        at = int(np.argmax(wrong))
        cause = (
            "Look for a decimal comma, or a separator in text without quotation marks."
            if long[at]
            else "Keep the separators of empty entries, and remove notes below the table."
        )
        raise InputError(
            f"Row {rows[at] + 1} of {name} has {lengths[at]} field{'s' * int(lengths[at] > 1)}, "
            f"but the header in row {top + 1} has {width}. {cause}"
        )
    return header


def _from_frame(stored: Frame, name: str) -> Table:
    frame = stored.data
    formats.check_size(name, len(frame), frame.size)
    if named := [level for level in frame.index.names if level and level not in frame.columns]:
        frame = frame.reset_index(named)
    header = [
        spelled(" ".join(map(str, title)) if isinstance(title, tuple) else title)
        for title in frame.columns
    ]
    header = ["" if re.fullmatch(r"Unnamed: \d+", title) else title for title in header]
    body = frame.set_axis(range(1, len(frame) + 1)).dropna(how="all")

    def by_place(found: dict[Any, Any]) -> dict[int, Any]:
        return {at: found[title] for at, title in enumerate(frame.columns) if found.get(title)}

    labels = {at: _without_codes(own) for at, own in by_place(stored.labels).items()}
    return Table(name, header, body, labels=labels, captions=by_place(stored.captions))


def _without_codes(labels: dict[Any, str]) -> dict[Any, str]:
    """Labels that do not repeat their code, as "9. Refused" does after Stata's `numlabel`."""
    return {
        code: re.sub(rf"^[(\[]?{re.escape(spelled(code))}([.)\]] +| ?[:=] ?)(?=\S)", "", label)
        for code, label in labels.items()
    }


def _without_descriptions(table: Table) -> Table:
    """The table without the rows under its header that only describe the columns.

    Such a row has words where the rows below have numbers, no number itself, and nothing of the
    form of another entry in its column, as a person's treatment or id would be.
    """
    rows = table.body.head(HEAD).to_numpy(object)
    top = next((at for at, row in enumerate(rows[:DESCRIPTIONS]) if any(map(is_numeral, row))), 0)
    if not top:
        return table

    def forms(entries: np.ndarray) -> set[str]:
        words = {folded(spelled(entry)) for entry in entries[pd.notna(entries)]} - table.missing
        return {"#" if is_numeral(word) else re.sub(r"\d+", "#", word) for word in words}

    above, below = (list(map(forms, part.T)) for part in (rows[:top], rows[top:]))
    columns = list(zip(above, below, strict=True))
    if any(a & b for a, b in columns) or not any(a and b == {"#"} for a, b in columns):
        return table
    numbers = listing(table.body.index[:top])
    row, describe, be = ("Rows", "describe", "are") if top > 1 else ("Row", "describes", "is")
    table.say(f"{row} {numbers} of {table.name} {describe} the columns, and {be} passed over.")
    return replace(table, body=table.body.iloc[top:])


def _best_sheet(
    sheets: dict[str, Sheet], name: str, known: Callable[[str], bool], prefer: str
) -> str:
    """The sheet that is named `prefer`, or else the only visible one that holds such a table."""
    visible = [title for title in sheets if not sheets[title].hidden] or list(sheets)
    for title in (*visible, *sheets):
        if folded(title) == folded(prefer):
            if title not in visible:
                checks.warn(f"In {name}, the sheet {title!r} is read, although it is hidden.")
            return title

    @cache
    def merit(title: str) -> tuple[int, bool]:
        numeric = any(map(is_numeral, sheets[title].entries[:HEAD].ravel()))
        return (_header_row(sheets[title], known) or (0, -1))[1], numeric

    best, of_all = max(visible, key=merit), max(sheets, key=merit)
    matches, numeric = merit(best)
    if matches < 2 <= merit(of_all)[0]:
        way = checks.advice("sheet", of_all)
        raise InputError(
            f"In {name}, only the hidden sheet {of_all!r} has such a table. If that is the one to "
            f"use, {'unhide it' if prefer else f'give {way}'}.",
            way_out=[] if prefer else [way],
        )
    as_good = [title for title in visible if merit(title) == (matches, numeric)]
    if numeric and len(as_good) > 1:
        raise _several(f"{name} has tables on the sheets", as_good, prefer)
    return best


def _several(has: str, titles: list[str], prefer: str = "") -> InputError:
    has = f"{has} {listing(map(repr, titles))}."
    ways = one, each = checks.advice("sheet", titles[0]), checks.advice("sheet", titles)
    if prefer:
        return InputError(f"{has} Name the right one {prefer!r}.")
    return InputError(f"{has} Choose one: {one}. Or join them by person: {each}.", way_out=ways)


def _from_book(
    book: Mapping[str, Any],
    name: str,
    wanted: Sequence[str | None],
    known: Callable[[str], bool],
    headless: bool,
    prefer: str,
) -> list[Table]:
    """The `wanted` sheets of a workbook, or data frames of an R file."""

    def title_of(sheet: str | None) -> str:
        if sheet:
            for title in book:
                if folded(title) == folded(sheet):
                    return title
            titles = listing(map(repr, book))
            raise checks.refusal("sheet", sheet, f"the sheets of {name} are {titles}.")
        if isinstance(next(iter(book.values())), Sheet):
            return _best_sheet(dict(book), name, known, prefer)
        if len(book) > 1:
            raise _several(f"{name} has the data frames", list(book))
        return next(iter(book))

    def table_of(title: str) -> Table:
        if isinstance(sheet := book[title], Frame):
            return _from_frame(sheet, f"{name} ({title!r})" if len(book) > 1 else name)
        called = f"{name} (sheet {title!r})"
        return _from_sheet(sheet.computed(f" of {called}"), called, known, headless)

    titles = list(map(title_of, wanted))
    tables = list(map(table_of, titles))
    hidden = {title: " (hidden)" * getattr(each, "hidden", False) for title, each in book.items()}
    if others := [f"{title!r}{hidden[title]}" for title in book if title not in titles]:
        tables[0].say(f"{name} also has {listing(others)}, from which nothing was read.")
    return tables


def has_sheets(source: Any) -> bool:
    """Whether a source is the path of a file that can hold several tables."""
    ending = Path(source).suffix.lower() if isinstance(source, str | os.PathLike) else ""
    return ending.startswith(".xl") or ending in frames.R_FILES[1:]


def read_tables(
    source: Any,
    sheets: Sequence[str | None] = (None,),
    *,
    called: str = "the DataFrame",
    known: Callable[[str], bool] = lambda title: False,
    headless: bool = False,
    prefer: str = "",
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Sequence[float | str] | float | str = (),
) -> list[Table]:
    """Read a table in memory, which is `called` so in messages, or a file of any kind.

    A workbook or an R file gives a table for each of `sheets`, in which None stands for the one
    that has such a table. `known` says whether a name is that of an expected column, which helps
    to find the header and the sheet. With `headless`, the first row of a sheet's table also stays
    in the body, for a caller who can tell whether it is a header. `prefer` is the sheet to take if
    there is one of that name. The other options are those of `read_trial`.
    """
    if decimal is not None:
        checks.choice("decimal", decimal, [".", ","])
    for option, words in (*(("sheet", sheet) for sheet in sheets), ("encoding", encoding)):
        if words is not None:
            checks.text(option, words)
    if frames.is_table(source):
        tables = [_from_frame(Frame(frames.as_pandas(source, called)), called)]
    else:
        checks.instance("data", source, str | os.PathLike, '"trial.csv", or a DataFrame')
        path = as_path("data", source)
        data, name = read_bytes(path, formats.MAX_MEGABYTES), path.name
        if stored := formats.statistical(path, encoding) or frames.arrow_file(path, data):
            tables = [_from_frame(stored, name)]
        elif book := frames.r_file(path, data, encoding) or workbook(data, name):
            tables = _from_book(book, name, sheets, known, headless, prefer)
        else:
            lines = formats.delimited(decode(data, name, encoding), name)
            tables = [_from_sheet(lines, name, known, headless)]
    for table in tables:
        if table.body.empty:
            raise InputError(f"{table.name} has no rows of data below its column names.")
    codes: Any = missing if checks.is_list(missing) or isinstance(missing, set) else [missing]
    if len(codes):
        tables[0].say(f"As `missing` says, {listing(map(quoted, codes), 'or')} means missing.")
    absent = MISSING | {folded(spelled(code)) for code in codes}
    tables = [replace(table, decimal=decimal, missing=absent) for table in tables]
    return tables if headless else list(map(_without_descriptions, tables))
