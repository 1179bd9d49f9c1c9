"""Plan files: a plan as TOML text that people can read, edit and send to each other."""

import os
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.common.storage import bundled, write_whole
from smartnb.files import sections
from smartnb.files.decoding import as_path, decode, read_bytes
from smartnb.files.formats import Sheet, workbook
from smartnb.files.sections import FORMAT
from smartnb.files.worksheet.reading import document_of, outcome_of
from smartnb.files.worksheet.refusals import in_the_sheets_words
from smartnb.files.worksheet.writing import worksheet_of
from smartnb.model.design import Design
from smartnb.model.plan import Plan

MAX_MEGABYTES = 1

# What a web page or a word processor makes of spaces, quotation marks and minus signs.
_PASTED = str.maketrans("\xa0\u202f\u201c\u201d\u2212\u2013", '  ""--')
_HINTS = {
    r"\d\s*%(?!\")": 'Put a percentage in quotation marks, as in "40%".',
    r"=\s*-?\d+,\d": "Write decimals with a point.",
    r"[=\[,]\s*-?\.\d": "Write a 0 before the decimal point.",
    r"^[^=\"]*\+1": 'Put the key +1 in quotation marks: "+1".',
    r"\\": "Write a path with / between its folders.",
    r"=\s*\(": "Write a list in square brackets.",
    r"=\s*[^\W\d]": "Put text in quotation marks.",
}


def examples() -> list[str]:
    """The names of the example plans."""
    return sorted(path.stem for path in (bundled() / "data").glob("*.toml"))


@checks.known_options
def read_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a plan from its file, or load an example by name.

    Parameters
    ----------
    path
        A TOML file of up to 1 MB, a worksheet from `write_plan`, or the name of an example:
        "starter", which is made to be edited into your own plan, "drinks", "engage",
        "drinking-days", "abstinence", "symptom-score", "m-bridge", "adapt-r", "bestfit", "extend"
        or "adhd". A file of the same name comes first.

    Notes
    -----
    The file starts with `format = 1` and, if you like, a `title`. The line `within = "regimen"`
    beside them says that its numbers are those of whole arms, as papers print them (see `Plan`).
    Without it they are those of cells, as in the paper's model. The file's sections are:

    - `[design]`: the arguments of `Design`, such as `times`, `decision` and `first_names`. Several
      looks are a list, as in `decision_time = [2, 4, 8]`, here or in an arm.
    - `[[arm]]`, once for each arm of a design that is not in shorthand: the arguments of `Arm`.
      Unequal options are written `non_responders = { coach = 2, email = 1 }`.
    - `[outcome]`: `family` ("negative-binomial", "poisson", "binary", "beta-binomial", "normal"
      or "gamma"), that family's tables, and optionally the outcome's `name`. A family of your own
      is "custom:ClassName", and must be defined before the plan is read.
    - `[response]`: one of `at_most = 0`, `above = 3`, `between = [2, 5]`, `falls_share = 0.5`,
      `falls_points = 5`, `rises_share = 0.25`, `rises_points = 2`, `rate = 0.4` or
      `rates = [0.4, 0.5]`. Beside a rule, `rate` is the share who are expected to respond. For a
      rule that differs by arm, put the arm's name first, as in `early.at_most = 1` and
      `late.rate = 0.4`. The section is left out where no arm has a response.
    - `[dependence]`: `structure` ("ar1", "exchangeable", "fading" or "unstructured") and its
      arguments, such as `tau`. A matrix is a list of rows. The section may be left out where there
      is one occasion.
    - `[covariate]`, optional: `correlation`, `baseline = true` to adjust for that outcome too, and
      the covariates' `names`. Any `strata = ["site", "sex"]` stand at the top, beside the title.
    - `[missing]`, optional: `mechanism` ("mcar", "mar" or "dropout") and its arguments, such as
      `share` and, for dropout that depends on the last outcome seen, `odds_ratio`.
    - `[analysis]`, optional: `working`, `test`, `correction`, `imputations` and `alpha`. An option
      that is given to a function or a command takes the place of the file's.
    - `[sizing]`, optional: the target `power`, a fixed `n`, `trials`, and the seed, `rng`.
    - `[[aim]]`, optional, once for each aim: `kind` ("compare", the default, "first-stage",
      "second-stage", "all-equal", "pick-best" or "set-of-best") and its arguments, as in
      `first = ["app", "switch"]` or `scale = "ratio"`.

    A share may be written `"40%"`. An unknown key is refused, with the nearest known one.

    A table is one number, one row for all cells, a list of rows, or rows by label, as in
    `means.A = [...]`. What cells share can be typed once: `means.BC` is the row of two cells,
    `means.baseline` is occasion 1, and `means."+1"` or `means.app` is an arm up to the decision,
    after which the cells' rows begin. A cell may also be named by its treatments, as in
    `means."app, responders"` and `means."app, switch"`.

    A spread that is known only at some times is written `sds.baseline = 4.5` or
    `zeros."week 24" = 0.3`. With `within = "regimen"`, some follow-up needs one. In place of
    `means`, `regimen_means` holds the rows of a `ByRegimen`, as in
    `regimen_means."app, switch" = { baseline = 8, "week 24" = 5 }`, with `responders` beside it.
    The plan's `ceiling` and `icc` also go under `[outcome]`.

    A table may also be the name of a file beside the plan, of any kind that `read_trial` reads.
    It has a column an occasion and a row a cell. Rows are labelled with letters, or with the
    names that the paper's authors use (`plus.nr.minus`), or else are in order. Columns go by the
    numbers in their names, such as `time.2` or `month 3`, or else by place. One workbook can hold
    several tables, on sheets named like their keys.

    Examples
    --------
    >>> plan = sn.read_plan("engage")
    >>> sn.write_plan(plan.replace(tau=0.5), "mine.toml")
    """
    return _read(path, sections.to_plan)


def read_protocol(path: str | os.PathLike[str]) -> Design | Plan:
    """The plan in a file or an example, or the design of a file that states nothing else."""

    def build(document: dict[str, Any], folder: Path) -> Design | Plan:
        alone = document.keys() <= {"format", "title", "design", "arm"}
        return sections.to_design(document) if alone else sections.to_plan(document, folder)

    return _read(path, build)


def _read(path: str | os.PathLike[str], build: Callable[[dict[str, Any], Path], Any]) -> Any:
    file = as_path("path", path)
    if not os.path.isfile(file) and file.name == os.fspath(path) and not file.suffix:
        if file.name.lower() not in examples():
            raise InputError(
                f"There is no plan file or example named {file.name!r}."
                f"{checks.suggest(file.name, [*examples(), *map(str, Path().glob('*.toml'))])} "
                f"The examples are {checks.listing(examples())}."
            )
        file = bundled() / "data" / f"{file.name.lower()}.toml"
    content = read_bytes(file, MAX_MEGABYTES)
    opened = workbook(content, file.name) or decode(content, file.name)
    try:
        return _built(opened, build, file.parent)
    except InputError as error:
        raise error.restated(f"{file.name}: {error}") from None


@checks.known_options
def write_plan(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Save a plan as one file, tables included, from which `read_plan` gives an equal plan.

    Parameters
    ----------
    plan
        A `Plan`.
    path
        The file, usually ending in .toml. One that ends in .xlsx is the elicitation worksheet: the
        plan as questions, with boxes to fill in, which prints on two pages. If writing fails, an
        old file stays whole.
    """
    file = as_path("path", path)
    checks.instance("plan", plan, Plan, 'sn.read_plan("engage")')
    write_whole(file, worksheet_of(plan) if file.suffix.lower() == ".xlsx" else plan_text(plan))


