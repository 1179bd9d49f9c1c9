"""Means that are elicited by regimen, at some times only, and the cells' means that follow."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import linalg

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model import tables
from smartnb.model.design import Design, DesignArm, Regimen
from smartnb.model.rows import BASELINE, Label, in_time, spread_out, words_of


@checks.known_options
@dataclass(frozen=True)
class ByRegimen:
    """Mean outcomes for whole regimens, as investigators think of them. Give it as `means`.

    You need not give every mean. One that is left out is put on the straight line between the given
    means before and after it. Regimens with the same first treatment share one mean up to the
    decision. If a second treatment is in no regimen that you give, it is assumed to do as well as
    the average of the other options for the same people. A warning follows if an aim depends on
    that. Print the plan to see all the means that follow.

    Parameters
    ----------
    means
        A dict from a regimen, by its codes or names, to its means. These are a list with one for
        each occasion (or None); or a dict by time, such as `{4: 6, 24: 3.5}`; or one number, for
        the end of the study. The key `"baseline"` gives everyone's first mean, and an arm's name
        stands for all its regimens. Every arm needs a first and a last mean.
    responders
        After the decision, the responders' mean divided by that of the non-responders in their
        arm. With 0.5, responders have half the non-responders' mean. The default is 1. In a plan
        with `within="regimen"` it is used only where response is a rate. Where response is a rule
        on the outcome, that rule decides how responders do, and the plan's printout shows it.

    Examples
    --------
    >>> sn.ByRegimen({"baseline": 8, ("coach", "augment"): 3.5, ("app", "switch"): 5})
    >>> sn.ByRegimen({(+1, +1): [8, 6, 5, 4], (-1, +1): {0: 8, 12: 6}}, responders=0.5)
    """

    means: Any
    _: KW_ONLY
    responders: float = 1

    def __post_init__(self) -> None:
        frozen = tables.freeze("means", self.means)
        checks.instance("means", frozen, Mapping, "{(+1, +1): [8, 6, 4], (-1, +1): [8, 7, 6]}")
        object.__setattr__(self, "means", frozen)
        if checks.number("responders", self.responders) <= 0:
            raise InputError(
                f"`responders` is {self.responders:g}, but is a ratio of two means, and must be "
                "above 0. Give 0.5 if responders have half the non-responders' mean."
            )

    def stated(self, design: Design) -> np.ndarray:
        """The means that were given, (regimens, occasions), with NaN for the others."""
        values = np.full((len(design.regimens), design.occasions), np.nan)
        said_by: dict[Any, tuple[str, float]] = {}
        for label, row in self.means.items():
            who, regimens = _regimens(label, design)
            start = _is_baseline(label, design)
            for occasion, value in enumerate(self._row(who, row, design, start)):
                if tables.is_empty(value):
                    continue
                value = checks.number(f"means` for `{who}", value)
                for regimen in regimens:
                    key = (occasion, _history(design, regimen, occasion))
                    other, before = said_by.setdefault(key, (who, value))
                    if abs(value - before) > 1e-9 * abs(before):
                        raise InputError(
                            f"The means for {other} and {who} cannot both hold. At "
                            f"{design.occasion_name(occasion)} they are {before:g} and {value:g}, "
                            "but they describe the same people, who have had the same treatment "
                            "until then. Give both one value, or leave one out."
                            f"{tables.no_baseline_hint(design, occasion)}"
                        )
        for place, regimen in enumerate(design.regimens):
            for occasion in range(design.occasions):
                key = (occasion, _history(design, regimen, occasion))
                values[place, occasion] = said_by.get(key, ("", np.nan))[1]
        return values

    def _row(self, who: str, row: Any, design: Design, start: bool) -> tuple[Any, ...]:
        what, others = f"`means` for {who}", (None,) * (design.occasions - 1)
        if start:
            first = row if isinstance(row, tuple) else (row,)
            if not all(map(tables.is_empty, first[design.alike :])):
                raise InputError(
                    f"{what} has values for times at which the arms may differ. Give those under "
                    "each arm or regimen."
                )
            return (*first, *others)[: design.occasions]
        if isinstance(row, Mapping):
            return in_time(what, row, design)
        if not isinstance(row, tuple):
            return (*others, row)
        if len(row) == len(others) and any(_is_baseline(each, design) for each in self.means):
            return (None, *spread_out(what, row, range(1, design.occasions), design))
        return spread_out(what, row, range(design.occasions), design)

    @classmethod
    def of(cls, values: np.ndarray, design: Design, responders: float = 1) -> "ByRegimen":
        """From an array like that of `stated`."""
        return cls(dict(zip(design.regimens, values, strict=True)), responders=responders)

    def unstated(self, design: Design) -> list[int]:
        """The positions of the cells that are in no stated regimen."""
        stated = np.isfinite(self.stated(design)[:, -1])
        regimens = [
            regimen for regimen, known in zip(design.regimens, stated, strict=True) if known
        ]
        covered = {cell for regimen in regimens for cell in design.cells_of(regimen)}
        return [cell.position for cell in design.cells if cell not in covered]


def _is_baseline(label: Label, design: Design) -> bool:
    """Whether a label stands for the first occasion, and not for an arm of the same name."""
    return str(label).lower() == BASELINE and not design.find_arm(label)


def _regimens(label: Label, design: Design) -> tuple[str, list[Regimen]]:
    """A row's label in words, and the regimens that it stands for."""
    if _is_baseline(label, design):
        if not design.alike:
            raise InputError(
                f'`means` has a row for "{BASELINE}", but this design has no baseline. Give each '
                "arm its own first mean."
            )
        return BASELINE, list(design.regimens)
    words = (label,) if isinstance(label, str) and design.find_arm(label) else words_of(label)
    if len(words) == 1:
        arm = design.arm(words[0])
        return arm.name, [regimen for regimen in design.regimens if regimen[0] == arm.code]
    return design.regimen_name(words), [design.regimen(words)]


