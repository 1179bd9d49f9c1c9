"""What wide and long tables have in common: the people, and where each outcome lies."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common.checks import InputError, listing
from smartnb.common.spelling import spelled
from smartnb.estimation.people import per_person
from smartnb.files.columns import Table

_SUMMARIES = {"total", "totals", "sum", "mean", "average"}


@dataclass(frozen=True)
class Rows:
    """The rows of a table, and whose each one is."""

    table: Table
    ids: np.ndarray  # (people,) in order
    person: np.ndarray  # (rows,) the place of each row's person

    @staticmethod
    def of(table: Table) -> "Rows":
        """The people of a table. Without a column of ids, each row is one."""
        return Rows(table, *_people_in(table.plain(), table.person))

    def who(self, row: int) -> str:
        """A row of the table and its person, for a message."""
        return f"person {self.ids[self.person[row]]} in {self.table.row(row)}"

    def anyone(self, marked: np.ndarray) -> np.ndarray:
        """The people who have any of the rows that are `marked`."""
        return np.bincount(self.person[marked], minlength=len(self.ids)) > 0

    def first(self, column: int) -> np.ndarray:
        """Each person's first entry in a column, by its place in `table.distinct`, or -1."""
        codes, found = self.table.distinct(column)[0], np.full(len(self.ids), -1)
        filled = np.flatnonzero(codes >= 0)[::-1]
        found[self.person[filled]] = codes[filled]
        return found

    def is_constant(self, column: int) -> bool:
        """Whether nobody has two different entries in a column."""
        codes = self.table.distinct(column)[0]
        return bool(((codes < 0) | (codes == self.first(column)[self.person])).all())

    def numbers(self, column: int) -> np.ndarray:
        """The one number that each person has in a column, or NaN."""
        values = self.table.numbers(column, where=self.who)
        return per_person(self.table.header[column], values, self.person, self.ids).to_numpy()


@dataclass(frozen=True)
class TableLayout:
    """Where the outcomes lie, and what the occasions are."""

    outcomes: list[int]  # the columns
    place: np.ndarray  # (rows, outcomes): each entry's occasion from 0, or -1 if it is not read
    labels: list[Any]  # what the data call each occasion
    names: list[str]  # and what the account calls it
    source: str  # what showed their order
    times: list[float] | None = None
    counter: int | None = None  # the column that says when, in a long table
    clock: int | None = None  # the column that gave the times, or the day that they count from
    #: (people, occasions): how many days each outcome is the sum of, if it is a sum
    recorded: np.ndarray | None = None

    @property
    def occasions(self) -> int:
        """The number of occasions."""
        return len(self.labels)

    def described(self) -> str:
        """The occasions in a sentence."""
        names, times = self.names, self.times
        if len(names) == 1 and not times:
            return f"There is one occasion: {names[0]}."
        at = [f" at time {time:g}" for time in times] if times else [""] * len(names)
        each = listing(f"({j}) {name}{at[j - 1]}" for j, name in enumerate(names, 1))
        untimed = "" if times else " The data do not give their times."
        return f"The occasions, in the order of {self.source}, are {each}.{untimed}"


def spread(rows: Rows, layout: TableLayout, columns: Iterable[int | None]) -> np.ndarray:
    """The numbers in columns that are laid out as the outcome is: (people, occasions).

    Entries that share a person and an occasion are added up. None stands for an empty column.
    """
    shape = (len(rows.ids), layout.occasions)
    total, filled = np.zeros(shape), np.zeros(shape, dtype=bool)
    for place, column in zip(layout.place.T, columns, strict=True):
        if column is not None and (place >= 0).any():
            numbers = rows.table.numbers(column, where=rows.who, only=place >= 0)
            at = (rows.person[seen := ~np.isnan(numbers)], place[seen])
            np.add.at(total, at, numbers[seen])
            filled[at] = True
    return np.where(filled, total, np.nan)


def _people_in(table: Table, column: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The ids in order, and each row's place among them."""
    if column is None:
        return np.arange(1, len(table.body) + 1), np.arange(len(table.body))
    codes, entries = table.distinct(column)
    if (codes < 0).any():
        raise InputError(
            f"In {table.name}, {table.row(int(codes.argmin()))} has no `{table.header[column]}`. "
            "Give every row its person, or remove the row."
        )
    words = list(map(spelled, entries))
    # Not 007, whose zeros belong to it, nor 1.10, which is not 1.1.
    if re.fullmatch(r"(?:(?:0|-?[1-9][0-9]{0,17})(?:\.0)?\n)*+", "\n".join(words) + "\n"):
        numbers = np.array([word.removesuffix(".0") for word in words], dtype=np.int64)
        ids, places = np.unique(numbers, return_inverse=True)
        return ids, places[codes]
    alike: dict[str, str] = {}
    for place, word in enumerate(words):
        if word.lower() in _SUMMARIES:
            row = table.row(int(np.argmax(codes == place)))
            raise InputError(f"In {table.name}, {row} is a {word!r}, not a person. Remove it.")
        alike.setdefault(word.lower().lstrip("0"), word)
    if twins := [word for word in words if alike[word.lower().lstrip("0")] != word]:
        table.doubt(
            f"The ids {alike[twins[0].lower().lstrip('0')]!r} and {twins[0]!r} in {table.name} are "
            "taken as two people. If they are one, spell them alike."
        )
    ordered = pd.Index(sorted(set(words), key=lambda word: (len(word), word)), dtype=object)
    return ordered.to_numpy(), ordered.get_indexer(words)[codes]
