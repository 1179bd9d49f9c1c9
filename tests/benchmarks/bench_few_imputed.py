"""The shortcut for missing data: python tests/benchmarks/bench_few_imputed.py [speed] [agreement]

Speed is the CPU time of `sample_size` for engage with 20% dropout, over that without, taken in turn
on one thread. Agreement sets the shortcut beside imputing every trial, for several plans and every
kind of aim. It is judged at the small end of a band of sizes, as far from the donors' own size as
the shortcut ever goes, and takes a few minutes.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import smartnb as sn
from smartnb.planning import few_imputed
from smartnb.planning.planned_aims import PlannedAim
from smartnb.planning.settings import Settings

sys.path.insert(0, str(Path(__file__).parents[1]))
from example_plans import Z, scenario, uneven

TIMES_AS_LONG, SEEDS = 5, range(5)


def speed():
    plan, rows = sn.read_plan("engage"), []
    for name, aim in {"both aims": None, "end of study": plan.aims[0]}.items():
        for seed in SEEDS:
            seconds, widths = [], []
            for each in (plan, plan.replace(missing=sn.Dropout(0.2))):
                start = time.process_time()
                size = sn.sample_size(each, aim, rng=seed, workers=1, progress=False)
                seconds.append(time.process_time() - start)
                widths.append(100 * np.ptp(size.interval) / 2 / size.n)
            rows.append((name, *seconds, seconds[1] / seconds[0], *widths, size.n))
    columns = ["aim", "complete, s", "dropout, s", "ratio", "complete, ±%", "dropout, ±%", "N"]
    table = pd.DataFrame(rows, columns=columns).groupby("aim").mean()
    print(sn.show(table, digits=2), flush=True)
    print(f"The aim is a ratio of at most {TIMES_AS_LONG}.")
    return (table["ratio"] > TIMES_AS_LONG).any()


def cases():
    """Each plan, with its size, its trials and its other options."""
    selective = sn.MAR(cutoff=2, intercept=1, treatment=-0.75, interaction=1.5)
    engage, five = sn.read_plan("engage"), {"imputations": 5}
    return {
        "engage, 20% dropout": (engage.replace(missing=sn.Dropout(0.2)), 450, 12_000, {}),
        "small, 40% dropout": (scenario(10, missing=sn.Dropout(0.4)), 170, 12_000, five),
        "large, 40% dropout": (scenario(10, missing=sn.Dropout(0.4)), 450, 10_000, five),
        "selective": (scenario(10, structure="exchangeable", missing=selective), 250, 10_000, five),
        "binary, Holm": (
            uneven("binary", "everyone", 2.5).replace(missing=sn.MCAR(0.3)),
            300,
            10_000,
            five | {"correction": "holm"},
        ),
        "15 regimens": (sn.read_plan("adapt-r").replace(missing=sn.Dropout(0.3)), 600, 6000, five),
    }


def agreement():
    scores = []
    for name, (plan, n, trials, options) in cases().items():
        pair = plan.design.regimens[0], plan.design.regimens[-1]
        named = {"end": sn.Compare(*pair), "AUC": sn.Compare(*pair, on="auc")}
        named["pick"] = sn.PickBest(better="lower")
        joint_test = [PlannedAim(plan, sn.AllEqual())]
        if n >= few_imputed.smallest_size(plan, Settings(), planned_aims=joint_test):
            named["equal"] = sn.AllEqual()
        aims = list(named.values())
        options |= {"trials": trials, "progress": False, "workers": 1}
        slow = sn.power(plan, aims, n, rng=1, keep=True, **options)
        reach = few_imputed.reach(n, few_imputed.smallest_size(plan, slow.settings))
        fast = sn.power(plan, aims, [n, int(n * reach**2)], rng=2, **options)
        shown = ["power", "mc_se", "coverage", "bias", "empirical_se", "mean_se"]
        tables = []
        for result in (slow, fast):
            joint = result.joint.iloc[0, 1:].to_numpy().reshape(2, 2)
            rows = [result.table[shown][: len(aims)], pd.DataFrame(joint, columns=shown[:2])]
            tables.append(pd.concat(rows).set_axis([*named, "all", "any"]))
        z = (tables[1] - tables[0])["power"] / np.hypot(*(t["mc_se"] for t in tables))
        both = tables[0].join(tables[1].add_suffix("'")).assign(z=z)
        print(f"\n{name}, N = {n}; ' marks the shortcut, with {fast.donors} donors.")
        print(sn.show(both[[c + mark for c in shown for mark in ("", "'")] + ["z"]]), flush=True)
        scores += list(z.dropna())
    print(f"\nRoot mean square z: {np.sqrt(np.mean(np.square(scores))):.2f}")
    return np.abs(scores).max() > Z


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    parts = {"speed": speed, "agreement": agreement}
    failed = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(int(any(failed)))
