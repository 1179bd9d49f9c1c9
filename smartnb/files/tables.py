"""The one reader of tables: it finds the header, and gives columns as numbers or as labels."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smartnb.files import formats
from smartnb.files.decoding import as_path, decode, read_bytes
from smartnb.files.formats import HEAD, Sheet
from smartnb.files.values import (
    EITHER,
    MISSING,
    Unreadable,
    decimal_marks,
    folded,
    key,
    parse_number,
    plain_numbers,
    quoted,
    spelled,
)
from smartnb.model.checks import InputError, choice, instance, is_list, listing, suggest

Source = str | os.PathLike[str] | pd.DataFrame


@dataclass(frozen=True)
class Table:
    """A table as it was read. Columns are known by position, since names may repeat."""

    name: str
    header: list[str]
    body: pd.DataFrame  # its index is each row's number in the source, for messages
    separator: str | None = None
    decimal: str | None = None  # the mark that the user chose, if any
    missing: frozenset[str] = MISSING
    labels: dict[int, dict[Any, str]] = field(default_factory=dict)  # of Stata and SPSS codes

    def find(self, names: Iterable[str]) -> int | None:
        """The column with the first of `names` that the table has, in any case or spacing."""
        for name in names:
            found = [at for at, title in enumerate(self.header) if title == spelled(name)]
            found = found or [at for at, title in enumerate(self.header) if key(title) == key(name)]
            if len(found) > 1:
                raise InputError(
                    f"{self.name} has {len(found)} columns named like `{name}`: columns "
                    f"{listing(at + 1 for at in found)}. Rename or remove all but one."
                )
            if found:
                return found[0]
        return None

    def column(self, option: str, name: Any) -> int:
        """The column `name`, which the user gave as `option`."""
        found = self.find([name]) if key(name) else None
        if found is None:
            near = suggest(name, [title.lower() for title in self.header])
            raise InputError(f"`{option}` names {name!r}, but {self.contents()}.{near}")
        return found

    def contents(self) -> str:
        """The column names, as a clause."""
        names = [quoted(title) for title in self.header if title]
        names = [*names[:30], f"{len(names) - 30} more"] if len(names) > 31 else names
        return f"the columns of {self.name} are {listing(names) or 'unnamed'}"

    def row(self, at: int) -> str:
        """A row as the user finds it in the source."""
        return f"row {self.body.index[at]}"

    def distinct(self, column: int) -> tuple[np.ndarray, list[Any]]:
        """A column as its different entries, and each row's place among them: -1 if missing."""
        try:
            codes, found = pd.factorize(self.body.iloc[:, column])
        except TypeError:  # lists in a DataFrame
            codes, found = pd.factorize(self.body.iloc[:, column].astype(str))
        entries, missing = found.tolist(), self.missing
        kept = np.array([not _is_missing(entry, missing) for entry in entries], dtype=bool)
        if kept.all():
            return codes, entries
        places = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        return places[codes], [entry for entry, keep in zip(entries, kept, strict=True) if keep]

    def numbers(
        self,
        column: int,
        *,
        percent: bool = False,
        where: Callable[[int], str] | None = None,
        advice: str = "Correct it, or leave it empty if it is missing.",
    ) -> np.ndarray:
        """A column as floats, with NaN where missing. `where` names a row in a refusal."""
        codes, entries = self.distinct(column)
        decimal = self._decimal_of(entries)
        found = plain_numbers(entries, decimal)
        if found is None:
            found = np.empty(len(entries))
            for place, entry in enumerate(entries):
                try:
                    found[place] = parse_number(entry, decimal, percent=percent)
                except Unreadable as cause:
                    if str(cause).startswith("may be"):
                        advice = (
                            "Write it with another number of decimals or with no mark between "
                            'thousands or, for trial data, give `decimal="."` or `decimal=","`.'
                        )
                    at = int(np.argmax(codes == place))
                    raise InputError(
                        f"`{self.header[column] or column + 1}` for {(where or self.row)(at)} of "
                        f"{self.name} is {quoted(entry)}, which {cause}. {advice}"
                    ) from None
        found[np.isin(found, self._missing_numbers)] = np.nan
        return np.append(found, np.nan)[codes]

    def _decimal_of(self, entries: list[Any]) -> str | None:
        """The decimal mark of a column: by its own entries, the other columns or the separator."""
        if self.decimal:
            return self.decimal
        if own := decimal_marks(entries):
            return own.pop() if len(own) == 1 else None
        doubtful = set(EITHER.findall("\n".join(e for e in entries if isinstance(e, str))))
        if not doubtful or (doubtful == {"."} and self.separator in (",", None)):
            return "."
        if len(self._marks) == 1:
            return self._marks[0]
        usual = "," if self.separator == ";" else "."
        return usual if doubtful == {usual} else None

    @cached_property
    def _marks(self) -> list[str]:
        return list(decimal_marks(self.body.head(10 * HEAD).to_numpy(object).ravel()))

    @cached_property
    def _missing_numbers(self) -> list[float]:
        return [float(code) for code in self.missing if re.fullmatch(r"-?\d+(\.\d+)?", code)]


