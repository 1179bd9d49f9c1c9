"""Lists whose members are added, moved and removed: visits, treatments and aims.

Each member has a number that no other has ever had. The answers about it are kept under that
number, so they stay with it whatever it is called and wherever it stands.
"""

from collections.abc import Iterable

from smartnb.planner.sheet import FormPass, Item


class RowList:
    """The list under `key`. Its `members` are the numbers in `start`, until the list is edited."""

    def __init__(self, sheet: FormPass, key: str, start: Iterable[int]) -> None:
        self._sheet, self._key, self._start = sheet, key, list(start)
        self.members = _read(sheet.typed[key]) if key in sheet.typed else list(self._start)

    def with_more(self, count: int = 1) -> tuple[list[int], dict[str, str]]:
        """The numbers of some new members, and the answers that add them."""
        counter = f"{self._key}.added"
        # 0 and 1 are kept for the treatments of a design with two arms.
        last = max([1, *self._start, *self.members, *_read(self._sheet.typed.get(counter, ""))])
        new = list(range(last + 1, last + 1 + count))
        return new, {self._key: _written(self.members + new), counter: str(new[-1])}

    def adding(self, label: str, most: int) -> None:
        """A button for one more member, if there is room."""
        if len(self.members) < most:
            sets = self.with_more()[1]
            self._sheet.add(Item("button", f"{self._key}.add", label, style="add", sets=sets))

    def moving(self, member: int, label: str, style: str = "icon up") -> None:
        """A button that puts a member before its neighbour, unless it is the first."""
        if place := self.members.index(member):
            order = list(self.members)
            order.insert(place - 1, order.pop(place))
            key, sets = f"{self._key}.{member}.move", {self._key: _written(order)}
            self._sheet.add(Item("button", key, label, style=style, sets=sets))

    def removing(self, member: int, name: str, least: int = 1, style: str = "icon cross") -> None:
        """A button that removes a member, unless too few would be left. It can be undone."""
        key, place = self._key, self.members.index(member)

        def put_back(typed: dict[str, str]) -> None:
            order = [each for each in _read(typed[key]) if each != member]
            typed[key] = _written([*order[:place], member, *order[place:]])

        if len(self.members) > least:
            sets = {key: _written(each for each in self.members if each != member)}
            button = Item("button", f"{key}.{member}.remove", f"Remove {name}", style=style)
            button.sets, button.undo = sets, put_back
            self._sheet.add(button)

    def heading(self, member: int, noun: str) -> None:
        """The title of a member that has a card of its own, with its buttons."""
        sheet, title = self._sheet, f"{noun} {self.members.index(member) + 1}"
        with sheet.group(f"{self._key}.{member}.top", "top"):
            sheet.add(Item("note", f"{self._key}.{member}.title", help=title, style="subtitle"))
            self.moving(member, f"Move {title.lower()} up", "link")
            self.removing(member, title.lower(), style="link")


def _read(text: str) -> list[int]:
    return list(dict.fromkeys(map(int, text.split())))


def _written(members: Iterable[int]) -> str:
    return " ".join(map(str, members))
