"""Flags: declaring them, reading them as options, and spelling advice as them.

The parser is built from this module, so it loads nothing slow.
"""

import argparse
import ast
import contextlib
import itertools
import json
import os
import re
import shlex
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from smartnb.common import checks
from smartnb.common.checks import InputError, as_list
from smartnb.common.keywords import Options
from smartnb.files.values import code_of, is_numeral
from smartnb.model.analysis import PLANNED, Analysis
from smartnb.planning.settings import Settings

Arguments = argparse.Namespace

RESULT_TABLES = ("baseline", "effects", "sensitivity", "tipping")
TABLES = ("contrasts", "means", "coefficients", "cells", "aims", "flow", "missing", *RESULT_TABLES)
_COLUMNS = ("a1", "a2", "occasion", "time", "start", "cluster")
_DOUBTS = ("occasions", "categorical", "coding", "missing", "sheet", "encoding", "decimal")
_KEPT = ("covariates", "intermediate")
_ROWS = ("where", "windows", "combine")
_READING = (*_COLUMNS, "id", "r", "y", "baseline", "exposure", *_KEPT, *_ROWS, *_DOUBTS)
_ABSENT = {
    "r": "the trial has no response",
    "baseline": "the first occasion comes after the first randomisation",
    "exposure": "a column only looks like an exposure",
    "cluster": "a column only looks like a cluster",
}


def flag(name: str) -> str:
    """The flag of an option."""
    return f"--{name.replace('_', '-')}"


class _Seed(argparse.Action):
    """Notes that the seed was typed, so that it takes the place of a plan's."""

    def __call__(self, _: Any, args: Arguments, value: Any, __: Any = None) -> None:
        args.rng, args.seed_typed = value, True


def add_options(command: Any, kind: type[Options], *only: str) -> None:
    """Give `command` a flag for each option that `kind` declares, or for `only` those."""
    add = command.add_argument
    for name, field in kind.declared().items():
        if only and name not in only:
            continue
        if name == "rng":  # a command gives the same answer each time
            about = "the seed of the random numbers (default 1, or that of a plan's [sizing])"
            add("--seed", type=int, action=_Seed, default=1, dest=name, metavar="SEED", help=about)
            continue
        of = next(t for t in typing.get_args(field.type) or [field.type] if t is not type(None))
        how = {"action": argparse.BooleanOptionalAction} if of is bool else {"type": of}
        about = field.metadata["about"].replace("%", "%%")
        about += f" The default is {field.default}." if field.default and name != "trials" else ""
        about += " A plan's [analysis] may set another default." * (name in PLANNED)
        add(flag(name), help=about, **how)


