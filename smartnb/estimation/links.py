"""The link functions g of Equation 1."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special


class Link(NamedTuple):
    """g, its inverse, the slope of that inverse as a function of the mean, and the means' range.

    Each link is canonical, so `slope` is also its variance function: Poisson, binomial or normal.
    """

    apply: Callable[[np.ndarray], np.ndarray]
    inverse: Callable[[np.ndarray], np.ndarray]
    slope: Callable[[np.ndarray], np.ndarray]
    low: float = -np.inf
    high: float = np.inf


LINKS = {
    "log": Link(np.log, np.exp, np.asarray, low=0),
    "logit": Link(special.logit, special.expit, lambda mean: mean * (1 - mean), low=0, high=1),
    "identity": Link(np.asarray, np.asarray, np.ones_like),
}


def usual_link(y: np.ndarray) -> str:
    """Logit for 0/1 outcomes, log for counts, and identity for anything else."""
    seen = y[np.isfinite(y)]
    if (seen < 0).any() or (seen != np.round(seen)).any():
        return "identity"
    return "logit" if seen.max(initial=0) <= 1 else "log"
