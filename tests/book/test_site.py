"""Every page of the sample book and of the real one, in Chromium, opened from a file."""

import re
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import expect

from smartnb.book.sources import html_path, read_book

PHONE = {"width": 390, "height": 800}
MAX_HTML = 1_200_000  # bytes, with the values behind a panel
MAX_LOADED = 3_000_000  # with its figures, styles and scripts
# Terminal colours, paths of the machine that built the book, and markup that was not understood.
LEAKS = re.compile(r"\x1b|site-packages|/tmp/|/home/|ipykernel_|np\.(?:float|int)\d+\(\d")
RAW = re.compile(r"\{python\}|:::|@(?:fig|tbl|sec|eq|exr)-|\{#")


@pytest.fixture(params=["sample_site", "site"], ids=["sample", "real"])
def pages(request):
    site = request.getfixturevalue(request.param)
    book = read_book(None if request.param == "site" else Path(__file__).parent / "sample")
    # Beside the pages lie the reports that their cells wrote.
    named = {site / html_path(page.path) for page in book.pages}
    found = sorted(named.intersection(site.rglob("*.html")))
    assert len(found) > 1
    return found


@pytest.fixture
def tab(browser):
    """A page with no network. Using one, or a script error, fails the test."""
    context = browser.new_context(offline=True, viewport={"width": 1400, "height": 900})
    page = context.new_page()
    problems = []

    def note(problem):
        problems.append(f"{page.url}: {problem}")

    page.on("pageerror", note)
    page.on("console", lambda message: message.type == "error" and note(message.text))
    page.on("request", lambda r: r.url.startswith(("file:", "data:", "blob:")) or note(r.url))
    yield page
    context.close()
    assert not problems


def local(url):
    return Path(url2pathname(urlsplit(url).path))


@cache
def anchors(path):
    soup = BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")
    return [element["id"] for element in soup.select("[id]")]


def test_pages_load_whole_and_light_with_working_links(tab, pages):
    loaded, faults = set(), []
    tab.on("requestfinished", lambda request: loaded.add(request.url))
    for path in pages:
        loaded.clear()
        tab.goto(path.as_uri())
        found = []
        for url in set(tab.evaluate("[...document.links].map(link => link.href)")):
            anchor = unquote(urlsplit(url).fragment)
            if url.startswith("file:") and not (
                local(url).is_file() and (not anchor or anchor in anchors(local(url)))
            ):
                found.append(f"broken link {url}")
        found += [f"two of #{name}" for name in anchors(path) if anchors(path).count(name) > 1]
        found += tab.evaluate(
            """[...document.images].filter(image => !image.naturalWidth || !image.alt.trim())
                 .map(image => `missing image or alt text: ${image.src}`)"""
        )
        weight = sum(local(url).stat().st_size for url in loaded if url.startswith("file:"))
        if path.stat().st_size > MAX_HTML or weight > MAX_LOADED:
            found.append(f"{path.stat().st_size:,} bytes, and {weight:,} with what it loads")
        faults += [f"{path.name}: {fault}" for fault in found]
    assert not faults, "\n".join(faults)


def test_pages_show_no_raw_markup_or_machine_paths(pages):
    for path in pages:
        main = BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser").main
        assert not LEAKS.findall(main.get_text()), path.name
        for code in main.select("code, annotation"):
            code.extract()
        assert not RAW.findall(main.get_text()), path.name


def test_chapters_with_code_link_to_their_notebook(pages):
    for path in pages:
        soup = BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")
        links = [link["href"] for link in soup.select(".notebook-link a")]
        shows_code = soup.select(".cell-code") and path.stem != "index"
        assert len(links) == bool(shows_code)
        assert all(re.fullmatch(rf"../notebooks/\w+-{path.stem}.ipynb", link) for link in links)


