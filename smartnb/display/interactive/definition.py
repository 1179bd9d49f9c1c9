"""A panel's definition: its controls, and a plain function from their values to a `View`."""

import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple, TypeVar

from smartnb.common.checks import InputError, choice, listing, number, suggest
from smartnb.common.recording import recording
from smartnb.display.interactive.chart import View

T = TypeVar("T")


def steps(low: float, high: float, step: float) -> list[float]:
    """From `low` to `high`, both included, free of rounding dust. Integers stay integers."""
    return [round(low + k * step, 10) for k in range(round((high - low) / step) + 1)]


@dataclass(frozen=True)
class Slider:
    """A number, chosen from `values`. `start` is always among the stops, exactly.

    Where every stop of the published page is costly, `live` gives Jupyter finer ones.
    """

    name: str
    label: str
    values: Sequence[float]
    start: float
    _: KW_ONLY
    format: str = "{:,g}"
    live: Sequence[float] = ()

    def stops(self, *, live: bool = False) -> dict[str, Any]:
        """Each position's text and value, in order. `start` displaces one that reads the same."""
        values = self.live if live and self.live else self.values
        found = {self.format.format(value): value for value in [*values, self.start]}
        return dict(sorted(found.items(), key=lambda stop: stop[1]))

    def check(self, value: Any) -> Any:
        """`value`, which may lie between the stops."""
        number(self.name, value)
        return value


@dataclass(frozen=True)
class Choice:
    """One of a few words. `options` maps each to the text that the reader sees.

    Where every option of the published page is costly, `live` gives Jupyter more of them.
    """

    name: str
    label: str
    options: Mapping[str, str]
    start: str
    _: KW_ONLY
    live: Mapping[str, str] | None = None

    def stops(self, *, live: bool = False) -> dict[str, Any]:
        """Each option's text and value, in order."""
        known = {**self.options, **(self.live or {})}
        return {
            text: value
            for value, text in known.items()
            if live or value in self.options or value == self.start
        }

    def check(self, value: Any) -> Any:
        """`value`, which must be one of the options."""
        return choice(self.name, value, self.stops(live=True).values())


class Trials(NamedTuple):
    """Simulated trials behind a move in Jupyter, a setting of the page, and the full run."""

    move: int = 1000
    page: int = 1000
    full: int = 5000


@dataclass(frozen=True)
class Definition:
    """A panel. `view` takes each control by name, and `trials=` too if the panel simulates.

    `view` raises `InputError` at an impossible setting, and the panel shows its message.
    """

    title: str
    controls: Sequence[Slider | Choice]
    view: Callable[..., View]
    trials: Trials | None = None
    subtitle: str = ""

    @property
    def start(self) -> dict[str, Any]:
        """The setting at which the panel opens."""
        return {control.name: control.start for control in self.controls}

    def checked(self, setting: Mapping[str, Any], beside: Sequence[str] = ()) -> dict[str, Any]:
        """`setting`, whose every name must be a control's. One may be a slip for those `beside`."""
        controls = {control.name: control for control in self.controls}
        for name in setting:
            if name not in controls:
                raise InputError(
                    f"This panel has no control `{name}`. It has "
                    f"{listing(f'`{known}`' for known in controls)}."
                    f"{suggest(name, [*controls, *beside])}"
                )
        return {name: controls[name].check(value) for name, value in setting.items()}

    def starting(self, setting: Mapping[str, Any]) -> "Definition":
        """The same panel, opening at `setting`."""
        start = self.start | self.checked(setting, ("plan", "rng"))
        return replace(self, controls=[replace(c, start=start[c.name]) for c in self.controls])

    def at(self, setting: Mapping[str, Any], trials: int | None) -> View:
        """The view at a whole setting, carrying the warnings that it gave."""
        with recording() as cautions:
            view = self.view(**setting, **({"trials": trials} if self.trials else {}))
        return replace(view, cautions=tuple(dict.fromkeys([*view.cautions, *cautions])))

    def attempt(self, setting: Mapping[str, Any], trials: int | None) -> View | str:
        """The view, or the sentence that says why the setting is impossible."""
        try:
            return self.at(setting, trials)
        except InputError as refusal:
            return f"This setting is impossible. {refusal}"


def remember(function: Callable[..., T]) -> Callable[..., T]:
    """Cache the costly part of a view by the controls that it depends on.

    Unlike `functools.cache` it repeats warnings and refusals, so that a setting shows the same
    cautions however the reader came to it.
    """

    @functools.lru_cache(maxsize=512)
    def once(*args: Any, **options: Any) -> tuple[T | InputError, list[str]]:
        try:
            with recording() as messages:
                return function(*args, **options), messages
        except InputError as refusal:
            return refusal.with_traceback(None), []

    @functools.wraps(function)
    def again(*args: Any, **options: Any) -> T:
        result, messages = once(*args, **options)
        if isinstance(result, InputError):
            raise InputError(str(result))
        for message in messages:
            warnings.warn(message, UserWarning, stacklevel=2)
        return result

    return again
