"""Words for figures and panels."""

import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

from smartnb.common.text import capital
from smartnb.model.aims import Aim
from smartnb.model.design import Design

LONGEST = 110  # letters of an aim's question that are shown in full


def minus(text: str) -> str:
    """`text`, with a true minus sign in the treatment code -1."""
    return re.sub(r"(?<![^\s(,])-1(?=[\s),:;]|\.?$|\.\s)", "−1", text)


def size_label(design: Design) -> str:
    """The name of an axis or a slider for N, which in a cluster trial counts clusters."""
    return f"{capital(design.units)}, N"


def aim_names(aims: Sequence[Aim], design: Design) -> tuple[str, list[str]]:
    """The question that all the aims ask, if they share one, and what tells each from the rest."""
    labels = [minus(aim.label(design)) for aim in aims]
    questions, summaries = zip(*(label.rsplit(": ", 1) for label in labels), strict=True)
    if len(set(questions)) == 1:
        return questions[0], [capital(summary) for summary in summaries]
    # An average of many regimens has a name that no figure has room for.
    return "", [
        label
        if len(question) <= LONGEST
        else f"Aim {k}, {textwrap.shorten(question, LONGEST // 2, placeholder=' …')}: {summary}"
        for k, (label, question, summary) in enumerate(
            zip(labels, questions, summaries, strict=True), 1
        )
    ]


def decimals(se: float, scale: str = "difference") -> int:
    """The decimal places that show two digits of a standard error, and at least two of a ratio."""
    wanted = 1 - math.floor(math.log10(se)) if 0 < se < math.inf else 2
    return min(max(wanted, 0), 10) if scale == "difference" else min(max(wanted - 1, 2), 10)


def fixed(value: float, digits: int) -> str:
    """A number as a journal prints it, or a dash for NaN."""
    if math.isnan(value):
        return "–"
    return f"{round(value, digits) + 0.0:,.{digits}f}".replace("-", "−").replace("inf", "∞")


def with_limits(row: Any, digits: int) -> str:
    """The `estimate` of a result or a table's row, with any `low` and `high` in brackets."""
    estimate, low, high = (fixed(value, digits) for value in (row.estimate, row.low, row.high))
    return estimate if math.isnan(row.low) else f"{estimate} ({low} to {high})"


def interval_name(result: Any) -> str:
    """Such as "95% CI", from a result's `alpha`."""
    return f"{100 * (1 - result.alpha):.4g}% CI"
