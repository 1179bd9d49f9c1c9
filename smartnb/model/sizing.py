"""A plan's `sizing`: the question that it asks, and the simulation that answers it."""

from collections.abc import Mapping
from typing import Any

from smartnb.common import checks
from smartnb.common.frozen import Labelled
from smartnb.common.text import percent
from smartnb.model.design import Design

POWER = 0.8  # the target, unless another is asked for
LARGEST_SEED = 2**53  # a spreadsheet keeps no more digits


def checked_sizing(given: Any, design: Design) -> Labelled | None:
    """A plan's `sizing` in its usual form, which is None if it chooses nothing."""
    if given is None:
        return None
    checks.instance("sizing", given, Mapping, '{"power": 0.9, "trials": 5000, "rng": 1}')
    limits = {
        "n": (len(design.cells), checks.MAX_PEOPLE),
        "power": None,
        "trials": (1, checks.MAX_TRIALS),
        "rng": (0, LARGEST_SEED),
    }
    for name in given:
        checks.choice("sizing", name, limits)
    found = [
        (name, checks.whole(name, given[name], *ends) if ends else checks.share(name, given[name]))
        for name, ends in limits.items()
        if given.get(name) is not None
    ]
    return Labelled(found) or None


def or_planned(name: str, given: Any, subject: Any) -> Any:
    """`n` or `power` as it is given, or else as the plan of `subject` has it."""
    if given is not None:
        return given
    sizing = getattr(getattr(subject, "plan", subject), "sizing", None) or {}
    return sizing.get(name, POWER if name == "power" else None)


def sizing_in_words(sizing: Mapping[str, Any], design: Design) -> str:
    """What a plan's `sizing` chooses, as a sentence."""
    words = {
        "n": f"a size of {sizing.get('n', 0):,} {design.units}",
        "power": f"a target power of {percent(sizing.get('power', POWER))}",
        "trials": f"{sizing.get('trials', 0):,} simulated trials",
        "rng": f"the seed {sizing.get('rng')}",
    }
    return f"The plan keeps {checks.listing(words[name] for name in sizing)}."
