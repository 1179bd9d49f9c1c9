"""The cost model against real runs: python tests/benchmarks/bench_cost.py

Each row is a request of another shape, with its CPU time and its peak memory on one thread as
multiples of what planning/cost.py expects. The limits rest on these being near 1.
"""

import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import pandas as pd

import smartnb as sn
from smartnb.planning.cost import Cost
from smartnb.planning.engine import run
from smartnb.planning.power import planned_aims_of
from smartnb.planning.settings import Settings
from smartnb.planning.tally import Tally
from smartnb.simulation.trial import source_of

sys.path.insert(0, str(Path(__file__).parents[1]))
from example_plans import END, scenario

WITHIN = 3


def cases():
    """Each plan, with its aims, its sizes, its trials and its other options."""
    long, curve = scenario(times=range(100), decision=50, means=3), range(100, 200)
    options = {"responders": list("abcd"), "non_responders": list("efgh")}
    design = sn.Design(range(12), 4, arms=[sn.Arm(name, **options) for name in "WXYZ"])
    wide = sn.Plan(design, sn.Poisson(means=3), 0.4, sn.AR1(rho=0.5))
    huge = scenario(outcome=sn.NegativeBinomial(means=40_000, dispersions=0.3), cutoff=30_000)
    aims = [sn.Compare((1, 1), (-1, 1), on=[0, 0, 0, 0, k, 1]) for k in range(100)]
    gappy = scenario(missing=sn.Dropout(0.2))
    return {
        "plain": (scenario(), None, [2000], 2500, {}),
        "100 sizes": (scenario(), None, curve, 600, {}),
        "100 aims": (scenario(), aims, [100, 200], 2500, {}),
        "100 occasions": (long, None, [300], 60, {}),
        "100 occasions and sizes": (long, None, curve, 1, {"working": "unstructured"}),
        "64 regimens": (wide, sn.PickBest(better="lower"), [1000], 100, {}),
        "huge counts": (huge, None, [500], 1000, {}),
        "subgroups": (sn.Subgroups(scenario()), None, [300, 400], 1000, {}),
        "dropout": (gappy, None, [500], 80, {}),
        "gaps": (scenario(missing=sn.MCAR(0.2)), None, [500], 40, {}),
        "1,000 imputations": (gappy, END, [100], 4, {"imputations": 1000}),
        "100,000 people imputed": (gappy, END, [100_000], 1, {"imputations": 2}),
    }


def measured(plan, aims, sizes, trials, options):
    source = source_of(plan)
    planned_aims, settings = planned_aims_of(source.plan, aims), Settings(trials=trials, **options)
    cost = Cost(source, planned_aims, Settings(trials=trials, workers=1, rng=1, **options))
    imputed = bool(cost.settings.imputations)

    def work():
        Tally.of(run(source, planned_aims, sizes, cost.settings), planned_aims, sizes, settings)

    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    start = time.process_time()
    work()
    taken = time.process_time() - start
    expected = cost.seconds(sizes, trials, imputed), cost.bytes(sizes, imputed)
    return taken, taken / expected[0], peak / 1e6, peak / expected[1]


def main():
    warnings.simplefilter("ignore", UserWarning)
    rows = {name: measured(*case) for name, case in cases().items()}
    table = pd.DataFrame(rows, ["seconds", "time / expected", "MB", "memory / expected"]).T
    print(sn.show(table, digits=2))
    return bool((table.filter(like="expected") > WITHIN).any(axis=None))


if __name__ == "__main__":
    sys.exit(main())
