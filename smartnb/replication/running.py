"""Running the paper's studies, and judging whether our figures agree with the published ones."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.common.storage import write_whole
from smartnb.common.text import Printable
from smartnb.planning.sweeps.folder import ResultsFolder
from smartnb.planning.workers import worker_count
from smartnb.replication.figures import compared
from smartnb.replication.published import TRIALS, read_published
from smartnb.replication.studies import STUDIES, run_studies

MIN_TRIALS = 20  # fewer say too little about a standard deviation
#: The largest difference allowed in what we compute exactly. The authors found dispersions by a
#: root-finder and correlations by simulation.
EXACT = {
    "inputs": 1e-9,
    "true effect": 1e-9,
    "dispersion": 1e-4,
    "tau": 0.003,
    "least correlation": 0.003,
}
#: Chance exceeds this once in 150,000 figures, however their errors are correlated.
LARGEST_Z = 4.5
#: Independent errors would give 1, but the authors used one seed for all their cells. So what is
#: left to average over is their ten sizes and two aims, for which 1.4 is the 99.4th percentile.
#: Our own half of each difference does average out, since every plan has its own seed.
RMS_Z = 1.4
#: For shares, with 5,000 trials on each side. Chance alone gives 0.008 at a share of one half.
MEAN_DIFFERENCE = 0.01
SHARES = ("power", "type I error")
COLUMNS = ["study", "figure", "count", "mean_diff", "max_diff", "rms_z", "max_z", "passed"]


def agreement(figures: pd.DataFrame, trials: int) -> pd.DataFrame:
    """A row for each study's each kind of figure. A figure that we lack fails its row."""
    rows = []
    for (study, figure), found in figures.groupby(["study", "figure"], sort=False):
        gap, z = np.abs(found[["difference", "z"]].to_numpy(float)).T
        rms = np.sqrt(np.mean(z**2))
        if figure in EXACT:
            passed = gap.max() <= EXACT[figure]
        elif figure == "simulated tau":
            # The largest of many noisy correlations leans upward, so its z is not centred on 0.
            passed = z.max() <= LARGEST_Z
        else:
            passed = z.max() <= LARGEST_Z and rms <= RMS_Z
        if figure in SHARES:
            passed = passed and gap.mean() <= _mean_limit(trials)
        rows.append((study, figure, len(gap), gap.mean(), gap.max(), rms, z.max(), bool(passed)))
    return pd.DataFrame(rows, columns=COLUMNS)


def _mean_limit(trials: int) -> float:
    return float(MEAN_DIFFERENCE * np.sqrt((1 + TRIALS / trials) / 2))


def tolerance(trials: int) -> str:
    """The tolerances in words."""
    mean = _mean_limit(trials)
    return (
        "z is a difference over its Monte Carlo standard error. Simulated figures must have every "
        f"|z| at most {LARGEST_Z} and, but for tau, a root mean square z of at most {RMS_Z}; power "
        f"and type I error also a mean absolute difference of at most {mean:.2g}. Dispersions must "
        f"agree to {EXACT['dispersion']:g}, and exact correlations to {EXACT['tau']:g}."
    )


@dataclass(frozen=True, repr=False, eq=False)
class Replication(Printable):
    """The result of `replicate`.

    `results` has each study's table by its number. `figures` has a row for each published figure,
    with `ours`, the `difference` and its `z`. `table` sums these up for each study and kind of
    figure, and says whether they `passed`; it has no rows if nothing was compared.
    """

    table: pd.DataFrame
    figures: pd.DataFrame | None
    results: dict[int, pd.DataFrame]
    trials: int
    seed: int
    digits: int = 4

    @property
    def passed(self) -> bool:
        """Whether nothing that was compared lies outside its tolerance."""
        return bool(self.table["passed"].all())

    def _blocks(self) -> list[str | pd.DataFrame]:
        blocks: list[str | pd.DataFrame] = [
            f"The paper's simulation studies, with {self.trials:,} trials a cell and seed "
            f"{self.seed}.",
            *(f"Study {k}: {_finding(k, table)}." for k, table in self.results.items()),
        ]
        if self.figures is None:
            return [*blocks, "Nothing was compared: give `published`, the authors' results."]
        verdicts = self.table["passed"].map({True: "yes", False: "NO"})
        shown = self.table.round({"mean_diff": 9, "max_diff": 9}).assign(passed=verdicts)
        for name in ("rms_z", "max_z"):
            shown[name] = [f"{z:.2f}" if pd.notna(z) else "" for z in shown[name]]
        blocks += [shown, tolerance(self.trials)]
        if self.passed:
            return [*blocks, f"All {len(self.figures):,} comparisons are within the tolerance."]
        failing = self.figures.merge(self.table.loc[~self.table["passed"], ["study", "figure"]])
        size = failing["z"].fillna(failing["difference"]).abs().fillna(float("inf"))
        worst = failing.loc[size.groupby([failing["study"], failing["figure"]]).idxmax()]
        shown = worst[["series", "scenario", "file", "row", "column", "published", "ours"]]
        return [*blocks, "OUTSIDE THE TOLERANCE. The worst figure of each row that fails:", shown]


