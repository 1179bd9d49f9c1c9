"""Small trials that are analysed twice, complete and imputed, for the tests and a benchmark."""

import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import special

import smartnb as sn
from smartnb.estimation.trials import Estimator, FittedTrials
from smartnb.model.moments import Moments
from smartnb.model.records import UNKNOWN, Records
from smartnb.planning.planned_aims import PlannedAim, analyse, imputed_evidence, judge
from smartnb.planning.settings import Settings
from smartnb.replication.populations import populations
from smartnb.simulation.trial import enrolled, source_of

N, MOST_BIAS, MOST_LEVEL = 150, 0.15, 0.065
AIMS = {
    "first stage": sn.FirstStage(),
    "first stage, AUC": sn.FirstStage(on="auc"),
    "regimens": sn.Compare((+1, +1), (-1, +1)),
    "second stage": sn.SecondStage(),
}
#: Each family without any effect, and a value that divides its baselines about in half.
FAMILIES = {
    "binary": (sn.Binary(means=0.5), 1),
    "rare binary": (sn.Binary(means=0.2), 1),
    "poisson": (sn.Poisson(means=3), 3),
    "negative-binomial": (sn.NegativeBinomial(means=3, zeros=0.35), 2),
    "beta-binomial": (sn.BetaBinomial(size=28, means=10, sds=9), 8),
    "normal": (sn.Normal(means=5, sds=2), 5),
    "gamma": (sn.Gamma(means=4, sds=4), 3),
}
#: Large differences between second treatments: the family, its mean at baseline and at the end of
#: each, and response.
APART = {
    "binary": (sn.Binary, 0.4, (0.2, 0.55), 0.4),
    "poisson": (sn.Poisson, 5, (2.5, 7), sn.AtMost(3)),
    "negative-binomial": (partial(sn.NegativeBinomial, sds=4), 5, (3, 6), sn.AtMost(2)),
    "fivefold": (partial(sn.NegativeBinomial, sds=4), 5, (1.5, 8), sn.AtMost(2)),
    "beta-binomial": (partial(sn.BetaBinomial, size=28, sds=7), 10, (5, 14), sn.AtMost(4)),
    "normal": (partial(sn.Normal, sds=2), 5, (3, 6), sn.AtMost(4.5)),
    "gamma": (partial(sn.Gamma, sds=4), 5, (3, 7), sn.AtMost(2.5)),
}
POPULATIONS = cache(populations)


def modelled(family, mechanism):
    """A plan, and what draws its trials. Under "MAR" the two arms lose opposite kinds of people."""
    outcome, cutoff = FAMILIES[family]
    missing = {
        "MAR": sn.MAR(cutoff=cutoff, intercept=1, treatment=-1.5, interaction=3),
        "dropout": sn.Dropout(0.2, odds_ratio=1.5),
        "heavy dropout": sn.Dropout(0.4, odds_ratio=2),
    }[mechanism]
    with warnings.catch_warnings(action="ignore"):  # of a U-shaped outcome
        design, dependence = sn.Design([0, 4, 8, 12], 2), sn.Exchangeable(tau=0.6)
        plan = sn.Plan(design, outcome, 0.4, dependence, missing=missing)
    return plan, partial(enrolled, source_of(plan))


def apart(name, odds_ratio):
    """The same where the second treatments differ greatly, and 40% of the people drop out."""
    family, start, ends, response = APART[name]
    paths = [[start, start, (start + end) / 2, end] for end in ends]
    means = {(a1, a2): path for a1 in (1, -1) for a2, path in zip((1, -1), paths, strict=True)}
    with warnings.catch_warnings(action="ignore"):
        plan = sn.Plan(
            sn.Design([0, 4, 8, 12], 2),
            family(means=sn.ByRegimen(means)),
            response,
            sn.Exchangeable(tau=0.5),
            within="regimen",
            missing=sn.Dropout(0.4, odds_ratio=odds_ratio),
        )
    return plan, partial(enrolled, source_of(plan))


def foreign(name):
    """The same for people who follow no copula, and who leave by a rule that no plan has.

    In the first arm it is those with a high last outcome who leave, and in the other the low ones.
    """
    people = POPULATIONS()[name]
    design, (cells, outcomes) = people.design, people.paths
    with warnings.catch_warnings(action="ignore"):
        plan = people.plan().replace(missing=sn.Dropout(0.25))
    looks = np.array(design.tree[0].looks) - 1

    def draw(n, trials, rng):
        drawn = rng.integers(cells.size, size=(trials, n))
        cell, y = cells.take(drawn), outcomes.reshape(cells.size, -1)[drawn]
        arm, branch = np.array([(c.arm, c.branch) for c in design.cells]).T[:, cell]
        score = np.tanh((y - y.mean(axis=(0, 1))) / y.std(axis=(0, 1))) * (1 - 2 * arm[..., None])
        leaves = rng.random(y.shape) < special.expit(-2.7 + score)
        lost = np.roll(leaves, 1, axis=-1)
        lost[..., 0] = False
        lost = np.logical_or.accumulate(lost, axis=-1)
        passes = np.stack([people.rule.responds(y, look) for look in looks], axis=-1)
        settled = looks[np.where(passes.all(axis=-1), -1, passes.argmin(axis=-1))]
        left = np.take_along_axis(lost, settled[..., None], axis=-1)[..., 0]
        places = np.where(left, UNKNOWN, [branch, cell])
        return cell, y, Records(arm, *places, np.where(lost, np.nan, y), y[..., :0])

    return plan, draw


def compared(plan, draw, trials, aims=AIMS, seed=1):
    """For each aim: the `bias` that imputing adds, in SDs, and how often the truth is rejected."""
    settings, rng = Settings(), np.random.default_rng(seed)
    estimator, planned_aims = (
        Estimator.planned(plan, settings),
        [PlannedAim(plan, a) for a in aims.values()],
    )
    parts = []
    for batch in range(trials // 250):
        cell, y, records = draw(N, 250, rng)
        whole = analyse(Moments.from_people(cell, y, len(plan.shares)), planned_aims, estimator)
        imputed = imputed_evidence(FittedTrials.of(records, estimator, batch), planned_aims)
        parts.append([judge(planned_aims, each, settings)[:5] for each in (whole, imputed)])
    rows = {}
    for name, both in zip(aims, np.moveaxis(np.concatenate(parts, axis=-1), 2, 0), strict=True):
        fitted = both[:, 0].all(axis=0)
        (_, _, held, before, _), (_, _, covered, error, se) = both[..., fitted]
        added = (error - before) / error.std()
        rows[name] = {
            "bias": added.mean(),
            "bias_se": added.std() / np.sqrt(len(added)),
            "level": 1 - covered.mean(),
            "level_se": covered.std() / np.sqrt(len(added)),
            "complete level": 1 - held.mean(),
            "se / sd": np.sqrt(np.mean(se**2)) / error.std(),
            "failed": (~fitted).mean(),
        }
    return pd.DataFrame(rows).T


def excess_level(table):
    """How far each level is past its limit. Wald's test can pass `MOST_LEVEL` with no gaps too."""
    return table["level"] - np.maximum(MOST_LEVEL, table["complete level"])
