"""What the report of a trial's results says, section by section."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from smartnb.common.checks import listing, with_labels
from smartnb.common.text import number, percent
from smartnb.display.labels import capital, decimals, fixed, interval_name, minus, with_limits
from smartnb.estimation.inference.comparison import Comparisons
from smartnb.estimation.participants import EVERYONE, PLACED
from smartnb.estimation.sensitivity import COMPLETE_CASES, OTHER_WORKING
from smartnb.estimation.summary import Fit
from smartnb.model.aims import Difference
from smartnb.model.analysis import CORRECTIONS
from smartnb.model.design import phrases
from smartnb.report import protocol
from smartnb.report.document import PRINT_DPI, Aside, Block, Heading, Picture, TextTable
from smartnb.report.results import methods
from smartnb.report.results.findings import TrialFindings
from smartnb.report.results.methods import participants

MOST_ACROSS, LONG = 4, 21  # arms or regimens in one table, and the letters that each has room for
_WORKING = {"ar1-by-regimen": "AR1 by regimen", "ar1": "AR1, pooled"}
Rows = Sequence[Sequence[str]]


def contents(results: TrialFindings) -> tuple[str, list[Block]]:
    """The report's title and its blocks."""
    fit = results.fit
    reading = with_labels(" ".join(fit._trial.people.reading), {})
    blocks: list[Block] = [
        *(
            Aside(with_labels(words, {}), "caution")
            for words in dict.fromkeys(results.doubts + results.cautions)
        ),
        Aside(
            "This report holds what the data can show. A paper also needs the setting, how "
            "allocation was concealed, who was blinded, any harms, and why participants left.",
            "note",
        ),
        Heading("Methods"),
        *map(minus, methods.paragraphs(results)),
        *_participants(results),
        *_means(fit),
        *_aims(results),
        *_sensitivity(results),
        *_tipping_points(results),
        Heading("How the data were read"),
        reading or "The fit was given a table that has no record of how it was read.",
        Heading("Citation"),
        protocol.CITATION,
    ]
    title = fit.plan and fit.plan.title
    return f"Results: {title}" if title else "Results of the trial", blocks


def _picture(thing: Any, caption: str, alt: str, **options: Any) -> Picture:
    return Picture.of(thing, caption, alt, dpi=PRINT_DPI, **options)


def _table(
    caption: str, columns: Sequence[str], parts: Mapping[str, Rows], note: str = ""
) -> TextTable:
    """A table whose rows stand under the headings of their `parts`, unless a heading is empty."""
    rows: list[Sequence[str]] = []
    headings = []
    for heading, own in parts.items():
        if heading:
            headings.append(len(rows))
            rows.append([heading, *[""] * (len(columns) - 1)])
        rows += own
    return TextTable(caption, pd.DataFrame(rows, columns=list(columns)), tuple(headings), note)


