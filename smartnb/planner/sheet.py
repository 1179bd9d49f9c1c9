"""The questions of the form and their answers, without any widgets.

The steps are plain functions, which run again after every change. Each call of `ask` or `choose`
puts a field on the page and returns its answer. A field that nobody has typed in answers with its
starting value itself, and not with a reading of its text, so an opened plan comes back exactly.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from smartnb.common.checks import InputError
from smartnb.files.plain import in_plain_words
from smartnb.model.design import Design
from smartnb.planner.entries import Entry

#: The choice, and the text, that stand for what the form cannot show.
KEPT, AS_OPENED = "kept", "As in the opened plan"
NEEDED = "Please fill this in."
UNCHOSEN = {"?": "Choose…"}
TICKED = "yes"


@dataclass
class Item:
    """One thing on the page.

    `kind` is "group"; "text", "choice" or "tick", for a field; "button" or "file"; or else "note"
    for the words in `help`, or "html" for the markup in `text`.
    """

    kind: str
    key: str
    label: str = ""
    help: str = ""
    text: str = ""
    hint: str = ""  # shown in an empty field
    style: str = ""
    options: Mapping[str, str] = field(default_factory=dict)  # labels by their values
    children: list["Item"] = field(default_factory=list)
    sets: Mapping[str, str] = field(default_factory=dict)  # the answers that a button gives
    undo: Callable[[dict[str, str]], None] | None = None  # takes them back, in all that is typed
    like: Sequence[str] = ()  # the fields whose answer this one has, until it is given its own
    span: tuple[int, int] = (1, 1)  # rows and columns, in a table

    def walk(self) -> Iterator["Item"]:
        """This item and all that are inside it."""
        yield self
        for child in self.children:
            yield from child.walk()


def box(key: str, style: str, *children: Item) -> Item:
    """A group of items."""
    return Item("group", key, style=style, children=list(children))


def html(key: str, markup: str, style: str = "") -> Item:
    """An item that shows some markup, or nothing if that is empty."""
    return Item("html", key, text=markup, style=style)


class FormPass:
    """One pass through the questions, given all that has been `typed`."""

    def __init__(self, typed: dict[str, str], blank: bool = False) -> None:
        self.typed, self.blank = typed, blank
        self.page = Item("group", "page")
        self._open = [self.page]
        #: What is wrong or still empty, by the key of its field.
        self.faults: dict[str, str] = {}
        #: What the opened plan holds that no field shows, in words.
        self.kept: list[str] = []
        #: The assumptions that are as they were when the plan was opened, by their keys.
        self.untouched: set[str] = set()
        #: The fields whose values another answer has replaced.
        self.replaced: set[str] = set()
        #: For refusals, which speak of arguments: the form's word for each, and its field's key.
        self.words: dict[str, str] = {}
        self._fields: dict[str, str] = {}
        #: The form's own words for pieces of Python, such as a rule as `repr` writes it.
        self.phrases: dict[str, str] = {}
        self.design: Design | None = None  # whose cells and occasions a refusal may number

    def add(self, item: Item, names: Iterable[str] = ()) -> Item:
        """Put an item on the page. Refusals whose `input` is among `names` are shown beside it."""
        self._open[-1].children.append(item)
        for name in names:
            self._fields[name], self.words[name] = item.key, item.label
        return item

    @contextmanager
    def group(self, key: str, style: str) -> Iterator[Item]:
        """Gather the items that are added meanwhile."""
        self._open.append(self.add(Item("group", key, style=style)))
        try:
            yield self._open[-1]
        finally:
            self._open.pop()

    @contextmanager
    def folded(self, key: str, title: str, in_use: Any = False) -> Iterator[None]:
        """Rare options, behind a button. They start unfolded if the plan has one `in_use`."""
        with self.group(key, "fold"):
            button = self.add(Item("button", f"{key}.button", title))
            with self.group(f"{key}.inside", "fields") as inside:
                yield
        shown = self.typed.get(key, "shown" if in_use else "")
        button.sets, button.style = {key: "" if shown else "shown"}, f"unfold {shown}"
        inside.style += "" if shown else " hidden"

    def unfold_faults(self) -> None:
        """Open each fold that hides a fault, and leave it open while the fault is mended."""
        for fold in (item for item in self.page.walk() if item.style == "fold"):
            button, inside = fold.children
            if any(item.key in self.faults for item in inside.walk()):
                self.typed[fold.key] = "shown"
                button.sets, button.style, inside.style = {fold.key: ""}, "unfold shown", "fields"

    def note(self, key: str, words: str = "", *, label: str = "", names: str = "") -> None:
        """A sentence, or a place for the refusals of a whole table."""
        self.add(Item("note", key, label, words), names.split())

    def keep(self, key: str, what: str, more: str = "") -> None:
        """Say that something in the opened plan is used although the form does not show it."""
        self.kept.append(what)
        words = f"Kept from the opened plan, although the form does not show it: {what}. {more}"
        self.add(Item("note", f"{key}.kept", help=words.strip(), style="kept"))

    def _start(self, keys: Sequence[str], start: Any, assumed: bool) -> Any:
        if assumed and self.blank:
            return None
        if assumed and start is not None and not any(key in self.typed for key in keys):
            self.untouched.add(keys[0])
        return start

    def _answer(self, keys: Sequence[str], otherwise: Any) -> Any:
        return next((self.typed[key] for key in keys if key in self.typed), otherwise)

    def ask(
        self,
        key: str,
        label: str,
        about: str,
        entry: Entry,
        start: Any,
        *,
        names: str = "",
        needed: bool = True,
        assumed: bool = False,
        like: Sequence[str] = (),
        **looks: Any,
    ) -> Any:
        """A field to type in. It gives None if it is empty or cannot be read.

        An `assumed` value belongs to one trial, so a blank form starts without it. A field that
        takes the place of others is `like` them, and starts with what was typed there.
        """
        value = self._start([key, *like], start, assumed)
        first = "" if value is None else entry.write(value)
        text = self._answer([key, *like], AS_OPENED if first is None else first)
        self.add(Item("text", key, label, about, text, like=like, **looks), names.split())
        if first is None and text == AS_OPENED:
            self.keep(key, f"the value of “{label}”")
        elif text != first:
            value = None
            with self.refusals(key):
                value = entry.read(text.strip()) if text.strip() else None
        if value is None and needed:
            self.faults.setdefault(key, NEEDED)
        return value

    def choose(
        self,
        key: str,
        label: str,
        about: str,
        options: Mapping[str, str],
        start: str | None,
        *,
        names: str = "",
        assumed: bool = False,
        like: Sequence[str] = (),
    ) -> Any:
        """A list to choose from. It gives None if the answer is not one of its `options`."""
        chosen = self._answer([key, *like], self._start([key, *like], start, assumed))
        if chosen not in options:
            self.faults[key] = "Please choose one."
            chosen, options = None, {**UNCHOSEN, **options}
        text = "?" if chosen is None else chosen
        self.add(Item("choice", key, label, about, text, options=options), names.split())
        return chosen

    def tick(self, key: str, label: str, start: bool) -> bool:
        """A box to tick, which a blank form starts without."""
        ticked = self._answer([key], self._start([key], TICKED if start else None, True)) == TICKED
        self.add(Item("tick", key, label, text=TICKED * ticked))
        return ticked

    @contextmanager
    def refusals(self, key: str) -> Iterator[None]:
        """Show a refusal beside `key`, unless its `input` has a field of its own."""
        try:
            yield
        except InputError as error:
            keys = {item.key: item.key for item in self.page.walk() if item.kind == "text"}
            own = (keys | self._fields).get(error.input or "", key)
            self.faults[own] = self.reworded(error.without_code())
        except (ArithmeticError, ValueError) as error:
            self.faults[key] = f"These values cannot be used ({error}). Check their size."

    def reworded(self, message: str) -> str:
        """One of the package's messages, with the form's words in place of Python's."""
        for code, words in self.phrases.items():
            message = message.replace(code, words)
        return in_plain_words(message, self.words, self.design)

    def sound(self, group: Item) -> bool:
        """Whether every field in `group` has an answer that could be read."""
        return not any(item.key in self.faults for item in group.walk())
