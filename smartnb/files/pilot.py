"""A pilot study's data, from the file as it was saved to the long table that `fit_pilot` takes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.files.study.options import Options
from smartnb.files.study.reading import Study, checked_coding
from smartnb.files.study.roles import ARMS
from smartnb.files.study.sources import gathered
from smartnb.files.study.treatments import first_treatment, settle_first
from smartnb.files.tables import Source


@checks.known_options
def read_pilot(
    data: Source | Sequence[Source],
    *,
    id: str | Sequence[str] | None = None,
    arm: str | bool | None = None,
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
    categorical: Sequence[str] | None = None,
    coding: Mapping[str, Any] | None = None,
    missing: Sequence[float | str] = (),
    sheet: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read repeated outcomes from an ordinary study with any number of arms, wide or long.

    Parameters
    ----------
    data, id, y, occasion, time, occasions, missing, sheet, encoding, decimal
        As for `read_trial`.
    baseline, where, windows, combine, start
        Also as for `read_trial`.
    arm
        The column of the treatment. By default one named `a1`, `arm`, `treatment`, `trt`, `tx`,
        `group` or `condition`, if there is one. With False, everyone is taken as one arm.
    exposure
        As for `read_trial`. A plan assumes equal periods, so an outcome that was observed for
        another length of time than most at its occasion is read as missing, with a warning.
    cluster, categorical
        Columns to keep, as categories. `fit_pilot` does not use them: it takes people as
        independent, and a `cluster` gets a warning that says so.
    coding
        Which label is +1, the arm that a plan's effect is given to: `{"arm": "Phone"}`.

    Returns
    -------
    pandas.DataFrame
        A row for every person and occasion: `id`, `occasion`, `time` where the data tell it, `a1`
        where there are several arms, and `y`, which is NaN in a gap. Two arms become +1 and -1,
        and more keep their names. Nobody is dropped. `attrs["reading"]` says how the file was read.

    Examples
    --------
    >>> pilot = sn.read_pilot("pilot.csv", y="days", occasion="week", coding={"arm": "Phone"})
    """
    chosen = checked_coding(coding, ("arm", "a1"), '{"arm": "Phone"}')
    options = replace(Options.among(locals()), covariates=())
    table = gathered(data, options, [arm, ARMS])
    place = table.find(ARMS) if arm is None else None if arm is False else table.column("arm", arm)
    if place is None and chosen:
        raise InputError(f"`coding` names an arm, but {table.contents()}. Say which is `arm`.")
    study = Study(table, options, {} if place is None else {"arm": place}, ["arm"] * (arm is None))
    column = study.columns.get("arm")
    arms = None
    if column is None or len(column.codes) < 2:
        table.say("Everyone is taken as one arm.")
    else:
        settle_first(column)
        arms = first_treatment(column, chosen.get("arm", chosen.get("a1")))
    if cluster is not None:
        table.doubt(
            f"`fit_pilot` takes people as independent, whatever their `{cluster}`, so its "
            "intervals may be too narrow. A plan for clusters needs its own `icc`."
        )
    treatments = {"a1": arms.values} if arms else {}
    pilot = study.long(treatments, lambda values: False, equal_periods=True)
    if arms:
        pilot.attrs["coding"] = {"a1": arms.coding}
    return pilot
