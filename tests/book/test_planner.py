"""The planner in Chromium, against the real server on loopback."""

import signal
import sys
import warnings
from urllib.parse import urlsplit

import pytest
from planner_cases import DRINKING, drinking, served, type_in
from playwright.sync_api import expect

import smartnb as sn
from smartnb.planner.draft import simple_example

pytestmark = pytest.mark.slow
PATIENCE = 180_000  # milliseconds; only a broken run waits this long
expect.set_options(timeout=PATIENCE)
#: The shared server meets what it would on Windows, and on a Mac with many files open already.
ELSEWHERE = [
    "import mimetypes, resource",
    "mimetypes.add_type('text/plain', '.js')",
    "resource.setrlimit(resource.RLIMIT_NOFILE, (32, 256))",
]
NEW_VISIT = {"visit": None, "version": 0, "events": []}


@pytest.fixture(scope="module")
def address():
    with served("limits.MAX_VISITORS = 20", *ELSEWHERE * (sys.platform != "win32")) as (own, _):
        yield own


@pytest.fixture
def page(browser):
    errors = []
    with browser.new_context() as context:
        context.set_default_timeout(PATIENCE)
        context.on("weberror", errors.append)
        yield context.new_page()
        for each in context.pages:
            each.goto("about:blank")
    assert errors == []


def saved(page, name, folder):
    with page.expect_download() as download:
        page.get_by_role("link", name=f"Download the {name}").press("Enter")
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


def test_a_grants_section_from_a_blank_form_on_a_phone(page, address, tmp_path):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(address)
    page.get_by_label("Start from").press("ArrowDown")
    page.keyboard.press("Tab")  # on to "Start again"
    page.keyboard.press("Enter")
    expect(page.get_by_label("Visit 1", exact=True)).to_have_value("")
    unit = page.get_by_label("Unit of time")
    unit.press("Home")
    expect(unit).to_have_css("outline-style", "solid")
    expect(unit).to_have_accessible_description("Such as day, week or month.")
    type_in(page, [*DRINKING, ("More about the simulation",), ("Simulated trials", "100")])
    page.get_by_role("button", name="Find power").press("Enter")
    plan = sn.read_plan(saved(page, "plan", tmp_path))
    with warnings.catch_warnings(action="ignore"):  # so few trials may fall short by chance
        assert plan == drinking().replace(sizing={"n": 300, "trials": 100, "rng": 1})
        power = sn.power(plan).table["power"].iloc[0]
    expect(page.locator(".sn-answer")).to_contain_text(f"{power:.0%}")
    for words in ("300 participants", "0.75", "site and sex", "20%"):
        expect(page.locator("blockquote")).to_contain_text(words)
    expect(page.locator(".sn-planner img").nth(1)).to_be_visible()
    width, height = page.locator("html").evaluate("all => [all.scrollWidth, all.scrollHeight]")
    assert width <= 390
    assert height > 800  # so it is the page that scrolls, and its width is the form's
    assert [url for url in asked if not url.startswith((address, "data:", "blob:"))] == []


def test_n_outlasts_a_title_and_its_report_is_downloaded(page, address, tmp_path):
    page.goto(address)
    type_in(page, [("More about the simulation",), ("Simulated trials", "100"), ("Find N",)])
    with warnings.catch_warnings(action="ignore"):
        n = sn.sample_size(simple_example(), trials=100, rng=1).n
    expect(page.locator(".sn-answer")).to_have_text(f"N = {n:,}")
    type_in(page, [("Name of the trial", "PACE"), ("Report as", "Web page (.html)")])
    type_in(page, [("Write the report",)])
    report = saved(page, "report", tmp_path).read_text("utf-8")
    assert "PACE" in report
    assert f"randomise {n:,} participants" in report
    page.get_by_label("Cutoff").fill("3")  # the link is pressed before this has been sent
    assert "at_most = 3" in saved(page, "plan", tmp_path).read_text("utf-8")


