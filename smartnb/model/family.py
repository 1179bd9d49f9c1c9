"""What an outcome family is: elicited tables, and a distribution for each of their entries."""

import copy
import inspect
from collections.abc import Mapping
from inspect import Parameter
from typing import Any, ClassVar, Self
from weakref import WeakValueDictionary

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.common.frozen import Labelled
from smartnb.model import tables
from smartnb.model.design import Cell, Design, DesignArm
from smartnb.model.margins import Margin, margin_of
from smartnb.model.regimen_means import ByRegimen
from smartnb.model.tables import Table


class OutOfRange(InputError):
    """One entry of the table `name` cannot be; the plan adds its cell, occasion and value."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(name, reason)
        self.name, self.reason = name, reason

    def __str__(self) -> str:
        return f"`{self.name}` is out of range: {self.reason}"


_OF_ANOTHER_ARM = (
    " If you know it only for another arm, give it for that arm and leave this one's empty. This "
    "arm then takes the same dispersion."
)
_CONSTANT_BASELINE = (
    " If everyone has the same outcome at baseline, that visit adds no information. Leave it out "
    "of `times`, and give the design `alike_until=0`."
)


#: The margins that some plan still has, which a plan that differs a little from it can share.
_IN_USE = WeakValueDictionary[tuple[Any, ...], Margin]()
_RECIPROCALS = ("theta", "thetas", "k", "size", "r")


def _reciprocal(name: str, value: Any) -> str:
    """How a negative binomial's parameter of another name becomes `dispersions`."""
    inverse = f"{1 / value:.4g}" if checks.is_number(value) and value > 0 else f"1 / {name}"
    return (
        f" Here the variance is mean + dispersion * mean². If your source has mean + mean² / "
        f"{name}, as R does with theta and size, the dispersion is the reciprocal: give "
        f"dispersions={inverse}. If it has mean + {name} * mean², as SAS does with k, give that "
        "number itself."
    )


def _constant(entry: dict[str, float]) -> bool:
    """Whether a mean that a family refuses is 0 or its ceiling, so that nobody's outcome varies."""
    return entry["means"] in (0, entry.get("size", 1))


