"""Which of a plan's values are still those of an example that it may have been edited from."""

import tomllib
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from smartnb.common import checks
from smartnb.common.storage import bundled
from smartnb.files.plans import examples, read_plan
from smartnb.files.sections import as_numbers, from_plan
from smartnb.model.plan import Plan

#: Kinds of value, each with its section and its keys there. No keys means all of them.
_KINDS = {
    "means": ("outcome", ("means", "regimen_means")),
    "spreads": ("outcome", ("sds", "zeros", "variances", "dispersions")),
    "definition or rate of response": ("response", ()),
    "correlations": ("dependence", ()),
}


def _numbers(value: Any) -> set[float]:
    if isinstance(value, Mapping) or checks.is_list(value):
        return set().union(*map(_numbers, value.values() if isinstance(value, Mapping) else value))
    return {round(float(value), 9)} if checks.is_number(value) and np.isfinite(value) else set()


def _values(sections: Mapping[str, Any]) -> dict[str, set[float]]:
    found = {}
    for kind, (name, keys) in _KINDS.items():
        section = sections.get(name, {})
        found[kind] = _numbers([section.get(key) for key in keys] if keys else section)
    return found


@cache
def _example(name: str) -> tuple[str | None, dict[str, set[float]]]:
    path = bundled() / "data" / f"{name}.toml"
    document = tomllib.loads(path.read_text("utf-8"))
    if isinstance(document["outcome"].get("means"), str):  # its tables are in files of their own
        document |= dict(from_plan(read_plan(path)))
    return document.get("title"), _values({k: as_numbers(v) for k, v in document.items()})


def from_example(plan: Plan) -> str:
    """A caution that names the values which an example has too, or nothing.

    One number in common may well be chance. So it counts only beside a kind of value that has
    several in common, or beside the example's title.
    """
    own, best = _values(dict(from_plan(plan))), (0, "", list[str]())
    for name in examples():
        title, values = _example(name)
        same = [kind for kind, each in values.items() if each and each == own[kind]]
        titled = bool(title) and title == plan.title
        if not (titled or any(len(values[kind]) > 1 for kind in same)):
            continue
        found = [f"the {kind}" for kind in same] + ["the title"] * titled
        for kind, each in values.items():
            if kind not in same and len(each & own[kind]) >= max(len(each) / 2, 2):
                found.append(f"some of the {kind}")
        best = max(
            best, (sum(len(each & own[k]) for k, each in values.items()) + titled, name, found)
        )
    _, name, found = best
    return name and (
        f"This plan has the same values as smartnb's example “{name}” for {checks.listing(found)}. "
        "Check that they are right for your trial before you use this report."
    )
