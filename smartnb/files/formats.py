"""Each kind of file as plain sheets of entries, before anything is known of their meaning."""

import csv
import io
import itertools
import re
import sys
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common.checks import InputError, listing, warn

MAX_MEGABYTES = 300
MAX_ROWS = 3_000_000
MAX_ENTRIES = 40_000_000
HEAD = 200  # the rows among which a separator and a header are sought

_STATISTICAL = {
    ".dta": ("Stata", "read_dta"),
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".xpt": ("SAS transport", "read_xport"),
    ".xport": ("SAS transport", "read_xport"),
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
}
# The formats that come with SAS, and that label nothing.
_SAS_OWN = re.compile(
    r"\$?(|BEST|CHAR|COMMA.?|DOLLAR|PERCENT|[DEFZ]|NUMX|.*(DATE|TIME|YY|8601).*|HHMM|YEAR|TOD)"
)
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
# Programs that write formulas without computing them leave this request to the spreadsheet.
_TO_COMPUTE = re.compile(rb'fullCalcOnLoad="(1|true)"|calcMode="manual"')


@dataclass(frozen=True)
class Sheet:
    """Entries as they lie in a file, with "" where there is none."""

    entries: np.ndarray  # (rows, columns) of objects
    lengths: np.ndarray | None = None  # (rows,) the fields that each line of a text file had
    separator: str | None = None
    hidden: bool = False
    uncomputed: str | None = None  # a cell whose formula was never computed

    def computed(self, where: str = "") -> "Sheet":
        """The sheet, unless it has a formula without a result."""
        if self.uncomputed:
            raise InputError(
                f"Cell {self.uncomputed}{where} has a formula that was never computed. Open the "
                "workbook in a spreadsheet program, recalculate it, and save it again."
            )
        return self


@dataclass(frozen=True)
class Frame:
    """A table whose columns have types, with what its file says of them by name."""

    data: pd.DataFrame
    labels: dict[Any, dict[Any, str]] = field(default_factory=dict)  # of a column's codes
    captions: dict[Any, str] = field(default_factory=dict)


def check_size(name: str, rows: int, entries: int) -> None:
    """Refuse a table past the stated limits."""
    if rows > MAX_ROWS or entries > MAX_ENTRIES:
        raise InputError(
            f"{name} is too large: the limit is {MAX_ROWS:,} rows and {MAX_ENTRIES:,} entries. "
            "Keep only the rows and columns that the analysis needs."
        )


def grid(rows: Iterable[Sequence[Any]], name: str) -> tuple[np.ndarray, np.ndarray]:
    """Ragged rows as a padded array, and their lengths."""
    counts: list[int] = []

    def counted() -> Iterator[Sequence[Any]]:
        for row in itertools.islice(rows, MAX_ROWS + HEAD):
            counts.append(len(row))
            yield row

    entries = itertools.islice(itertools.chain.from_iterable(counted()), MAX_ENTRIES + 1)
    flat = np.fromiter(entries, dtype=object)
    lengths = np.array(counts, dtype=int)
    width = int(lengths.max(initial=0))
    check_size(name, len(lengths) - 1, len(lengths) * width)
    if len(flat) == len(lengths) * width:
        return flat.reshape(len(lengths), width), lengths
    grid = np.full((len(lengths), width), "", dtype=object)
    grid[np.arange(width) < lengths[:, None]] = flat
    return grid, lengths


def _separator(text: str) -> str:
    """The separator that splits the most lines into the same number of fields."""
    lines = [re.sub('"[^"]*"', "x", line) for line in text[: 10**6].split("\n", HEAD)[:HEAD]]
    lines = [line for line in lines if line.strip() and not line.startswith("# ")]

    def agreeing(mark: str) -> int:
        return max(Counter(line.count(mark) for line in lines if mark in line).values(), default=0)

    # A tie goes to the earlier mark: commas that agree as well as semicolons are decimal commas.
    best = max("\t;,|", key=agreeing)
    return best if 2 * agreeing(best) >= agreeing(" ") else " "


def delimited(text: str, name: str) -> Sheet:
    """Text with commas, semicolons, tabs, bars or spaces between its fields."""
    declared = re.match(r'"?sep=(.)"? *(?=\n)', text, re.IGNORECASE)
    separator = declared[1] if declared else _separator(text)
    text = text[declared.end() :] if declared else text
    check_size(name, text.count("\n") - 1, text.count(separator))
    if separator == " ":
        text = re.sub(r" +$", "", text, flags=re.MULTILINE)
    elif '" ' in text:
        text = re.sub(f'" +(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)
    # A StringIO would hold four bytes a letter.
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)

    def rows() -> Iterator[list[str]]:
        done = 0
        try:
            for done, row in enumerate(reader, 1):  # noqa: B007
                # Most entries repeat, and are then stored once.
                yield list(map(sys.intern, row))
        except csv.Error:
            raise InputError(
                f"Row {done + 1} of {name} opens a quotation mark that does not close at the end "
                "of its field, or has a field of over 100,000 letters. Mend that row."
            ) from None

    return Sheet(*grid(rows(), name), separator)


