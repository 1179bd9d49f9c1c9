"""What the report on a plan's size says, section by section."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

import smartnb
from smartnb.common.checks import listing
from smartnb.common.text import number, percent
from smartnb.display.labels import capital, size_label
from smartnb.model.analysis import TESTS, imputes, usual_working
from smartnb.model.description import regimen_table, tables
from smartnb.model.design import Design
from smartnb.model.outcomes import FAMILIES
from smartnb.model.plan import Plan
from smartnb.model.regimen_means import ByRegimen
from smartnb.model.response import Rule
from smartnb.model.words import stated_means
from smartnb.planning.assurance.tornado import Tornado
from smartnb.planning.coverage import short_coverage, with_runs
from smartnb.planning.fixed_size import FixedSize
from smartnb.planning.scenarios import Scenarios
from smartnb.planning.size import SampleSize
from smartnb.report import protocol
from smartnb.report.document import Aside, Block, Code, Heading, Picture, TextTable
from smartnb.report.first_page import first_page, formulas_of, scenario_table

WIDEST = 8  # occasions in one table
INTERVAL = "95% Monte Carlo interval"
_INPUTS = {
    "tau": "largest correlation over time, tau",
    "structure": "structure of the correlation",
    "covariates": "covariates' correlation",
}


@dataclass(frozen=True, eq=False)
class Findings:
    """All that was computed for a report. `check` is the table of power at the chosen N."""

    scenarios: Scenarios
    check: pd.DataFrame
    tornado: Tornado | None  # for a size that was found
    trials: int  # behind each of its rows, or 0 if they were scaled
    cautions: list[str]
    example: str  # a caution about values that are an example's
    plan_text: str
    suffix: str

    @property
    def size(self) -> protocol.Result:
        """The size that was found or fixed."""
        return self.scenarios.result


def _lead(size: protocol.Result) -> str:
    lead = f"N = {size.n:,}{' clusters' * size.plan.design.clustered}"
    if isinstance(size, FixedSize):
        each = listing(f"{power:.1%}" for power in size.table["power"])
        lead += (
            f" gives a chance of {each} of meeting the aim{'s, in turn' * (len(size.aims) > 1)}."
        )
    else:
        (low, high), every = size.interval, " for every aim" if len(size.aims) > 1 else ""
        lead += f" gives {protocol.goal(size)}{every} ({INTERVAL} {low:,} to {high:,})."
    return lead + f" That is {protocol.people(size)}." * size.plan.design.clustered


def _simulated_effects(findings: Findings) -> list[float]:
    """The N of each effect in the table of scenarios, if the tornado simulated them."""
    if not (findings.tornado and findings.trials):
        return []
    sizes = findings.tornado.table.set_index(["input", "value"])["n"].astype(float).fillna(np.inf)
    return [sizes[each.row] if each.row else findings.size.n for each in findings.scenarios.effects]


def contents(findings: Findings) -> tuple[str, list[Block]]:
    """The report's title and its blocks."""
    size, plan = findings.size, findings.size.plan
    cautions = list(dict.fromkeys(findings.cautions + plan.doubts))
    blocks: list[Block] = [
        *([Aside(findings.example, "caution")] if findings.example else []),
        *first_page(findings.scenarios, len(cautions), _simulated_effects(findings)),
        Heading("Appendix", new_page=True),
        Aside(_lead(size), "lead"),
        *(Aside(caution, "caution") for caution in cautions),
        Heading("For the protocol"),
        Aside(
            "Before you use the text below, add where the assumed values came from, why this "
            f"effect is the one that matters, and any blocks{' or strata' * (not plan.strata)} "
            "that you will use.",
            "note",
        ),
        *(Aside(words, "quote") for words in protocol.paragraphs(size, findings.check)),
        *_design(plan),
        *_assumptions(plan),
        *(_fixed(size) if isinstance(size, FixedSize) else _size(size)),
        *_formulas(findings.scenarios),
        *_coverage(findings),
        *_sensitivity(findings),
        Heading("Citation"),
        protocol.CITATION,
        *_reproduction(findings),
    ]
    return f"Sample size: {plan.title}" if plan.title else "Sample size for a SMART", blocks


def _design(plan: Plan) -> Iterator[Block]:
    design = plan.design
    yield Heading("Design")
    cells = design.table.reset_index().rename(columns=capital)
    cells = cells.assign(Weight=cells["Weight"].map(number))
    cells[f"Share of {design.units}"] = [f"{share:.1%}" for share in plan.shares]
    yield TextTable(
        "The cells of the design. A cell's weight in the analysis is one over the probability of "
        "being randomised to its treatments.",
        cells,
    )