def given(args: Arguments, *names: str) -> dict[str, Any]:
    """The options that were typed, so that the functions' own defaults stay the only ones."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def options(args: Arguments, kind: type[Options]) -> dict[str, Any]:
    """The options of `kind` that were typed."""
    return given(args, *kind.declared())


def show(args: Arguments, result: Any, table: Callable[[], Any] | None = None) -> None:
    """Print a result or, with --json, the rows of its table."""
    if not args.json:
        title = getattr(getattr(result, "plan", None), "title", None)
        print(f"{title}\n\n{result}" if title else result)
        return
    frame = table() if table else result.table
    rows = (frame.reset_index() if frame.index.name else frame).to_dict("records")
    # JSON has no NaN or infinity, so they become null.
    print(json.dumps(json.loads(json.dumps(rows), parse_constant=lambda _: None), indent=2))


def add_analysis(command: argparse.ArgumentParser) -> None:
    """Add the flags of `analyze`."""
    add = command.add_argument
    about = "text, Excel, Stata, SAS, SPSS, R or Parquet, wide or long; several are joined by id"
    add("data", nargs="*", default=[], metavar="DATA", help=about)
    add(
        "--covariates", nargs="+", metavar="COLUMN", help="baseline covariates (default the plan's)"
    )
    about = "a moderator of the two main effects and of a plan's aims. Repeat it for several"
    add("--by", action="append", metavar="COLUMN", help=about)
    about = "columns from after the first randomisation, which may moderate only the second stage"
    add("--intermediate", nargs="+", metavar="COLUMN", help=about)
    add_options(command, Analysis)
    add("--bootstrap", type=int, metavar="B", help="resamples for studentised intervals")
    add_options(command, Settings, "rng")
    about = f"print only one of {', '.join(TABLES)} (default for --json: contrasts)"
    add("--table", choices=TABLES, metavar="NAME", help=about)
    add("--plot", metavar="FILE", help="also draw the regimen means: .png, .svg or .pdf")

    add = command.add_argument_group("the results report").add_argument
    add("--out", metavar="FILE", help="write it to this .docx, .html or .md file")
    add("--characteristics", nargs="+", metavar="COLUMN", help="more for the baseline table")
    add("--screened", type=int, metavar="N", help="how many were assessed for eligibility")
    about = 'those not randomised, by reason, as in "Not eligible=130" Declined=50'
    add("--excluded", nargs="+", action="extend", metavar="REASON=N", help=about)

    design = command.add_argument_group("the design")
    add = design.add_mutually_exclusive_group(required=True).add_argument
    about = "the last occasion before the second randomisation, or that of each of several looks"
    add("--decision", nargs="+", metavar="K", help=about)
    add("--decision-time", nargs="+", metavar="T", help="or the time of each")
    add("--plan", help="or a plan file, for its design, its analysis and its aims")
    add = design.add_argument
    add("--times", type=float, nargs="+", metavar="T", help="default the data's, or one unit apart")
    add("--rerandomized", metavar="WHO", help='non-responders, everyone or "non-responders to +1"')
    add("--p-first", type=float, metavar="P", help="the probability of +1 (default 0.5)")
    add("--p-second", type=float, nargs="+", metavar="P", help="the same, for all or by group")

    add = command.add_argument_group("columns, where they have other names").add_argument
    add("--id", action="append", metavar="COLUMN", help="once, or once for each table")
    add("--r", action="append", metavar="COLUMN", help="once, or once for each look in order")
    for name in _COLUMNS:
        add(f"--{name}", metavar="COLUMN")
    add("--y", nargs="+", metavar="COLUMN", help="one if long; if wide, their stem or all in order")
    add("--exposure", nargs="+", metavar="COLUMN", help="how long each outcome was observed for")
    about = "a baseline that has a column of its own. Alone, it confirms the first occasion as one"
    add("--baseline", nargs="?", const=True, metavar="COLUMN", help=about)

    add = command.add_argument_group("which rows to read, and when they fall").add_argument
    about = "only the rows with these values, as in PARAMCD=DRINKS; DTYPE= asks for an empty entry"
    add("--where", nargs="+", action="extend", metavar="COLUMN=VALUE", help=about)
    about = "each occasion's time and days, as in 0=-6:0 4=22:28. Dates count from --start"
    add("--windows", nargs="+", action="extend", metavar="TIME=FIRST:LAST", help=about)
    add("--combine", choices=("nearest", "sum"), help="a window's records (default nearest)")

    add = command.add_argument_group("where the file leaves doubt").add_argument
    add("--occasions", nargs="+", metavar="LABEL", help="in order, or each as LABEL=TIME")
    add("--categorical", nargs="+", metavar="COLUMN", help="columns whose numbers are categories")
    about = "what is +1 or a response, as in a1=Phone r=remitted. After a colon, give another "
    about += "code or a name, as in a2:-1=Switch or a1:control=0. Repeat it for several labels"
    add("--coding", nargs="+", action="extend", metavar="ROLE=LABEL", help=about)
    add("--missing", nargs="+", metavar="CODE", help="further codes for missing, such as -99")
    add("--sheet", nargs="+", action="extend", help="a workbook's sheets, or an R file's tables")
    add("--encoding", help="the code page, such as cp1251")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal point or comma")
    about = "adjust for nothing, although the plan does"
    add("--no-covariates", dest="covariates", action="store_const", const=[], help=about)
    for name, about in _ABSENT.items():
        add(f"--no-{name}", dest=name, action="store_const", const=False, help=about)


def _take_back_data(args: Arguments) -> None:
    """A flag that takes several values also takes the name of a file that follows them."""
    for name in ("decision", "decision_time"):
        if words := getattr(args, name):
            numerals = list(itertools.takewhile(is_numeral, words)) or words
            args.data = [*args.data, *words[len(numerals) :]]
            looks = [checks.number(flag(name), code_of(n)) for n in numerals]
            setattr(args, name, _bare(looks))
    while len(args.sheet or ()) > 1 and (not args.data or os.path.isfile(args.sheet[-1])):
        args.data = [args.sheet.pop(), *args.data]
    if not args.data:
        raise InputError("the following arguments are required: DATA. Give it before the flags.")


def reading_options(args: Arguments) -> dict[str, Any]:
    """The options of `read_trial`. This also settles which words are the data's files."""
    _take_back_data(args)
    reading = given(args, *_READING)
    if args.cluster is False:
        del reading["cluster"]
    read: dict[str, Callable[[Any], Any]] = dict.fromkeys(
        ("id", "r", "y", "exposure", "sheet"), _bare
    )
    read |= {"coding": _coding, "occasions": _occasions, "where": _where, "windows": _windows}
    return reading | {name: read[name](reading[name]) for name in read if reading.get(name)}


def _bare(values: list[Any]) -> Any:
    """A list, or its value if it has only one."""
    return values[0] if len(values) == 1 else values


