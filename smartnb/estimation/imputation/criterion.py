"""What a known rule of response says about a person's outcomes, seen or imputed."""

from dataclasses import dataclass

import numpy as np

from smartnb.estimation.bounds import Bounds
from smartnb.model.plan import Plan
from smartnb.model.response import Rule

CANDIDATES = 64  # quantiles of the seen outcomes, among which an allowed value is looked for


@dataclass(frozen=True)
class Criterion:
    """One arm's rule, and its looks, counted from 0. A responder passes every look.

    In the methods `y` is (people, occasions), with NaN for what is not known yet, and `responder`
    says for each person whether they are one.
    """

    rule: Rule
    looks: tuple[int, ...]
    bounds: Bounds

    def failed(self, y: np.ndarray, before: int) -> np.ndarray:
        """Who has failed a look before this occasion. Their outcomes until then must be known."""
        found = np.zeros(y.shape[:-1], dtype=bool)
        for look in self.looks:
            if look < before:
                found |= ~self.rule.responds(y, look)
        return found

    def candidates(self, outcomes: np.ndarray) -> np.ndarray:
        """Values from all over the range of the `outcomes`, and some that lie beyond it."""
        seen = np.sort(outcomes[np.isfinite(outcomes)])
        inside = seen[np.linspace(0, len(seen) - 1, CANDIDATES).astype(int)]
        low, high = seen[[0, -1]]
        steps = (high - low + 1) * 2.0 ** np.arange(-6, 5)
        grid = np.concatenate([low - steps, np.linspace(low, high, CANDIDATES), high + steps])
        grid = grid.clip(self.bounds.low, self.bounds.high)
        return np.union1d(inside, grid.round() if self.bounds.whole else grid)

    def contradicted(self, y: np.ndarray, responder: np.ndarray) -> np.ndarray:
        """Whose response the rule rules out, whatever their missing outcomes were."""
        candidates, unknown = self.candidates(y), np.isnan(y[:, 0])
        allowed = self._allows(y, responder, 0, np.nan_to_num(y[:, :1]), candidates)[:, 0]
        each = self._allows(y[unknown], responder[unknown], 0, candidates[None], candidates)
        allowed[unknown] = each.any(axis=1)
        return ~allowed

    def nearest_allowed(
        self,
        y: np.ndarray,
        responder: np.ndarray,
        occasion: int,
        drawn: np.ndarray,
        candidates: np.ndarray,
    ) -> np.ndarray:
        """The outcomes `drawn` for `occasion`, each moved as little as the rule demands.

        Where no candidate will do, the value in `y` stays, if there is one.
        """
        fits = self._allows(y, responder, occasion, drawn[:, None], candidates)[:, 0]
        wrong, found = np.flatnonzero(~fits), drawn.copy()
        allowed = self._allows(y[wrong], responder[wrong], occasion, candidates[None], candidates)
        nearest = np.where(allowed, np.abs(candidates - drawn[wrong, None]), np.inf).argmin(axis=1)
        kept = np.where(np.isnan(y[wrong, occasion]), drawn[wrong], y[wrong, occasion])
        found[wrong] = np.where(allowed.any(axis=1), candidates[nearest], kept)
        return found

    def _allows(
        self,
        y: np.ndarray,
        responder: np.ndarray,
        occasion: int,
        values: np.ndarray,
        candidates: np.ndarray,
    ) -> np.ndarray:
        """Whether each of `values`, (people or 1, k), at `occasion` leaves the response possible.

        A look whose outcome is not known yet may still have any of the `candidates`.
        """
        baseline, *outcomes = (values if j == occasion else y[:, j, None] for j in (0, *self.looks))
        can_pass: np.ndarray | bool = True
        can_fail: np.ndarray | bool = False
        if any(np.isnan(outcome).any() for outcome in outcomes):
            distinct, which = np.unique(baseline, return_inverse=True)
            met = self.rule.met(*np.broadcast_arrays(candidates, distinct[:, None]))
            which = which.reshape(baseline.shape)
            can_pass, can_fail = np.any(met, axis=1)[which], ~np.all(met, axis=1)[which]
        passes = np.ones((len(y), values.shape[1]), dtype=bool)
        fails = ~passes
        for outcome in outcomes:
            met, unknown = self.rule.met(outcome, baseline), np.isnan(outcome)
            passes &= np.where(unknown, can_pass, met)
            fails |= np.where(unknown, can_fail, ~met)
        return np.where(responder[:, None], passes, fails)


def criteria_of(plan: Plan) -> tuple[Criterion | None, ...]:
    """For each arm, its criterion, or None if response is not read from the outcomes."""
    bounds = Bounds.planned(plan)
    return tuple(
        Criterion(rule, tuple(look - 1 for look in arm.looks), bounds)
        if isinstance(rule, Rule)
        else None
        for arm, rule in zip(plan.design.tree, plan.rules, strict=True)
    )
