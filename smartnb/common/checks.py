"""Refusals, warnings, the stated limits, and the checks that every input shares."""

import difflib
import functools
import inspect
import math
import numbers
import warnings
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, TypeVar, cast

import numpy as np

MAX_OCCASIONS = 100
MAX_ARMS = 12
MAX_REGIMENS = 64
MAX_PEOPLE = 200_000
MAX_CLUSTER = 10_000  # people
MAX_TRIALS = 1_000_000
MAX_SIZES = 100
MAX_WORKERS = 1024
MAX_DRAWS = 2 * 10**11  # people x trials x occasions in one call
MAX_COUNT = 2_000_000  # the largest value that a count may reach, far tail included
MAX_SCALE = 1e12  # of a continuous outcome's standard deviation, and of its inverse
MAX_RHO = 0.999
MIN_SHARE = 1e-5  # of responders, and of non-responders

Thing = TypeVar("Thing", bound=Callable[..., Any])


class InputError(ValueError):
    """An input that smartnb refuses. The message names the input, its value and the way out."""


class UnknownOption(InputError, TypeError):
    """An argument that is unknown, unnamed or absent. Python's own name for that is a TypeError."""


def known_options(thing: Thing) -> Thing:
    """Make a function, or a class, refuse a wrong call plainly, and suggest the nearest keyword."""
    call = thing.__init__ if isinstance(thing, type) else thing  # type: ignore[misc]
    signature = inspect.signature(call)
    known = [name for name in signature.parameters if name != "self"]
    named = [name for name, p in signature.parameters.items() if p.kind is p.KEYWORD_ONLY]
    open_ended = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())

    @functools.wraps(call)
    def checked(*args: Any, **given: Any) -> Any:
        owner = (type(args[0]) if isinstance(thing, type) else thing).__name__
        for name in given:
            if name not in known and not open_ended:
                raise UnknownOption(
                    f"`{owner}` has no option `{name}`.{suggest(name, known)} It takes "
                    f"{listing(known)}."
                )
        if len(args) > len(signature.parameters) - len(named) - open_ended:
            raise UnknownOption(
                f"`{owner}` was given a value without its name. Write the name and = before each "
                f"of these: {listing(named)}."
                if named
                else f"`{owner}` was given too many values. It takes only {listing(known)}."
            )
        left = list(signature.parameters.values())[len(args) : -1 if open_ended else None]
        if absent := [p.name for p in left if p.default is p.empty and p.name not in given]:
            raise UnknownOption(f"`{owner}` needs {listing(f'`{name}`' for name in absent)}.")
        return call(*args, **given)

    if isinstance(thing, type):
        thing.__init__ = checked  # type: ignore[misc]
        return thing
    return cast(Thing, checked)


def warn(message: str) -> None:
    """Warn of a doubtful result, pointing at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "smartnb":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def is_number(value: Any) -> bool:
    """Whether `value` is a real number. True and False are not."""
    return isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)


def is_list(value: Any) -> bool:
    """Whether `value` is an ordered collection: a list, tuple, range, array or Series."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def number(name: str, value: Any) -> float:
    """`value` as a finite float."""
    if not is_number(value):
        raise InputError(f"`{name}` is {value!r}, but must be a number.")
    if not math.isfinite(value):
        raise InputError(f"`{name}` is {value}, but must be a finite number.")
    return float(value)


def whole(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an integer from `low` to `high`."""
    found = number(name, value)
    if found != int(found) or not low <= found <= high:
        raise InputError(
            f"`{name}` is {found:,.15g}, but must be a whole number from {low:,} to {high:,}."
        )
    return int(found)


def draws(people: int, trials: int, occasions: int) -> None:
    """Refuse a simulation that would run for hours."""
    if people * trials * occasions > MAX_DRAWS:
        raise InputError(
            f"{trials:,} `trials` of {people:,} people at {occasions} occasions make more than "
            f"{MAX_DRAWS:.0e} outcomes, the limit. Use at most "
            f"{MAX_DRAWS // (people * occasions):,} trials."
        )


def people(n: int, each: float) -> None:
    """Refuse a trial of `n` clusters of `each` people if they are too many in all."""
    if n * each > MAX_PEOPLE:
        raise InputError(
            f"{n:,} clusters of {each:,.4g} people make more than {MAX_PEOPLE:,} people, the "
            "limit. Use fewer or smaller clusters, or size the trial for a larger effect."
        )


def percent_hint(value: float) -> str:
    """The way out for a share that looks like a percentage, or nothing."""
    return f" For {value:g}%, write {value / 100:g}." if 2 <= value < 100 else ""


def share(name: str, value: Any) -> float:
    """`value` as a probability strictly between 0 and 1."""
    found = number(name, value)
    if not 0 < found < 1:
        raise InputError(
            f"`{name}` is {found:g}, but must be above 0 and below 1.{percent_hint(found)}"
        )
    return found


def text(name: str, value: Any) -> str:
    """`value`, which must be text."""
    if not isinstance(value, str):
        raise InputError(f"`{name}` is {value!r}, but must be text. Put it in quotes.")
    return str(value)


def listing(items: Iterable[Any], last: str = "and") -> str:
    """Items as a phrase: "A, B and C"."""
    words = [str(item) for item in items]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def suggest(word: Any, known: Iterable[str]) -> str:
    """ " Did you mean ...?" for the nearest known word, or nothing."""
    folded = {str(each).lower(): each for each in known}
    near = difflib.get_close_matches(str(word).lower(), list(folded), n=1)
    return f" Did you mean `{folded[near[0]]}`?" if near else ""


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """`value`, which must be one of `options`."""
    known = list(options)
    if not isinstance(value, str) or value not in known:
        valid = listing((f'"{option}"' for option in known), "or")
        raise InputError(f"`{name}` is {value!r}, but must be {valid}.{suggest(value, known)}")
    return value


def instance(name: str, value: Any, kind: Any, example: str) -> None:
    """Refuse a `value` that is not of `kind`, showing one that is."""
    if not isinstance(value, kind):
        found = f"the class {value.__name__}" if isinstance(value, type) else repr(value)
        if len(found) > 60 or "\n" in found:
            found = f"a {type(value).__name__}"
        raise InputError(f"`{name}` is {found}, but must be like {example}.")


Seed = int | np.random.Generator | np.random.SeedSequence | None


def seed_of(rng: Seed) -> int:
    """The one integer from which all random numbers of a call follow, and which repeats it."""
    if isinstance(rng, numbers.Integral) and not isinstance(rng, bool) and int(rng) >= 0:
        return int(rng)
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**53))
    raise InputError(f"`rng` is {rng!r}, but must be a seed (0, 1, 2, ...) or a NumPy Generator.")


def stream(seed: int, *key: int) -> np.random.Generator:
    """The independent stream of random numbers that `key` names under `seed`."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
