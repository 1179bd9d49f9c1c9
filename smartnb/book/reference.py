"""The book's reference, made from the package's own docstrings, commands and limits."""

import argparse
import copy
import dataclasses
import inspect
import re
import textwrap
import typing
from collections import ChainMap
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import smartnb

_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
_LINE = 80  # characters of a signature that fit on one line


def _prose(text: str) -> str:
    """A docstring's text, with its quoted values as code, which keeps their quotes straight."""
    text = textwrap.dedent(text).strip().replace("``", "`")
    return re.sub(r'(`[^`]*`)|("[^"`]*")', lambda found: found[1] or f"`{found[2]}`", text)


def _parsed(text: str) -> list[tuple[str, str]]:
    """The names of a Parameters or Returns section, each with its text."""
    entries = re.findall(r"^(\S.*)\n((?:(?: +.*)?\n)*)", text + "\n", re.MULTILINE)
    return [(names, words.rstrip()) for names, words in entries]


def _entries(text: str, thing: Any) -> str:
    """Such a section as a definition list. Options that `power` explains are only named."""
    entries = _parsed(text)
    explained = _parsed(inspect.getdoc(smartnb.power) or "")
    shared = [names for names, words in entries if (names, words) in explained]
    if shared and thing not in (smartnb.power, smartnb.fit):
        entries = [entry for entry in entries if entry not in explained]
        entries.append((", ".join(shared), "As for [`power`](#api-power)."))
    return "\n\n".join(
        ", ".join(f"`{name.strip()}`" for name in names.split(","))
        + "\n\n:   "
        + textwrap.indent(_prose(words), "    ").lstrip()
        for names, words in entries
    )


def _docstring(thing: Any) -> str:
    summary, *parts = _SECTION.split(inspect.getdoc(thing) or "")
    blocks = [_prose(summary)]
    for title, text in zip(parts[::2], parts[1::2], strict=True):
        if title == "Examples":
            code = re.sub(r"^(>>>|\.\.\.) ?", "", text.strip(), flags=re.MULTILINE)
            blocks.append(f"```python\n{code}\n```")
        elif title == "Notes":
            blocks.append(_prose(text))
        else:
            blocks += [f"**{title}**"] * (title != "Parameters") + [_entries(text, thing)]
    return "\n\n".join(blocks)


def _signature(name: str, thing: Any) -> str:
    """The call without its type annotations, which the text explains better."""
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(thing).parameters.values()
        if parameter.name != "self"
    ]
    words = re.sub(r"<class '[\w.]+\.(\w+)'>", r"sn.\1", str(inspect.Signature(bare)))
    return textwrap.fill(name + words, _LINE, subsequent_indent="    ", break_on_hyphens=False)


def _members(kind: type) -> Iterator[tuple[str, str]]:
    """A line for each documented attribute and method."""
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    own = [parent for parent in kind.__mro__ if parent.__module__.startswith("smartnb.")]
    for name, member in ChainMap(*map(dict, map(vars, own))).items():
        if name.startswith("_") or name in fields or not inspect.getdoc(member):
            continue
        summary = " ".join(_prose(inspect.getdoc(member) or "").split("\n\n")[0].split())
        if isinstance(member, property | cached_property):
            yield name, f"- `{name}`: {summary}"
        elif inspect.isfunction(member) or isinstance(member, staticmethod):
            yield name, f"- `{' '.join(_signature(name, getattr(kind, name)).split())}`: {summary}"


def _find(name: str) -> Any:
    thing: Any = smartnb
    for part in name.split("."):
        thing = getattr(thing, part)
    return thing


def entry(title: str, call: str, thing: Any) -> str:
    """Markdown for one function or class: its heading, how to call it, and its docstring."""
    blocks = [f"### {title} {{#api-{title.lower().replace('.', '-')} .unnumbered}}"]
    if not (inspect.isclass(thing) and issubclass(thing, Exception)):
        blocks.append(f"```python\n{_signature(call, thing)}\n```")
    return "\n\n".join([*blocks, _docstring(thing)]) + "\n"


def describe(*names: str) -> str:
    """The `entry` of each public name, such as "power" or "Plan.replace"."""
    return "\n".join(
        entry(name, name.lower() if name.startswith("Plan.") else f"sn.{name}", _find(name))
        for name in names
    )


def members(kind: type, *, leave_out: str = "") -> str:
    """Markdown for what an object of `kind` offers, but for the names in `leave_out`."""
    lines = [line for name, line in _members(kind) if name not in leave_out.split()]
    return "\n".join(["", "**Attributes and methods**", "", *lines, ""]) if lines else ""


def result_of(name: str) -> str:
    """Markdown for the object that the public function `name` returns."""
    kind = typing.get_type_hints(_find(name))["return"]
    about = _docstring(kind)
    about = about.partition("\n\n")[2] if about.startswith("The result of") else about
    return f"\n**The result**\n\n{about}\n{members(kind)}"


def commands(parser: argparse.ArgumentParser) -> str:
    """Markdown for the help of every command. A long text that comes again is referred to."""
    (choices,) = (action.choices for action in parser._actions if isinstance(action.choices, dict))
    blocks = []
    first: dict[str, str] = {}
    for name, command in copy.deepcopy(choices).items():
        for action in command._actions:
            words = action.help or ""
            if len(words) > _LINE and first.setdefault(words, name) != name:
                action.help = f"as for smartnb {first[words]}"
        command.formatter_class = lambda prog: argparse.HelpFormatter(prog, width=_LINE)
        blocks.append(f"### smartnb {name} {{#command-{name} .unnumbered}}")
        plain = re.sub(r"\x1b\[[\d;]*m", "", command.format_help())  # Python 3.14 adds colours
        blocks.append(f"```text\n{plain}```")
    return "\n\n".join(blocks) + "\n"
