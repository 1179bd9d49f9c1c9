"""The pilot's estimates as tables, with 95% intervals."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

from smartnb.common.checks import MAX_RHO
from smartnb.model.calibration import Calibration, largest
from smartnb.model.outcomes import Binary
from smartnb.model.plan import Plan
from smartnb.pilot.estimates import PilotEstimates, jackknife_error
from smartnb.pilot.grouping import Sample
from smartnb.pilot.pattern import PilotPattern
from smartnb.pilot.polychoric import LIMIT, Pairs

COLUMNS = ["estimate", "low", "high"]
RHOS = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.88, 0.94, 0.98])
Pivot = Callable[[PilotEstimates], tuple[np.ndarray, np.ndarray]]  # estimates and standard errors


def _wilson(share: float, people: float) -> tuple[float, float, float]:
    interval = stats.binomtest(round(share * people), int(people)).proportion_ci(method="wilson")
    return share, interval.low, interval.high


def _studentised(pivot: Pivot, own: PilotEstimates, resamples: PilotEstimates) -> np.ndarray:
    """Bootstrap-t intervals, (strata, 3), which keep their level for skewed outcomes."""
    (centre, se), (values, errors) = pivot(own), pivot(resamples)
    # A resample with no variation has no standard error, and borrows the sample's.
    t = (np.where(np.isfinite(values), values, centre - 3 * se) - centre) / np.where(
        errors > 0, errors, se
    )
    low, high = centre - np.quantile(t, [0.975, 0.025], axis=0) * se
    return np.column_stack([centre[0], low, high])


def _mean(e: PilotEstimates) -> tuple[np.ndarray, np.ndarray]:
    return e.mean, np.sqrt(e.variance / np.maximum(e.count, 1))


def _log_sd(e: PilotEstimates) -> tuple[np.ndarray, np.ndarray]:
    n = np.maximum(e.count, 2)
    se = np.sqrt((e.kurtosis - (n - 3) / (n - 1)) / n) / 2
    return np.log(np.where(e.variance > 0, e.variance, np.nan)) / 2, se


def margins(sample: Sample, own: PilotEstimates, resamples: PilotEstimates) -> list[pd.DataFrame]:
    """The tables of means, of shares of zeros and of standard deviations."""
    count, family = own.count[0], sample.family
    labels = pd.DataFrame(
        {
            "group": [sample.who(s.group) for s in sample.strata],
            "occasion": [s.occasion + 1 for s in sample.strata],
            "people": count.astype(int),
        }
    )
    means = _studentised(_mean, own, resamples).clip(family.low, family.high)
    zeros = np.array(list(map(_wilson, own.zeros[0], count)))
    sds = np.exp(_studentised(_log_sd, own, resamples))
    if family.kind is Binary:  # its spread follows from its mean
        means = np.array(list(map(_wilson, own.mean[0], count)))
        (share, low, high), far = means.T, np.abs(means[:, 1:] - 0.5).max(axis=1)
        shares = np.column_stack([share, 0.5 + far, np.clip(0.5, low, high)])
        sds = np.sqrt(shares * (1 - shares))
    return [labels.join(pd.DataFrame(part, columns=COLUMNS)) for part in (means, zeros, sds)]


def rates(sample: Sample, plan: Plan) -> pd.DataFrame:
    """Each arm's share of responders, and the share that the fitted family gives."""
    rows = []
    for group in (division for division in sample.divisions if division.rule):
        responders, others = (int(sample.members(part).sum()) for part in group.parts)
        fitted = plan.response_rates[plan.design.tree[sample.sources.index(group)].code]
        people = responders + others
        rows.append((sample.who(group), people, *_wilson(responders / people, people), fitted))
    return pd.DataFrame(rows, columns=["group", "people", *COLUMNS, "fitted"])


def _fisher(
    own: float, jackknife: np.ndarray, sample: Sample, stopped: bool = False
) -> tuple[float, float, float]:
    """A correlation with a t interval on Fisher's scale.

    The bootstrap's standard error is too small in groups of a few dozen people with skewed
    outcomes, and the jackknife's is not. But replicates that have `stopped` at a limit vary too
    little, so the standard error is then at least that of normal outcomes.
    """
    freedom = max(len(sample.y) / len(sample.groups) - 1, 2)
    error = jackknife_error(np.arctanh(jackknife.clip(-MAX_RHO, MAX_RHO)))
    if stopped or (np.abs(jackknife) >= MAX_RHO).any():
        error = max(error, max(len(sample.y) - 3 * len(sample.groups), 1) ** -0.5)
    half = stats.t.ppf(0.975, freedom) * error
    low, high = np.tanh(np.arctanh(np.clip(own, -MAX_RHO, MAX_RHO)) + np.array([-half, half]))
    return own, min(low, own), max(high, own)


