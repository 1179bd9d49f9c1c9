"""What a job finds for a plan, and the words for it."""

from typing import Any, NamedTuple

import pandas as pd

from smartnb.common.text import number, rough_percent
from smartnb.planning.fixed_size import FixedSize
from smartnb.planning.power import Power
from smartnb.planning.size import SampleSize
from smartnb.planning.tally import basis


class Found(NamedTuple):
    """A `result`, the table of power that its text needs, and the `cautions` about it.

    A `Power` is what is left of a fixed size for which no detectable effect was found.
    """

    result: SampleSize | FixedSize | Power
    check: pd.DataFrame
    cautions: list[str]


def summary(result: SampleSize | FixedSize | Power, goal: str) -> tuple[str, list[Any], list[Any]]:
    """The answer in a few words, the sentences and table under it, and the small print."""
    rows, several = result.table.to_dict("records"), len(result.aims) > 1
    table = result.table[["aim", "effect"]]
    if isinstance(result, SampleSize):
        sentence, _, *notes = result._blocks()
        intervals = [f"{row['low']:,} to {row['high']:,}" for row in rows]
        table = table.assign(N=[f"{row['n']:,}" for row in rows], interval=intervals)
        return result.in_words, [sentence, *[table] * several], notes
    first, size = " for the first aim" * several, f"{rows[0]['n']:,} {result.plan.design.units}"
    table = table.assign(power=[f"{row['power']:.1%}" for row in rows])
    answer = f"Power: {rough_percent(rows[0]['power'])}"
    sentences = [
        f"With {size}, the power{first} is {rows[0]['power']:.1%} (Monte Carlo SE "
        f"{rows[0]['mc_se']:.1%})."
    ]
    if isinstance(result, FixedSize):
        table = table.assign(detectable=result.detectable.table["effect"].to_numpy())
        sentences.append(str(result.detectable._blocks()[0]))
        if goal == "effect":
            answer = f"Detectable {result.aims[0].scale}: {number(result.detectable.effect)}"
            sentences.reverse()
    return (
        answer,
        [*sentences, *[table] * several],
        [f"From {basis(result.settings, result.donors)}."],
    )
