"""The form in Jupyter. A widget lasts as long as its element's key, so typing is undisturbed."""

import asyncio
from collections.abc import Callable
from typing import Any

import ipywidgets as widgets
from IPython import get_ipython

from smartnb.display.interactive.notebook import described
from smartnb.model.plan import Plan
from smartnb.planner import markup
from smartnb.planner.form import ENDINGS, Form
from smartnb.planner.page import ROOT, Element, Page
from smartnb.planner.sheet import TICKED, UNCHOSEN
from smartnb.planning.size import SampleSize

# Seconds without a key press before the answers are read, and then before figures are drawn.
READING_PAUSE, DRAWING_PAUSE = 0.3, 0.3
KINDS = {
    "box": widgets.Box,
    "html": widgets.HTML,
    "text": widgets.Text,
    "choice": widgets.Dropdown,
    "tick": widgets.Checkbox,
    "button": widgets.Button,
    "file": widgets.FileUpload,
}


def _kernel_loop() -> asyncio.AbstractEventLoop | None:
    try:
        return asyncio.get_running_loop() if hasattr(get_ipython(), "kernel") else None
    except RuntimeError:
        return None


class Planner(widgets.Box):
    """The form that `sn.planner` returns."""

    def __init__(self, plan: Plan | None = None) -> None:
        # MathJax must not look for maths in the names that people type.
        super().__init__(_dom_classes=["sn-planner", "tex2jax_ignore", "mathjax_ignore"])
        self._waiting, self._writing = dict[str, asyncio.TimerHandle](), False
        self._made: dict[tuple[str, str], Any] = {}
        # Each widget would otherwise bring a layout and a style, which are widgets themselves.
        self._shared: dict[Any, widgets.Widget] = {}
        self._style = widgets.HTML(f"<style>{markup.asset('planner.css')}</style>")
        self.form = Form(plan, changed=self._news)
        self._draw()

    @property
    def plan(self) -> Plan:
        """The plan that the answers state."""
        return self.form.plan

    @property
    def code(self) -> str:
        """The Python that makes the plan, and finds what the form finds."""
        return self.form.code

    @property
    def size(self) -> SampleSize | None:
        """What "Find N" found for the answers as they stand."""
        return self.form.size

    def widget(self, key: str) -> Any:
        """The widget of the element with this key."""
        return next(widget for (_, own), widget in self._made.items() if own == key)

    def _heard(self, kind: str, key: str, value: Any) -> None:
        if self._writing or value is None:
            return
        if kind == "button":
            self.form.press(key)
        elif kind == "file":
            # ipywidgets 7 has a dict by name. A new button then lets the same file be opened again.
            files = value if isinstance(value, dict) else {file["name"]: file for file in value}
            for name, file in files.items():
                self.form.open_file(name, bytes(file["content"]))
                self._made.pop((kind, key)).close()
        else:
            self.form.answer(key, TICKED * value if kind == "tick" else value)
        self._later("draw", None)
        self._later("read", self._read, READING_PAUSE if kind == "text" else 0)

    def _later(self, name: str, work: Callable[[], Any] | None, seconds: float = 0) -> None:
        """Replace what is waiting under `name`. Without a running kernel, the work is done now."""
        if name in self._waiting:
            self._waiting.pop(name).cancel()
        if work and (loop := _kernel_loop()):
            self._loop = loop
            self._waiting[name] = loop.call_later(seconds, work)
        elif work:
            work()

    def _news(self) -> None:
        """A job has something to show. This is called from its thread."""
        if loop := getattr(self, "_loop", None):
            loop.call_soon_threadsafe(self._read)
        else:
            self._read()

    def _read(self) -> None:
        self._show()
        self._later("draw", self._draw, DRAWING_PAUSE)

    def _draw(self) -> None:
        self.form.draw()
        self._show()

    def _show(self) -> None:
        """Only what differs from the last page is sent to the browser."""
        with self.form.lock:
            page, self._writing = self.form.page(), True
            try:
                self.children = (self._style, *(self._kept(k, page) for k in page[ROOT].children))
            finally:
                self._writing = False
            for gone in self._made.keys() - {(element.kind, key) for key, element in page.items()}:
                self._made.pop(gone).close()

    def _kept(self, key: str, page: Page) -> widgets.Widget:
        element = page[key]
        kind, widget = KINDS[element.kind], self._made.get((element.kind, key))
        if element.layout not in self._shared:
            pairs = {name.replace("-", "_"): value for name, value in element.layout}
            self._shared[element.layout] = widgets.Layout(**pairs)
        traits = {"_dom_classes": element.classes, "layout": self._shared[element.layout]}
        traits |= _traits(element, widget)
        if element.kind == "box":
            traits["children"] = tuple(self._kept(child, page) for child in element.children)
        if widget:
            for name, value in traits.items():
                if getattr(widget, name) != value:
                    setattr(widget, name, value)
            return widget
        if style := kind.class_traits().get("style"):
            traits["style"] = self._shared[kind] = self._shared.get(kind) or style.klass()
        widget = self._made[element.kind, key] = kind(**traits)
        if element.kind == "button":
            widget.on_click(lambda _: self._heard("button", key, ""))
        elif element.kind not in ("box", "html"):
            widget.observe(lambda change: self._heard(element.kind, key, change.new), "value")
        return widget

    def close(self) -> None:
        """Stop any simulation, and remove the form."""
        if form := getattr(self, "form", None):
            form.results.halt()
        super().close()

    def __repr__(self) -> str:
        return "The planner is a form for Jupyter. Outside Jupyter, run the command `smartnb app`."


def _traits(element: Element, widget: Any) -> dict[str, Any]:
    label, value = described(element.label), element.value
    # The browser sends the place of a choice. If "Choose…" left the list at the first key press,
    # the second would be taken for the choice below it.
    offered = {key: words for words, key in getattr(widget, "options", ()) if key in UNCHOSEN}
    options = tuple((words, key) for key, words in (offered | dict(element.options)).items())
    by_kind: dict[str, dict[str, Any]] = {
        "box": {},
        "html": {"value": value},
        "text": label | {"value": value, "placeholder": element.hint},
        "choice": label | {"options": options, "value": value},
        "tick": label | {"value": bool(value), "indent": False},
        "button": {"description": element.label},
        "file": {"description": element.label, "icon": "", "accept": ENDINGS},
    }
    return by_kind[element.kind]
