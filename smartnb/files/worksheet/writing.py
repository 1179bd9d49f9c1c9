"""The worksheet's rows as an Excel workbook that prints on two pages."""

import io
from typing import Any

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.files.sections import FORMAT
from smartnb.files.worksheet.questions import SHUT, TIMES, Row, rows_of
from smartnb.model.plan import Plan

ABOUT = (
    "Fill in the yellow boxes. A list runs on to the right. Write a share as 0.4 or 40%. To "
    "add an aim, copy the whole rows of another. If you rename a treatment or change the times, "
    "change them in the tables and the aims too. Then give this file to smartnb as the plan."
)
FACE = "Arial"
INK, GREY, BAND, BOX, UNUSED = "1F2937", "8A919C", "DCE8F3", "FFF9DB", "ECEEF1"
QUESTION_WIDTH, BOX_WIDTH, LINE = 52, 13, 13.5  # in letters, letters and points


def worksheet_of(plan: Plan) -> bytes:
    """The plan's worksheet, as the bytes of an .xlsx file."""
    import openpyxl
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book, rows = openpyxl.Workbook(), rows_of(plan)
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
