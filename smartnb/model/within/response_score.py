"""Where response is only a rate: how its latent score is linked to the outcomes."""

from collections.abc import Sequence

import numpy as np

from smartnb.common.checks import InputError
from smartnb.model.calibration import Pairwise
from smartnb.model.design import Design
from smartnb.model.margins import Discrete, Margin
from smartnb.model.within.course import Judge

MOST_EXPLAINED = 0.99  # the share of the score's variance that the outcomes may account for


def link(
    judge: Judge, ratio: float, margins: Sequence[Margin], latent: np.ndarray, design: Design
) -> np.ndarray:
    """The score's correlation with each value, so that responders have `ratio` times the mean.

    That holds at each occasion after the last look. The score has no other tie to a person's
    values, so it is correlated with earlier outcomes and covariates only through those occasions.
    For clusters the score is the cluster's, and `latent` is the part that its people share.
    """
    if not judge.scored or ratio == 1:
        return np.zeros(len(latent))
    late, rate = slice(judge.arm.looks[-1], len(margins)), judge.rate
    means, sds = np.array([(m.mean, np.sqrt(m.variance)) for m in margins[late]]).T
    start = f"`responders` is {ratio:g}, a ratio of two means"
    if (means <= 0).any():
        raise InputError(
            f"{start}, but the mean of {judge.arm.name} is not above 0 after the decision. Leave "
            "it out, or give `response` as a rule on the outcome."
        ).about("responders", ratio)
    # The correlation of an outcome with not responding, for each unit of this gap.
    gap, per_gap = (1 - ratio) / (1 - rate + rate * ratio), np.sqrt(rate * (1 - rate)) * means / sds
    failing, targets = Discrete(np.arange(2.0), np.array([rate, 1 - rate])), gap * per_gap
    pairs = dict(zip(margins[late], targets, strict=True))
    solved = {m: Pairwise([(failing, m)]).latent(np.array([t])) for m, t in pairs.items()}
    own, reached = np.array([solved[margin] for margin in margins[late]])[..., 0].T
    slopes = np.linalg.lstsq(latent[late, late], own, rcond=1e-12)[0]
    explained = slopes @ own if latent.any() else np.inf
    room = min((reached / targets).min(), np.sqrt(MOST_EXPLAINED / explained))
    if room < 1 - 1e-4:
        limit = (1 - room * gap * (1 - rate)) / (1 + room * gap * rate)
        why = "this spread and this `icc`" if design.clustered else "this spread and dependence"
        raise InputError(
            f"{start}, but with {why} the {design.units} who respond to {judge.arm.name} cannot "
            f"differ so much from the others. The limit is about {limit:.2f}. Bring it nearer to 1."
        )
    return latent[:, late] @ slopes