def test_no_page_scrolls_sideways_on_a_phone(tab, pages):
    tab.set_viewport_size(PHONE)
    widths = {}
    for path in pages:
        tab.goto(path.as_uri())
        tab.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
        widths[path.name] = tab.evaluate("document.documentElement.scrollWidth")
    assert {name: width for name, width in widths.items() if width > PHONE["width"]} == {}


def test_every_value_of_a_table_is_in_view_and_named_on_a_phone(tab, site):
    tab.set_viewport_size(PHONE)
    hidden = """[...document.querySelectorAll('.table-box')]
                  .filter(box => box.scrollWidth > box.clientWidth).map(box => box.textContent)"""
    for path in sorted(site.glob("chapters/*.html")):
        tab.goto(path.as_uri())
        tab.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
        tab.evaluate("new Promise(requestAnimationFrame)")
        assert tab.evaluate(hidden) == [], path.name

    tab.goto((site / "chapters" / "first-size.html").as_uri())
    result = tab.locator(".table-box").first
    shown = "cells => cells.map(cell => getComputedStyle(cell, '::before').content)"
    names = [f'"{name}"' for name in result.locator("th").all_text_contents()]
    assert result.locator("tbody tr:first-child td").evaluate_all(shown)[1:] == names[1:]
    tab.set_viewport_size({"width": 1280, "height": 800})
    expect(result.locator("thead")).to_be_visible()


def test_search_finds_every_page_by_its_title(tab, pages):
    for start, path in zip(pages, [*pages[1:], pages[0]], strict=True):
        title = BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser").h1.get_text()
        tab.goto(start.as_uri())
        tab.keyboard.press("/")
        tab.get_by_role("searchbox").fill(title)
        tab.locator(f"dialog a[href$='{path.name}']").click()
        tab.wait_for_url(path.as_uri())


def test_next_leads_through_every_page_and_previous_leads_back(tab, pages):
    tab.goto(next(path for path in pages if path.name == "index.html").as_uri())
    seen = [tab.url]
    while tab.locator("a[rel=next]").count():
        tab.goto(tab.locator("a[rel=next]").evaluate("link => link.href"))
        assert tab.locator("a[rel=prev]").evaluate("link => link.href") == seen[-1]
        seen.append(tab.url)
    assert sorted(map(local, seen)) == pages


def test_search_by_keyboard_in_either_spelling_and_with_odd_input(tab, sample_site):
    tab.goto((sample_site / "index.html").as_uri())
    tab.get_by_role("button", name="Search the book").click()
    box = tab.get_by_role("searchbox")
    box.fill("<b>([*\\")
    expect(tab.get_by_role("status")).to_contain_text("Nothing found")
    box.fill("Randomization share")
    expect(tab.locator("dialog mark")).to_have_text(["share", "randomisation"])
    box.fill("abstain")
    box.press("Enter")
    tab.wait_for_url(re.compile(r"counts\.html#sec-counts-exercises$"))


def test_a_term_comes_first_as_it_is_typed_and_leads_to_its_definition(tab, site):
    tab.goto((site / "index.html").as_uri())
    tab.keyboard.press("/")
    for typed, anchor in [
        ("Holm's method", "holm"),
        ("nonresponder", "responder"),
        ("drop-out", "attrition"),
        ("AR(1)", "ar1"),
        ("bootstrap", "bootstrap"),
    ]:
        tab.get_by_role("searchbox").fill(typed)
        found = tab.locator("dialog li a")
        expect(found.first).to_have_attribute("href", re.compile(f"glossary.html#{anchor}$"))
        assert found.count() > 1


def test_copy_gives_the_code_alone(tab, sample_site):
    tab.context.grant_permissions(["clipboard-read", "clipboard-write"])
    tab.goto((sample_site / "chapters" / "counts.html").as_uri())
    tab.locator(".solution summary").first.click()
    tab.locator(".solution .copy").click()
    expect(tab.locator(".solution .copy")).to_have_text("Copied")
    copied = tab.evaluate("navigator.clipboard.readText()")
    assert copied == "doubled = 2 * counts\nplt.plot(doubled);"


