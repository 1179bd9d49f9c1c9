"""The four subgroups, which nobody sees, beside the cells, which a trial does."""

import numpy as np

from smartnb.common.checks import InputError
from smartnb.display.interactive import Axis, Bars, Chart, Definition, Slider, View, remember, steps
from smartnb.display.labels import minus
from smartnb.display.palette import series
from smartnb.display.panels._shared import assessed_arms, rate_control, with_rate
from smartnb.display.style import arm_colors
from smartnb.model.plan import Plan
from smartnb.model.response import Rule


def define(plan: Plan, seed: int) -> Definition:
    """The response rates of two arms and the size of subgroup 4, against the shares of people."""
    first, second = arms = assessed_arms(plan, 2, "subgroups")[:2]
    cells, hues = [*first.cells, *second.cells], arm_colors(plan.design)
    short = [minus(f"{arm.code:+d}") if plan.design.coded else "" for arm in arms]
    names = ("Both", f"{short[0] or 'First'} only", f"{short[1] or 'Second'} only", "Neither")
    units = plan.design.units
    one_arm = remember(lambda p: with_rate(plan, first, p))
    both_arms = remember(lambda p, q: with_rate(one_arm(p), second, q))

    def view(p: float, overlap: float, q: float | None = None) -> View:
        if not 0 <= overlap <= 1:
            raise InputError(f"`overlap` is {overlap:g}, but must be from 0 (least) to 1 (most).")
        moved = one_arm(p) if q is None else both_arms(p, q)
        p, q = (moved.response_rates[arm.code] for arm in arms)
        least, most = max(1 - p - q, 0), min(1 - p, 1 - q)
        neither = least + overlap * (most - least)
        shares = np.maximum([p + q - 1 + neither, 1 - q - neither, 1 - p - neither, neither], 0)
        by_arm = [
            Bars(
                [cells.index(cell) for cell in arm.cells],
                moved.shares[[cell.position for cell in arm.cells]],
                f"Start with {minus(arm.name)}",
                hues[arm.position],
            )
            for arm in arms
        ]
        charts = [
            Chart(
                Axis("Subgroups 1 to 4 would respond to", names=names),
                Axis("Subgroups (not observed)", 0, format="{:.0%}"),
                [Bars(range(4), shares, f"Share of {units}", series(0), width=0.7)],
            ),
            Chart(
                Axis("Cell", names=tuple(cell.letter for cell in cells)),
                Axis("Cells (observed)", 0, format="{:.0%}"),
                by_arm,
            ),
        ]
        readout = {f"Subgroup {k + 1}": f"{share:.1%}" for k, share in enumerate(shares)}
        note = (
            f"At response rates of {p:.0%} and {q:.0%}, subgroup 4 can hold {least:.0%} to "
            f"{most:.0%} of {units}. Changing its size changes the other subgroups, but the cells "
            "stay the same."
        )
        return View(moved, charts, readout, note)

    controls = [
        rate_control(plan, "p", first, steps(0.1, 0.9, 0.1)),
        rate_control(plan, "q", second, steps(0.1, 0.9, 0.1)),
        Slider("overlap", "Subgroup 4, from smallest (0) to largest (1)", steps(0, 1, 0.2), 1.0),
    ]
    judged = [arm.decision for arm in arms if isinstance(plan.rules[arm.position], Rule)]
    if judged == [plan.design.alike] * 2:
        del controls[1]  # both rules judge one shared outcome, so the rates move together
    return Definition("Who would respond to what", controls, view)
