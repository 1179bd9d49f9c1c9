"""A document's blocks as a Word file, in Word's own styles, so that pasted parts fit in."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Emu, Mm, Pt, RGBColor

from smartnb.display.palette import INK, PALE
from smartnb.report.document import Aside, Block, Code, Heading, Picture, TextTable

FONT, CODE_FONT = "Arial", "Courier New"
WIDTH = Mm(165)  # of the text, which fits both A4 and US Letter
TABLE_POINTS = 9
MOST_KEPT_TOGETHER = 20  # rows of a table that is not split between pages
#: For each style: its size in points, whether it is bold, and the space before and after it.
STYLES = {
    "Normal": (11, False, 0, 8),
    "Title": (20, True, 0, 10),
    "Heading 1": (14, True, 18, 6),
    "Caption": (9.5, False, 8, 8),
    "Lead": (12, True, 0, 10),
    "Summary": (9.5, False, 0, 5),
    "Caution": (10, False, 8, 8),
    "Note": (10, False, 4, 8),
    "Code": (8.5, False, 0, 0),
    "Table Text": (TABLE_POINTS, False, 2, 2),
    "Table Heading": (TABLE_POINTS, True, 2, 2),
    "Table Note": (8, False, 4, 0),
}
_ASIDES = {
    "lead": "Lead",
    "caution": "Caution",
    "note": "Note",
    "summary": "Summary",
    "quote": "Normal",
}
_FIELD_MARKS = ("begin", "separate", "end")
_UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _text(words: object) -> str:
    """`words`, with a space for each control character that a Word file cannot hold."""
    return _UNWRITABLE.sub(" ", str(words))


def _element(tag: str, *children: Any, **attributes: object) -> Any:
    """A part of Word's XML, for the few things that python-docx has no call for."""
    made = OxmlElement(f"w:{tag}", {qn(f"w:{name}"): str(v) for name, v in attributes.items()})
    made.extend(children)
    return made


def _rule(side: str, eighths: int, color: str, space: int = 0) -> Any:
    return _element(side, val="single", sz=eighths, space=space, color=color.lstrip("#"))


def _set_styles(styles: Any) -> None:
    for name, (points, bold, before, after) in STYLES.items():
        if name not in styles:
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
        style = styles[name]
        for theme in style.element.xpath(".//w:rFonts | .//w:pBdr"):  # the template's own look
            theme.getparent().remove(theme)
        if name == "Caution":
            style.element.get_or_add_pPr().append(_element("pBdr", _rule("left", 24, "D55E00", 8)))
            style.paragraph_format.left_indent = Pt(11)
        font, spacing = style.font, style.paragraph_format
        font.name, font.size, font.bold = CODE_FONT if name == "Code" else FONT, Pt(points), bold
        font.color.rgb, font.italic = RGBColor(0, 0, 0), name == "Note"
        spacing.space_before, spacing.space_after = Pt(before), Pt(after)
        spacing.line_spacing, spacing.widow_control = 1.1 if name == "Normal" else 1, True
    for language in styles.element.xpath(".//w:lang"):
        language.set(qn("w:val"), "en-GB")


def _column_widths(table: TextTable) -> list[int]:
    """Each column holds its longest word or number, and the rest of the page goes by need."""
    least, most = [], []
    for (name, column), numeric in zip(table.body.items(), table.numeric, strict=True):
        entries = [str(entry) for entry in column]
        unbroken = [*str(name).split(" "), *(entries if numeric else " ".join(entries).split(" "))]
        least.append(min(max(map(len, unbroken), default=1), 20) + 3)
        most.append(max(least[-1], *(len(text) + 3 for text in [str(name), *entries])))
    room, wanted = WIDTH / Pt(0.56 * TABLE_POINTS), sum(most) - sum(least)  # in letters
    share = min(max(room - sum(least), 0) / max(wanted, 1), 1)
    letters = [low + share * (high - low) for low, high in zip(least, most, strict=True)]
    return [round(WIDTH * each / sum(letters)) for each in letters]


