"""The options of a simulation: those of the analysis, and how many trials are drawn, and where."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from smartnb.common import checks
from smartnb.common.checks import Seed
from smartnb.common.keywords import option, yes_or_no
from smartnb.model.analysis import Analysis

UNSET = -1


def _workers(name: str, value: Any) -> int:
    return -1 if value == -1 else checks.whole(name, value, 1, checks.MAX_WORKERS)


@dataclass(frozen=True, kw_only=True)
class Settings(Analysis):
    """How trials are simulated and analysed. All but `workers` and `progress` shape the result."""

    trials: int = option(
        5000,
        """How many trials to simulate: 5,000, unless the plan's `sizing` has another number. With
        5,000, power has a standard error of at most 0.007, and four times as many halve it.""",
        partial(checks.whole, low=1, high=checks.MAX_TRIALS),
    )
    rng: Seed = option(  # noqa: RUF009 - `option` makes a field
        None,
        """A seed or a NumPy Generator. One seed gives one result, whatever `workers` is. By default
        it is that of the plan's `sizing`, if it has one.""",
        compare=False,
        repr=False,
    )
    workers: int | None = option(
        None, "The number of threads. By default one for each core.", _workers, compare=False
    )
    progress: bool | None = option(
        None,
        """Whether to show a progress bar. By default one appears when work takes long, in a
        terminal or a notebook but not in a log or a pipe.""",
        yes_or_no,
        compare=False,
    )
    #: The integer that repeats the result. Unless it is given, it follows from `rng`.
    seed: int = UNSET
    # A plan with a `Covariate` always has the marginal fit, so these two are not options here.
    marginal: bool = False
    link: str | None = None
    ceiling: float | None = None  # the plan says what it is

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.seed == UNSET:
            object.__setattr__(self, "seed", checks.seed_of(self.rng))

    @property
    def description(self) -> str:
        """The settings in words."""
        imputed = f" with {self.imputations:,} imputations each" if self.imputations else ""
        analysis = replace(self, imputations=None).in_words
        return (
            f"{self.trials:,} simulated trials{imputed}, alpha {self.alpha:g}, {analysis}, "
            f"seed {self.seed}"
        )
