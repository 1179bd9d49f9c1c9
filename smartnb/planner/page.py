"""The page as a flat list of plain elements, which a notebook and a browser can both draw."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from smartnb.planner import markup
from smartnb.planner.sheet import NEEDED, FormPass, Item

ROOT = "planner"
SIDE, COLUMN, GAP = 5.5, 3.1, 0.25  # the least widths in a table, in rem
#: The styles of fields that stand close together. Their faults are told under them all.
BARE = ("entry", "small", "name", "ratio")
GOES_ON = "The table goes on to the right. Scroll it sideways for the later visits. →"


@dataclass(frozen=True)
class Element:
    """`kind` is "box", "html", "text", "choice", "tick", "button" or "file"."""

    kind: str
    classes: tuple[str, ...] = ()  # of planner.css
    label: str = ""
    value: str = ""
    hint: str = ""
    options: tuple[tuple[str, str], ...] = ()  # values and their labels
    children: tuple[str, ...] = ()
    layout: tuple[tuple[str, str], ...] = ()  # CSS properties and their values


Page = Mapping[str, Element]  # by key. A field or a button has the key of its item.


class Layout:
    """Lays out `root`. Values that are still an `example`'s are marked."""

    def __init__(self, root: Item, sheet: FormPass, example: bool) -> None:
        self._faults, self._borrowed = sheet.faults, sheet.untouched if example else set()
        self._replaced = sheet.replaced
        self.page: dict[str, Element] = {}
        self._put(ROOT, "box", "planner", children=self._inside(root))

    def _put(self, key: str, kind: str, classes: str, **given: object) -> str:
        names = tuple(f"sn-{name}" for name in classes.split())
        self.page[key] = Element(kind, names, **given)  # type: ignore[arg-type]
        return key

    def _inside(self, group: Item) -> tuple[str, ...]:
        return tuple(key for item in group.children for key in self._keys(item))

    def _keys(self, item: Item) -> Iterator[str]:
        key, fault = item.key, self._faults.get(item.key, "")
        if item.kind == "group":
            yield from self._group(item)
        elif item.kind == "html":
            yield from [self._put(key, "html", item.style, value=item.text)] if item.text else ()
        elif item.kind == "note":
            yield from self._note(key, item.help, [fault], item.style)
        elif item.kind in ("button", "file", "tick"):
            classes = f"{item.kind} {item.style}"
            yield self._put(key, item.kind, classes, label=item.label, value=item.text)
        else:
            classes = f"input {item.style} {'wrong' if fault and not _is_prompt(fault) else ''}"
            self._put(
                key,
                item.kind,
                classes
                + " borrowed" * (key in self._borrowed)
                + " replaced" * (key in self._replaced),
                label=item.label,
                value=item.text,
                hint=item.hint,
                options=tuple(item.options.items()),
                layout=(("grid-area", f"span {item.span[0]} / auto"),) * (item.style == "entry"),
            )
            if item.style in BARE:
                yield key
            else:
                inside = (key, *self._note(f"{key}/help", item.help, [fault], ""))
                yield self._put(f"{key}/field", "box", "field", children=inside)

    def _group(self, item: Item) -> Iterator[str]:
        key = item.key
        if "hidden" in item.style or not (inside := self._inside(item)):
            return
        if item.style not in ("table", "visits", "names", "options"):
            yield self._put(key, "box", item.style, children=inside)
            return
        layout, before = tuple[tuple[str, str], ...](), list[str]()
        if item.style == "table":
            columns = f"minmax({SIDE}rem, 2.1fr) repeat({item.span[1]}, minmax({COLUMN}rem, 1fr))"
            layout = (("grid-template-columns", columns),)
            width = SIDE + item.span[1] * (COLUMN + GAP)
            words = f"<p class='sn-goes-on' style='--width: {width:g}rem'>{GOES_ON}</p>"
            before = [self._put(f"{key}/wide", "html", "", value=words)]
        wrong = [(each.label, self._faults.get(each.key)) for each in item.walk()]
        faults = [f"{label}: {fault}" for label, fault in wrong if fault and fault != NEEDED]
        if empty := [label for label, fault in wrong if fault == NEEDED]:
            faults.append(f"Please fill in: {', '.join(empty)}.")
        fields = self._put(key, "box", item.style, children=inside, layout=layout)
        inside = (*before, fields, *self._note(f"{key}/help", "", faults, ""))
        yield self._put(f"{key}/field", "box", "field block", children=inside)

    def _note(self, key: str, words: str, faults: list[str], style: str) -> Iterator[str]:
        told = [markup.paragraph(f, "needed" if _is_prompt(f) else "fault") for f in faults]
        if (value := "".join([*told, markup.paragraph(words)])) or style == "side":
            yield self._put(key, "html", style or "help", value=value)


def _is_prompt(fault: str) -> bool:
    """Whether a fault only asks for an answer that is not there yet."""
    return fault.split()[:1] == NEEDED.split()[:1]