def parse_plan(text: str | bytes, folder: str | os.PathLike[str] | None = None) -> Plan:
    """The plan in the text, or the bytes, of a plan file or worksheet.

    It may name other files only if `folder` says where they are.
    """
    opened = (
        text if isinstance(text, str) else workbook(text, "The plan") or decode(text, "The plan")
    )
    return _built(opened, sections.to_plan, None if folder is None else Path(folder))


def _built(
    opened: str | Mapping[str, Sheet], build: Callable[..., Any], folder: Path | None
) -> Any:
    document = _document(opened)
    if isinstance(opened, str):
        return build(document, folder)
    try:
        return build(
            document | {"outcome": outcome_of(opened, sections.to_design(document))}, folder
        )
    except InputError as error:
        raise in_the_sheets_words(error, opened) from None


def _document(opened: str | Mapping[str, Sheet]) -> dict[str, Any]:
    document = _parsed(opened) if isinstance(opened, str) else document_of(opened)
    version = document.get("format", FORMAT)
    if checks.is_number(version) and version > FORMAT:
        raise InputError(
            f"`format` is {version}, but this release of smartnb reads plans up to format "
            f"{FORMAT}. Install a newer release."
        )
    if version not in (FORMAT, str(FORMAT)):
        raise InputError(f"`format` is {version!r}, but must be {FORMAT}.")
    return document


def _parsed(text: str) -> dict[str, Any]:
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(text.translate(_PASTED))
    except (ValueError, RecursionError) as error:
        at = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1].strip()[:100] if at else ""
        hints = [hint for sign, hint in _HINTS.items() if re.search(sign, line)]
        shown = f" The line is `{line}`." if line else ""
        way = hints[0] if hints else "A plan has [sections] and lines like `decision = 2`."
        raise InputError(f"The plan is not valid TOML: {error}.{shown} {way}") from None


def plan_text(plan: Plan) -> str:
    """The text of a plan's file."""
    checks.instance("plan", plan, Plan, 'sn.read_plan("engage")')
    (_, top), *parts = sections.from_plan(plan)
    blocks = [_lines({"format": FORMAT} | top)]
    for name, keys in parts:
        blocks.append([f"[[{name}]]" if name in ("arm", "aim") else f"[{name}]", *_lines(keys)])
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"


def _lines(section: Mapping[str, Any]) -> list[str]:
    """Keys and values, a row of a table to a line; tomli_w would give each number its own."""
    lines = []
    for name, value in section.items():
        key = tomli_w.dumps({name: 0}).removesuffix(" = 0\n")
        if isinstance(value, Mapping):
            lines += [f"{key}.{line}" for line in _lines(value)]
        elif value is not None:
            lines.append(f"{key} = {_literal(value)}")
    return lines


def _literal(value: Any) -> str:
    if checks.is_list(value):
        return f"[{', '.join(map(_literal, value))}]"
    if checks.is_number(value):
        digits = repr(float(value))
        return digits if digits == "-0.0" else digits.removesuffix(".0")
    return tomli_w.dumps({"x": value}).removeprefix("x = ").rstrip("\n")
