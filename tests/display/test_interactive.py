"""The two skins, on a toy panel whose numbers can be worked out by eye."""

import json
import re
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from IPython.core.formatters import DisplayFormatter

import smartnb as sn
from smartnb.display import panels
from smartnb.display.interactive import (
    Axis,
    Bars,
    Chart,
    Choice,
    Definition,
    Guideline,
    Line,
    Points,
    Slider,
    Trials,
    View,
    markup,
    remember,
)
from smartnb.display.interactive.panel import Panel
from smartnb.display.interactive.scales import frames
from smartnb.display.palette import spread


@pytest.fixture
def toy():
    @remember
    def height(size):
        if size == 3:
            raise sn.InputError("`size` may not be 3.")
        if size == 4:
            warnings.warn("Four is doubtful.", stacklevel=1)
        if size == 5:
            raise ZeroDivisionError
        return 10 * size

    def view(size, sign, trials):
        top = height(size) * (1 if sign == "up" else -1)
        chart = Chart(Axis("x"), Axis("y"), [Line([0, 1], [0, top], "line")])
        return View(f"plan {size}", [chart], {"top": f"<{top:g}>", "trials": f"{trials}"})

    controls = [
        Slider("size", "Size", [1, 2, 3, 4], 1.5, live=[1, 2, 3, 4, 5]),
        Choice("sign", "Sign", {"up": "Up", "down": "Down"}, "up"),
    ]
    return Panel("toy", Definition("Toy", controls, view, Trials(move=11, page=22, full=33)))


def shown(panel):
    return panel.widget.children[-2].value.partition("</style>")[2]


def test_widgets_recompute_and_hand_back_the_plan(toy):
    assert toy.plan == "plan 1.5"
    assert "&lt;15&gt;" in shown(toy)
    toy.controls["size"].value, toy.controls["sign"].value = 2, "down"
    assert "&lt;-20&gt;" in shown(toy)
    assert (toy.plan, toy.setting) == ("plan 2", {"size": 2, "sign": "down"})
    assert toy.at(size=7).readout == {"top": "<-70>", "trials": "22"}
    assert toy.setting["size"] == 2


def test_the_button_gives_the_full_run_until_the_next_move(toy):
    button, status = toy.widget.children[-1].children
    button.click()
    assert "<dd>33</dd>" in shown(toy)
    assert status.value == "From 33 simulated trials."
    toy.controls["size"].value = 2
    assert "<dd>11</dd>" in shown(toy)


def test_an_impossible_setting_is_a_sentence_and_has_no_plan(toy):
    toy.controls["size"].value = 3
    assert "impossible. <code>size</code> may not be 3." in shown(toy)
    with pytest.raises(sn.InputError, match="may not be 3"):
        toy.plan  # noqa: B018
    toy.controls["size"].value = 2
    assert toy.plan == "plan 2"


def test_a_crash_leaves_no_stale_number(toy):
    with pytest.raises(ZeroDivisionError):
        toy.controls["size"].value = 5
    assert "stopped before it finished" in shown(toy)
    assert "<dd>" not in shown(toy)


def test_a_warning_is_shown_every_time_even_from_the_cache(toy):
    for size in (4, 2, 4):
        toy.controls["size"].value = size
        assert ("Four is doubtful." in shown(toy)) == (size == 4)
    with pytest.warns(UserWarning, match="Four is doubtful"):
        toy.at()


def test_each_place_gets_only_its_own_skin(toy, monkeypatch):
    monkeypatch.setenv("QUARTO_DOCUMENT_FILE", "power.qmd")
    published = DisplayFormatter().format(toy)[0]
    assert set(published) == {"text/plain", "text/markdown"}
    assert published["text/markdown"].startswith("```{=html}\n<div")
    assert toy._live is None
    monkeypatch.delenv("QUARTO_DOCUMENT_FILE")
    live = DisplayFormatter().format(toy)[0]
    assert set(live) == {"text/plain", "application/vnd.jupyter.widget-view+json"}


def test_the_page_stores_every_setting_on_one_pair_of_axes(toy, monkeypatch):
    monkeypatch.setenv("QUARTO_DOCUMENT_FILE", "power.qmd")
    stored = json.loads(re.search(r"json'>(.*?)</script>", toy._repr_markdown_())[1])
    assert stored["controls"] == [["size", ["1", "1.5", "2", "3", "4"]], ["sign", ["Up", "Down"]]]
    said = ["".join(stored["pieces"][k] for k in readout) for _, readout in stored["views"]]
    tops = [found[1] for text in said if (found := re.search(r"&lt;(.*?)&gt;", text))]
    assert tops == ["10", "-10", "15", "-15", "20", "-20", "40", "-40"]
    assert len({drawn[0] for drawn, _ in stored["views"] if drawn}) == 1


def test_marks_land_where_the_axes_say():
    marks = [
        Line([0, 5, 6, 8, 10], [0, 1, np.nan, 2, 4]),
        Bars([5], [3], width=2),
        Points([2.5], [1]),
        Guideline(y=3),
    ]
    view = View(None, [Chart(Axis("x", 0, 10), Axis("y", 0, 4), marks)], {})
    chart = ElementTree.fromstring("".join(markup.charts(view, frames([view]))))
    paths = [path.get("d") for path in chart.iter("path")]
    assert paths == ["M0,1000 500,750M800,500 1000,0", "M400,1000V250H600V1000"]
    assert [(dot.get("cx"), dot.get("cy")) for dot in chart.iter("circle")] == [("25%", "75%")]
    assert chart.find(".//line[@class='rule']").get("y1") == "25%"
    assert {t.text: t.get("y") for t in chart.iterfind(".//text[@class='y']")}["3"] == "25%"


@given(st.lists(st.floats(-1e6, 1e6).map(lambda y: round(y, 3)), min_size=1, max_size=6))
def test_axes_hold_every_value_and_have_ticks(values):
    views = [View(None, [Chart(Axis(), Axis(), [Points([y], [y])])], {}) for y in values]
    for scale in frames(views)[0]:
        assert (np.abs(scale.share(values) - 0.5) <= 0.5 + 1e-6).all()
        assert len({text for _, text in scale.ticks}) == len(scale.ticks) >= 2


@given(st.lists(st.floats(0, 100), min_size=1, max_size=8))
def test_labels_keep_their_order_and_never_overlap(wanted):
    placed = spread(wanted, 10, 0, 100)
    assert (np.diff(placed[np.argsort(wanted, kind="stable")]) > 10 - 1e-9).all()
    assert (np.abs(placed - 50) <= 45 + 1e-9).all()


def test_a_panel_is_added_by_adding_a_file(tmp_path, monkeypatch, plan):
    (tmp_path / "brand_new.py").write_text(
        "from smartnb.display.interactive import Definition, Slider, View\n"
        "def define(plan, seed):\n"
        "    view = lambda k: View(plan, [], {'twice': str(2 * k)})\n"
        "    return Definition('New', [Slider('k', 'k', [1, 2], 1)], view)\n"
    )
    monkeypatch.setattr(panels, "__path__", [*panels.__path__, str(tmp_path)])
    assert sn.panel("brand-new", plan, k=21).at().readout == {"twice": "42"}
