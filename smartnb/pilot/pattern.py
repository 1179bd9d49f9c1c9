"""A latent correlation for each pair of occasions, matched to the pilot and then shrunk.

The variance of an aim is a sum of covariances. So each pair gets the latent correlation at which
the plan's covariance, pooled over its cells, is the pilot's. In a small pilot those are noisy, and
they are moved toward a smooth pattern by as much as their scatter about it looks like chance.
Shrinking toward 0 would instead make every sum too small, and the trial with it.
"""

import numpy as np

from smartnb.model.calibration import Pairwise
from smartnb.model.dependence import matrices
from smartnb.model.plan import Plan
from smartnb.pilot.estimates import PilotEstimates, jackknife_error, moments
from smartnb.pilot.grouping import Sample
from smartnb.pilot.polychoric import LIMIT

GRID = np.linspace(-LIMIT, LIMIT, 57)  # latent correlations, between which the curves are straight
DECIMALS = 5  # kept in a plan, so that its file can be read


class PilotPattern:
    """The pilot's pattern for the cells of `plan`, whose own dependence plays no part.

    The cells are pooled as an effect of this `stage` weighs them. `shrinkage` is the share of the
    way that each pair is moved toward the smooth pattern.
    """

    def __init__(
        self, sample: Sample, plan: Plan, own: PilotEstimates, jackknife: PilotEstimates, stage: int
    ) -> None:
        design, margins = plan.design, sample.margins(plan)
        pairwise = Pairwise(margins)
        early, late = pairwise.pairs
        self._rows = [sample.groups.index(sample.group(cell)) for cell in design.cells]
        self._own = own.pearson[0, self._rows]  # (cells, pairs), as is all else here unless noted
        curves = np.array([pairwise.at(np.full(len(early), r)) for r in GRID])  # (GRID, ...)
        self._strongest = np.nan_to_num(np.fmax.reduce(curves, axis=1))  # (GRID, pairs)
        # A cell counts by its part in the variance of the regimens' means.
        regimens = [sum(c in design.cells_of(r) for r in design.regimens) for c in design.cells]
        mass = (plan.shares * regimens * [cell.weight**2 for cell in design.cells])[:, None]
        if stage == 2:
            mass = mass * [[cell.randomised] for cell in design.cells]
        usable = np.isfinite(self._own) & np.isfinite(curves[0])
        seen = [moments(sample, own, group) for group in sample.groups]
        means = np.array([seen[row][0] for row in self._rows])
        sds = np.sqrt([seen[row][1].diagonal() for row in self._rows])
        self._weights = usable * mass * sds[:, early] * sds[:, late]
        fitted_means = np.array([[margin.mean for margin in row] for row in margins])
        fitted_sds = np.sqrt([[margin.variance for margin in row] for row in margins])
        scale = usable * mass * fitted_sds[:, early] * fitted_sds[:, late]
        self._curves = (np.nan_to_num(curves) * scale).sum(axis=1)  # (GRID, pairs)
        # Part of an arm's covariance lies between its response groups. A plan has too little of it
        # before the decision, where outcomes say nothing of who will respond, so the correlation
        # within cells makes that up. Baseline is left as it is: its mean is shared by all arms.
        pilot, fitted = (_about_arms(plan, table) for table in (means, fitted_means))
        between = pilot[:, early] * pilot[:, late] - fitted[:, early] * fitted[:, late]
        counts = (early >= min(design.alike, 1)) & (stage == 1)
        self._lacking = (mass * between).sum(axis=0) * counts  # (pairs,)
        self._known = usable.any(axis=0)
        # A pair is as precise as its people are many, and as its outcomes follow their normals.
        middle, total = len(GRID) // 2, np.where(self._known, scale.sum(axis=0), np.inf)
        slope = (self._curves[middle + 1] - self._curves[middle - 1]) / total
        precision = own.together[0].sum(axis=0) * slope**2
        self._terms = _smooth_terms(np.array(design.times), baseline=design.alike > 0)
        root = np.sqrt(precision)
        self._fit = np.linalg.pinv(self._terms * root[:, None], rcond=1e-9) * root
        scatter, repeats = (
            self.unshrunk(e) - self._smooth(self.unshrunk(e)) for e in (own, jackknife)
        )
        chance = precision @ np.square([jackknife_error(pair) for pair in repeats.T])
        found = precision @ scatter[0] ** 2
        self.shrinkage = float(min(chance / found, 1)) if found > 1e-12 * precision.sum() else 0.0

    def unshrunk(self, estimates: PilotEstimates) -> np.ndarray:
        """Each pair's own latent correlation: (replicates, pairs)."""
        pearson = estimates.pearson[:, self._rows]
        pearson = np.nan_to_num(np.where(np.isnan(pearson), self._own, pearson))
        targets = (pearson * self._weights).sum(axis=1) + self._lacking
        found = [np.interp(t, c, GRID) for t, c in zip(targets.T, self._curves.T, strict=True)]
        return np.transpose(found) * self._known

    def _smooth(self, latent: np.ndarray) -> np.ndarray:
        return latent @ self._fit.T @ self._terms.T

    def pairs(self, estimates: PilotEstimates) -> np.ndarray:
        """The shrunk latent correlations: (replicates, pairs). One with no data is smooth."""
        raw, share = self.unshrunk(estimates), np.where(self._known, self.shrinkage, 1)
        return (raw + share * (self._smooth(raw) - raw)).clip(GRID[0], GRID[-1])

    def strengths(self, estimates: PilotEstimates) -> tuple[np.ndarray, np.ndarray]:
        """The tau and the rho of `pairs`: each (replicates,)."""
        latent = self.pairs(estimates).T
        taus = [np.interp(r, GRID, c) for r, c in zip(latent, self._strongest.T, strict=True)]
        return np.max(taus, axis=0), latent.max(axis=0)

    def matrix(self, estimates: PilotEstimates) -> tuple[np.ndarray, float]:
        """The first replicate's latent matrix, and the most that an entry moved to be possible."""
        shrunk = matrices.from_pairs(self.pairs(estimates)[0])
        if np.linalg.eigvalsh(shrunk)[0] >= matrices.FLOOR:
            return shrunk.round(DECIMALS), 0
        repaired = matrices.nearest(shrunk)
        return repaired.round(DECIMALS), float(np.abs(repaired - shrunk).max())


def _about_arms(plan: Plan, means: np.ndarray) -> np.ndarray:
    """Each cell's means less those of its arm: (cells, occasions)."""
    arm = np.array([cell.arm for cell in plan.design.cells])
    shares = (arm[:, None] == arm) * plan.shares
    return means - shares @ means / shares.sum(axis=1, keepdims=True)


def _smooth_terms(times: np.ndarray, baseline: bool) -> np.ndarray:
    """A line in the logarithm of the gap, and another for the pairs with baseline: (pairs, 4)."""
    early, late = np.triu_indices(len(times), 1)
    gaps = np.log((times[late] - times[early]) / np.diff(times).min())
    line = np.column_stack([np.ones(len(gaps)), gaps])
    return np.hstack([line, line * (early < baseline)[:, None]])
