"""The labels that a file gave its treatments, matched to the treatments of a design."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError, listing
from smartnb.model.design import Design
from smartnb.model.design.names import spelling

STAGES = {"a1": "First treatment", "a2": "Second treatment"}
INTERMEDIATE = "intermediate_columns"  # lists what was measured after the first randomisation
_NOTHING = re.compile(r"|none|declined|refused|notapplicable|not(re)?randomi[sz]ed")


def was_read(trial: pd.DataFrame) -> bool:
    """Whether `trial` came through `read_trial`, which has then given its own warnings."""
    return isinstance(trial.attrs.get("coding"), Mapping)


def _coding_of(trial: pd.DataFrame) -> dict[str, Mapping[int, Any]]:
    """The labels that became +1 and -1. A column such as `a1_label` keeps them through a merge."""
    found = dict(trial.attrs["coding"]) if was_read(trial) else {}
    for stage in (stage for stage in STAGES if {stage, f"{stage}_label"} <= set(trial)):
        pairs = trial[[stage, f"{stage}_label"]].dropna().drop_duplicates()
        if pairs.shape[1] == 2 and pairs[stage].isin([1, -1]).all() and pairs[stage].is_unique:
            found[stage] = {int(code): label for code, label in pairs.to_numpy()}
    return found


def column_of(trial: pd.DataFrame, role: str, given: Any) -> str | None:
    """The column that has a `role`: the one `given`, or else the one that the table names.

    A table names it in a column of its own, such as `exposure_column`, which survives a merge.
    """
    if given is not None:
        return None if given is False else checks.text(role, given)
    if (marker := f"{role}_column") not in trial:
        if name := trial.attrs.get(role):
            checks.warn(
                f"This table was read with the {role} `{name}`, but has since lost the column "
                f'`{marker}`, which says so. It is still used. To be sure, give {role}="{name}".'
            )
        return name
    names = trial[marker].dropna().unique().tolist()
    if len(names) != 1 or names[0] not in trial:
        raise InputError(
            f"The column `{marker}` holds {listing(map(repr, names[:3])) or 'nothing'}, but must "
            f'name one column of this table. Name the {role} yourself, as in {role}="its name", or '
            f"give {role}=False."
        )
    return str(names[0])


def intermediate_columns(trial: pd.DataFrame) -> list[str]:
    """The columns that the table marks as measured after the first randomisation."""
    marks = trial.loc[:, trial.columns == INTERMEDIATE].dropna().to_numpy().ravel()
    return [name for mark in set(marks) for name in str(mark).split("; ")]


def means_nothing(label: Any) -> bool:
    """Whether people write `label` where there is no second treatment: 0, -99, "-" or "none"."""
    words = spelling(label)
    if re.fullmatch(r"0|-?(8+|9+)", words):
        return True
    return words != "+" and bool(_NOTHING.fullmatch(re.sub(r"[\W_]", "", words)))


def in_words(stage: str, coding: Mapping[int, Any]) -> str:
    """The labels of +1 and -1 in a sentence."""
    if coding and all(label == code for code, label in coding.items()):
        return f"{stage}: already coded {listing(f'{code:+}' for code in coding)}."
    pairs = listing(f"{code:+} is {label}" for code, label in coding.items())
    return f"{stage}: {pairs or 'none'}."


def _labels(coding: Mapping[int, Any], code: Any) -> list[str]:
    """The label that `read_trial` gave this code, and each of several that share it."""
    label = str(coding.get(code, ""))
    return [label, *label.split(" or ")]


def _check_names(trial: pd.DataFrame, design: Design) -> None:
    """Refuse a coded design that would print one treatment's results under the other's name."""
    names = {
        "a1": [(arm.code, arm.name) for arm in design.tree if design.first_names],
        "a2": [(cell.a2, cell.second) for cell in design.cells if cell.a2 and design.second_names],
    }
    for stage, coding in _coding_of(trial).items():
        for code, name in names.get(stage, ()):
            own, other = (
                spelling(name) in map(spelling, _labels(coding, k)) for k in (code, -code)
            )
            if other and not own and spelling(coding[-code]) != spelling(-code):
                way = checks.advice("coding", {stage: {code: name}})
                raise InputError(
                    f"The design has {name!r} as {code:+d}, but `{stage}` was read with "
                    f"{coding[-code]!r} as {-code:+d}, so results would be given the wrong names. "
                    f"Read the data with `design=`, or with {way}."
                ).about(stage, coding[-code], way_out=(way,))


def for_design(trial: pd.DataFrame, design: Design) -> pd.DataFrame:
    """A table from `read_trial` with the codes or names that `design` has for its treatments.

    Any other table is returned as it is.
    """
    usable = isinstance(trial, pd.DataFrame) and isinstance(design, Design) and _coding_of(trial)
    if not usable or any(list(trial).count(name) != 1 for name in (*STAGES, "r")):
        return trial
    _check_names(trial, design)
    matcher, r = _Matcher(trial, design), trial["r"].to_numpy()
    a1 = matcher.first()
    if len(trial) and trial["r"].isna().all() and any(arm.assessed for arm in design.tree):
        way = checks.advice("r", "its name")
        raise InputError(
            "The design has responders and non-responders, but the data have no response. Name its "
            f"column, as in {way}. If the trial had none, state each arm as "
            "`sn.Arm(name, everyone=[...])`."
        ).about("r", way_out=(way,))
    a2 = matcher.second(a1, r)
    matched = trial.assign(a1=a1, a2=a2)
    matched.attrs = {**trial.attrs, "coding": matcher.coding, "reading": matcher.reading}
    return matched


class _Matcher:
    """Finds the treatment for each label, one randomised choice at a time."""

    def __init__(self, trial: pd.DataFrame, design: Design) -> None:
        self.trial, self.design = trial, design
        self.signs = {stage: _coding_of(trial).get(stage, {}) for stage in STAGES}
        self.coding = {stage: dict(self.signs[stage]) if design.coded else {} for stage in STAGES}
        self.reading = list(trial.attrs.get("reading", []))

    def first(self) -> pd.Series:
        """The column `a1`, as the design has it."""
        column, design = self.trial["a1"], self.design
        if design.coded and self.signs["a1"]:
            return column
        options = {arm.code: arm.name for arm in design.tree}
        labels = sorted(column.dropna().unique().tolist(), key=spelling)
        return column.map(self._choice("a1", "the arms", labels, options, design.find_arm, "code"))

    def second(self, a1: pd.Series, r: np.ndarray) -> pd.Series:
        """The column `a2`, as the design has it."""
        column, design = self.trial["a2"], self.design
        if design.coded and self.signs["a2"]:
            return column
        rows = {
            branch: (a1 == branch.cells[0].a1).to_numpy() & ((r == branch.r) | (branch.r is None))
            for branch in design.all_branches
        }
        held = {
            branch: column[inside].dropna().unique().tolist() for branch, inside in rows.items()
        }
        spread = Counter(label for branch in held if branch.randomised for label in held[branch])
        found, anywhere = np.full(len(column), np.nan, dtype=object), dict[Any, Any]()
        rest = np.ones(len(column), dtype=bool)
        for branch in (branch for branch in held if branch.randomised):
            # A treatment that several groups share is the first of each.
            labels = sorted(held[branch], key=lambda label: (-spread[label], spelling(label)))
            options = {cell.a2: cell.second for cell in branch.cells}
            codes = self._choice("a2", f"the {branch.name}", labels, options, branch.find, "a2")
            found[rows[branch]], rest[rows[branch]] = column[rows[branch]].map(codes), False
            anywhere |= codes
        if not design.coded:
            others = [label for label in column.dropna().unique() if not means_nothing(label)]
            anywhere = {label: self.signs["a2"].get(label, label) for label in others} | anywhere
        found[rest] = column[rest].map(anywhere)
        for branch in (branch for branch in held if design.coded and not branch.randomised):
            lost = [x for x in held[branch] if x not in anywhere and not means_nothing(x)]
            given = column[rows[branch]].isin(lost).groupby(self.trial["id"][rows[branch]]).any()
            if len(lost) > 1 or (lost and not given.all()):
                self._doubt(
                    f"The {branch.name} have {listing(map(repr, lost))} for `a2`, but the design "
                    "does not randomise them again, so that is ignored. Check `rerandomized`."
                )
        return pd.Series(found, index=column.index).infer_objects()

    def _choice(
        self,
        stage: str,
        who: str,
        labels: Sequence[Any],
        options: Mapping[Any, str],
        find: Callable[[Any], Any],
        attribute: str,
    ) -> dict[Any, Any]:
        """The code for each of the `labels` of one randomisation. `options` names the codes."""
        signs, codes = self.signs[stage], {}
        for label in labels:
            ways = _labels(signs, label) if label in signs else [label]
            if match := next(filter(None, map(find, ways)), None):
                codes[label] = getattr(match, attribute)
        free = [code for code in options if code not in codes.values()]
        unknown = [label for label in labels if label not in codes]
        if stage == "a2" and len(unknown) > len(free):
            unknown = [label for label in unknown if not means_nothing(signs.get(label, label))]
        if unknown and not (self.design.coded and len(unknown) <= len(free)):
            label, names = signs.get(unknown[0], unknown[0]), list(options.values())
            way = checks.advice("coding", {stage: {"its name": label}})
            raise InputError(
                f"`{stage}` has {label!r}, but the design has only {listing(map(repr, names))} for "
                f"{who}.{checks.suggest(label, names)} Correct the data or the design, or say "
                f"which it is, as in {way}."
            ).about(stage, label, way_out=(way,))
        codes |= dict(zip(unknown, free, strict=False))
        if self.design.coded:
            self._record(stage, who, codes, guessed=bool(unknown))
        elif signs and any(spelling(signs.get(label)) != spelling(label) for label in labels):
            said = f"The design names its treatments, so `{stage}` is matched by its labels."
            self.reading += [said] * (said not in self.reading)
        return codes

    def _record(self, stage: str, who: str, codes: Mapping[Any, int], guessed: bool) -> None:
        """Note which labels became +1 and -1."""
        coding = self.coding[stage]
        for label, code in codes.items():
            if code not in coding:
                coding[code] = label
            elif str(label) not in _labels(coding, code):
                coding[code] = f"{coding[code]} or {label}"
        pairs = listing(f"{label!r} is {code:+d}" for label, code in codes.items())
        if guessed:
            way = checks.advice("coding", {stage: max(codes, key=codes.__getitem__)})
            self._doubt(
                f"The design does not name all the treatments in `{stage}`. For {who}, the guess "
                f"is that {pairs}. To choose, name them in the design, or give the label of +1, as "
                f"in {way}.",
                way,
            )
        elif codes:
            self.reading.append(f"For {who}, {pairs}, as in the design.")

    def _doubt(self, sentence: str, *way_out: checks.Snippet) -> None:
        self.reading.append(sentence)
        checks.warn(sentence, way_out)
