"""A trial imputed with its tailoring variables in the model.

Imputed without them, the missing outcomes would show the same effect for everybody, and shrink
every interaction by the share that is missing. Arms are imputed apart, so each has its own slopes
already. A variable that may moderate a second treatment gets its own slope in each cell too.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from smartnb.estimation.imputation.chained import impute
from smartnb.estimation.prepared import Prepared
from smartnb.estimation.tailoring.variables import Variable, without_gaps_elsewhere
from smartnb.model.records import Records


class Completer:
    """Makes complete copies of a trial, and reads the `variables` from them."""

    def __init__(
        self, trial: Prepared, variables: Sequence[Variable], by_cell: Collection[Variable]
    ) -> None:
        self._trial, self.variables = trial, variables
        x, self._by_cell = trial.covariates.x, list[int]()
        self._places = dict(zip(trial.covariates.names, trial.covariates.places, strict=True))
        self._units: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        occasions = trial.people.y.shape[1]
        for variable in variables:
            if variable.occasion is not None:
                own = np.unique(variable.occasion).tolist()
            elif variable.name in ("a1", "r"):  # these are the same throughout a cell
                own = []
            else:
                terms = without_gaps_elsewhere(trial, variable).terms
                mean, sd = np.nanmean(terms, axis=0), np.nanstd(terms, axis=0)
                at, standard = self._places.get(variable.name), (terms - mean) / sd
                if at is None or at.stop - at.start != len(sd):
                    at = slice(x.shape[1], x.shape[1] + len(sd))
                    x = np.hstack([x, standard])
                else:  # a second copy of a covariate would be imputed from the first, and stick
                    x = np.hstack([x[:, : at.start], standard, x[:, at.stop :]])
                self._places[variable.name], self._units[variable.name] = at, (mean, sd)
                own = list(range(occasions + at.start, occasions + at.stop))
            self._by_cell += own if variable in by_cell else []
        self._records = replace(trial.records, x=x[None])
        #: How many times the trial is imputed, which is None if nothing is missing.
        self.imputations = trial.asked.imputations if trial.gaps or np.isnan(x).any() else None

    def copies(
        self, rng: np.random.Generator, people: np.ndarray | None = None
    ) -> Iterator[Records]:
        """The completed trials, a few at a time.

        With `people`, (sets, people), each set is a trial of its own, and is completed once.
        """
        records = self._records if people is None else self._records.take(0, people)
        if not self.imputations:
            return iter([records])
        how, places = self._trial.estimator, list(self._places.values())
        copies = self.imputations if people is None else 1
        return impute(records, how.design, copies, rng, places, how.criteria, self._by_cell)

    def terms(
        self, variable: Variable, done: Records, people: np.ndarray | None = None
    ) -> np.ndarray:
        """A variable's terms in completed copies of these `people`: (copies, people, terms)."""
        people = np.arange(done.y.shape[1])[None] if people is None else people
        given = variable.terms[people]
        if variable.occasion is not None:
            drawn = np.take_along_axis(done.y, variable.occasion[people, None], axis=2)
        elif variable.name in self._units:
            mean, sd = self._units[variable.name]
            drawn = done.x[..., self._places[variable.name]] * sd + mean
        else:
            responds = [branch.r or 0 for branch in self._trial.estimator.design.all_branches]
            drawn = np.array(responds)[done.branch, None] * (variable.name == "r")
        return np.where(np.isnan(given), drawn, given)
