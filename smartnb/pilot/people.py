"""A pilot's long table as one row a person, refusing what cannot be fitted."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.estimation.people import gather, per_person
from smartnb.model.design import Design, names
from smartnb.pilot.family_matching import Matcher

#: The arms of a design in shorthand: their codes, in order, and how those are printed.
SHORTHAND = {arm.code: arm.name for arm in Design([0], 0).tree}


@dataclass(frozen=True, eq=False)
class PilotPeople:
    """A pilot's outcomes and arms. A pilot without arms has one, with no code or name."""

    y: np.ndarray  # (people, occasions), NaN where missing
    arm: np.ndarray  # (people,): positions in `codes`
    codes: tuple[Any, ...]  # as in the column `a1`
    names: tuple[str, ...]  # as in the file, or else empty
    reading: tuple[str, ...]  # how the file was read

    @property
    def arms(self) -> range:
        """The positions of the arms."""
        return range(len(self.codes))

    @property
    def coded(self) -> bool:
        """Whether the arms are those of a design in shorthand."""
        return self.codes == tuple(SHORTHAND)

    def arm_name(self, arm: int) -> str:
        """An arm in words."""
        code = self.codes[arm]
        return self.names[arm] or f"arm {SHORTHAND[code] if self.coded else code}"

    def find(self, label: Any) -> int | None:
        """The position of the arm with this code or name, if there is one."""
        return names.find(label, [str(code) for code in self.codes], self.names)


def people_of(pilot: pd.DataFrame, family: Matcher) -> PilotPeople:
    """The people in a long table."""
    checks.instance("pilot", pilot, pd.DataFrame, "sn.read_pilot(path), a DataFrame")
    if absent := [name for name in ("id", "occasion", "y") if name not in pilot]:
        raise InputError(
            f"`pilot` needs the columns id, occasion and y, but lacks {checks.listing(absent)}. "
            "`sn.read_pilot` renames and reshapes a file as it was saved."
        )
    gathered = gather(pilot.assign(a1=1, r=np.nan, a2=np.nan))
    y = gathered.y
    faulty = ~np.isnan(y) & ~family.holds(y)
    for person, occasion in np.argwhere(faulty)[:1]:
        gathered.refuse(
            faulty.any(axis=1),
            f"has the outcome {y[person, occasion]:g} at occasion {occasion + 1}, but the "
            f"{family.name} has only {family.support}. Correct it, or choose another `family`.",
        )
    reading = tuple(pilot.attrs.get("reading", ()))
    if "a1" not in pilot or pilot["a1"].nunique() < 2:
        return PilotPeople(y, np.zeros(len(y), dtype=int), ("",), ("",), reading)
    own = per_person("a1", pilot["a1"].astype(object), gathered.person, gathered.ids)
    gathered.refuse(own.isna().to_numpy(), "has nothing for `a1`, the arm. Fill it in.")
    labels = [_plain(label) for label in own]
    codes: list[Any] = (
        list(SHORTHAND) if set(labels) == set(SHORTHAND) else sorted(set(labels), key=str)
    )
    if len(codes) > checks.MAX_ARMS:
        raise InputError(
            f"`a1` has {len(codes):,} different values, but the limit is {checks.MAX_ARMS} arms. "
            'Check that it is the arm, or pool the arms with pilot.drop(columns="a1").'
        )
    coding = pilot.attrs.get("coding", {}).get("a1", {})
    given = [coding.get(code, code) for code in codes]
    named = tuple(name if isinstance(name, str) else "" for name in given)
    return PilotPeople(
        y, np.array([codes.index(label) for label in labels]), (*codes,), named, reading
    )


def _plain(label: Any) -> int | str:
    """A whole number as an int, however it is stored, and anything else as text."""
    spelled = names.spelling(label)
    return int(spelled) if spelled.removeprefix("-").isdecimal() else str(label)


def scheduled_times(pilot: pd.DataFrame, occasions: int) -> list[float]:
    """The times in the table, or else equal steps."""
    if "time" not in pilot:
        return list(range(occasions))
    times = pd.to_numeric(pilot["time"], errors="coerce")
    by_occasion = times.groupby(pd.to_numeric(pilot["occasion"]).to_numpy())
    if (by_occasion.nunique() != 1).any():
        raise InputError(
            "The pilot's `time` column does not have one number for each occasion. Give the "
            "scheduled `times`, as in times=[0, 4, 8]."
        )
    return list(by_occasion.first()) if len(by_occasion) == occasions else list(range(occasions))
