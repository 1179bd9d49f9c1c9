"""A trial's data, from the file as it was saved to the long table that `fit` takes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.estimation.labels import INTERMEDIATE, for_design
from smartnb.files.columns import Table
from smartnb.files.study.options import ReadingOptions
from smartnb.files.study.reading import Study, checked_coding
from smartnb.files.study.response import response
from smartnb.files.study.roles import STAGES, locate
from smartnb.files.study.sources import gathered
from smartnb.files.study.treatments import Second, first_treatment, settle_first
from smartnb.files.tables import Source
from smartnb.model.design import Design
from smartnb.model.plan import Plan

MARKED = ("exposure", "cluster")


@checks.known_options
def read_trial(
    data: Source | Sequence[Source],
    *,
    design: Design | Plan | None = None,
    id: str | Sequence[str] | None = None,
    a1: str | None = None,
    r: str | Sequence[str] | bool | None = None,
    a2: str | None = None,
    y: str | Sequence[str] | None = None,
    occasion: str | None = None,
    time: str | None = None,
    occasions: Sequence[Any] | Mapping[Any, float] | None = None,
    baseline: str | bool | None = None,
    where: Mapping[str, Any] | None = None,
    windows: Mapping[float, tuple[float, float]] | None = None,
    combine: str | None = None,
    start: str | None = None,
    exposure: str | Sequence[str] | bool | None = None,
    cluster: str | None = None,
    covariates: Sequence[str] | None = None,
    intermediate: Sequence[str] | None = None,
    categorical: Sequence[str] | None = None,
    coding: Mapping[str, Any] | None = None,
    missing: Sequence[float | str] = (),
    sheet: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a SMART's data, wide or long, as the table that `fit` takes.

    Parameters
    ----------
    data
        A table of pandas, polars or Arrow, or a file: text (CSV or TSV), Excel (.xlsx, .xls),
        Stata (.dta), SAS (.sas7bdat, .xpt), SPSS (.sav), R (.rds, .rda), Parquet or Feather.
        The tables in a list are joined by person. The limits are 300 MB, 3 million rows, 40 million
        entries and 100 occasions.
    design
        The trial's `Design` or `Plan`. Treatments are matched to its names, and any other is
        refused.
    id, a1, r, a2
        The columns of the person, the first treatment, response and the second treatment. By
        default those named so, or with a usual name such as `subject` or `responder`. The case,
        spacing and punctuation of names never matter. `r=False` means no response. Joined tables
        whose ids have different names take a list for `id`. If response was judged at several
        looks, `r` may list their columns, earliest first; or a long table may have each look's
        response in that occasion's row, which needs `design`. Whoever failed any look is a
        non-responder.
    y
        For a wide table, the outcome's columns in order of time, or the stem that they share:
        "days" for `days_0` and `days_4`. For a long table, its column. One column with one row a
        person is a final outcome only. By default `y`, or `Y0`, `Y1` and so on.
    occasion
        For a long table, the column that says when: numbers, or labels such as "baseline" and
        "week 4". Its values in order become occasions 1, 2 and so on. By default REDCap's event,
        `occasion`, `wave`, `visit`, `period`, `timepoint`, `time`, `week`, `month` or `day`.
    time
        For a long table, the column with each occasion's scheduled time, if that is another one.
    occasions
        The occasions' labels in order, as in `["Baseline", "Post", "3 months"]`, or a dict from
        each label to its time. In a wide table the labels are the outcome's columns, or what
        follows their stem. An occasion that is not listed is left out, and the reading says so.
    baseline
        The column of a baseline that is kept apart from the later outcomes. True confirms that the
        first occasion is the baseline, and False says that there is none.
    where
        The values of the rows to read, as in `{"PARAMCD": "DRINKS", "ANL01FL": "Y"}`. A list allows
        several, and "" stands for an empty entry.
    windows
        For records by day or date: each occasion's time, with its first and last day, as in
        `{0: (-6, 0), 4: (22, 28)}`. `occasion` is then the column of days or dates.
    combine
        How a window's records become an outcome. "nearest", the default, takes the one nearest to
        the day that was due. "sum" adds up the days, and is missing unless each was recorded; with
        `exposure="days_recorded"` such a sum is kept, and its days are the exposure.
    start
        The column of each person's day 0. By default, dates count from the person's first.
    exposure
        The column that says how long each outcome was observed for, so that `fit` gives rates. A
        wide table may have one for each occasion: give their stem, or a list. A column that looks
        like an exposure and is not named gets a warning, unless this is False.
    cluster
        The column of the clinic, school or other group that was randomised as a whole.
    covariates
        The other columns to keep, which must not change within a person. By default every column
        that does not; one of numbers with text among them is left out, with a warning.
    intermediate
        Columns that were measured after the first randomisation and before the second, such as
        adherence. They are kept, and may then moderate or tailor only the second stage. One that
        changes within a person keeps its value at each occasion.
    categorical
        Columns whose numbers are codes for categories, such as sites 1 to 4. Text, value labels
        and pandas categoricals are categories already.
    coding
        Which label is +1, as in `{"a1": "Phone"}`, and which marks responders, as in
        `{"r": "remitted"}`. Several labels can share a sign:
        `{"a2": {+1: "Intensify", -1: ["Add medication", "Add therapy"]}}`. Codes can also be
        given the names that a design has: `{"a1": {"control": 0, "early": 1, "late": 2}}`.
    missing
        Further codes that mean missing, in every column but the id and occasion, such as `[-99]`.
    sheet
        The name of a workbook's sheet or of a data frame in an .rda file, or a list of them to
        join. By default the visible sheet that has such a table.
    encoding
        The code page of a file that is neither Unicode nor Western European, such as "cp1251".
    decimal
        "." or ",", for a file that does not show what 1,234 or 1.234 means.

    Returns
    -------
    pandas.DataFrame
        A row for every person and occasion, in order: `id`, `occasion`, `time` where the data
        tell it, `a1`, `r`, `a2`, `y` and the covariates. What is missing is NaN, and nobody is
        dropped for it. `attrs["reading"]` says in sentences how the file was read, and a printed
        fit starts with them. `attrs["coding"]` has the labels that became +1 and -1.

        Where the reader had to choose which word is +1, `a1_label` or `a2_label` keeps the words.
        `exposure_column`, `cluster_column` and `intermediate_columns` hold the names of any columns
        with those roles. `fit` reads these, so keep them when you merge or save the table.

    Notes
    -----
    **Files.** Text may have commas, semicolons, tabs, bars or spaces between its fields, decimal
    commas, and a byte-order mark. A title, empty rows, lines that start with #, R's row names and
    rows of descriptions under the header are passed over. An empty entry, `NA`, `N/A`, `NaN`,
    `NULL`, `.` and `.a` to `.z` are missing. Parquet and Feather need pyarrow or polars.

    **Joins.** Whoever has a first treatment and no outcomes is kept, with gaps. Whoever is missing
    from the table of first treatments is left out. A warning counts each.

    **The order of occasions** comes from the numbers in their labels, with a baseline first; from
    a column of times or dates, value labels or ordered categories; or else from the order of the
    rows or columns, or a column that numbers the visits, unless that order is alphabetical. Where
    these disagree or say too little, the file is refused, with an `occasions=[...]` to paste. If
    only a "final" visit is left to place, it is taken as the last, with a warning.
    Labels whose numbers contradict the order of everyone's rows also get a warning.
    "Baseline", "week 4" and "week 12" are at times 0, 4 and 12.

    **Value labels** in Stata, SPSS and SAS files count as much as their codes, and a code that is
    labelled as missing is missing. SAS labels are read from a catalogue beside the file.

    **Treatments** keep their names if a stage has three or more, or an arm has no response.
    Otherwise two labels become +1 and -1: 1, yes and TRUE are +1 beside 0, no and FALSE, and of
    any other two the first in order is +1, with a warning. A filler for no second treatment, such
    as 0, 9 or "none", becomes empty. Where the treatments are 0 and 1, a non-responder's 0 is a
    treatment, and so is a responder's unless no responder has 1. **Response** is 1 or 0, yes or
    no, TRUE or FALSE, or responder or non-responder. In a long table, each of these may be left
    empty in some of a person's rows.

    **Refused**, naming the person or row: one person and occasion twice, with the `where` that
    chooses between the rows; data that are already replicated, or are stacked imputations; a
    treatment or response that changes within a person; a stray third treatment; text in an outcome;
    a formula that was never computed; and a row with too many or too few fields.

    **Warned of:** a likely code for missing, such as -99; a first occasion that seems to come after
    the baseline; a diary without `windows`; a column that could take another's role; values that
    were carried forward; and a count with gaps but no zeros.

    Examples
    --------
    >>> trial = sn.read_trial("wide.csv", id="ID", y=["Y0", "Y1", "Y2"])
    >>> trial = sn.read_trial("long.xlsx", y="days", occasion="week", coding={"a1": "Phone"})
    >>> trial = sn.read_trial(["arms.csv", "diary.csv"], y="drinks", occasion="day",
    ...                       windows={0: (-6, 0), 4: (22, 28), 8: (50, 56)}, combine="sum")
    """
    return trial_of(data, locals())


