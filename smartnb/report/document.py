"""A document as a title and a list of plain blocks, which know nothing of any format.

Blocks hold text and never markup. Each writer in `formats` escapes it in its own way.
"""

import io
import re
from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from smartnb.display.plots import plot
from smartnb.display.style import styled

DPI, PRINT_DPI = 170, 300
_NUMERIC = re.compile(r"((over |<)?[-+−]?\d|–)[-+−–∞\d.,e%()*/ ]*(to [-−–∞\d.,]+\)?)?|")


@dataclass(frozen=True)
class Heading:
    """The heading of a section."""

    words: str
    new_page: bool = False


@dataclass(frozen=True)
class Aside:
    """A paragraph that stands out, as a "lead", "summary", "quote", "caution" or "note"."""

    words: str
    kind: str


@dataclass(frozen=True)
class Code:
    """Text to be shown exactly as it is."""

    text: str
    language: str


@dataclass(frozen=True)
class TextTable:
    """A table whose entries are already text.

    The rows at the positions `headings` have only a first entry, which runs across the table.
    """

    caption: str
    frame: pd.DataFrame
    headings: tuple[int, ...] = ()
    note: str = ""  # at its foot

    @property
    def body(self) -> pd.DataFrame:
        """The rows that are not headings."""
        return self.frame.iloc[[k for k in range(len(self.frame)) if k not in self.headings]]

    @property
    def numeric(self) -> list[bool]:
        """Which columns hold numbers, and so are set to the right."""
        return [all(map(_NUMERIC.fullmatch, column)) for _, column in self.body.items()]


@dataclass(frozen=True)
class Picture:
    """A figure, as a PNG image."""

    caption: str
    alt: str
    png: bytes
    tallest: float = 200  # millimetres on a printed page

    @classmethod
    def of(cls, thing: Any, caption: str, alt: str, dpi: int = DPI, **options: Any) -> "Picture":
        """What `plot` draws for `thing`."""
        with plt.ioff():
            figure, image = plot(thing, **options), io.BytesIO()
            try:
                with styled():  # tick labels are made only now, and must stay literal too
                    figure.savefig(image, format="png", dpi=dpi, metadata={"Software": None})
            finally:
                plt.close(figure)
        return cls(caption, alt, image.getvalue())


Block = str | Heading | Aside | Code | TextTable | Picture
