"""How alike the people of one cluster are: from the outcomes' ICC to that of the latent normals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import MAX_RHO, InputError
from smartnb.model.calibration import HALVINGS, Margins, Pairwise
from smartnb.model.design import Design
from smartnb.model.response import Response, Rule

MAX_ICC = 0.9


def check_clusters(design: Design, icc: Any, rules: Sequence[Response | None]) -> None:
    """Refuse a cluster trial without an ICC or with a rule on one person's outcome, and so on."""
    if not design.clustered:
        if icc is not None:
            raise InputError(
                f"`icc` is {icc!r}, but the design randomises individuals. Give the design a "
                "`cluster_size`, or leave out `icc`."
            )
        return
    if icc is None:
        raise InputError(
            "The design has a `cluster_size`, so the plan needs `icc`: the correlation between the "
            "outcomes of two people in one cluster, such as 0.05."
        ).about("icc")
    if not 0 <= (value := checks.number("icc", icc)) <= MAX_ICC:
        raise InputError(
            f"`icc` is {value:g}, but must be from 0 to {MAX_ICC}.{checks.percent_hint(value)}"
        ).about("icc", value)
    for rule in rules:
        if isinstance(rule, Rule):
            raise InputError(
                f"`response` is {rule}, a rule on one person's outcome, but in a cluster trial a "
                "whole cluster responds or does not. Give the share of clusters that respond, as "
                "in `response=0.4` or `sn.Rates(0.4, 0.5)`."
            ).about("response", rule)


def variance_of_mean(sizes: np.ndarray, icc: float) -> float:
    """N times the variance of the mean of N clusters of these sizes, for outcomes of variance 1."""
    return float((1 + (np.average(sizes, weights=sizes) - 1) * icc) / sizes.mean())


def between_clusters(icc: float, margins: Margins, latent: np.ndarray) -> np.ndarray:
    """The latent covariance of two people in one cluster, for each cell, shaped as `latent`.

    Its diagonal gives every outcome the correlation `icc`, and so a covariate too. Off the diagonal
    it fades as one person's own correlations do.
    """
    distinct = list(dict.fromkeys(margin for row in margins for margin in row))
    pairs = Pairwise([(margin, margin) for margin in distinct])
    low, high = np.full((2, len(distinct), 1), [[[icc]], [[MAX_RHO * (icc > 0)]]], dtype=float)
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        short = pairs.at(middle) < icc
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    needed = dict(zip(distinct, low[:, 0], strict=True))
    root = np.full(latent.shape[:2], float(icc))
    root[:, : len(margins[0])] = [[needed[margin] for margin in row] for row in margins]
    between = latent * np.sqrt(root[:, :, None] * root[:, None])
    if np.linalg.eigvalsh(latent - between).min() < 1e-9 or low.max() > MAX_RHO - 1e-6:
        raise InputError(
            f"`icc` is {icc:g}, which these outcomes cannot have together with so strong a "
            "dependence over time. Lower one of them."
        ).about("icc", icc)
    return between
