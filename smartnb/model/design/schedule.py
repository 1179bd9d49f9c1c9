"""When people are measured, and after which of those occasions a decision falls."""

from collections.abc import Sequence
from typing import Any

from smartnb.common import checks
from smartnb.common.checks import InputError


def checked_times(given: Any) -> tuple[float, ...]:
    """The times of the occasions, which must increase."""
    if not checks.is_list(given) or not len(given):
        raise InputError(f"`times` is {given!r}, but must list the occasions, as in [0, 1, 2].")
    if len(given) > checks.MAX_OCCASIONS:
        raise InputError(
            f"`times` has {len(given):,} occasions, but the limit is {checks.MAX_OCCASIONS}. "
            "Count over longer periods."
        )
    times = tuple(checks.number("times", time) for time in given)
    for occasion in range(1, len(times)):
        if times[occasion] <= times[occasion - 1]:
            raise InputError(
                f"`times` must increase, but occasion {occasion + 1} is at {times[occasion]:g} and "
                f"occasion {occasion} at {times[occasion - 1]:g}. List each once, in order."
            )
    return times


def occasion_at(what: str, time: float, times: Sequence[float]) -> int:
    """The occasion, counted from 0, that falls at `time`."""
    for occasion, scheduled in enumerate(times):
        if abs(time - scheduled) <= 1e-9 * max(abs(times[0]), abs(times[-1])):
            return occasion
    raise InputError(
        f"{what} has the time {time:g}, but the design's `times` are "
        f"{checks.listing(f'{each:g}' for each in times)}. Give one of those, or add it to `times`."
    )


def looks_of(decision: Any, time: Any, times: Sequence[float]) -> tuple[int, ...] | None:
    """The occasions, counted from 1, after which response is judged. Either may be a list."""
    name, given = ("decision", decision) if time is None else ("decision_time", time)
    if not checks.is_list(given) or not (decision is None or time is None):
        only = decision_of(decision, time, times)
        return None if only is None else (only,)
    pairs = [(at, None) if time is None else (None, at) for at in given]
    found = [decision_of(number, moment, times) for number, moment in pairs]
    looks = tuple(look for look in found if look is not None)
    if not looks or looks != tuple(sorted(set(looks))) or len(looks) < len(found):
        raise checks.refusal(name, list(given), "must list each look once, in order.")
    if len(looks) > 1 and not looks[0]:
        raise checks.refusal(name, list(given), "each of several looks needs an occasion.")
    return looks


def decision_of(decision: Any, time: Any, times: Sequence[float]) -> int | None:
    """The number of occasions before the second randomisation, from either way to give it."""
    if time is not None:
        if decision is not None:
            raise InputError("Give either `decision` or `decision_time`, and not both.")
        decision = occasion_at("`decision_time`", checks.number("decision_time", time), times) + 1
        if decision == len(times):
            raise InputError(
                f"`decision_time` is {time:g}, the last of the `times`, so nothing would be "
                "measured after the second randomisation. Give an earlier one."
            ).about("decision_time", time)
    if decision is None:
        return None
    if checks.number("decision", decision) >= len(times):
        raise InputError(
            f"`decision` is {decision:g}, but the last occasion is {len(times)}, so nothing would "
            "be measured after the second randomisation. Give the number of the last occasion "
            f"before it, at most {len(times) - 1}, or give its time as `decision_time`."
        ).about("decision", decision)
    return checks.whole("decision", decision, 0, len(times) - 1)