def _history(design: Design, regimen: Regimen, occasion: int) -> frozenset[Any]:
    return frozenset(design.history(cell, occasion) for cell in design.cells_of(regimen))


class CellMeans:
    """Works out the cells' means from a `ByRegimen`, one occasion after another.

    That order is needed because an arm's response rate follows from its outcome at the decision.
    """

    def __init__(self, stated: np.ndarray, responders: float, design: Design) -> None:
        self._design, self._ratio, self._stated = design, responders, stated
        self._means = self._stated.copy()  # (regimens, occasions)
        self._arm = np.array([design.cells_of(regimen)[0].arm for regimen in design.regimens])
        for regimen, row in zip(design.regimens, np.isfinite(self._stated), strict=True):
            arm = design.arm(regimen[0])
            begun = np.isfinite(self._stated[self._arm == arm.position]).any(axis=0)
            for end in (0, -1):
                if not row[end] and (row[arm.decision :].any() or not begun[end]):
                    raise InputError(
                        f"`means` has nothing for {design.regimen_name(regimen)} at "
                        f"{design.occasion_name(end)}. Means between two given ones are "
                        "interpolated, so every arm needs a regimen with a first and a last mean."
                    )

    def at(self, occasion: int, rates: Mapping[int, float]) -> np.ndarray:
        """Every cell's mean, given the response rate of each arm whose decision has passed."""
        design, lines = self._design, self._on_the_way(occasion)
        cells = np.empty(len(design.cells))
        for arm in design.tree:
            own, places = self._arm == arm.position, [cell.position for cell in arm.cells]
            if occasion < arm.decision:
                alike = own | (occasion < design.alike)
                stated = self._stated[alike, occasion]
                shared = np.nanmean(lines[alike]) if np.isnan(stated[0]) else stated[0]
                cells[places] = self._means[own, occasion] = shared
            else:
                rate = rates.get(arm.position, 1)
                cells[places], self._means[own, occasion] = self._split(arm, occasion, lines, rate)
        return cells

    @classmethod
    def of_regimens(cls, stated: np.ndarray, design: Design) -> np.ndarray:
        """Every regimen's mean at every occasion, with the gaps in `stated` filled."""
        means = cls(stated, 1, design)
        even = {arm.position: 0.5 for arm in design.tree if arm.assessed}
        for occasion in range(design.occasions):
            means.at(occasion, even)
        return np.where(np.isfinite(stated), stated, means._means)

    def _on_the_way(self, occasion: int) -> np.ndarray:
        """Each regimen's mean on the line from the last occasion to its next stated mean."""
        times, lines = self._design.times, self._stated[:, occasion].copy()
        for place, row in enumerate(self._stated):
            later = occasion + np.flatnonzero(np.isfinite(row[occasion:]))
            if len(later) and later[0] > occasion:
                ends = [self._means[place, occasion - 1], row[later[0]]]
                lines[place] = np.interp(
                    times[occasion], [times[occasion - 1], times[later[0]]], ends
                )
        return lines

    def _split(
        self, arm: DesignArm, occasion: int, lines: np.ndarray, rate: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The means of an arm's cells, and of its regimens, after its decision (Equation 4)."""
        own = self._arm == arm.position
        stated, lines = self._stated[own, occasion], lines[own]
        waiting = occasion < arm.looks[-1]
        cells, mix = _cells(arm, rate, self._ratio, waiting, stated.tobytes(), lines.tobytes())
        self._check_together(np.array(self._design.regimens, object)[own], mix, stated, occasion)
        return cells, mix @ cells

    def _check_together(
        self, regimens: np.ndarray, mix: np.ndarray, stated: np.ndarray, occasion: int
    ) -> None:
        """Refuse a stated regimen that is made of the cells of others, and disagrees with them."""
        given = np.flatnonzero(np.isfinite(stated))
        for count, place in enumerate(given[1:], start=1):
            before = given[:count]
            parts = np.linalg.lstsq(mix[before].T, mix[place], rcond=1e-9)[0]
            implied, size = parts @ stated[before], np.abs(stated[given]).max()
            follows = np.allclose(parts @ mix[before], mix[place], atol=1e-9)
            if follows and abs(implied - stated[place]) > 1e-8 * size:
                *others, last = (
                    self._design.regimen_name(tuple(regimens[at]))
                    for at in [*before[np.abs(parts) > 1e-9], place]
                )
                raise InputError(
                    f"The means for {checks.listing([*others, last])} cannot all hold at "
                    f"{self._design.occasion_name(occasion)}. These regimens are made of the same "
                    f"cells, so the others imply {implied:.6g} for {last}, and not "
                    f"{stated[place]:g}. Change one of them, or leave {last} out."
                )

    def blame(self, arm: DesignArm, occasion: int) -> str:
        """The start of a refusal for a cell of `arm` whose mean came out impossible."""
        design, own = self._design, np.flatnonzero(self._arm == arm.position)
        names = [
            f"{design.regimen_name(design.regimens[at])} at {self._means[at, occasion]:.4g}"
            for at in own
            if np.isfinite(self._stated[at, -1])
        ]
        ratio = f", with `responders` {self._ratio:g}," if arm.assessed else ""
        return (
            f"The regimen means {checks.listing(names)}{ratio} cannot hold at "
            f"{design.occasion_name(occasion)}."
        )


@lru_cache(maxsize=512)  # working out a response rate asks again and again for most occasions
def _cells(
    arm: DesignArm, rate: float, responders: float, early: bool, given: bytes, implied: bytes
) -> tuple[np.ndarray, np.ndarray]:
    """An arm's cell means, and their shares in its regimens, from the regimens' means.

    Those are `given` or `implied` by interpolation. It is `early` before the last look.
    """
    stated, lines = np.frombuffer(given), np.frombuffer(implied)
    share = {1: rate, 0: 1 - rate, None: 1}
    mix = np.array([[share[c.r] * (c in r) for c in arm.cells] for r in arm.regimens()])
    ratio = [[(1 if c.r else -responders) * c.p_second for c in arm.cells]]
    twins = np.array([[a.branch == b.branch for a in arm.cells] for b in arm.cells])
    apart = np.eye(len(twins)) - twins / twins.sum(axis=1)
    # Responders get their options only after the last look.
    waiting = apart[[c.r == 1 and early for c in arm.cells]]
    wishes = [
        (waiting, np.zeros(len(waiting))),
        (np.array(ratio) * arm.assessed, np.zeros(1)),
        *((mix[np.isfinite(means)], means[np.isfinite(means)]) for means in (stated, lines)),
        (apart, np.zeros(len(twins))),
    ]
    # Each wish is met as well as it can be without disturbing those before it.
    cells, free = np.zeros(len(arm.cells)), np.eye(len(arm.cells))
    for matrix, target in wishes:
        if free.size and np.abs(within := matrix @ free).max(initial=0) > 1e-12:
            cells += free @ np.linalg.lstsq(within, target - matrix @ cells, rcond=1e-9)[0]
            free = free @ linalg.null_space(within, rcond=1e-9)
    return np.array([float(f"{mean:.13g}") for mean in cells]), mix  # equal means must be equal
