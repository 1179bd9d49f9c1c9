"""The shape of the package: its layers, its public names, and what the README shows."""

import ast
import graphlib
import inspect
import re
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from example_plans import Z

import smartnb as sn

ROOT = Path(__file__).parents[1]
LAYERS = {"common": 0, "model": 1, "simulation": 2, "estimation": 2, "pilot": 3, "planning": 4}
LAYERS |= {"files": 5, "display": 6, "report": 7, "planner": 8, "replication": 9, "book": 10}
LAYERS |= {"cli": 10, "__main__": 11}


def layer_of(name):
    """The layer of a module of the package, or of one of its public names."""
    return name if name in LAYERS else sn._MODULES.get(name, "smartnb.model").split(".")[1]


def test_imports_run_one_way():
    for path in (ROOT / "smartnb").rglob("*.py"):
        own = path.relative_to(ROOT / "smartnb").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if not isinstance(node, ast.Import | ast.ImportFrom) or own == "__init__":
                continue
            stem = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            for package, *rest in ((stem + alias.name).split(".") for alias in node.names):
                if package == "smartnb":
                    used = layer_of(rest[0]) if rest else "display"
                    allowed = (
                        used == own
                        or LAYERS[used] < LAYERS[own]
                        or own == "cli"
                        or path.name == "pages.py"
                    )
                    assert allowed, f"{path} imports {used}"


def test_no_modules_import_each_other_in_a_circle():
    def module(path):
        return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")

    paths = {module(path): path for path in (ROOT / "smartnb").rglob("*.py")}
    needs = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            for alias in node.names if isinstance(node, ast.ImportFrom) else ():
                inner = f"{node.module}.{alias.name}"
                needs[name] |= {inner if inner in paths else node.module} & set(paths)
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) == len(paths)


