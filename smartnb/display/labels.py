"""Words for figures and panels."""

import re
import textwrap
from collections.abc import Sequence

from smartnb.common.text import capital
from smartnb.model.aims import Aim
from smartnb.model.design import Design

LONGEST = 110  # letters of an aim's question that are shown in full


def minus(text: str) -> str:
    """`text`, with a true minus sign in the treatment code -1."""
    return re.sub(r"(?<![^\s(,])-1(?![^\s),:])", "−1", text)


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
