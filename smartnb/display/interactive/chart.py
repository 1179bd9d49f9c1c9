"""What a panel shows at one setting, described in plain values that either skin can draw."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from smartnb.common.text import Printable
from smartnb.display.palette import GREY, INK

if TYPE_CHECKING:
    from smartnb.model.plan import Plan


@dataclass(frozen=True)
class Axis:
    """An axis. An end that is not given is found from the marks of every setting.

    `format` writes the ticks, `whole` keeps them to whole numbers, and `names` puts words at
    0, 1, 2, ... in their place.
    """

    label: str = ""
    low: float | None = None
    high: float | None = None
    _: KW_ONLY
    format: str = "{:,g}"
    whole: bool = False
    names: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class _Series:
    x: ArrayLike
    y: ArrayLike
    label: str = ""
    color: str = INK
    _: KW_ONLY
    low: ArrayLike | None = None
    high: ArrayLike | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Line(_Series):
    """A line, labelled at its right end, with a band from `low` to `high`."""

    dashed: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Bars(_Series):
    """Bars centred on `x`, from `low` (or zero) up to `y`. `width` is in the units of `x`."""

    width: float = 0.8


@dataclass(frozen=True, eq=False, kw_only=True)
class Points(_Series):
    """Dots, with whiskers from `low` to `high`."""

    hollow: bool = False


@dataclass(frozen=True, kw_only=True)
class Guideline:
    """A reference line: upright at `x`, or level at `y`."""

    x: float | None = None
    y: float | None = None
    label: str = ""
    color: str = GREY


Mark = Line | Bars | Points | Guideline


@dataclass(frozen=True, eq=False)
class Chart:
    """Marks on a pair of axes. The label of `y` heads the chart."""

    x: Axis
    y: Axis
    marks: Sequence[Mark] = ()


@dataclass(frozen=True, repr=False, eq=False)
class View(Printable):
    """What a panel shows at one setting.

    Attributes
    ----------
    plan
        The plan that the setting stands for.
    charts
        One or two charts.
    readout
        The figures beside the charts, as label and text. A closing bracket is set small.
    note
        A sentence or two that say what they mean.
    cautions
        The warnings that the package gave while computing them.
    """

    plan: "Plan"
    charts: Sequence[Chart]
    readout: Mapping[str, str]
    note: str = ""
    cautions: Sequence[str] = field(default=(), kw_only=True)

    def _blocks(self) -> list[str | pd.DataFrame]:
        table = pd.DataFrame({"figure": list(self.readout), "value": list(self.readout.values())})
        return [table, *filter(None, [self.note, *self.cautions])]
