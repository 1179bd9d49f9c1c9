"""`smartnb analyze`: from flags to `read_trial` and `fit`, and from their advice back to flags."""

import argparse
import ast
import contextlib
import itertools
import os
import re
import shlex
import sys
from collections.abc import Mapping
from typing import Any

import pandas as pd

import smartnb as sn
from smartnb.cli.flags import Arguments, add_options, given, options, show
from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.estimation.labels import means_nothing
from smartnb.estimation.options import Analysis
from smartnb.files.plans import read_protocol
from smartnb.files.trial import trial_of
from smartnb.files.values import code_of, is_numeral
from smartnb.model.design import Design
from smartnb.model.design.tree import SIGNS
from smartnb.model.plan import Plan
from smartnb.planning.settings import Settings

TABLES = ("contrasts", "means", "coefficients", "cells", "aims")
_COLUMNS = ("a1", "a2", "occasion", "time", "start", "cluster")
_DOUBTS = ("occasions", "categorical", "coding", "missing", "sheet", "encoding", "decimal")
_ROWS = ("where", "windows", "combine")
_READING = (*_COLUMNS, "id", "r", "y", "baseline", "exposure", "covariates", *_ROWS, *_DOUBTS)
_SHORTHAND = ("rerandomized", "p_first", "p_second")
_ABSENT = {
    "r": "the trial has no response",
    "baseline": "the first occasion comes after the first randomisation",
    "exposure": "a column only looks like an exposure",
    "cluster": "a column only looks like a cluster",
}


def analyze(args: Arguments) -> None:
    """Read the file, settle the design, and print the fit."""
    _take_back_data(args)
    if args.plot:
        from smartnb.display import saving

        saving.require_drawable(args.plot)
    if args.plan and (extra := given(args, "times", *_SHORTHAND)):
        flag = next(iter(extra)).replace("_", "-")
        raise InputError(f"--plan already gives the design. Leave out --{flag}.")
    stated = read_protocol(args.plan) if args.plan else None
    design = stated.design if isinstance(stated, Plan) else stated
    if args.table == "aims" and not isinstance(stated, Plan):
        raise InputError("--table aims needs --plan, and a file that has the whole plan.")
    schedule = given(args, "times", "decision", "decision_time")
    trial = trial_of(args.data, {"design": design, "schedule": schedule, **_reading(args)})
    chosen = options(args, Analysis) | given(args, "covariates", "bootstrap", "rng")
    chosen |= {name: False for name in ("exposure", "cluster") if getattr(args, name) is False}
    fit = sn.fit(trial, stated or _design(args, trial), **chosen)
    if args.plot:
        saving.save(sn.plot(fit), args.plot)
    name = args.table or (TABLES[0] if args.json else None)
    if (
        name == "contrasts"
        and fit.plan
        and (fit.analysis.correction or "alpha" in (fit.plan.analysis or ()))
    ):
        checks.warn(
            "These contrasts have 95% intervals, and are not adjusted for their number. For the "
            "plan's aims, with its level and any correction, give --table aims."
        )
    if name == "aims":
        show(args, fit.compare())
    elif name:
        show(args, sn.show(getattr(fit, name)), lambda: getattr(fit, name))
    else:
        print(fit)
    if args.table and not args.json:
        print(*trial.attrs["reading"], file=sys.stderr)


def _take_back_data(args: Arguments) -> None:
    """A flag that takes several values also takes the name of a file that follows them."""
    for name in ("decision", "decision_time"):
        if words := getattr(args, name):
            numerals = list(itertools.takewhile(is_numeral, words)) or words
            args.data = [*args.data, *words[len(numerals) :]]
            looks = [checks.number(f"--{name.replace('_', '-')}", code_of(n)) for n in numerals]
            setattr(args, name, looks if looks[1:] else looks[0])
    while len(args.sheet or ()) > 1 and (not args.data or os.path.isfile(args.sheet[-1])):
        args.data = [args.sheet.pop(), *args.data]
    if not args.data:
        raise InputError("the following arguments are required: DATA. Give it before the flags.")


def _reading(args: Arguments) -> dict[str, Any]:
    """The options of `read_trial`."""
    reading = given(args, *_READING)
    for name in ("id", "r", "y", "exposure", "sheet"):
        if checks.is_list(reading.get(name)) and len(reading[name]) == 1:
            reading[name] = reading[name][0]
    if args.cluster is False:
        del reading["cluster"]
    if args.coding:
        reading["coding"] = _coding(args.coding)
    if args.occasions:
        reading["occasions"] = _occasions(args.occasions)
    if args.where:
        reading["where"] = _where(args.where)
    if args.windows:
        reading["windows"] = _windows(args.windows)
    return reading


