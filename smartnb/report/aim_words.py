"""Aims in a protocol's words: what each sets out to show, and how several share the level."""

from smartnb.estimation.inference.multiplicity import Multiplicity
from smartnb.model.aims import Aim
from smartnb.model.aims.base import Terms
from smartnb.model.analysis import CORRECTIONS
from smartnb.model.design import phrases
from smartnb.planning.size import SampleSize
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


def achieved(size: SampleSize, aim: Aim) -> str:
    """What the target means for one aim, to follow "N participants give"."""
    effect, alpha = size.table["effect"].iloc[size.aims.index(aim)], percent(size.settings.alpha)
    level = f"at the {alpha} level"
    if family(size).tests > 1:
        level = f"at a level corrected for a familywise error rate of {alpha}"
    terms = Terms(percent(size.target), number(effect), level, size.settings.test == "wald")
    return aim.claim(size.plan.design, terms)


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
        f"With {size.n:,} {phrases.units(size.plan.design)}, the chance of meeting {every} is "
        f"{chances[0]}, and the chance of meeting at least one is {chances[1]}."
    )
