"""Where the chosen family or structure does not describe the pilot, in plain words."""

import numpy as np
import pandas as pd
from scipy import special, stats

from smartnb.common import checks
from smartnb.model.dependence import ONE_NUMBER
from smartnb.model.outcomes import BetaBinomial, NegativeBinomial, Poisson
from smartnb.model.plan import Plan
from smartnb.model.response import Rule
from smartnb.pilot import intervals
from smartnb.pilot.estimates import PilotEstimates, jackknife_error, matched
from smartnb.pilot.grouping import Sample, Stratum
from smartnb.pilot.polychoric import LIMIT, Pairs, powered

LEVEL = 0.02  # of false alarms in one pilot, shared among all the places that are checked
# A large pilot shows departures too slight to matter. These are the least that are reported.
SHARE_GAP, VARIANCE_RATIO, CORRELATION_GAP = 0.05, 1.25, 0.1
NARROW, WIDE, CEILING, SHAPE = range(4)  # the kinds of fault
LISTED = 3  # places that are described one by one


def _variance_fault(y: np.ndarray, variance: float, kurtosis: float, level: float) -> bool:
    """Whether the variance of `y` is beyond chance for a distribution with these moments."""
    n, ratio = len(y), y.var(ddof=1) / variance
    freedom = 2 / (kurtosis / n + 2 / (n - 1))  # of the chi-squared with the same two moments
    low, high = stats.chi2.ppf([level / 2, 1 - level / 2], freedom) / freedom
    return not min(low, 1 / VARIANCE_RATIO) <= ratio <= max(high, VARIANCE_RATIO)


def _compare(sample: Sample, own: PilotEstimates, stratum: Stratum) -> tuple[float, str, int]:
    """The largest gap in cumulative share; what is wrong, if anything; and which kind of fault."""
    y, level = np.sort(sample.values(stratum)), LEVEL / len(sample.modelled)
    mean, spread = matched(sample, own, stratum)
    fitted, variance = sample.family.distribution(mean, spread), y.var(ddof=1)
    # The gap is largest at an observed value, or just below one.
    values = np.unique(y)
    at = np.concatenate(
        [values, values - 1 if sample.family.discrete else np.nextafter(values, -np.inf)]
    )
    seen, expected = np.searchsorted(y, at, side="right") / len(y), fitted.cdf(at)
    worst = int(np.abs(seen - expected).argmax())
    gap = float(abs(seen - expected)[worst])
    nearest = sample.family.distribution(mean, sample.family.spread(mean, variance))
    reachable, kurtosis = map(float, nearest.stats("vk"))
    if _variance_fault(y, reachable, kurtosis, level):
        words = (
            f"the outcomes are {'under' if variance < reachable else 'over'}dispersed, with mean "
            f"{mean:.3g} and variance {variance:.3g}, but the family's variance is "
            f"{'at least' if variance < reachable else 'at most'} {reachable:.3g}"
        )
        return gap, words, NARROW if variance < reachable else WIDE
    beyond = float(fitted.sf(y[-1]))
    if beyond > SHARE_GAP / 2 and (1 - beyond) ** len(y) < level:
        return gap, f"no outcome is above {y[-1]:.4g}, but the family expects {beyond:.0%}", CEILING
    # The Dvoretzky-Kiefer-Wolfowitz bound holds for any distribution, counts included.
    if gap > max(np.sqrt(np.log(2 / level) / (2 * len(y))), SHARE_GAP):
        words = f"{seen[worst]:.0%} of outcomes are at most {at[worst]:.4g}"
        return gap, f"{words}, but the family expects {expected[worst]:.0%}", SHAPE
    return gap, "", SHAPE