@contextmanager
def library(
    name: str, kind: str, extra: str = "", advice: str = "Save it again, or as CSV."
) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a refusal. `extra` installs it."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and validation rules, which do not touch the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except InputError:
        raise
    except ImportError as error:
        how = f' with `pip install "smartnb[{extra}]"`' * bool(extra)
        raise InputError(
            f"Reading {name} needs a package that is not installed ({error}). "
            f"Install it{how}, or save the file as CSV."
        ) from error
    except Exception as error:
        raise InputError(
            f"Cannot read {name} as {kind} ({error}). It may be damaged, locked by a password "
            f"or of another kind. {advice}"
        ) from error


def workbook(data: bytes, name: str) -> dict[str, Sheet] | None:
    """The sheets of an Excel workbook by name, or None if `data` is not one."""
    read = {b"PK\x03\x04": _xlsx, b"\xd0\xcf\x11\xe0": _xls}.get(data[:4])
    with library(name, "an Excel workbook"):
        return read(data, name) if read else None


def _filled(rows: Iterator[Sequence[Any]]) -> Iterator[list[Any]]:
    """Rows up to their last entry. A cell that is only formatted may lie far from the table."""
    empty = 0
    for row in rows:
        entries = ["" if entry is None else entry for entry in row]
        while entries and entries[-1] == "":
            entries.pop()
        if entries:
            yield from [[]] * empty
            yield entries
        empty = 0 if entries else empty + 1


def _pages(data: bytes, *, values: bool) -> list[Any]:
    import openpyxl

    pages = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values).worksheets
    for page in pages:
        page.reset_dimensions()  # some programs state a wrong size, which would cut rows off
    return list(pages)


def _xlsx(data: bytes, name: str) -> dict[str, Sheet]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limit, parts = MAX_MEGABYTES, archive.namelist()
        if sum(part.file_size for part in archive.infolist()) > limit * 10**6:
            raise InputError(f"{name} unpacks to over {limit} MB. Save the data as CSV.")
        formulas = any(_FORMULA.search(archive.read(p)) for p in parts if "worksheets/" in p)
        stale = any(_TO_COMPUTE.search(archive.read(p)) for p in parts if "workbook.xml" in p)
    pages = _pages(data, values=True)
    typed = _pages(data, values=False) if formulas else [None] * len(pages)
    return {
        page.title: Sheet(
            grid(_filled(page.values), name)[0],
            hidden=page.sheet_state != "visible",
            uncomputed=_uncomputed(page, as_typed, stale) if formulas else None,
        )
        for page, as_typed in zip(pages, typed, strict=True)
    }


def _uncomputed(page: Any, as_typed: Any, stale: bool) -> str | None:
    """A cell whose formula has no stored result, or the 0 that stands in for one."""
    zeros: dict[int, str | None] = {}  # by column: its first formula, while all of them give 0
    for results, cells in zip(page.rows, as_typed.rows, strict=True):
        for result, cell in zip(results, cells, strict=True):
            if cell.data_type != "f":
                continue
            if result.value is None and result.data_type != "str":
                return str(cell.coordinate)
            zeros[cell.column] = None if result.value else zeros.get(cell.column, cell.coordinate)
    return next(filter(None, zeros.values()), None) if stale else None


def _xls(data: bytes, name: str) -> dict[str, Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def entry(cell: Any) -> Any:
        # Errors and dates are stored as numbers, and must not pass for them.
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return cell.value

    return {
        page.name: Sheet(
            grid(_filled(list(map(entry, row)) for row in page.get_rows()), name)[0],
            hidden=bool(page.visibility),
        )
        for page in book.sheets()
    }


def statistical(path: Path, encoding: str | None) -> Frame | None:
    """A Stata, SAS or SPSS file, or None if it is not one."""
    if path.suffix.lower() not in _STATISTICAL:
        return None
    kind, function = _STATISTICAL[path.suffix.lower()]
    with library(path.name, f"a {kind} file"):
        # pandas reads a transport file's zeros as 5e-79, and cannot open its version 8.
        import pyreadstat

        read = getattr(pyreadstat, function)
        try:
            frame, about = read(str(path), encoding=encoding, row_limit=MAX_ROWS + 1)
        except UnicodeDecodeError:  # a transport file does not say what its code page is
            frame, about = read(str(path), encoding="cp1252", row_limit=MAX_ROWS + 1)
    if kind.startswith("SAS"):
        _add_sas_labels(path, about, encoding)
    return Frame(frame, about.variable_value_labels, about.column_names_to_labels)


def _add_sas_labels(path: Path, about: Any, encoding: str | None) -> None:
    """SAS keeps value labels in a catalogue of formats, which is sought beside the data."""
    import pyreadstat

    def bare(form: str | None) -> str:
        return (form or "").upper().rstrip("0123456789.")

    known: dict[str, Any] = {}
    for catalogue in (path.with_name("formats.sas7bcat"), path.with_suffix(".sas7bcat")):
        if catalogue.is_file():
            with library(catalogue.name, "a SAS catalogue"):
                formats = pyreadstat.read_sas7bcat(str(catalogue), encoding)[1].value_labels
            known |= {bare(form): labels for form, labels in formats.items()}
    used = {title: bare(form) for title, form in about.original_variable_types.items()}
    about.variable_value_labels = {t: known[form] for t, form in used.items() if form in known}
    if lost := [
        t for t, form in used.items() if form not in known and not _SAS_OWN.fullmatch(form)
    ]:
        warn(
            f"{path.name} has SAS formats for {listing(f'`{title}`' for title in lost)}, but not "
            "their labels, so the codes are read as they stand. To use the labels, put their "
            "catalogue beside the file, as formats.sas7bcat."
        )
