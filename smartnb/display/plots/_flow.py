"""The participant flow as a CONSORT diagram. All in inches, across and then down."""

import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Polygon, Rectangle

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.display import narrow
from smartnb.display.labels import capital, minus
from smartnb.display.palette import GREY, INK, tint
from smartnb.display.plots import _canvas
from smartnb.display.style import arm_colors, styled
from smartnb.estimation.participants import FOLLOWED, LOST, RESPONDS
from smartnb.estimation.summary import Fit
from smartnb.model.design import STATUS, Branch, DesignArm, phrases

WIDTH, WIDEST_BOX, GAP, STEP, INDENT = 7.0, 2.9, 0.08, 0.13, 0.26
POINTS, LINE, LETTER = 8, 0.145, 0.063
MOST_CELLS, MOST_ARMS = 7, 3  # side by side, in the tree and in the outline
Point = tuple[float, float]


@dataclass
class Step:
    """A box, with the box of those who go no further, and the steps that the others take."""

    words: str
    color: str = INK
    aside: str = ""
    below: list["Step"] = field(default_factory=list)
    follow_up: str = ""  # of a step that is someone's last

    @property
    def cells(self) -> int:
        return sum(step.cells for step in self.below) or 1


def enrolment(randomised: int, screened: Any, excluded: Any) -> tuple[int, dict[str, int]] | None:
    """The number screened, and those excluded by reason, if either was given and they add up."""
    if screened is None and excluded is None:
        return None
    if excluded is not None:
        checks.instance("excluded", excluded, Mapping, '{"Not eligible": 120, "Declined": 45}')
    reasons = {
        checks.text("excluded", reason): checks.whole("excluded", count, 0, 10**9)
        for reason, count in (excluded or {}).items()
    }
    total = randomised + sum(reasons.values())
    screened = total if screened is None else checks.whole("screened", screened, 1, 10**9)
    if screened < total or (reasons and screened > total):
        raise InputError(
            f"`screened` is {screened:,}, but {randomised:,} were randomised"
            + f" and {total - randomised:,} are `excluded`, which makes {total:,}" * bool(reasons)
            + ". Correct the count"
            + ("s, or add a reason for the others." if screened > total else ".")
        ).about("screened", screened)
    return screened, reasons


