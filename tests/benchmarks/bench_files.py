"""Reading a million rows, against pandas reading the same file and checking nothing.

Run: python tests/benchmarks/bench_files.py
"""

import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import smartnb as sn

ROWS = 1_000_000


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def peak_megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    plan = sn.read_plan("engage")
    counts = sn.simulate(plan, n=-(-ROWS // plan.design.occasions), rng=1)
    untidy = counts.assign(
        id="P" + counts.id.astype(str),
        r=counts.r.map({1: "yes", 0: "no"}),
        y=counts.y + np.random.default_rng(1).random(len(counts)).round(6),
    ).sample(frac=1, random_state=1)
    people, days = counts[counts.occasion == 1].head(ROWS // 365), np.arange(-29, 336)
    diary = people.loc[people.index.repeat(365), ["id", "a1", "r", "a2"]]
    diary = diary.assign(day=np.resize(days, len(diary)), y=counts.y[: len(diary)].to_numpy())
    dated = diary.assign(
        day=pd.Timestamp("2024-01-01") + pd.to_timedelta(diary.day + diary.id, "D")
    )
    sums = {"windows": {m: (30 * m, 30 * m + 29) for m in (0, 1, 3, 6, 10)}, "combine": "sum"}
    cases = {
        "a tenth of the rows": (counts.head(ROWS // 10), {}),
        "counts": (counts, {}),
        "shuffled, text ids, decimal commas": (untidy, {"sep": ";", "decimal": ","}),
        "a year's diary, summed": (diary, {}),
        "the same by date": (dated, {}),
    }
    print(f"{'file':36}{'rows':>10}{'CPU s':>8}{'x read_csv':>12}{'peak MB':>9}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trial.csv"
        for name, (frame, options) in cases.items():
            frame.to_csv(path, index=False, **options)
            read = partial(sn.read_trial, path, **(sums if "day" in frame else {}))
            floor, seconds = cpu_seconds(partial(pd.read_csv, path, **options)), cpu_seconds(read)
            memory = peak_megabytes(read)
            print(f"{name:36}{len(frame):10,}{seconds:8.2f}{seconds / floor:12.1f}{memory:9.0f}")


if __name__ == "__main__":
    main()
