"""The steps of reading that a trial and a pilot share, which are all but their treatments."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.estimation.people import refuse
from smartnb.files.columns import Table
from smartnb.files.study import exposure as exposures
from smartnb.files.study import gaps
from smartnb.files.study.codes import Column
from smartnb.files.study.covariates import RESERVED, by_occasion, columns_named, covariates_of
from smartnb.files.study.options import ReadingOptions
from smartnb.files.study.outcomes import repeated
from smartnb.files.study.roles import ask_of_rivals
from smartnb.files.study.value_labels import as_identifiers

_ROLES = {"a1": "the first treatment", "r": "response", "a2": "the second treatment"}
_ROLES |= {"arm": "the treatment"}


def checked_coding(coding: Any, roles: Collection[str], example: str) -> Mapping[str, Any]:
    """The option `coding`, which may speak of `roles`."""
    chosen = {} if coding is None else coding
    checks.instance("coding", chosen, Mapping, example)
    for role in chosen:
        checks.choice("coding", role, roles)
    return chosen


class Study:
    """A table's people and outcomes, and its columns of treatments and response by their roles.

    `places` has those columns, and `found` the roles whose columns the user did not name.
    """

    def __init__(
        self, table: Table, options: ReadingOptions, places: Mapping[str, int], found: Iterable[str]
    ) -> None:
        cluster, self._options = options.cluster, options
        self._clusters = columns_named(table, "cluster", None if cluster is None else [cluster])
        for column in self._clusters.values():
            table = as_identifiers(table, column)
        categories = columns_named(table, "categorical", options.categorical) | self._clusters
        self.intermediate = columns_named(table, "intermediate", options.intermediate)
        self._named = columns_named(table, "covariates", options.covariates) | categories
        self._named |= self.intermediate
        self._categories = set(categories.values())
        self._observed = [] if options.by_days else exposures.columns_of(table, options.exposure)
        taken = {*self._observed, *self._categories, *self.intermediate.values()}
        self.people = repeated(table, options, places, taken, self._named.values())
        self.table = self.people.table
        self._used = set(self.people.used)
        for role, place in (*places.items(), *(("exposure", at) for at in self._observed)):
            if place in self._used:
                raise InputError(
                    f"The column `{table.header[place]}` is `{role}`, and something else as well. "
                    "Name a different column for each."
                )
            self._used.add(place)
        said = [f"{_ROLES[r]} from {table.titles([at])}" for r, at in places.items() if r in _ROLES]
        if said:
            table.say(f"The reading takes {checks.listing(said)}.")
        ask_of_rivals(self.people, places, found, {*self._used, *self._named.values()})
        if self.people.layout.recorded is None:
            gaps.warn_of_carried(self.people, options)
        gaps.warn_of_skipped_zeros(self.people)
        self.columns = {role: Column(self.people, place, role) for role, place in places.items()}

    def long(
        self,
        treatments: dict[str, np.ndarray],
        wanted: Callable[[Any], bool],
        *,
        equal_periods: bool = False,
    ) -> pd.DataFrame:
        """A row for every person and occasion, with their `treatments` and the other columns.

        If `covariates` were named, `wanted` says by its values whether to keep another column too.
        With `equal_periods`, an outcome with an unusual exposure is read as missing.
        """
        people, table, attrs, lengths = self.people, self.table, {}, {}
        options = self._options
        if self._observed or options.by_days:
            name, values = (
                (options.exposure, exposures.days_recorded(people))
                if options.by_days
                else exposures.read(people, options.exposure, self._observed)
            )
            attrs["exposure"] = "exposure" if name in RESERVED else name
            lengths = {attrs["exposure"]: values}
            if equal_periods:
                people = replace(people, y=exposures.equal_periods(people, values))
        elif options.exposure is not False and people.layout.recorded is None:
            lengths = exposures.unnamed(people, self._used)
        used = self._used | {at for at, title in enumerate(table.header) if title in lengths}
        changing = {n: at for n, at in self.intermediate.items() if not people.is_constant(at)}
        kept = covariates_of(
            people,
            {name: at for name, at in self._named.items() if at not in changing.values()},
            self._categories,
            used | set(changing.values()),
            None if options.covariates is None else wanted,
        )
        kept |= {n: by_occasion(people, at, at in self._categories) for n, at in changing.items()}
        if self.intermediate:
            titles = table.titles(list(self.intermediate.values()))
            table.say(f"Measured after the first randomisation: {titles}.")
        for name in self._clusters:
            attrs["cluster"] = name
            refuse(
                people.ids, pd.isna(kept[name]), f"has no `{name}`. Give everyone their cluster."
            )
            table.say(f"The people are in {len(kept[name].categories):,} clusters, by `{name}`.")
        frame = people.long(treatments, kept | lengths)
        frame.attrs |= attrs
        return frame