def _pairs(flag: str, words: list[str], example: str) -> list[tuple[Any, Any]]:
    """Words such as NAME=VALUE, or one dict as Python spells it, as pairs."""
    if len(words) == 1 and isinstance(pasted := _literal(words[0]), Mapping):
        return list(pasted.items())
    for word in words:
        if "=" not in word[1:]:
            raise InputError(f"--{flag} has {word!r}, but must be like {example}.")
    return [word.partition("=")[::2] for word in words]


def _where(words: list[str]) -> dict[str, Any]:
    """COLUMN=VALUE, with the same column again for each further value."""
    found: dict[str, list[Any]] = {}
    for name, value in _pairs("where", words, "PARAMCD=DRINKS"):
        found.setdefault(name, []).extend(value if checks.is_list(value) else [value])
    return {name: values if values[1:] else values[0] for name, values in found.items()}


def _windows(words: list[str]) -> dict[Any, Any]:
    """TIME=FIRST:LAST for each occasion."""
    found = {}
    for time, days in _pairs("windows", words, "0=-6:0 4=22:28"):
        if isinstance(days, str):
            ends = re.split(r":|,|\.\.|(?<=\d)-", days.strip("()[]"))
            days = tuple(map(code_of, ends if ends[1:] else ends * 2))
        if code_of(time) in found:
            raise InputError(f"--windows has the time {time} twice. Give each occasion one window.")
        found[code_of(time)] = days
    return found


def _literal(words: str) -> Any:
    """The list or dict that `words` spell in Python or JSON, or else None."""
    with contextlib.suppress(ValueError, SyntaxError, TypeError, RecursionError):
        return ast.literal_eval(words) if words.startswith(("[", "{")) else None
    return None


def _occasions(words: list[str]) -> Any:
    """Labels in order, or each as LABEL=TIME."""
    if len(words) == 1 and (pasted := _literal(words[0])):
        return pasted
    timed = [re.fullmatch(r"(.+)=\s*([-+]?\d*\.?\d+)", word) for word in words]
    if any(timed) and not all(timed):
        raise InputError(
            "--occasions gives a time for some labels. Give one for each, or for none."
        )
    return {pair[1]: float(pair[2]) for pair in timed if pair} or words


def _coding(words: list[str]) -> dict[str, Any]:
    """ROLE=LABEL, ROLE:CODE=LABEL or ROLE:NAME=LABEL, each as often as needed, as `coding`."""
    labels: dict[str, dict[Any, list[Any]]] = {}
    stated = set()  # the roles that were given with a code or a name
    for word in words:
        role, equals, label = word.partition("=")
        role, colon, meaning = role.partition(":")
        if isinstance(pasted := _literal(word), Mapping):
            typed: Mapping[Any, Any] = pasted
        elif equals and label:
            value = _literal(label) or label
            typed = {role: {meaning: value} if colon else value}
        else:
            raise InputError(f"--coding has {word!r}, but must be like a1=Phone or a2:-1=Switch.")
        for role, sides in typed.items():
            stated |= {role} if isinstance(sides, Mapping) else set()
            for side, value in (sides if isinstance(sides, Mapping) else {+1: sides}).items():
                code = int(side) if side in ("1", "+1", "-1", "0") else side
                known = labels.setdefault(role, {}).setdefault(code, [])
                known += value if checks.is_list(value) else [value]
    coding = {
        role: {code: own[0] if len(own) == 1 else own for code, own in sides.items()}
        for role, sides in labels.items()
    }
    return {role: sides if role in stated else sides[+1] for role, sides in coding.items()}


def _design(args: Arguments, trial: pd.DataFrame) -> Design:
    """The design that the flags give. Data that the shorthand cannot hold give the arms."""
    if args.decision_time is not None and not args.times and "time" not in trial:
        raise InputError(
            f"{checks.listing(args.data, 'with')} does not give the times of its occasions, so "
            "--decision-time cannot be placed. Add --times, or give the occasion's number as "
            "--decision."
        )
    times = trial.groupby("occasion")["time" if "time" in trial else "occasion"].first()
    schedule = {"times": args.times or times, **given(args, "decision", "decision_time")}
    schedule |= {"alike_until": 0} if args.baseline is False else {}
    shorthand = given(args, *_SHORTHAND)
    if len(args.p_second or ()) == 1:
        shorthand["p_second"] = args.p_second[0]
    people = trial[trial["occasion"] == 1]
    arms = [_arm(name, rows) for name, rows in people.groupby("a1")]
    largest = max(len(choices) for arm in arms for choices in arm.options().values())
    assessed = people["r"].notna().groupby(people["a1"]).any().all()
    if len(arms) <= len(SIGNS) and largest <= len(SIGNS) and assessed:
        return Design(**schedule, **shorthand)
    if shorthand.get("rerandomized") == "everyone" and people["r"].isna().all():
        del shorthand["rerandomized"]
    if shorthand:
        raise InputError(
            f"--{next(iter(shorthand)).replace('_', '-')} is for two arms with a response and two "
            f"options, but the data have another design. State it in a file, and give --plan."
        )
    design = Design(**schedule, arms=arms[:: -1 if set(people["a1"]) == set(SIGNS) else 1])
    checks.warn(
        "The arms and their options are taken from the data, and every randomisation is taken to "
        f"be even: {checks.listing(design.arms or ())}. If that is not so, state the design in a "
        "file, and give --plan."
    )
    return design


