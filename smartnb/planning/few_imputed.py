"""Power with missing data, from a few imputed trials and many complete ones.

Imputing a trial costs a hundred times as much as drawing it. But what deletion and imputation do to
a trial's estimates and covariances, in units of its own standard errors, is almost unrelated to how
the complete trial came out. So each imputed trial, a donor, lends that change to many complete
trials, which are then judged as if they had been imputed themselves.

Judging a trial is cheaper still than drawing it, so each recipient is judged under several donors.
The Monte Carlo error then has two parts: the spread between the donors' results, and what those
results have in common because they share their recipients.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from smartnb.common import checks
from smartnb.estimation.trials import FittedTrials
from smartnb.model.aims.evidence import Evidence
from smartnb.model.analysis import imputes
from smartnb.model.moments import Moments
from smartnb.model.plan import Plan
from smartnb.planning.cost import Cost
from smartnb.planning.engine import run
from smartnb.planning.planned_aims import PlannedAim, analyse, imputed_evidence, judge
from smartnb.planning.settings import Settings
from smartnb.planning.tally import Tally, averaged
from smartnb.planning.workers import in_threads, progress_bar, worker_count
from smartnb.simulation.paths import Source
from smartnb.simulation.trial import enrolled

RECIPIENTS = 10  # complete trials that are drawn for each donor
LENDERS = 4  # donors under whom each of them is judged; an even number
REACH = 1.5  # donors lend to trials up to this many times larger or smaller than themselves
AMPLE = 40  # people seen in the smallest cell from which that holds; the reach shrinks with fewer
FEWEST_SEEN = 15  # people expected in any cell at any occasion; with fewer, every trial is imputed
FEWEST_TRIALS, FEWEST_DONORS = 100, 30
WORTH = 20  # imputed trials that a donor is worth at best
PLAIN_WORTH = 5  # the same without control variates
RIDGE = 0.01  # keeps a direction in which a trial has almost no variance from being magnified


class _Results(NamedTuple):
    """What came of some donors. The last axis has the donors or, from `halves` on, recipients."""

    values: np.ndarray  # the first of the `averaged` arrays
    met: np.ndarray  # the second
    controls: np.ndarray  # control variates, whose true means are zero
    halves: np.ndarray  # `met`, under each half of a recipient's donors
    luck: np.ndarray  # the first `controls`, which are the recipients' own


def tally(
    source: Source,
    planned_aims: Sequence[PlannedAim],
    sizes: Sequence[int],
    settings: Settings,
    alone: bool = True,
    central: bool = False,
) -> Tally:
    """Simulate increasing `sizes`, with donors where they can stand in for imputing every trial.

    Each power is about as precise as `trials` imputed trials would make it, or more so. A plan that
    is not `alone` is one of many whose errors will be averaged, and gets a fixed, small effort.
    `central` says that only the middle of a curve through the sizes will be used.
    """
    cost = Cost(source, planned_aims, settings)
    check(cost, sizes, central)
    settings, parts = cost.settings, []
    plain, bands = _divided(cost, sizes, alone, central)
    for band in [plain] * bool(plain) + bands:
        found = None if band is plain else _from_donors(cost, band, alone, central)
        parts.append(
            found
            or Tally.of(run(source, planned_aims, band, settings), planned_aims, band, settings)
        )
    return Tally.joined(parts)


def check(cost: Cost, sizes: Sequence[int], central: bool) -> None:
    """Refuse what could not be done by imputing every trial. For a curve, its ends would do."""
    cost.check([sizes[0], sizes[-1]] if central and cost.settings.imputations else sizes)


def seconds(cost: Cost, sizes: Sequence[int], alone: bool = True, central: bool = False) -> float:
    """The time that `tally` is expected to take."""
    settings = cost.settings
    plain, bands = _divided(cost, sizes, alone, central)
    total = cost.seconds(plain, settings.trials, bool(settings.imputations)) if plain else 0
    donors = _first_donors(settings.trials, alone) * (2 if alone else 1)
    for band in bands:
        total += cost.seconds([_donor_size(cost, band, central)], donors, imputed=True)
        total += cost.seconds(band, donors * RECIPIENTS, imputed=False)
    return total


def smallest_size(
    plan: Plan, settings: Settings, alone: bool = True, planned_aims: Sequence[PlannedAim] = ()
) -> float:
    """The least size that donors can serve; infinite if there is none.

    A joint test needs more people. In small cells, imputation changes the shape of its covariance
    in a way that depends on the trial, so that lending the change overstates the power.
    """
    if plan.mechanism is None or not imputes(plan) or (alone and settings.trials < FEWEST_TRIALS):
        return np.inf
    # Missing data may depend on the baseline, so each cell is given a spread of baselines.
    baselines = plan.population.stated[0][0].quantile(np.linspace(-1.3, 1.3, 9))
    y = np.broadcast_to(baselines[:, None], (len(plan.shares), 9, plan.design.occasions))
    arm = np.array([[cell.arm] * 9 for cell in plan.design.cells])
    lost = np.broadcast_to(plan.mechanism.chances(plan.design, arm, y), y.shape).mean(axis=1)
    seen = AMPLE if any(len(each.region) > 1 for each in planned_aims) else FEWEST_SEEN
    return seen / max((plan.shares[:, None] * (1 - lost)).min(), 1e-12)


def reach(n: int, least: float) -> float:
    """How many times larger than `n` its donors may be, where `least` is the `smallest_size`.

    Imputation does a little worse in small cells, which donors of another size would not show.
    """
    return 1 + (REACH - 1) * min(FEWEST_SEEN * n / least / AMPLE, 1)


def _divided(
    cost: Cost, sizes: Sequence[int], alone: bool, central: bool
) -> tuple[list[int], list[list[int]]]:
    """The sizes that are simulated plainly, and the others in bands that share their donors."""
    least = smallest_size(cost.source.plan, cost.settings, alone, cost.planned_aims)
    bands: list[list[int]] = []
    for n in reversed([n for n in sizes if n >= least]):
        if not bands or n * (REACH if central else reach(n, least)) ** 2 < bands[0][-1]:
            bands.insert(0, [])
        bands[0].insert(0, n)
    return [n for n in sizes if n < least], bands


def _donor_size(cost: Cost, band: Sequence[int], central: bool) -> int:
    """The middle of the band or, if only that is used, as few people as can still lend to it."""
    middle = np.sqrt(band[0] * band[-1])
    least = smallest_size(cost.source.plan, cost.settings, planned_aims=cost.planned_aims)
    ample = least * AMPLE / FEWEST_SEEN
    return round(min(max(middle / REACH, ample), middle) if central else middle)


def _first_donors(trials: int, alone: bool) -> int:
    return _whole_teams(max(trials / WORTH, FEWEST_DONORS) if alone else trials / PLAIN_WORTH)


def _whole_teams(donors: float) -> int:
    """At least so many donors, in a number that gives every recipient different `LENDERS`."""
    return LENDERS * max(int(np.ceil(donors / LENDERS)), 1)


def _from_donors(cost: Cost, band: list[int], alone: bool, central: bool) -> Tally | None:
    """Add donors until the powers are precise enough. None if some trial cannot be fitted."""
    settings, size = cost.settings, _donor_size(cost, band, central)
    # Imputation divides its own work, so a block may be larger here, which suits the recipients.
    step = _whole_teams(min(4 * cost.block([size], True), cost.block(band, False) // RECIPIENTS))
    threads = min(
        cost.threads(band, each, worker_count(settings.workers)) for each in (True, False)
    )
    blocks, done, wanted = [], 0, _first_donors(settings.trials, alone)
    with progress_bar(wanted, "imputed trials", settings.progress) as bar:
        while True:
            spans = [range(at, min(at + step, wanted)) for at in range(done, wanted, step)]
            bar.total = wanted
            for block in in_threads(partial(_results, cost, band, size), spans, threads):
                blocks.append(block)
                bar.update(block.met.shape[-1])
            results = _Results(*(np.concatenate(p, axis=-1) for p in zip(*blocks, strict=True)))
            if not (results.values[0] == 1).all():
                return None
            found, done = _tallied(cost, band, results), wanted
            allowed = np.maximum(found.power * (1 - found.power), 0.05) / settings.trials
            excess = found.errors**2 / allowed
            excess = (excess.mean(axis=1) if central else excess).max()
            if not alone or excess <= 1 or done >= settings.trials:
                return found
            # The excess is itself a rough figure, so only part of it is made up at a time.
            wanted = _whole_teams(min(max(np.sqrt(excess), 1.04) * done, settings.trials))


def _results(cost: Cost, band: list[int], size: int, span: range) -> _Results:
    """Impute the donors in `span`, who have `size` people each, and judge their recipients."""
    source, planned_aims, settings = cost.source, cost.planned_aims, cost.settings
    plan, count = source.plan, len(span)
    rng = checks.stream(settings.seed, span.start, size)
    cell, y, records = enrolled(source, size, count, rng)
    outcomes = y[..., : plan.design.occasions]
    fitted = FittedTrials.of(records, cost.estimator, checks.seed_of(rng))
    before = analyse(Moments.from_people(cell, y, len(plan.shares)), planned_aims, cost.estimator)
    after = imputed_evidence(fitted, planned_aims)
    recipients, measures, start = source.moments(band, count * RECIPIENTS, rng), [], 0
    for part in recipients.split(cost.width):
        place = np.arange(start, start := start + part.count.shape[1])
        complete = analyse(part, planned_aims, cost.estimator)
        lent = (
            [_lent(*e, (place - turn) % count) for e in zip(before, after, complete, strict=True)]
            for turn in range(LENDERS)
        )
        measures.append([judge(planned_aims, each, settings) for each in lent])
    joined = np.moveaxis(np.concatenate(measures, axis=-1), 0, 2)  # (measures, aims, turns, trials)
    values, met = (
        each.reshape(*each.shape[:-2], LENDERS, len(band), -1)
        for each in averaged(joined, planned_aims)
    )

    def by_donor(each: np.ndarray) -> np.ndarray:
        """From (..., turns, sizes, recipients) to (..., sizes, donors)."""
        each = each.reshape(*each.shape[:-1], RECIPIENTS, count).mean(axis=-2)
        return np.mean([np.roll(each[..., t, :, :], -t, axis=-1) for t in range(LENDERS)], axis=0)

    loadings = _loadings(plan, planned_aims)
    luck = _drawn_excess(plan, loadings, recipients, count * RECIPIENTS)
    seen = _seen_excess(plan, loadings, cell, outcomes, np.isfinite(records.y))
    controls = np.vstack([by_donor(np.array([luck] * LENDERS)), seen])
    halves = met.reshape(len(met), 2, -1, *met.shape[2:]).mean(axis=2).swapaxes(0, 1)
    return _Results(by_donor(values), by_donor(met), controls, halves, luck)


def _root(covariance: np.ndarray) -> np.ndarray:
    """Cholesky factors, (trials, k, k). A trial that failed has NaN elsewhere, and any factor."""
    matrices, identity = np.moveaxis(covariance, -1, 0), np.eye(len(covariance))
    usable = np.isfinite(matrices).all(axis=(1, 2)) & (np.einsum("kkb->bk", covariance) > 0).all(1)
    return np.linalg.cholesky(
        np.where(usable[:, None, None], matrices * (1 + RIDGE * identity), identity)
    )


def _lent(before: Evidence, after: Evidence, complete: Evidence, donor: np.ndarray) -> Evidence:
    """Each `complete` trial, changed as its `donor` was from `before` to `after` imputation."""
    scale = _root(complete.covariance) @ np.linalg.inv(_root(before.covariance))[donor]
    shift = np.einsum("bkl,lb->kb", scale, (after.estimate - before.estimate)[:, donor])
    covariance, steady = (
        np.moveaxis(scale @ np.moveaxis(each, -1, 0)[donor] @ scale.swapaxes(1, 2), 0, -1)
        for each in (after.covariance, after.steady)
    )
    freedom, missing = (
        np.asarray(each)[donor] for each in (after.freedom, after.missing_information)
    )
    lent = Evidence(complete.estimate + shift, covariance, steady, freedom, missing, complete.sides)
    return replace(lent, fell_back=np.asarray(after.fell_back)[donor])


def _loadings(plan: Plan, planned_aims: Sequence[PlannedAim]) -> np.ndarray:
    """How much one person's outcomes count toward each aim: (aims, cells, occasions)."""
    loadings = []
    for planned in planned_aims:
        weights = np.array(planned.groups.weights)
        effect = np.tensordot(planned.headline, planned.coefficients, axes=1)
        loadings.append((weights.T / (weights @ plan.shares)) @ effect)
    return np.array(loadings)