def _tables(caption: str, frame: pd.DataFrame) -> Iterator[TextTable]:
    """A table of numbers with its rows' labels, in parts that fit a page."""
    labels = [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]
    frame = frame.set_index(labels) if labels else frame
    values = frame.to_numpy(dtype=float)
    digits = int(np.clip(2 - np.floor(np.log10(np.nanmedian(np.abs(values)) or 1)), 0, 10))
    digits += not np.allclose(values, values.round(digits), rtol=1e-9, atol=0) and digits < 2
    for start in range(0, frame.shape[1], WIDEST):
        part = slice(start, start + WIDEST)
        rows = [
            [str(label), *("" if np.isnan(value) else f"{value:,.{digits}f}" for value in row)]
            for label, row in zip(frame.index, values[:, part], strict=True)
        ]
        columns = [capital(str(name)) for name in (frame.index.name, *frame.columns[part])]
        yield TextTable(caption + " Continued." * bool(start), pd.DataFrame(rows, columns=columns))


def _stated(given: ByRegimen, design: Design) -> Iterator[TextTable]:
    table = regimen_table(given.stated(design), design)
    table = table[table.iloc[:, -1].notna()]
    empty = " An empty entry was worked out, as the text says." * bool(table.isna().any(axis=None))
    return _tables(f"The means as they were stated, by regimen.{empty}", table)


def _assumptions(plan: Plan) -> Iterator[Block]:
    yield Heading("Assumptions")
    yield "These tables give the assumptions of the text above in full, and what follows from them."
    if given := stated_means(plan):
        yield from _stated(given, plan.design)
    blocks = tables(plan)
    for heading, table in zip(blocks[::2], blocks[1::2], strict=True):
        yield from _tables(f"{str(heading).removesuffix(':')}.", pd.DataFrame(table))
    divided = any(len(arm.cells) > 1 and arm.decision > 1 for arm in plan.design.tree)
    if divided and plan.within == "cell":
        yield (
            "Until an arm is divided into cells, the values that are shown for each of its cells "
            "are those of the whole arm."
        )
    means = zip(plan.design.regimens, plan.regimen_means.iloc[:, -1], strict=True)
    last = (f"{number(mean)} under {plan.design.regimen_name(each)}" for each, mean in means)
    yield Picture.of(
        plan, "The mean outcome under each regimen.", f"The final means are {listing(last)}."
    )


def _intervals(table: pd.DataFrame) -> list[str]:
    """Each row's `low` to `high`, or nothing for a row that has none."""
    pairs = zip(table["low"], table["high"], strict=True)
    return ["" if pd.isna(low) else f"{low:,} to {high:,}" for low, high in pairs]


def _size(size: SampleSize) -> Iterator[Block]:
    table, target, goal = size.table, percent(size.target), protocol.goal(size)
    units = size.plan.design.units
    yield Heading("Sample size")
    columns = {
        "Aim": table["aim"],
        "True effect": table["effect"].map(number),
        "Standardised": [f"{size.plan.standardised_effect(aim):.2f}" for aim in size.aims],
        size_label(size.plan.design): table["n"].map("{:,}".format),
        INTERVAL: _intervals(table),
    }
    if "people" in table:
        columns["People expected"] = table["people"].map("{:,}".format)
    yield TextTable(f"The number of {units} that gives each aim {goal}.", pd.DataFrame(columns))
    needs = listing(f"{row.n:,} {units} for {row.aim}" for row in table.itertuples())
    yield Picture.of(
        size,
        f"Power against the number of {units}. Each open point was simulated. N is where the "
        f"curve through the points reaches {target}.",
        f"Power rises with the number of {units}, and reaches {target} at {needs}.",
    )
    words = (
        "The Monte Carlo interval shows how precisely the simulation has found N. More simulated "
        "trials would narrow it. It does not allow for doubt about the assumptions: for that, see "
        "the section on sensitivity."
    )
    parts = [words, *dict.fromkeys(aim.remark for aim in size.aims)]
    yield " ".join(filter(None, [*parts, protocol.shared_level(size), protocol.together(size)]))


