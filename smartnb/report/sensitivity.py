"""The report's section on how N moves when one assumption changes."""

from collections.abc import Iterator, Sequence

import pandas as pd

from smartnb.common.checks import listing
from smartnb.display.labels import capital, size_label
from smartnb.model.analysis import imputes
from smartnb.model.plan import Plan
from smartnb.model.response import Rule
from smartnb.planning.assurance.tornado import Tornado
from smartnb.planning.size import SampleSize
from smartnb.report import aim_words
from smartnb.report.document import Block, Heading, Picture, TextTable
from smartnb.report.rounding import INTERVAL, intervals

_INPUTS = {
    "tau": "largest correlation over time, tau",
    "structure": "structure of the correlation",
    "covariates": "covariates' correlation",
}


def _changes(tornado: Tornado, trials: int, start: str) -> Iterator[Block]:
    table, size = tornado.table, tornado.size
    low, high = size.interval
    own = pd.DataFrame([{"input": start, "value": "", "n": size.n, "low": low, "high": high}])
    rows = pd.concat([own, table], ignore_index=True) if len(table) else own
    columns = {
        "Input": [capital(_INPUTS.get(name, name)) for name in rows["input"]],
        "Changed to": rows["value"],
        size_label(size.plan.design): ["" if pd.isna(n) else f"{n:,}" for n in rows["n"]],
        INTERVAL: intervals(rows),
    }
    yield TextTable(
        f"N for {aim_words.goal(size)} when one input changes and the others stay as in the "
        f"first row, from {trials:,} simulated trials for each change.",
        pd.DataFrame(columns),
    )
    for row in table[table["refused"] != ""].itertuples():
        yield f"There is no N with {row.input} {row.value}. {row.refused}"


def _planned(plan: Plan) -> list[str]:
    """The plan's own values of the inputs that the sensitivity table moves."""
    found = [
        plan.design.occasions > 1 and f"the largest correlation over time (tau) is {plan.tau:.2f}",
        plan.icc and f"the ICC is {plan.icc:g}",
        plan.covariate
        and plan.covariate.correlation
        and f"the covariates' correlation is {abs(plan.covariate.correlation):g}",
        (share := getattr(plan.missing, "share", 0)) and f"the share missing is {share:g}",
    ]
    values = [each for each in found if isinstance(each, str)]
    return [f"In the plan, {listing(values)}."] if values else []


def sensitivity(size: SampleSize, tornados: Sequence[tuple[Tornado, int]]) -> Iterator[Block]:
    """The section, from each tornado and the trials behind its rows."""
    plan, (*imputed, (tornado, trials)) = size.plan, tornados
    yield Heading("Sensitivity")
    yield " ".join(["Each row changes one assumption, and finds N again.", *_planned(plan)])
    for one, few in imputed:
        yield from _changes(one, few, "As planned")
    if imputes(plan):
        yield (
            f"N is {size.n:,} with the planned missing data, and {tornado.size.n:,} with "
            "none. To save time, the sizes below are for complete data. To allow for missing data, "
            f"multiply them by about {size.n / tornado.size.n:.2f}."
        )
    yield from _changes(tornado, trials, "Complete data" if imputes(plan) else "As planned")
    pairs = zip(plan.design.tree, plan.rules, strict=True)
    held = plan.population.tuning.solved
    implied = any(isinstance(rule, Rule) and arm.position not in held for arm, rule in pairs)
    if "variances" in set(tornado.table["input"]) and implied:
        yield "Changing the variances also changes the response rates, which follow from them."
    if tornado.table["n"].notna().any():
        yield Picture.of(
            tornado,
            f"The same sizes{', for complete data' * imputes(plan)}, from the input that "
            "moves N most to the one that moves it least.",
            f"Of the inputs that were changed, “{tornado.table['input'].iloc[0]}” moves N most.",
        )
