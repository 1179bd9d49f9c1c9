"""The object that `sn.panel` returns, which picks its skin by where it is shown."""

import os
from typing import TYPE_CHECKING, Any

from smartnb.common.checks import InputError, warn
from smartnb.display.interactive.chart import View
from smartnb.display.interactive.definition import Definition
from smartnb.display.interactive.page import page

if TYPE_CHECKING:
    from smartnb.display.interactive.notebook import Live
    from smartnb.model.plan import Plan


def _publishing() -> bool:
    return bool(os.environ.get("QUARTO_DOCUMENT_FILE"))


class Panel:
    """Controls, charts and a readout. `sn.panel` makes one."""

    def __init__(self, name: str, definition: Definition) -> None:
        self.name = name
        self.definition = definition
        # Made only on demand: a page that has made a widget loads scripts from the network.
        self._live: Live | None = None

    def _widgets(self) -> "Live":
        from smartnb.display.interactive.notebook import Live

        self._live = self._live or Live(self.definition)
        return self._live

    @property
    def widget(self) -> Any:
        """The whole panel as one ipywidgets box."""
        return self._widgets().box

    @property
    def controls(self) -> dict[str, Any]:
        """Each control's widget, by name. Set a widget's `value` to move it."""
        return self._widgets().controls

    @property
    def setting(self) -> dict[str, Any]:
        """Where the controls stand."""
        return self._live.setting if self._live else self.definition.start

    @property
    def plan(self) -> "Plan":
        """The plan that the controls stand for. An impossible setting has none, and says why."""
        view = self._current()
        if isinstance(view, str):
            raise InputError(f"The panel's setting gives no plan. {view}")
        return view.plan

    def _current(self) -> View | str:
        if self._live:
            return self._live.view
        trials = self.definition.trials
        if trials is None:
            return self.definition.attempt(self.setting, None)
        return self.definition.attempt(self.setting, trials.page if _publishing() else trials.move)

    def at(self, *, trials: int | None = None, **setting: Any) -> View:
        """Compute one setting as a plain call, leaving the controls where they are.

        Parameters
        ----------
        trials
            Simulated trials, in a panel that simulates. By default, those of the published page.
        **setting
            Values for any of the controls, by name. The others keep theirs.
        """
        if trials is None and self.definition.trials:
            trials = self.definition.trials.page
        moved = self.definition.checked(setting, ("trials",))
        view = self.definition.at(self.setting | moved, trials)
        for caution in view.cautions:
            warn(caution)
        return view

    def __repr__(self) -> str:
        setting = ", ".join(
            f"{name}={value!r}" if isinstance(value, str) else f"{name}={value:g}"
            for name, value in self.setting.items()
        )
        return f"{self.definition.title} ({setting})\n\n{self._current()}"

    def _repr_markdown_(self) -> str | None:
        return f"```{{=html}}\n{page(self.name, self.definition)}\n```" if _publishing() else None

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any] | None:
        if _publishing():
            return None
        # Written out, because a widget of ipywidgets 7, which Colab has, cannot give its bundle.
        view = {"version_major": 2, "version_minor": 0, "model_id": self.widget.model_id}
        return {"application/vnd.jupyter.widget-view+json": view, "text/plain": repr(self)}
