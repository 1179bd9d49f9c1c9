"""The whole planner: where to start from, the steps, what they imply, and what can be undone.

It uses no widgets. `notebook` and `server` tell it what the visitor does, and show its `page`.
"""

import logging
import threading
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from smartnb.common.checks import InputError
from smartnb.files.plans import MAX_MEGABYTES, examples, parse_plan
from smartnb.model.plan import Plan
from smartnb.planner import markup, read_back
from smartnb.planner.draft import STARTER, STEPS, Draft, Reading, example, simple_example
from smartnb.planner.page import Layout, Page
from smartnb.planner.python_cell import python_cell
from smartnb.planner.results import Results
from smartnb.planner.sheet import Item, box, html
from smartnb.planner.steps.aims import MAX_AIMS
from smartnb.planning.size import SampleSize

SIMPLE, BLANK, OWN = "a simple example", "a blank form", "the given plan"
ENDINGS = ".toml,.txt,.xlsx"  # of plan files
MAX_UNDONE = 50
FAILED = "The planner could not read your answers. Please take back your last change."
INTRODUCTION = (
    "<header><p class='sn-kicker'>smartnb</p><h1>Plan your SMART</h1><p class='sn-lead'>Describe "
    "your trial in four steps. The planner then finds the sample size, or what a fixed size can "
    "detect, and writes the text for your protocol.</p></header>"
)
HEADINGS = STEPS | {"files": "Take it with you"}
Figures = dict[str, tuple[Any, str]]  # by name: all that a figure depends on, and its markup


class Undoable(NamedTuple):
    """Something that can be undone: by going back to a `draft`, and any `undo` of its answers."""

    name: str
    words: str
    draft: Draft
    undo: Callable[[dict[str, str]], None] | None = None


