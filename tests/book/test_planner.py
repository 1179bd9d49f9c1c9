"""The planner in Chromium, against the real server on loopback."""

import json
import re
import time
import warnings

import pytest
from planner_cases import CANNABIS, cannabis, served, type_in
from playwright.sync_api import expect

import smartnb as sn

PATIENCE = 180_000  # milliseconds; only a broken run waits this long
TRIALS = 100
# What a notebook sends to run a cell, and then a question that any page may ask its own kernel.
# The kernel answers in order, so the first reply tells whether the cell was let through.
FIRST_REPLY = """() => new Promise(done => {
    const { kernelId } = JSON.parse(document.getElementById("jupyter-config-data").textContent);
    const socket = new WebSocket(`ws://${location.host}/api/kernels/${kernelId}/channels`);
    const send = (msg_type, content) => socket.send(JSON.stringify({
        header: { msg_id: msg_type, msg_type, session: "test", username: "", version: "5.3" },
        parent_header: {}, metadata: {}, content, channel: "shell",
    }));
    socket.onopen = () => {
        send("execute_request", { code: "1 + 1", silent: false });
        send("comm_info_request", {});
    };
    socket.onmessage = ({ data }) => {
        const { channel, parent_header } = JSON.parse(data);
        if (channel === "shell") { socket.close(); done(parent_header.msg_type); }
    };
})"""


@pytest.mark.slow
def test_the_cannabis_study_from_a_blank_form_to_its_report(browser, tmp_path):
    with served("MAX_VISITORS = 2", ready=1) as (address, _), browser.new_context() as context:
        context.set_default_timeout(PATIENCE)
        asked, page = [], context.new_page()
        context.on("request", lambda request: asked.append(request.url))
        page.set_viewport_size({"width": 390, "height": 800})
        page.goto(address)

        page.get_by_label("Start from").press("ArrowDown")
        page.keyboard.press("Tab")  # on to "Start again"
        page.keyboard.press("Enter")
        expect(page.get_by_label("Times of the visits")).to_have_value("", timeout=PATIENCE)
        times = page.get_by_label("Times of the visits")
        times.press("Home")
        expect(times).to_have_css("outline-style", "solid")
        expect(times).to_have_accessible_description(re.compile("When the outcome is measured"))
        type_in(page, [*CANNABIS, ("More about the analysis",), ("Simulated trials", str(TRIALS))])
        expect(page.get_by_text("Implied means of responders").first).to_be_visible(
            timeout=PATIENCE
        )
        page.get_by_role("button", name="Find N").press("Enter")
        with warnings.catch_warnings(action="ignore"):  # so few trials may fall short by chance
            size = sn.sample_size(cannabis(), correction="holm", trials=TRIALS, rng=1)
        expect(page.locator(".sn-answer")).to_have_text(f"N = {size.n:,}", timeout=PATIENCE)
        expect(page.locator("blockquote")).to_contain_text(f"{size.n:,}", timeout=PATIENCE)

        type_in(page, [("Report as", "Web page (.html)")])
        page.get_by_role("button", name="Write the report").press("Enter")
        other = context.new_page()
        other.goto(address)
        expect(other.get_by_label("Times of the visits")).to_have_value(
            "0, 4, 8, 12", timeout=PATIENCE
        )
        expect(other.get_by_label("Name of the outcome")).to_have_value("")
        assert "cannabis" not in other.locator("body").inner_text()
        assert other.evaluate(FIRST_REPLY) == "comm_info_request"
        assert context.request.get(address).status == 503
        assert context.request.get(f"{address}voila/files/planner.ipynb").status >= 400
        kernel = json.loads(other.locator("#jupyter-config-data").text_content())["kernelId"]
        other.goto("about:blank")  # a visitor who leaves gives up their place
        deadline = time.monotonic() + PATIENCE / 1000
        while context.request.get(f"{address}api/kernels/{kernel}").ok:
            assert time.monotonic() < deadline
            time.sleep(0.2)

        for name in ("plan", "report"):
            with page.expect_download() as download:
                page.get_by_role("link", name=f"Download the {name}").press("Enter")
            download.value.save_as(tmp_path / download.value.suggested_filename)
        assert sn.read_plan(tmp_path / "plan.toml") == cannabis().replace(
            analysis={"correction": "holm"}
        )
        assert f"randomise {size.n:,} participants" in (tmp_path / "report.html").read_text("utf-8")
        assert page.locator(".sn-planner img").count() == 3
        width, height = page.locator("html").evaluate("all => [all.scrollWidth, all.scrollHeight]")
        assert width <= 390
        assert height > 800  # so it is the page that scrolls, and its width is the form's
        assert [url for url in asked if not url.startswith((address, "data:", "blob:"))] == []
