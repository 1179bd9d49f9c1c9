"""A grant's questions: python tests/benchmarks/bench_grant.py speed|scenarios

`speed` sets `detectable` and `report` beside `sample_size`, by the clock, on every core and on one.
`scenarios` sets two corners of the report's table beside the sizes that simulating them gives.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import smartnb as sn
from smartnb.planning.assurance.effect_scaling import as_varied, varied
from smartnb.planning.assurance.tornado import RESPONSE
from smartnb.planning.scenarios import Scenarios

BEST, RIVAL, WORST = (1, 1), (1, -1), (-1, -1)
#: A plan like that of the book's first chapter.
FIRST = sn.Plan(
    sn.Design([0, 4, 8, 12, 24], decision_time=4),
    sn.BetaBinomial(
        size=14,
        means=sn.ByRegimen({"baseline": 8, BEST: 3.5, RIVAL: 4.5, WORST: 5}),
        sds={"baseline": 3.5, 24: 4},
    ),
    {1: sn.AtMost(2, rate=0.4), -1: sn.AtMost(2, rate=0.3)},
    sn.Fading(adjacent=0.7, distant=0.3, baseline=0.1),
    within="regimen",
    missing=sn.Dropout(0.2),
    covariate=sn.Covariate(baseline=True),
    aims=[sn.Compare(BEST, WORST), sn.Compare(BEST, RIVAL)],
    analysis={"correction": "holm"},
)


def seconds(work, *given, **options):
    times = []
    for _ in range(3):
        start = time.perf_counter()
        work(*given, rng=1, progress=False, **options)
        times.append(time.perf_counter() - start)
    return min(times)


def speed():
    one = FIRST.replace(aims=FIRST.aims[:1], analysis=None)
    plans = {"first chapter": FIRST, "one aim": one, "and complete": one.replace(missing=None)}
    for workers in (None, 1):
        for name, plan in (plans | {"engage": sn.read_plan("engage")}).items():
            size = seconds(sn.sample_size, plan, workers=workers)
            n = sn.sample_size(plan, rng=1).n
            ratio = seconds(sn.detectable, plan, n=n, workers=workers) / size
            print(f"workers={workers}, {name}: sample_size {size:.2f} s, detectable x{ratio:.1f}")
            if plan is FIRST:
                with tempfile.TemporaryDirectory() as folder:
                    own = seconds(sn.report, plan, Path(folder, "size.docx"), workers=workers)
                print(f"  report x{own / size:.2f}")


def scenarios():
    plans = {name: sn.read_plan(name) for name in ("starter", "abstinence", "adhd", "drinks")}
    plans = {name: plan.replace(missing=sn.Dropout(0.2)) for name, plan in plans.items()}
    for name, plan in ({"first chapter": FIRST} | plans).items():
        size = sn.sample_size(plan, rng=1)
        found, errors = Scenarios(size), []
        for effect, response, share in [(0, 0, 0.3), (-1, -1, 0.1)]:
            scenario, factor = found.effects[effect], found.lost(share)
            corner = plan.replace(missing_share=share)
            if steps := list(found.variations.get(RESPONSE, {}).values()):
                corner = as_varied(corner, size.hardest_first, steps[response])[0]
                factor = factor * found.responses[response][1]
            corner = varied(corner, effect_scale=[0.8, 1.2][effect])
            errors.append(found.size(scenario, factor) / sn.sample_size(corner, rng=2).n - 1)
        print(name, size.n, *(f"{error:+.1%}" for error in errors))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"speed": speed, "scenarios": scenarios}[sys.argv[1]]()
