"""Signs that a trial was not run as its design and its analysis suppose.

Chance alone can give two of them, an uneven allocation and a column that looks like a cluster. Each
is an exact test, and their levels add up to less than 1 in 500 however many tests a trial has.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import special

from smartnb.common import checks
from smartnb.estimation.data import PeopleInCells
from smartnb.estimation.imputation.criterion import Criterion
from smartnb.estimation.labels import means_nothing
from smartnb.estimation.people import COLUMNS, shown, tidied
from smartnb.model.design import Branch, Design
from smartnb.model.records import UNKNOWN

FIRST_LEVEL, SECOND_LEVEL, CLUSTER_LEVEL = 0.0005, 0.0008, 0.0002
FEW_PER_CENT = 0.03  # the share of blank second treatments that is worth a warning
MOSTLY = 0.9  # a column still looks like a cluster if a few of its entries are empty or wrong
_EXPOSURE = re.compile(r"expos|observed|at.?risk|offset|person.?(time|day|week|month|year)", re.I)


def warn_of_mismatch(
    trial: pd.DataFrame,
    people: PeopleInCells,
    design: Design,
    covariates: Sequence[str],
    *,
    exposure: bool,
    cluster: bool,
) -> None:
    """Give every warning that applies. The last two say whether to look for such a column."""
    others = [(str(k), tidied(v)) for k, v in trial.items() if k not in (*COLUMNS, "time")]
    doubts = [*_second_treatments(people, design), *_blanks(people, design)]
    if cluster:
        doubts += _clusters(others, people, design)
    if exposure:
        doubts += _exposures([(k, v) for k, v in others if k not in covariates], people)
    for doubt in (*doubts, *_allocations(people, design)):
        checks.warn(doubt)


def _allocations(people: PeopleInCells, design: Design) -> Iterator[str]:
    """Compare the numbers who were given each treatment with the design's probabilities."""
    units, one = "people", np.arange(len(people.ids))
    if people.cluster is not None:
        units, one = "clusters", np.unique(people.cluster, return_index=True)[1]

    def doubt(who: str, names: list[str], counts: np.ndarray, chances: Sequence[float]) -> str:
        given = checks.listing(f"{n:,} to {name}" for n, name in zip(counts, names, strict=True))
        return (
            f"The {who} assigned {given}, which is implausible with the design's probabilities of "
            f"{checks.listing(f'{p:.3g}' for p in chances)}. The weights come from those, so "
            "estimates may be biased."
        )

    counts = np.bincount(people.arm[one], minlength=len(design.tree))
    chances = [arm.chance for arm in design.tree]
    if _chance_of(counts, chances) < FIRST_LEVEL:
        names = [arm.name for arm in design.tree]
        way = "`p_first`" if design.coded else "each arm's `ratio`"
        yield f"{doubt(f'first randomisation of {units}', names, counts, chances)} Check {way}."

    in_cell = np.bincount(people.cell[one] + 1, minlength=len(design.cells) + 1)[1:]
    alike: dict[tuple[float, ...], list[Branch]] = {}
    for branch in filter(lambda branch: branch.randomised, design.all_branches):
        alike.setdefault(tuple(cell.p_second for cell in branch.cells), []).append(branch)
    # Branches with the same probabilities are tested together first, which needs fewer people.
    tests = [(p, some) for p, some in alike.items() if len(some) > 1]
    tests += [(p, [branch]) for p, some in alike.items() for branch in some]
    told: list[Branch] = []
    for p, branches in tests:
        options = list(zip(*(branch.cells for branch in branches), strict=True))
        counts = np.array([sum(in_cell[cell.position] for cell in cells) for cells in options])
        if branches[0] not in told and _chance_of(counts, p) < SECOND_LEVEL / len(tests):
            told += branches
            who = f"second randomisation of {checks.listing(b.name for b in branches)}"
            names = [" or ".join(dict.fromkeys(c.second for c in cells)) for cells in options]
            way = "`p_second`" if design.coded else "the ratios of the options"
            yield f"{doubt(who, names, counts, p)} Check {way}."


