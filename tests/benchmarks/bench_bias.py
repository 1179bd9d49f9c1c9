"""The bias and level after imputation at N = 150: python tests/benchmarks/bench_bias.py

Each row is 5,000 trials with 10 imputations. `bias` is what deleting and imputing add to the
estimate's error, in its standard deviations, and `level` is how often the true effect is rejected.
It takes a few minutes.
"""

import sys
from itertools import product
from pathlib import Path

import pandas as pd

import smartnb as sn

sys.path.insert(0, str(Path(__file__).parents[1]))
from imputed_trials import (
    APART,
    FAMILIES,
    MOST_BIAS,
    POPULATIONS,
    apart,
    compared,
    excess_level,
    foreign,
    modelled,
)

TRIALS = 5000


def main():
    cases = {
        ", ".join(each): modelled(*each)
        for each in product(FAMILIES, ["MAR", "dropout", "heavy dropout"])
    }
    cases |= {f"{n}, apart, odds {odds}": apart(n, odds) for n, odds in product(APART, [1, 2])}
    cases |= {name: foreign(name) for name in POPULATIONS()}
    table = pd.concat({name: compared(*case, TRIALS) for name, case in cases.items()})
    print(sn.show(table.drop(columns=["bias_se", "level_se"]).reset_index(names=["case", "aim"])))
    bias, excess = table["bias"].abs().max(), excess_level(table)
    print(f"The largest bias is {bias:.2f} (the aim is under {MOST_BIAS}).")
    print(f"The most that a level passes its limit by is {excess.max():.3f}, with an SE of 0.003.")
    return bias > MOST_BIAS or (excess > 2 * table["level_se"]).any()


if __name__ == "__main__":
    sys.exit(int(main()))
