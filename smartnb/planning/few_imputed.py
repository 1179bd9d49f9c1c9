"""Power with missing data, from a few imputed trials and many complete ones.

Imputing a trial costs a hundred times as much as drawing it. But what deletion and imputation do to
a trial's estimates and covariances, in units of its own standard errors, is almost unrelated to how
the complete trial came out. So each imputed trial, a donor, lends that change to many complete
trials, which are then judged as if they had been imputed themselves.

A donor and its recipients make one independent unit. The spread between units therefore gives a
Monte Carlo error that holds both the noise of the donors and that of the complete trials.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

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

RECIPIENTS = 24  # complete trials for each donor
REACH = 1.5  # donors lend to trials up to this many times larger or smaller than themselves
AMPLE = 40  # people seen in the smallest cell from which that holds; the reach shrinks with fewer
FEWEST_SEEN = 15  # people expected in any cell at any occasion; with fewer, every trial is imputed
FEWEST_TRIALS, FEWEST_DONORS = 100, 30
WORTH, PLAIN_WORTH = (
    14,
    5,
)  # imputed trials that a unit is worth at best, and without `_control_variates`
RIDGE = 0.01  # keeps a direction in which a trial has almost no variance from being magnified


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
        total += cost.seconds([_donor_size(band)], donors, imputed=True)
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


def _donor_size(band: Sequence[int]) -> int:
    return round(np.sqrt(band[0] * band[-1]))


def _first_donors(trials: int, alone: bool) -> int:
    return max(trials // WORTH, FEWEST_DONORS) if alone else max(-(-trials // PLAIN_WORTH), 3)


def _from_donors(cost: Cost, band: list[int], alone: bool, central: bool) -> Tally | None:
    """Add units until the powers are precise enough. None if some trial cannot be fitted."""
    settings, size = cost.settings, _donor_size(band)
    # Imputation divides its own work, so a block may be larger here, which suits the recipients.
    step = min(4 * cost.block([size], True), max(cost.block(band, False) // RECIPIENTS, 1))
    threads = min(
        cost.threads(band, each, worker_count(settings.workers)) for each in (True, False)
    )
    blocks, done, wanted = [], 0, _first_donors(settings.trials, alone)
    with progress_bar(wanted, "imputed trials", settings.progress) as bar:
        while True:
            spans = [range(at, min(at + step, wanted)) for at in range(done, wanted, step)]
            bar.total = wanted
            for block in in_threads(partial(_units, cost, band), spans, threads):
                blocks.append(block)
                bar.update(block[0].shape[-1])
            values, met, controls = (np.concatenate(p, axis=-1) for p in zip(*blocks, strict=True))
            if not (values[0] == 1).all():
                return None
            found, done = _tallied(cost, band, values, met, controls), wanted
            allowed = np.maximum(found.power * (1 - found.power), 0.05) / settings.trials
            excess = found.errors**2 / allowed
            excess = (excess.mean(axis=1) if central else excess).max()
            if not alone or excess <= 1 or done >= settings.trials:
                return found
            wanted = min(int(np.ceil(1.1 * excess * done)), settings.trials)


def _units(cost: Cost, band: list[int], span: range) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For the donors in `span`: their recipients' `averaged` arrays, and the control variates."""
    source, planned_aims, settings = cost.source, cost.planned_aims, cost.settings
    plan, size, count = source.plan, _donor_size(band), len(span)
    rng = checks.stream(settings.seed, span.start, size)
    cell, y, records = enrolled(source, size, count, rng)
    outcomes = y[..., : plan.design.occasions]
    fitted = FittedTrials.of(records, cost.estimator, checks.seed_of(rng))
    before = analyse(Moments.from_people(cell, y, len(plan.shares)), planned_aims, cost.estimator)
    after = imputed_evidence(fitted, planned_aims)
    recipients, measures, start = source.moments(band, count * RECIPIENTS, rng), [], 0
    for part in recipients.split(cost.width):
        donor = np.arange(start, start := start + part.count.shape[1]) % count
        complete = analyse(part, planned_aims, cost.estimator)
        lent = [_lent(*each, donor) for each in zip(before, after, complete, strict=True)]
        measures.append(judge(planned_aims, lent, settings))
    joined = np.concatenate(measures, axis=-1).reshape(
        -1, len(planned_aims), len(band), start // len(band)
    )
    values, met = (
        each.reshape(*each.shape[:-1], RECIPIENTS, count).mean(axis=-2)
        for each in averaged(joined, planned_aims)
    )
    seen = _seen_excess(plan, cell, outcomes, np.isfinite(records.y))
    return (
        values,
        met,
        _control_variates(plan, planned_aims, [seen, _drawn_excess(plan, recipients, count)]),
    )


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


def _seen_excess(plan: Plan, cell: np.ndarray, y: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """What the outcomes that happened to be seen add to each cell's sums: see `_control_variates`.

    It is the change under inverse-probability weighting, which foretells much of what imputation
    does.
    """
    assert plan.mechanism is not None
    arm = np.array([each.arm for each in plan.design.cells])[cell]
    surprise = seen / np.maximum(1 - plan.mechanism.chances(plan.design, arm, y), 1e-12) - 1
    inside = cell[:, None] == np.arange(len(plan.shares))[:, None]  # (trials, cells, people)
    return inside.astype(float) @ (surprise * (y - _true_means(plan)[cell]))


def _drawn_excess(plan: Plan, moments: Moments, donors: int) -> np.ndarray:
    """How far each cell's sums lie above their true values in all of a donor's recipients."""
    errors = moments.mean[:, : plan.design.occasions] - _true_means(plan)[..., None]
    sums = (moments.count[:, None] * errors).reshape(*errors.shape[:2], -1, donors).sum(axis=2)
    return np.moveaxis(sums, -1, 0)


def _true_means(plan: Plan) -> np.ndarray:
    return np.array([[margin.mean for margin in row] for row in plan.margins])


def _control_variates(
    plan: Plan, planned_aims: Sequence[PlannedAim], excess: Sequence[np.ndarray]
) -> np.ndarray:
    """How far chance favoured each aim in each unit: (kinds of chance x aims, units).

    Each `excess` is (units, cells, occasions). Its mean is exactly zero, so it serves as a control
    variate.
    """
    loadings = []
    for planned in planned_aims:
        weights = np.array(planned.groups.weights)
        effect = np.tensordot(planned.headline, planned.coefficients, axes=1)
        loadings.append((weights.T / (weights @ plan.shares)) @ effect)
    return np.array([np.tensordot(sums, own) for sums in excess for own in loadings])


def _tallied(
    cost: Cost, band: list[int], values: np.ndarray, met: np.ndarray, controls: np.ndarray
) -> Tally:
    """The units' averages, adjusted by regression to `controls` of zero if there are enough."""
    units = controls.shape[1]
    controls = controls[controls.any(axis=1)][: max(units // 10 - 1, 0)]
    x = np.column_stack([np.ones(units), (controls / controls.std(axis=1, keepdims=True)).T])
    solve = np.linalg.pinv(x, rcond=1e-8)
    residuals = met - met @ solve.T @ x.T
    noise = residuals @ residuals.swapaxes(1, 2) / (units - x.shape[1]) * (solve[0] @ solve[0])
    means = values @ solve[0]
    means[0] = 1  # every trial was fitted
    power = (met @ solve[0]).clip(0, 1)
    power[-2:] = np.minimum(power[-2], power[:-2].min(axis=0)), power.max(axis=0)
    return Tally(cost.planned_aims, band, cost.settings, means, power, noise, units)