def _in_parts(table: TextTable) -> Iterator[TextTable]:
    """A table with few enough columns in each part to fit a page. Each repeats the first."""
    count = table.frame.shape[1] - 1
    across = MOST_ACROSS - (table.body.iloc[:, 1:].map(len).to_numpy().max() > LONG)
    for k, part in enumerate(np.array_split(np.arange(count) + 1, -(-count // across))):
        caption = table.caption + " Continued." * bool(k)
        yield TextTable(caption, table.frame.iloc[:, [0, *part]], table.headings, table.note)


def _p(value: float) -> str:
    return "<0.001" if value < 0.001 else fixed(value, 3)


def _p_equals(results: TrialFindings, value: float) -> str:
    adjusted = "adjusted " * (results.questions.family.tests > 1)
    return adjusted + ("p < 0.001" if value < 0.001 else f"p = {_p(value)}")


def _share(count: int, total: int) -> str:
    return f"{count:,} ({count / total:.1%})" if total else "0"


def _visit(fit: Fit, occasion: int) -> str:
    return capital(fit.design.occasion_name(occasion)).replace(" ", "\xa0")


def _flow_words(results: TrialFindings) -> str:
    fit, flow = results.fit, results.fit.flow
    design, unit = fit.design, "clusters" if fit.cluster else "people"
    total, everyone, by_arm = flow[unit].sum(), flow["people"].sum(), flow.groupby("first")[unit]
    who = (
        f"{total:,} clusters, with {participants(everyone)},"
        if fit.cluster
        else participants(total)
    )
    start = (
        f"Of {results.enrolment[0]:,} assessed for eligibility, "
        if results.enrolment
        else "In all, "
    )
    arms = [f"{by_arm.sum()[arm.name]:,} to {phrases.first(design, arm)}" for arm in design.tree]
    words = [
        start
        + (f"{who} were randomised: {listing(arms)}." if arms[1:] else f"{who} were enrolled.")
    ]
    rates = []
    for arm in (arm for arm in design.tree if arm.assessed):
        own = flow[flow["first"] == arm.name].groupby("responds")[unit].sum()
        known = own["yes"] + own["no"]
        share = f" ({own['yes'] / known:.1%})" if known else ""
        rates.append(f"{own['yes']:,} of {known:,}{share} on {phrases.first(design, arm)}")
    if rates:
        words.append(
            f"Among those whose response was recorded, the responders were {listing(rates)}."
        )
    if design.branches:
        again = flow["cell"].isin([cell.letter for cell in design.cells if cell.randomised])
        count = flow[unit][again & (flow["status"] == PLACED)].sum()
        units = f"{count:,} clusters" if fit.cluster else participants(count)
        words.append(f"In the second stage, {units} were randomised.")
    if lost := everyone - flow["seen_last"].sum():
        words.append(
            f"The outcome at {design.occasion_name(-1)} was missing for {participants(lost)} "
            f"({lost / everyone:.1%})."
        )
    return minus(" ".join(words))


def _arm_columns(fit: Fit) -> list[str]:
    """The headings of a table by arm."""
    design, sizes = fit.design, fit.missing.query("occasion == 1")["people"]
    names = [phrases.first(design, arm).removeprefix("“").removesuffix("”") for arm in design.tree]
    pairs = zip([*names, EVERYONE], sizes, strict=False)
    return [f"{capital(minus(name))} (n\xa0=\xa0{size:,})" for name, size in pairs]


def _baseline(results: TrialFindings) -> Iterator[Block]:
    parts: dict[str, list[list[str]]] = {}
    for name, table in results.baseline.groupby("variable", sort=False):
        rows = parts.setdefault(capital(str(name)), [])
        for level, own in table.groupby("level", sort=False):
            each: list[Any] = list(own.rename(columns={"count": "found"}).itertuples())
            if level:
                rows.append([f"{level}, n (%)", *(_share(r.found, r.people) for r in each)])
                continue
            f = partial(fixed, digits=decimals(own["sd"].max() / 2))
            rows.append(["Mean (SD)", *(f"{f(r.mean)} ({f(r.sd)})" for r in each)])
            rows.append(
                ["Median (IQR)", *(f"{f(r.median)} ({f(r.q1)} to {f(r.q3)})" for r in each)]
            )
        if own["missing"].any():
            rows.append(["Missing, n", *map("{:,}".format, own["missing"])])
    note = "SD, standard deviation; IQR, interquartile range." * any(
        results.baseline["mean"].notna()
    )
    if results.baseline["missing"].any():
        note += " The figures are for the participants who have a value."
    if parts:
        columns = ["Characteristic", *_arm_columns(results.fit)]
        yield from _in_parts(
            _table("Baseline characteristics, by arm.", columns, parts, note.strip())
        )
    else:
        yield Aside(
            "There is no baseline table, because the trial has no baseline outcome and the fit no "
            "covariates. To get one, name its columns as the report's “characteristics”.",
            "note",
        )


def _participants(results: TrialFindings) -> Iterator[Block]:
    fit, words, gaps = results.fit, _flow_words(results), results.fit.missing
    yield Heading("Participants")
    yield words
    screened, excluded = results.enrolment or (None, None)
    caption = "The flow of participants through the trial."
    yield _picture(fit, caption, words, kind="flow", screened=screened, excluded=excluded)
    yield from _baseline(results)
    if gaps["missing"].any():
        rows = [
            [_visit(fit, j), *map(_share, own["missing"], own["people"])]
            for j, (_, own) in enumerate(gaps.groupby("occasion"))
        ]
        caption = "Missing outcomes, n (%), by visit and arm."
        yield from _in_parts(_table(caption, ["Visit", *_arm_columns(fit)], {"": rows}))


def _means(fit: Fit) -> Iterator[Block]:
    design, table = fit.design, fit.means
    se = table["se"].median()
    digits = max(decimals(4 * se), min(decimals(se), 1))  # two digits of an interval's width
    names = [minus(design.regimen_name(regimen)) for regimen in design.regimens]
    times = [_visit(fit, j) for j in range(design.occasions)]
    entries = np.reshape([with_limits(row, digits) for row in table.itertuples()], (len(names), -1))
    last = table["estimate"][table["occasion"] == design.occasions]
    order = "responders' option, non-responders' option"
    if not any(sum(c.randomised for c in design.cells_of(r)) > 1 for r in design.regimens):
        order = "option at the second randomisation"
    key = f"A regimen is written as (first treatment, {order})." * bool(design.branches)
    caption = f"The estimated {fit.estimand} under each regimen, with 95% confidence intervals."
    ends = listing(
        f"{fixed(mean, digits)} under {name}" for mean, name in zip(last, names, strict=True)
    )
    yield Heading("The regimens")
    yield _picture(fit, f"{caption} {key}".strip(), f"At the end, the estimates are {ends}.")
    if len(times) < MOST_ACROSS:
        rows = np.column_stack([names, entries]).tolist()
        yield _table(caption, ["Regimen", *times], {"": rows}, key)
    else:
        rows = np.column_stack([times, entries.T]).tolist()
        yield from _in_parts(_table(caption, ["Visit", *names], {"": rows}, key))


def _label(results: TrialFindings, index: int) -> str:
    several = len(results.answers) > 1
    return f"{index + 1}. " * several + capital(minus(results.answers[index].aim))


def _digits(results: TrialFindings, index: int, scale: str) -> int:
    """The decimal places of an aim, which are those of every other on its summary and scale."""
    aims = results.questions.aims
    alike = [
        each[scale]
        for k, (aim, each) in enumerate(zip(aims, results.scales, strict=True))
        if scale in each and (k == index or (aim.tails and aim.on == aims[index].on))
    ]
    return max((decimals(own.se, scale) for own in alike if np.isfinite(own.se)), default=0)


def _estimate(results: TrialFindings, index: int, scale: str) -> str:
    own = results.scales[index].get(scale)
    return with_limits(own, _digits(results, index, scale)) if own else "–"


def _finding(results: TrialFindings, index: int) -> str:
    """One aim and its result, in a few sentences."""
    own, aim, asked = results.answers[index], results.questions.aims[index], results.questions
    design, p = results.fit.design, _p_equals(results, own.p_value)
    name = f"Aim {index + 1}" if asked.aims[1:] else "The aim"
    words = f"{name} was “{own.aim}”."
    if aim.tails:
        sides, among = cast(Difference, aim).sides_in_words(design)
        words = (
            f"{name} compared {aim.summary_in_words(design)} for {listing(sides, 'versus')}{among}."
        )
    if np.isnan(own.se):
        return f"{words} It has no result."
    if own.regimens is not None:
        kept = map(design.regimen_name, own.regimens["regimen"][own.regimens["in_set"]])
        return f"{words} The regimens that could not be ruled out as best were {listing(kept)}."
    if own.best:
        return f"{words} The regimen with the best estimate was {design.regimen_name(own.best)}."
    if not aim.tails:
        return f"{words} Its test gave {p}."
    estimate, _, limits = _estimate(results, index, own.scale).removesuffix(")").partition(" (")
    level = "one-sided " * (aim.tails == 1) + interval_name(own)
    words += f" The {own.scale} was {estimate} ({level} {limits}; {p})."
    if aim.null:
        shown = "shown" if own.p_value < asked.alpha else "not shown"
        words += f" With a margin of {abs(own.null):g}, non-inferiority was {shown}."
    return words


def _aims_table(results: TrialFindings, caption: str) -> TextTable:
    answers, asked = results.answers, results.questions
    scales = list(dict.fromkeys(scale for each in results.scales for scale in each))
    level = interval_name(next((own for own in answers if not np.isnan(own.low)), answers[0]))
    columns = {capital(results.noun): [_label(results, index) for index in range(len(answers))]}
    for scale in sorted(scales, key=["difference", "ratio", "odds ratio"].index):
        entries = [_estimate(results, index, scale) for index in range(len(answers))]
        columns[f"{capital(scale)} ({level})".replace("% ", "%\xa0")] = entries
    sided = [aim.tails > 0 for aim in asked.aims]
    notes = ["CI, confidence interval. A comparison is of its first group with its second."] * any(
        sided
    )
    sizes = [own.standardised if two else None for own, two in zip(answers, sided, strict=True)]
    if any(size is not None for size in sizes):
        columns["SMD"] = [fixed(np.nan if size is None else size, 2) for size in sizes]
        notes.append(
            "SMD, standardised mean difference: the difference over the standard deviation."
        )
    if asked.family.tested.any():
        columns["p"] = list(map(_p, answers.unadjusted))
    if asked.family.tests > 1:
        columns["Adjusted p"] = [_p(own.p_value) for own in answers]
        method = CORRECTIONS[str(asked.correction)]
        notes.append(f"The adjustment is by {method}'s method, and the intervals are Bonferroni's.")
    if any(aim.tails == 1 for aim in asked.aims):
        notes.append("An aim that says “less” or “greater” has a one-sided test and interval.")
    if scales[1:]:
        notes.append("Each p-value is for the difference, unless the aim names another scale.")
    for index, own in enumerate(answers):
        if not sided[index] and own.explanation:
            notes.append(
                f"{capital(results.noun)} {index + 1}: " * (len(answers) > 1)
                + minus(own.explanation)
            )
    return TextTable(caption, pd.DataFrame(columns), note=" ".join(notes))


def _set_of_best(results: TrialFindings, index: int, table: pd.DataFrame) -> TextTable:
    own, design = results.answers[index], results.fit.design
    f = partial(fixed, digits=decimals(own.se))
    each: list[Any] = list(table.itertuples())
    rows = [
        [
            minus(design.regimen_name(regimen)),
            f(r.estimate),
            f(r.shortfall),
            "Yes" if r.in_set else "No",
        ]
        for regimen, r in zip(design.regimens, each, strict=True)
    ]
    return _table(
        f"The regimens that could be the best ({minus(own.aim)}).",
        ["Regimen", "Estimate", "Shortfall from the best", "In the set"],
        {"": rows},
        f"The set holds the best regimen with a chance of at least {percent(1 - own.alpha)}.",
    )


def _aims(results: TrialFindings) -> Iterator[Block]:
    answers, unasked = results.answers, results.source == "design"
    what = "planned " * (results.source == "plan") + results.noun + "s" * (len(answers) > 1)
    yield Heading(capital(what))
    if not unasked:
        yield from (minus(_finding(results, index)) for index in range(len(answers)))
    yield _aims_table(results, f"Results for the {what}.")
    if unasked:
        yield Aside(
            "The fit has no plan, so these are the usual comparisons for this design, and not the "
            "aims of a protocol. Treat them as exploratory, or give the report its “aims”.",
            "note",
        )
    for index, own in enumerate(answers):
        if own.regimens is not None:
            yield _set_of_best(results, index, own.regimens)
    drawn = [own for each in results.scales for own in each.values() if not np.isnan(own.low)]
    for ratios in (False, True) if len(drawn) > 8 else (None,):
        if some := [own for own in drawn if ratios in (None, own.scale != "difference")]:
            some.sort(key=lambda own: own.scale != "difference")
            scales = listing(dict.fromkeys(f"{own.scale}s" for own in some))
            caption = f"The estimated {scales} for the {what}, with confidence intervals (CIs)."
            alt = "; ".join(
                f"{minus(own.aim)}, {with_limits(own, decimals(own.se, own.scale))}" for own in some
            )
            yield _picture(Comparisons(tuple(some), answers.alpha, None), caption, alt)


def _analysis_name(row: Any) -> str:
    working = _WORKING.get(row.working, capital(row.working))
    if row.analysis == COMPLETE_CASES:
        return f"Complete cases (n\xa0=\xa0{row.people:,})"
    return working if row.analysis == OTHER_WORKING else f"{working} (main analysis)"


def _way(row: Any) -> str:
    if row.analysis == COMPLETE_CASES:
        return "among the complete cases"
    return f"with {methods.WORKING[row.working]}"


def _agreement(results: TrialFindings, tested: Sequence[int]) -> str:
    """Where the analyses disagree, or that they do not."""
    words, several = [], len(results.answers) > 1
    for index in tested:
        if len(other := results.dissent(index)):
            own = results.answers[index].p_value
            each: list[Any] = list(other.itertuples())
            ways = [f"{_way(row)} ({_p_equals(results, row.p_value)})" for row in each]
            met = own < results.questions.alpha
            words.append(
                f"The result{f' for {results.noun} {index + 1}' * several} was "
                f"{'' if met else 'not '}significant in the main analysis "
                f"({_p_equals(results, own)}), but "
                + (f"not {listing(ways, 'or')}." if met else f"was {listing(ways)}.")
            )
    if len(words) < len(tested):
        level = percent(results.questions.alpha)
        which = "For the others, the" if words else "The"
        failed = any(results.sensitivity[index]["p_value"].isna().any() for index in tested)
        every = "every analysis" + " that gave a result" * failed
        words.append(f"{which} conclusion at the {level} level was the same in {every}.")
    return " ".join(words)


def _sensitivity(results: TrialFindings) -> Iterator[Block]:
    answers, asked, tables = results.answers, results.questions, results.sensitivity
    tested = [index for index, own in enumerate(answers) if np.isfinite(own.p_value)]
    if len(tables[0]) == 1 or not tested:
        return
    parts, notes = {}, []
    for index in tested:
        digits = _digits(results, index, answers[index].scale)
        each: list[Any] = list(tables[index].itertuples())
        rows = [[_analysis_name(r), with_limits(r, digits), _p(r.p_value)] for r in each]
        for row, r in zip(rows, each, strict=True):
            if r.note:
                notes += [r.note] * (r.note not in notes)
                row[0] += f" [{notes.index(r.note) + 1}]"
        if not (kinds := set(tables[index]["analysis"])) & {OTHER_WORKING}:
            rows[0][0] = "Main analysis"
        parts[_label(results, index)] = rows
    ways = {
        OTHER_WORKING: "under each working covariance",
        COMPLETE_CASES: "among the complete cases",
    }
    p = "Adjusted p" if asked.family.tests > 1 else "p"
    yield Heading("Sensitivity analyses")
    yield _agreement(results, tested)
    yield _table(
        f"The results {listing(words for kind, words in ways.items() if kind in kinds)}.",
        ["Analysis", f"Estimate ({interval_name(answers[tested[0]])})", p],
        parts,
        " ".join(f"[{k}] {note}" for k, note in enumerate(notes, 1)),
    )


def _tipping_points(results: TrialFindings) -> Iterator[Block]:
    points, rows, words = results.tipping_points, [], []
    if not results.shifting:
        return
    yield Heading("If outcomes were missing not at random")
    if not (found := {index: point for index, point in points.items() if point}):
        which = "significant comparison" if results.source == "design" else "comparison"
        yield Aside(
            f"There is no tipping point here, because no {which} of two groups has an imputed "
            "outcome to shift in the first of them. The fit's “tipping_point” takes any aim and "
            "any group.",
            "note",
        )
        return
    for index, point in points.items():
        row = ["Nothing was imputed in its first group", "–", "–"]
        if point:
            none = np.isnan(point.shift)
            shift = "None" if none else number(point.shift).replace("-", "−")
            row = [capital(minus(point.group)), shift, fixed(point.shift / point.sd, 2)]
            words.append(
                f"{capital(results.noun)} {index + 1}. " * (len(results.answers) > 1)
                + point.conclusion
            )
        rows.append([_label(results, index), *row])
    yield from map(minus, words)
    yield _table(
        "Tipping points: the least that must be added to the imputed outcomes to change the "
        "conclusion.",
        [capital(results.noun), "Whose outcomes are shifted", "Tipping point", "In SDs"],
        {"": rows},
        "SD, standard deviation of the outcomes that were seen."
        + " Only the significant comparisons are examined." * (results.source == "design"),
    )
    first = next(iter(found.values()))
    caption = f"The estimate for {minus(first.unshifted.aim)}, as imputed outcomes are shifted."
    if results.questions.family.tests > 1 and results.questions.correction == "holm":
        caption += (
            " The band is Bonferroni's interval and the test is Holm's, so the band's edge need "
            "not meet the line at the tipping point."
        )
    yield _picture(first, caption, first.conclusion)
