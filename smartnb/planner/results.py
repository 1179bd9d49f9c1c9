"""The last two steps of the planner: finding N, and the things to take away."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

import ipywidgets as widgets
import pandas as pd

from smartnb.common.checks import InputError
from smartnb.files.plans import plan_text
from smartnb.planner import markup
from smartnb.planner.controls import Controls
from smartnb.planner.draft import Reading
from smartnb.planner.jobs import DONE, REFUSED, Job
from smartnb.planner.python_cell import python_cell
from smartnb.planning.size import SampleSize
from smartnb.report.formats import FORMATS

KINDS = {".docx": "Word (.docx)", ".html": "Web page (.html)", ".md": "Markdown (.md)"}
#: A busy page holds back key presses but not buttons, so the end of an answer can arrive after
#: "Find N". An answer that comes within this time starts the search again.
LATE_SECONDS = 2
OUT_OF_DATE = "Your answers have changed, so the last N does not apply. Press Find N again."


class Results:
    """The buttons that start and stop a job, and what the jobs have found for the answers shown."""

    def __init__(
        self,
        controls: Controls,
        current: Callable[[], Reading],
        lock: threading.RLock,
        seconds: float | None,
    ) -> None:
        self._current, self._lock, self._seconds = current, lock, seconds
        self._reworded: Callable[[str], str] = str
        self.job: Job | None = None
        self._asked: Any = None  # the plan and the options that `_found` belongs to
        self._found: dict[str, Any] = {}
        self._fresh, self._task, self._began, self._told = False, "size", 0.0, 0.0
        self._round, self._done = 0, 0.0
        self._cautions, self._pressed = list[str](), -math.inf
        make = controls.make
        self.find = make(widgets.Button, "main", description="Find N")
        self.write = make(widgets.Button, "plain", description="Write the report")
        kinds = [(label, suffix) for suffix, label in KINDS.items() if suffix in FORMATS]
        self.kind = make(widgets.Dropdown, "input", description="Report as", options=kinds)
        self.stop = {
            task: make(widgets.Button, "plain hidden", description="Stop")
            for task in ("size", "report")
        }
        self.status = {task: make(widgets.HTML, "status") for task in self.stop}
        self._notes, self._number, self._curve, self._paragraph, self._report, self._files = (
            make(widgets.HTML) for _ in range(6)
        )
        self.find.on_click(self._find)
        self.write.on_click(self._write)
        self.kind.observe(lambda _: self._show(), names="value")
        for button in self.stop.values():
            button.on_click(self._stop)

        def box(classes: str, *children: Any) -> Any:
            return make(widgets.Box, classes, children=children)

        finding = box("row", self.find, self.stop["size"])
        self.finding = box("fields", self._notes, finding, self.status["size"], self._number)
        self.curve = box("view", self._curve)
        buttons = box("row", self.kind, self.write, self.stop["report"])
        self._reporting = box("fields hidden", buttons, self.status["report"], self._report)
        self.writing = box("fields", self._paragraph, self._reporting)
        self.files = box("view", self._files)

    @property
    def size(self) -> SampleSize | None:
        """The size that was found, if it is for the answers as they stand."""
        return self._found["size"][0] if self._fresh and "size" in self._found else None

    def follow(self, reading: Reading, cautions: list[str]) -> None:
        """Take note of the answers. A result for other answers is hidden, and its job stopped.

        The `cautions` stand above the button until N is found, and then under N.
        """
        self._reworded, self._cautions = reading.sheet.reworded, cautions if reading.ready else []
        was, self._fresh = self._fresh, self._asked == (reading.plan, reading.options)
        if self.job and not self._fresh:
            self.halt("Stopped, because your answers changed. Press Find N again.")
        elif was != self._fresh or not self._found:
            self._say("size", OUT_OF_DATE if self._found and not self._fresh else "")
        self._files.value = _files(reading)
        self._show()
        if reading.ready and not self._fresh and time.monotonic() < self._pressed + LATE_SECONDS:
            self._search(reading)

    def withdraw(self) -> None:
        """Hide all that belongs to the last answers that could be read."""
        self._fresh, self._files.value = False, ""
        self.halt()
        self._show()

    def halt(self, words: str = "") -> None:
        """Stop the job, if one is running."""
        with self._lock:
            if self.job:
                self.job.stop()
                self._ended(words, "text")

    def _stop(self, _: Any) -> None:
        self._pressed = -math.inf
        self.halt("Stopped.")

    def _find(self, _: Any) -> None:
        with self._lock:
            reading = self._current()
            if not reading.ready:
                self._say("size", "Some answers are still needed. They are listed above.", "fault")
            elif not self.job:
                self._search(reading)
            self._pressed = time.monotonic()

    def _search(self, reading: Reading) -> None:
        self._asked, self._found, self._fresh = (reading.plan, reading.options), {}, True
        self._start("size", plan=reading.plan, options=reading.options)

    def _write(self, _: Any) -> None:
        with self._lock:
            self._current()
            if self.size and not self.job:
                self._found.pop("report", None)
                self._start("report", size=self.size, suffix=self.kind.value)

    def _start(self, task: str, **arguments: Any) -> None:
        self._task, self._began, self._round, self._done = task, time.monotonic(), 0, float("inf")
        self.job = Job(task, self._heard, seconds=self._seconds, **arguments)
        self.job.start()
        self.stop[task].remove_class("sn-hidden")
        self.status[task].value = "<progress aria-label='Progress'></progress>" + markup.paragraph(
            "Starting…"
        )
        self._show()

    def _heard(self, job: Job, kind: str, content: Any) -> None:
        with self._lock:
            if job is not self.job:
                return
            if kind == "progress":
                self._progress(*content)
            elif kind in (DONE, REFUSED):
                self._ended(self._reworded(content), "fault")
            else:
                self._found[kind] = content
                self._show()

    def _progress(self, done: float, total: float, unit: str) -> None:
        self._round += done <= self._done
        self._done, now = done, time.monotonic()
        if now - self._told > 0.2 or done >= total:
            doing = "Checking the analysis at this N" if "size" in self._found else "Searching"
            doing = "Varying the assumptions" if self._task == "report" else doing
            words = (
                f"{doing}: {done:,.0f} of {total:,.0f} {unit} in round {self._round}, after "
                f"{now - self._began:.0f} seconds."
            )
            bar = f"<progress aria-label='Progress' value='{done}' max='{total}'></progress>"
            self.status[self._task].value, self._told = bar + markup.paragraph(words), now

    def _ended(self, words: str, style: str) -> None:
        self.job = None
        self.stop[self._task].add_class("sn-hidden")
        self._say(self._task if self._fresh else "size", words, style)
        self._show()

    def _say(self, task: str, words: str, style: str = "needed") -> None:
        for each, status in self.status.items():
            status.value = markup.paragraph(words, style) if each == task else ""

    def _show(self) -> None:
        found = self._found if self._fresh else {}
        notes = [] if "size" in found else self._cautions
        self._notes.value = markup.bullets("Check these:", notes, "caution")
        self._number.value = self._number_of(*found["size"]) if "size" in found else ""
        self._curve.value = found.get("curve", "")
        self._paragraph.value = "<h3>The text for your protocol</h3>" + (
            markup.to_copy(found["paragraph"], "blockquote", "Copy the text")
            if "paragraph" in found
            else markup.paragraph("The text and the report come once you have found N.")
        )
        name, content = found.get("report", ("", b""))
        link = markup.download("Download the report", name, content)
        self._report.value = link if name.endswith(self.kind.value) else ""
        ready = "size" in found and not (self.job and self._task == "size")
        (self._reporting.remove_class if ready else self._reporting.add_class)("sn-hidden")

    def _number_of(self, size: SampleSize, cautions: list[str]) -> str:
        summary, _, *notes = size._blocks()
        rows = size.table.to_dict("records")
        table = pd.DataFrame(
            {
                "aim": row["aim"],
                "effect": row["effect"],
                "N": f"{row['n']:,}",
                "interval": f"{row['low']:,} to {row['high']:,}",
            }
            for row in rows
        )
        reworded = dict.fromkeys([*map(self._reworded, cautions), *self._cautions])
        return (
            f"<p class='sn-answer' role='status'>{size.in_words}</p>"
            + markup.blocks([summary, *([table] if len(rows) > 1 else [])])
            + markup.bullets("Before you use this N:", reworded, "caution")
            + f"<div class='sn-help'>{markup.blocks(notes)}</div>"
        )


def _files(reading: Reading) -> str:
    """The plan as a file, and as Python."""
    title = "<h3>Your plan</h3>"
    if reading.plan is None or reading.options is None:
        return title + markup.paragraph("It can be saved once every answer is there.")
    try:
        link = markup.download("Download the plan", "plan.toml", plan_text(reading.plan).encode())
    except InputError as error:
        link = markup.paragraph(str(error), "needed")
    words = (
        "This page keeps nothing after you close it. Download the plan to open it here later, or "
        "to send it to a colleague. The file has every answer except the target power, the number "
        "of simulated trials and the seed."
    )
    cell = markup.to_copy(python_cell(reading.plan, reading.options), "pre", "Copy the Python")
    about = markup.paragraph("This cell makes the same plan in a notebook, and finds the same N.")
    return f"{title}{markup.paragraph(words)}{link}<h3>The same in Python</h3>{about}{cell}"
