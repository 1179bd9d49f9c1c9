"""Widgets for the items of a sheet. A widget lasts as long as its key, so typing is undisturbed."""

from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets as widgets

from smartnb.common.text import html_text
from smartnb.planner import markup
from smartnb.planner.sheet import NEEDED, UNCHOSEN, FormPass, Item


class Controls:
    """Makes widgets, and keeps them in step with a sheet. `answered(key, text)` hears changes."""

    def __init__(self, answered: Callable[[str, str], None]) -> None:
        self._answered, self._writing = answered, False
        self._made: dict[tuple[str, str], Any] = {}
        self._items: dict[str, Item] = {}
        self._used: set[tuple[str, str]] = set()
        # Each widget would otherwise bring a layout and a style, which are widgets themselves.
        self._shared: dict[Any, widgets.Widget] = {}
        #: Whether the form started from an example, whose values are then marked.
        self.example = False
        #: The widgets that others fill, by the keys of their items.
        self.views: dict[str, widgets.Widget] = {}

    def make(self, kind: Any, classes: str = "", layout: Any = (), **traits: Any) -> Any:
        """A widget with these classes of planner.css."""
        if kind.class_traits().get("style"):
            if kind not in self._shared:
                self._shared[kind] = kind.class_traits()["style"].klass()
            traits["style"] = self._shared[kind]
        return kind(layout=self._layout(layout), _dom_classes=_classes(classes), **traits)

    def _layout(self, pairs: Any) -> widgets.Widget:
        if pairs not in self._shared:
            self._shared[pairs] = widgets.Layout(**dict(pairs))
        return self._shared[pairs]

    def view(self, key: str, classes: str = "") -> Any:
        """The HTML widget for a view."""
        if key not in self.views:
            self.views[key] = self.make(widgets.HTML, classes)
        return self.views[key]

    def field(self, key: str) -> Any:
        """The widget that takes the answer with this key."""
        return self._made[self._items[key].kind, key]

    def is_text(self, key: str) -> bool:
        """Whether this key's answer is typed, and so comes a letter at a time."""
        return ("text", key) in self._made

    def draw(self, sheet: FormPass) -> widgets.Widget:
        """The whole sheet. Only what differs from the last one is sent to the browser."""
        self._items, self._used = {item.key: item for item in sheet.page.walk()}, set()
        self._writing = True
        try:
            page = self._widget(sheet.page, sheet)
        finally:
            self._writing = False
        for key in self._made.keys() - self._used:
            self._made.pop(key).close()
        return page

    def _kept(
        self, role: str, key: str, kind: type, classes: str, layout: Any = (), **traits: Any
    ) -> Any:
        """The widget for this role and key, with these traits."""
        self._used.add((role, key))
        if widget := self._made.get((role, key)):
            traits |= {"_dom_classes": _classes(classes), "layout": self._layout(layout)}
            for name, value in traits.items():
                if getattr(widget, name) != value:
                    setattr(widget, name, value)
            return widget
        widget = self._made[role, key] = self.make(kind, classes, layout, **traits)
        if kind is widgets.Button:
            widget.on_click(lambda _: self._answered(*self._items[key].sets))
        elif role in ("text", "choice"):
            widget.observe(lambda change: self._heard(key, change.new), names="value")
        return widget

    def _heard(self, key: str, text: str | None) -> None:
        if not self._writing and text is not None:
            self._answered(key, text)

    def _widget(self, item: Item, sheet: FormPass) -> widgets.Widget:
        key, fault = item.key, sheet.faults.get(item.key, "")
        if item.kind == "view":
            return self.view(key, item.style)
        if item.kind == "button":
            return self._kept("button", key, widgets.Button, item.style, description=item.label)
        if item.kind == "note":
            return self._note(key, item.help, [fault], item.style)
        if item.kind == "group":
            shown = [] if "hidden" in item.style else item.children
            inside = tuple(self._widget(child, sheet) for child in shown)
            if item.style == "table":
                return self._table(item, inside, sheet.faults)
            return self._kept("group", key, widgets.Box, item.style, children=inside)
        label = {"description_allow_html": True, "description": html_text(item.label)}
        classes = f"input {item.style} {'wrong' if fault and not _is_prompt(fault) else ''}"
        classes += " borrowed" * (self.example and key in sheet.untouched)
        if item.kind == "choice":
            # The browser sends the place of a choice. If "Choose…" left the list at the first key
            # press, the second would be taken for the choice below it.
            before = getattr(self._made.get(("choice", key)), "options", ())
            offered = {value: words for words, value in before if value in UNCHOSEN}
            options = tuple((words, value) for value, words in {**offered, **item.options}.items())
            control = self._kept(
                "choice", key, widgets.Dropdown, classes, options=options, value=item.text, **label
            )
        else:
            control = self._kept(
                "text",
                key,
                widgets.Text,
                classes,
                (("grid_area", f"span {item.span[0]} / auto"),),
                value=item.text,
                placeholder=item.hint,
                **label,
            )
        if item.style == "entry":
            return control
        inside = (control, self._note(key, item.help, [fault], ""))
        return self._kept("field", key, widgets.Box, "field", children=inside)

    def _note(self, key: str, words: str, faults: list[str], style: str) -> widgets.Widget:
        told = [markup.paragraph(f, "needed" if _is_prompt(f) else "fault") for f in faults]
        value = "".join([*told, markup.paragraph(words)])
        classes = f"{style or 'help'} {'' if value else 'hidden'}"
        return self._kept("note", key, widgets.HTML, classes, value=value)

    def _table(self, item: Item, inside: Any, faults: Mapping[str, str]) -> widgets.Widget:
        columns = f"minmax(5.5rem, 2.1fr) repeat({item.span[1]}, minmax(3.1rem, 1fr))"
        layout = (("grid_template_columns", columns),)
        grid = self._kept("grid", item.key, widgets.GridBox, "table", layout, children=inside)
        wrong = [
            f"{each.label}: {faults[each.key]}" for each in item.children if each.key in faults
        ]
        both = (grid, self._note(item.key, "", wrong, ""))
        return self._kept("group", item.key, widgets.Box, "field", children=both)


def _is_prompt(fault: str) -> bool:
    """Whether a fault only asks for an answer that is not there yet."""
    return fault.split()[:1] == NEEDED.split()[:1]


def _classes(names: str) -> tuple[str, ...]:
    return tuple(f"sn-{name}" for name in names.split())
