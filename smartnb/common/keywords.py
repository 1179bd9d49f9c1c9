"""Options that are declared once, in a dataclass, and that many functions take as keywords."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from smartnb.common import checks

_PARAMETERS = "Parameters\n----------\n"


def option(
    default: Any, about: str, check: Callable[[str, Any], Any] | None = None, **field: Any
) -> Any:
    """Declare a field of an `Options` class.

    `about` is its help text. `check(name, value)` refuses a bad value and returns a good one in its
    usual form; it is not called for an empty default.
    """
    metadata = {"about": " ".join(about.split()), "check": check}
    return dataclasses.field(default=default, metadata=metadata, **field)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """The base of a frozen dataclass whose fields are made by `option`."""

    def __post_init__(self) -> None:
        for name, field in self.declared().items():
            value, check = getattr(self, name), field.metadata["check"]
            if check and (field.default or value is not field.default):
                object.__setattr__(self, name, check(name, value))

    @classmethod
    def declared(cls) -> dict[str, dataclasses.Field[Any]]:
        """Each option by name, with its `default` and its help text in `metadata["about"]`."""
        return {field.name: field for field in dataclasses.fields(cls) if field.metadata}

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """The options among a function's `arguments`, which it gives as `locals()`."""
        return {name: arguments[name] for name in cls.declared() if name in arguments}


def yes_or_no(name: str, value: Any) -> bool:
    """The check of an option that is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise checks.refusal(name, value, "must be True or False.")
    return bool(value)


def takes(kind: type[Options]) -> Callable[[checks.Thing], checks.Thing]:
    """Add the help text of each option of `kind` that a function takes to its docstring."""

    def decorate(function: checks.Thing) -> checks.Thing:
        own = inspect.signature(function).parameters
        fields = [field for name, field in kind.declared().items() if name in own]
        function.__doc__ = _documented(inspect.getdoc(function) or "", fields)
        return checks.known_options(function)

    return decorate


def _documented(docstring: str, fields: Iterable[dataclasses.Field[Any]]) -> str:
    """`docstring`, with an entry for each option that its Parameters do not describe already."""
    summary, _, rest = docstring.partition(_PARAMETERS)
    entries, *later = re.split(r"\n(?=\w[\w ]*\n-{3,}\n)", rest, maxsplit=1)
    described = re.findall(r"\w+", " ".join(re.findall(r"^\S.*", entries, re.MULTILINE)))
    added = [
        f"{field.name}\n{textwrap.indent(textwrap.fill(field.metadata['about'], 92), '    ')}"
        for field in fields
        if field.name not in described
    ]
    section = _PARAMETERS + "\n".join(filter(None, [entries.rstrip(), *added]))
    return "\n\n".join([summary.rstrip(), section, *later])