def _gathered(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    """Pairs as a dict, in which a name that comes again has a list of its values."""
    found: dict[Any, list[Any]] = {}
    for name, value in pairs:
        found.setdefault(name, []).extend(as_list(value))
    return {name: _bare(values) for name, values in found.items()}


def _literal(words: str) -> Any:
    """The list or dict that `words` spell in Python or JSON, or else None."""
    with contextlib.suppress(ValueError, SyntaxError, TypeError, RecursionError):
        return ast.literal_eval(words) if words.startswith(("[", "{")) else None
    return None


def pairs(name: str, words: list[str], example: str) -> Iterator[tuple[Any, Any]]:
    """Words such as NAME=VALUE, or dicts as Python spells them, as pairs."""
    for word in words:
        if isinstance(pasted := _literal(word), Mapping):
            yield from pasted.items()
        elif "=" in word[1:] and not (name == "coding" and word.endswith("=")):
            yield word.partition("=")[::2]
        else:
            raise InputError(f"--{name} has {word!r}, but must be like {example}.")


def _where(words: list[str]) -> dict[str, Any]:
    """COLUMN=VALUE, with the same column again for each further value."""
    return _gathered(pairs("where", words, "PARAMCD=DRINKS"))


def _windows(words: list[str]) -> dict[Any, Any]:
    """TIME=FIRST:LAST for each occasion."""
    found = {}
    for time, days in pairs("windows", words, "0=-6:0 4=22:28"):
        if isinstance(days, str):
            ends = re.split(r":|,|\.\.|(?<=\d)-", days.strip("()[]"))
            days = tuple(map(code_of, ends if ends[1:] else ends * 2))
        if code_of(time) in found:
            raise InputError(f"--windows has the time {time} twice. Give each occasion one window.")
        found[code_of(time)] = days
    return found


def _occasions(words: list[str]) -> Any:
    """Labels in order, or each as LABEL=TIME."""
    if len(words) == 1 and (pasted := _literal(words[0])):
        return pasted
    timed = list(filter(None, (re.fullmatch(r"(.+)=\s*([-+]?\d*\.?\d+)", word) for word in words)))
    if 0 < len(timed) < len(words):
        raise InputError(
            "--occasions gives a time for some labels. Give one for each, or for none."
        )
    return {pair[1]: float(pair[2]) for pair in timed} or words


def _coding(words: list[str]) -> dict[str, Any]:
    """ROLE=LABEL, ROLE:CODE=LABEL or ROLE:NAME=LABEL, each as often as needed, as `coding`."""
    found: dict[str, list[tuple[Any, Any]]] = {}
    stated = set()  # the roles that were given with a code or a name
    for name, label in pairs("coding", words, "a1=Phone or a2:-1=Switch"):
        role, colon, meaning = str(name).partition(":")
        label = (isinstance(label, str) and _literal(label)) or label
        if colon or isinstance(label, Mapping):
            stated.add(role)
        sides = {meaning: label} if colon else label if isinstance(label, Mapping) else {+1: label}
        for side, own in sides.items():
            code = int(side) if side in ("1", "+1", "-1", "0") else side
            found.setdefault(role, []).append((code, own))
    coding = {role: _gathered(own) for role, own in found.items()}
    return {role: sides if role in stated else sides[+1] for role, sides in coding.items()}


def with_flags(message: Exception | str, args: Arguments | None) -> str:
    """A refusal or a warning, with the flags after each piece of advice that this command has."""
    words = str(message)
    for way in getattr(message, "way_out", ()):
        if hasattr(args, way.input or ""):
            words = words.replace(way.code, f"{way} ({as_command(_typed(way.input, way.value))})")
    return words


def as_command(words: Iterable[str]) -> str:
    """Words as they are typed in a terminal. Windows' cmd knows only double quotes."""

    def quoted(word: str) -> str:
        if re.search(r'["$`!]|\\$', word):  # which other shells would read even inside those
            return shlex.quote(word)
        return word if re.fullmatch(r"[\w+=:./-]+", word) else f'"{word}"'

    return " ".join(map(quoted, words))


def _typed(name: str, value: Any) -> list[str]:
    """The words that give an option a value."""
    if value is False or value == []:
        return [f"--no-{name}"]
    if name in ("id", "r"):
        return [word for own in as_list(value) for word in (flag(name), own)]
    if name == "coding":
        value = {
            role if side is None else f"{role}:{side}": labels
            for role, sides in value.items()
            for side, labels in (sides if isinstance(sides, Mapping) else {None: sides}).items()
        }
    if isinstance(value, Mapping) and any(str(label).startswith("-") for label in value):
        value = repr(value)  # or it would be taken for a flag
    elif name == "windows":
        value = [f"{time}={first}:{last}" for time, (first, last) in value.items()]
    elif isinstance(value, Mapping):
        value = [f"{label}={each}" for label, own in value.items() for each in as_list(own)]
    return [flag(name), *map(str, [] if value is True else as_list(value))]
