"""Aims in a protocol's words: what each sets out to show, and how several share the level."""

from collections.abc import Sequence

from smartnb.common.checks import listing
from smartnb.estimation.inference.multiplicity import Multiplicity
from smartnb.model.aims import Aim, AllEqual, Compare, FirstStage, PickBest, SecondStage
from smartnb.model.analysis import CORRECTIONS
from smartnb.model.design import Design
from smartnb.planning.size import SampleSize
from smartnb.report import design_words as named
from smartnb.report.rounding import number, percent

USUAL_LEVEL = 0.05


def family(size: SampleSize) -> Multiplicity:
    """Which of the aims have a test, and how they are corrected."""
    return Multiplicity(size.aims, size.settings.correction)


def goal(size: SampleSize) -> str:
    """What N gives, in a few words. Picking the best has no test, and so no power."""
    tested, target = family(size).tested, percent(size.target)
    if tested.all():
        return f"{target} power"
    return f"a probability of {target} of {'success' if tested.any() else 'a right pick'}"


def _summary(aim: Aim, design: Design) -> str:
    start, end = design.occasion_name(0), design.occasion_name(-1)
    if aim.on == "end_of_study":
        return f"the mean outcome at {end}"
    if aim.on == "auc":
        return f"the area under the mean curve from {start} to {end}"
    return f"the sum of the mean outcomes with weights {listing(f'{w:g}' for w in aim.on)}"


def _averaged(names: Sequence[str], one: str, several: str) -> str:
    return f"{one} {names[0]}" if len(names) == 1 else f"{several} {listing(names)}"


def _sides(aim: Compare | FirstStage | SecondStage, design: Design) -> tuple[list[str], str]:
    """The two things compared, and among whom."""
    if isinstance(aim, Compare):
        names = [[named.regimen(design, each) for each in side] for side in aim.sides(design)]
        return [_averaged(n, "the regimen", "the average of the regimens") for n in names], ""
    if isinstance(aim, FirstStage):
        arms = aim.sides(design)
        names = [[named.first(design, arm) for arm in side] for side in arms]
        again = any(cell.randomised for side in arms for arm in side for cell in arm.cells)
        sides = [_averaged(n, "starting with", "the average of starting with") for n in names]
        return sides, ", with second treatments as randomised" * again
    sides = []
    for cells in aim.sides(design):
        options = list(dict.fromkeys(named.second(design, cell) for cell in cells))
        # Two options in one group are averaged; options in different groups are alternatives.
        averaged = len({cell.branch for cell in cells}) < len(cells)
        sides.append(f"the average of {listing(options)}" if averaged else listing(options, "or"))
    branches = dict.fromkeys(design.all_branches[cell.branch] for cell in cells)
    return sides, f", among {named.who(design, list(branches))}"


def achieved(size: SampleSize, aim: Aim) -> str:
    """What the target means for one aim, to follow "N participants give"."""
    design, effect = size.plan.design, number(size.table["effect"].iloc[size.aims.index(aim)])
    summary, count, target = _summary(aim, design), len(design.regimens), percent(size.target)
    every = "the two regimens" if count == 2 else f"all {count} regimens"
    alpha = percent(size.settings.alpha)
    level = f"at the {alpha} level"
    if family(size).tests > 1:
        level = f"at a level corrected for a familywise error rate of {alpha}"
    if isinstance(aim, PickBest):
        best = "highest" if aim.better == "higher" else "lowest"
        near = f", or within {aim.within:g} of it" if aim.within else ""
        return (
            f"a probability of {target} that, of {every}, the one estimated to be {best} in "
            f"{summary} truly is the {best}{near} (a selection, with no hypothesis test)"
        )
    if isinstance(aim, AllEqual):
        degrees = len(aim.contrasts(design))
        test = "a Wald test" if size.settings.test == "wald" else "an overall test"
        return (
            f"{target} power to reject that {every} are equal in {summary}, with {test} on "
            f"{degrees} degree{'s' * (degrees > 1)} of freedom {level}, if the highest and the "
            f"lowest differ by {effect}{' and the others lie as assumed' * (count > 2)}"
        )
    if not isinstance(aim, Compare | FirstStage | SecondStage):
        return f"{target} power {level} for the aim “{aim.label(design)}”"
    sides, among = _sides(aim, design)
    first, second = (f"({letter}) {side}" for letter, side in zip("ab", sides, strict=True))
    truth = f"if the true difference, (a) minus (b), is {effect}"
    if aim.tails == 2:
        return (
            f"{target} power to detect a difference in {summary} between {first} and "
            f"{second}{among}, by a two-sided test {level}, {truth}"
        )
    way = "higher" if aim.alternative == "greater" else "lower"
    claim = f"{summary} is {way} for {first} than for {second}{among}"
    if aim.margin:
        claim = (
            f"{first} is non-inferior to {second} in {summary}{among}, with a margin of "
            f"{aim.margin:g} ({way} being better)"
        )
    return f"{target} power to show that {claim}, by a one-sided test {level}, {truth}"


def multiplicity(size: SampleSize) -> str:
    """How the level is shared, or nothing where there is at most one test."""
    tests, settings = int(family(size).tested.sum()), size.settings
    level = percent(settings.alpha)
    if tests < 2:
        return ""
    if settings.correction:
        return (
            f"The {tests} tests are corrected for multiplicity by "
            f"{CORRECTIONS[settings.correction]}'s method, for a nominal familywise type I error "
            f"rate of {level}."
        )
    each = f"Each of the {tests} tests is at the {level} level"
    if settings.alpha >= USUAL_LEVEL:
        return f"{each}, with no further correction for multiplicity."
    # A level below the usual one may well be the user's own correction.
    return (
        f"{each}, so by Bonferroni's inequality the nominal familywise type I error rate is at "
        f"most {100 * min(tests * settings.alpha, 1):.3g}%."
    )


def together(size: SampleSize) -> str:
    """The chances of meeting all the aims and any, or nothing where there is one aim."""
    if len(size.aims) == 1:
        return ""
    joint = size.joint.iloc[0]
    chances = [
        "over 99%" if share >= 0.995 else f"about {share:.0%}" for share in joint[["all", "any"]]
    ]
    every = "both aims" if len(size.aims) == 2 else f"all {len(size.aims)} aims"
    return (
        f"With {size.n:,} {named.units(size.plan.design)}, the chance of meeting {every} is "
        f"{chances[0]}, and the chance of meeting at least one is {chances[1]}."
    )
