"""The labelled rows of an elicited table: which cells and occasions each label stands for."""

import csv
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model.design import STATUS, Cell, Design, Limb
from smartnb.model.design.names import spelling
from smartnb.model.design.schedule import occasion_at
from smartnb.model.headings import check_headings

BASELINE = "baseline"
Label = str | tuple[str, ...]
Reading = Callable[[Label, Design], list[Cell]]
_BY_REGIMEN = (
    " If these are the means of whole regimens, write means=sn.ByRegimen({...}), or "
    "`regimen_means` in a plan file."
)
_STATUS = {spelling(word): r for r, name in STATUS.items() for word in (name, name.rstrip("s"))}


class WrongLength(InputError):
    """A row with too few or too many values."""


def by_letters(label: Label, design: Design) -> list[Cell]:
    """The cells of a label such as "B", "BC", "B, C" or "plus.nr.minus"; or none."""
    if not isinstance(label, str):
        return []
    cells = {key.upper(): cell for cell in design.cells for key in (cell.letter, cell.alias)}
    words = re.split(r"[\s,]+", label.upper())
    letters = [letter for word in words for letter in ([word] if word in cells else word)]
    known = len(set(letters) & set(cells)) == len(letters)
    return [cells[letter] for letter in letters] if known else []


def words_of(label: Label) -> tuple[str, ...]:
    """The treatments of a label, which may have been written as one text: "(app, switch)"."""
    if isinstance(label, tuple):
        return label
    inner = label[1:-1] if label.startswith("(") and label.endswith(")") else label
    words = next(csv.reader([" ".join(inner.splitlines())], skipinitialspace=True), [])
    return tuple(word.strip() for word in words)


def joined(names: Sequence[str]) -> str:
    """Treatments as one label, which `words_of` takes apart again."""
    plain = r'[^,"(]([^,"]*[^,"])?'
    return ", ".join(
        n if re.fullmatch(plain, n) else '"' + n.replace('"', '""') + '"' for n in names
    )


def by_names(label: Label, design: Design) -> list[Cell]:
    """The cells that fit every word of a label such as ("app", "non-responders", "switch")."""
    if isinstance(label, str):
        named = [cell for cell in design.cells if spelling(cell.name) == spelling(label)]
        named += [c for b in design.all_branches if b.name == label for c in b.cells]
        named = list(dict.fromkeys(named))
        return named or by_names((label,), design) or by_names(words_of(label), design)
    arm = design.find_arm(label[0]) if label else None
    cells = list(arm.cells if arm else design.cells)
    for word in label[bool(arm) :]:
        offered = [cell for cell in cells if design.all_branches[cell.branch].find(word) is cell]
        cells = offered or [cell for cell in cells if cell.r == _STATUS.get(spelling(word), "")]
    return cells if label else []


def spread_out(what: str, row: Any, span: range, design: Design) -> tuple[Any, ...]:
    """One value for each occasion of `span`, from a row or from one number for all."""
    if isinstance(row, Mapping):
        whole = in_time(what, row, design)
        if any(value is not None for at, value in enumerate(whole) if at not in span):
            raise InputError(f"{what} has a value at a time that another row describes. Keep one.")
        return whole[span.start : span.stop]
    if not isinstance(row, tuple):
        return (row,) * len(span)
    if len(row) != len(span):
        times = checks.listing(f"{design.times[occasion]:g}" for occasion in span)
        raise WrongLength(
            f"{what} has {len(row)} values, but needs {len(span)}: one for each of the occasions "
            f"{span.start + 1} to {span.stop} ({design.time_unit or 'time'} {times})."
        )
    check_headings(what, row, design, span)
    return row


def time_of(label: Label, design: Design) -> float | None:
    """The time that a label such as "baseline", "4" or "week 4" gives, if it gives one."""
    if str(label).lower() == BASELINE:
        return design.times[0]
    unit = re.escape((design.time_unit or "time").lower().removesuffix("s"))
    found = re.fullmatch(rf"(?:{unit}s?[\s_]*)?(-?\d+(?:\.\d+)?)", str(label).lower())
    return float(found[1]) if found else None


def in_time(what: str, values: Mapping[Label, Any], design: Design) -> tuple[Any, ...]:
    """A row from values by time, with None at the occasions that have none."""
    row: dict[int, Any] = {}
    for label, value in values.items():
        time = time_of(label, design)
        if time is None:
            raise InputError(
                f"{what} has a value for {label!r}, which is not a time. Write "
                f'{design.times[-1]:g} or "{design.occasion_name(-1)}".'
            )
        if (occasion := occasion_at(what, time, design.times)) in row:
            raise InputError(
                f"{what} has two values at {design.occasion_name(occasion)}. Keep one."
            )
        row[occasion] = value
    return tuple(row.get(occasion) for occasion in range(design.occasions))


