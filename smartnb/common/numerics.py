"""Integrating over normal scores, and solving for an input that has limits of its own."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special, stats

from smartnb.common.checks import InputError

TRIES = 40
STRIDE = 3  # a step is at most this many times as long as the one before


@lru_cache(maxsize=8)
def even_normals(dimension: int, points: int) -> np.ndarray:
    """Quasi-random standard normals, (dimension, points), which are the same in every call."""
    uniform = stats.qmc.Sobol(dimension, scramble=False).random(points)
    normals = special.ndtri(np.ascontiguousarray(uniform.T) + 0.5 / points)
    normals.flags.writeable = False
    return normals


def root_from_zero(
    gap: Callable[[float], float], at_zero: float, step: float, tolerance: float
) -> float | None:
    """Where `gap` is within `tolerance` of 0, searching from 0 by secants; None if nowhere.

    `gap` may refuse a value with an `InputError`, and the search then stays short of it. SciPy's
    solvers need either a bracket or a function that takes any value, and a family gives neither.
    """
    if abs(at_zero) <= tolerance:
        return 0.0
    last, last_gap, tried, limits = 0.0, at_zero, step, [-np.inf, np.inf]
    across: tuple[float, float] | None = None  # a point on the other side of the root
    for _ in range(TRIES):
        try:
            found = gap(tried)
        except InputError:
            limits[int(tried > last)] = tried
            tried = (last + tried) / 2
            continue
        if abs(found) <= tolerance:
            return tried
        if found * last_gap < 0:
            across = last, last_gap
        slope, taken = (found - last_gap) / (tried - last), tried - last
        reach = STRIDE * max(abs(taken), abs(step))
        following = tried + np.clip(-found / slope if slope else STRIDE * taken, -reach, reach)
        if across and not min(tried, across[0]) < following < max(tried, across[0]):
            following = (tried + across[0]) / 2
        if not limits[0] < following < limits[1]:
            following = (tried + limits[int(following > tried)]) / 2
        if following == tried:
            break
        last, last_gap, tried = tried, found, float(following)
    return None
