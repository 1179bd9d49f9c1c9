"""The five studies as pieces of work, and their results as one table each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.model.analysis import DEFAULT
from smartnb.planning.settings import Settings
from smartnb.planning.sweeps.folder import Columns, ResultsFolder, columns_of
from smartnb.planning.sweeps.grid import Planned
from smartnb.planning.sweeps.jobs import Piece, run_pieces
from smartnb.replication import scenarios
from smartnb.replication.scenarios import AIMS, RHOS, SERIES, SIZES, SUBGROUP_N
from smartnb.simulation.subgroups import Subgroups

STUDIES = (1, 2, 3, 4, 5)
WORKINGS = (DEFAULT, "unstructured", "ar1", "exchangeable")  # the paper's, then the pooled ones
PICTURED = 10  # the scenario whose matrices the paper shows
SAMPLE = 1000  # people in each of study 2's samples

Labels = dict[str, Any]


@dataclass(frozen=True)
class Correlations(Piece):
    """Every cell's correlations, simulated as in Web Appendix E, beside the exact ones."""

    def compute(self, threads: int = 1) -> Columns:
        simulated = Subgroups(self.plan, fixed=True).simulated_correlations(
            n=self.sizes[0], trials=self.settings.trials, rng=self.settings.seed
        )
        early, late = np.triu_indices(self.plan.design.occasions, 1)
        rows = [
            pd.DataFrame({"cell": cell, "first": early + 1, "second": late + 1}).assign(
                simulated=matrix.to_numpy()[early, late],
                exact=self.plan.correlation(cell).to_numpy()[early, late],
            )
            for cell, matrix in simulated.items()
        ]
        return columns_of(pd.concat(rows))


def _plans(study: int) -> Iterator[tuple[Labels, Planned]]:
    for series in SERIES.values():
        if series.study != (1 if study == 2 else study):
            continue
        for number in [PICTURED] if study == 2 else series.numbers:
            labels = {"series": series.name, "scenario": number}
            if study <= 3:
                yield from (({**labels, "rho": rho}, series.plan(number, rho)) for rho in RHOS)
            elif study == 4:
                for eta in scenarios.ETAS:
                    yield (
                        {**labels, "eta": eta},
                        Subgroups(series.plan(number), eta=eta, fixed=True),
                    )
            else:
                for n4 in scenarios.N4S:
                    complete = Subgroups(series.plan(number), share4=n4 / SUBGROUP_N, fixed=True)
                    yield {**labels, "n4": n4}, complete


def _pieces(study: int, trials: int, seed: int) -> Iterator[tuple[Labels, Piece]]:
    kind = Correlations if study == 2 else Piece
    # Errors must average out, or agreement would rest on the seed. So no two plans share their
    # random numbers, as they would in a sweep. The sizes of a curve share people, which study 3,
    # with only nine plans, cannot afford. Only working covariances are given the same trials.
    alone = {2: [SAMPLE], 3: list(SIZES)}.get(study, [SUBGROUP_N])
    curves = [SIZES] if study == 1 else [(n,) for n in alone]
    for index, ((labels, plan), sizes) in enumerate(product(_plans(study), curves)):
        own = checks.seed_of(checks.stream(seed, study, index))
        for working in WORKINGS if study == 3 else (DEFAULT,):
            settings = Settings(trials=trials, seed=own, working=working)
            labels = {**labels, "working": working} if study == 3 else labels
            name = ", ".join(f"{key}={value}" for key, value in {"study": study, **labels}.items())
            yield labels, kind(name, plan, AIMS, settings, sizes)


def run_studies(
    studies: Sequence[int],
    trials: int,
    seed: int,
    *,
    folder: ResultsFolder | None = None,
    workers: int | None = None,
) -> dict[int, pd.DataFrame]:
    """Each study's table, which does not depend on the other studies that are run with it."""
    work = [(study, *each) for study in studies for each in _pieces(study, trials, seed)]
    tables, _ = run_pieces([piece for _, _, piece in work], folder=folder, workers=workers)
    parts: dict[int, list[pd.DataFrame]] = {study: [] for study in studies}
    for (study, labels, _), table in zip(work, tables, strict=True):
        parts[study].append(table.assign(**labels)[[*labels, *table.columns]])
    return {study: pd.concat(found, ignore_index=True) for study, found in parts.items()}
