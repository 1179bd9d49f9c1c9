"""A design and its parts in words, for its printout, the planner and the protocol.

`Design.description` comes from here, so this module knows a design only by its attributes.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, TypeVar

from smartnb.common.checks import listing
from smartnb.common.text import capital, number, span
from smartnb.model.design.tree import STATUS, Branch, Cell, DesignArm, Regimen

T = TypeVar("T")
K = TypeVar("K")
MOST_LISTED = 12  # numbers that a sentence gives one by one; of more, it gives the range
_PLURAL = {"time", "hour", "day", "week", "month", "year", "visit", "wave", "term"}  # by an s


def units(design: Any) -> str:
    """Who is randomised, and so what N counts."""
    return "clusters" if design.clustered else "participants"


def status(design: Any, r: int) -> str:
    """Responders or non-responders, who in a cluster trial are whole clusters."""
    return STATUS[r].replace("responders", "responding clusters") if design.clustered else STATUS[r]


def schedule(design: Any, occasions: Iterable[int]) -> str:
    """Some occasions, by their times: "weeks 4 and 8"."""
    times, unit = [f"{design.times[k]:g}" for k in occasions], design.time_unit or "time"
    if len(times) > MOST_LISTED:
        return f"{len(times)} occasions from {unit} {times[0]} to {unit} {times[-1]}"
    return f"{unit}{'s' * (len(times) > 1 and unit in _PLURAL)} {listing(times)}"


def first(design: Any, arm: DesignArm) -> str:
    """A first treatment. Names are quoted, since they may be ordinary words such as "late"."""
    unnamed = design.coded and not design.first_names
    return f"first treatment {arm.name}" if unnamed else f"“{arm.name}”"


def second(design: Any, cell: Cell) -> str:
    """A second treatment."""
    unnamed = design.coded and not design.second_names
    return f"second treatment {cell.second}" if unnamed else f"“{cell.second}”"


def _group(design: Any, r: int | None) -> str:
    return f"all {units(design)}" if r is None else status(design, r)


def regimen(design: Any, which: Regimen) -> str:
    """A regimen, with all that it prescribes."""
    cells = design.cells_of(which)
    later = [f"{second(design, c)} for {_group(design, c.r)}" for c in cells if c.second]
    start = first(design, design.tree[cells[0].arm])
    return f"[{start}, then {listing(later)}]" if later else start


def who(design: Any, branches: Sequence[Branch]) -> str:
    """The people of some branches, naming their arms only where another arm has their like."""
    if len(branches) == len(design.all_branches):
        return f"all {units(design)}"
    groups = []
    for r, alike in grouped(branches, lambda branch: branch.r).items():
        arms = listing((first(design, design.tree[branch.arm]) for branch in alike), "or")
        if r is None:
            groups.append(f"all {units(design)} on {arms}")
        else:
            every = len(alike) == sum(arm.assessed for arm in design.tree)
            link = "on" if design.clustered else "to"
            groups.append(status(design, r) + f" {link} {arms}" * (not every))
    return ", and ".join(groups)


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups: dict[K, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def chance(probability: float) -> str:
    """A randomisation's probability, exactly where that is short: 0.25, or 1/3."""
    fraction = Fraction(probability).limit_denominator(100)
    repeats = 1000 % fraction.denominator and abs(fraction - probability) < 1e-12
    return str(fraction) if repeats else f"{probability:.3g}"


def _choice(names: Iterable[str], chances: Sequence[float]) -> str:
    odds = f"probabilities {listing(map(chance, chances))}"
    equal = max(chances) - min(chances) < 1e-12
    return f"{listing(names, 'or')} with {'equal probability' if equal else odds}"


def _moment(design: Any, decision: int) -> str:
    """When a decision falls. It is at a visit only if one lies between the randomisations."""
    if decision > 1:
        return f"at {design.occasion_name(decision - 1)}"
    if decision and design.alike:
        return f"between {design.occasion_name(0)} and {design.occasion_name(1)}"
    return f"at {design.occasion_name(0)}" if decision else "before the outcome is first measured"


