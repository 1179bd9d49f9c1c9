"""The paper's model: means, spreads and correlations are those within each cell."""

from functools import cached_property
from typing import Any

import numpy as np

from smartnb.common.checks import InputError
from smartnb.common.numerics import even_normals
from smartnb.model.calibration import Margins
from smartnb.model.design import DesignArm
from smartnb.model.margins import Margin
from smartnb.model.response import Change, Cutoff, response_rate
from smartnb.model.within.cell_tables import complete
from smartnb.model.within.expected_rates import Tuning, tuned
from smartnb.model.within.population import TYPICAL, Parts, Population, outcomes_of

_WAY = 'Give the plan within="regimen", in which each person is followed forward from baseline.'


class WithinCells(Population):
    """Each cell has its own margins, and one latent correlation matrix serves them all."""

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        design, family, rules = parts.design, parts.outcome, parts.rules
        self._check()
        self.tuning = tuned(family, design, rules, self._rate_under)
        self.inputs = complete(family, design, rules, self.tuning)
        self.stated = family.margins(design, self.inputs)
        self.rates = {
            arm.code: response_rate(
                rule, self.stated[arm.cells[0].position][arm.decision - 1], arm, design
            )
            for arm, rule in zip(design.tree, rules, strict=True)
            if rule
        }
        self.solved = parts.solve(self.margins)
        #: Each cell's latent correlations, and the part of them that a cluster's people share.
        self.latents = parts.latents(self.solved)

    def _check(self) -> None:
        if self.parts.design.several_looks:
            raise InputError(
                "The design has several looks, but the paper's model, which is a plan's default, "
                f"judges response at one time only. {_WAY}"
            )
        for rule in self.parts.rules:
            if isinstance(rule, Change):
                raise InputError(
                    f"`response` is {rule}, a change from baseline, but in the paper's model, "
                    f"which is a plan's default, baseline says nothing about who responds. {_WAY}"
                ).about("response", rule)

    def _rate_under(self, arm: DesignArm, tuning: Tuning) -> float:
        design, family, rule = self.parts.design, self.parts.outcome, self.parts.rules[arm.position]
        assert rule is not None
        at = arm.cells[0].position, arm.decision - 1
        inputs = complete(family, design, self.parts.rules, tuning, until=arm.decision)
        entry = {name: float(table[at]) for name, table in inputs.items()}
        return rule.responding(family.margin(entry, arm, at[1], design))

    @cached_property
    def margins(self) -> Margins:
        """At the decision a cell has only its own side of the rule."""
        rows = [list(row) for row in self.stated]
        parts: dict[Any, Margin] = {}
        for cell, row in zip(self.parts.design.cells, rows, strict=True):
            rule, at = self.parts.rules[cell.arm], cell.decision - 1
            if isinstance(rule, Cutoff):
                if (key := (row[at], rule.interval, cell.r == 1)) not in parts:
                    parts[key] = row[at].truncated(*key[1:])
                row[at] = parts[key]
        return tuple(map(tuple, rows))

    @property
    def shown(self) -> Margins:
        return self.stated

    @property
    def correlations(self) -> np.ndarray:
        return self.solved.correlations

    def typical(self) -> tuple[np.ndarray, np.ndarray]:
        matrix, people = self.solved.matrix, TYPICAL // 8
        z = np.linalg.cholesky(matrix) @ even_normals(len(matrix), people)
        y = np.hstack([outcomes_of(row, z) for row in self.margins])
        return self.parts.design.shares(self.rates).repeat(people), y.T
