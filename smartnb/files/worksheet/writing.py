"""A plan as the rows of its worksheet, in an Excel workbook that prints on two pages."""

import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.files import sections
from smartnb.files.fields import PARTS, RULES, SPREAD_HELP, field_at
from smartnb.files.sections import FORMAT, Section
from smartnb.model import tables
from smartnb.model.design import Cell, Design, shorthand
from smartnb.model.plan import Plan
from smartnb.model.regimen_means import ByRegimen
from smartnb.model.rows import BASELINE

TIMES = "at"  # the key of a table's first row, which has its times
RATIOS = " ratios"  # ends the key of the row below some options
SHUT = object()  # stands in an entry of a table that another row describes
LOOKS = 3  # boxes for the times at which response is judged

ABOUT = (
    "Fill in the yellow boxes. A list runs on to the right. Write a share as 0.4 or 40%. To "
    "add an aim, copy the whole rows of another. If you rename a treatment or change the times, "
    "change them in the tables and the aims too. Then give this file to smartnb as the plan."
)
RULE_NOTE = (
    "The rules at_most, above and between are on the outcome itself. With falls_share and 50%, "
    "responders are at least 50% below their own baseline, and with falls_points and 5, at least 5 "
    "points below it. The rises rules go the other way. These four need numbers for whole arms. "
    "Choose rate if something other than the outcome defines response."
)
FACE = "Arial"
INK, GREY, BAND, BOX, UNUSED = "1F2937", "8A919C", "DCE8F3", "FFF9DB", "ECEEF1"
QUESTION_WIDTH, BOX_WIDTH, LINE = 52, 13, 13.5  # in letters, letters and points


@dataclass(frozen=True)
class Row:
    """One row of the worksheet. None is an empty box.

    A heading has no `values`, and a note has no `key` either.
    """

    key: str
    words: str
    values: Sequence[Any] = ()
    choices: Sequence[str] = ()


def _rows(plan: Plan) -> Iterator[Row]:
    """The plan's answers, and empty boxes for the usual questions that it leaves open."""
    parts = [part for part in sections.from_plan(plan)[1:] if part[0] != "aim"]
    left_open = [n for n in ("missing", "covariate", "sizing") if getattr(plan, n) is None]
    parts += [(n, {"mechanism": "dropout"} if n == "missing" else {}) for n in left_open]
    offered = set()
    for key in PARTS["plan"].fields:
        yield from _answers("plan", key, getattr(plan, key))
    for name, keys in parts + [("aim", sections.keys_of("aim", aim)) for aim in plan.aims]:
        if name == "response":
            yield from _response(keys)
            continue
        yield Row(f"[{name}]", PARTS[name].heading)
        if name == "outcome":
            yield from _outcome(plan, keys)
        else:
            for key, value in _asked(name, keys, plan.design).items():
                yield from _answers(name, key, value)
            if name not in offered:
                yield from _for_other_kinds(name, keys)
            offered.add(name)


def _for_other_kinds(name: str, keys: Section) -> Iterator[Row]:
    """Empty boxes for what another choice of a section's kind would need."""
    part = PARTS[name]
    own = part.kinds.get(keys.get(part.chooser or "", ""))
    for key, boxes in _boxes_of(name).items() if own else ():
        if key not in part.arguments(own):
            offered = part.fields[str(part.chooser)].choices
            kinds = [kind for kind in offered if key in part.arguments(part.kinds[kind])]
            only = f"Only for {checks.listing(kinds, 'or')}: "
            yield from (replace(row, words=only + row.words) for row in _answers(name, key, boxes))


def _boxes_of(name: str) -> Section:
    return {key: [None] * field.boxes for key, field in PARTS[name].fields.items() if field.boxes}


def _asked(name: str, keys: Section, design: Design) -> Section:
    """A section's keys, with boxes for those that it may well need."""
    part = PARTS[name]
    kind = part.kinds.get(keys[part.chooser]) if part.chooser else part.base
    own = part.arguments(kind) if kind or not part.base else {}  # a user's own class has no boxes
    usual = {key: boxes for key, boxes in _boxes_of(name).items() if key in own}
    if name == "aim" and "scale" in usual:
        usual["scale"] = own["scale"]
    if name == "design":
        usual |= {k: own[k] for k in shorthand.FIELDS if own[k] is not None}
        usual = {k: v for k, v in usual.items() if design.coded or k not in shorthand.FIELDS}
        keys = usual | {key: value for key, value in keys.items() if value is not None}
        # People think of the decision as a time.
        time = {"decision": ("decision_time", _with_room(sections.decision_time(design)))}
        return dict(time.get(k, (k, v)) for k, v in keys.items()) if design.decision else keys
    if name == "arm" and keys.keys() & {"responders", "non_responders"} and "decision" not in keys:
        keys = keys | {"decision_time": _with_room(keys.get("decision_time"))}
    if name == "covariate" and keys.get("baseline"):
        # Beside a "no", a 0 would ask to adjust for a covariate that predicts nothing.
        keys = keys | {"correlation": keys["correlation"] or None}
    return keys | {key: boxes for key, boxes in usual.items() if key not in keys}


