"""The page that goes into a grant: half a page of text, the diagram, and a table of scenarios."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from smartnb.common.checks import listing
from smartnb.common.text import percent, rough_percent, span
from smartnb.model import words
from smartnb.model.analysis import CORRECTIONS, imputes
from smartnb.model.design import phrases
from smartnb.model.plan import Plan
from smartnb.planning.fixed_size import FixedSize
from smartnb.planning.formulas import FormulaSize
from smartnb.planning.nearest_formula import nearest_formula
from smartnb.planning.scenarios import Scenarios
from smartnb.report import protocol
from smartnb.report.document import Aside, Block, Picture, TextTable
from smartnb.report.protocol import Result, rough

MOST_AIMS = 3  # that the page has room for
DIAGRAM = 72  # millimetres


def formulas_of(scenarios: Scenarios) -> list[FormulaSize | None]:
    """For each aim, the nearest formula's size. A fixed size's is for the detectable effect."""
    result = scenarios.result
    found: list[FormulaSize | None] = []
    for at, (aim, level) in enumerate(zip(result.aims, scenarios.levels, strict=True)):
        plan: Plan | None = result.plan
        if isinstance(result, FixedSize):
            plan = None if result.detectable.refusal(at) else result.detectable.plans[at]
        found.append(
            nearest_formula(plan, aim, result.target, level, result.settings) if plan else None
        )
    return found


def _assumed(plan: Plan) -> str:
    design, binary = plan.design, plan.binary
    means, sds = (table.to_numpy()[:, -1] for table in (plan.regimen_means, plan.regimen_sds))
    last = f"{'probabilities' if binary else 'means'} of {span(means)}"
    last += f" and standard deviations of {span(sds)}" * (not binary)
    rates = listing(dict.fromkeys(f"{rate:.0%}" for rate in plan.response_rates.values()))
    when = design.occasion_name(-1)
    parts = [
        rates and f"{'response rates' if ' and ' in rates else 'a response rate'} of {rates}",
        design.occasions > 1 and f"correlations over time of up to {plan.tau:.2g}",
        design.clustered and f"an intraclass correlation of {plan.icc:g}",
        plan.missing.described(design) if plan.missing else "no missing data",
    ]
    return (
        f"We assume a {plan.outcome.label} outcome, with {last} across the regimens at {when}. We "
        f"also assume {listing(each for each in parts if isinstance(each, str))}."
    )


def _method(result: Result) -> str:
    plan, settings = result.plan, result.settings
    corrected = protocol.multiplicity_of(result).tests > 1 and CORRECTIONS[str(settings.correction)]
    sentences = [
        "The analysis uses weighted estimating equations"
        + ", with multiple imputation of missing outcomes" * imputes(plan)
        + ".",
        plan.covariate and f"It adjusts for {plan.covariate.description}.",
        corrected and f"The tests are corrected for their number by {corrected}'s method.",
        f"Power was found by simulating and analysing such trials, following {protocol.CITED}.",
    ]
    return " ".join(each for each in sentences if isinstance(each, str))


def _check(scenarios: Scenarios, shown: Sequence[int]) -> str:
    """The formula of the aim that matters most, or else of another of those `shown`."""
    result, found = scenarios.result, formulas_of(scenarios)
    for at in (scenarios.lead, *shown):
        if formula := found[at]:
            which = f" for aim {at + 1}" * (len(result.aims) > 1)
            if (level := scenarios.levels[at]) != result.settings.alpha:
                which += f" at its share of the level, {100 * level:.3g}%" + "," * scenarios.fixed
            return (
                f"As a check, {formula.formula}, which rests on simpler assumptions, gives "
                f"{formula.n:,} {phrases.units(result.plan.design)}{which}"
                f"{' at the detectable effect' * scenarios.fixed}."
            )
    return ""


def summary(scenarios: Scenarios) -> list[str]:
    """The half page, in paragraphs."""
    result, plan, lead = scenarios.result, scenarios.plan, scenarios.lead
    shown = sorted({lead, *range(min(len(result.aims), MOST_AIMS - (lead >= MOST_AIMS)))})
    more = len(result.aims) - len(shown)
    size = protocol.size_words(result, shown, brief=True)
    size += f" The appendix has the other {'aim' if more == 1 else f'{more} aims'}." * bool(more)
    design = " ".join(filter(None, [words.trial(plan, brief=True), words.strata(plan)]))
    return [design, size, f"{_assumed(plan)} {_method(result)} {_check(scenarios, shown)}".strip()]


def _rounded(n: float) -> str:
    """Up, to two digits or to ten, since the formulas are no better than that."""
    step = 1 if n < 100 else max(10 ** (int(np.log10(min(n, 1e9))) - 2), 10)
    return f"{int(np.ceil(n / step) * step):,}" if np.isfinite(n) else "none"


def scenario_table(scenarios: Scenarios, at: int, simulated: Sequence[float] = ()) -> TextTable:
    """N, or aim `at`'s power and detectable effect, over the effect, the response and the losses.

    `simulated` has the N of each of the `effects`, where those were simulated too.
    """
    result, own = scenarios.result, scenarios.own
    aim, fixed = result.aims[at], scenarios.fixed
    effects = [rough(each.plan.effect(each.aims[at])) for each in scenarios.effects]
    labels = ["Share who respond", "Share lost", *(f"True {aim.scale} {e}" for e in effects)]
    columns = [labels + [f"Detectable {aim.scale}"] * fixed]
    for (rates, response), (share, lost) in product(scenarios.responses, scenarios.losses.items()):
        factor = response * lost
        planned = share == (scenarios.share if None not in scenarios.losses else None)
        planned &= np.allclose(rates, list(result.plan.response_rates.values()))
        each_arm = list(dict.fromkeys(round(100 * rate) for rate in rates))
        ends = [min(each_arm), max(each_arm)] if each_arm[2:] else []
        entries = [("-" if ends else "/").join(map(str, ends or each_arm)) + "%"]
        entries.append("as planned" if share is None else f"{share:.0%}")
        for k, each in enumerate(scenarios.effects):
            if planned and each is own:
                entries.append(
                    (rough_percent(result.table["power"].iloc[at]) if fixed else f"{result.n:,}")
                    + "*"
                )
            elif fixed:
                entries.append(rough_percent(scenarios.power(at, each, factor[at])))
            else:
                n = scenarios.size(each, factor)
                n *= simulated[k] / scenarios.size(each) if simulated and np.isfinite(n) else 1
                entries.append(_rounded(n))
        if fixed:
            entries.append(
                (found := rough(scenarios.detectable(at, factor[at])))
                + "*" * (planned and bool(found))
            )
        columns.append(entries)
    header, *rows = list(zip(*columns, strict=True))[not result.plan.response_rates :]
    several, target = len(result.aims) > 1, percent(result.target)
    what = f"N for {protocol.goal(result)}{' for every aim' * several}"
    if fixed:
        chance = "Power" if aim.tested else "The chance of success"
        what = f"{chance} with {protocol.counted(result)}, and the effect at which it is {target}"
    by = [f"aim {at + 1}'s true effect" if several else "the true effect"]
    by += ["the response rate"] * bool(result.plan.response_rates) + ["the share lost"]
    caption = (
        f"{what}, by {listing(by)}. The star marks the plan, which was simulated. The other "
        "entries are scaled from it, and are approximate."
    )
    return TextTable(caption, pd.DataFrame(rows, columns=header))


def first_page(scenarios: Scenarios, cautions: int, simulated: Sequence[float]) -> Iterator[Block]:
    """Its blocks. It points to any `cautions`, which open the appendix."""
    plan, design = scenarios.plan, scenarios.plan.design
    if cautions:
        which = "caution that opens" if cautions == 1 else f"{cautions} cautions that open"
        yield Aside(f"Before you use this page, read the {which} the appendix.", "caution")
    yield from (Aside(paragraph, "summary") for paragraph in summary(scenarios))
    diagram = Picture.of(
        plan,
        f"The design, with its {len(design.cells)} cells (treatment sequences) and "
        f"{len(design.regimens)} embedded regimens.",
        words.trial(plan),
        kind="design",
    )
    # A large design keeps the room that it needs to be read.
    yield replace(diagram, tallest=DIAGRAM * max(len(design.cells) / 6, 1))
    yield scenario_table(scenarios, scenarios.lead, simulated)
