"""The report as a Word file, read back by pandoc and by python-docx."""

import io
import re

import docx
import pandas as pd
import pypandoc
import pytest
from docx.oxml.ns import qn

import smartnb as sn
from smartnb.cli import main
from smartnb.files.plans import parse_plan
from smartnb.report.document import Picture, TextTable
from smartnb.report.word import word

pytestmark = pytest.mark.filterwarnings("ignore:Coverage is")
TYPED = '</w:t><w:b/> & {PAGE} "x" =1+1'
PLAN = sn.Plan(
    sn.Design([0, 1], 1, first_names=[TYPED, "Café"]),
    sn.Normal(means={"AB": [0, 0.7], "C": [0, 0.3], "DEF": [0, 0]}, sds=1),
    sn.Rates(0.4, 0.5),
    sn.AR1(rho=0.3),
    aims=[sn.FirstStage()],
    title=TYPED,
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("word")
    sn.write_plan(PLAN, folder / "plan.toml")
    out = folder / "report.docx"
    assert not main(["report", str(folder / "plan.toml"), "--out", str(out), "--trials", "200"])
    return out


def styled(document, name):
    return [each.text for each in document.paragraphs if each.style.name == name]


def test_another_reader_finds_headings_header_rows_and_alt_text(path):
    html = pypandoc.convert_file(path, "html", extra_args=["--wrap=none"])
    headings = re.findall("<h1.*?>(.*?)</h1>", html)
    assert headings[:3] == ["Appendix", "For the protocol", "Design"]
    assert html.count("<thead>") == html.count("<table") >= 7
    assert len(re.findall('<img [^>]*alt="[^"]{30,}"', html)) == html.count("<img") == 4
    assert f"N = {sn.sample_size(PLAN, trials=200, rng=1).n} gives 80% power" in html


def test_tables_and_figures_are_numbered_by_fields_and_fit_the_page(path):
    document = docx.Document(path)
    page, captions = document.sections[0], styled(document, "Caption")
    room = page.page_width - page.left_margin - page.right_margin
    fields = [code.text for code in document.element.iter(qn("w:instrText"))]
    for kind, things in [("Table", document.tables), ("Figure", document.inline_shapes)]:
        numbers = [caption.partition(".")[0] for caption in captions if caption.startswith(kind)]
        assert numbers == [f"{kind} {k + 1}" for k in range(len(things))]
        assert fields.count(f"SEQ {kind} \\* ARABIC") == len(things)
    widths = [sum(column.width for column in table.columns) for table in document.tables]
    assert widths == pytest.approx([room] * len(widths), rel=0.001)
    assert max(shape.width for shape in document.inline_shapes) <= 1.001 * room


def test_what_a_user_typed_stays_text_and_the_plan_can_be_copied_out(path):
    document = docx.Document(path)
    assert styled(document, "Title") == [f"Sample size: {TYPED}"]
    assert document.tables[1].cell(1, 1).text == TYPED
    assert parse_plan("\n".join(styled(document, "Code")).partition("\nsmartnb report")[0]) == PLAN
    assert not document.core_properties.author


def test_a_control_character_becomes_a_space():
    odd = "a\x0bb\x00c"
    blocks = [odd, TextTable(odd, pd.DataFrame({odd: [odd]})), Picture.of(PLAN, odd, odd)]
    document = docx.Document(io.BytesIO(word(odd * 100, blocks)))
    assert document.paragraphs[1].text == document.tables[0].cell(1, 0).text == "a b c"
