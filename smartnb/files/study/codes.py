"""A column of codes or labels, of which each person has one."""

import copy
from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError, listing
from smartnb.common.spelling import spelled
from smartnb.estimation.people import per_person, refuse
from smartnb.files.study.outcomes import Repeated
from smartnb.files.study.value_labels import without_missing
from smartnb.files.values import Code, code_of, quoted


class Column:
    """A column of codes that each person has one of, however it is spelt from row to row."""

    def __init__(self, data: Repeated, column: int, role: str) -> None:
        self.data, self.role, self.title = data, role, data.table.header[column]
        self.table = without_missing(data.table, column)
        places, entries = self.table.distinct(column)
        if len(entries) > 100:
            way = self.table.advise(role, "its name")
            raise self.table.refusal(
                f"`{self.title}` in {data.table.name} has {len(entries):,} different values, so it "
                f"cannot be `{role}`. Name the right column, as in {way}."
            )
        # Stata and SPSS keep words beside the codes. A word that is a number is the real code.
        words, shown = data.table.labels.get(column, {}), self.table.shown(column)
        codes = [
            code_of(word if isinstance(code_of(word), float) else entry)
            for entry, word in zip(entries, shown, strict=True)
        ]
        self.labelled = any(isinstance(code_of(words[e]), str) for e in entries if e in words)
        self.labels: dict[Code, Any] = {}
        self.spellings: dict[Code, list[str]] = {}
        for word, code in sorted(set(zip(map(spelled, shown), codes, strict=True)), key=str):
            self.spellings.setdefault(code, []).append(word)
            numeric = isinstance(code, float) and code_of(word) == code and code.is_integer()
            self.labels.setdefault(code, int(code) if numeric else word)
        self.codes = sorted(self.labels, key=lambda code: (isinstance(code, str), code))
        self.rows = np.array([*map(self.codes.index, codes), -1])[places]  # (rows,) into codes

    @property
    def in_words(self) -> list[str]:
        """The labels that are not numbers."""
        return [label for label in self.labels.values() if isinstance(label, str)]

    def settle(self) -> None:
        """Find each person's code, as `people`: its place in `codes`, or -1."""
        names = pd.Index([quoted(self.labels[code]) for code in self.codes], dtype=object)
        if not names.is_unique:
            names = pd.Index([f"{name} ({at + 1})" for at, name in enumerate(names)], dtype=object)
        named = pd.Categorical.from_codes(self.rows, names)
        first = per_person(self.title, named, self.data.person, self.data.ids)
        self.people = first.cat.codes.to_numpy()

    def only(self, rows: np.ndarray) -> "Column":
        """A copy that is empty except in the `rows` that are marked."""
        part = copy.copy(self)
        part.rows = np.where(rows, self.rows, -1)
        return part

    def has(self, *codes: Code) -> np.ndarray:
        """Who has one of `codes`."""
        return np.isin(self.people, [at for at, code in enumerate(self.codes) if code in codes])

    def counts(self, who: np.ndarray) -> dict[Code, int]:
        """How many of the people `who` have each code, commonest first."""
        counts = np.bincount(self.people[who & (self.people >= 0)], minlength=len(self.codes))
        return {self.codes[i]: counts[i] for i in np.argsort(-counts, kind="stable") if counts[i]}

    def among(self, who: np.ndarray) -> list[Code]:
        """The codes that the people `who` have, commonest first."""
        return list(self.counts(who))

    def named(self, groups: Mapping[Any, Any]) -> dict[Any, list[Code]]:
        """The codes that the user means by the label, or the list of labels, of each group."""
        known = {code_of(label): code for code, label in self.labels.items()}
        known.update({code: code for code in self.codes})
        found: dict[Any, list[Code]] = {}
        for group, labels in groups.items():
            if not checks.is_list(labels):
                parted = isinstance(labels, str) and code_of(labels) not in known
                labels = labels.split(",") if parted else [labels]
            if unknown := [label for label in labels if code_of(label) not in known]:
                raise InputError(
                    f"`coding` has {unknown[0]!r} for {self.role}, but `{self.title}` holds "
                    f"{self.words(self.codes) or 'nothing'}. Choose among those."
                )
            found[group] = [known[code_of(label)] for label in labels]
        if not pd.Index(chain(*found.values())).is_unique:
            raise InputError(f"`coding` for {self.role} has one label twice. Give each once.")
        return found

    def words(self, codes: list[Code], last: str = "and") -> str:
        """Codes as a phrase."""
        return listing((quoted(self.labels[code]) for code in codes), last)

    def refuse(self, faulty: np.ndarray, problem: str, *way_out: checks.Snippet) -> None:
        """Refuse the people marked `faulty`, showing the first one's code."""
        if faulty.any():
            code = self.words([self.codes[self.people[faulty.argmax()]]])
            refuse(self.data.ids, faulty, f"has {code} for `{self.title}`, {problem}", *way_out)
