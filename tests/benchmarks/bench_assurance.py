"""What assurance costs, in single calls of `power`: python tests/benchmarks/bench_assurance.py

200 plans are drawn about the example `engage`. Assurance over them, at one N and for one aim, may
cost at most 60 calls of `power` with 5,000 trials at that N. All times are CPU seconds.
"""

import sys
import time

import pandas as pd

import smartnb as sn

PLANS, LIMIT = 200, 60


def timed(work, *args, **options):
    """CPU seconds, and the result."""
    start = time.process_time()
    result = work(*args, rng=1, progress=False, **options)
    return time.process_time() - start, result


def main():
    plan = sn.read_plan("engage")
    aim, rows = plan.aims[0], []
    doubts = {"effect_scale": (0.7, 1.3), "tau": (0.2, 0.5), "zeros": (0.3, 0.5)}
    drawing, plans = timed(sn.draw_plans, plan, PLANS, **doubts)
    for n in (300, 500):
        one = min(timed(sn.power, plan, aim, n, trials=5000)[0] for _ in range(3))
        all_, _ = timed(sn.assurance, plans, aim, n)
        rows.append((n, one, all_, all_ / one, drawing / one))
    table = pd.DataFrame(rows, columns=["n", "power, s", "assurance, s", "calls", "drawing, calls"])
    print(f"{len(plans)} plans, drawn in {drawing:.1f} s. Assurance may cost {LIMIT} calls.")
    print(sn.show(table, digits=2))
    return int(table["calls"].max() > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