def _chance_of(counts: np.ndarray, chances: Sequence[float]) -> float:
    """A p-value for these counts: each one's binomial tails, with Bonferroni's correction."""
    n, p = counts.sum(), np.array(chances)
    if not n or len(counts) < 2:
        return 1
    tails = np.minimum(special.bdtr(counts, n, p), special.bdtr(n - counts, n, 1 - p))
    return 2 * tails.min() * (len(counts) if len(counts) > 2 else 1)


def _second_treatments(people: PeopleInCells, design: Design) -> Iterator[str]:
    """Look for second treatments that the design does not give."""
    groups, count, held = list[str](), 0, set[str]()
    for branch in (branch for branch in design.all_branches if not branch.randomised):
        given = pd.Series(people.a2[people.branch == branch.position])
        stray = given[[not (pd.isna(x) or branch.find(x) or means_nothing(x)) for x in given]]
        offered = any(other.find(x) for x in stray.unique() for other in design.all_branches)
        # One word for all of them, such as "continue", only names what the design gives them.
        if len(stray) and (offered or stray.nunique() > 1 or len(stray) < len(given)):
            groups, count = [*groups, branch.name], count + len(stray)
            held.update(map(shown, stray))
    if groups:
        way = "`rerandomized`" if design.coded else "the options of each arm"
        what = {1: "a second treatment", 2: "both second treatments"}
        yield (
            f"The {checks.listing(groups)} have {what.get(len(held), 'several second treatments')} "
            f"({checks.listing(sorted(held)[:6])}; {count:,} of them in all), but the design does "
            f"not randomise them again, so `a2` is ignored for them. Check {way}, and that `r` is "
            "1 for a responder. If they were not randomised again, leave their `a2` empty."
        )


def _blanks(people: PeopleInCells, design: Design) -> Iterator[str]:
    """Look for people who stayed in the trial, but lack a second treatment or a response."""
    randomised = np.isin(people.cell, [c.position for c in design.cells if c.randomised])
    blank = people.unrandomised & (people.branch != UNKNOWN) & (people.cluster is None)
    branches = np.unique(people.branch[blank])
    share = blank.sum() / max((np.isin(people.branch, branches) & (randomised | blank)).sum(), 1)
    if blank.sum() > 1 and share >= FEW_PER_CENT:
        names = checks.listing(design.all_branches[at].name for at in branches)
        yield (
            f"{blank.sum():,} of the {names} ({share:.0%}) have later outcomes but no second "
            "treatment `a2`. They count as never randomised again, in every regimen of their arm, "
            f"which shrinks the differences between second treatments in those regimens by about "
            f"{share:.0%}. `SecondStage` leaves them out. If they were randomised, fill in `a2`, "
            "whether or not they took that treatment."
        )
    unassessed = (people.unrandomised & ~blank).sum()
    if unassessed > max(randomised.sum(), 10):
        yield (
            f"{unassessed:,} people have later outcomes but no response or no second treatment, "
            f"while only {randomised.sum():,} were randomised again. They count as never "
            "randomised again, which makes the regimens of an arm look alike. Check `r` and `a2`."
        )


def warn_of_contradictions(
    people: PeopleInCells, design: Design, criteria: Sequence[Criterion | None]
) -> None:
    """Warn of recorded responses that the plan's rule does not give."""
    wrong, rules = np.zeros(len(people.ids), dtype=bool), []
    for arm, criterion in zip(design.tree, criteria, strict=False):
        inside = (people.arm == arm.position) & (people.branch != UNKNOWN)
        if criterion and np.isfinite(people.y[inside]).any():
            wrong[inside] = criterion.contradicted(people.y[inside], people.r[inside] == 1)
            rules += [repr(criterion.rule.replace(rate=None))] * bool(wrong[inside].any())
    if wrong.any():
        first = wrong.argmax()
        looks = [0, *(look - 1 for look in design.tree[people.arm[first]].looks)]
        outcomes = checks.listing(
            f"{people.y[first, at]:g} at {design.occasion_name(at)}"
            for at in dict.fromkeys(looks)
            if np.isfinite(people.y[first, at])
        )
        checks.warn(
            f"For {wrong.sum():,} of {len(wrong):,} people, `r` contradicts the plan's `response`, "
            f"{checks.listing(dict.fromkeys(rules))}: person {people.ids[first]} has `r` "
            f"{people.r[first]:g}, with {outcomes}. The fit keeps `r` as it was recorded, but any "
            "imputed outcomes follow the rule. Check the data. If the trial judged response in "
            "another way, change the plan's `response` to that rule, or to a rate."
        )


