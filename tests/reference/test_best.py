"""The set of best against integrated critical values and smartsizer's power, and a known ratio."""

import numpy as np
import pandas as pd
import pytest

import smartnb as sn
from smartnb.model.aims.best_set import Rivals

TRIALS = 20_000


@pytest.mark.parametrize("case", ["identity6", "blocks4", "prototypical", "prototypical_near_tie"])
def test_critical_values_and_power(reference, case):
    entries, regimens, sizes = (
        pd.read_csv(reference / "best" / f"{name}.csv").query(f"case == '{case}'")
        for name in ("covariances", "regimens", "sizes")
    )
    v, size = entries.pivot(index="row", columns="col", values="v").to_numpy(), sizes.iloc[0]
    delta, covariance = regimens["delta"].to_numpy(), v[..., None] / size["n"]
    critical = Rivals(-delta[:, None], covariance, None).critical(size["alpha"])
    assert critical == pytest.approx(regimens["critical_integrated"], abs=0.005)

    merit = np.random.default_rng(1).multivariate_normal(-delta, covariance[..., 0], TRIALS).T
    worse, error = delta >= size["min_delta"], 4 * 0.5 / np.sqrt(TRIALS)
    se = np.sqrt((np.diag(v) + v[0, 0] - 2 * v[0])[worse] / size["n"])[:, None]
    by_the_best = ((merit[0] - merit[worse]) / se > critical[worse, None]).all(axis=0)
    assert by_the_best.mean() == pytest.approx(size["power_integrated"], abs=error)
    # Ours counts a regimen that any other leaves out, and finds each trial's critical values anew.
    ours = Rivals(merit, covariance.repeat(TRIALS, axis=-1), None).left_out(worse, size["alpha"])
    assert (ours != Rivals(merit, covariance, None).left_out(worse, size["alpha"])).mean() < 0.002
    assert (by_the_best & ~ours).mean() < 0.002


def test_the_ratio_of_the_clean_case(reference):
    if not (path := reference.parent / "cases" / "clean.csv").is_file():
        pytest.skip("The folder of cases is not beside the reference data.")
    trial = sn.read_trial(path)
    fit = sn.fit(trial, sn.Design(range(trial["occasion"].max()), 2), working="independence")
    found = fit.compare(sn.Compare((1, 1), (-1, 1), scale="ratio"))
    assert (found.estimate, found.low, found.high) == pytest.approx(
        (1.1102, 0.5923, 2.081), abs=1e-4
    )