class Flow:
    """The words of every box, as a tree of steps."""

    def __init__(self, fit: Fit, screened: Any = None, excluded: Any = None) -> None:
        self.fit, self.design, table = fit, fit.design, fit.flow
        colors = zip(self.design.tree, arm_colors(self.design), strict=True)
        own = {arm: table[table["first"] == arm.name] for arm in self.design.tree}
        self.arms = [self._arm(arm, color, own[arm]) for arm, color in colors]
        self.analysed = [self._analysed(rows) for rows in own.values()]
        start = "Randomised" if self.arms[1:] else "Enrolled"
        self.top = [Step(f"{start}\n{self._count(table)}", below=self.arms)]
        units = int(table["clusters" if fit.cluster else "people"].sum())
        if given := enrolment(units, screened, excluded):
            (total, reasons), n = given, "{:,} clusters" if fit.cluster else "n = {:,}"
            lines = [f"{reason}: {count:,}" for reason, count in reasons.items()]
            aside = "\n".join([f"Excluded, {n.format(total - units)}", *lines])
            first = Step(f"Assessed for eligibility\n{n.format(total)}", INK, aside, self.top[:1])
            self.top.insert(0, first)

    def _count(self, rows: pd.DataFrame) -> str:
        people = rows["people"].sum()
        if not self.fit.cluster:
            return f"n = {people:,}"
        clusters = rows["clusters"].sum()
        return f"{clusters:,} cluster{'s' * int(clusters != 1)}, n\xa0=\xa0{people:,}"

    def _seen(self, rows: pd.DataFrame, others: str = "Missing") -> str:
        seen, last = rows["seen_last"].sum(), self.design.occasion_name(-1).replace(" ", "\xa0")
        return f"Seen at {last}: {seen:,}\n{others}: {rows['people'].sum() - seen:,}"

    def _unplaced(self, title: str, rows: pd.DataFrame) -> str:
        kinds = {LOST: "No later outcome", FOLLOWED: "Followed up"}
        rows = rows[rows["status"].isin(list(kinds))]
        lines = [f"{kinds[str(row.status)]}: {row.people:,}" for row in rows.itertuples()]
        return "\n".join([title, self._count(rows), *lines]) if lines else ""

    def _analysed(self, rows: pd.DataFrame) -> str:
        words = f"Analysed\n{self._count(rows)}"
        if rows["people"].equals(rows["seen_last"]):
            return words
        return f"{words}\n{self._seen(rows, 'Imputed' if self.fit.imputations else 'Missing')}"

    def _arm(self, arm: DesignArm, color: str, rows: pd.DataFrame) -> Step:
        verb = "Allocated to" if self.design.tree[1:] else "Started with"
        title = f"{verb} {_unquoted(phrases.first(self.design, arm))}"
        if not arm.assessed:
            return self._branch(arm.branches[0], title, color, rows)
        below = [
            self._branch(b, self._who(arm, b), color, rows[rows["responds"] == RESPONDS[b.r]])
            for b in arm.branches
        ]
        aside = self._unplaced("Response not known", rows[rows["responds"] == "unknown"])
        return Step(f"{title}\n{self._count(rows)}", color, aside, below)

    def _who(self, arm: DesignArm, branch: Branch) -> str:
        last = self.design.occasion_name(arm.looks[-1] - 1).replace(" ", "\xa0")
        when = f" {'by' if branch.r == 0 else 'up to'} {last}" if arm.looks[1:] else f" at {last}"
        return capital(STATUS[branch.r]) + when * (arm.looks[-1] > 1)

    def _branch(self, branch: Branch, title: str, color: str, rows: pd.DataFrame) -> Step:
        step = Step(f"{title}\n{self._count(rows)}", color)
        step.aside = self._unplaced("Not randomised again", rows)
        verb = "Randomised to" if branch.randomised else "Assigned to"
        for cell in branch.cells:
            own, last = rows[rows["cell"] == cell.letter], step
            if cell.second:
                name = _unquoted(phrases.second(self.design, cell))
                step.below.append(last := Step(f"{verb} {name}\n{self._count(own)}", color))
            last.follow_up = self._seen(own)
        return step

    def figure(self) -> Figure:
        """A tree if its cells fit side by side, and otherwise an outline of each arm."""
        figure = _canvas.figure()
        if self.top[0].cells <= MOST_CELLS:
            self._tree(_Sheet(figure, min(WIDTH, 1.9 * max(self.top[0].cells, 3))))
        else:
            count = len(self.arms)
            self._outline(_Sheet(figure, WIDTH), -(-count // -(-count // MOST_ARMS)))
        narrow.offer(figure, self._narrow)
        return figure

    def _narrow(self) -> Figure:
        with styled():
            self._outline(_Sheet(figure := Figure(), narrow.WIDTHS[0] - 0.1), 1)
        return figure

    def _tree(self, sheet: "_Sheet") -> None:
        """Steps of one kind stand in one row, with a lane beneath for those who go no further."""
        column, top = sheet.width / self.top[0].cells, GAP
        # Each step of the row, with its left edge, and the point that its arrow comes from.
        row: list[tuple[Step, float, Point | None]] = [(self.top[0], 0, None)]
        ends: list[tuple[Step, Point]] = []
        while row:
            rooms = [step.cells * column for step, *_ in row]
            widths = [min(room - GAP, WIDEST_BOX) for room in rooms]
            height = max(_height(step.words, w) for (step, *_), w in zip(row, widths, strict=True))
            sides = [min(room / 2 - 2 * STEP + GAP / 2, WIDEST_BOX) for room in rooms]
            lane = max(_height(step.aside, w) for (step, *_), w in zip(row, sides, strict=True))
            foot = top + height
            following: list[tuple[Step, float, Point | None]] = []
            for (step, left, source), room, width, side in zip(
                row, rooms, widths, sides, strict=True
            ):
                x = left + room / 2
                sheet.box(step.words, x - width / 2, top, width, step.color, height)
                if source:
                    sheet.arrow(
                        source, (source[0], top - 1.3 * STEP), (x, top - 1.3 * STEP), (x, top)
                    )
                if step.aside:
                    edge = x + 2 * STEP - GAP
                    middle = foot + GAP + sheet.box(step.aside, edge, foot + GAP, side, GREY) / 2
                    sheet.arrow((x, middle), (edge, middle))
                ends += [(step, (x, foot))] * bool(step.follow_up)
                for each in step.below:
                    following.append((each, left, (x, foot)))
                    left += each.cells * column
            row, top = following, foot + lane + GAP * bool(lane) + 2.2 * STEP
        width = column - GAP
        height = max(_height(step.follow_up, width) for step, _ in ends)
        for step, (x, y) in ends:
            sheet.box(step.follow_up, x - width / 2, top, width, step.color, height)
            sheet.arrow((x, y), (x, top))
            sheet.arrow((x, top + height), (x, top + height + 1.7 * STEP))
        left, top = GAP / 2, top + height + 1.7 * STEP
        widths = [arm.cells * column - GAP for arm in self.arms]
        height = max(map(_height, self.analysed, widths))
        for arm, words, width in zip(self.arms, self.analysed, widths, strict=True):
            sheet.box(words, left, top, width, arm.color, height)
            left += width + GAP
        sheet.close(top + height)

    def _outline(self, sheet: "_Sheet", across: int) -> None:
        """The arms in rows of `across`, each with its steps indented below it."""
        spine, top = STEP, GAP
        for step in self.top:
            foot = top + sheet.box(step.words, GAP / 2, top, WIDEST_BOX, step.color)
            top = foot + 1.5 * STEP
            if step.aside:
                height = sheet.box(step.aside, spine + INDENT, foot + GAP, WIDEST_BOX, GREY)
                sheet.arrow((spine, y := foot + GAP + height / 2), (spine + INDENT, y))
                top += height + GAP
            if step is not self.top[-1]:
                sheet.arrow((spine, foot), (spine, top))
        column = (sheet.width - 2 * spine) / across
        for start in range(0, len(self.arms), across):
            arms, bus, top = self.arms[start : start + across], top - GAP, top + STEP
            lefts, width = [2 * spine + k * column for k in range(across)], column - GAP
            feet = [sheet.nested(arm, x, top, width) for arm, x in zip(arms, lefts, strict=False)]
            heights = []
            for arm, x, words in zip(arms, lefts, self.analysed[start:], strict=False):
                sheet.arrow((spine, foot), (spine, bus), (x + width / 2, bus), (x + width / 2, top))
                heights.append(sheet.box(words, x, max(feet) + GAP, width, arm.color))
            top = max(feet) + GAP + max(heights) + 2 * STEP
        sheet.close(top - 2 * STEP)


def _unquoted(name: str) -> str:
    """A treatment's name, kept on one line if it is short."""
    name = minus(name.removeprefix("“").removesuffix("”"))
    return name.replace(" ", "\xa0") if len(name) <= 12 else name


def _wrapped(words: str, width: float) -> list[str]:
    letters = int((width - 0.06) / LETTER)
    return [
        line
        for part in re.sub(r": (?=\d)", ":\xa0", words).splitlines()
        for line in textwrap.wrap(part, letters, break_on_hyphens=letters < 15)
    ]


def _height(words: str, width: float) -> float:
    return LINE * len(_wrapped(words, width)) + 0.12 if words else 0


class _Sheet:
    """A figure to draw on, whose height is known only at the end."""

    def __init__(self, figure: Figure, width: float) -> None:
        figure.set_layout_engine("none")
        self.figure, self.width, self.ax = figure, width, figure.add_axes((0, 0, 1, 1))

    def box(
        self, words: str, left: float, top: float, width: float, color: str, least: float = 0
    ) -> float:
        """Returns its height."""
        height, fill = (
            max(_height(words, width), least),
            tint(color, 0.07 * (color not in (INK, GREY))),
        )
        self.ax.add_patch(Rectangle((left, top), width, height, fc=fill, ec=color, lw=0.9))
        text, middle = "\n".join(_wrapped(words, width)), (left + width / 2, top + height / 2)
        self.ax.text(*middle, text, ha="center", va="center", fontsize=POINTS, linespacing=1.25)
        return height

    def arrow(self, *points: Point) -> None:
        across, down = zip(*points, strict=True)
        self.ax.plot(across, down, color=GREY, linewidth=0.8, zorder=0)
        (x, y), sideways = points[-1], down[-1] == down[-2]
        head = [(-0.07, -0.03), (0, 0), (-0.07, 0.03)]
        corners = [(x + a, y + b) if sideways else (x + b, y + a) for a, b in head]
        self.ax.add_patch(Polygon(corners, color=GREY, linewidth=0))

    def nested(self, step: Step, left: float, top: float, width: float) -> float:
        """A step and all that follows from it. Returns its foot."""
        words = "\n".join(filter(None, [step.words, step.follow_up]))
        words = words.replace("\nn = ", ", n\xa0=\xa0").removesuffix("\nMissing: 0")
        start = foot = top + self.box(words, left, top, width, step.color)
        for each in [Step(step.aside, GREY)] * bool(step.aside) + step.below:
            y = foot + GAP + 0.13
            self.arrow((left + GAP, start), (left + GAP, y), (left + INDENT, y))
            foot = self.nested(each, left + INDENT, foot + GAP, width - INDENT)
        return foot

    def close(self, foot: float) -> None:
        self.figure.set_size_inches(self.width, foot + GAP)
        self.ax.set(xlim=(0, self.width), ylim=(foot + GAP, 0))
        self.ax.set_axis_off()