def _clusters(
    columns: list[tuple[str, pd.Series]], people: PeopleInCells, design: Design
) -> Iterator[str]:
    """Look for a column within whose values people share their first treatment.

    A measurement of whole clusters looks like one too, so only the best such column is named.
    """
    found = []
    for name, column in columns:
        level = _levels(column, people)
        inside = level != UNKNOWN
        if inside.mean() < MOSTLY or np.bincount(level[inside]).max() < 2:
            continue
        frame = pd.DataFrame({"arm": people.arm, "cell": people.cell}, index=level)[inside]
        each = frame.groupby(level=0)
        sizes, (mixed, split) = each.size().to_numpy(), (each.nunique() > 1).sum()
        shared = sizes[sizes > 1]
        if mixed > (1 - MOSTLY) * len(shared) or _names_cells(frame):
            continue
        chance = _chance_of_sharing(shared, mixed, np.bincount(people.arm) / len(level), design)
        if chance < CLUSTER_LEVEL / len(columns):
            whole = split <= (1 - MOSTLY) * len(shared)
            found.append((not whole, split, column.dtype.kind == "f", name, len(sizes), mixed))
    for partial, _, _, name, values, mixed in sorted(found, key=lambda each: each[:3])[:1]:
        way = (
            "Response or the second treatment varies within it, which `cluster` does not allow"
            if partial
            else f'Give cluster="{name}"'
        )
        yield (
            f"People with the same `{name}` have the same first treatment, for {values - mixed:,} "
            f"of its {values:,} values, so it looks like a cluster. If whole clusters were "
            f"randomised, these standard errors are too small. {way}. If it is not a cluster, give "
            "cluster=False."
        )


def _levels(column: pd.Series, people: PeopleInCells) -> np.ndarray:
    """A number for each person's value; all `UNKNOWN` if the column changes within people."""
    if column.dtype == object:  # it may hold lists, which cannot be numbered as they are
        column = column.astype(str).where(column.notna())
    code = pd.factorize(column)[0]
    level = np.full(len(people.ids), UNKNOWN)
    np.maximum.at(level, people.person, code)
    steady = ((code == level[people.person]) | (code == UNKNOWN)).all()
    return level if steady else np.full_like(level, UNKNOWN)


def _names_cells(frame: pd.DataFrame) -> bool:
    """Whether the index only spells out the treatments, as a column of labels or weights does."""
    placed = frame[frame["cell"] != UNKNOWN]
    return bool((placed.index.to_series().groupby(placed["cell"].to_numpy()).nunique() == 1).all())


def _chance_of_sharing(sizes: np.ndarray, mixed: int, shares: np.ndarray, design: Design) -> float:
    """A bound on the chance that all but `mixed` of these sets of people have one arm each.

    People are taken to be randomised one by one, with the design's probabilities or in the trial's
    own shares, whichever makes that likelier.
    """
    chances = [np.array([arm.chance for arm in design.tree]), shares]
    each = np.max([(p ** sizes[:, None]).sum(axis=1) for p in chances], axis=0)
    likeliest = np.sort(np.log(np.maximum(each, 1e-300)))[mixed:].sum()
    ways = -np.log(len(sizes) + 1) - special.betaln(len(sizes) - mixed + 1, mixed + 1)
    return float(np.exp(min(likeliest + ways, 0)))


def _exposures(columns: list[tuple[str, pd.Series]], people: PeopleInCells) -> Iterator[str]:
    """Look for a column that is named like an exposure, and differs between people."""
    seen = np.isfinite(people.y[people.person, people.occasion])
    for name, column in columns:
        if not _EXPOSURE.search(name) or not pd.api.types.is_numeric_dtype(column):
            continue
        values = column.to_numpy(dtype=float, na_value=np.nan)[seen]
        differs = (pd.Series(values).groupby(people.occasion[seen]).nunique() > 1).any()
        if differs and (values > 0).all():
            yield (
                f"The column `{name}` runs from {values.min():g} to {values.max():g}. If that is "
                "how long each outcome was counted for, the counts are not comparable: give "
                f'exposure="{name}" to compare rates. If it is not, give exposure=False.'
            )
