"""What an editor sees: mypy on a user's script, and on the cells that readers copy."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import smartnb as sn

ROOT = Path(__file__).parents[1]
SCRIPT = """
import smartnb as sn

design = sn.Design(times=[0, 4, 8], decision_time=4)
outcome = sn.NegativeBinomial(means=sn.ByRegimen({"baseline": 8, +1: 4, -1: 5}), sds=6)
plan = sn.Plan(design, outcome, sn.AtMost(2), sn.AR1(tau=0.5), aims=sn.FirstStage())
size: sn.SampleSize = sn.sample_size(plan, power=0.8, test="t", rng=1)
curve: sn.Power = sn.power(plan, n=[100, size.n], trials=100)
fit: sn.Fit = sn.fit(sn.simulate(plan, 100), plan, working="ar1")
aim: sn.Aim = plan.aims[0]
p: float = fit.compare(aim).p_value
sn.plot(plan, kind="design").savefig(sn.report(size, "size.md").with_suffix(".png"))
sn.formulas.first_stage(design, delta=0.3)
"""
SLIPS = [
    "sn.powr(plan)",
    "sn.power(plan, trails=1)",
    "sn.sample_size(plan).m",
    'sn.sample_size(plan, power="80%")',
    "sn.NegativeBinomial(mean=3, sds=2)",
    "sn.Plan(design, outcome, witin='regimen')",
    "sn.fit(sn.simulate(plan, 9), plan).compare(aim).p",
    "sn.plot(plan, knd='design')",
    "sn.report(plan, 'size.md', trails=1)",
    "sn.read_trial('trial.csv', weeks=1)",
    "sn.planner(plan, 1, 2, 3)",
]


def cells(page):
    text = (ROOT / "chapters" / f"{page}.qmd").read_text("utf-8")
    return "\n".join(re.findall(r"```\{python\}\n(.*?)\n```", text, re.DOTALL))


@pytest.mark.slow
def test_mypy_passes_a_users_script_and_finds_each_slip(tmp_path):
    (tmp_path / "slips.py").write_text(SCRIPT + "\n".join(SLIPS), "utf-8")
    for page in ("first-size", "cheat-sheet"):
        (tmp_path / f"{page.replace('-', '_')}.py").write_text(cells(page), "utf-8")
    (tmp_path / "mypy.ini").write_text(
        f"[mypy]\nmypy_path = {Path(sn.__file__).parents[1]}\n".replace("\\", "/")
        + "ignore_missing_imports = true\nfollow_imports = silent\n"
        if Path(sn.__file__).is_relative_to(ROOT)
        else "[mypy]\n"
    )
    command = [sys.executable, "-m", "mypy", "."]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    found = {(file, int(line)) for file, line in re.findall(r"^(\S+):(\d+): error", said, re.M)}
    first = SCRIPT.count("\n") + 1
    assert found == {("slips.py", first + k) for k in range(len(SLIPS))}, said


FAMILIES = ["NegativeBinomial", "Poisson", "Binary", "BetaBinomial", "Normal", "Gamma"]


@pytest.mark.parametrize("name", ["Plan", *FAMILIES])
def test_a_signature_that_is_written_for_editors_is_the_real_one(name):
    kind = getattr(sn, name)
    nodes = ast.walk(ast.parse(inspect.getsource(kind)))
    (written,) = (n.args for n in nodes if isinstance(n, ast.FunctionDef) and n.name == "__init__")
    names = [argument.arg for argument in [*written.args[1:], *written.kwonlyargs]]
    assert names == list(inspect.signature(kind).parameters)


def test_a_folder_does_not_hide_the_function_of_the_same_name():
    code = "import smartnb.report.word, smartnb.planner.form, smartnb as sn\n"
    code += "assert callable(sn.report) and callable(sn.planner)"
    subprocess.run([sys.executable, "-c", code], check=True)
