"""The options that `read_trial` and `read_pilot` share, as one value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.files.columns import Table
from smartnb.model.design import Design

RECORDED = "days_recorded"  # as `exposure`, this keeps the sums of windows that have gaps


@dataclass(frozen=True)
class ReadingOptions:
    """What the user said about a study's data. `read_trial` describes each."""

    design: Design | None = None
    id: Any = None
    y: Any = None
    baseline: str | bool | None = None
    occasion: str | None = None
    time: str | None = None
    occasions: Any = None
    where: Mapping[str, Any] | None = None
    windows: Any = None
    combine: str | None = None
    start: str | None = None
    exposure: Any = None
    cluster: str | None = None
    covariates: Any = None
    intermediate: Any = None
    categorical: Any = None
    missing: Any = ()
    sheet: Any = None
    encoding: str | None = None
    decimal: str | None = None
    #: What the command knows of a design that it makes from the data: its times and its decision.
    schedule: Mapping[str, Any] | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """The options among a function's `arguments`."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})

    @property
    def by_days(self) -> bool:
        """Whether the exposure is the number of days that were recorded in each window."""
        named = isinstance(self.exposure, str) and self.exposure == RECORDED
        return named and self.combine == "sum"

    @property
    def times(self) -> Sequence[float]:
        """The design's times, if they are known."""
        return self.design.times if self.design else (self.schedule or {}).get("times", ())

    def ask(self, table: Table, question: str) -> None:
        """Refuse what would give the design a wrong result. Without a design, only warn.

        The user may go on to fit one for which the reading is right.
        """
        if self.design is not None or self.schedule is not None:
            raise table.refusal(question)
        table.doubt(question)

    def __post_init__(self) -> None:
        if self.where is not None:
            checks.instance("where", self.where, Mapping, '{"PARAMCD": "DRINKS"}')
        if self.baseline is not None:
            checks.instance("baseline", self.baseline, str | bool, '"BASE", the name of a column')
        if self.combine is not None:
            checks.choice("combine", self.combine, ("nearest", "sum"))
        if self.windows is None and (self.combine or self.start is not None):
            raise InputError(
                f"`{'combine' if self.combine else 'start'}` needs `windows`, which gives each "
                "occasion's time with its first and last day, as in {0: (-6, 0), 4: (22, 28)}."
            )
        if self.windows is not None and self.time is not None:
            raise InputError("`windows` gives the occasions their times. Leave out `time`.")
