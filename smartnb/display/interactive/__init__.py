"""What every panel is made of, and its two skins: Jupyter widgets and the published page."""

from smartnb.display.interactive.chart import Axis, Bars, Chart, Guideline, Line, Points, View
from smartnb.display.interactive.definition import (
    Choice,
    Definition,
    Slider,
    Trials,
    remember,
    steps,
)

__all__ = [
    "Axis",
    "Bars",
    "Chart",
    "Choice",
    "Definition",
    "Guideline",
    "Line",
    "Points",
    "Slider",
    "Trials",
    "View",
    "remember",
    "steps",
]
