"""A column that counts the visits that people attended, where the schedule was expected.

If someone misses the second visit, such a column calls their third visit the second.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from smartnb.common.spelling import key, spelled
from smartnb.files.study.clocks import CLOCKS, WHEN
from smartnb.files.study.layout import Rows
from smartnb.model.occasions import counted

_FEW = 2  # so many people may simply have come very late, and then dropped out


@dataclass(frozen=True)
class Attendance:
    """A column in which some people have fewer visits than others, but nobody skips a number."""

    rows: Rows
    counter: int
    labels: list[Any]  # in order
    read: np.ndarray  # (rows,) which are read; the next two have an entry for each of those
    rank: np.ndarray  # the visit's number, from 0
    complete: np.ndarray  # whether the person has every visit

    @classmethod
    def of(cls, rows: Rows, counter: int, place: np.ndarray, labels: list[Any]) -> Self | None:
        """The column `counter`, or None if it cannot be such a count."""
        if (order := counted(labels)) is None:
            return None
        read, person = place >= 0, rows.person[place >= 0]
        rank, visits = np.argsort(order)[place[read]], np.bincount(person)[person]
        complete = visits == len(labels)
        if complete.all() or (rank >= visits).any():
            return None
        return cls(rows, counter, [labels[at] for at in order], read, rank, complete)

    def schedule(self, besides: int) -> int | None:
        """The column that agrees with the count for those who came every time, but not for all."""
        table, count, person = self.rows.table, len(self.labels), self.rows.person[self.read]
        for column, title in enumerate(table.header):
            codes, entries = table.distinct(column)
            if column in (self.counter, besides) or not count <= len(entries) <= 2 * count:
                continue
            codes = codes[self.read]
            pairs, held = codes * count + self.rank, len(np.unique(codes))
            once = (codes >= 0).all() and pd.Index(person * len(entries) + codes).is_unique
            if not once or len(np.unique(pairs)) == held:
                continue
            if held == len(np.unique(pairs[self.complete])) == count:
                return column
            if key(title) in map(key, (*WHEN, *CLOCKS)):
                table.doubt(
                    f"The occasions are taken from `{table.header[self.counter]}`, but people have "
                    f"the same `{title}` at different ones. If `{title}` is the schedule, outcomes "
                    f"after a missed visit are misplaced: give {table.advise('occasion', title)}."
                )
        return None

    def check_times(self, measured: dict[int, np.ndarray]) -> None:
        """Refuse visits that fell at the time of the next, by those who came every time."""
        table, person = self.rows.table, self.rows.person[self.read]
        for column, values in measured.items() if self.complete.any() else ():
            times = pd.Series(values[self.read])
            since = times - times.groupby(person).transform("min")
            usual = since[self.complete].groupby(self.rank[self.complete])
            middle, latest = usual.median().to_numpy(), usual.max().to_numpy()
            nearly_next = np.append(middle[1:] - np.diff(middle) / 4, np.inf)
            unheard_of = latest + (latest - middle) / 2
            late = since.to_numpy() > np.maximum(nearly_next, unheard_of)[self.rank]
            if not late.any() or not (np.diff(middle) > 0).all():
                continue
            people = np.unique(person[late])
            sentence = (
                f"`{table.header[self.counter]}` in {table.name} seems to count the visits that "
                f"each person attended. By `{table.header[column]}`, person "
                f"{self.rows.ids[people[0]]} ({len(people):,} in all) has a visit at the time of a "
                "later one, so outcomes after a missed visit would be misplaced. Add a column with "
                "the scheduled visit, and name it as `occasion`. If the visits were only late, "
                f"give {table.advise('occasions', list(map(spelled, self.labels)))}."
            )
            if len(people) > _FEW:
                raise table.refusal(sentence)
            table.doubt(sentence)