def _is_missing(entry: Any, missing: frozenset[str]) -> bool:
    if isinstance(entry, str):
        if entry.isascii():
            entry = entry.strip().lower()
            return entry in missing or (entry.endswith(".0") and entry[:-2] in missing - MISSING)
        return folded(entry) in missing
    return len(missing) > len(MISSING) and spelled(entry) in missing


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
    return Table(name, [header[at] for at in used], body, sheet.separator)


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


def _from_frame(frame: pd.DataFrame, name: str, labels: dict[str, dict[Any, str]]) -> Table:
    formats.check_size(name, len(frame), frame.size)
    if named := [level for level in frame.index.names if level and level not in frame.columns]:
        frame = frame.reset_index(named)
    header = [
        spelled(" ".join(map(str, title)) if isinstance(title, tuple) else title)
        for title in frame.columns
    ]
    header = ["" if re.fullmatch(r"Unnamed: \d+", title) else title for title in header]
    body = frame.set_axis(range(1, len(frame) + 1)).dropna(how="all")
    by_place = {at: labels[title] for at, title in enumerate(frame.columns) if title in labels}
    return Table(name, header, body, labels=by_place)


def _pick_sheet(
    sheets: dict[str, Sheet], name: str, wanted: Any, known: Callable[[str], bool], prefer: str
) -> str:
    """The sheet that was asked for, or else the only one that holds such a table."""
    named = [title for title in sheets if folded(title) == folded(str(wanted or prefer))]
    if named:
        return named[0]
    if wanted:
        titles = listing(map(repr, sheets))
        raise InputError(f"`sheet` is {wanted!r}, but the sheets of {name} are {titles}.")

    def merit(title: str) -> tuple[int, bool]:
        entries = sheets[title].entries[:HEAD].ravel()
        numeric = any(re.fullmatch(r"[-+\d.,% ]+", str(entry)) for entry in entries)
        return (_header_row(sheets[title], known) or (0, -1))[1], numeric

    merits = {title: merit(title) for title in sheets}
    best = [title for title in sheets if merits[title] == max(merits.values())]
    if len(best) > 1 and merits[best[0]][1]:
        way = f"Name the right one {prefer!r}" if prefer else f"Choose one: `sheet={best[0]!r}`"
        raise InputError(f"{name} has tables on the sheets {listing(map(repr, best))}. {way}.")
    return best[0]


def read_table(
    source: Source,
    *,
    known: Callable[[str], bool] = lambda title: False,
    headless: bool = False,
    prefer: str = "",
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Sequence[float | str] | float | str = (),
) -> Table:
    """Read a DataFrame, or a text, Excel, Stata, SAS or SPSS file.

    `known` says whether a name is that of an expected column, which helps to find the header and
    the sheet. With `headless`, the first row of a sheet's table also stays in the body, for a
    caller who can tell whether it is a header. `prefer` is the sheet to take if there is one of
    that name. The other options are those of `read_trial`.
    """
    if decimal is not None:
        choice("decimal", decimal, [".", ","])
    instance("data", source, str | os.PathLike | pd.DataFrame, '"trial.csv", or a DataFrame')
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, "the DataFrame", {})
    else:
        path = as_path("data", source)
        data, name = read_bytes(path, formats.MAX_MEGABYTES), path.name
        if stored := formats.statistical(path, encoding):
            table = _from_frame(stored[0], name, stored[1])
        elif sheets := formats.workbook(data, name):
            title = _pick_sheet(sheets, name, sheet, known, prefer)
            name = f"{name} (sheet {title!r})" if len(sheets) > 1 else name
            table = _from_sheet(sheets[title], name, known, headless)
        else:
            lines = formats.delimited(decode(data, name, encoding), name)
            table = _from_sheet(lines, name, known, headless)
    if table.body.empty:
        raise InputError(f"{table.name} has no rows of data below its column names.")
    codes: Any = missing if is_list(missing) or isinstance(missing, set) else [missing]
    return replace(table, decimal=decimal, missing=MISSING | {folded(spelled(c)) for c in codes})
