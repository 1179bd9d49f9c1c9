"""From a family's tables, which describe whole arms, to each arm's reference margins."""

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model.design import Design, DesignArm
from smartnb.model.family import Family
from smartnb.model.margins import Margin
from smartnb.model.regimen_means import CellMeans
from smartnb.model.within.cells import ONE_SPREAD
from smartnb.model.within.expected_rates import Tuning

Entry = dict[str, float]  # one number from each table


class ArmTables:
    """A family's tables, with a row for each arm."""

    def __init__(self, family: Family, design: Design) -> None:
        self.family, self.design = family, design
        typed = {name: _by_arm(name, t, design) for name, t in family.tables(design).items()}
        self.spreads = {name: table for name, table in typed.items() if name in family.spreads}
        self.others = {name: table for name, table in typed.items() if name not in self.spreads}
        self._made: dict[tuple[tuple[str, float], ...], Margin] = {}
        firsts = [arm.cells[0].position for arm in design.tree]
        #: Where a spread was given, or none is needed: (arms, occasions).
        self.has_spread: np.ndarray = ~family.spread_left_out(design)[firsts]
        if self.spreads:
            self._check_spreads()

    def _check_spreads(self) -> None:
        design, names = self.design, checks.listing(f"`{name}`" for name in self.spreads)
        for arm, occasion in np.argwhere(np.isfinite(list(self.spreads.values())).sum(axis=0) > 1):
            raise InputError(
                f"{names} are given for {design.tree[arm].name} at "
                f"{design.occasion_name(occasion)}, but only one of them may be given there. "
                f"{ONE_SPREAD}",
                way_out=[ONE_SPREAD],
            ).about(next(iter(self.spreads)))
        if not self.has_spread[:, min(design.alike, 1) :].any():
            way = checks.Snippet(f', as in sds={{"baseline": ..., {design.times[-1]:g}: ...}}', "")
            raise InputError(
                f"{names} has nothing at any follow-up. The spread at baseline cannot stand "
                "in for it: a trial enrols people who are alike, and they differ more later on, so "
                "the sample size could be less than half of what is needed. Look up the standard "
                "deviation of this outcome at the last follow-up of a similar trial, in a whole "
                "arm. If a paper gives only a standard error, multiply it by the square root of "
                f"the arm's size. Give it beside the baseline's{way}.",
                way_out=[way],
            ).about(next(iter(self.spreads)))

    def margin(self, entry: Entry, arm: DesignArm, occasion: int, source: str = "") -> Margin:
        """The margin of an entry. Equal entries share one object."""
        if (key := tuple(entry.items())) not in self._made:
            self._made[key] = self.family.margin(entry, arm, occasion, self.design, source)
        return self._made[key]


def _by_arm(name: str, table: np.ndarray, design: Design) -> np.ndarray:
    """A table of cells as one of arms, refusing cells of one arm that differ."""
    arms = table[[arm.cells[0].position for arm in design.tree]]
    same = np.isclose(table, arms[[cell.arm for cell in design.cells]], 1e-9, 0, equal_nan=True)
    for cell, occasion in np.argwhere(~same):
        way = "by regimen, as a `ByRegimen`" if name == "means" else "by time, or for each arm"
        raise InputError(
            f"`{name}` differs between the cells of {design.cells[cell].first} at "
            f'{design.occasion_name(occasion)}, but with within="regimen" it describes whole arms, '
            f'and what each cell has follows from it. Give `{name}` {way}. Or use within="cell", '
            "the paper's model, if you do know the values of each cell."
        ).about(name)
    return arms


