"""What the chapter on tailoring concludes still follows from the numbers on its page."""

import re

from bs4 import BeautifulSoup


def test_the_conclusions_hold(site):
    html = (site / "chapters" / "tailoring.html").read_text(encoding="utf-8")
    text = " ".join(BeautifulSoup(html, "html.parser").get_text(" ").split())
    by_hand, ours = re.findall(r"(?:By hand|smartnb): (\d\S+ \(SE \S+\))", text)
    assert by_hand == ours
    rule = "“Choice” if treated is 0; otherwise “Programme”. For non-responders, go on to “Call "
    assert text.count(f"{rule}again” if attended is 0") == 2
    assert len(set(re.findall(r"a1:treated (\d\S+)", text)[:2])) == 1
    real, noise = (
        [float(limit) for limit in row]
        for row in re.findall(r"difference -?\d\S+ \d\S+ (\S+) (\S+)", text)
    )
    assert real[1] < 0
    assert noise[0] < 0 < noise[1]
