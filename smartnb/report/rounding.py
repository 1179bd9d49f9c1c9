"""Numbers as the report writes them."""

import numpy as np
import pandas as pd

INTERVAL = "95% Monte Carlo interval"


def number(value: float) -> str:
    """Three significant digits, or every whole one, and never an exponent.

    A number that is exact with a fourth digit, such as 11.25, keeps it.
    """
    digits = 2 - int(np.floor(np.log10(abs(value) or 1)))
    exact = abs(round(value, digits + 1) - value) <= 1e-9 * abs(value)
    digits = max(digits + int(exact), 0)
    text = f"{value:,.{digits}f}"
    return text.rstrip("0").rstrip(".") if digits else text


def percent(share: float) -> str:
    """A share that was typed, or that follows from one, as a percentage."""
    return f"{100 * share:.5g}%"


def span(values: np.ndarray) -> str:
    """The lowest value and the highest, or the one that they round to."""
    low, high = number(np.nanmin(values)), number(np.nanmax(values))
    return low if low == high else f"{low} to {high}"


def intervals(table: pd.DataFrame) -> list[str]:
    """Each row's `low` to `high`, or nothing for a row that has none."""
    pairs = zip(table["low"], table["high"], strict=True)
    return ["" if pd.isna(low) else f"{low:,} to {high:,}" for low, high in pairs]