class _Writer:
    """Adds blocks to a new document, and numbers its tables and figures."""

    def __init__(self, title: str) -> None:
        self.document: Any = docx.Document()
        self._counts: Counter[str] = Counter()
        self._after_table = False
        _set_styles(self.document.styles)
        # Giving a style by its name would search all the styles each time.
        self._ids = {name: self.document.styles[name].style_id for name in (*STYLES, "Strong")}
        for mode in self.document.settings.element.xpath("//*[@w:name='compatibilityMode']"):
            mode.set(qn("w:val"), "15")  # or Word would open the file in its compatibility mode
        about, page = self.document.core_properties, self.document.sections[0]
        about.title, about.author, about.comments = _text(title)[:255], "", ""
        about.last_modified_by, about.language = "", "en-GB"
        about.created = about.modified = datetime.now(UTC)
        page.page_width, page.page_height = Mm(210), Mm(297)
        page.left_margin = page.right_margin = Emu((page.page_width - WIDTH) // 2)
        page.top_margin = page.bottom_margin = Mm(22)
        footer = page.footer.paragraphs[0]
        footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
        self._field(footer, "PAGE", 1)
        self._paragraph(title, "Title")

    def add(self, block: Block) -> None:
        """Append one block."""
        match block:
            case Heading(words, new_page):
                self._paragraph(words, "Heading 1").paragraph_format.page_break_before = (
                    new_page or None
                )
            case Aside(words, kind):
                self._paragraph(words, _ASIDES[kind])
            case Code(text):
                lines = [self._paragraph(line, "Code") for line in text.rstrip().split("\n")]
                lines[-1].paragraph_format.space_after = Pt(10)
            case TextTable():
                self._table(block)
            case Picture():
                self._picture(block)
            case _:
                self._paragraph(block)

    def _paragraph(self, words: str = "", style: str = "Normal") -> Any:
        paragraph = self.document.add_paragraph(_text(words))
        paragraph._p.style = None if style == "Normal" else self._ids[style]
        if self._after_table and style != "Heading 1":  # a table has no space of its own below
            paragraph.paragraph_format.space_before = Pt(14)
        self._after_table = False
        return paragraph

    @staticmethod
    def _field(paragraph: Any, instruction: str, value: int, style: str | None = None) -> None:
        """A number that Word keeps up to date."""
        begin, middle, end = (_element("fldChar", fldCharType=t) for t in _FIELD_MARKS)
        code, shown = _element("instrText"), _element("t")
        code.text, shown.text = instruction, str(value)
        for part in (begin, code, middle, shown, end):
            run = paragraph.add_run()._r
            run.style = style
            run.append(part)

    def _caption(self, kind: str, words: str) -> Any:
        self._counts[kind] += 1
        caption = self._paragraph(style="Caption")
        caption.add_run(f"{kind} ")._r.style = strong = self._ids["Strong"]
        self._field(caption, f"SEQ {kind} \\* ARABIC", self._counts[kind], strong)
        caption.add_run(". ")._r.style = strong
        caption.add_run(_text(words))
        return caption

    def _table(self, block: TextTable) -> None:
        self._caption("Table", block.caption).paragraph_format.keep_with_next = True
        rows, widths = [list(block.frame), *block.frame.to_numpy()], _column_widths(block)
        table, numeric = self.document.add_table(len(rows), len(widths)), block.numeric
        table.autofit = False
        rules = [_rule("top", 8, INK), _rule("bottom", 8, INK), _rule("insideH", 2, PALE)]
        table._tbl.tblPr.find(qn("w:tblLayout")).addprevious(_element("tblBorders", *rules))
        for column, width in zip(table.columns, widths, strict=True):
            column.width = Emu(width)
        kept = len(rows) - 1 if len(rows) <= MOST_KEPT_TOGETHER else 2
        heading, body = (self._ids[f"Table {k}"] for k in ("Heading", "Text"))
        for k, (row, entries) in enumerate(zip(table.rows, rows, strict=True)):
            marks = ["cantSplit"] if k else ["cantSplit", "tblHeader"]
            row._tr.get_or_add_trPr().extend(map(_element, marks))
            if k - 1 in block.headings:
                whole = row.cells[0].merge(row.cells[-1])
                whole.width, paragraph = Emu(sum(widths)), whole.paragraphs[0]
                paragraph._p.style, paragraph.paragraph_format.keep_with_next = heading, True
                paragraph.add_run(_text(entries[0]))
                continue
            # A long table may break between its parts, but not inside one.
            together = k < kept or (bool(block.headings) and k not in block.headings)
            together = bool(block.note) if k == len(rows) - 1 else together
            for cell, entry, width, right in zip(row.cells, entries, widths, numeric, strict=True):
                cell.width, paragraph = Emu(width), cell.paragraphs[0]
                paragraph._p.style = body if k else heading
                paragraph.add_run(_text(entry))
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if right else None
                paragraph.paragraph_format.keep_with_next = together or None
                if not k:
                    cell._tc.tcPr.append(_element("tcBorders", _rule("bottom", 6, INK)))
                    cell._tc.tcPr.append(_element("vAlign", val="bottom"))
        if block.note:
            self._paragraph(block.note, "Table Note")
        self._after_table = True

    def _picture(self, block: Picture) -> None:
        paragraph = self._paragraph()
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
        paragraph.paragraph_format.keep_with_next = True
        paragraph.paragraph_format.space_after = Pt(0)
        shape = paragraph.add_run().add_picture(io.BytesIO(block.png))
        scale = min(WIDTH / shape.width, Mm(min(block.tallest, Picture.tallest)) / shape.height, 1)
        shape.width, shape.height = (Emu(round(scale * x)) for x in (shape.width, shape.height))
        shape._inline.attrib.update(dict.fromkeys(["distL", "distR"], "0"))
        shape._inline.docPr.set("descr", _text(block.alt))
        self._caption("Figure", block.caption)


def word(title: str, blocks: Sequence[Block]) -> bytes:
    """One .docx file, with numbered captions, header rows and figures that have alt text."""
    writer, file = _Writer(title), io.BytesIO()
    for block in blocks:
        writer.add(block)
    writer.document.save(file)
    return file.getvalue()
