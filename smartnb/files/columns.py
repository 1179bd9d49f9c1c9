"""A table whose header is known: its columns by name, as numbers or as labels."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError, Snippet, listing, suggest, warn
from smartnb.common.spelling import folded, key, spelled
from smartnb.files.formats import HEAD
from smartnb.files.values import (
    EITHER,
    MISSING,
    Unreadable,
    decimal_marks,
    parse_number,
    plain_numbers,
    quoted,
)

_LOGICAL = {"TRUE": 1, "FALSE": 0}  # a binary outcome, as R writes it


class NotNumbers(InputError):
    """A column that should hold numbers has something else in it."""


class Part(NamedTuple):
    """One of the tables that were joined into another."""

    name: str
    columns: frozenset[int]  # where its columns lie in the join
    separator: str | None


@dataclass(frozen=True)
class Table:
    """A table as it was read. Columns are known by position, since names may repeat."""

    name: str
    header: list[str]
    body: pd.DataFrame  # its index is each row's number in the source, for messages
    separator: str | None = None
    decimal: str | None = None  # the mark that the user chose, if any
    missing: frozenset[str] = MISSING
    labels: dict[int, dict[Any, str]] = field(default_factory=dict)  # of a column's codes
    captions: dict[int, str] = field(default_factory=dict)  # Stata's and SPSS's variable labels
    notes: list[str] = field(default_factory=list)  # how it was read, in sentences
    ways: list[Snippet] = field(default_factory=list)  # the advice that its messages have
    person: int | None = None  # the column of ids, in a study's data
    parts: tuple[Part, ...] = ()  # of a join, whose index has each row's part before its number
    _distinct: dict[int, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def say(self, sentence: str) -> None:
        """Record a step of the reading."""
        self.notes.append(sentence)

    def doubt(self, sentence: str) -> None:
        """Record a step of the reading that may be wrong, and warn of it."""
        self.say(sentence)
        warn(sentence, self._ways_in(sentence))

    def refusal(self, message: str) -> InputError:
        """The refusal of a message that has advice from `advise`."""
        return InputError(message, way_out=self._ways_in(message))

    def advise(self, option: str, *values: Any) -> str:
        """The advice to give `option` one of `values`, for `doubt` or `refusal` to pass on."""
        self.ways.extend(ways := [checks.advice(option, value) for value in values])
        return listing(ways, "or")

    def _ways_in(self, message: str) -> tuple[Snippet, ...]:
        return tuple({way.code: way for way in self.ways if way.code in message}.values())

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
            fault = f"{self.contents()}.{suggest(name, map(str.lower, self.header))}"
            raise InputError(f"`{option}` names {name!r}, but {fault}").about(option, name)
        return found

    def contents(self) -> str:
        """The column names, as a clause."""
        names = first_of([quoted(title) for title in self.header if title], 30)
        return f"the columns of {self.name} are {names or 'unnamed'}"

    def titles(self, columns: Iterable[int]) -> str:
        """The names of some columns, as a phrase."""
        return first_of([f"`{self.header[at]}`" for at in columns], 20)

    def row(self, at: int) -> str:
        """A row as the user finds it in the source."""
        if self.parts:
            return f"row {self.body.index[at][1]} ({self.parts[self.part[at]].name})"
        return f"row {self.body.index[at]}"

    @cached_property
    def part(self) -> np.ndarray:
        """The part that each row came from."""
        index = self.body.index
        return np.asarray(index.get_level_values(0)) if self.parts else np.zeros(len(index), int)

    def holds(self, column: int) -> np.ndarray:
        """The rows that have a column at all, which in a join are those of some of the parts."""
        return np.array([column in part.columns for part in self.parts] or [True])[self.part]

    def beside(self, column: int) -> "Table":
        """The table in which only the columns that came with `column` can be found by name."""
        own = {at for part in self.parts if column in part.columns for at in part.columns}
        header = [title * (at in own) for at, title in enumerate(self.header)]
        return replace(self, header=header) if self.parts else self

    def plain(self) -> "Table":
        """The table without the user's codes for missing: 99 may be somebody's id, or a day."""
        return self if self.missing == MISSING else replace(self, missing=MISSING)

    def distinct(self, column: int) -> tuple[np.ndarray, list[Any]]:
        """A column as its different entries, and each row's place among them: -1 if missing."""
        if column not in self._distinct:
            self._distinct[column] = self._factorize(column)
        return self._distinct[column]

    def shown(self, column: int) -> list[Any]:
        """The different entries of a column, each by its label if it has one."""
        labels = self.labels.get(column, {})
        return [labels.get(entry, entry) for entry in self.distinct(column)[1]]

    def _factorize(self, column: int) -> tuple[np.ndarray, list[Any]]:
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
        only: np.ndarray | None = None,
    ) -> np.ndarray:
        """A column as floats, with NaN where missing. `where` names a row in a refusal.

        With `only`, the rows that it does not mark may hold anything, and are NaN.
        """
        codes, entries = self.distinct(column)
        if only is not None and not only.all():
            codes = np.where(only, codes, -1)
            used = set(np.unique(codes).tolist())
            entries = [entry if at in used else math.nan for at, entry in enumerate(entries)]
        if len(entries) <= 2 and all(str(entry).upper() in _LOGICAL for entry in entries):
            entries = [_LOGICAL[str(entry).upper()] for entry in entries]
        decimal = self._decimal_of(column, entries)
        found = plain_numbers(entries, decimal)
        if found is None:
            found = np.empty(len(entries))
            for place, entry in enumerate(entries):
                try:
                    found[place] = parse_number(entry, decimal, percent=percent)
                except Unreadable as cause:
                    if decimal is None and EITHER.fullmatch(folded(str(entry))):
                        advice = (
                            "Write it with another number of decimals or with no mark between "
                            "thousands or, for trial data, give "
                            f"{self.advise('decimal', '.', ',')}."
                        )
                    row = (where or self.row)(int(np.argmax(codes == place)))
                    raise NotNumbers(
                        f"`{self.header[column] or column + 1}` for {row} of {self.name} is "
                        f"{quoted(entry)}, which {cause}. {advice}"
                    ).about(None, entry, place=row, way_out=self._ways_in(advice)) from None
        found[np.isin(found, self._missing_numbers)] = np.nan
        return np.append(found, np.nan)[codes]

    def _decimal_of(self, column: int, entries: list[Any]) -> str | None:
        """The decimal mark of a column: by its own entries, the other columns or the separator."""
        if self.decimal:
            return self.decimal
        if own := decimal_marks(entries):
            return own.pop() if len(own) == 1 else None
        doubtful = set(EITHER.findall("\n".join(e for e in entries if isinstance(e, str))))
        separators = {p.separator for p in self.parts if column in p.columns} or {self.separator}
        if not doubtful or (doubtful == {"."} and separators <= {",", None}):
            return "."
        beside = self.body.iloc[np.flatnonzero(self.holds(column))[: 10 * HEAD]]
        if len(marks := decimal_marks(beside.to_numpy(object).ravel())) == 1:
            return marks.pop()
        usual = "," if ";" in separators else "."
        return usual if doubtful == {usual} else None

    @cached_property
    def _missing_numbers(self) -> list[float]:
        return [float(code) for code in self.missing if re.fullmatch(r"-?\d+(\.\d+)?", code)]


def first_of(names: list[str], most: int) -> str:
    """Names as a phrase, which only counts those after the `most` first."""
    return listing([*names[:most], f"{len(names) - most:,} more"] if names[most + 1 :] else names)


def _is_missing(entry: Any, missing: frozenset[str]) -> bool:
    if isinstance(entry, str):
        if entry.isascii():
            entry = entry.strip().lower()
            return entry in missing or (entry.endswith(".0") and entry[:-2] in missing - MISSING)
        return folded(entry) in missing
    return len(missing) > len(MISSING) and spelled(entry) in missing
