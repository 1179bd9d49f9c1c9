"""Refusals, warnings, the stated limits, and the checks that every input shares."""

import difflib
import functools
import inspect
import math
import numbers
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Self, TypeVar, cast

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


@dataclass(frozen=True)
class Snippet:
    """A piece of a message that is written as code. A front end puts its own words in its place."""

    code: str
    plain: str | None = None  # the words for people who write no code, if they differ
    input: str | None = None  # the option that it gives, if it is advice to give one
    value: Any = None

    def __str__(self) -> str:
        return self.code


def advice(name: str, value: Any) -> Snippet:
    """The advice to give an option a value, which a message shows as `name=value`."""
    return Snippet(f"`{name}={value!r}`", None, name, value)


class InputError(ValueError):
    """An input that smartnb refuses. The message names the input, its value and the way out.

    Attributes
    ----------
    input, place, value
        The name of the argument, where in it the fault lies (such as "cell B at occasion 4"), and
        the value that was refused. Each is None where the refusal does not give it.
    way_out
        The pieces of advice in the message that are code. One that gives an option, such as
        `baseline='BASE'`, has that option's name as its `input`, and a `value`.
    """

    def __init__(
        self,
        *message: Any,
        input: str | None = None,
        place: Any = None,
        value: Any = None,
        way_out: Iterable[Snippet] = (),
    ) -> None:
        super().__init__(*message)
        self.input, self.place, self.value, self.way_out = input, place, value, tuple(way_out)

    def about(self, input: str | None, value: Any = None, **fields: Any) -> Self:
        """The same refusal, with these fields filled in."""
        vars(self).update(input=input, value=value, **fields)
        return self

    def restated(self, message: str) -> "InputError":
        """The refusal in other words, or with more context."""
        return InputError(message).about(**vars(self))

    def without_code(self) -> str:
        """The message for people who fill in a worksheet or a form."""
        message = str(self)
        for piece in (self.place, *self.way_out):
            if isinstance(piece, Snippet) and piece.plain is not None:
                message = message.replace(piece.code, piece.plain)
        return message


def refusal(name: str, value: Any, fault: str, shown: str = "") -> InputError:
    """The usual refusal: "`name` is `value`, but `fault`". The value may be `shown` otherwise."""
    return InputError(f"`{name}` is {shown or repr(value)}, but {fault}").about(name, value)


def with_labels(message: str, labels: Mapping[str, str]) -> str:
    """A message in which the names that backticks mark are quoted, by their `labels` if any."""
    return re.sub(r"`((\w*)[^`]*)`", lambda name: f"“{labels.get(name[2], name[1])}”", message)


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
                ).about(name, given[name])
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


def warn(message: str, way_out: Iterable[Snippet] = ()) -> None:
    """Warn of a doubtful result, pointing at the caller's own line. `way_out` is as a refusal's."""
    warning = UserWarning(message)
    vars(warning)["way_out"] = tuple(way_out)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "smartnb":
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def is_number(value: Any) -> bool:
    """Whether `value` is a real number. True and False are not."""
    return isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)


def is_list(value: Any) -> bool:
    """Whether `value` is an ordered collection: a list, tuple, range, array or Series."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def as_list(value: Any) -> list[Any]:
    """The items of a list, or `value` as the only one."""
    return list(value) if is_list(value) else [value]


def number(name: str, value: Any) -> float:
    """`value` as a finite float."""
    if not is_number(value):
        raise refusal(name, value, "must be a number.")
    if not math.isfinite(value):
        raise refusal(name, value, "must be a finite number.", str(value))
    return float(value)


def whole(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an integer from `low` to `high`."""
    found = number(name, value)
    if found != int(found) or not low <= found <= high:
        fault = f"must be a whole number from {low:,} to {high:,}."
        raise refusal(name, value, fault, f"{found:,.15g}")
    return int(found)


def draws(people: int, trials: int, occasions: int) -> None:
    """Refuse a simulation that would run for hours."""
    if people * trials * occasions > MAX_DRAWS:
        raise InputError(
            f"{trials:,} `trials` of {people:,} people at {occasions} occasions make more than "
            f"{MAX_DRAWS:.0e} outcomes, the limit. Use at most "
            f"{MAX_DRAWS // (people * occasions):,} trials."
        ).about("trials", trials)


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
        fault = f"must be above 0 and below 1.{percent_hint(found)}"
        raise refusal(name, value, fault, f"{found:g}")
    return found


def text(name: str, value: Any) -> str:
    """`value`, which must be text."""
    if not isinstance(value, str):
        raise refusal(name, value, "must be text. Put it in quotes.")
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
        raise refusal(name, value, f"must be {valid}.{suggest(value, known)}")
    return value


def instance(name: str, value: Any, kind: Any, example: str) -> None:
    """Refuse a `value` that is not of `kind`, showing one that is."""
    if not isinstance(value, kind):
        found = f"the class {value.__name__}" if isinstance(value, type) else repr(value)
        if len(found) > 60 or "\n" in found:
            found = f"a {type(value).__name__}"
        raise refusal(name, value, f"must be like {example}.", found)


Seed = int | np.random.Generator | np.random.SeedSequence | None


def seed_of(rng: Seed) -> int:
    """The one integer from which all random numbers of a call follow, and which repeats it."""
    if isinstance(rng, numbers.Integral) and not isinstance(rng, bool) and int(rng) >= 0:
        return int(rng)
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**53))
    raise refusal("rng", rng, "must be a seed (0, 1, 2, ...) or a NumPy Generator.")


def stream(seed: int, *key: int) -> np.random.Generator:
    """The independent stream of random numbers that `key` names under `seed`."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
