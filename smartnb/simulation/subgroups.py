"""The complete generator: four subgroups and every potential outcome (the paper's section 4.2)."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError, Seed
from smartnb.common.text import Printable
from smartnb.model.calibration import largest
from smartnb.model.dependence import AR1, Exchangeable
from smartnb.model.moments import Moments
from smartnb.model.plan import Plan
from smartnb.simulation import potential
from smartnb.simulation.copula import Copula
from smartnb.simulation.lookup import Lookup
from smartnb.simulation.potential import RESPONSES, PotentialOutcomes

MAX_VALUES = 5 * 10**7  # potential outcomes held at once


@checks.known_options
@dataclass(frozen=True, repr=False)
class Subgroups(Printable):
    """The paper's four subgroups for a plan, with all their potential outcomes.

    Subgroup 1 would respond to both first treatments, 2 only to +1, 3 only to -1, and 4 to
    neither. Pass this to `simulate` or `power` in place of the plan to draw trials the paper's
    way: every potential outcome first, then randomise and reveal. Trials have the same
    distribution either way, unless `fixed` is set.

    Parameters
    ----------
    plan
        A `Plan` with two arms, both with a response, as in the paper.
    eta
        The latent correlation of potential outcomes on different paths. By default rho / 2; or,
        if a `Fading` or `Unstructured` dependence rules that out, the middle of the possible range.
    share4
        The share of people in subgroup 4 (the paper's n4 / N). By default the largest possible.
    fixed
        Give each subgroup its expected size, rounded up, as the paper does; a trial may then have
        up to 3 people too many. By default exactly n people fall into subgroups at random.
    """

    plan: Plan
    _: KW_ONLY
    eta: float | None = None
    share4: float | None = None
    fixed: bool = False

    def __post_init__(self) -> None:
        checks.instance("plan", self.plan, Plan, 'sn.read_plan("engage")')
        object.__setattr__(self, "plan", self.plan._by_cell())
        layouts = self._layouts  # refuses a design that has no such subgroups
        p, q = self.plan.response_rates.values()
        low, high = max(1 - p - q, 0), min(1 - p, 1 - q)
        share4 = high if self.share4 is None else checks.number("share4", self.share4)
        if not low - 1e-9 <= share4 <= high + 1e-9:
            raise InputError(
                f"`share4` is {share4:g}, but with response rates {p:.4g} and {q:.4g} the share "
                f"who respond to neither treatment must be from {low:.4g} to {high:.4g}."
            )
        eta = self._usual_eta() if self.eta is None else checks.number("eta", self.eta)
        object.__setattr__(self, "share4", share4)
        object.__setattr__(self, "eta", eta)
        if potential.room(self.plan, layouts, eta) < 0:
            raise InputError(
                f"With `eta` {eta:.4g} and rho {self.plan.rho:.4g} the correlation matrix of the "
                f"potential outcomes is not positive definite. {self._way_out()} Power does not "
                "depend on eta: `power(plan, ...)` works as it is."
            )

    def _usual_eta(self) -> float:
        """The paper's rho / 2, unless that does not suit a pattern that the paper does not have."""
        eta = self.plan.rho / 2
        if self.plan.dependence is None or isinstance(self.plan.dependence, AR1 | Exchangeable):
            return eta
        low, high = self.feasible_eta(self.plan) or (eta, eta)
        return eta if low <= eta <= high else (low + high) / 2

    def _way_out(self) -> str:
        feasible = self.feasible_eta(self.plan)
        if feasible is None:
            return "No eta is feasible with this dependence, so lower rho."
        return f"Give an `eta` from {feasible[0]:g} to {feasible[1]:g}."

    @staticmethod
    def feasible_eta(plan: Plan) -> tuple[float, float] | None:
        """The lowest and highest eta that `plan` allows; None if it allows none."""
        return potential.feasible_eta(plan._by_cell())

    @cached_property
    def _layouts(self) -> list[PotentialOutcomes]:
        return potential.layouts(self.plan)

    @cached_property
    def _copulas(self) -> list[Copula]:
        lookup = Lookup(margin for layout in self._layouts for margin in layout.margins)
        return [
            Copula(layout.margins, potential.latent(self.plan, layout, self.eta or 0), lookup)
            for layout in self._layouts
        ]

    @property
    def shares(self) -> np.ndarray:
        """The share of people in subgroups 1 to 4 (the paper's section 4.2.4)."""
        (p, q), neither = self.plan.response_rates.values(), self.share4 or 0
        shares = np.array([p + q + neither - 1, 1 - q - neither, 1 - p - neither, neither])
        shares[shares < 1e-9] = 0
        return shares / shares.sum()

    def sizes(self, n: int) -> np.ndarray:
        """The paper's fixed sizes for `n` people: each subgroup's expected size, rounded up."""
        expected = self.shares * checks.whole("n", n, 1, checks.MAX_PEOPLE)
        return np.ceil(np.round(expected, 6)).astype(int)  # or 0.6 * 500 would become 301

    @property
    def table(self) -> pd.DataFrame:
        """A row for each subgroup: its responses, share, cells and count of potential outcomes."""
        design = self.plan.design
        columns: dict[str, object] = {
            f"responds to {arm.name}": ["yes" if r[arm.position] else "no" for r in RESPONSES]
            for arm in design.tree
        }
        columns["share"] = self.shares
        columns["cells"] = [" ".join(design.letters[c] for c in x.paths) for x in self._layouts]
        columns["potential outcomes"] = [len(layout.names) for layout in self._layouts]
        return pd.DataFrame(columns, index=pd.RangeIndex(1, 5, name="subgroup"))

    def _layout(self, subgroup: int) -> PotentialOutcomes:
        return self._layouts[checks.whole("subgroup", subgroup, 1, 4) - 1]

    def margins(self, subgroup: int) -> pd.DataFrame:
        """The mean and variance, after truncation, of each potential outcome of a subgroup."""
        layout = self._layout(subgroup)
        return pd.DataFrame(
            [(margin.mean, margin.variance) for margin in layout.margins],
            index=pd.Index(layout.names, name="potential outcome"),
            columns=["mean", "variance"],
        )

    def correlation(self, subgroup: int) -> pd.DataFrame:
        """The latent correlations of a subgroup's potential outcomes (the paper's Equation 8)."""
        layout = self._layout(subgroup)
        matrix = potential.latent(self.plan, layout, self.eta or 0)
        return pd.DataFrame(matrix, index=layout.names, columns=layout.names)

    def _members(self, n: int, trials: int, rng: np.random.Generator) -> np.ndarray:
        """Each person's subgroup, counted from 0: (trials, people)."""
        if not self.fixed:
            return rng.choice(4, size=(trials, n), p=self.shares)
        return rng.permuted(np.tile(np.repeat(range(4), self.sizes(n)), (trials, 1)), axis=1)

    def _checked(self, n: int) -> int:
        return checks.whole(
            "n", n, 1, min(checks.MAX_PEOPLE, MAX_VALUES // len(self._layouts[-1].names))
        )

    def potential_outcomes(self, n: int, *, rng: Seed = None) -> pd.DataFrame:
        """Simulate `n` people with every potential outcome; NaN where one does not exist.

        A column such as `y3(+1,0,-1)` is the outcome at occasion 3 after first treatment +1,
        non-response and second treatment -1. `simulate(self, n, rng=...)` with the same seed
        randomises and reveals these very people.
        """
        stream = checks.stream(checks.seed_of(rng))
        member = self._members(self._checked(n), 1, stream)[0]
        names = potential.layout_of(self.plan, range(len(self.plan.design.cells))).names
        frame = pd.DataFrame(np.nan, pd.RangeIndex(1, len(member) + 1, name="id"), names)
        for index, outcomes in enumerate(self._draw(member, stream, exact=True)):
            frame.loc[member == index, self._layouts[index].names] = outcomes
        frame.insert(0, "subgroup", member + 1)
        return frame

    def _draw(self, member: np.ndarray, rng: np.random.Generator, exact: bool) -> list[np.ndarray]:
        return [
            copula.draw(int((member == index).sum()), rng, exact)
            for index, copula in enumerate(self._copulas)
        ]

    def people(
        self, n: int, trials: int, rng: np.random.Generator, exact: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Randomise and reveal: cells, (trials, people), and outcomes, with occasions last."""
        design, member = self.plan.design, self._members(self._checked(n), trials, rng)
        cell, y = np.empty_like(member), np.empty((*member.shape, design.occasions))
        for index, outcomes in enumerate(self._draw(member, rng, exact)):
            reach, seen = map(np.array, zip(*self._layouts[index].paths.items(), strict=True))
            chances = [1 / design.cells[position].weight for position in reach]
            path = rng.choice(len(reach), size=len(outcomes), p=chances)
            cell[member == index] = reach[path]
            y[member == index] = np.take_along_axis(outcomes, seen[path], axis=1)
        return cell, y

    def moments(self, sizes: Sequence[int], trials: int, rng: np.random.Generator) -> Moments:
        """The moments of `trials` trials of each size, all with new people."""
        cells, parts = len(self.plan.design.cells), []
        for n in sizes:
            stride = max(2**18 // (n * len(self._layouts[-1].names)), 1)
            for start in range(0, trials, stride):
                people = self.people(n, min(stride, trials - start), rng)
                parts.append(Moments.from_people(*people, cells))
        return Moments.joined(parts)

    def simulated_correlations(
        self, *, n: int = 1000, trials: int = 200, rng: Seed = None
    ) -> dict[str, pd.DataFrame]:
        """Each cell's correlation matrix, averaged over samples (the paper's Web Appendix E).

        Nobody is randomised: a cell's matrix comes from all who could reach it.
        """
        design, stream = self.plan.design, checks.stream(checks.seed_of(rng))
        n, trials = self._checked(n), checks.whole("trials", trials, 1, checks.MAX_TRIALS)
        checks.draws(n, trials, design.occasions)
        shape = (len(design.cells), design.occasions, design.occasions)
        total, defined = np.zeros(shape), np.zeros(shape)
        for _ in range(trials):
            drawn = self._draw(self._members(n, 1, stream)[0], stream, exact=False)
            for cell in range(len(design.cells)):
                pairs = zip(drawn, self._layouts, strict=True)
                y = np.concatenate([all_[:, x.paths[cell]] for all_, x in pairs if cell in x.paths])
                if len(y) > 1:
                    with np.errstate(invalid="ignore", divide="ignore"):
                        matrix = np.corrcoef(y, rowvar=False)
                    total[cell] += np.nan_to_num(matrix)
                    defined[cell] += np.isfinite(matrix)
        mean = total / np.where(defined > 0, defined, np.nan)
        labels = self.plan.correlation("A").index
        return {
            letter: pd.DataFrame(matrix, index=labels, columns=labels)
            for letter, matrix in zip(design.letters, mean, strict=True)
        }

    def simulated_tau(self, *, n: int = 1000, trials: int = 200, rng: Seed = None) -> float:
        """The paper's Monte Carlo estimate of tau, as a check on the exact `plan.tau`."""
        matrices = self.simulated_correlations(n=n, trials=trials, rng=rng)
        return largest(np.array(list(matrices.values())))

    def _blocks(self) -> list[str | pd.DataFrame]:
        return [f"Subgroups, with rho {self.plan.rho:.3f} and eta {self.eta:.3f}.", self.table]