def _finding(study: int, table: pd.DataFrame) -> str:
    if study == 1:
        low, high = table["power"].min(), table["power"].max()
        return f"{len(table):,} figures of power, from {low:.3f} to {high:.3f}"
    if study == 2:
        gaps = (table["simulated"] - table["exact"]).abs().dropna()
        return f"{len(gaps)} simulated correlations, all within {gaps.max():.4f} of the exact ones"
    if study == 3:
        spans = table.groupby("working", sort=False)["power"].agg(["min", "max"]).itertuples()
        return "type I error is " + checks.listing(
            f"{a:.3f} to {b:.3f} with {w}" for w, a, b in spans
        )
    gaps = table["power"] - table.groupby(["scenario", "aim"])["power"].transform("mean")
    return (
        f"at every {'eta' if study == 4 else 'size of subgroup 4'}, power is within "
        f"{gaps.abs().max():.3f} of its scenario's mean (Monte Carlo standard error up to "
        f"{table['mc_se'].max():.3f})"
    )


def replicate(
    *,
    trials: int = 5000,
    published: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    studies: int | Sequence[int] | None = None,
    workers: int | None = None,
    seed: int = 1,
) -> Replication:
    """Run the five simulation studies of the paper, and compare them with its authors' results.

    Parameters
    ----------
    trials
        Simulated trials for each cell. The paper has 5,000. With fewer, the tolerance for simulated
        figures widens with their Monte Carlo error.
    published
        A clone of the authors' repository, jamieyap/CountSMART. Or a folder with the same files in
        `effect_ar1`, `effect_exchangeable`, `null`, `eta` and `n4`, each holding `scenario_01` and
        so on. Without it nothing is compared.
    out
        A folder for each study's table and the comparison, as CSV files. Finished work is kept
        there too, so that the same call resumes where it was stopped.
    studies
        Some of 1 to 5. By default all. A study's figures do not depend on which others are run.
    workers
        The number of local processes, as in `sweep`, which also says how to use Dask.
    seed
        Every plan has its own stream of random numbers under this seed.
    """
    trials = checks.whole("trials", trials, MIN_TRIALS, checks.MAX_TRIALS)
    seed, chosen = checks.whole("seed", seed, 0, 2**53), _chosen(studies)
    worker_count(workers)
    theirs = None if published is None else read_published(published, chosen)
    folder = None
    if out is not None:
        checks.instance("out", out, str | os.PathLike, '"replication", a folder')
        folder = ResultsFolder(Path(out) / "pieces")
        folder.start(seed)
    results = run_studies(chosen, trials, seed, folder=folder, workers=workers)
    figures = None if theirs is None else compared(theirs, results, trials)
    table = pd.DataFrame(columns=COLUMNS) if figures is None else agreement(figures, trials)
    if folder is not None:
        files = {f"study_{study}": found for study, found in results.items()}
        files |= {} if figures is None else {"figures": figures, "agreement": table}
        for name, found in files.items():
            content = found.to_csv(index=False, lineterminator="\n")
            write_whole(folder.path.parent / f"{name}.csv", content)
    return Replication(table, figures, results, trials, seed)


def _chosen(studies: int | Sequence[int] | None) -> list[int]:
    given = STUDIES if studies is None else studies if checks.is_list(studies) else [studies]
    chosen = sorted({checks.whole("studies", k, 1, len(STUDIES)) for k in given})  # type: ignore[union-attr]
    if not chosen:
        raise InputError("`studies` is empty. Give some of 1 to 5, or leave it out for all.")
    return chosen
