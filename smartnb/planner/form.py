"""The planner's page: where to start from, the steps, and what they imply as one types."""

import asyncio
import threading
import warnings
from collections.abc import Callable
from importlib import resources
from typing import Any

import ipywidgets as widgets
from IPython import get_ipython

from smartnb.common.checks import InputError
from smartnb.files.plans import MAX_MEGABYTES, examples, parse_plan
from smartnb.model.plan import Plan
from smartnb.planner import markup, read_back
from smartnb.planner.controls import Controls
from smartnb.planner.draft import STARTER, STEPS, Draft, Reading, example, simple_example
from smartnb.planner.python_cell import python_cell
from smartnb.planner.results import Results
from smartnb.planner.steps.aims import MAX_AIMS
from smartnb.planning.size import SampleSize

# Seconds without a key press before the answers are read, and then before figures are drawn.
READING_PAUSE, DRAWING_PAUSE = 0.3, 0.3
SIMPLE, BLANK, OWN = "a simple example", "a blank form", "the given plan"
FAILED = "The planner could not read your answers. Please undo your last change."
INTRODUCTION = (
    "<header><p class='sn-kicker'>smartnb</p><h1>Plan your SMART</h1><p class='sn-lead'>Describe "
    "your trial in four steps. The planner then finds the sample size by simulation, and writes a "
    "paragraph for your protocol.</p></header>"
)


def _kernel_loop() -> asyncio.AbstractEventLoop | None:
    try:
        return asyncio.get_running_loop() if hasattr(get_ipython(), "kernel") else None
    except RuntimeError:
        return None