def _arm(name: Any, people: pd.DataFrame) -> Any:
    """The arm that these people show."""

    def choices(rows: pd.DataFrame) -> list[Any] | None:
        found = sorted(rows["a2"].dropna().unique().tolist(), key=str)
        real = [label for label in found if not means_nothing(label)]
        found = real if len(real) != 1 or rows["r"].eq(1).all() else found
        return list(SIGNS) if set(found) == set(SIGNS) else found or None

    if people["r"].isna().all():
        return sn.Arm(name, everyone=choices(people))
    responders, others = (choices(people[people["r"] == r]) for r in (1, 0))
    return sn.Arm(name, responders=responders, non_responders=others)


def with_flags(message: str) -> str:
    """A message in which each piece of advice such as `y="days"` is followed by its flag."""

    def add(advice: re.Match[str]) -> str:
        name, value = advice[1], None
        with contextlib.suppress(ValueError, SyntaxError):
            value = ast.literal_eval(advice[2])
        if name not in _READING or value is None:
            return advice[0]
        if value is False or value == []:
            return f"{advice[0]} (--no-{name})"
        if name in ("id", "r") and checks.is_list(value):
            return f"{advice[0]} ({shlex.join(w for own in value for w in (f'--{name}', own))})"
        words = [] if value is True else value if checks.is_list(value) else [value]
        if isinstance(value, Mapping):
            words = _coding_words(value) if name == "coding" else _pair_words(name, value)
        return f"{advice[0]} ({shlex.join([f'--{name}', *map(str, words)])})"

    return re.sub(r"`(\w+)=([^`]+)`", add, message)


def _pair_words(name: str, pairs: Mapping[Any, Any]) -> list[str]:
    if any(str(label).startswith("-") for label in pairs):  # which would be taken for a flag
        return [repr(pairs)]
    if name == "windows":
        return [f"{time}={first}:{last}" for time, (first, last) in pairs.items()]
    listed = {label: own if checks.is_list(own) else [own] for label, own in pairs.items()}
    return [f"{label}={value}" for label, values in listed.items() for value in values]


def _coding_words(coding: Mapping[str, Any]) -> list[str]:
    return [
        f"{role}{'' if meaning is None else f':{meaning}'}={label}"
        for role, sides in coding.items()
        for meaning, labels in (sides if isinstance(sides, Mapping) else {None: sides}).items()
        for label in (labels if checks.is_list(labels) else [labels])
    ]


def add_arguments(command: argparse.ArgumentParser) -> None:
    """Add the flags of `analyze`."""
    add = command.add_argument
    about = (
        "wide or long: text, Excel, Stata, SAS, SPSS, R or Parquet. Several are joined by person"
    )
    add("data", nargs="*", default=[], metavar="DATA", help=about)
    add("--covariates", nargs="+", metavar="COLUMN", help="baseline covariates")
    add_options(command, Analysis)
    add("--bootstrap", type=int, metavar="B", help="resamples for studentised intervals")
    add_options(command, Settings, "rng")
    add("--table", choices=TABLES, help="print only this table (default for --json: contrasts)")
    add("--plot", metavar="FILE", help="also draw the regimen means: .png, .svg or .pdf")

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
    add(
        "--p-second", type=float, nargs="+", metavar="P", help="the same, for all or for each group"
    )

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
    add(
        "--occasions", nargs="+", metavar="LABEL", help="the labels in order, or each as LABEL=TIME"
    )
    add("--categorical", nargs="+", metavar="COLUMN", help="columns whose numbers are categories")
    add(
        "--coding",
        nargs="+",
        action="extend",
        metavar="ROLE=LABEL",
        help="what is +1 or a response, as in a1=Phone r=remitted. After a colon, give another "
        "code or a name, as in a2:-1=Switch or a1:control=0. Repeat it for several labels",
    )
    add("--missing", nargs="+", metavar="CODE", help="further codes for missing, such as -99")
    add("--sheet", nargs="+", action="extend", help="a workbook's sheets, or an R file's tables")
    add("--encoding", help="the code page, such as cp1251")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal point or comma")
    about = "adjust for nothing, although the plan does"
    add("--no-covariates", dest="covariates", action="store_const", const=[], help=about)
    for name, about in _ABSENT.items():
        add(f"--no-{name}", dest=name, action="store_const", const=False, help=about)
