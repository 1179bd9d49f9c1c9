"""When people are measured, and after which of those visits response is judged."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.files.fields import field_at
from smartnb.model.design import Design
from smartnb.planner.entries import NUMBER, listed_numbers
from smartnb.planner.rows import RowList
from smartnb.planner.sheet import FormPass, Item
from smartnb.planner.steps import ask

BEFORE = "before"
ABOUT = (
    "When the outcome is measured, starting with baseline. A new visit takes its place by its time."
)


class VisitQuestions:
    """Asks for the visits. `numbers` and `times` are then in the order of time."""

    def __init__(self, sheet: FormPass, opened: Design) -> None:
        self._sheet, rows = sheet, RowList(sheet, "visit", range(opened.occasions))
        times: dict[int, float | None] = {}
        sheet.add(Item("note", "visits.title", help=field_at("design.times").label, style="label"))
        with sheet.group("visits", "visits"):
            for place, at in enumerate(rows.members, start=1):
                start = opened.times[at] if at < opened.occasions else None
                with sheet.group(f"visit.{at}.box", "visit"):
                    how = dict[str, Any](assumed=True, style="small")
                    time = sheet.ask(f"visit.{at}", f"Visit {place}", "", NUMBER, start, **how)
                    rows.removing(at, f"visit {place}")
                if time is not None and time in times.values():
                    sheet.faults[f"visit.{at}"] = f"Another visit is at {time:g} too."
                times[at] = time
        sheet.note("times", ABOUT, label=field_at("design.times").label, names="times")
        if any(key.startswith("visit") for key in sheet.typed):  # such as baseline, which stays 0
            sheet.untouched -= {f"visit.{at}" for at in times}
        if None not in times.values():
            rows.members.sort(key=lambda at: times[at] or 0)
        with sheet.group("visits.buttons", "row"):
            rows.adding("Add a visit", checks.MAX_OCCASIONS)
            self._offer_to_split(rows)
        self.unit = ask(sheet, "design.time_unit", opened.time_unit, "unit")
        self.numbers, self.times = rows.members, [times[at] for at in rows.members]
        unit = self.unit or "time"
        self._names = [
            f"visit {place}" if time is None else f"{unit} {time:g}"
            for place, time in enumerate(self.times, start=1)
        ]
        #: The moments at which a decision could fall, by their keys.
        self.moments = {
            str(at): f"After {name}"
            for at, name in zip(self.numbers[:-1], self._names, strict=False)
        } | {BEFORE: "Before any outcome is measured"}

    def _offer_to_split(self, rows: RowList) -> None:
        """A button that makes visits of a list of times that was typed in one visit's field."""
        sheet = self._sheet
        for key in (key for at in rows.members if (key := f"visit.{at}") in sheet.faults):
            with suppress(InputError):
                first, *others = listed_numbers(sheet.typed.get(key, "")) or [0]
                if others and len(rows.members) + len(others) <= checks.MAX_OCCASIONS:
                    new, sets = rows.with_more(len(others))
                    keys = [key, *(f"visit.{at}" for at in new)]
                    texts = [str(NUMBER.write(time)) for time in (first, *others)]
                    sets |= dict(zip(keys, texts, strict=True))
                    label = f"Make {len(keys)} visits of these times"
                    sheet.add(Item("button", f"{key}.split", label, sets=sets))
                    sheet.faults[key] = f"It holds one time. Or press “{label}”."

    def count(self, moment: str | None) -> int:
        """The number of occasions before a decision."""
        return 0 if moment in (BEFORE, None) else self.numbers.index(int(str(moment))) + 1

    def ask_looks(self, part: str, key: str, first: str | None, start: Sequence[int]) -> list[int]:
        """The occasions, counted from 1, after which response is judged: `first`, and any more.

        `start` has the opened plan's, and `part` says whether they are the design's or an arm's.
        """
        sheet, looks, field = self._sheet, [self.count(first)], field_at(f"{part}.decision_time")
        if later := range(looks[0], len(self.numbers) - 1) if looks[0] else ():
            sheet.add(Item("note", f"{key}.title", help=field.label, style="label"))
            with sheet.group(f"{key}.ticks", "row"):
                for at in later:
                    number, label = self.numbers[at], f"Also after {self._names[at]}"
                    label += ", in this arm" * (part == "arm")
                    if sheet.tick(f"{key}.{number}", label, number + 1 in start[1:]):
                        looks.append(at + 1)
            sheet.note(key, field.about, label=field.label)
        return looks


def moment_of(decision: int) -> str:
    """The key of the moment after this many of the opened plan's occasions."""
    return str(decision - 1) if decision else BEFORE
