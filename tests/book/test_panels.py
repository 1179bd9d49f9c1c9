"""The published panels, in Chromium, against the package."""

import ast
import re
import warnings
from pathlib import Path

import pytest

import smartnb as sn
from smartnb.display.interactive import Slider, View
from smartnb.display.panels import names

CHAPTERS = Path(__file__).resolve().parents[2] / "chapters"


def names_in(node, context):
    return {n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, context)}


def binds(statement):
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return {(alias.asname or alias.name).partition(".")[0] for alias in statement.names}
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    targets = [n for n in ast.walk(statement) if isinstance(getattr(n, "ctx", None), ast.Store)]
    return set().union(*(names_in(target, ast.Load | ast.Store) for target in targets))


def chapter_panel(name):
    """The chapter that shows a panel, and the panel as made by only the lines that it needs."""
    for chapter in sorted(CHAPTERS.glob("*.qmd")):
        cells = re.findall(r"^```\{python\}\n(.*?)^```", chapter.read_text("utf-8"), re.M | re.S)
        if not any(re.search(rf"sn\.panel\(\s*\"{name}\"", cell) for cell in cells):
            continue
        statements = ast.parse("\n".join(cells)).body
        place, call = next(
            (place, node)
            for place, statement in enumerate(statements)
            for node in ast.walk(statement)
            if isinstance(node, ast.Call) and ast.unparse(node).startswith(f"sn.panel({name!r}")
        )
        needed, kept = names_in(call, ast.Load), []
        for statement in reversed(statements[:place]):
            if binds(statement) & needed:
                needed |= names_in(statement, ast.Load)
                kept.insert(0, statement)
        scope = {}
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            exec(compile(ast.Module(kept, []), chapter.name, "exec"), scope)
            return chapter.stem, eval(ast.unparse(call), scope)
    pytest.fail(f"No chapter shows the panel {name}.")


@pytest.fixture
def page(browser):
    """A phone's page, which must give no script error and ask nothing of the network."""
    page, faults = browser.new_page(viewport={"width": 390, "height": 800}), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
    yield page
    page.close()
    assert not faults


def assert_shows(box, view):
    if isinstance(view, View):
        labels, values = (box.locator(tag).all_text_contents() for tag in ("dt", "dd"))
        assert dict(zip(labels, values, strict=True)) == dict(view.readout)
        assert box.locator(".sn-caution").count() == len(view.cautions)
    else:
        assert box.locator(".sn-refusal").text_content() == view.replace("`", "")


def own_page(page, panel, tmp_path, monkeypatch):
    monkeypatch.setenv("QUARTO_DOCUMENT_FILE", "page.qmd")
    fence = panel._repr_markdown_()
    html = fence.removeprefix("```{=html}\n").removesuffix("\n```")
    (tmp_path / "page.html").write_text(f"<!doctype html><meta charset=utf-8>{html}", "utf-8")
    page.goto((tmp_path / "page.html").as_uri())
    return html


@pytest.mark.parametrize("name", names())
def test_each_control_shows_the_packages_numbers_by_keyboard(name, site, page):
    chapter, panel = chapter_panel(name)
    definition, setting = panel.definition, panel.setting
    trials = definition.trials and definition.trials.page
    page.goto((site / "chapters" / f"{chapter}.html").as_uri())
    box = page.locator(f"[data-panel={name}]").first
    assert_shows(box, definition.attempt(setting, trials))
    axes = box.locator(".axes").all_text_contents()

    for control in definition.controls:
        texts, values = zip(*control.stops().items(), strict=True)
        was = values.index(control.start)
        step = 1 if was + 1 < len(values) else -1
        slides = isinstance(control, Slider)
        handle = box.locator(f"[name={control.name}]" + ("" if slides else ":checked"))
        handle.press("ArrowRight" if step == 1 else "ArrowLeft")
        setting[control.name] = values[was + step]
        assert_shows(box, definition.attempt(setting, trials))
        assert not slides or handle.get_attribute("aria-valuetext") == texts[was + step]
        assert box.locator(".axes").all_text_contents() == axes

    assert box.locator(".sn-readout").get_attribute("aria-live") == "polite"
    assert len(box.evaluate("panel => panel.outerHTML").encode()) < 400_000
    spilling = """panel => [...panel.querySelectorAll("text, input, dd, .sn-legend span")]
        .filter(part => { const box = part.getBoundingClientRect();
                          return box.width && (box.left < 0 || box.right > 390); })
        .map(part => part.outerHTML)"""
    assert box.evaluate(spilling) == []


@pytest.fixture
def small():
    outcome = sn.NegativeBinomial(means=1.2, zeros=0.5)
    return sn.Plan(sn.Design([0, 1, 2], 2), outcome, sn.AtMost(0), sn.AR1(rho=0.3))


def test_an_impossible_setting_gives_a_sentence_and_hides_the_marks(
    page, small, tmp_path, monkeypatch
):
    own_page(page, sn.panel("elicitation", small), tmp_path, monkeypatch)
    bars = page.locator("path.bars").first
    page.locator("[name=zeros]").press("Home")
    assert "mean 1.2 has more than 0.301" in page.locator(".sn-readout").inner_text()
    assert not bars.is_visible()
    page.locator("[name=zeros]").press("End")
    assert "60.0%" in page.locator("dd").all_text_contents()
    assert bars.is_visible()


def test_a_users_text_stays_text(page, small, tmp_path, monkeypatch):
    odd = "Days <b>dry</b> & 'more' </script> <!-- ``` {{< var x >}} $x$"
    named = small.replace(outcome_name=odd, first_names=(odd, "other"))
    html = own_page(page, sn.panel("elicitation", named), tmp_path, monkeypatch)
    assert "```" not in html
    assert "{{<" not in html
    page.locator("[name=means]").press("End")
    assert page.locator("text.name").text_content() == odd
    assert odd in page.locator(".sn-subtitle").text_content()
    assert page.locator("b", has_text="dry").count() == 0