class References:
    """Each arm's reference distributions: those of its people, if its options were all alike."""

    def __init__(self, tables: ArmTables, tuning: Tuning) -> None:
        self.tables, self._tuning, design = tables, tuning, tables.design
        self._others = dict(tables.others)
        #: What each cell's option adds to the mean of a regimen: (cells, occasions).
        self.gains = np.zeros((len(design.cells), design.occasions))
        if tuning.means is not None:
            regimens = CellMeans.of_regimens(tuning.means, design)
            self._others = {"means": self._divide(regimens), **self._others}

    def _divide(self, regimens: np.ndarray) -> np.ndarray:
        """The arms' means, as randomised. What is left of each regimen's mean goes in `gains`."""
        design, size = self.tables.design, np.abs(regimens).max()
        members = np.array(
            [[c in design.cells_of(r) for r in design.regimens] for c in design.cells]
        )
        weights = members * np.array([[cell.p_second] for cell in design.cells])
        chances = members * np.where(members, weights, 1).prod(axis=0)  # (cells, regimens)
        given = chances @ regimens / chances.sum(axis=1, keepdims=True)
        arms = np.empty((len(design.tree), design.occasions))
        for arm in design.tree:
            cells, own = arm.branches[0].cells, [cell.position for cell in arm.cells]
            mean = np.sum([cell.p_second * given[cell.position] for cell in cells], axis=0)
            arms[arm.position] = [float(f"{value:.13g}") for value in mean]  # equal means stay so
            self.gains[own] = given[own] - mean
        self.gains[np.abs(self.gains) < 1e-11 * size] = 0
        for cell in design.cells:
            last = design.tree[cell.arm].looks[-1]
            for occasion in np.flatnonzero(
                self.gains[cell.position, : last * (cell.r == 1)]
            ).tolist():
                raise InputError(
                    f"At {design.occasion_name(occasion)}, `means` differs between the options for "
                    f"responders to {cell.first}. But responders get those options only after the "
                    f"last look, at {design.occasion_name(last - 1)}. Give such regimens one mean "
                    "until then."
                )
        return arms

    def entry(self, arm: DesignArm, occasion: int) -> Entry:
        """The arm's value in each table. A spread that was left out is that of a follow-up."""
        tables, design = self.tables, self.tables.design
        entry = {name: float(t[arm.position, occasion]) for name, t in self._others.items()}
        if tables.has_spread[arm.position, occasion]:
            own = {name: float(t[arm.position, occasion]) for name, t in tables.spreads.items()}
            return entry | {name: value for name, value in own.items() if np.isfinite(value)}
        alike = design.tree if occasion < design.alike else [arm]
        carried = [self.with_spread(*self._nearest(each, occasion), entry) for each in alike]
        spread = {name: float(np.mean([each[name] for each in carried])) for name in carried[0]}
        return entry | self._tuning.widened(spread, arm.position, occasion)

    def _nearest(self, arm: DesignArm, occasion: int) -> tuple[DesignArm, int]:
        """The nearest follow-up that has a spread, in this arm or else in the first that has any.

        Of two that are as near, it is the later.
        """
        design, first = self.tables.design, min(self.tables.design.alike, 1)
        followed = self.tables.has_spread[:, first:]
        source = next(each for each in (arm, *design.tree) if followed[each.position].any())
        given = first + np.flatnonzero(followed[source.position])[::-1]
        gaps = np.abs(np.take(design.times, given) - design.times[occasion])
        return source, int(given[gaps.argmin()])

    def with_spread(self, arm: DesignArm, occasion: int, entry: Entry) -> Entry:
        """The spread that gives `entry` the dispersion that `arm` has at `occasion`."""
        if not self.tables.spreads:
            return {}
        stated, variance = self.entry(arm, occasion), self.margin(arm, occasion).variance
        return self.tables.family.carried(stated, variance, entry)

    def margin(self, arm: DesignArm, occasion: int) -> Margin:
        """The arm's reference margin."""
        entry = self.entry(arm, occasion)
        margin = self.tables.margin(entry, arm, occasion)
        if self._tuning.means is not None and abs(margin.mean - entry["means"]) > 1e-4 * np.sqrt(
            margin.variance
        ):
            raise InputError(
                f"`means` is a `ByRegimen`, but with `means` {entry['means']:g} this family has "
                f'the mean {margin.mean:g}. With within="regimen", write its `distribution` so '
                "that `means` is the outcome's own mean."
            )
        return margin

    def shifted(self, arm: DesignArm, occasion: int, shift: float) -> Margin:
        """The margin with the reference's dispersion, and a mean that is `shift` higher."""
        entry = {name: float(t[arm.position, occasion]) for name, t in self._others.items()}
        entry["means"] += shift
        entry |= self.with_spread(arm, occasion, entry)
        return self.tables.margin(entry, arm, occasion)

    def inputs(self) -> dict[str, np.ndarray]:
        """Each table as a cells x occasions array. Spreads of several kinds take one form."""
        design = self.tables.design
        places = [(arm, occasion) for arm in design.tree for occasion in range(design.occasions)]
        entries = [self.entry(*place) for place in places]
        if len({tuple(entry) for entry in entries}) > 1:
            entries = [
                {name: entry[name] for name in self._others} | self.with_spread(*place, entry)
                for place, entry in zip(places, entries, strict=True)
            ]
        rows, found = [cell.arm for cell in design.cells], {}
        for name in entries[0]:
            found[name] = np.reshape([e[name] for e in entries], (len(design.tree), -1))[rows]
            found[name].flags.writeable = False
        return found