def _first_stage(design: Any, sizes: str) -> str:
    names = [first(design, arm) for arm in design.tree]
    again = any(branch.randomised for branch in design.all_branches)
    words = "The trial has one randomisation."
    if again and len(names) > 1:
        words = "The trial is a two-stage sequential multiple assignment randomised trial (SMART)."
    if design.clustered:
        words += (
            " It is cluster-randomised: everyone in a cluster has the same treatments, and the "
            f"outcome is measured on each participant. {sizes or _cluster_sizes(design)}"
        )
    if len(names) == 1:
        return f"{words} All {units(design)} start with {names[0]}."
    words += (
        f" {capital(units(design))} are {'first ' * again}randomised to "
        f"{_choice(names, [arm.chance for arm in design.tree])}."
    )
    if design.alike > 1:
        words += f" All arms have the same care up to {design.occasion_name(design.alike - 1)}."
    return words


def response(design: Any, rules: Mapping[int, str]) -> str:
    """When response is judged in each arm, and how, if `rules` says so by the arm's position.

    A rule is what makes a responder, or is empty if that is not the outcome.
    """

    def rule(arm: DesignArm) -> str:
        own, moment = rules.get(arm.position), _moment(design, arm.decision)
        if len(arm.looks) > 1:
            moment = f"at each of {schedule(design, (look - 1 for look in arm.looks))}"
        if own:
            return f"is defined as {own} {moment}"
        whole = " for each cluster as a whole" * design.clustered
        other = ", by a measure other than the outcome" * (own is not None)
        return f"is assessed{whole} {moment}{other}" if arm.assessed else ""

    ways = grouped(design.tree, rule)
    unassessed = ways.pop("", [])
    clauses = [
        f"response {f'to {_either(design, arms)} ' * (len(ways) > 1)}{words}"
        for words, arms in ways.items()
    ]
    if ways and unassessed:
        clauses.append(f"it is not assessed on {_either(design, unassessed)}")
    return f"{capital('; '.join(clauses))}." if clauses else ""


def _either(design: Any, arms: Sequence[DesignArm]) -> str:
    return listing((first(design, arm) for arm in arms), "or")


def _second_stage(design: Any) -> str:
    again = " again" * (len(design.tree) > 1)

    def offer(branch: Branch) -> str:
        cells, looks, moment = branch.cells, design.tree[branch.arm].looks, ""
        # Where response is assessed once, it has been given its time already.
        if branch.r is None or len(looks) > 1:
            first_failed = " at the first assessment at which they do not respond"
            moment = first_failed if branch.r == 0 else f" {_moment(design, looks[-1])}"
        if not branch.randomised:
            return f"go on to {second(design, cells[0])}{moment}" if cells[0].second else ""
        options = _choice((second(design, c) for c in cells), [c.p_second for c in cells])
        return f"are randomised{again}{moment}, to {options}"

    offers = grouped(design.all_branches, offer)
    others = offers.pop("", [])
    sentences = [f"{capital(who(design, group))} {words}." for words, group in offers.items()]
    rest = f"The others are not randomised{again}."
    return " ".join([*sentences, *[rest] * bool(offers and others)])


def _cluster_sizes(design: Any) -> str:
    sizes = design.cluster_sizes
    if len(sizes) == 1:
        return f"Each cluster has {sizes[0]:,} participant{'s' * int(sizes[0] > 1)}."
    choices = f"is {listing((f'{size:,}' for size in sizes), 'or')}"
    if len(sizes) > MOST_LISTED:
        choices = f"is one of {len(sizes):,} listed sizes from {span(sizes)}"
    return (
        f"A cluster's size {choices}, with equal probability (mean {number(sizes.mean())}, "
        f"coefficient of variation {sizes.std() / sizes.mean():.2f}), and is unrelated to its "
        "outcomes."
    )


def description(
    design: Any, responding: str = "", outcome: str | None = None, sizes: str = ""
) -> str:
    """The whole design. A plan adds its own sentences on who is `responding`, and a name.

    A finished trial has its own sentence on the `sizes` of its clusters.
    """
    times, name = schedule(design, range(design.occasions)), f", {outcome}," if outcome else ""
    parts = [_first_stage(design, sizes), responding or response(design, {}), _second_stage(design)]
    return " ".join([*filter(None, parts), f"The outcome{name} is measured at {times}."])
