"""Q-learning and moderators in simulated trials: python tests/benchmarks/bench_tailoring.py

`speed` times Q-learning against a loop of plain least squares over the same number of resamples.
`coverage` is that of the 95% intervals for the first stage's four terms, and the lowest of the
second treatment's three. It also gives the bias and coverage of the rule's cross-fitted value.
`level` is how often a moderator that does nothing is significant at 5%. Name any of the three to
run only those; all of them take about 25 minutes. The exit status is 1 if the first stage covers
less than 93%.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import smartnb as sn

sys.path.insert(0, str(Path(__file__).parents[1]))
from tailored_trials import (
    EFFECTS,
    TAILORING,
    design_of,
    interaction_p_values,
    learned,
    limits,
    long,
    people,
    true_slopes,
    true_value,
)

TRIALS, RESAMPLES, LEAST = 1000, 400, 0.93
SETTINGS = [
    *((effect, 150, {}) for effect in EFFECTS),
    ("zero", 300, {"everyone": True}),
    ("nearly zero", 100, {"everyone": True, "counts": True}),
    ("regular", 100, {}),
    ("regular", 200, {"dropout": True}),
]
ASKED = {
    "first, sex": (sn.FirstStage(), "sex"),
    "first, site": (sn.FirstStage(), "site"),
    "second, sex": (sn.SecondStage(), "sex"),
    "second, x1": (sn.SecondStage(), "x1"),
    "regimens' ratio, x1": (sn.Compare((1, 1), (-1, 1), "auc", scale="ratio"), "x1"),
}
TRIAL_KINDS = {
    "N = 100": (100, {}),
    "N = 100, Wald": (100, {"options": {"test": "wald"}}),
    "N = 100, counts": (100, {"counts": True}),
    "N = 300, counts": (300, {"counts": True}),
    "N = 150, covariates": (150, {"options": {"covariates": ["y0", "x1", "site"]}}),
    "N = 200, dropout": (200, {"dropout": True}),
    "40 clusters": (400, {"clusters": 40, "options": {"cluster": "clinic"}}),
}


def speed():
    wide, seconds = people(300, np.random.default_rng(1), EFFECTS["zero"], everyone=True), []
    for _ in range(3):
        start = time.process_time()
        sn.q_learn(long(wide), design_of(everyone=True), **TAILORING, rng=1)
        seconds.append(time.process_time() - start)
    rng, start = np.random.default_rng(1), time.process_time()
    for _ in range(1000):
        again = wide.iloc[rng.integers(300, size=300)]
        for terms in (8, 4):
            np.linalg.lstsq(again.iloc[:, :terms].to_numpy(float), again.y2)
    loop = time.process_time() - start
    print(f"N = 300, 1,000 resamples: {min(seconds):.2f} s, {min(seconds) / loop:.2f} of the loop")


def coverage():
    rows = []
    for seed, (name, n, options) in enumerate(SETTINGS):
        results = list(learned(TRIALS, n, EFFECTS[name], seed, bootstrap=RESAMPLES, **options))
        population = {key: value for key, value in options.items() if key != "dropout"}
        (_, low, high), truth = limits(results), true_slopes(EFFECTS[name], **population)
        covers = ((low <= truth) & (truth <= high)).mean(axis=0)
        value = pd.DataFrame([result.value.iloc[0] for result in results])
        real = np.array([true_value(result, EFFECTS[name], **population) for result in results])
        holds = ((value.low <= real) & (real <= value.high)).mean()
        setting = ", ".join([name, f"N = {n}", *options])
        rows.append([setting, *covers[:4], covers[4:].min(), (value.estimate - real).mean(), holds])
    columns = ["effect of a2", "1", "x1", "a1", "a1:x1", "a2 terms", "value's bias", "value"]
    table = pd.DataFrame(rows, columns=columns)
    print(sn.show(table), f"Monte Carlo SE of a coverage: {(0.0475 / TRIALS) ** 0.5:.3f}", sep="\n")
    return table.iloc[:, 1:5].min(axis=None) < LEAST


def level():
    rows = {}
    for seed, (name, (n, kind)) in enumerate(TRIAL_KINDS.items()):
        p_values = interaction_p_values(TRIALS, n, seed, list(ASKED.values()), **kind)
        tested = np.isfinite(p_values)
        rows[name] = [*(p_values < 0.05).sum(axis=0) / tested.sum(axis=0), 1 - tested.mean()]
    print(sn.show(pd.DataFrame(rows, index=[*ASKED, "refused"]).T))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    with threadpool_limits(1):
        studies = [
            s for s in (speed, level, coverage) if s.__name__ in sys.argv or not sys.argv[1:]
        ]
        failures = [study() for study in studies]
    sys.exit(any(failures))
