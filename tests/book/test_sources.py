"""What is refused before any cell runs, where Quarto is not installed."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import smartnb as sn
from smartnb.book import build, markup
from smartnb.book.labels import section_numbers
from smartnb.book.sources import read_works
from smartnb.common.checks import InputError
from smartnb.common.storage import bundled

SOLUTION = '::: {.callout-tip title="Solution" collapse="true"}\n```{python}\nx = 2\n```\n:::\n\n'


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("```{python}\n#| fig-capt: A\n```", "line 3: `fig-capt`.*Did you mean `fig-cap`"),
        ("```{python}\n#| echo: fenced\n```", "true or false"),
        ("```{python}\n#| fig-cap: A: b\n```", "in quotes"),
        ("```{python}\n#| label: fig-a\n```", "go together"),
        ("```{python}\n#| fig-alt: A `{python} x`\n```", "without inline expressions"),
        ("```{python}\nx = 1\n#| echo: false\n```", "first lines"),
        ("```{r}\n1\n```", "a cell starts with"),
        ("- item\n\n  ```{python}\n  1\n  ```", "not indented"),
        ("```{python}\n1", "never ends"),
        ("```bash\nls", "never ends"),
        ("::: {.callout-note}\nOpen", "never ends"),
        (":::", "closes nothing"),
        ("::: {.panel-tabset}\n:::", "does not support"),
        ("::: {.callout-note icon=false}\n:::", "does not support"),
        ("::: {.callout-note}\nText\n\n## Late\n:::", "one heading"),
        ("# Again", "one `#` title"),
        ("`{python} 1`", "needs a cell above"),
        ("```{python}\n```\n`{python} 1 +\n2`", "on one line"),
        ("## A {#sec-typed}", "already used"),
        ("See @fig-counts-bar.", "line 3: no numbered thing.*Did you mean `fig-counts-bars`"),
        ("As in [@one2002].", "not in the bibliography. Did you mean `one2020`"),
        (SOLUTION + "`{python} x`", "`x` was last set in a solution"),
        (SOLUTION + "```{python}\nx = x + 1\n```", "`x` was last set in a solution"),
        (SOLUTION + "```{python}\ndef f():\n    return x\n```", "`x` was last set in a solution"),
    ],
)
def test_a_mistake_is_named_with_its_place(sample, tmp_path, body, message):
    (sample / "chapters" / "typed.qmd").write_text(f"# Typed {{#sec-typed}}\n\n{body}\n")
    with pytest.raises(InputError, match=rf"^chapters/typed\.qmd, .*{message}"):
        build(tmp_path / "out", source=sample)


def test_front_matter_is_refused():
    with pytest.raises(InputError, match="front matter"):
        markup.read("page.qmd", "---\ntitle: A\n---\n")


@given(st.lists(st.integers(2, 4), max_size=12))
def test_section_numbers_count_the_headings_since_the_parent(levels):
    text = "\n".join(["# Title", *("#" * level + " A" for level in levels)])
    numbers = list(section_numbers(markup.read("page.qmd", text), "3").values())
    assert numbers[0] == "3"
    for place, (level, number) in enumerate(zip(levels, numbers[1:], strict=True)):
        parent = max((i for i in range(place) if levels[i] < level), default=-1)
        assert len(number.split(".")) == level
        assert int(number.split(".")[-1]) == levels[parent + 1 : place + 1].count(level)


def test_citations_have_their_names_accents_and_links(sample):
    works = read_works([sample / "chapters" / "references.bib"])
    assert (works["one2020"].authors, works["one2020"].year) == ("Alpha et al.", "2020")
    for part in ("Bëta", "SMARTs", "*Sample Journal*", "<https://doi.org/10.0000/sample_1>"):
        assert part in works["one2020"].entry
    assert works["two2021"].authors == "Delta and Sample and Test Group"


@pytest.mark.parametrize("text", ["@book{a, title = {Never closed", None])
def test_a_broken_or_missing_bibliography_is_named(tmp_path, text):
    if text:
        (tmp_path / "works.bib").write_text(text)
    with pytest.raises(InputError, match=r"(?s)Cannot read the bibliography.*works\.bib"):
        read_works([tmp_path / "works.bib"])


def test_the_cheat_sheet_names_only_what_exists():
    sheet = (bundled() / "chapters" / "cheat-sheet.qmd").read_text(encoding="utf-8")
    assert set(re.findall(r"\bsn\.(\w+)", sheet)) - set(sn.__all__) == set()