def _seen_excess(
    plan: Plan, loadings: np.ndarray, cell: np.ndarray, y: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    """Control variates for which outcomes happened to be seen: (3 x aims, donors).

    They are what inverse-probability weighting would add to the aim's sum, to its sum of squares
    and to its count of people. That foretells much of what imputation does, and has a mean of zero.
    """
    assert plan.mechanism is not None
    arm = np.array([each.arm for each in plan.design.cells])[cell]
    surprise = seen / np.maximum(1 - plan.mechanism.chances(plan.design, arm, y), 1e-12) - 1
    inside = (cell[:, None] == np.arange(len(plan.shares))[:, None]).astype(float)
    errors = y - _true_means(plan)[cell]
    kinds = (loadings, errors), (loadings**2, errors**2), (np.abs(loadings), 1)
    return np.vstack([np.einsum("act,dct->ad", w, inside @ (surprise * v)) for w, v in kinds])


def _drawn_excess(plan: Plan, loadings: np.ndarray, moments: Moments, trials: int) -> np.ndarray:
    """A control variate for how far each aim's sums lie above the truth: (aims, trials)."""
    errors = moments.mean[:, : plan.design.occasions] - _true_means(plan)[..., None]
    sums = np.tensordot(loadings, moments.count[:, None] * errors)
    return sums.reshape(len(sums), -1, trials).sum(axis=1)


def _true_means(plan: Plan) -> np.ndarray:
    return np.array([[margin.mean for margin in row] for row in plan.margins])


def _tallied(cost: Cost, band: list[int], results: _Results) -> Tally:
    """The donors' averages, adjusted by regression to controls of zero if there are enough."""
    values, met, controls, halves, luck = results
    donors = controls.shape[1]
    used = np.flatnonzero(controls.any(axis=1))[: max(donors // 10 - 1, 0)]
    sds = controls[used].std(axis=1, keepdims=True)
    x = np.column_stack([np.ones(donors), (controls[used] / sds).T])
    solve = np.linalg.pinv(x, rcond=1e-8)
    slopes = met @ solve.T
    residuals = met - slopes @ x.T
    noise = residuals @ residuals.swapaxes(1, 2) / (donors - x.shape[1]) * (solve[0] @ solve[0])
    # A recipient's results under different donors covary only through the recipient.
    own = used < len(luck)
    halves = halves - slopes[..., 1:][..., own] @ (luck[used[own]] / sds[own])
    one, other = halves - halves.mean(axis=-1, keepdims=True)
    roots, axes = np.linalg.eigh(one @ other.mT + other @ one.mT)
    noise += axes * roots.clip(0)[:, None] @ axes.mT / (2 * luck.shape[1] ** 2)
    means = values @ solve[0]
    means[0] = 1  # every trial was fitted
    power = slopes[..., 0].clip(0, 1)
    power[-2:] = np.minimum(power[-2], power[:-2].min(axis=0)), power.max(axis=0)
    return Tally(cost.planned_aims, band, cost.settings, means, power, noise, donors)
