import base64
import re
import sys
import warnings
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import pypandoc
import pytest

import smartnb as sn
from smartnb.cli import main
from smartnb.common.storage import bundled
from smartnb.files.plans import parse_plan
from smartnb.planning.size import Sizing
from smartnb.report import protocol
from smartnb.report.document import Picture

pytestmark = pytest.mark.filterwarnings("ignore:Coverage is")
OPTIONS = {"trials": 100, "rng": 7}
TYPED = "Days <b>dry</b> & more"
SMALL = sn.Plan(
    sn.Design([0, 1], 1),
    sn.Normal(means={"AB": [0, 0.7], "C": [0, 0.3], "DEF": [0, 0]}, sds=1),
    sn.Rates(0.4, 0.5),
    sn.AR1(rho=0.3),
    aims=[sn.FirstStage()],
)


class Page(HTMLParser):
    """A page's tags, its text by tag, and the addresses that it refers to."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.parts, self.addresses = [], [], []
        self.feed(html)
        self.text = " ".join(" ".join(text for _, text in self.parts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.parts.append((self.lasttag, data))

    def inside(self, tag):
        return [text for within, text in self.parts if within == tag and text.strip()]


@pytest.fixture
def undrawn(monkeypatch):
    """For speed, a report's figures are left empty."""
    monkeypatch.setattr(Picture, "of", lambda _, *words, **__: Picture(*words, b""))


@pytest.fixture
def brief(monkeypatch, undrawn):
    """And its sensitivity table has one row."""
    one = {"effect": {"larger": {"effect_scale": 1.2}}}
    for module in ("report.sizing", "planning.scenarios"):
        monkeypatch.setattr(sys.modules[f"smartnb.{module}"], "usual_variations", lambda *_: one)


def written(plan, path, **options):
    text = sn.report(plan, path, **(OPTIONS | options)).read_text(encoding="utf-8")
    if path.suffix == ".md":
        text = pypandoc.convert_text(text, "html", "commonmark+pipe_tables", ["--no-highlight"])
        text = re.sub("</?span>", "", text)
    return Page(text)


def test_any_plan_has_every_part_and_the_numbers_of_sample_size(any_plan, tmp_path):
    page = written(any_plan, tmp_path / "report.html")
    size = sn.sample_size(any_plan, **OPTIONS)
    assert f"N = {size.n:,} gives 80% power" in page.text
    assert "Monte Carlo interval {:,} to {:,}".format(*size.interval) in page.text
    for row in sn.power(any_plan, n=size.n, **OPTIONS).table.itertuples():
        assert f"{row.power:.1%} ({100 * row.mc_se:.1f}) {row.coverage:.1%}" in page.text
    smaller = sn.sample_size(any_plan.replace(effect_scale=0.8), **OPTIONS)
    assert f"Effect 20% smaller {smaller.n:,}" in page.text
    assert len(page.inside("h2")) == 9
    assert f"smartnb {sn.__version__}" in page.text
    assert parse_plan(page.inside("code")[0]) == any_plan
    assert not re.search(r"\b(nan|None|inf)\b|<NA>", page.text)
    assert all(address.startswith("data:") for address in page.addresses)
    images = [base64.b64decode(address.split(",")[1]) for address in page.addresses[1:]]
    assert [image[1:4] for image in images] == [b"PNG"] * 4
    assert not plt.get_fignums()


@pytest.mark.parametrize("name", ["report.html", "report.md"])
def test_what_a_user_typed_stays_text(tmp_path, name):
    other = '"><script>x</script> $\\frac{$ *a* | [b](c) ```'
    names = {"first_names": [TYPED, other], "second_names": [other, TYPED], "time_unit": TYPED}
    plan = SMALL.replace(title=TYPED, outcome_name=other, **names)
    page = written(plan, tmp_path / name)
    assert not {"b", "script", "a"} & set(page.tags)
    assert page.inside("h1") == [f"Sample size: {TYPED}"]
    assert {TYPED, other} <= {" ".join(text.split()) for text in page.inside("td")}
    assert f"The outcome, {other}, is measured at {TYPED} 0 and 1." in page.text
    assert parse_plan(page.inside("code")[0]) == plan
    assert page.tags.count("img") == 4


@pytest.mark.filterwarnings("ignore:.*could not be fitted")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        (None, {"rng": None, "power": 0.9, "working": "unstructured"}),
        ("by regimen", {"test": "skew", "correction": "holm", "alpha": 0.1, "trials": 100}),
        ("clusters", {"trials": 100}),
    ],
)
@pytest.mark.usefixtures("brief")
def test_the_command_and_the_python_write_the_report_again(
    tmp_path, monkeypatch, plan_named, name, options
):
    monkeypatch.chdir(tmp_path)
    plan = plan_named(name) if name else SMALL
    if "correction" in options:
        plan = plan.replace(aims=[*plan.aims, sn.Compare((1, -1), (-1, 1), on="auc")])
    first, again = tmp_path / "first.html", tmp_path / "report.html"
    text, command, python = written(plan, first, **options).inside("code")
    (tmp_path / "plan.toml").write_text(text)
    assert not main(command.split()[1:])
    assert again.read_text() == first.read_text()
    again.unlink()
    exec(python, {})
    assert again.read_text() == first.read_text()


