"""The engine against the floor: python tests/benchmarks/bench_power.py [part of a row's name ...]

The floor is the time NumPy takes to draw N x trials x T standard normals into memory that it has
already. Each row is the first call in a new process, as a user meets it, with the floor timed just
before and after. Times are CPU times on one thread, or clock times for "all cores", and each ratio
is the median of five processes. The plan is the paper's scenario 7, with N = 500 and 5,000 trials,
unless the row says otherwise. Put another release on PYTHONPATH to time that one.
"""

import json
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import smartnb as sn

sys.path.insert(0, str(Path(__file__).parents[1]))
from example_plans import scenario

N, TRIALS, ROUNDS = 500, 5000, 5
CURVE = range(50, N + 1, 50)
AIMS = {"power": 1.2, "curve of ten sizes": 2.5, "15 regimens": 3}
AIMS |= {f"whole regimens{name}": 2 for name in ("", ", a rate", ", a fall", ", three looks")}
AIMS |= {"making a plan": 3, "making a plan, three looks": 3}


def power(plan, n=N, trials=TRIALS, workers=1):
    """The work, and its number of draws."""
    run, options = sn.power, {"trials": trials, "workers": workers, "rng": 1, "progress": False}
    return lambda: run(plan, n=n, **options), np.max(n) * trials * plan.design.occasions


def size(plan):
    run = sn.sample_size
    return lambda: run(plan, plan.aims[0], workers=1, rng=1), N * TRIALS * plan.design.occasions


def longer(occasions):
    """The plan with more occasions, whose means drift so that no two margins are alike."""
    means = scenario().means.to_numpy()
    late = [np.linspace(row[2], row[-1], occasions - 2) for row in means]
    return scenario(times=range(occasions), means=np.hstack([means[:, :2], late]))


def family(kind, cutoff, scale=1, sds=False, **more):
    plan = scenario()
    more |= {"sds": np.sqrt(plan.variances)} if sds else {}
    return plan.replace(outcome=kind(means=plan.means * scale, **more), response=sn.AtMost(cutoff))


def whole(response=None, **design):
    """The same trial from whole arms' numbers. Its options differ, which is the harder case."""
    late = {(+1, +1): 4.8, (+1, -1): 4.2, (-1, +1): 2.8, (-1, -1): 3.2}
    means = sn.ByRegimen({"baseline": 5, **late}, responders=0.6 if response == 0.4 else 1)
    outcome = sn.NegativeBinomial(means=means, sds={"baseline": 4, 5: 5})
    dependence = sn.Fading(adjacent=0.6, distant=0.4, baseline=0.3)
    trial = sn.Design(range(6), **design or {"decision": 2})
    return sn.Plan(trial, outcome, response or sn.AtMost(2), dependence, within="regimen")


def making(**design):
    """A plan with a rate to solve for, read back as the planner does."""
    whole()  # the planner has made one before
    return lambda: repr(whole(sn.Falls(share=0.3, rate=0.4), **design)), N * TRIALS * 6


CASES = {
    "power": lambda: power(scenario()),
    "one size on all cores": lambda: power(scenario(), workers=None),
    "curve of ten sizes": lambda: power(scenario(), CURVE),
    "ten sizes on all cores": lambda: power(scenario(), CURVE, workers=None),
    "15 regimens": lambda: power(sn.read_plan("adapt-r")),
    "whole regimens": lambda: power(whole()),
    "whole regimens, a rate": lambda: power(whole(0.4)),
    "whole regimens, a fall": lambda: power(whole(sn.Falls(share=0.3))),
    "whole regimens, three looks": lambda: power(whole(sn.Falls(share=0.3), decision=[2, 3, 4])),
    "making a plan": making,
    "making a plan, three looks": lambda: making(decision=[2, 3, 4]),
    "sample size for one aim": lambda: size(scenario()),
    "ten times the people": lambda: power(scenario(), 10 * N),
    "ten times the trials": lambda: power(scenario(), trials=10 * TRIALS),
    "24 occasions": lambda: power(longer(24)),
    "60 occasions": lambda: power(longer(60)),
    "100,000 people, 25 long trials": lambda: power(longer(60), 100_000, 25),
    "Poisson": lambda: power(family(sn.Poisson, 3)),
    "binary": lambda: power(family(sn.Binary, 0, scale=0.1)),
    "beta-binomial": lambda: power(family(sn.BetaBinomial, 0, size=28, zeros=0.4)),
    "normal": lambda: power(family(sn.Normal, 3, sds=True)),
    "gamma": lambda: power(family(sn.Gamma, 1, sds=True)),
}


def once(name):
    """Seconds, the floor's seconds, and the megabytes that the process grew by."""
    warnings.simplefilter("ignore", UserWarning)
    (work, draws), rng, normals = CASES[name](), np.random.default_rng(1), np.ones(5 * 10**6)
    clock = time.perf_counter if "all cores" in name else time.process_time

    def seconds(task):
        start = clock()
        task()
        return clock() - start

    def megabytes():  # given in kilobytes on Linux, and in bytes on macOS
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak / (1e6 if sys.platform == "darwin" else 1e3)

    before, memory = seconds(lambda: rng.standard_normal(out=normals)), megabytes()
    taken, after = seconds(work), seconds(lambda: rng.standard_normal(out=normals))
    return taken, (before + after) / 2 * draws / normals.size, megabytes() - memory


def in_new_process(name):
    command = [sys.executable, __file__, "--once", name]
    taken, floor, memory = json.loads(subprocess.check_output(command))
    return name, taken, taken / floor, memory


def main(words):
    names = [name for name in CASES if not words or any(word in name for word in words)]
    # Each round takes every case in turn, so that a slow spell of the machine spares none.
    rows = [in_new_process(name) for _ in range(ROUNDS) for name in names]
    table = pd.DataFrame(rows, columns=["what", "seconds", "x floor", "more MB"])
    table = table.groupby("what", sort=False).median().assign(aim=pd.Series(AIMS))
    print(sn.show(table, digits=2))
    return bool((table["x floor"] > table["aim"]).any())


if __name__ == "__main__":
    if sys.argv[1:2] == ["--once"]:
        print(json.dumps(once(sys.argv[2])))
    else:
        sys.exit(main(sys.argv[1:]))
