"""Outcomes whose gaps are not what they seem: filled with earlier values, or standing for zeros."""

import re

import numpy as np
from scipy import stats

from smartnb.common.spelling import key, spelled
from smartnb.files.study.options import ReadingOptions
from smartnb.files.study.outcomes import Repeated
from smartnb.files.study.value_labels import YES
from smartnb.files.values import quoted

_FILLED_IN = re.compile(r"(?!no|un).*([blw]ocf|carriedforward|imputed).*")
_FEW = 5  # outcomes; fewer show no pattern
_MARKS = 4  # a column that marks rows has at most so many values
_WHY = (
    "They are analysed as if they had been observed, which biases the estimates and makes the "
    "intervals too narrow."
)


def _marks(data: Repeated) -> list[tuple[int, int, np.ndarray]]:
    """Each value of each column that has few: the column, the value's place, and its rows."""
    table, read = data.table, data.layout.place[:, -1] >= 0
    columns = [at for at in range(len(table.header)) if at not in data.used]
    found = ((at, *table.distinct(at)) for at in columns)
    return [
        (at, code, read & (codes == code))
        for at, codes, entries in found
        if len(entries) <= _MARKS
        for code in range(len(entries))
    ]


def warn_of_carried(data: Repeated, options: ReadingOptions) -> None:
    """Warn of values that were carried forward, by a column that marks them or by their number."""
    table, y, occasion = data.table, data.y, data.layout.place[:, -1]
    values = y[data.person, occasion]
    again = (occasion > 0) & (values == y[data.person, occasion - 1])
    chance = again[occasion > 0].mean() if (occasion > 0).any() else 1
    for column, code, rows in _marks(data):
        rows, entry = rows & ~np.isnan(values), table.shown(column)[code]
        repeats = again[rows].all() and len(set(values[rows])) > 2 and chance ** rows.sum() < 1e-5
        name, way = table.header[column], "Leave them empty"
        flag = name if key(spelled(entry)) in ("1", *YES) else entry
        # In CDISC's ADaM, any DTYPE marks a value that was derived.
        if rows.any() and (repeats or _FILLED_IN.fullmatch(key(flag)) or key(name) == "dtype"):
            codes, entries = table.distinct(column)
            rest = [spelled([*entries, ""][at]) for at in sorted(set(codes) - {code})]
            if data.layout.counter is not None and rest:
                where = {**(options.where or {}), name: rest if rest[1:] else rest[0]}
                way = f"Leave them out with {table.advise('where', where)}"
            return table.doubt(
                f"In {rows.sum():,} rows, `{name}` is {quoted(entry)}, and the outcome seems to "
                f"have been carried forward or filled in. {_WHY} {way}, and let `fit` impute."
            )
    if people := _repeating(y):
        table.doubt(
            f"For {people:,} people the last outcome is exactly the one before, which is far more "
            f"than chance gives, and hardly anyone's is missing. If values were carried forward, "
            f"leave them empty, and let `fit` impute. {_WHY}"
        )


def _repeating(y: np.ndarray) -> int:
    """How many people repeat their last outcome, if that looks like the end of their follow-up.

    Real outcomes stay at a floor or a ceiling, so those do not count. Elsewhere they move by one
    step about as often as they stay, and they stay as often early in a study as late.
    """
    if y.shape[1] < 3 or np.isnan(y[:, -1]).mean() > 0.02:
        return 0
    y = y[~np.isnan(y[:, [0, 1, -2, -1]]).any(axis=1)][:, [0, 1, -2, -1]]
    seen = np.unique(y)
    rank = np.searchsorted(seen, y)
    rank = rank[(rank[:, 2] > 0) & (rank[:, 2] < len(seen) - 1)]
    early, step = rank[:, 0] == rank[:, 1], np.abs(rank[:, 3] - rank[:, 2])
    same = step == 0

    def far_more(these: np.ndarray, those: np.ndarray) -> bool:
        beyond_chance = stats.binom.sf(these.sum() - 1, these.sum() + those.sum(), 0.5) < 0.01
        return bool(beyond_chance and these.sum() > 2 * those.sum())

    return int(same.sum()) * (far_more(same, step == 1) and far_more(same & ~early, early & ~same))


def warn_of_skipped_zeros(data: Repeated) -> None:
    """Warn of a count with gaps and no zeros, as a form gives that skips "how many?" after "no"."""
    table, gaps = data.table, np.isnan(data.y)
    seen = data.y[~gaps]
    if gaps.sum() < max(_FEW, 0.02 * gaps.size) or seen.min() < 1 or (seen % 1).any():
        return
    ones, counts = (seen == 1).sum(), np.unique(seen, return_counts=True)[1]
    # A rating from 1 to 5 has no zero either, but few people are at its lowest step.
    low = seen.min() <= max(1, np.median(seen) / 4)
    near_zero = low if seen.max() > 10 else 2 * ones > counts.max()
    returned = (gaps[:, :-1] & ~gaps[:, 1:]).sum() >= _FEW  # which dropouts do not
    if not near_zero or not (returned or ones > 0.05 * len(seen)):
        return
    empty, shown = gaps[data.person, data.layout.place[:, -1]], ""
    for column, code, rows in _marks(data):
        if rows.sum() >= _FEW and empty[rows].all():
            entry = quoted(table.distinct(column)[1][code])
            shown = shown or f" It is empty wherever `{table.header[column]}` is {entry}."
    table.doubt(
        f"The outcome is a count with {gaps.sum():,} gaps and no zeros.{shown} If the question was "
        "skipped when the answer was none, those gaps are zeros, and imputing them gives a wrong "
        "result. Write 0 there, and leave empty only what is not known."
    )
