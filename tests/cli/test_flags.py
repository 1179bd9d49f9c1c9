"""The parser is light, its help is whole, and advice can be typed back as flags."""

import re
import shlex
import subprocess
import sys

import pytest

from smartnb import InputError
from smartnb.cli import parser
from smartnb.cli.flags import reading_options, with_flags
from smartnb.common.checks import advice

ANALYZE = ["analyze", "trial.csv", "--decision", "2"]
COMMANDS = ["size", "power", "show", "analyze", "report", "app", "book", "notebooks", "replicate"]
ASKING = f"""
import contextlib, sys
from smartnb.cli import main
for words in ["--version", "--help", *(f"{{name}} --help" for name in {COMMANDS})]:
    with contextlib.suppress(SystemExit):
        main(words.split())
print(*sys.modules, file=sys.stderr)
"""


def test_the_version_and_the_help_load_nothing_slow():
    done = subprocess.run(
        [sys.executable, "-c", ASKING], capture_output=True, text=True, check=True
    )
    assert re.findall(r"^usage: smartnb (\w+)", done.stdout, re.MULTILINE) == COMMANDS
    assert not {"pandas", "scipy", "matplotlib"} & set(done.stderr.split())
    assert not re.search(r"default is (\.|None)", " ".join(done.stdout.split()))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("y", ["days 0", "days's 4"]),
        ("id", ["subject", "record"]),
        ("occasion", "a `b=1` c"),
        ("occasions", ["Baseline", "3 months"]),
        ("baseline", True),
        ("exposure", False),
        ("covariates", []),
        ("where", {"PARAMCD": ["A", "B"], "DTYPE": ""}),
        ("windows", {0: (-6, 0), 4: (22, 28)}),
        ("windows", {-1: (-13, -7), 0: (-6, 0)}),
        ("coding", {"a1": "Phone"}),
        ("coding", {"a2": {1: ["Add", "Keep"], -1: "Switch"}}),
    ],
)
def test_advice_gives_its_option_when_it_is_typed_back(name, value):
    way = advice(name, value)
    said = with_flags(InputError(str(way), way_out=[way]), parser().parse_args(ANALYZE))
    words = shlex.split(said.removeprefix(f"{way} (").removesuffix(")"))
    assert reading_options(parser().parse_args([*ANALYZE, *words])) == {name: value}


def test_only_advice_that_the_command_can_take_gets_a_flag():
    way = advice("decimal", ",")
    error = InputError(f"Give {way}.", way_out=[way])
    assert with_flags(error, parser().parse_args(["size", "engage"])) == str(error)
    assert with_flags(InputError(str(error)), parser().parse_args(ANALYZE)) == str(error)
