"""Ten visitors at once on one planner, beside one visitor alone.

Each opens the page, changes an answer, and finds N for the first example. The browser runs on the
same machine as the server, so its work counts too. Run: python tests/benchmarks/bench_planner.py
"""

import asyncio
import os
import shutil
import sys
import time
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import psutil
from playwright.async_api import async_playwright

sys.path.insert(0, str(Path(__file__).parents[1]))
from planner_cases import served

STAGES = ("open the page", "read an answer back", "find N")


def computing():
    """The seconds of CPU time that the server, its simulations and the browser have used."""
    used = 0.0
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):  # it has just ended, and now counts in its parent's time
            used += sum(process.cpu_times()[:4])
    return used


async def visit(browser, address, cutoff, together):
    """The seconds of each stage, which all the visitors start together, and the N found."""
    page = await browser.new_page()
    page.set_default_timeout(900_000)
    find = page.get_by_role("button", name="Find N")
    stages = [
        (lambda: page.goto(address), find),
        (
            lambda: page.get_by_label("Cutoff").fill(cutoff),
            page.get_by_text(f"most {cutoff} at").first,
        ),
        (find.click, page.locator(".sn-answer")),
    ]
    seconds = []
    for act, result in stages:
        await together()
        began = time.perf_counter()
        await act()
        await result.wait_for()
        seconds.append(time.perf_counter() - began)
    answer = await result.inner_text()
    await together()
    await page.goto("about:blank")
    return seconds, answer


def wait_until_idle(server):
    """Return once the server has done next to nothing for three seconds."""

    def used():
        return sum(each.cpu_times().user for each in [server, *server.children(recursive=True)])

    before = -1.0
    while (now := used()) > before + 0.15:
        before = now
        time.sleep(3)


async def room(browser, visitors):
    """Each stage's slowest time and its CPU time, and the most memory that the server held."""
    with served() as (address, server):
        barrier, used, peak, parent = asyncio.Barrier(visitors), [], 0, psutil.Process(server.pid)

        async def together():
            if await barrier.wait() == 0:
                used.append(computing())

        wait_until_idle(parent)
        visits = asyncio.gather(*(visit(browser, address, "3", together) for _ in range(visitors)))
        while not visits.done():
            try:
                family = [parent, *parent.children(recursive=True)]
                peak = max(peak, sum(each.memory_full_info().uss for each in family))
            except psutil.Error:
                pass  # one of them has just ended
            await asyncio.wait([visits], timeout=2)
        seconds, answers = zip(*visits.result(), strict=True)
    assert len(set(answers)) == 1, answers
    slowest = map(max, zip(*seconds, strict=True))
    return list(zip(slowest, (b - a for a, b in pairwise(used)), strict=True)), peak


async def main():
    program = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    )
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program)
        (alone, least), (ten, most) = await room(browser, 1), await room(browser, 10)
    print("| Stage | One visitor | Slowest of ten | CPU for one | CPU for ten |")
    print("|---|--:|--:|--:|--:|")
    for stage, one, many in zip(STAGES, alone, ten, strict=True):
        row = [f"{value:.1f}" for value in (one[0], many[0], one[1], many[1])]
        print(f"| {stage} | {' | '.join(row)} |")
    print(
        f"\n: Seconds on a computer with {os.cpu_count()} cores. The server held at most "
        f"{least / 1e6:,.0f} MB for one visitor, and {most / 1e6:,.0f} MB for ten."
    )


if __name__ == "__main__":
    asyncio.run(main())