def _fixed(size: FixedSize) -> Iterator[Block]:
    table = size.detectable.table
    columns = {
        "Aim": table["aim"],
        "True effect": table["planned"].map(number),
        "Power": _with_errors(size.table["power"], size.table["mc_se"]),
        "Detectable effect": table["effect"].map(protocol.rough),
        INTERVAL: [
            " to ".join(filter(None, map(protocol.rough, (row.low, row.high))))
            for row in table.itertuples()
        ],
        "Standardised": table["standardised"].map("{:.2f}".format, na_action="ignore").fillna(""),
    }
    yield Heading("Power and the detectable effect")
    yield TextTable(
        f"With {protocol.counted(size)}: the power at the planned effect, with its Monte Carlo "
        f"standard error in points, and the smallest effect that has {protocol.goal(size)}.",
        pd.DataFrame(columns),
    )
    words = (
        "To find an aim's detectable effect, its comparator keeps its means, and the other aims "
        "keep their effects where they can. The Monte Carlo interval shows how precisely the "
        "simulation has found it, and does not allow for doubt about the assumptions."
    )
    yield " ".join(filter(None, [words, protocol.shared_level(size), protocol.together(size)]))


def _formulas(scenarios: Scenarios) -> Iterator[Block]:
    size = scenarios.result
    found = zip(size.table["aim"], size.table["n"], formulas_of(scenarios), strict=True)
    rows = [(aim, f"{n:,}", f"{own.n:,}", capital(own.formula)) for aim, n, own in found if own]
    corrected = ", at each aim's corrected level" * bool(size.settings.correction)
    if rows:
        yield TextTable(
            f"The nearest published formula{', at the detectable effect' * scenarios.fixed}, with "
            f"the plan's own numbers{' and its share lost' * bool(scenarios.share)}"
            f"{corrected}. A formula "
            "leaves out the visits between the first and the last, the skewness of the outcome, "
            "and how non-responders differ from the others, so some difference is to be expected.",
            pd.DataFrame(rows, columns=["Aim", "Simulation", "Formula", "Source"]),
        )


def _with_errors(shares: pd.Series, errors: pd.Series) -> list[str]:
    return [f"{share:.1%} ({100 * error:.1f})" for share, error in zip(shares, errors, strict=True)]


def _coverage(findings: Findings) -> Iterator[Block]:
    check, settings = findings.check, findings.size.settings
    family = protocol.multiplicity_of(findings.size)
    coverage, fitted = check["coverage"], settings.trials - check["failed"]
    covered = _with_errors(coverage, np.sqrt(coverage * (1 - coverage) / fitted))
    columns = {
        "Aim": check["aim"],
        "Power" if family.tested.all() else "Success": _with_errors(check["power"], check["mc_se"]),
        "Coverage": np.where(family.tested, covered, ""),
        "Not fitted": check["failed"].map("{:,}".format),
    }
    words = []
    if family.tested.any():
        short = short_coverage(with_runs(check, settings, findings.size.plan), settings)
        words += [
            "Power can be trusted only if the test keeps its type I error rate. We check this by "
            "coverage, the share of simulated trials whose confidence interval holds the true "
            f"effect. With the {TESTS[str(settings.test)]}, intervals should cover the true effect "
            f"in {percent(1 - settings.alpha / family.tests)} of trials.",
            "Here they fall short of that: see the caution below."
            if short
            else "Here any shortfall is small, or could be due to Monte Carlo error.",
        ]
    else:
        del columns["Coverage"]
    if not family.tested.all():
        words.append("An aim that selects regimens has no test, and so no coverage to check.")
    yield Heading("Coverage check" if family.tested.any() else "A check at this size")
    yield " ".join(words)
    source = f"With {protocol.counted(findings.size)}."
    if findings.trials:
        source += " It is a separate simulation, so it can differ a little from the curve."
    elif findings.tornado:
        source += " Power is read from the curve, and the rest is from the nearest simulated size."
    yield TextTable(
        f"{source} Monte Carlo standard errors are in brackets, in percentage points. The last "
        "column counts the trials that could not be fitted.",
        pd.DataFrame(columns),
    )
    own = [caution for caution in findings.cautions if caution not in findings.size.plan.doubts]
    yield from (Aside(caution, "caution") for caution in own)