def is_by_time(table: Mapping[Label, Any], design: Design) -> bool:
    """Whether a table's labels are times. Where they name every arm, they are taken as arms."""
    arms = {design.find_arm(label) for label in table}
    timed = all(time_of(label, design) is not None for label in table)
    single = not any(isinstance(row, tuple | Mapping) for row in table.values())
    return bool(table) and timed and single and not arms >= set(design.tree)


def refuse_arms_like_times(name: str, table: Mapping[Label, Any], design: Design) -> None:
    """Refuse a spread whose labels are the names of the arms, and also some of the times."""
    timed = all(time_of(label, design) in design.times for label in table)
    single = not any(isinstance(row, tuple | Mapping) for row in table.values())
    if table and timed and single and not design.coded:
        arm = design.tree[-1].name
        raise InputError(
            f"`{name}` has a value for {arm}, which is both the name of an arm and one of the "
            f'times. For the time, write "{design.time_unit or "time"} {arm}". For the arm, give '
            "a list with a value for each of its occasions."
        )


def assemble(name: str, table: Mapping[Label, Any], design: Design) -> list[tuple[Any, ...]]:
    """A row for each cell. Where treatments are named like cells, only one reading may fit."""
    either = [label for label in table if by_letters(label, design) and by_names(label, design)]
    if not either:
        return _assemble(name, table, design, by_letters)
    found, refusals = [], []
    for first in (by_letters, by_names):
        try:
            found.append(_assemble(name, table, design, first))
        except InputError as error:
            refusals.append(error)
    if not found:
        raise InputError(
            f"With {either[0]} read as a cell's letter: {refusals[0]} With it read as a treatment: "
            f"{refusals[1]}"
        )
    if found[0] != found[-1]:
        raise InputError(
            f"`{name}` has a row for {either[0]}, which is both the letter of a cell and the name "
            f"of a treatment. Write the treatment as ({either[0]!r},), or give the rows as a list."
        )
    return found[0]


def _assemble(
    name: str, table: Mapping[Label, Any], design: Design, first: Reading
) -> list[tuple[Any, ...]]:
    """Rows from labelled pieces: the baseline, each arm up to its decision, then the cells."""
    start: tuple[Any, ...] = ()
    arms: dict[Limb, Any] = {}
    own: dict[Cell, Any] = {}
    for label, row in table.items():
        lettered = by_letters(label, design) if first is by_letters else []
        words = (label,) if isinstance(label, str) else label
        arm = design.find_arm(words[0]) if len(words) == 1 and not lettered else None
        if arm and arm not in arms:
            arms[arm] = row
        elif str(label).lower() == BASELINE and design.alike and not start:
            whole = isinstance(row, tuple) and len(row) == design.alike
            span = range(design.alike if whole else 1)
            start = spread_out(f"`{name}` at baseline", row, span, design)
        else:
            cells = lettered or by_names(label, design) or by_letters(label, design)
            for cell in cells or _refuse(name, label, design):
                if cell in own or arm:
                    raise InputError(f"`{name}` has two rows for cell {cell.letter}. Keep one.")
                own[cell] = row
    rows = []
    for arm in design.tree:
        head = start
        if arm in arms:  # the arm's row runs until its cells' own rows begin, or else to the end
            stop = arm.decision if set(arm.cells) & set(own) else design.occasions
            if stop <= len(start):
                raise InputError(
                    f"`{name}` has a row for {arm.name} and rows for its cells, but no occasion "
                    "lies between the two randomisations for the arm's row to describe. Keep one "
                    "or the other."
                )
            span = range(len(start), stop)
            head += spread_out(f"`{name}` for {arm.name}", arms[arm], span, design)
        rest = range(len(head), design.occasions)
        if absent := [cell for cell in arm.cells if cell not in own and rest]:
            raise InputError(
                f"`{name}` has no row for cell {checks.listing((c.letter for c in absent), 'or')} "
                f"({checks.listing((c.name for c in absent), 'or')}). {_valid(design)}"
                + _BY_REGIMEN
                * (name == "means")
            )
        for cell in arm.cells:
            what = f"`{name}` for cell {cell.letter}"
            rows.append(head + spread_out(what, own.get(cell, ()), rest, design))
    return rows


def _refuse(name: str, label: Label, design: Design) -> list[Cell]:
    names = dict.fromkeys(word for cell in design.cells for word in (cell.first, cell.second))
    shown = label.upper() if isinstance(label, str) and len(label) == 1 else repr(label)
    raise InputError(
        f"`{name}` has a row for {shown}.{checks.suggest(label, names)} {_valid(design)}"
    )


def _valid(design: Design) -> str:
    cell = max(design.cells, key=lambda cell: cell.randomised)
    example = (cell.first, cell.second) if cell.second else cell.first
    return (
        f"This design has the cells {checks.listing(design.letters)}. A row is labelled with "
        f"letters, or with treatments, as in {example!r}. Occasions before the decision may be "
        f'given once, as "{BASELINE}" and under the name of each arm.'
    )