class Form:
    """One visitor's planner. `seconds` caps the computing for one job.

    `changed` is called from a job's thread when there is more to show.
    """

    def __init__(
        self,
        plan: Plan | None = None,
        seconds: float | None = None,
        changed: Callable[[], None] = lambda: None,
    ) -> None:
        self.lock, self._own = threading.RLock(), plan
        self.results = Results(self.lock, seconds, changed)
        self._starts = [*[OWN] * bool(plan), SIMPLE, BLANK]
        self._starts += [name for name in examples() if name != STARTER]
        self._start, self._refusal, self._failed = self._starts[0], "", False
        self._changes, self._announced = list[Undoable](), False
        self._redo: Draft | None = None
        self.figures = Figures()
        self._use(self._started())
        self._read()
        self._unread = False

    @property
    def plan(self) -> Plan:
        """The plan that the answers state."""
        reading = self._current()
        if self._failed:
            raise InputError(FAILED)
        if reading.plan is None:
            raise InputError(f"The form has no plan yet. {' '.join(read_back.faults(reading))}")
        return reading.plan

    @property
    def code(self) -> str:
        """The Python that makes the plan, and finds its size."""
        return python_cell(self.plan, self._current().options)

    @property
    def size(self) -> SampleSize | None:
        """What "Find N" found for the answers as they stand."""
        self._current()
        return self.results.size

    def answer(self, key: str, text: str) -> None:
        """Take the answer with this key. It is read when the page is next asked for."""
        with self.lock:
            if key == "start":
                self._start = text if text in self._starts else self._start
            elif key == "format":
                self.results.choose_format(text)
            else:
                self.draft.typed[key], self._unread = text, True
                self._announced &= bool(self.draft.whereabouts.gone)  # or Undo goes to the top

    def press(self, key: str) -> None:
        """Press the button with this key, if the page has it."""
        actions = {
            "again": lambda: self._replace("Start again", self._started()),
            "undo": self._undo,
            "redo": lambda: self._replace("Redo", self._redo or self.draft),
            "accept": self._accept,
        }
        with self.lock:
            buttons = {item.key: item for item in self._items().walk() if item.kind == "button"}
            if not (button := buttons.get(key)):
                return
            if key in actions:
                actions[key]()
            elif button.sets:
                self.draft.typed |= button.sets
                self._unread = True
                if button.undo:
                    words = f"You removed {button.label.removeprefix('Remove ')}."
                    self._record(Undoable(button.label, words, self.draft, button.undo))
            elif not self._failed:
                self.results.press(key)

    def open_file(self, name: str, content: bytes) -> None:
        """Open a plan file that a visitor sent. If it is refused, the answers stay as they are."""
        try:
            if len(content) > MAX_MEGABYTES * 10**6:
                raise InputError(
                    f"A plan file may have up to {MAX_MEGABYTES} MB, so this is some other file. "
                    "Choose a plan that you downloaded here, or a worksheet that you filled in."
                )
            # Without a folder, a plan cannot name files, so it cannot read the server's.
            with warnings.catch_warnings(action="ignore"):
                plan = parse_plan(content)
            if len(plan.aims) > MAX_AIMS:
                raise InputError(f"It has {len(plan.aims):,} aims, but the form holds {MAX_AIMS}.")
        except InputError as error:
            self._refusal = f"{name} was not opened. {error}"
        else:
            self._replace("Open a plan file", Draft(plan, name=f"the file {name}"))

    def restore(self, saved: Any, undoable: bool) -> None:
        """Go on from a draft that a browser kept."""
        try:
            draft = Draft.restored(saved)
        except InputError as error:
            self._refusal = str(error)
        else:
            if undoable:
                self._replace("Continue", draft)
            else:
                self._use(draft)

    def _started(self) -> Draft:
        name = self._start
        if name == OWN and self._own:
            return Draft(self._own, name=name)
        with warnings.catch_warnings(action="ignore"):
            plan = example(name) if name in examples() else simple_example()
        return Draft(plan, blank=name == BLANK, name=name, example=True)

    def _use(self, draft: Draft) -> None:
        with self.lock:
            self.draft, self._unread, self._refusal = draft, True, ""
            self._words, self.figures = dict[str, str](), {}

    def _replace(self, name: str, draft: Draft) -> None:
        with self.lock:
            draft.chosen = True
            self._record(Undoable(name, "Your earlier answers have been replaced.", self.draft))
            self._use(draft)

    def _record(self, change: Undoable) -> None:
        self._changes = [*self._changes[1 - MAX_UNDONE :], change]
        self._announced, self._redo = True, None

    def _undo(self) -> None:
        if self._changes:
            change, self._announced = self._changes.pop(), False
            if change.undo:
                change.undo(self.draft.typed)
                self._unread = True
            else:
                self._redo = self.draft if self.draft.typed else None
                self._use(change.draft)

    def _accept(self) -> None:
        self.draft.whereabouts.accept()
        self._announced, self._redo = False, None

    def _current(self) -> Reading:
        with self.lock:
            if self._unread:
                self._unread = self._failed = False
                try:
                    self._read()
                except Exception:
                    self._fail()
            return self._reading

    def _read(self) -> None:
        self._reading = reading = self.draft.read()
        self.results.follow(reading, read_back.cautions(reading, self.draft.example))
        words = read_back.words(reading)
        # What was last true stays in view, but faded, while an answer has a fault.
        self._stale = [name for name in words if words[name] is None]
        self._words |= {name: each for name, each in words.items() if each is not None}
        self._check = read_back.to_check(reading)

    def _fail(self) -> None:
        """Keep what was typed in view, but not the N or the plan of the last answers."""
        logging.getLogger(__name__).exception(FAILED)
        self._failed, self._check = True, markup.paragraph(FAILED, "fault")
        self.results.withdraw()
        for item in self._reading.sheet.page.walk():
            item.text = self.draft.typed.get(item.key, item.text)

    def undrawn(self) -> read_back.Drawings:
        """The figures that are not up to date."""
        with self.lock:
            wanted = read_back.figures(self._reading) | self.results.figures()
            drawn = {name: source for name, (source, _) in self.figures.items()}
            return {name: each for name, each in wanted.items() if drawn.get(name) != each[0]}

    def draw(self) -> None:
        """Bring the figures up to date. That is slow, so answers may be given meanwhile."""
        with self.lock:
            figures, undrawn = self.figures, self.undrawn()
        for name, (source, draw) in undrawn.items():
            try:
                figures[name] = source, draw()
            except Exception:
                logging.getLogger(__name__).exception("A figure could not be drawn.")
                figures[name] = source, markup.paragraph("The figure could not be drawn.", "fault")

    def page(self) -> Page:
        """All that is to be shown."""
        with self.lock:
            return Layout(self._items(), self._reading.sheet, self.draft.example).page

    def _items(self) -> Item:
        self._current()
        *asked, sizing = self._reading.sheet.page.children
        parts = {"size": self.results.finding([sizing, html("check", self._check)], self.figures)}
        for name, questions in zip(STEPS, asked, strict=False):
            figure = html(f"figure.{name}", self.figures.get(name, (None, ""))[1])
            words = html(f"words.{name}", self._words.get(name, ""))
            style = "view" + " stale" * (name in self._stale)
            parts[name] = [questions, box(f"view.{name}", style, figure, words)]
        parts["files"] = self.results.taking()
        steps = []
        for number, (name, title) in enumerate(HEADINGS.items(), start=1):
            heading = html(f"heading.{name}", f"<h2><span>{number}</span>{title}</h2>", "heading")
            steps.append(box(f"step.{name}", "step", heading, *parts[name]))
        top = html("introduction", INTRODUCTION), self._opening()
        return box("", "", *top, *steps[: len(asked)], self._notice(), *steps[len(asked) :])

    def _opening(self) -> Item:
        draft, starts = self.draft, {name: name for name in self._starts}
        words = f"You started from {draft.name}."
        if draft.blank:
            words += " Fill it in from the top."
        elif draft.example:
            words += " Its values are invented, and stay yellow until you type your own."
        words += " To replace all your answers, choose another start and press Start again."
        buttons = [
            Item("choice", "start", "Start from", text=self._start, options=starts),
            Item("button", "again", "Start again"),
            Item("file", "upload", "Open a plan file"),
        ]
        if self._changes and not self._announced:
            buttons.append(Item("button", "undo", f"Undo “{self._changes[-1].name}”"))
        told = markup.paragraph(self._refusal, "fault") or markup.paragraph(words, "help")
        return box("opening", "fields", box("starts", "row", *buttons), html("opened", told))

    def _notice(self) -> Item:
        """What the last changes did. It stays in view, wherever the page is scrolled to."""
        words = read_back.whereabouts(self.draft.whereabouts)
        buttons = []
        if self._announced:
            words.insert(0, self._changes[-1].words)
            buttons.append(Item("button", "undo", "Undo"))
        elif self._redo:
            words.insert(0, "Your earlier answers are back, in place of the later ones.")
            buttons.append(Item("button", "redo", "Redo"))
        if not words:
            return box("notice", "notice")
        told = f"<div role='status'>{markup.blocks(words)}</div>"
        ending = Item("button", "accept", "OK")
        return box("notice", "notice", html("notice.words", told), *buttons, ending)