def _with_room(looks: Any) -> list[Any]:
    listed = list(looks) if checks.is_list(looks) else [looks]
    return listed + [None] * (LOOKS - len(listed))


def _answers(part: str, key: str, value: Any) -> Iterator[Row]:
    field = field_at(f"{part}.{key}")
    # A file can hold kinds that the form has no words for.
    kinds = RULES if key == "rule" else PARTS[part].kinds if key == PARTS[part].chooser else ()
    words, choices = field.question, list(kinds or field.choices)
    choices = ["yes", "no"] if field.holds == "switch" else choices
    if isinstance(value, Mapping):
        yield Row(key, words, list(value))
        yield Row(key + RATIOS, "In what ratio?", list(value.values()))
    elif checks.is_list(value) and any(map(checks.is_list, value)):
        yield from (Row(key, "and" if at else words, list(row)) for at, row in enumerate(value))
    elif isinstance(value, bool):
        yield Row(key, words, ["yes" if value else "no"], choices)
    else:
        values = checks.as_list(value)
        yield Row(key, words, values + [None] * (field.boxes - len(values)), choices)


def _response(keys: Section) -> Iterator[Row]:
    by_arm = all(isinstance(rule, dict) for rule in keys.values())
    for arm, rule in keys.items() if by_arm else [(None, keys)]:
        (kind, value), *expected = rule.items()
        yield Row("[response]", PARTS["response"].heading)
        if by_arm:
            yield from _answers("response", "arm", arm)
        yield from _answers("response", "rule", kind)
        yield from _answers("response", "value", value)
        yield from _answers("response", "rate", dict(expected).get("rate"))
    yield Row("", RULE_NOTE)


def _outcome(plan: Plan, keys: Section) -> Iterator[Row]:
    design, typed = plan.design, plan.outcome.inputs
    idle = {"ceiling": "size" in typed and not plan.ceiling, "icc": not design.clustered}
    own = [key for key, field in PARTS["outcome"].fields.items() if field.argument]
    for key in dict.fromkeys(["name", "family", *own]):
        yield from () if idle.get(key) else _answers("outcome", key, keys[key])
    whole = plan.within == "regimen"
    for name in sorted(plan.outcome.parameters(), key=lambda name: name not in typed):
        if isinstance(given := typed.get(name), ByRegimen):
            yield from _by_regimen(given, design)
            ratio = None if whole and given.responders == 1 else given.responders
            for row in _answers("outcome", "responders", ratio):
                yield replace(row, words="Only if response is a known rate. " * whole + row.words)
        elif name == "size" and checks.is_number(keys.get(name)):
            yield from _answers("outcome", name, keys[name])
        elif name in typed or (name in ("sds", "zeros") and name in plan.outcome.spreads):
            values = tables.resolve(name, given, design, gaps=True)
            other = "" if name in typed else "Or instead: "
            yield Row(TIMES, other + field_at(f"outcome.{name}").question, design.times)
            rows = _by_history(values, design, name == "means" or whole, whole)
            yield from (Row(name, *row) for row in rows)
    if "size" not in plan.outcome.parameters():
        for row in _answers("outcome", "size", None):
            yield replace(row, words=f"Only for beta-binomial: {row.words}")
    if plan.outcome.spreads:
        yield Row("", SPREAD_HELP[plan.within])


def _by_regimen(given: ByRegimen, design: Design) -> Iterator[Row]:
    yield Row(TIMES, field_at("outcome.regimen_means").question, design.times)
    stated, early = [_boxes(row) for row in given.stated(design)], min(design.alike, 1)
    if early:
        yield Row("regimen_means", BASELINE, [stated[0][0], *[SHUT] * len(stated[0][1:])])
    for regimen, row in zip(design.regimens, stated, strict=True):
        label = sections.regimen_label(regimen, design)
        yield Row("regimen_means", label, [SHUT] * early + row[early:])


def _boxes(row: np.ndarray) -> list[float | None]:
    return [None if np.isnan(value) else value for value in row.tolist()]


def _by_history(
    values: np.ndarray, design: Design, split: bool, whole: bool
) -> Iterator[tuple[str, list[Any]]]:
    """Each value once: for everyone, then for each arm up to its decision, then for each cell.

    Where the values are those of `whole` arms, an arm's row runs to the end.
    """

    def row(cells: Sequence[Cell], who: str, span: range) -> tuple[str, list[Any]]:
        letters = " to ".join(dict.fromkeys([cells[0].letter, cells[-1].letter]))
        boxes = _boxes(values[cells[0].position])
        return f"{letters}: {who}", [box if at in span else SHUT for at, box in enumerate(boxes)]

    alike = not split and not sections.varies(values)
    shared = design.occasions if alike else design.alike
    if shared:
        yield row(design.cells, "everyone", range(shared))
    for arm in () if alike else design.tree:
        decision = design.occasions if whole else arm.decision if len(arm.cells) > 1 else shared
        if decision > shared:
            yield row(arm.cells, f"people on {arm.name}", range(shared, decision))
        for cell in () if whole else arm.cells:
            yield row([cell], cell.name, range(decision, design.occasions))