class Family:
    """The kind of distribution that the outcome has. All families take their inputs as tables.

    A table, such as `means`, has a value for each cell at each occasion. Give it in one of these
    ways:

    - One number, which holds everywhere.
    - One list, with a value for each occasion, which holds in every cell.
    - An array or a DataFrame, with a row for each cell and a column for each occasion.
    - A dict of rows. Label a row with a cell's letter (`"B"`, or `"BC"` for two cells), or with
      its treatments, as in `("app", "responders")` and `("app", "switch")`.
    - For `means` only, a `ByRegimen`, which gives the means of whole regimens.

    In a dict, you need type only once a value that cells share. The key `"baseline"` gives
    occasion 1, and the other rows then leave that occasion out. An arm's code or name gives its
    values up to the decision, and the rows of its cells then start after the decision. If its cells
    have no rows, the arm's row runs to the last occasion.

    In a plan with `within="regimen"`, every table describes whole arms or, for a `ByRegimen`,
    whole regimens. The cells of one arm then cannot have rows of their own.

    A spread need not be given at every occasion. Put None in a row, or give a dict by time, such
    as `sds={"baseline": 4.5, 24: 5}` or, for each arm, `sds={"baseline": 4.5, "app": {24: 5},
    "coach": {24: 6}}`. With `within="regimen"`, some follow-up must have a spread, and an occasion
    without one takes the dispersion of the nearest follow-up that has. An arm with none
    (`"coach": None`) takes another's, so the spread under usual care is enough. In the paper's
    model an occasion keeps the dispersion of the one before it. A normal outcome takes the standard
    deviation instead, and a gamma outcome the ratio of the standard deviation to the mean.
    Different occasions may have different kinds of spread.

    To add a family of your own, subclass `Family` and write the method `distribution`. The names
    of its arguments become the names of the tables. It receives one number from each table, for
    one cell at one occasion. It returns a SciPy distribution with its parameters set, which must be
    either continuous or on whole numbers. The package needs nothing more.

    Examples
    --------
    >>> class Geometric(sn.Family):
    ...     def distribution(self, means):
    ...         return scipy.stats.nbinom(1, 1 / (1 + means))
    >>> Geometric(means={"baseline": 2.5, +1: [4], -1: [5], "ABC": [3, 3], "DEF": [4, 4]})
    """

    #: Tables that are alternatives to each other, of which at most one is given at an occasion.
    spreads: ClassVar[tuple[str, ...]] = ()
    #: The family in words; by default the name of its class.
    label: ClassVar[str]
    inputs: Labelled
    _origin: ByRegimen | None = None

    def __init_subclass__(cls, label: str | None = None) -> None:
        cls.label = label or cls.__name__
        shown = [
            Parameter(name, Parameter.KEYWORD_ONLY, default=Parameter.empty if needed else None)
            for name, needed in cls.parameters().items()
        ]
        plain = cls.__init__ is Family.__init__ and cls.distribution is not Family.distribution
        cls.__signature__ = inspect.Signature(shown) if plain else None  # type: ignore[attr-defined]

    def __init__(self, *unnamed: Table, **inputs: Table) -> None:
        given = {name: table for name, table in inputs.items() if table is not None}
        kind, parameters = type(self).__name__, self.parameters()
        if unnamed:
            raise checks.UnknownOption(
                f"{kind} needs each table by its name, as in {kind}(means=...). It takes "
                f"{checks.listing(parameters)}."
            )
        for name in given:
            if name != "means" and isinstance(given[name], ByRegimen):
                raise InputError(
                    f"`{name}` is a `ByRegimen`, but only `means` can be given by regimen. Give "
                    f'`{name}` as one number, by time as in {{"baseline": 4.5}}, or by cell.'
                )
            if name not in parameters:
                valid = checks.listing(f"`{known}`" for known in parameters)
                hint = checks.suggest(name, parameters)
                if (
                    "dispersions" in parameters
                    and "size" not in parameters
                    and name in _RECIPROCALS
                ):
                    hint = _reciprocal(name, given[name])
                raise InputError(f"{kind} takes no `{name}`, only {valid}.{hint}")
        for name, required in parameters.items():
            if required and name not in given:
                raise InputError(f"{kind} needs `{name}`.").about(name)
        frozen = Labelled((name, tables.freeze(name, table)) for name, table in given.items())
        spreads = [frozen[name] for name in self.spreads if name in given]
        if (
            self.spreads
            and len(spreads) != 1
            and not (spreads and all(map(tables.may_have_gaps, spreads)))
        ):
            valid = checks.listing((f"`{name}`" for name in self.spreads), "or")
            sds = '{"baseline": 4.5}, zeros={24: 0.3}' if spreads else '{"baseline": 4, 24: 5}'
            way = checks.Snippet(f", as in sds={sds}", "")
            raise InputError(
                f"{kind} needs exactly one of {valid} at an occasion, to say how much people "
                f"differ. Give it at baseline and at a follow-up{way}."
                if not spreads
                else f"{kind} needs exactly one of {valid} at an occasion, but has more. Remove "
                f"all but one, or give each its own times{way}.",
                way_out=[way],
            ).about(self.spreads[0])
        object.__setattr__(self, "inputs", frozen)

    def distribution(self, *args: Any, **kwargs: Any) -> Any:
        """The frozen SciPy distribution for one number from each table."""
        raise NotImplementedError

    def dispersion(
        self, inputs: Mapping[str, np.ndarray], variances: np.ndarray
    ) -> np.ndarray | None:
        """The family's own measure of overdispersion, if it has one."""
        return None

    def carried(
        self, stated: Mapping[str, float], variance: float, entry: Mapping[str, float]
    ) -> dict[str, float]:
        """The spread that gives `entry` the dispersion of `stated`, which has this `variance`."""
        dispersion = self.dispersion(
            {k: np.array(v) for k, v in stated.items()}, np.array(variance)
        )
        if dispersion is not None and "dispersions" in self.spreads:
            return {"dispersions": float(dispersion)}
        if sum(name in self.inputs for name in self.spreads) > 1:
            raise InputError(
                f"{type(self).__name__} takes only one kind of spread. Choose one."
            ).about(self.spreads[0])
        return {name: stated[name] for name in self.spreads if name in stated}

    @classmethod
    def parameters(cls) -> dict[str, bool]:
        """The names of the family's inputs, and whether each is required."""
        found = list(inspect.signature(cls.distribution).parameters.values())[1:]
        return {parameter.name: parameter.default is parameter.empty for parameter in found}

    def replace(self, **changes: Table) -> Self:
        """A copy with some tables changed.

        A new spread takes the place of the old one. But where the outcome has one kind of spread at
        some times and another at other times, a change to one of them by time keeps the other.
        """
        new = [name for name in self.spreads if name in changes]
        partial = all(
            name in self.inputs and tables.may_have_gaps(tables.freeze(name, changes[name]))
            for name in new
        )
        dropped = () if partial else self.spreads
        kept = {name: table for name, table in self.inputs.items() if name not in dropped}
        return self._with({**kept, **changes}, None if "means" in changes else self._origin)

    def with_tables(self, tables: Mapping[str, Table], origin: ByRegimen | None = None) -> Self:
        """A copy with exactly these tables changed. `origin` is what its means were made from."""
        return self._with({**self.inputs, **tables}, origin)

    def _with(self, inputs: Mapping[str, Table], origin: ByRegimen | None) -> Self:
        changed = copy.copy(self)
        Family.__init__(changed, **inputs)
        object.__setattr__(changed, "_origin", origin)
        return changed

    @property
    def by_regimen(self) -> ByRegimen | None:
        """The `ByRegimen` that the means are, or were scaled from, which says what was left out.

        Only cautions depend on it.
        """
        means = self.inputs.get("means")
        return self._origin or (means if isinstance(means, ByRegimen) else None)

    def tables(self, design: Design) -> dict[str, np.ndarray]:
        """Each input that is a table, as a cells x occasions array; NaN where a spread has gaps."""
        return {
            name: tables.resolve(name, table, design, gaps=name in self.spreads)
            for name, table in self.inputs.items()
            if not isinstance(table, ByRegimen)
        }

    def spread_left_out(self, design: Design) -> np.ndarray:
        """Where no spread was given, in a family that has one: (cells, occasions)."""
        spreads = [table for name, table in self.tables(design).items() if name in self.spreads]
        left_out = np.full((len(design.cells), design.occasions), bool(spreads))
        return left_out & np.isnan(spreads).all(axis=0)

    def margins(self, design: Design, values: Mapping[str, np.ndarray]) -> list[list[Margin]]:
        """The margin of every cell at every occasion. Equal entries share one object."""
        made: dict[tuple[float, ...], Margin] = {}
        rows: list[list[Margin]] = [[] for _ in design.cells]
        for index, cell in enumerate(design.cells):
            for occasion in range(design.occasions):
                entry = {name: float(table[index, occasion]) for name, table in values.items()}
                key = tuple(entry.values())
                if key not in made:
                    made[key] = self.margin(entry, cell, occasion, design)
                rows[index].append(made[key])
        return rows

    def margin(
        self,
        entry: dict[str, float],
        people: Cell | DesignArm,
        occasion: int,
        design: Design,
        source: str = "",
    ) -> Margin:
        """The margin of a cell or a whole arm. `source` opens a refusal of worked-out means."""
        key = (type(self), *entry.items())
        try:
            found = _IN_USE.get(key) or margin_of(self.distribution(**entry))
            if type(self).__module__.startswith("smartnb."):  # a user's may depend on anything
                _IN_USE[key] = found
            return found
        except OutOfRange as error:
            start = f"{source} From them, " if source and error.name == "means" else ""
            words = f"{start}`{error.name}` for", f" is {entry[error.name]:g}, but {error.reason}"
            if error.name == "means" and not occasion and design.alike and _constant(entry):
                words = words[0], words[1] + _CONSTANT_BASELINE
            if error.name in self.spreads and occasion and isinstance(people, DesignArm):
                words = words[0], words[1] + _OF_ANOTHER_ARM
            about = error.name, entry[error.name]
        except InputError as error:
            given = checks.listing(f"`{name}` {value:g}" for name, value in entry.items())
            words, about = ("For", f", with {given}: {error}"), (next(iter(entry)), error.value)
        if isinstance(people, DesignArm):
            where = f"{people.name} at {design.occasion_name(occasion)}"
            raise InputError(f"{words[0]} {where}{words[1]}").about(*about, place=where)
        raise tables.refusal(people, occasion, design, *words).about(*about)

    def __getattr__(self, name: str) -> Any:
        if name in self.parameters():
            return self.inputs.get(name)
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"An outcome cannot be changed. Use .replace({name}=...).")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.inputs == getattr(other, "inputs", None)

    def __hash__(self) -> int:
        return hash((type(self), self.inputs))

    def __repr__(self) -> str:
        inputs = ", ".join(f"{name}={table!r}" for name, table in self.inputs.items())
        return f"{type(self).__name__}({inputs})"
