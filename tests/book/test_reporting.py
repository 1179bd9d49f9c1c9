"""What the chapter on reporting concludes still follows from the numbers on its page."""

import re

import pytest
from bs4 import BeautifulSoup


@pytest.fixture(scope="module")
def text(site):
    html = (site / "chapters" / "reporting.html").read_text(encoding="utf-8")
    return " ".join(BeautifulSoup(html, "html.parser").get_text().split())


def test_the_tipping_point_by_hand_is_near_the_packages(text):
    found = re.search(r"By hand: ([\d.]+), with q = [\d.]+ smartnb: ([\d.]+)", text)
    assert float(found[1]) == pytest.approx(float(found[2]), rel=0.1)


def test_every_analysis_of_the_primary_aim_agrees(text):
    tops = re.findall(r"(?:main|covariance|complete cases) \S+ \d+ \S+ \S+ (-?[\d.]+)", text)
    assert len(tops) == 6
    assert max(map(float, tops)) < 0


def test_the_solutions_have_the_results_that_they_discuss(text):
    low, high = re.search(r"they run from ([\d.]+) to (0\.\d+)", text).groups()
    assert float(low) < 0.05 < float(high)
    assert re.search(r"people on “Programme” were [\d.]+ lower", text)
    assert "The result was not significant at the 5% level. It would become so" in text
