"""A table with a row for each person: the order and the times of the outcome's columns."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from smartnb.common.checks import MAX_OCCASIONS, InputError, listing
from smartnb.common.spelling import key, shared_start
from smartnb.files.columns import Table
from smartnb.files.study import windows
from smartnb.files.study.layout import Layout
from smartnb.files.study.options import Options
from smartnb.files.study.order import Evidence, by_rank, said_by
from smartnb.files.study.schedule import Schedule, listed, matching
from smartnb.files.study.stems import Stem
from smartnb.model.occasions import one_series, positions, times_of


def wide_layout(
    table: Table,
    columns: list[int],
    stem: Stem | None,
    read: np.ndarray,
    options: Options,
    covariates: Collection[int],
) -> Layout:
    """The layout of the outcome's `columns`, which were found by their `stem` if there is one.

    `read` marks the entries to read: (rows, columns).
    """
    given = options.occasions
    labels = dict(enumerate(table.header)) | (stem.rests if stem else {})
    own = [labels[at] for at in columns]
    if len(columns) > MAX_OCCASIONS or (given is None and len(columns) > 9):
        days = np.array([n for n in positions(own) or () if np.isfinite(n)])
        what = "`day`" if stem and key(stem.stem) == "day" else "the series of outcome columns"
        windows.ask_for_windows(table, what, own, days, len(own), options)
    if stem is None or columns[0] not in stem.rests:
        schedule = _as_listed(table.name, [table.header[at] for at in columns], given)
    elif given is None:
        stem.check_left_out(columns, covariates)
        schedule = Schedule(*_evidence(table, columns, labels).order())
    else:
        schedule = matching(given, [(table.header[at], labels[at]) for at in columns], table.name)
    columns = [columns[at] for at in schedule.order]
    times = (
        schedule.times
        or _times([labels[at] for at in columns])
        or _times([table.captions.get(at) for at in columns])
    )
    if stem and given is None:
        stem.report_doubts(columns, covariates)
    place = np.where(read[:, schedule.order], np.arange(len(columns)), -1)
    names = [table.titles([at]) for at in columns]
    return Layout(columns, place, [labels[at] for at in columns], names, schedule.source, times)


def _evidence(table: Table, columns: list[int], labels: dict[int, str]) -> Evidence:
    for at in columns:
        table.find([table.header[at]])  # refuses two columns of one name
    evidence = Evidence(table.name, [labels[at] for at in columns])
    evidence.lay_out("the columns", by_rank(columns), trusted=one_series(evidence.labels))
    if all(at in table.captions for at in columns):
        evidence.measured["the variable labels"] = said_by([table.captions[at] for at in columns])
    return evidence


def _as_listed(where: str, titles: list[str], given: Any) -> Schedule:
    """The schedule of columns that the user listed. `occasions` may reorder, label or time them."""
    order = list(range(len(titles)))
    if given is None:
        Evidence(where, titles, hints={"their names": said_by(titles)}).confirm(order, "`y`")
        return Schedule(order, "`y`")
    wanted, times = listed(given)
    if len(wanted) != len(titles):
        raise InputError(
            f"`occasions` has {len(wanted)} labels, but the outcome has {len(titles)}: "
            f"{listing(titles)}. Give one for each."
        )
    stem = re.sub(r"[^\W_]*$", "", shared_start(titles))
    names = [(title, title.removeprefix(stem)) for title in titles]
    if set(map(key, wanted)) <= {key(name) for ways in names for name in ways}:
        return matching(given, names, "`y`")
    return Schedule(order, "`y`", times or _times(wanted))


def _times(labels: Sequence[Any]) -> list[float] | None:
    """Names such as Y0, Y4, Y12 give times, but two show no spacing."""
    return times_of(labels) if len(labels) > 2 else None
