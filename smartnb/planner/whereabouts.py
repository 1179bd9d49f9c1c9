"""Keeping track of the answers, so that the form can say when one has gone or may be misplaced."""

from collections.abc import Mapping
from typing import NamedTuple

from smartnb.planner.sheet import TICKED, FormPass, Item


class Seen(NamedTuple):
    """An answer, with its field's `like`, and the labels that it had at first and at last."""

    text: str
    like: list[str]
    first: str
    last: str


class Whereabouts:
    """The answers that have been `seen`, by key, and what has become of them."""

    def __init__(self, seen: Mapping[str, Seen] | None = None) -> None:
        self.seen = dict(seen or {})
        #: The answers whose fields have left the form, as "label: text".
        self.gone: list[str] = []
        #: The values that were typed under a label that another field has now.
        self.relabelled: list[str] = []
        self._told: list[str] = []

    def follow(self, sheet: FormPass, example: bool) -> None:
        """Look at the form. An `example`'s own values are nobody's answers."""
        shown = {item.key: item for item in sheet.page.walk() if item.kind in ("text", "tick")}
        for key, item in shown.items():
            own = any(each in sheet.typed for each in (key, *item.like))
            if _is_answer(item) and (own or (not example and key in sheet.untouched)):
                old = self.seen.get(key)
                first = old.first if old and old.text == item.text else item.label
                self.seen[key] = Seen(item.text, list(item.like), first, item.label)
            else:
                self.seen.pop(key, None)
        # An answer lives on in a field that took its place, or in one that it was taken from.
        there = {(key, item.text) for item in shown.values() for key in (item.key, *item.like)}
        gone = {
            key: f"{old.last}: {old.text}"
            for key, old in self.seen.items()
            if (key, old.text) not in there
            and not any(each in shown and shown[each].text == old.text for each in old.like)
        }
        entries = {item.label: item.text for item in shown.values() if item.style == "entry"}
        relabelled = {
            key: f"{old.text} was typed as “{old.first}”, and is now “{old.last}”"
            for key, old in self.seen.items()
            if key in shown and entries.get(old.first, old.text) != old.text
        }
        self.gone, self.relabelled = list(gone.values()), list(relabelled.values())
        self._told = [*gone, *relabelled]

    def accept(self) -> None:
        """Say no more of what has been told."""
        for key in self._told:
            self.seen.pop(key, None)
        self.gone, self.relabelled, self._told = [], [], []


def _is_answer(item: Item) -> bool:
    """Whether a field holds something to lose. A visit's time is only its name."""
    if item.kind == "tick":
        return item.text == TICKED
    return bool(item.text.strip()) and not item.key.startswith("visit.")