def trial_of(data: Any, arguments: Mapping[str, Any]) -> pd.DataFrame:
    """What `read_trial` gives for these `arguments`, to which the command adds its `schedule`."""
    chosen = checked_coding(arguments.get("coding"), STAGES, '{"a1": "Phone"}')
    if isinstance(design := arguments.get("design"), Plan):
        design = design.design
    if design is not None:
        checks.instance("design", design, Design, "plan.design, or sn.Design(...)")
    options = ReadingOptions.among({**arguments, "design": design})
    named = {role: arguments.get(role) for role in STAGES}
    table = gathered(data, options, [*named.values(), *STAGES.values()])
    for role in MARKED:  # a table that was read before, and saved, still says which column it is
        if getattr(options, role) is None and (at := table.find([f"{role}_column"])) is not None:
            options = replace(options, **{role: str(table.body.iloc[0, at])})  # type: ignore[arg-type]
    if options.intermediate is None and (at := table.find([INTERMEDIATE])) is not None:
        options = replace(options, intermediate=str(table.body.iloc[0, at]).split("; "))
    found = [role for role, name in named.items() if name is None]
    study = Study(table, options, _treatment_columns(table, named, chosen, design), found)
    treatments, codings = _treatments(study, chosen, options, "r" in found and design is None)
    trial = study.long(treatments, partial(_may_be_cluster, a1=treatments["a1"]))
    trial.attrs["coding"] = codings
    # What decides a result is also kept in columns, since a merge drops a table's `attrs`.
    for role in (role for role in MARKED if role in trial.attrs):
        trial[f"{role}_column"] = trial.attrs[role]
    if study.intermediate:
        trial[INTERMEDIATE] = "; ".join(study.intermediate)
    for stage in (stage for stage in codings if design is None and stage not in chosen):
        own = study.columns[stage].labels if codings[stage] else {}
        if any(isinstance(code, str) and own[code] in codings[stage].values() for code in own):
            trial[f"{stage}_label"] = trial[stage].map(codings[stage]).astype("category")
    return trial if design is None else for_design(trial, design)


