"""The 95% intervals that figures and panels draw."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

Z = float(special.ndtri(0.975))


def power_band(power: ArrayLike, trials: int) -> tuple[np.ndarray, np.ndarray]:
    """Wilson's interval for a share of `trials`, which keeps some width at 0% and at 100%."""
    share, pull = np.asarray(power, float), Z**2 / trials
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return (share + pull / 2 - half) / (1 + pull), (share + pull / 2 + half) / (1 + pull)
