"""Many plans, each simulated a little, and what their trials say together."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model.analysis import imputes
from smartnb.model.plan import Plan
from smartnb.planning import few_imputed
from smartnb.planning.assurance.drawn_plans import MAX_PLANS, Draws
from smartnb.planning.assurance.power_spread import plausible_powers
from smartnb.planning.cost import Cost, refuse_long
from smartnb.planning.large_sample import LargeSample
from smartnb.planning.planned_aims import PlannedAim, family_of
from smartnb.planning.power import Aims, planned_aims_of
from smartnb.planning.settings import Settings
from smartnb.planning.tally import AVERAGED, Tally, doubts
from smartnb.planning.workers import in_threads, progress_bar, worker_count
from smartnb.simulation.trial import source_of

# By default, the trials of all plans together: at most, at least, and with missing data.
MOST_TRIALS, FEWEST_TRIALS, IMPUTED_TRIALS = 80_000, 10_000, 10_000
PEOPLE = 600 * MOST_TRIALS  # simulated in all, between those bounds
SAMPLE = 20  # plans from which the time and the size for all of them are guessed
WRONG_WAY = 0.01  # the part of an assurance that is worth a warning


class Ensemble:
    """The different plans among some that count equally, with their aims."""

    def __init__(self, plans: Sequence[Plan], aim: Aims, settings: Settings) -> None:
        if not (isinstance(plans, Draws) or checks.is_list(plans)):
            found = "one plan" if isinstance(plans, Plan) else f"a {type(plans).__name__}"
            raise InputError(
                f"`plans` is {found}, but must be a list of plans, such as "
                "sn.draw_plans(plan, effect_scale=(0.7, 1.3))."
            )
        if not 0 < len(plans) <= MAX_PLANS:
            raise InputError(f"`plans` has {len(plans):,} plans, but needs 1 to {MAX_PLANS:,}.")
        for index, plan in enumerate(plans):
            checks.instance(f"plans[{index}]", plan, Plan, "sn.Plan(...)")
        self.given = plans if isinstance(plans, Draws) else tuple(plans)
        self.caution = plans.caution if isinstance(plans, Draws) else ""
        counted = Counter(self.given)
        self.plans, self.copies = list(counted), np.array(list(counted.values()))
        place = {plan: index for index, plan in enumerate(self.plans)}
        #: For each given plan, its place among the different ones.
        self.place = np.array([place[plan] for plan in self.given])
        if len({plan.design.clustered for plan in self.plans}) > 1:
            raise InputError(
                "Some of the plans randomise clusters and some individuals, so `n` would not mean "
                "the same in all. Give them all a `cluster_size`, or none."
            )
        if aim is None and len({plan.aims for plan in self.plans}) > 1:
            raise InputError("The plans have different aims. Give the `aim` to judge them all by.")
        self._aim, self._settings = aim, settings
        first = planned_aims_of(self.plans[0], aim)
        self.aims, self.labels = tuple(q.aim for q in first), [q.label for q in first]
        #: The chance that each aim's interval is allowed to miss.
        self.levels = family_of(first, settings).levels(settings.alpha)

    @cached_property
    def planned_aims(self) -> list[list[PlannedAim]]:
        """(plans, aims). They are made on first use, so that a refusal need not wait for them."""
        return [planned_aims_of(plan, self._aim) for plan in self.plans]

    @cached_property
    def effects(self) -> np.ndarray:
        """The true effects: (plans, aims)."""
        return np.array([[planned.effect for planned in row] for row in self.planned_aims])

    @cached_property
    def _large(self) -> list[list[LargeSample]]:
        return [
            [
                LargeSample(plan, q, level, self._settings)
                for q, level in zip(row, self.levels, strict=True)
            ]
            for plan, row in zip(self.plans, self.planned_aims, strict=True)
        ]

    def check(self, sizes: Sequence[int], settings: Settings, rounds: float = 1) -> None:
        """Refuse to simulate every plan `rounds` times, if a sample of them shows it too costly."""
        seconds = []
        for index in range(0, len(self.plans), -(-len(self.plans) // SAMPLE)):
            plan, own = self.plans[index], replace(settings, trials=self._share(settings, index))
            cost = Cost(source_of(plan), planned_aims_of(plan, self._aim), own)
            cost.check(sizes)
            seconds.append(few_imputed.seconds(cost, sizes, alone=False))
        what = f"{len(self.given):,} plans with {settings.trials:,} `trials` each"
        total = rounds * float(np.mean(seconds)) * len(self.plans)
        refuse_long(total, what, settings.trials, "plans, sizes or aims")

    def _share(self, settings: Settings, index: int) -> int:
        """The trials of one of the different plans, for all its copies."""
        return int(min(settings.trials * self.copies[index], checks.MAX_TRIALS))

    def likely_size(self, target: float) -> float:
        """A quick guess at the largest aim's size: the middle one for a sample of the plans."""
        sizes = [
            max(
                LargeSample(plan, planned, level, self._settings).size(target)
                for planned, level in zip(
                    planned_aims_of(plan, self._aim), self.levels, strict=True
                )
            )
            for plan in self.plans[:: -(-len(self.plans) // SAMPLE)]
        ]
        return min(sorted(sizes)[len(sizes) // 2], checks.MAX_PEOPLE)

    def average(self, values: np.ndarray) -> np.ndarray:
        """The mean over the given plans, from values for the different ones on the first axis."""
        return np.average(values, axis=0, weights=self.copies)

    def large_sample(self, aim: int, n: float) -> np.ndarray:
        """Each plan's large-sample power."""
        return np.array([row[aim].power(n) for row in self._large])

    def trials(self, given: int | None, n: float) -> int:
        """The number of trials for each plan: as given, or else its share of a fixed effort."""
        if given is not None:
            return checks.whole("trials", given, 1, checks.MAX_TRIALS)
        total = min(max(PEOPLE / n, FEWEST_TRIALS), MOST_TRIALS)
        total = IMPUTED_TRIALS if any(map(imputes, self.plans)) else total
        return int(min(max(round(total / len(self.given), -1), 20), 5000))

    def starting_size(self, aim: int, target: float) -> float:
        """The large-sample size for an assurance, refusing one that no size can reach."""

        def gap(log_n: float) -> float:
            return float(self.average(self.large_sample(aim, np.exp(log_n)))) - target

        if (short := gap(np.log(checks.MAX_PEOPLE))) < 0:
            lost = [bool(row[aim].aim.hopeless(row[aim].truth)) for row in self.planned_aims]
            share = self.average(np.array(lost))
            cause = (
                f"{share:.0%} of the plans have no effect to find, or one on the wrong side"
                if share
                else "Too many of the plans have almost no effect"
            )
            raise InputError(
                f"No sample size gives {self.labels[aim]} an assurance of {target:g}: even "
                f"{checks.MAX_PEOPLE:,} people, the limit, reach only about {short + target:.2f}. "
                f"{cause}. Choose a lower target, or reconsider the doubt about the effect."
            )
        if gap(0) >= 0:
            return 1
        return float(np.exp(optimize.brentq(gap, 0, np.log(checks.MAX_PEOPLE), xtol=0.02)))

    def simulate(self, sizes: Sequence[int], aims: Sequence[int], settings: Settings) -> "Outcome":
        """Simulate every plan, each with its own random numbers, so that their errors cancel."""
        self.check(sizes, settings)
        seeds = checks.stream(settings.seed).integers(2**53, size=len(self.plans))
        workers, planned_aims = worker_count(settings.workers), self.planned_aims
        cost = Cost(source_of(self.plans[0]), planned_aims[0], settings)
        threads = cost.threads(sizes, any(map(imputes, self.plans)), workers)

        def one(index: int) -> Tally:
            own = replace(
                settings,
                trials=self._share(settings, index),
                seed=int(seeds[index]),
                workers=max(threads // len(self.plans), 1),
                progress=False,
            )
            asked = [planned_aims[index][aim] for aim in aims]
            return few_imputed.tally(source_of(self.plans[index]), asked, sizes, own, alone=False)

        found = []
        with progress_bar(len(self.plans), "plans", settings.progress) as bar:
            for tally in in_threads(one, range(len(self.plans)), threads):
                found.append(tally)
                bar.update()
        return Outcome(self, list(sizes), list(aims), settings, found)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What each plan's trials did. Methods take places in `aims` and `sizes`."""

    ensemble: Ensemble
    sizes: list[int]
    aims: list[int]
    settings: Settings
    tallies: list[Tally]

    @cached_property
    def trials(self) -> np.ndarray:
        """Each plan's number of trials."""
        return np.array([tally.settings.trials for tally in self.tallies])

    @cached_property
    def shares(self) -> np.ndarray:
        """Each plan's simulated power: (plans, aims, sizes)."""
        return np.array([tally.power[:-2] for tally in self.tallies])

    def _each(self, measure: str, aim: int, size: int) -> np.ndarray:
        return np.array([tally.means[AVERAGED.index(measure), aim, size] for tally in self.tallies])

    def _effective_trials(self, aim: int, size: int) -> np.ndarray:
        """For each plan, the number of plain trials that would make its power as noisy as it is."""
        lent = np.array([tally.donors > 0 for tally in self.tallies])
        noise = np.array([tally.noise[aim, size, size] for tally in self.tallies])[lent]
        if not noise.any():
            return self.trials
        share = self.shares[lent, aim, size]
        binomial = (share * (1 - share) + noise) / self.trials[lent]
        return self.trials * np.where(lent, binomial.sum() / noise.sum(), 1)

    @property
    def mean(self) -> np.ndarray:
        """The assurance: (aims, sizes)."""
        return self.ensemble.average(self.shares)

    def noise(self, aim: int) -> np.ndarray:
        """The Monte Carlo covariance of the assurance: (sizes, sizes)."""
        shares, count = self.shares[:, aim], len(self.ensemble.given)
        within = np.array([tally.noise[aim] for tally in self.tallies])
        noise = np.tensordot((self.ensemble.copies / count) ** 2, within, axes=1)
        if not isinstance(self.ensemble.given, Draws) or count == 1:
            return noise
        # The spread between drawn plans holds the noise of their trials as well.
        between = np.atleast_2d(np.cov(shares[self.ensemble.place].T)) / count
        return between if np.trace(between) > np.trace(noise) else noise

    def spread(self, aim: int, size: int) -> tuple[float, float, pd.DataFrame]:
        """The interval that holds 95% of the plans' powers, and a row for each plan."""
        ensemble, place = self.ensemble, self.ensemble.place
        guess = ensemble.large_sample(self.aims[aim], self.sizes[size])
        stream = checks.stream(self.settings.seed, 1)
        trials = self._effective_trials(aim, size)
        powers = plausible_powers(self.shares[:, aim, size] * trials, trials, guess, stream)[place]
        # The plain mean is unbiased, so the powers are centred on it.
        powers = (powers + self.mean[aim, size] - powers.mean()).clip(0, 1)
        low, high = np.quantile(powers, [0.025, 0.975], axis=0).mean(axis=1)
        each = {
            "plan": np.arange(len(place)),
            "effect": ensemble.effects[place, self.aims[aim]],
            "power": powers.mean(axis=1),
            "simulated": self.shares[place, aim, size],
        }
        return float(low), float(high), pd.DataFrame(each)

    def details(self, aim: int, size: int) -> dict[str, object]:
        """One row of `Assurance.details`."""
        n, label = self.sizes[size], self.ensemble.labels[self.aims[aim]]
        if not (fitted := round(self._each("fitted", aim, size) @ self.trials)):
            raise InputError(
                f"No trial with `n` = {n} could be fitted for {label}. Use a larger one."
            )
        # Only a two-sided test can reject the wrong way.
        own, below = self.ensemble.aims[self.aims[aim]], self._each("below", aim, size)
        contrasts = [row[self.aims[aim]].contrast for row in self.ensemble.planned_aims]
        direction = np.sign(self.ensemble.average(np.array(contrasts)))
        wrong = below if direction > 0 else self.shares[:, aim, size] - below
        wrong = wrong * (own.tails == 2 and direction != 0)
        stated = {"confidence": 1 - self.ensemble.levels[self.aims[aim]]}
        return {
            "n": n,
            "aim": label,
            "mc_se": np.sqrt(self.noise(aim)[size, size]),
            "wrong_way": self.ensemble.average(wrong),
            "coverage": self._each("covered", aim, size) @ self.trials / fitted,
            "failed": int(self.trials.sum() - fitted),
            **(stated if self.settings.correction else {}),
        }

    def doubts(self, details: pd.DataFrame) -> list[str]:
        """What a reader of these rows must be told."""
        # A share is judged as well from a million trials as from more.
        total = min(int(self.trials.sum()), checks.MAX_TRIALS)
        failed = (details["failed"] * (total / self.trials.sum())).round().astype(int)
        settings, plan = replace(self.settings, trials=total), self.ensemble.plans[0]
        found = doubts(details.assign(failed=failed), settings, plan, self.ensemble.aims)
        worst = details.iloc[details["wrong_way"].argmax()]
        if worst["wrong_way"] > WRONG_WAY:
            found.append(
                f"At n = {worst['n']}, {100 * worst['wrong_way']:.1f} points of the assurance for "
                f"{worst['aim']} are rejections in the direction opposite to the plans' mean "
                "effect. To count one direction only, give the aim an `alternative`, with "
                f"alpha={self.settings.alpha / 2:g}."
            )
        return found