def _treatment_columns(
    table: Table, given: dict[str, Any], chosen: Mapping[str, Any], design: Design | None
) -> dict[str, int]:
    """The column of each role. A trial may have no response, and a design no second treatment.

    Where each of several looks has a column, the last is "r", and the others "r at look 1" and on.
    """
    earlier = []
    if checks.is_list(given["r"]) and len(given["r"]):
        *earlier, last = given["r"]
        given = given | {"r": last}
    optional = {
        "a1": False,
        "r": design is None or not any(arm.assessed for arm in design.tree),
        "a2": design is not None and not design.branches,
    }
    places = {
        role: locate(table, role, name, STAGES[role])
        for role, name in given.items()
        if name is not False or role != "r"
        if name is not None
        or role in chosen
        or not optional[role]
        or table.find(STAGES[role]) is not None
    }
    return places | {f"r at look {n}": table.column("r", name) for n, name in enumerate(earlier, 1)}


def _treatments(
    study: Study, chosen: Mapping[str, Any], options: ReadingOptions, doubt_response: bool
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The columns a1, r and a2 with a value for each person, and each stage's coding.

    With `doubt_response`, the second treatments may show that a column of response is lacking.
    """
    columns, nothing = study.columns, np.full(len(study.people.ids), np.nan)
    settle_first(columns["a1"])
    arm = columns["a1"].people
    design, earlier = options.design, [columns[role] for role in columns if role not in STAGES]
    r = response([*earlier, columns["r"]], chosen.get("r"), options) if "r" in columns else nothing
    second = Second(columns["a2"], arm, r) if "a2" in columns else None
    if "r" not in columns:
        study.table.say("No column is read as response.")
        if doubt_response and second and second.is_tailored():
            locate(study.table, "r", None, STAGES["r"])  # which refuses

    unassessed = not pd.Series(r).notna().groupby(arm).any().all()
    several = second is not None and second.several and "a2" not in chosen
    named = unassessed or (several and bool(columns["a1"].in_words))
    first = first_treatment(columns["a1"], chosen.get("a1"), design, named)
    named = unassessed or not (first.coding or (design and design.coded))
    a2, coding = second.treatments(chosen.get("a2"), design, named) if second else (nothing, {})
    return {"a1": first.values, "r": r, "a2": a2}, {"a1": first.coding, "a2": coding}


def _may_be_cluster(values: Any, a1: np.ndarray) -> bool:
    """Whether groups of people share a first treatment, so that `fit` should see the column."""
    treatments = pd.Series(a1).groupby(np.asarray(values)).nunique()
    return bool(len(set(a1)) < len(treatments) <= len(a1) / 2 and (treatments == 1).all())