def _changes(tornado: Tornado, trials: int) -> Iterator[Block]:
    table, size = tornado.table, tornado.size
    (low, high), aim = size.interval, size.hardest_first[0]
    own = {"input": "As planned", "value": "", "n": size.n, "low": low, "high": high}
    rows = pd.DataFrame(
        [own | {"effect": size.plan.effect(aim)}, *table.to_dict("records")], dtype=object
    )
    columns = {
        "Input": [capital(_INPUTS.get(name, name)) for name in rows["input"]],
        "Changed to": rows["value"],
        size_label(size.plan.design): ["" if pd.isna(n) else f"{n:,}" for n in rows["n"]],
        INTERVAL: _intervals(rows),
        "True effect": [
            "" if pd.isna(each) else number(float(f"{each:.4g}")) for each in rows["effect"]
        ],
    }
    source = f"from {trials:,} simulated trials for each change"
    if not trials:
        source = "scaled from the first row as the table of scenarios is"
        del columns[INTERVAL]
    yield TextTable(
        f"N for {protocol.goal(size)} when one input changes and the others stay as in the first "
        f"row, {source}. The effect is that of {aim.label(size.plan.design)}.",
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


def _scaling(scenarios: Scenarios) -> str:
    """How the tables of scenarios were made."""
    plan = scenarios.plan
    losses = (
        "People who are lost are allowed for by dividing by the share who stay. That takes no "
        "credit for their earlier outcomes, and so can ask for more people than are needed."
    )
    if plan.design.clustered:
        losses = "People who are lost make the clusters smaller."
    elif imputes(plan):
        losses = (
            "What missing data add to a variance is measured in the simulation, and taken to be in "
            "proportion to the odds of being missing."
        )
    return (
        "In a table of scenarios, large-sample formulas carry the simulated answer to the other "
        f"entries, with the aim's effect held where the response rate changes. {losses} Such sizes "
        "are usually within 5% of simulated ones, but can be off by 10% or more, as with a very "
        "skewed outcome. Simulate any scenario that you will rely on."
    )


def _sensitivity(findings: Findings) -> Iterator[Block]:
    """How the answer moves when the assumptions change."""
    scenarios, tornado, plan = findings.scenarios, findings.tornado, findings.size.plan
    yield Heading("Sensitivity")
    yield _scaling(scenarios)
    if tornado is None:
        yield from scenarios.refused
        yield from (scenario_table(scenarios, at) for at in range(1, len(findings.size.aims)))
        return
    yield " ".join(["Each row below changes one assumption.", *_planned(plan)])
    yield from _changes(tornado, findings.trials)
    pairs = zip(plan.design.tree, plan.rules, strict=True)
    held = plan.population.tuning.solved
    implied = any(isinstance(rule, Rule) and arm.position not in held for arm, rule in pairs)
    if "variances" in set(tornado.table["input"]) and implied:
        yield "Changing the variances also changes the response rates, which follow from them."
    if findings.trials and tornado.table["n"].notna().any():
        yield Picture.of(
            tornado,
            "The same sizes, from the input that moves N most to the one that moves it least.",
            f"Of the inputs that were changed, “{tornado.table['input'].iloc[0]}” moves N most.",
        )


def _reproduction(findings: Findings) -> Iterator[Block]:
    size, settings = findings.size, findings.size.settings
    shaping = [name for name, field in settings.declared().items() if field.compare]
    options = {
        "n": size.n if findings.scenarios.fixed else None,
        "power": size.target,
        **{name: getattr(settings, name) for name in shaping},
    }
    options |= {"seed": settings.seed}
    if settings.working == usual_working(settings.test):
        del options["working"]
    options = {name: value for name, value in options.items() if value is not None}
    yield Heading("To reproduce this report")
    yield (
        f"This report was made by smartnb {smartnb.__version__} and NumPy {np.__version__}, with "
        f"seed {settings.seed}. Save this plan as plan.toml:"
    )
    yield Code(findings.plan_text, "toml")
    if type(size.plan.outcome) in FAMILIES.values():
        flags = " ".join(f"--{name} {value}" for name, value in options.items())
        yield "Then run this command:"
        yield Code(f"smartnb report plan.toml --out report{findings.suffix} {flags}", "bash")
        yield "Or, in Python:"
    else:
        yield f"Then define the family {type(size.plan.outcome).__name__} in Python, and run:"
    options["rng"] = options.pop("seed")
    arguments = ", ".join(f"{name}={value!r}" for name, value in options.items())
    call = f'sn.report(sn.read_plan("plan.toml"), "report{findings.suffix}", {arguments})'
    yield Code(f"import smartnb as sn\n{call}", "python")