def test_the_menu_opens_on_a_phone(tab, sample_site):
    tab.set_viewport_size(PHONE)
    tab.goto((sample_site / "index.html").as_uri())
    link = tab.locator("#chapters").get_by_text("Typed things")
    expect(link).to_be_hidden()
    tab.get_by_role("button", name="Chapters").click()
    link.click()
    expect(tab.locator("h1")).to_have_text("Typed things")


def test_no_figure_is_shrunk_much_on_a_phone(tab, pages):
    tab.set_viewport_size(PHONE)
    scales = {}
    for path in pages:
        tab.goto(path.as_uri())
        tab.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
        # Figures are drawn with two dots to a pixel.
        scales |= tab.evaluate(
            """Object.fromEntries([...document.images]
                 .map(image => [image.currentSrc, 2 * image.width / image.naturalWidth]))"""
        )
    assert any(name.endswith("-narrow.png") for name in scales)
    assert {name: scale for name, scale in scales.items() if not 0.72 < scale < 1.01} == {}


def test_no_figure_of_the_book_scrolls_sideways_on_a_phone(site):
    boxed = re.compile(r'class="wide-figure".*?src="(.*?)"')
    texts = [path.read_text(encoding="utf-8") for path in site.rglob("*.html")]
    assert any("-narrow.png" in text for text in texts)
    assert [name for text in texts for name in boxed.findall(text)] == []


def test_the_slides_load_offline_fit_the_screen_and_turn(tab, pages):
    tab.set_viewport_size({"width": 1280, "height": 720})
    tab.goto((pages[-1].parent / "slides.html").as_uri())
    assert tab.evaluate("[...document.images].every(image => image.naturalWidth && image.alt)")
    assert all(local(url).is_file() for url in tab.evaluate("[...document.links].map(a => a.href)"))
    spilling = "slides.filter(one => one.scrollHeight > 721).map(one => one.textContent)"
    assert tab.evaluate(spilling) == []
    for key, slide in [("ArrowRight", 1), ("Space", 2), ("ArrowLeft", 1)]:
        tab.keyboard.press(key)
        tab.wait_for_function(f"scrollY == 720 * {slide}")
    tab.keyboard.press("ArrowRight")
    tab.wait_for_function("current == 2")
    for height in (400, 1000):
        tab.set_viewport_size({"width": 1280, "height": height})
        tab.wait_for_function(f"scrollY == {height} * 2")


def test_the_slides_follow_the_timetable_and_the_chapters(sample_site):
    deck = BeautifulSoup((sample_site / "slides.html").read_text("utf-8"), "html.parser")
    slides = deck.select("main > section")
    kinds = ["front", "session", "goals", "figure", "figure", "task", "session"]
    assert [slide["class"][0] for slide in slides] == kinds
    words = ["sample book", "09:00", "Draw a count.", "Five counts", "is 7.", "Double the", "Break"]
    assert all(said in slide.text for said, slide in zip(words, slides, strict=True))
    assert "Solution" not in deck.text


def test_every_chapter_of_the_half_day_has_its_goals_or_figures_on_the_slides(site):
    deck = BeautifulSoup((site / "slides.html").read_text("utf-8"), "html.parser")
    named = {link["href"].partition("#")[0] for link in deck.select(".session a")}
    with_goals = {link["href"] for link in deck.select(".goals h2 a")}
    assert len(named) > 3
    assert with_goals == {path for path in named if "Goals" in (site / path).read_text("utf-8")}
    assert len(deck.select(".figure")) >= len(with_goals)
    panels = {path for path in with_goals if "sn-panel" in (site / path).read_text("utf-8")}
    assert {link["href"].partition("#")[0] for link in deck.select("a.panel")} == panels != set()


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_the_cheat_sheet_prints_on_one_page(tab, site, paper):
    tab.goto((site / "chapters" / "cheat-sheet.html").as_uri())
    assert len(re.findall(rb"/Type\s*/Page\b", tab.pdf(format=paper))) == 1
