"""Who responded, from a column's codes and labels."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common.checks import InputError, advice, listing
from smartnb.common.spelling import key
from smartnb.files.study.codes import Column
from smartnb.files.study.options import ReadingOptions
from smartnb.files.study.value_labels import NO, YES, says_missing
from smartnb.files.values import quoted
from smartnb.model.design import Design

_RESPONSE = re.compile(
    "(?P<denial>(didnot|didnt|failedto|no[nt]?|n|un|slow)(?=r))?"
    "(r|(did)?respon(d|ded|ders?|se|sive)|success)"
)


def _said(label: Any) -> float:
    """What a label says of response: 1, 0, or NaN if it is not known."""
    if words := _RESPONSE.fullmatch(key(label)):
        return float(not words["denial"])
    return 1.0 if key(label) in YES else 0.0 if key(label) in NO else math.nan


def _meanings(column: Column) -> np.ndarray:
    """What each code says of response: by its label, or else by being 1 beside 0 or -1."""
    said = np.array([_said(column.labels[code]) for code in column.codes])
    no = 0 if 0 in column.codes else -1
    coded = np.array([1.0 if c == 1 else 0.0 if c == no else math.nan for c in column.codes])
    found = np.where(np.isnan(said), coded, said)
    if column.labelled:
        _check_labels(column, no, np.isnan(said), found, coded)
    return found


def _check_labels(
    column: Column, no: int, unsaid: np.ndarray, found: np.ndarray, coded: np.ndarray
) -> None:
    """One code means response. Where a value label is `unsaid`, the others must fit their codes."""
    pairs = listing(f"{quoted(code)} is {quoted(column.labels[code])}" for code in column.codes)
    # An example could be pasted unread, so every label is offered.
    ways = column.table.advise("coding", *({"r": column.labels[code]} for code in column.codes))
    # Of "Remitted" and "Not remitted", the longer label is the denial, and should be code 0.
    one, zero = key(column.labels.get(1, "")), key(column.labels.get(no, ""))
    against_codes = (found != coded).any() or (unsaid.all() and zero and zero in one)
    if (found == 1).sum() > 1 or (unsaid.any() and against_codes):
        raise column.table.refusal(
            f"In `{column.title}`, {pairs}, which does not show who responded. Give the label of "
            f"the responders: {ways}."
        )
    if unsaid.all() and one not in zero:
        column.table.doubt(
            f"In `{column.title}`, {pairs}, and code 1 is taken as response. To confirm or change "
            f"that, give the label of the responders: {ways}."
        )


def _as_chosen(column: Column, chosen: Any) -> np.ndarray:
    """What each code says of response, by `coding`. By default the commonest other one is 0."""
    given = chosen if isinstance(chosen, Mapping) else {1: chosen}
    if 1 not in given or not set(given) <= {0, 1}:
        raise InputError(
            f"`coding` for r is {chosen!r}, but must be the label of the responders, or like "
            '{1: "remitted", 0: ["unchanged", "worse"]}.'
        )
    sides = column.named(given)
    commonest = pd.Series(column.rows[column.rows >= 0]).value_counts().index
    other = [column.codes[at] for at in commonest if column.codes[at] not in sides[1]]
    meanings = dict.fromkeys(sides.get(0, other[:1]), 0.0) | dict.fromkeys(sides[1], 1.0)
    return np.array([meanings.get(code, math.nan) for code in column.codes])


def response(columns: Sequence[Column], chosen: Any, options: ReadingOptions) -> np.ndarray:
    """Each person's response: 1, 0 or NaN. Several `columns` are those of several looks."""
    column, data = columns[0], columns[0].data
    meanings = [_said_by(each, chosen) for each in columns]
    if len(columns) == 1 and (looks := _looks_in_rows(column, options)):
        occasion, meanings = data.layout.place[:, -1], meanings * len(looks)
        columns = [column.only(occasion == look - 1) for look in looks]
        where = f"`{column.title}` at {listing(data.layout.names[look - 1] for look in looks)}"
    else:
        where = listing(f"`{each.title}`" for each in columns)
    judged = np.array(list(map(_each_person, columns, meanings)))  # (looks, people)
    found = np.where((judged == 0).any(axis=0), 0, judged[-1])
    if len(columns) > 1:
        data.table.say(
            f"Response was judged at {len(columns)} looks, in {where}. The {(found == 0).sum():,} "
            "people who failed any of them are non-responders. Of the others, the "
            f"{(found == 1).sum():,} who passed the last are responders."
        )
    return found if np.isnan(found).any() else found.astype(int)


def _looks_in_rows(column: Column, options: ReadingOptions) -> tuple[int, ...]:
    """The occasions of the looks, from 1, if a long table has each look's own response."""
    data, filled = column.data, column.rows >= 0
    changes = pd.Series(column.rows[filled]).groupby(data.person[filled]).nunique() > 1
    design, layout = options.design, data.layout
    if not changes.any() or layout.counter is None:
        return ()
    if design is None and options.schedule is not None:
        design = Design(**{"times": layout.times or range(layout.occasions), **options.schedule})
    looks = {arm.looks for arm in design.tree if arm.assessed} if design else set()
    if design and design.several_looks and design.occasions == layout.occasions and len(looks) == 1:
        return looks.pop()
    try:
        column.settle()
    except InputError as error:
        raise error.restated(
            f"{error} If response was judged at several looks, give a `design` that has them, the "
            "same in each arm, and a row for each of its occasions."
        ) from None
    return ()


def _said_by(column: Column, chosen: Any) -> np.ndarray:
    """What each code says of response. The column is left with one code for each answer."""
    absent = [says_missing(str(column.labels[code])) for code in column.codes]
    column.rows = np.where(np.array([*absent, True])[column.rows], -1, column.rows)
    meanings = _meanings(column) if chosen is None else _as_chosen(column, chosen)
    groups = []
    for value, who in ((1, "responders"), (0, "non-responders")):
        if same := np.flatnonzero(meanings == value).tolist():
            # Spellings of one answer, such as yes and 1, are not a change within a person.
            column.rows = np.where(np.isin(column.rows, same), same[0], column.rows)
            groups.append(f"{column.words([column.codes[at] for at in same], 'or')} for {who}")
    column.table.say(f"Response (`{column.title}`): {listing(groups) or 'none'}.")
    return meanings


def _each_person(column: Column, meanings: np.ndarray) -> np.ndarray:
    column.settle()
    found = np.append(meanings, math.nan)[column.people]
    way = advice("coding", {"r": {1: "remitted", 0: ["unchanged", "worse"]}})
    column.refuse(
        (column.people >= 0) & np.isnan(found),
        "but response is 1 or 0, yes or no, TRUE or FALSE, or empty. Correct it, or give the "
        f"labels, as in {way}.",
        way,
    )
    return found