class Planner(widgets.Box):
    """The form that `sn.planner` returns. `seconds` caps the computing for one job."""

    def __init__(self, plan: Plan | None = None, seconds: float | None = None) -> None:
        # MathJax must not look for maths in the names that people type.
        super().__init__(_dom_classes=["sn-planner", "tex2jax_ignore", "mathjax_ignore"])
        self._lock, self._waiting = threading.RLock(), dict[str, asyncio.TimerHandle]()
        self._unread, self._own = False, plan
        self._drawn: dict[str, Any] = {}
        self.controls = Controls(self.answer)
        self.results = Results(self.controls, self._current, self._lock, seconds)
        self._lay_out()
        self._open(plan or simple_example(), OWN if plan else SIMPLE)

    @property
    def plan(self) -> Plan:
        """The plan that the answers state."""
        reading = self._current()
        if reading.plan is None:
            raise InputError(f"The form has no plan yet. {' '.join(read_back.faults(reading))}")
        return reading.plan

    @property
    def code(self) -> str:
        """The Python that makes the plan, and finds its size."""
        reading = self._current()
        if reading.options is None:
            raise InputError(f"The form has a fault. {' '.join(read_back.faults(reading))}")
        return python_cell(self.plan, reading.options)

    @property
    def size(self) -> SampleSize | None:
        """What "Find N" found for the answers as they stand."""
        self._current()
        return self.results.size

    def _lay_out(self) -> None:
        make, view, results = self.controls.make, self.controls.view, self.results

        def box(classes: str, *children: Any) -> Any:
            return make(widgets.Box, classes, children=children)

        for number, (name, title) in enumerate(
            (STEPS | {"size": "The sample size", "files": "Take it with you"}).items(), start=1
        ):
            view(f"heading.{name}", "heading").value = f"<h2><span>{number}</span>{title}</h2>"
        for name in STEPS:
            parts = view(f"figure.{name}"), view(f"words.{name}")
            self.controls.views[f"view.{name}"] = box("view", *parts)
        starts = [*[OWN] * bool(self._own), SIMPLE, BLANK]
        starts += [name for name in examples() if name != STARTER]
        self.start = make(widgets.Dropdown, "input", description="Start from", options=starts)
        self.again = make(widgets.Button, "plain", description="Start again")
        self.again.on_click(self._start_again)
        self.upload = make(
            widgets.FileUpload,
            "plain",
            description="Open a plan file",
            icon="",
            accept=".toml,.txt,.xlsx",
        )
        self.upload.observe(self._uploaded, names="value")
        css = resources.files(__package__).joinpath("planner.css").read_text("utf-8")
        top = make(widgets.HTML, value=f"<style>{css}</style>{INTRODUCTION}")
        opening = box("fields", box("row", self.start, self.again, self.upload), view("opened"))
        checked = box("fields", view("check"), results.finding)
        self._above = (top, opening)
        self._below = (
            box("step", view("heading.size"), checked, results.curve),
            box("step", view("heading.files"), results.writing, results.files),
        )

    def _open(self, plan: Plan, name: str) -> None:
        with self._lock:
            self._draft = Draft(plan, blank=name == BLANK)
            self.controls.example = name in self.start.options and name != OWN
            words = f"You started from {name}."
            if name == BLANK:
                words += " Fill it in from the top."
                for key in (f"{part}.{step}" for part in ("figure", "words") for step in STEPS):
                    self.controls.view(key).value = ""
                self._drawn.clear()
            elif self.controls.example:
                words += " Its values are invented, and stay yellow until you type your own."
            else:
                words += " A plan does not hold the target power, so set that in step 4."
            words += " To replace all your answers, choose another start and press Start again."
            self.controls.view("opened").value = markup.paragraph(words, "help")
            self._read()
            self._draw()

    def _start_again(self, _: Any) -> None:
        name = self.start.value
        with warnings.catch_warnings(action="ignore"):
            if name in examples():
                plan = example(name)
            else:
                plan = self._own if name == OWN and self._own else simple_example()
        self._open(plan, name)

    def _uploaded(self, _: Any) -> None:
        for file in self.upload.value:
            self.upload.value = ()  # so that the same file can be opened again
            self.open_file(file["name"], bytes(file["content"]))

    def open_file(self, name: str, content: bytes) -> None:
        """Open a plan file that a visitor sent. If it is refused, the answers stay as they are."""
        try:
            if len(content) > MAX_MEGABYTES * 10**6:
                raise InputError(f"A plan file may have up to {MAX_MEGABYTES} MB.")
            # Without a folder, a plan cannot name files, so it cannot read the server's.
            with warnings.catch_warnings(action="ignore"):
                plan = parse_plan(content)
            if len(plan.aims) > MAX_AIMS:
                raise InputError(f"It has {len(plan.aims):,} aims, but the form holds {MAX_AIMS}.")
        except InputError as error:
            words = f"{name} was not opened. {error}"
            self.controls.view("opened").value = markup.paragraph(words, "fault")
        else:
            self._open(plan, f"the file {name}")

    def answer(self, key: str, text: str) -> None:
        """Take the answer with this key. It is read when the typing pauses."""
        with self._lock:
            self._draft.typed[key], self._unread = text, True
            self._later("draw", None)
            self._later("read", self._current, READING_PAUSE if self.controls.is_text(key) else 0)

    def _later(self, name: str, work: Callable[[], Any] | None, seconds: float = 0) -> None:
        """Replace what is waiting under `name`. Without a running kernel, the work is done now."""
        if name in self._waiting:
            self._waiting.pop(name).cancel()
        if work and (loop := _kernel_loop()):
            self._waiting[name] = loop.call_later(seconds, work)
        elif work:
            work()

    def _current(self) -> Reading:
        with self._lock:
            if self._unread:
                self._read()
                self._later("draw", self._draw, DRAWING_PAUSE)
            return self._reading

    def _read(self) -> None:
        try:
            reading = self._draft.read()
        except Exception:
            # A kernel would only log this, and the page would go on showing the last answers' N.
            self.results.withdraw()
            self.controls.view("check").value = markup.paragraph(FAILED, "fault")
            raise
        self._unread, self._reading = False, reading
        self.children = (*self._above, self.controls.draw(reading.sheet), *self._below)
        self.results.follow(reading, read_back.cautions(reading, self.controls.example))
        for name, words in read_back.words(reading).items():
            # What was last true stays in view, but faded, while an answer has a fault.
            whole = self.controls.views[f"view.{name}"]
            (whole.add_class if words is None else whole.remove_class)("sn-stale")
            if words is not None:
                self.controls.view(f"words.{name}").value = words
        self.controls.view("check").value = read_back.to_check(reading)

    def _draw(self) -> None:
        with self._lock:
            for name, (source, draw) in read_back.figures(self._reading).items():
                if self._drawn.get(name) != source:
                    self.controls.view(f"figure.{name}").value, self._drawn[name] = draw(), source

    def close(self) -> None:
        """Stop any simulation, and remove the form."""
        if results := getattr(self, "results", None):
            results.halt()
        super().close()

    def __repr__(self) -> str:
        return "The planner is a form for Jupyter. Outside Jupyter, run the command `smartnb app`."
