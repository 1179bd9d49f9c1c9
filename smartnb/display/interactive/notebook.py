"""The Jupyter skin: ipywidgets that compute each setting as the reader reaches it."""

from collections import deque
from typing import Any

import ipywidgets as widgets

from smartnb.common.text import html_text
from smartnb.display.interactive import markup
from smartnb.display.interactive.chart import View
from smartnb.display.interactive.definition import Choice, Definition, Slider
from smartnb.display.interactive.scales import frames


def described(label: str) -> dict[str, Any]:
    """The traits that give a widget this label, of those that this release of ipywidgets has.

    Colab has release 7, in which any label is HTML, and a tooltip has another name.
    """
    traits = {"description": html_text(label), "description_allow_html": True}
    known = widgets.Text.class_trait_names()
    traits["tooltip" if "tooltip" in known else "description_tooltip"] = label
    return {name: value for name, value in traits.items() if name in known}


def _control(control: Slider | Choice, *, costly: bool) -> widgets.ValueWidget:
    shared = {
        "options": list(control.stops(live=True).items()),
        "value": control.start,
        **described(control.label),
        "style": {"description_width": "min(250px, 40%)"},
        "layout": {"width": "auto", "max_width": "640px"},
    }
    if isinstance(control, Choice):
        return widgets.Dropdown(**shared)
    # A simulation at every stop of a drag would queue up behind the reader's hand.
    return widgets.SelectionSlider(continuous_update=not costly, **shared)


class Live:
    """The widgets of one panel, and the view that they show."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        trials = definition.trials
        self.controls = {c.name: _control(c, costly=bool(trials)) for c in definition.controls}
        self.display = widgets.HTML()
        self.status = widgets.Label()
        self.view: View | str = ""
        # The axes fit the recent views together, so that a move shifts the marks and not the scale.
        self._recent: deque[View | str] = deque(maxlen=50)
        self._css = f"<style>{markup.asset('panel.css')}</style>"

        heading = markup.words(definition.title), markup.words(definition.subtitle)
        title = widgets.HTML("<b>{}</b>&emsp;{}".format(*heading))
        rows = [title, *self.controls.values(), self.display]
        if trials:
            self.button = widgets.Button(
                description=f"Run {trials.full:,} trials", layout={"width": "auto"}
            )
            self.button.on_click(lambda _: self._draw(trials.full))
            rows.append(widgets.HBox([self.button, self.status]))
        self.box = widgets.VBox(rows, layout={"max_width": "820px"})
        # For front ends that look for maths in the whole page, with MathJax 2 or 3.
        self.box.add_class("tex2jax_ignore").add_class("mathjax_ignore")
        for control in self.controls.values():
            control.observe(self._moved, names="value")
        self._moved()

    @property
    def setting(self) -> dict[str, Any]:
        """Where the controls stand."""
        return {name: control.value for name, control in self.controls.items()}

    def _moved(self, _: Any = None) -> None:
        self._draw(self.definition.trials.move if self.definition.trials else None)

    def _draw(self, trials: int | None) -> None:
        self.status.value = "Simulating…"
        # If the run is interrupted, the last setting's numbers must not pass for this one's.
        self.view = "The calculation stopped before it finished. Move a control to start again."
        try:
            self.view = self.definition.attempt(self.setting, trials)
        finally:
            self._recent.append(self.view)
            charts = "".join(markup.charts(self.view, frames(self._recent)))
            self.display.value = (
                f"{self._css}<div class='sn-panel sn-live'><div class='sn-charts'>{charts}</div>"
                "<div class='sn-readout' aria-live='polite'>"
                f"{''.join(markup.readout(self.view))}</div></div>"
            )
            simulated = trials and isinstance(self.view, View)
            self.status.value = f"From {trials:,} simulated trials." if simulated else ""
