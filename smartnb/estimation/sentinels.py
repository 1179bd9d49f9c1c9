"""Numbers that probably stand for a missing value."""

import numpy as np

from smartnb.common import checks


def warn_of_codes(what: str, values: np.ndarray, ids: np.ndarray) -> None:
    """Warn of numbers such as -99 that stand apart from the rest. `values` has a row a person."""
    small = [-1, -7, -8, -9]
    large = [
        int(code[0] * n + code[1]) for code in ("77", "88", "97", "98", "99") for n in (1, 2, 3, 4)
    ]
    codes = [*small, *large, *(-code for code in large)]
    seen, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    coded = np.isin(seen, codes)
    rest = seen[~coded]
    if not len(rest):
        return
    low, high, spread = rest[0], rest[-1], rest[-1] - rest[0]
    for code, count in zip(seen[coded], counts[coded], strict=True):
        if code in small:
            apart = low >= 0 and (code < -1 or len(rest) > 2)
        elif code < 0:
            apart = code < low - spread or (code < low and set(f"{-code:.0f}") == {"9"})
        else:  # a long tail may reach 99, but seldom by a leap, or three times over
            sparse = code > high and counts[~coded & (seen > code / 2)].sum() < count
            apart = sparse or code > high + spread / 2 if count > 2 else code > high + 2 * spread
        if apart:
            person = ids[np.argwhere(values == code)[0, 0]]
            way = checks.advice("missing", [int(code)])
            checks.warn(
                f"{what} is {code:g} for person {person}"
                f"{f' and in {count - 1:,} more places' if count > 1 else ''}, while its other "
                f"values run from {low:g} to {high:g}. It is kept as a number. If it means "
                f"missing, read the data with {way}, or leave those entries empty.",
                [way],
            )
