"""The baseline: in a column of its own, or at the first occasion if the data show that."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from smartnb.common.checks import InputError, as_list
from smartnb.common.spelling import folded, key, shared_start
from smartnb.estimation.people import refuse
from smartnb.files.study.layout import Rows, TableLayout, spread
from smartnb.files.study.options import ReadingOptions
from smartnb.files.study.order import listed
from smartnb.files.study.wide import follows
from smartnb.files.values import is_numeral
from smartnb.model.occasions import DAYS, label_of, parse, times_of, tokens_of

_EARLY = ("before", "initial", "screen", "screening")


def _starts_at_baseline(rows: Rows, layout: TableLayout, options: ReadingOptions) -> bool | None:
    """Whether the data show the first occasion as a baseline, as a later one, or as neither."""
    first, times = parse(layout.labels)[0], layout.times
    given = [] if options.occasions is None else parse(listed(options.occasions)[0])[:1]
    if any(label.stage < 0 for label in (first, *given)) or first.starts:
        return True
    # What all the labels share counts here, as in `fu1` and `fu2`.
    whole = layout.labels[0] if layout.counter is not None else layout.names[0]
    if first.stage > 0 or label_of(whole).stage > 0:
        return False
    numbers = times or [label.numbers[0] for label in parse(layout.labels) if label.numbers]
    if not times and len(first.numbers) != 1:
        return None
    titles = [rows.table.header[at] for at in (layout.counter, layout.clock) if at is not None]
    timed = first.span or any(key(title).removesuffix("s") in DAYS for title in titles)
    # A bare number may only count, or be the code of a visit that the user has put first.
    counting = not timed and (numbers[0] == 1 or bool(given))
    return True if numbers[0] <= 0 else None if counting else False


def with_baseline(
    rows: Rows, layout: TableLayout, column: int, options: ReadingOptions
) -> TableLayout:
    """The layout with `column`, of which each person has one value, as its first occasion."""
    table, own, name = rows.table, rows.numbers(column), rows.table.titles([column])
    there, wanted = spread(rows, layout, layout.outcomes)[:, 0], ~np.isnan(own)
    differs = np.abs(there - own) > 1e-9 * np.abs(own)
    shown = _starts_at_baseline(rows, layout, options)
    copied = shown is None and not differs.any() and len(set(own[own == there])) > 1
    if not wanted.any():
        raise InputError(f"{name} in {table.name} is empty. Check `baseline`.")
    if not shown and not copied:
        times = layout.times and [0.0, *layout.times]
        if not times:
            title = "occasion" if layout.counter is None else table.header[layout.counter]
            times = times_of(["baseline", *layout.labels], title) if layout.occasions > 1 else None
        layout = replace(
            layout,
            place=layout.place + (layout.place >= 0),
            labels=["baseline", *layout.labels],
            names=[name, *layout.names],
            times=times,
            recorded=None if layout.recorded is None else np.c_[own * np.nan, layout.recorded],
        )
        table.say(f"The baseline is {name}.")
    else:
        refuse(
            rows.ids,
            differs,
            f"has one baseline in {name}, and another at {layout.names[0]}. Leave out `baseline`, "
            "or list only the later occasions.",
        )
        wanted &= np.isnan(there)
        table.say(f"The baseline in {name} agrees with {layout.names[0]}, and fills its gaps.")
    filled = np.flatnonzero(~np.isnan(table.numbers(column)) & wanted[rows.person])
    place = np.full(len(rows.person), -1)
    place[filled[np.unique(rows.person[filled], return_index=True)[1]]] = 0
    return replace(layout, outcomes=[column, *layout.outcomes], place=np.c_[place, layout.place])


def _candidates(
    rows: Rows, layout: TableLayout, y: np.ndarray, stem: str, used: Collection[int]
) -> dict[int, bool]:
    """The columns that may be the outcome's baseline, and whether the name alone says so."""
    table, found = rows.table, {}
    letters = r"[\W_]*".join(key(stem))
    for column, title in enumerate(table.header):
        rest = re.sub(rf"^{letters}|{letters}$", " ", folded(title))
        early = (label_of(word).starts or word in _EARLY for word in tokens_of(rest))
        if column in used or not any(early):
            continue
        entries = table.distinct(column)[1]
        if len(entries) < 2 or not all(map(is_numeral, entries)) or not rows.is_constant(column):
            continue
        own, plain = rows.numbers(column), label_of(rest).is_occasion and label_of(rest).starts
        if plain or (np.nanmin(y) <= np.nanmedian(own) <= np.nanmax(y) and follows(own, y)):
            found[column] = plain
    return found


def check_baseline(
    rows: Rows, layout: TableLayout, y: np.ndarray, options: ReadingOptions, used: Collection[int]
) -> None:
    """Do not let a design take the first occasion for the baseline without evidence."""
    table, design, first = rows.table, options.design, layout.names[0]
    if options.baseline is False and design is not None and design.alike:
        raise InputError(
            "`baseline` is False, but the design takes its first occasion for a baseline that the "
            "arms share. Give the design `alike_until=0`."
        )
    alike = (options.schedule or {}).get("decision", 1) if design is None else design.alike
    if layout.occasions == 1 or not alike:
        return
    if options.baseline is False:
        return table.say("There is no baseline, so the design needs `alike_until=0`.")
    if options.baseline or (shown := _starts_at_baseline(rows, layout, options)):
        return
    titles = [table.header[at] for at in layout.outcomes]
    stem = options.y if isinstance(options.y, str) else re.split(r"[\W_]", shared_start(titles))[0]
    found = _candidates(rows, layout, y, stem, used)
    if any(np.array_equal(rows.numbers(at), y[:, 0], equal_nan=True) for at in found):
        return
    if shown is None and not found:
        return table.say(f"Nothing marks {first} as a baseline, but a design takes it for one.")
    ways = table.advise("baseline", *(table.header[at] for at in found))
    other = f"The baseline may be {table.titles(found)}: give {ways}." if found else ""
    sentence = (
        f"The first occasion in {table.name} is {first}, which "
        f"{'is not marked as' if shown is None else 'seems to come after'} the baseline. A design "
        "would still take it for one, and assume that the arms were alike then. "
        f"{other or 'If the baseline has a column of its own, name that as `baseline`.'} If there "
        f"is none, give {table.advise('baseline', False)}, and a design with `alike_until=0`. If "
        f"the first occasion is the baseline, give {table.advise('baseline', True)}."
    )
    named = set(map(key, as_list(options.covariates)))
    if shown is False and any(found[at] and key(table.header[at]) not in named for at in found):
        return options.ask(table, sentence)
    table.doubt(sentence)