def of_family(sample: Sample, own: PilotEstimates) -> tuple[pd.DataFrame, list[str]]:
    """A row for each stratum that the family is fitted to, and a statement of where it fails."""
    found = {stratum: _compare(sample, own, stratum) for stratum in sample.modelled}
    table = pd.DataFrame(
        [(sample.who(s.group), s.occasion + 1, g, not why) for s, (g, why, _) in found.items()],
        columns=["group", "occasion", "gap", "fits"],
    )
    faults = [(sample.where(s), why) for s, (_, why, _) in found.items() if why]
    if not faults:
        return table, []
    name = sample.family.name
    words = [f"The {name} does not fit at {where}: {why}." for where, why in faults[:LISTED]]
    if rest := [where for where, _ in faults[LISTED:]]:
        rest = rest if len(rest) <= LISTED else [f"{len(rest)} more places: see `agreement`"]
        words.append(f"Nor does it fit at {checks.listing(rest, 'or')}.")
    sides, kind = {side for *_, side in found.values()}, sample.family.kind
    if {NARROW, CEILING} & sides and kind in (NegativeBinomial, Poisson):
        words.append("For a count with a ceiling, use sn.BetaBinomial with that ceiling as `size`.")
    elif WIDE in sides and kind is Poisson:
        words.append("Use sn.NegativeBinomial: a Poisson plan would promise too much power.")
    elif NARROW in sides and kind is BetaBinomial:
        words.append("No count family has so little spread. Use sn.Normal instead.")
    else:
        words.append("Plot the fit to judge the shape, and compare other families.")
    return table, [" ".join(words)]


def of_rates(sample: Sample, plan: Plan) -> list[str]:
    """Where the fitted family gives a response rate that the pilot rules out."""
    rates = intervals.rates(sample, plan)
    cut = [
        isinstance(plan.rules[sample.sources.index(d)], Rule) for d in sample.divisions if d.rule
    ]
    rates = rates.loc[cut]
    z = np.abs(rates["fitted"] - rates["estimate"]) / (rates["high"] - rates["low"]) * 3.92
    far = (z > -special.ndtri(LEVEL / 4)) & (
        (rates["fitted"] - rates["estimate"]).abs() > SHARE_GAP
    )
    return [
        f"In the pilot, {row.estimate:.0%} of {row.group} responded. The fitted family gives "
        f"{row.fitted:.0%}, and a plan will use that rate. To keep the pilot's rate, give the "
        f"response rule rate={row.estimate:.2f}, or give each arm a rule with its own."
        for row in rates[far].itertuples()
    ]


def of_structure(sample: Sample, own: PilotEstimates, jackknife: PilotEstimates) -> list[str]:
    """Where the correlation at some lag is not what the structure gives, or is negative."""
    structure = sample.structure
    pairs, rho = Pairs(sample, structure), own.rho(structure)[0]
    if rho < 0:
        return [f"The estimate of rho is negative, {rho:.2f}. A plan from this pilot uses 0."]
    gaps, scatter = (
        e.latent - powered(e.rho(structure)[:, None], pairs.exponents) for e in (own, jackknife)
    )
    chance = -special.ndtri(LEVEL / (2 * max(len(pairs.gaps), 1)))
    limit = np.maximum([chance * jackknife_error(lag) for lag in scatter.T], CORRELATION_GAP)
    far = np.flatnonzero(np.abs(gaps[0]) > limit)
    if not len(far):
        return []
    lag = far[np.abs(gaps[0, far]).argmax()]
    return [
        f"The {ONE_NUMBER[structure].label} structure does not fit at a lag of "
        f"{pairs.gaps[lag]:g}. For visits that far apart, the pilot's latent correlation is "
        f"{own.latent[0, lag]:.2f}, but the structure gives {rho ** pairs.exponents[lag]:.2f}. "
        "Leave out `structure` to keep the pilot's own pattern."
    ]


def of_limit(sample: Sample, latent: np.ndarray) -> list[str]:
    """Where an estimate stopped at its limit. `latent` is one rho, or has one for each pair."""
    stopped, pairs = np.abs(latent) >= LIMIT - 1e-9, Pairs(sample)
    if not stopped.any():
        return []
    between = ""
    if len(latent) == len(pairs.early):
        first, others = stopped.argmax(), stopped.sum() - 1
        between = f" of occasions {pairs.early[first] + 1} and {pairs.late[first] + 1}"
        between += f", like that of {others} more of the pairs," * bool(others)
    return [
        f"The latent correlation{between} stops at the limit of its estimate, "
        f"{latent[stopped][0]:.2f}. The true one may be stronger still, and a plan "
        "will use the limit. Check that no occasion's outcomes were copied from another's."
    ]
