"""Finding a treatment by its code or its name, however a person or a file has spelled it."""

import re
from collections.abc import Sequence
from typing import Any

from smartnb.common import checks
from smartnb.common.checks import InputError


def spelling(label: Any) -> str:
    """One form for 1, 1.0 and "+1", and one for "Add therapy" and "add_therapy"."""
    words = str(label).strip().casefold().replace("\N{MINUS SIGN}", "-")
    if whole := re.fullmatch(r"([-+]?\d{1,18})(\.0*)?", words):
        return str(int(whole[1]))
    return re.sub(r"(?<=[^\W_])[\s_-]+(?=[^\W\d_])|(?<=[^\W\d_])[\s_-]+(?=\d)", "", words)


def find(label: Any, codes: Sequence[Any], names: Sequence[str]) -> int | None:
    """The position of the one treatment that `label` stands for. An exact name comes first."""
    if isinstance(label, str) and label in names:
        return names.index(label)
    for known in (codes, names):
        found = [at for at, each in enumerate(known) if each and spelling(each) == spelling(label)]
        if len(found) == 1:
            return found[0]
    return None


def treatment_name(what: str, given: Any) -> str:
    """The name of an arm or an option. A whole number, as in a coded file, becomes text."""
    if checks.is_number(given) and float(given).is_integer():
        return str(int(given))
    if not checks.text(what, given).strip():
        raise InputError(f"`{what}` has an empty name. Give each treatment a name.").about(what)
    return str(given)


def check_distinct(what: str, names: Sequence[str]) -> None:
    """Refuse a name that is there twice."""
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"`{what}` has {name!r} twice. Give each a name of its own.").about(
                what
            )
