"""The course opens with short cells that add one thing each, and N moves as the page says."""

import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "chapters" / "first-size.qmd"


@pytest.fixture
def cells():
    """The code that a reader sees before the figure of all the layers."""
    text = PAGE.read_text("utf-8").partition("The trial needs **")[0]
    found = re.findall(r"```\{python\}\n(.*?)\n```", text, re.DOTALL)
    return [re.sub(r"#\|.*\n", "", cell) for cell in found]


def test_the_picture_comes_first_and_every_cell_is_short_and_fits_the_page(cells):
    assert "sn.plot(design)" in cells[0]
    for lines in map(str.splitlines, cells):
        assert len(lines) <= 6
        assert max(map(len, lines)) <= 82


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_each_layer_moves_the_size_as_the_page_says_and_without_a_warning(cells):
    names = {}
    exec(re.sub(r"sn\.(style|plot)\(.*", "", "\n".join(cells)), names)
    layers = ["simulated", "correlated", "two_aims", "corrected", "with_dropout", "size"]
    simulated, correlated, two_aims, corrected, with_dropout, size = map(names.get, layers)
    for same in (names["formula"], correlated):
        assert simulated.interval[0] <= same.n <= simulated.interval[1]
    assert two_aims.table["n"][0] < two_aims.table["n"][1] == two_aims.n
    assert correlated.n < two_aims.n < corrected.n < size.n < with_dropout.n
    assert with_dropout.n == pytest.approx(corrected.n / 0.8, rel=0.06)
    assert list(size.table["effect"]) == pytest.approx([4 - 5, 3.5 - 4.5], abs=1e-3)
    assert size.settings.correction == "holm"
    assert not names["plan"].doubts
