"""What REDCap adds to an export: events, their arms, and rows for forms without the outcome."""

import re

import numpy as np

from smartnb.common.checks import listing
from smartnb.files.columns import Table
from smartnb.files.values import quoted

EVENTS = ("redcap_event_name", "event name")
REPEATS = ("redcap_repeat_instance", "repeat instance")
_ARM = re.compile(r"_arm_\d+(?=[a-z]?$)| \(Arm \d+\b.*\)$")


def is_export(table: Table) -> bool:
    """Whether the table has REDCap's own columns."""
    return table.find([*EVENTS, *REPEATS]) is not None


def without_arm(event: str) -> str:
    """An event's name, which is the same in every arm: "week_4" for "week_4_arm_1"."""
    return _ARM.sub("", event)


def rows_to_read(table: Table, outcomes: list[int]) -> np.ndarray:
    """The rows that hold the outcome, but not those that REDCap adds for its other forms."""
    held = np.any([table.holds(column) for column in outcomes], axis=0)
    filled = np.any([table.distinct(column)[0] >= 0 for column in outcomes], axis=0)
    if filled[held].all() or not filled.any() or not is_export(table.beside(outcomes[0])):
        return held
    empty = ""
    if (event := table.find(EVENTS)) is not None:
        names = table.body.iloc[:, event]
        if unused := [name for name in names[held].unique() if not filled[names == name].any()]:
            empty = f" Nobody has one at {listing(map(quoted, unused), 'or')}."
    table.say(
        f"In this REDCap export, {(held & ~filled).sum():,} rows have no outcome, and are read "
        f"only for their other columns.{empty}"
    )
    return filled
