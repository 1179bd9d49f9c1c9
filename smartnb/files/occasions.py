"""Occasions as people label them: 4, "week 4", "time.2", "baseline", "final"."""

import math
import re
from collections.abc import Sequence
from typing import Any

from smartnb.files.values import folded, key, spelled

FIRST = ("baseline", "base", "bl", "pre", "pretest")
LAST = ("final", "end", "endofstudy", "eos", "post", "posttest")
_UNIT = re.compile(r"(hour|day|week|wk|month|mo|year|yr)s?|[dwm]")
_NUMBERED = re.compile(r"(\D*?)(\d+(?:[.,]\d+)?)(\D*)")


def positions(labels: Sequence[Any]) -> list[float] | None:
    """The number in each label, with -inf for a baseline and inf for the end.

    None unless the labels differ only in their numbers: "week 6" and "month 1" have no order.
    """
    found, forms = [], set()
    for label in labels:
        parts = _NUMBERED.fullmatch(folded(spelled(label)))
        if parts:
            before, number, after = parts.groups()
            # In "week -2" the dash is a sign, and in "week-2" it is not.
            sign = -1 if re.search(r"(^|[\s_])-$", before) else 1
            found.append(sign * float(number.replace(",", ".")))
            forms.add((key(before), key(after).removesuffix("s")))
        elif (words := re.findall(r"[^\W_]+", folded(spelled(label)))) and (
            end := _end(key(label)) or _end(words[-1]) or _end(words[0])
        ):
            found.append(end)
        else:
            return None
    return found if len(forms) <= 1 else None


def timed(labels: Sequence[Any], title: str = "") -> list[float] | None:
    """`positions`, with a baseline at 0 if the other labels, or their `title`, count time from it.

    "Week 4" does, but "visit 2" does not.
    """
    found = positions(labels)
    if found is None or -math.inf not in found:
        return found
    words = [set(re.findall(r"[^\W\d_]+", folded(spelled(label)))) for label in labels]
    # A word that the baseline has too names the outcome, as in days_baseline and days_2.
    own = set().union(*words) - set.intersection(*words)
    counts_time = any(_UNIT.fullmatch(word) for word in (key(title), *own))
    if counts_time and all(at > 0 for at in found if math.isfinite(at)):
        return [max(at, 0.0) for at in found]
    return found


def _end(word: str) -> float | None:
    return -math.inf if word in FIRST else math.inf if word in LAST else None
