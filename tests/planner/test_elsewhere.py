"""What other computers do differently: their shells, their fonts, Word's lock, and Colab."""

import re
import shlex
from pathlib import Path

import ipywidgets as widgets
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

import smartnb as sn
from smartnb.cli.flags import as_command
from smartnb.display import style
from smartnb.files.plans import plan_text
from smartnb.planner import markup, planner

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    "page",
    [ROOT / "README.md", ROOT / "index.qmd", *ROOT.glob("chapters/*.qmd")],
    ids=lambda page: page.name,
)
def test_commands_suit_zsh_cmd_and_powershell(page):
    """None of them has comments by default, PowerShell 5 has no &&, and cmd no single quotes."""
    blocks = re.findall(
        r"(?:```|\{fence\})bash\n(.*?)(?:```|\{fence\})", page.read_text("utf-8"), re.S
    )
    assert not [block for block in blocks if re.search(r"#|&&|'", block)]


def test_advice_quotes_a_flags_value_as_cmd_needs():
    words = ["--where", "VISIT=Week 4", "--sheet", "Ann's", "a;b"]
    assert as_command(words) == """--where "VISIT=Week 4" --sheet "Ann's" "a;b\""""
    assert shlex.split(as_command([*words, '5" or $x'])) == [*words, '5" or $x']


def test_a_report_that_is_open_in_word_is_refused_before_any_simulation(tmp_path, monkeypatch):
    (path := tmp_path / "size.docx").write_bytes(b"old")
    opening = Path.open

    def locked(self, mode="r", *others, **options):
        if self == path and mode != "rb":
            raise PermissionError(13, "Permission denied")
        return opening(self, mode, *others, **options)

    monkeypatch.setattr(Path, "open", locked)
    with pytest.raises(sn.InputError, match="open in another program, such as Word"):
        sn.report(sn.read_plan("starter"), path, trials=1_000_000)  # which would take minutes
    assert path.read_bytes() == b"old"


def chinese_font(path):
    """A font under a name that Windows has, with a triangle for one character."""
    pen, font = TTGlyphPen(None), FontBuilder(1000, isTTF=True)
    pen.moveTo((0, 0)), pen.lineTo((400, 800)), pen.lineTo((800, 0)), pen.closePath()
    font.setupGlyphOrder([".notdef", "mark"])
    font.setupCharacterMap({ord("教"): "mark"})
    font.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "mark": pen.glyph()})
    font.setupHorizontalMetrics({".notdef": (800, 0), "mark": (800, 0)})
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "SimHei", "styleName": "Regular", "psName": "SimHei"})
    font.setupOS2(), font.setupPost(), font.save(path)
    return path


def test_chinese_names_are_drawn_in_an_installed_font_or_said_to_lack_one(tmp_path, monkeypatch):
    design = sn.Design([0, 1, 2], 2, first_names=["教", "App"])
    fonts = [
        font for font in font_manager.fontManager.ttflist if font.name not in style.OTHER_FONTS
    ]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", fonts)
    with pytest.warns(UserWarning, match="missing from font"):
        assert "no font for “教”" in markup.figure(design, "")
    font_manager.fontManager.addfont(chinese_font(tmp_path / "font.ttf"))
    assert "no font" not in markup.figure(design, "")  # and a missing glyph's warning would fail


def test_the_panels_and_the_planner_need_nothing_that_ipywidgets_7_lacks(monkeypatch):
    """Colab has that release, with fewer traits and methods. An upload there is a dict."""
    newer, start = {"description_allow_html", "tooltip"}, widgets.Widget.__init__
    known = set(widgets.Text.class_trait_names()) - newer

    def older(self, **traits):
        assert not newer & set(traits)
        start(self, **traits)

    monkeypatch.setattr(widgets.Text, "class_trait_names", lambda: known)
    monkeypatch.delattr(widgets.Widget, "_repr_mimebundle_")
    monkeypatch.setattr(widgets.Widget, "__init__", older)
    monkeypatch.setattr(markup, "figure", lambda *_: "")
    panel = sn.panel("subgroups")
    view = panel._repr_mimebundle_()["application/vnd.jupyter.widget-view+json"]
    assert view["model_id"] == panel.widget.model_id
    form, plan = planner(), sn.read_plan("drinks")
    form._heard("file", "upload", {"mine.toml": {"content": plan_text(plan).encode()}})
    assert form.plan == plan
