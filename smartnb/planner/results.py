"""The last two steps of the planner: finding N, power or an effect, and the things to take away."""

import dataclasses
import math
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

from smartnb.common.checks import InputError
from smartnb.files.plans import plan_text
from smartnb.model.plan import Plan
from smartnb.planner import markup
from smartnb.planner.draft import Reading
from smartnb.planner.found import Found, summary
from smartnb.planner.jobs import DONE, REFUSED, Job
from smartnb.planner.python_cell import python_cell
from smartnb.planner.read_back import Drawings
from smartnb.planner.sheet import Item, box, html
from smartnb.planner.steps.sizing import GOALS, USUAL
from smartnb.planning.power import Power
from smartnb.planning.size import SampleSize
from smartnb.report.protocol import paragraphs

KINDS = {".docx": "Word (.docx)", ".html": "Web page (.html)", ".md": "Markdown (.md)"}
#: A busy notebook holds back key presses but not buttons, so the end of an answer can arrive after
#: "Find N". An answer that comes within this time starts the search again.
LATE_SECONDS = 2
OUT_OF_DATE = "Your answers have changed, so the last result does not apply."
#: The arguments of a plan that are only words, and so cannot change N.
WORDS = ("title", "outcome_name", "strata")


class Results:
    """Starts and stops jobs, and shows what they have found for the answers as they stand."""

    def __init__(
        self, lock: threading.RLock, seconds: float | None, changed: Callable[[], None]
    ) -> None:
        self._lock, self._seconds, self._changed = lock, seconds, changed
        self.job: Job | None = None
        self._asked: Any = None  # the numbers that `_found` belongs to
        self._found: Found | None = None
        self._fresh, self._task, self._format = False, "find", next(iter(KINDS))
        self._began, self._told, self._round, self._done = 0.0, 0.0, 0, 0.0
        self._status, self._pressed = ("find", ""), -math.inf
        self._plan: Plan | None = None  # as it is saved, with all of its sizing
        self._reported: Plan | None = None  # that of `_report`, which is a name and a link
        self._report = "", ""

    @property
    def result(self) -> Any:
        """What was found, if it is for the answers as they stand. It has their words."""
        if not self._fresh or self._found is None or self._plan is None:
            return None
        return dataclasses.replace(self._found.result, plan=self._plan)

    @property
    def size(self) -> SampleSize | None:
        """The `result`, if it is a sample size."""
        return self.result if isinstance(self.result, SampleSize) else None

    def follow(self, reading: Reading, cautions: list[str]) -> None:
        """Take note of the answers. A result for other answers is hidden, and its job stopped.

        The `cautions` stand above the button until N is found, and then under N.
        """
        self._reading, self._cautions = reading, cautions if reading.ready else []
        self._plan = reading.saved
        again = f"Press {GOALS[reading.goal].button} again."
        was, self._fresh = self._fresh, self._asked == _numbers(reading)
        if self.job and not self._fresh:
            self.halt(f"Stopped, because your answers changed. {again}")
        elif self.job and self._task == "report" and self._plan != self._reported:
            self.halt("Stopped, because your answers changed. Press Write the report again.")
        elif not self.job and (was != self._fresh or not self._found):
            self._say("find", f"{OUT_OF_DATE} {again}" if self._found and not self._fresh else "")
        self._files = _files(reading)
        self._write_up()
        if reading.ready and not self._fresh and time.monotonic() < self._pressed + LATE_SECONDS:
            self._search()

    def withdraw(self) -> None:
        """Hide all that belongs to the last answers that could be read."""
        self._fresh, self._files = False, ""
        self.halt()
        self._write_up()

    def halt(self, words: str = "") -> None:
        """Stop the job, if one is running."""
        with self._lock:
            if self.job:
                self.job.stop()
                self._ended(words, "text")

    def choose_format(self, suffix: str) -> None:
        """Choose the kind of file that the report is to be."""
        if suffix in KINDS and suffix != self._format:
            self._format = suffix
            if self._task == "report":
                self.halt("Stopped, because the format changed. Press Write the report again.")

    def press(self, key: str) -> None:
        """Press one of the buttons of the last two steps."""
        if key.startswith("stop"):
            self._pressed = -math.inf
            self.halt("Stopped.")
        elif key == "find":
            if not self._reading.ready:
                self._say("find", "Some answers are still needed. They are listed above.", "fault")
            elif not self.job:
                self._search()
            self._pressed = time.monotonic()
        elif key == "write" and self.result and not self.job:
            self._report, self._reported = ("", ""), self._plan
            self._start("report", of=self.size or self._plan, suffix=self._format)

    def _search(self) -> None:
        self._asked, self._found, self._fresh = _numbers(self._reading), None, True
        self._start("find", plan=self._plan)
        self._write_up()

    def _start(self, task: str, **arguments: Any) -> None:
        self._task, self._began, self._round, self._done = task, time.monotonic(), 0, math.inf
        self.job = Job(task, self._heard, seconds=self._seconds, **arguments)
        self.job.start()
        bar = "<progress aria-label='Progress'></progress>"
        self._status = task, bar + markup.paragraph("Starting…")

    def _heard(self, job: Job, kind: str, content: Any) -> None:
        with self._lock:
            if job is not self.job or (kind == "progress" and not self._progress(*content)):
                return
            if kind in (DONE, REFUSED):
                self._ended(self._reading.sheet.reworded(content), "fault")
            elif kind == "report":
                self._report = content
            elif kind == "found":
                self._found = content
                self._write_up()
        self._changed()

    def _progress(self, done: float, total: float, unit: str) -> bool:
        """Whether it is time to show the job's progress again."""
        self._round += done <= self._done
        self._done, now = done, time.monotonic()
        if now - self._told < 0.2 and done < total:
            return False
        doing = "Varying the assumptions" if self._task == "report" else "Simulating"
        words = (
            f"{doing}: {done:,.0f} of {total:,.0f} {unit} in round {self._round}, after "
            f"{now - self._began:.0f} seconds."
        )
        bar = f"<progress aria-label='Progress' value='{done}' max='{total}'></progress>"
        self._status, self._told = (self._task, bar + markup.paragraph(words)), now
        return True

    def _ended(self, words: str, style: str) -> None:
        self.job = None
        self._say(self._task if self._fresh else "find", words, style)

    def _say(self, task: str, words: str, style: str = "needed") -> None:
        self._status = task, markup.paragraph(words, style)

    def _write_up(self) -> None:
        self._number, button = "", GOALS[self._reading.goal].button
        self._text = markup.paragraph(f"The text and the report come after you press {button}.")
        if (result := self.result) and self._found:
            answer, blocks, notes = summary(result, self._reading.goal)
            told = [*map(self._reading.sheet.reworded, self._found.cautions), *self._cautions]
            self._number = (
                f"<p class='sn-answer' role='status'>{answer}</p>{markup.blocks(blocks)}"
                + markup.bullets("Before you use this:", dict.fromkeys(told), "caution")
                + f"<div class='sn-help'>{markup.blocks(notes)}</div>"
            )
            self._text = markup.paragraph("The text needs a detectable effect, and none was found.")
            if not isinstance(result, Power):
                words = "\n\n".join(paragraphs(result, self._found.check))
                self._text = markup.to_copy(words, "blockquote", "Copy the text")

    def figures(self) -> Drawings:
        """The curve of power, once there is one."""
        if not (size := self.size) or not self._found:
            return {}
        shows = f"Power against N. It reaches the target at {size.n}."
        return {"curve": (self._found.result, lambda: markup.figure(size, shows))}

    def _running(self, task: str, *buttons: Item) -> list[Item]:
        stop = [Item("button", f"stop.{task}", "Stop")] if self.job and self._task == task else []
        status = self._status[1] if self._status[0] == task else ""
        return [
            box(f"{task}.row", "row", *buttons, *stop),
            html(f"{task}.status", status, "status"),
        ]

    def finding(self, above: list[Item], drawn: Mapping[str, tuple[Any, str]]) -> list[Item]:
        """The two columns of the step that finds N."""
        notes = markup.bullets("Check these:", [] if self._number else self._cautions, "caution")
        button = Item("button", "find", GOALS[self._reading.goal].button, style="main")
        find = self._running("find", button)
        number = html("number", self._number, "result")
        source, curve = drawn.get("curve", (None, ""))
        curve = curve if self._number and self._found and source is self._found.result else ""
        return [
            box("finding", "fields", *above, html("notes", notes), *find, number),
            box("view.size", "view", html("curve", curve, "result")),
        ]

    def taking(self) -> list[Item]:
        """The two columns of the last step."""
        items = [html("text", f"<h3>The text for your protocol</h3>{self._text}", "result")]
        if self._number and not isinstance(self.result, Power):
            kind = Item("choice", "format", "Report as", text=self._format, options=KINDS)
            items += self._running("report", kind, Item("button", "write", "Write the report"))
            name, link = self._report
            if name.endswith(self._format) and self._reported == self._plan:
                items.append(html("report", link, "result"))
        files = html("files", self._files, "result")
        return [box("taking", "fields", *items), box("view.files", "view", files)]


def _numbers(reading: Reading) -> Any:
    """All in the answers on which N depends."""
    names = [field.name for field in dataclasses.fields(Plan) if field.name not in WORDS]
    given = {name: getattr(reading.plan, name) for name in names} if reading.plan else {}
    return given | {"sizing": USUAL | reading.sizing}


def _files(reading: Reading) -> str:
    """The plan as a file, and as Python."""
    title = "<h3>Your plan</h3>"
    if reading.plan is None or (saved := reading.saved) is None:
        return title + markup.paragraph("It can be saved once every answer is there.")
    try:
        link = markup.download("Download the plan", "plan.toml", plan_text(saved).encode())
    except InputError as error:
        link = markup.paragraph(str(error), "needed")
    words = (
        "Download the plan to open it here later, or to send it to a colleague. The file holds "
        "the target, the number of simulated trials and the seed, so it gives the same answer."
    )
    cell = markup.to_copy(python_cell(reading.plan, reading.options), "pre", "Copy the Python")
    about = markup.paragraph(
        "This cell makes the same plan in a notebook, and gives the same answer."
    )
    return f"{title}{markup.paragraph(words)}{link}<h3>The same in Python</h3>{about}{cell}"