def _past_limit(own: float, pearson: np.ndarray, sample: Sample) -> tuple[float, float, float]:
    """A correlation that stopped at its limit, so that its own replicates show nothing.

    The data do not rule out a perfect one. The other end comes from the jackknife's replicates of
    the `pearson` correlation, which has no such limit, and is never stronger than the latent one.
    """
    weaker = min(np.nanmean(pearson) * np.sign(own), abs(own))
    end = _fisher(weaker, pearson, sample, stopped=True)[1]
    return (own, end, 1.0) if own > 0 else (own, -1.0, -end)


def _polychoric(
    own: float, jackknife: np.ndarray, pearson: np.ndarray, sample: Sample
) -> tuple[float, float, float]:
    """A latent correlation and its interval. `pearson` has replicates of the plain one."""
    if abs(own) >= LIMIT:
        return _past_limit(own, pearson, sample)
    return _fisher(own, jackknife, sample, stopped=bool((np.abs(jackknife) >= LIMIT).any()))


def lags(
    sample: Sample, own: PilotEstimates, jackknife: PilotEstimates, plan: Plan
) -> pd.DataFrame:
    """The table of the correlation at each lag."""
    pairs, rows = Pairs(sample), []
    pearson, fitted = np.nan_to_num(own.pearson[0]), plan.latent[pairs.early, pairs.late]
    for lag, gap in enumerate(pairs.gaps):
        if people := (weight := own.together[0] * (pairs.lag == lag)).sum():  # (groups, pairs)
            plain = pairs.pooled(jackknife.pearson, weight)
            latent = _polychoric(own.latent[0, lag], jackknife.latent[:, lag], plain, sample)
            means = [(values * weight).sum() / people for values in (fitted, pearson)]
            rows.append((gap, int(people), *latent, *means))
    return pd.DataFrame(rows, columns=["lag", "pairs", *COLUMNS, "fitted", "pearson"])


def dependence(
    sample: Sample,
    own: PilotEstimates,
    jackknife: PilotEstimates,
    plan: Plan,
    pattern: PilotPattern | None,
) -> pd.DataFrame:
    """The table of tau and rho: those of `pattern`, or else of the sample's structure."""
    table = pd.DataFrame(index=pd.Index([], name="dependence"), columns=COLUMNS, dtype=float)
    if pattern:
        strongest = pattern.pairs(own)[0].argmax()
        only = own.together[0] * (np.arange(own.together.shape[-1]) == strongest)
        stopped = [(pattern.unshrunk(e)[:, strongest] >= LIMIT) for e in (own, jackknife)]
        for name, replicates in zip(("tau", "rho"), pattern.strengths(jackknife), strict=True):
            table.loc[name] = (
                _past_limit(
                    getattr(plan, name), Pairs(sample).pooled(jackknife.pearson, only), sample
                )
                if stopped[0].any()
                else _fisher(
                    getattr(plan, name), replicates, sample, stopped=bool(stopped[1].any())
                )
            )
    elif len(sample.times) > 1:
        pairs = Pairs(sample, sample.structure)
        mean, means = (pairs.pooled(e.pearson, e.together) for e in (own, jackknife))
        pooled = np.array(_fisher(mean[0], means, sample))
        table.loc["tau"] = _tau(pooled, sample, pairs, own.together[0], plan)
        rho, rhos = (e.rho(sample.structure) for e in (own, jackknife))
        table.loc["rho"] = _polychoric(rho[0], rhos, means, sample)
    return table.assign(fitted=[plan.tau, plan.rho]) if len(table) else table


def _tau(
    pooled: np.ndarray, sample: Sample, pairs: Pairs, counts: np.ndarray, plan: Plan
) -> np.ndarray:
    """The largest correlation in a model whose pooled correlation is each of `pooled`.

    The largest of many observed correlations is mostly luck, and far too high. Their weighted mean
    is not, and the fitted margins say how far the largest true one lies above it.
    """
    groups = [sample.group(cell) for cell in plan.design.cells]
    cells = [groups.index(group) for group in sample.groups]
    calibration = Calibration([sample.margins(plan)[cell] for cell in cells], pairs.matrix)
    matrices = np.array([calibration.correlations(rho) for rho in RHOS])
    means = pairs.pooled(matrices[..., pairs.early, pairs.late], counts)
    taus = np.interp(np.abs(pooled), [*means, 1], [*map(largest, matrices), 1])
    return np.sign(pooled) * taus
