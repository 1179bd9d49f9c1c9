"""The three tests: how each is described, and where it cannot be used."""

from collections.abc import Iterable

import numpy as np

from smartnb.common.checks import InputError
from smartnb.estimation.inference.skew import Support, net_of
from smartnb.model.aims import Aim
from smartnb.model.analysis import DEFAULT, POOLED, Analysis
from smartnb.model.design import Design
from smartnb.model.moments import Moments

#: Where the skew-aware test was seen to miss its level: a share of events below `RARE`, or
#: responders `FAR` times lower than a cell of fewer than `FEW` non-responders.
RARE, FAR, FEW = 0.1, 5, 12


def check_test(analysis: Analysis, design: Design, clustered: bool) -> None:
    """Refuse a trial or a working covariance for which the test is not known to be right."""
    if analysis.test != "skew":
        return
    if clustered:
        raise InputError(
            '`test` is "skew", which is only for trials that randomise individuals. Where clusters '
            'are randomised, use test="t".'
        )
    if analysis.working == DEFAULT and design.occasions > 1:
        raise InputError(
            f'`test` is "skew", which cannot be used with working="{DEFAULT}": with a skewed '
            "outcome that covariance biases the estimate, and no interval mends a bias. Leave "
            f'`working` out, which gives "{POOLED}", or use "independence", "ar1" or '
            '"exchangeable".'
        )


def skew_objection(design: Design, aims: Iterable[Aim]) -> str:
    """Why the skew-aware test cannot take these aims, if it cannot."""
    for aim in aims:
        if aim.tested and not aim.tails:
            return (
                f'`test` is "skew", which tests one difference between two sides, so it cannot '
                f'test the aim "{aim.label(design)}". Use test="t" for that aim, or compare the '
                'regimens in pairs with correction="holm".'
            )
        if aim.measure.needs:
            return (
                f'`test` is "skew", which is made for a difference, so it cannot test the aim '
                f'"{aim.label(design)}". Use test="t" for a ratio: taking logarithms already '
                "allows for much of the skewness."
            )
        if aim.tails and _is_change(design, aim):
            return (
                f'`test` is "skew", which does not keep its level for a change between follow-up '
                f'occasions, as in the aim "{aim.label(design)}". Use test="t" for that aim. A '
                "change from a baseline that all the arms share is allowed."
            )
    return ""


def check_aims(test: str | None, design: Design, aims: Iterable[Aim]) -> None:
    """Refuse an aim that `test` cannot test."""
    if test == "skew" and (objection := skew_objection(design, aims)):
        raise InputError(objection)


def _is_change(design: Design, aim: Aim) -> bool:
    """Whether the aim adds some occasions and subtracts others at which its groups can differ."""
    differ = net_of(aim.groups(design), aim.coefficients(design)[0]).any(axis=0)
    return len(set(np.sign(aim.weights(design)[differ]))) > 1


def skew_cautions(
    design: Design, moments: Moments, scale: Support, gamma: bool = False
) -> list[str]:
    """Why the skew-aware test may not help a trial, real or planned, that has these `moments`.

    `gamma` says that the outcome is known to have a gamma distribution.
    """
    if not scale.positive:
        return [
            'The outcome can be below 0, so test="skew" cannot tell its skewness from its mean and '
            'variance, and makes no allowance for any. Use test="t".'
        ]
    found, last = [], design.occasions - 1
    if not (scale.whole or scale.ceiling or gamma):
        found.append(
            'The outcome is not a count, so test="skew" takes it to be as skewed as a gamma '
            "distribution. If its tail is longer, as a lognormal's is, the test is still too "
            "liberal, and it may be better to analyse the outcome's logarithm."
        )
    count, mean = moments.count[:, 0], moments.mean[:, last, 0]
    share, square = np.average([mean, mean**2], axis=1, weights=count)
    square += moments.scatter[:, last, last, 0].sum() / count.sum()
    if scale.whole and np.isclose(square, share) and min(share, 1 - share) < RARE:
        found.append(
            f"The last outcome is 0 or 1, and is 1 for {share:.0%} of people. Where one value is "
            'this rare, test="skew" rejects less often than it may, which loses power.'
        )
    for arm in design.tree:
        low = [cell.position for cell in arm.cells if cell.r == 1]
        level = count[low] @ mean[low] / max(count[low].sum(), 1e-9)
        for cell in arm.cells:
            at = cell.position
            outnumbered = cell.r == 0 and 3 * count[at] < count[low].sum() and count[at] < FEW
            if outnumbered and count[at] and FAR * level < mean[at]:
                return [
                    *found,
                    f"Responders to {arm.name} end far below the {cell.name}, of whom there are "
                    f"fewer than {FEW}. Where so few people make up most of a mean, "
                    'test="skew" can still be too liberal.',
                ]
    return found
