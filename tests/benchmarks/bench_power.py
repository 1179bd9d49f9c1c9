"""The engine against the floor: python tests/benchmarks/bench_power.py

The floor is the time NumPy takes to draw N x trials x T standard normals. Everything is timed in
this one run, as the best of six rounds, on one thread unless the row says otherwise. The plan is
the paper's scenario 7, with N = 500 and 5,000 trials.
"""

import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import smartnb as sn

sys.path.insert(0, str(Path(__file__).parents[1]))
from example_plans import scenario

N, TRIALS, ROUNDS = 500, 5000, 6


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return round(peak / 1e6)


def power(plan, n=N, trials=TRIALS, workers=1):
    return lambda: sn.power(plan, n=n, trials=trials, workers=workers, rng=1, progress=False)


def longer(plan, occasions):
    """The plan with more occasions, whose means drift so that no two margins are alike."""
    late = [np.linspace(row[2], row[-1], occasions - 2) for row in plan.means.to_numpy()]
    return plan.replace(times=range(occasions), means=np.hstack([plan.means.iloc[:, :2], late]))


def main():
    warnings.simplefilter("ignore", UserWarning)
    plan, rng = scenario(), np.random.default_rng(1)
    means, sds = plan.means, np.sqrt(plan.variances)
    families = {
        "Poisson": (sn.Poisson(means=means), sn.AtMost(3)),
        "binary": (sn.Binary(means=means / 10), sn.AtMost(0)),
        "beta-binomial": (sn.BetaBinomial(size=28, means=means, zeros=0.4), sn.AtMost(0)),
        "normal": (sn.Normal(means=means, sds=sds), sn.AtMost(3)),
        "gamma": (sn.Gamma(means=means, sds=sds), sn.AtMost(1)),
    }
    cases = [  # what, the work, and its draws as a multiple of the floor's
        ("power", power(plan), 1),
        ("power, all cores", power(plan, workers=None), 1),
        ("curve of ten sizes", power(plan, n=range(50, 501, 50)), 1),
        ("curve, all cores", power(plan, n=range(50, 501, 50), workers=None), 1),
        (
            "sample size for one aim",
            lambda: sn.sample_size(plan, plan.aims[0], workers=1, rng=1),
            1,
        ),
        ("making a plan, with calibration", lambda: plan.replace(tau=0.32), 1),
        ("ten times the people", power(plan, n=10 * N), 10),
        ("ten times the people, all cores", power(plan, n=10 * N, workers=None), 10),
        ("ten times the trials", power(plan, trials=10 * TRIALS), 10),
        ("24 occasions", power(longer(plan, 24)), 4),
        ("60 occasions", power(longer(plan, 60)), 10),
        ("60 occasions, 100,000 people, 25 trials", power(longer(plan, 60), 100_000, 25), 10),
    ]
    cases += [
        (f"power, {name}", power(plan.replace(outcome=outcome, response=rule)), 1)
        for name, (outcome, rule) in families.items()
    ]
    # Each round takes every case in turn, so that a slow spell of the machine spares none.
    normals = np.empty((N, TRIALS, 6))  # made once, or asking for memory would pad the floor
    works = [lambda: rng.standard_normal(out=normals), *(work for _, work, _ in cases)]
    floor, *best = np.min([[seconds(work) for work in works] for _ in range(ROUNDS)], axis=0)
    rows = [
        (name, taken, taken / (scale * floor), megabytes(work))
        for (name, work, scale), taken in zip(cases, best, strict=True)
    ]
    print(f"Floor: {floor:.3f} s, scaled for each row's own N x trials x T.")
    print(sn.show(pd.DataFrame(rows, columns=["what", "seconds", "x floor", "peak MB"]), digits=2))


if __name__ == "__main__":
    main()