def worksheet_of(plan: Plan) -> bytes:
    """The plan's worksheet, as the bytes of an .xlsx file."""
    import openpyxl
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book, rows = openpyxl.Workbook(), list(_rows(plan))
    page, last = book.active, 2 + max(5, *(len(row.values) for row in rows))
    page.title = "Plan"
    page.append([f"format {FORMAT}", "Planning a SMART: what do you expect?"])
    page["A1"].font, page["B1"].font = (
        Font(FACE, color=GREY, size=8),
        Font(FACE, color=INK, size=15, bold=True),
    )
    for number, row in enumerate([Row("", ABOUT), *rows], start=2):
        if row.key:
            _write(page, number, row, last, plan.design.time_unit)
        else:
            _note(page, number, row.words, last)
    for column in range(1, last + 1):
        width = {1: 12, 2: QUESTION_WIDTH}.get(column, BOX_WIDTH)
        page.column_dimensions[get_column_letter(column)].width = width
    page.sheet_view.showGridLines = False
    page.print_area = f"B1:{get_column_letter(last)}{page.max_row}"
    page.sheet_properties.pageSetUpPr.fitToPage = True
    page.page_setup.fitToWidth, page.page_setup.fitToHeight = 1, 2
    page.page_margins.left = page.page_margins.right = 0.5
    page.page_margins.top = page.page_margins.bottom = 0.6
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _note(page: Any, number: int, words: str, last: int) -> None:
    from openpyxl.styles import Alignment, Font

    cell = page.cell(number, 2, words)
    cell.font = Font(FACE, color=INK, size=10, italic=True)
    cell.alignment = Alignment(wrap_text=True, vertical="center")
    page.merge_cells(start_row=number, end_row=number, start_column=2, end_column=last)
    lines = -(-len(words) // (QUESTION_WIDTH + BOX_WIDTH * (last - 2)))
    page.row_dimensions[number].height = LINE * lines + 8


def _write(page: Any, number: int, row: Row, last: int, unit: str | None) -> None:
    from openpyxl.worksheet.datavalidation import DataValidation

    heading, times = not row.values, row.key == TIMES
    words = f"{row.words} By {unit or 'time'}:" if times else row.words
    cells = [page.cell(number, column) for column in range(1, last + 1)]
    for cell, value in zip(cells, [row.key, words, *row.values], strict=False):
        _put(cell, value)
    # A single answer in words gets room, and a list keeps a box for each entry.
    wide = len(row.values) == 1 and (bool(row.choices) or row.key in ("title", "name"))
    _style(cells, row, wide)
    if wide:
        page.merge_cells(start_row=number, end_row=number, start_column=3, end_column=7)
    room = BOX_WIDTH * (5 if wide else 1)
    texts = [(len(value), room) for value in row.values if isinstance(value, str)]
    lines = max(-(-length // width) for length, width in [(len(words), QUESTION_WIDTH), *texts])
    page.row_dimensions[number].height = min(LINE * lines + (8 if heading else 4), 400)
    if row.choices:
        choices = DataValidation(type="list", formula1=f'"{",".join(row.choices)}"')
        choices.add(cells[2])
        page.add_data_validation(choices)


def _style(cells: list[Any], row: Row, wide: bool) -> None:
    """Shade a heading, and draw a box for each answer."""
    from openpyxl.styles import Alignment, Border, Font, PatternFill, Side

    heading, times = not row.values, row.key == TIMES
    cells[0].font = Font(FACE, color=GREY, size=8)
    for at, cell in enumerate(cells[1:], start=-1):
        cell.font = Font(FACE, color=INK, size=11 if heading else 10, bold=heading or times)
        side = "left" if at < 0 or wide else "center"
        cell.alignment = Alignment(horizontal=side, vertical="center", wrap_text=not heading)
        if heading:
            cell.fill = PatternFill("solid", fgColor=BAND)
        elif 0 <= at < len(row.values) and not times:
            cell.fill = PatternFill("solid", fgColor=UNUSED if row.values[at] is SHUT else BOX)
            cell.border = Border(*[Side(style="thin", color="C9CDD3")] * 4)


def _put(cell: Any, value: Any) -> None:
    """Put a value in a cell, so that text stays text and a number keeps all its digits."""
    from openpyxl.utils.exceptions import IllegalCharacterError

    if isinstance(value, str):
        try:
            cell.value = value
        except IllegalCharacterError:
            raise InputError(
                f"{value!r} has a control character, which a workbook cannot hold. Remove it."
            ) from None
        cell.data_type, cell.quotePrefix = "s", value[:1] in "=+-@"
    elif checks.is_number(value):
        cell.value = repr(float(value)).removesuffix(".0")  # openpyxl would round to 16 digits
        cell.data_type = "n"
    elif value is not SHUT:
        cell.value = value