def test_rows_are_edited_and_undone_and_a_wide_table_says_that_it_goes_on(page, address):
    page.goto(address)
    goes_on = page.get_by_text("The table goes on").first
    expect(goes_on).to_be_hidden()
    type_in(page, [("Swap the first treatments",), ("Add a visit",)])
    expect(page.get_by_label("First treatment 1")).to_have_value("Coach")
    expect(page.get_by_label("Mean for (Coach, Augment) at week 12")).to_have_value("3")
    expect(page.get_by_label("Visit 5", exact=True)).to_be_focused()
    page.keyboard.type("16, 20, 24, 28, 32, 36")
    last = "Mean for (App, Switch) at week 36"
    type_in(page, [("Make 6 visits",), (last, "2.5")])
    expect(goes_on).to_be_visible()
    type_in(page, [("Remove visit 10",)])
    expect(page.get_by_text(f"{last}: 2.5")).to_be_in_viewport()
    type_in(page, [("Undo",)])
    expect(page.get_by_label(last)).to_have_value("2.5")


def test_a_half_filled_form_outlasts_a_reload_back_and_closing(page, address, browser):
    page.goto(address)
    page.get_by_label("Name of the trial").fill("PACE")
    page.get_by_label("Cutoff").fill("")
    page.reload()
    expect(page.get_by_label("Name of the trial")).to_have_value("PACE")
    page.goto("about:blank")
    page.go_back()
    expect(page.get_by_label("Cutoff")).to_have_value("")
    with browser.new_page() as stranger:
        stranger.goto(address)
        expect(stranger.get_by_label("Name of the trial")).to_have_value("")
        assert "PACE" not in stranger.locator("body").inner_text()
        stranger.goto("about:blank")
    later = page.context.new_page()
    page.close()
    later.goto(address)
    expect(later.get_by_text("your answers for “PACE”")).to_be_visible()
    type_in(later, [("Continue with them",)])
    expect(later.get_by_label("Name of the trial")).to_have_value("PACE")


def test_a_large_wrong_file_is_refused_and_the_button_still_works(page, address, tmp_path):
    (tmp_path / "film.txt").write_bytes(b"x" * 15 * 10**6)
    sn.write_plan(simple_example().replace(sizing={"power": 0.9}), tmp_path / "mine.toml")
    page.goto(address)
    for name, words in [("film.txt", "up to 1 MB"), ("mine.toml", "from the file mine.toml")]:
        with page.expect_file_chooser() as chooser:
            page.get_by_role("button", name="Open a plan file").click()
        chooser.value.set_files(tmp_path / name)
        expect(page.get_by_text(words)).to_be_visible()
    page.reload()
    expect(page.get_by_label("Target power")).to_have_value("90%")


def test_a_room_fills_with_few_files_open_and_can_be_reached_through_a_proxy(page, address):
    def post(message):
        return page.request.post(f"{address}form", data=message, headers={"Host": "class.example"})

    visits = []
    while (reply := post(NEW_VISIT)).ok:
        visits.append(reply.json()["visit"])
    assert (reply.status, len(visits)) in [(503, count) for count in range(18, 21)]
    page.goto(address)
    expect(page.get_by_role("alert")).to_contain_text("as many visitors")
    for visit in visits:
        assert post({"visit": visit, "leaving": True}).ok
    expect(page.get_by_label("Name of the trial")).to_be_editable()


def test_a_page_waits_for_its_server_and_offers_no_old_plan_meanwhile(page, tmp_path):
    with served(seconds=None) as (address, server):
        refused = page.request.get(address, headers={"Host": "class.example"})
        assert (refused.status, "--max-seconds" in refused.text()) == (403, True)
        page.goto(address)
        expect(page.get_by_label("Cutoff")).to_have_value("2")
        page.route("**/form", lambda route: None)  # so that the page has not noticed yet
        server.send_signal(signal.SIGINT)  # Ctrl+C
        assert server.wait(PATIENCE / 1000) == 0
    page.get_by_label("Cutoff").fill("3")
    page.unroute_all()
    expect(page.get_by_role("alert")).to_contain_text("The planner is not running")
    expect(page.get_by_label("Cutoff")).to_be_disabled()
    expect(page.get_by_role("link", name="Download the plan")).to_be_hidden()
    with served(port=urlsplit(address).port):
        assert "at_most = 3" in saved(page, "plan", tmp_path).read_text("utf-8")
