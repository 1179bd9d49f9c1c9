"""Our value for each published figure, and their difference in standard errors."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from smartnb.model.analysis import DEFAULT
from smartnb.replication.published import AIM_NAMES, TRIALS, row_name
from smartnb.replication.scenarios import SERIES, TAU_RHOS

PLACE = ["series", "scenario", "file", "row", "column"]
#: The standard deviation of a correlation in one of study 2's samples is at most this.
CORRELATION_SD = 0.08


def compared(
    published: pd.DataFrame, results: dict[int, pd.DataFrame], trials: int
) -> pd.DataFrame:
    """The published figures with `ours`, the `difference`, and `z` where ours is simulated."""
    parts = [_exact(published)]
    parts += [_simulated(table, k, published, trials) for k, table in results.items() if k != 2]
    found = published.merge(pd.concat(parts), "left", on=PLACE, validate="one_to_one")
    if 2 in results:
        taus = published[published["figure"] == "tau"].assign(figure="simulated tau")
        found = pd.concat([found, taus.merge(_simulated_tau(results[2]), on=PLACE)])
    found = found.sort_values("study", kind="stable", ignore_index=True)
    found = found.reindex(columns=[*published.columns, "ours", "spread"])
    found["difference"] = found["ours"] - found["published"]
    found["z"] = found["difference"] / (found.pop("spread") * np.sqrt(1 / trials + 1 / TRIALS))
    shares = found["figure"].isin(["power", "type I error"])
    found.loc[shares, "z"] = share_z(found["ours"][shares], found["published"][shares], trials)
    return found


def share_z(ours: Any, theirs: Any, trials: int) -> np.ndarray:
    """The difference of two simulated shares in standard errors.

    This is the signed root of the likelihood ratio statistic. It is the usual z except near 0 and
    1, where the usual one would make far too much of a few trials.
    """
    ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
    pooled = (ours * trials + theirs * TRIALS) / (trials + TRIALS)
    deviance = sum(
        2 * count * (special.rel_entr(share, pooled) + special.rel_entr(1 - share, 1 - pooled))
        for share, count in ((ours, trials), (theirs, TRIALS))
    )
    return np.sign(ours - theirs) * np.sqrt(np.maximum(deviance, 0))


def _exact(published: pd.DataFrame) -> pd.DataFrame:
    files = published[["series", "scenario", "file"]].drop_duplicates().itertuples(index=False)
    rows = [(*place, *entry) for place in files for entry in _entries(*place)]
    return pd.DataFrame(rows, columns=[*PLACE, "ours"])


def _entries(name: str, number: int, file: str) -> Iterator[tuple[str, str, float]]:
    """The row, column and value of whatever in this file needs no simulation."""
    series = SERIES[name]
    plan = series.plan(number)
    tables = {
        "input_means.csv": plan.means,
        "input_prop_zeros.csv": plan.zeros,
        "dispersion_parameter.csv": plan.dispersions,
    }
    if (table := tables.get(file)) is not None:
        for cell, occasion in product(plan.design.cells, table.columns):
            value = table.loc[cell.letter, occasion]
            yield row_name(["seq"], [cell.alias]), f"time.{occasion}", value
    for rho in TAU_RHOS if file == "collect_tau.csv" else ():
        plan, row = series.plan(number, rho), row_name(["datagen.params.rho"], [rho])
        yield row, "tau.max", plan.tau
        yield row, "tau.min", np.nanmin([plan.correlation(cell) for cell in plan.design.letters])


def _simulated(
    table: pd.DataFrame, study: int, published: pd.DataFrame, trials: int
) -> pd.DataFrame:
    """A study's table in the authors' terms. `spread` is the standard error of a single trial."""
    if study == 3:
        table = table[table["working"] == DEFAULT]
    table, sd = table.rename(columns={"n": "N"}), table["empirical_se"]
    keys = {4: ["eta"], 5: ["n4"]}.get(study, ["N", "rho"])
    aims = table["aim"].map(dict(zip(table["aim"].unique(), AIM_NAMES, strict=True)))
    rows = [row_name(keys, values) for values in table[keys].itertuples(index=False)]
    places = table[["series", "scenario"]].assign(file="power.csv", row=rows)
    measures: dict[str, tuple[Any, Any]] = {"power": (table["power"], np.nan)}
    if study == 3:
        theirs = places.assign(column="truth.stderr.est." + aims).merge(published, "left", on=PLACE)
        # Pooled, since our own would inflate z just where few trials made it too small.
        pooled = (trials * sd + TRIALS * theirs["published"].to_numpy()) / (trials + TRIALS)
        # The variance of a sample's standard deviation is half that of its mean. The mean of the
        # reported standard errors varies too little to add to it.
        measures |= {
            "truth": (table["effect"], np.nan),
            "bias": (table["bias"], pooled),
            "truth.stderr.est": (sd, pooled / np.sqrt(2)),
            "bias.stderr.est": (table["mean_se"] - sd, pooled / np.sqrt(2)),
        }
    return pd.concat(
        places.assign(column=f"{start}." + aims, ours=ours, spread=spread)
        for start, (ours, spread) in measures.items()
    )


def _simulated_tau(table: pd.DataFrame) -> pd.DataFrame:
    taus = table.groupby(["series", "scenario", "rho"], as_index=False).agg(
        ours=("simulated", "max")
    )
    rows = [row_name(["datagen.params.rho"], [rho]) for rho in taus.pop("rho")]
    return taus.assign(file="collect_tau.csv", row=rows, column="tau.max", spread=CORRELATION_SD)
