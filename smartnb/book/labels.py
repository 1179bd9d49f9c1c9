"""The numbers of sections, figures, tables, equations and exercises, as Quarto counts them."""

import re
from collections import Counter
from dataclasses import dataclass

from smartnb.book.markup import Token, complainer

KINDS = {"sec": "Section", "fig": "Figure", "tbl": "Table", "eq": "Equation", "exr": "Exercise"}
EQUATION_LABEL = re.compile(r"\$\$\s*\{#(eq-[\w-]+)\}")
IMAGE_LABEL = re.compile(r"\)\{#(fig-[\w-]+)")
TABLE_CAPTION = re.compile(r"\{#(tbl-[\w-]+)\}\s*$")


@dataclass(frozen=True)
class CrossReference:
    """What a cross reference says ("Figure", "2.1"), and the page that it leads to."""

    kind: str
    number: str
    path: str

    def __str__(self) -> str:
        return f"{self.kind} {self.number}"


def section_numbers(tokens: list[Token], chapter: str) -> dict[int, str]:
    """The number of each numbered heading, by its line. `chapter` is "3", "B" or empty."""
    counts = [0] * 5  # (levels 2 to 6,)
    numbers = {}
    for token in tokens:
        if token.kind == "heading" and chapter and "unnumbered" not in token.classes:
            depth = token.level - 1
            if depth:
                counts[depth - 1 :] = [counts[depth - 1] + 1] + [0] * (5 - depth)
            numbers[token.line] = ".".join([chapter, *map(str, counts[:depth])])
    return numbers


def _defined(token: Token) -> list[str]:
    if token.kind != "text":
        return [token.label]
    patterns = (EQUATION_LABEL, IMAGE_LABEL, TABLE_CAPTION)
    return [name for pattern in patterns for name in pattern.findall(token.text)]


def add_labels(
    labels: dict[str, CrossReference],
    path: str,
    tokens: list[Token],
    chapter: str,
    *,
    strict: bool = True,
) -> None:
    """Add the labels of one page to those of the book."""
    sections = section_numbers(tokens, chapter)
    counts: Counter[str] = Counter()
    for token in tokens:
        for name in _defined(token):
            prefix = name.partition("-")[0]
            if prefix not in KINDS or (prefix == "sec" and token.line not in sections):
                continue
            if name in labels:
                problem = f"the label `{name}` is already used in {labels[name].path}. Rename one."
                complainer(path, strict)(token, problem)
            counts[prefix] += 1
            kind, number = KINDS[prefix], f"{chapter}.{counts[prefix]}".lstrip(".")
            if prefix == "sec":
                number = sections[token.line]
                if token.level == 1:
                    kind = "Chapter" if chapter.isdigit() else "Appendix"
            labels[name] = CrossReference(kind, number, path)