ONLY_TYPES = ("InputError", "Aim", "Fit", "Power", "SampleSize", "Family", "formulas", "style")
PUBLIC = {name: getattr(sn, name) for name in sn.__all__ if name not in ONLY_TYPES}
PUBLIC |= {name: getattr(sn.formulas, name) for name in sn.formulas.__all__}
#: For those that also take the names of a plan's inputs: the arguments that come first, and a name.
OPEN_ENDED = {
    "draw_plans": (["plan"], "effect_scale"),
    "tornado": (["plan"], "trials"),
    "plot": (["plan"], "kind"),
    "panel": (["power"], "effect"),
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_misspelt_option_is_answered_with_the_right_one(name):
    thing = PUBLIC[name]
    first, right = OPEN_ENDED.get(name, ([], max(inspect.signature(thing).parameters, key=len)))
    given = [sn.read_plan("engage") if each == "plan" else each for each in first]
    with pytest.raises(sn.InputError, match=f"Did you mean `{right}`"):
        thing(*given, **{right + "x": (0.5, 1) if name == "draw_plans" else 1})


#: Every import from inside the package that a released page made.
RELEASED = """
from smartnb import cli
from smartnb.book import write_notebooks
from smartnb.book.folder import mark
from smartnb.book.practice import practice_plan, write_practice_trial
from smartnb.book.quarto import after_render
from smartnb.book.reference import commands, describe, entry, members, result_of
from smartnb.book.replication import scenario
from smartnb.book.wheel import WHEEL
from smartnb.common import checks
from smartnb.display.planner import limits
from smartnb.display.planner.draft import Draft, simple_example
from smartnb.display.planner.python_cell import python_cell
from smartnb.files.plans import plan_text
from smartnb.model import checks
from smartnb.pilot import PilotFit
from smartnb.planning import cost
from smartnb.replication import scenario
from smartnb.replication.levels import rejections, side_by_side
"""


def test_what_released_pages_import_still_works():
    names = {}
    exec(RELEASED, names)
    old = SimpleNamespace(**names)
    assert old.scenario(7).effects["effect"][0] == pytest.approx(1.96)
    assert old.plan_text(sn.read_plan("engage")).startswith("format = 1")
    assert "smartnb size" in old.commands(old.cli.parser())
    assert all([old.describe("Plan"), old.members(sn.Design), old.result_of("fit")])
    reading = old.Draft(old.simple_example()).read()
    assert "sn.Plan(" in old.python_cell(reading.plan, reading.options)
    for name in ("OCCASIONS", "PEOPLE", "TRIALS", "SIZES", "DRAWS", "COUNT", "RHO"):
        assert getattr(old.checks, f"MAX_{name}") > old.checks.MIN_SHARE
    assert old.limits.MAX_VISITORS * old.limits.MARGIN * old.cost.MAX_BYTES > 0


def test_pages_import_only_public_names_and_the_books_own_module():
    pages = [ROOT / "index.qmd", *(ROOT / "chapters").glob("*.qmd")]
    text = "\n".join(page.read_text("utf-8") for page in pages)
    assert set(re.findall(r"^ *(?:from|import) (smartnb\S*)", text, re.M)) == {
        "smartnb",
        "smartnb.book.pages",
        "smartnb.replication",
    }


def nodes(kind):
    """Every node of this kind in the package's source, with its file."""
    for path in (ROOT / "smartnb").rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        yield from ((path, node) for node in ast.walk(tree) if isinstance(node, kind))


def test_no_two_classes_have_one_name():
    counts = Counter(node.name for _, node in nodes(ast.ClassDef))
    assert counts["Plan"] == 1
    assert [name for name, count in counts.items() if count > 1] == []


def test_only_an_aim_knows_which_kind_it_is():
    kinds = r"\b(Difference|Compare|FirstStage|SecondStage|AllEqual|PickBest)\b"
    asked = [
        f"{path.name}:{node.lineno}"
        for path, node in nodes(ast.Call)
        if re.match(rf"is(instance|subclass)\(.*, .*{kinds}", ast.unparse(node))
    ]
    assert asked == []


def test_the_first_releases_methods_take_the_same_arguments():
    plan, a1 = sn.read_plan("engage"), np.array([+1, -1, +1])
    margin = plan.margins[0][0]  # the baseline, where 40% of the paper's counts are zero
    assert sn.AtMost(0).rate(+1, margin) == pytest.approx(0.4)
    assert [sn.Rates(0.3, 0.6).rate(code, margin) for code in (+1, -1)] == [0.3, 0.6]
    only_plus_is_seen = sn.MAR(cutoff=1, intercept=0, treatment=50)
    lost, _ = only_plus_is_seen.lose(plan.design, a1, np.ones((3, 6)), np.random.default_rng(1))
    assert lost[:, -1].tolist() == [False, True, False]
    errors, variances = np.array([[-1.97, 1.7, 1.97]]), np.ones((1, 1, 3))
    greater = sn.FirstStage(alternative="greater")
    assert greater.covers(errors, variances, 0.05).tolist() == [True, False, False]
    assert sn.AllEqual().covers(errors, variances, 0.05).tolist() == [False, True, False]


def test_sizing_a_trial_loads_no_plots_widgets_or_statsmodels(tmp_path):
    code = (
        "import sys, smartnb as sn\n"
        "sn.sample_size(sn.read_plan('engage'), trials=100, rng=1)\n"
        "print(*{'matplotlib', 'seaborn', 'ipywidgets', 'statsmodels'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True
    )
    assert done.stdout.strip() == b""


@pytest.mark.parametrize("name", sn.__all__)
def test_every_public_name_is_documented_in_the_reference(name):
    assert inspect.getdoc(getattr(sn, name))
    reference = (ROOT / "chapters" / "reference.qmd").read_text(encoding="utf-8")
    assert re.search(rf'["`](sn\.)?{name}["`.]', reference)


def test_one_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["version"] == sn.__version__


def test_the_readme_shows_the_real_output_of_its_example(capsys):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    code, shown = re.search(r"```python\n(.*?)```\s*```text\n(.*?)```", readme, re.DOTALL).groups()
    exec(code, {})
    printed, number = capsys.readouterr().out, r"\d+(?:\.\d+)?"
    assert re.sub(number, "#", printed) == re.sub(number, "#", shown)
    # Another processor or NumPy rounds differently, which moves results within Monte Carlo error:
    # about 1.2% for N, and less for coverage.
    found, stated = ([float(x) for x in re.findall(number, text)] for text in (printed, shown))
    assert found == pytest.approx(stated, rel=Z * 0.012)


def test_no_line_of_a_public_docstring_starts_like_a_numbered_list():
    """The reference would show it as a list, and lose the end of the sentence before."""
    for name in sn.__all__:
        thing = getattr(sn, name)
        members = inspect.getmembers(thing) if inspect.isclass(thing) else []
        for each in [thing, *(member for key, member in members if not key.startswith("_"))]:
            assert not re.search(r"^ *\d+[.)](\s|$)", inspect.getdoc(each) or "", re.M), name