@pytest.mark.usefixtures("undrawn")
def test_a_cluster_report_counts_clusters_and_varies_the_plan_with_its_dropout(
    tmp_path, plan_named
):
    plan = plan_named("clusters")
    page, size = written(plan, tmp_path / "report.html"), sn.sample_size(plan, **OPTIONS)
    for words in [
        f"N = {size.n} clusters gives 80% power",
        f"That is about {8 * size.n} participants",
        "Share of clusters",
        "With the leverage-corrected t test",
        f"As planned {size.n} ",
        f"ICC 0.025 {sn.sample_size(plan.replace(icc=0.025), **OPTIONS).n} ",
        "was worked out, as the text says. Regimen Month 0 Month 3 Month 6 (+1,+1) 3.00 1.70",
    ]:
        assert words in page.text
    assert not re.search("imputation|complete data|number of people|Assumed means", page.text)


@pytest.mark.usefixtures("brief")
def test_a_tree_with_a_correction_is_reported(tmp_path):
    plan = sn.read_plan("m-bridge")
    page = written(plan, tmp_path / "first.html", correction="holm")
    size = sn.sample_size(plan, correction="holm", **OPTIONS)
    assert f"N = {size.n:,} gives 80% power for every aim" in page.text
    assert "cover the true effect in 97.5% of trials" in page.text
    assert f"meeting both aims is about {size.joint['all'].item():.0%}" in page.text
    text, command, _ = page.inside("code")
    assert parse_plan(text) == plan.replace(correction="holm")
    assert "--correction holm" in command


@pytest.mark.usefixtures("brief")
def test_a_size_that_was_found_is_reported_without_a_search(tmp_path, monkeypatch):
    aim, options = sn.AllEqual(), {"power": 0.9, "alpha": 0.1, "working": "ar1", **OPTIONS}
    size = sn.sample_size(SMALL, aim, **options)
    searched = sn.report(SMALL.replace(aims=[aim]), tmp_path / "searched.md", **options)
    plans, result = [], Sizing.result
    monkeypatch.setattr(Sizing, "result", lambda self: plans.append(self.plan) or result(self))
    given = sn.report(size, tmp_path / "given.md", alpha=0.1, workers=1)
    assert given.read_text() == searched.read_text()
    assert plans
    assert SMALL.replace(aims=[aim]) not in plans
    with pytest.raises(sn.InputError, match=r"`alpha` is 0.05, but this size was found with 0.1"):
        sn.report(size, given, alpha=0.05)


@pytest.mark.usefixtures("undrawn")
def test_picking_the_best_has_no_test_anywhere_in_the_report(tmp_path):
    plan = SMALL.replace(aims=[sn.PickBest(better="higher")], effect_scale=2)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*could not be fitted")
        warnings.filterwarnings("error", "Coverage")
        page = written(plan, tmp_path / "report.html", trials=1000)
    assert "gives a probability of 80% of a right pick" in page.text
    assert not re.search("liberal|% power|confidence|Coverage", page.text)


@pytest.mark.usefixtures("undrawn")
def test_missing_data_are_stated_and_varied(tmp_path):
    plan, options = SMALL.replace(missing=sn.Dropout(0.2)), {"imputations": 3, "trials": 100}
    page = written(plan, tmp_path / "report.html", **options)
    assert f"randomise {sn.sample_size(plan, **(OPTIONS | options)).n} participants" in page.text
    for words in ("missing data (20% of people dropping", "Share missing 0.3", "--imputations 3"):
        assert words in page.text
    assert "no allowance" not in page.text


@pytest.mark.usefixtures("brief")
def test_short_coverage_is_in_the_paragraph_and_is_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="Coverage is") as caught:
        page = written(SMALL.replace(effect_scale=1.8), tmp_path / "report.html", trials=1000)
    assert "Coverage falls short of its nominal level" in page.text
    assert str(caught[0].message) in page.text


def test_the_citation_is_the_books():
    entry = (bundled() / "chapters" / "references.bib").read_text().split("@article{yap,")[1]
    fields = dict(re.findall(r"(\w+) = \{(.*)\}", entry.split("\n}")[0]))
    surnames = [author.split(",")[0] for author in fields["author"].split(" and ")]
    for part in [*surnames, fields["title"], fields["journal"], fields["year"]]:
        assert re.sub("[{}]", "", part) in protocol.CITATION


def test_a_refusal_comes_first_and_leaves_the_old_file_whole(tmp_path):
    old = tmp_path / "report.html"
    old.write_text("old")
    for plan, out, message in [
        (SMALL, tmp_path / "report.pdf", "must end in .html, .md or .docx"),
        (SMALL, tmp_path / "absent" / "report.md", "a folder that exists"),
        (SMALL.replace(effect_scale=0), old, "the true effect is zero"),
        ("engage", old, "read_plan"),
    ]:
        with pytest.raises(sn.InputError, match=message):
            sn.report(plan, out)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
