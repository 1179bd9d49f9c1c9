"""`smartnb analyze --out`: the results report, and its tables one at a time."""

import sys
from typing import Any

import pandas as pd

import smartnb as sn
from smartnb.cli.flags import RESULT_TABLES, Arguments, flag, given, pairs
from smartnb.common.checks import InputError
from smartnb.files.values import code_of, is_numeral
from smartnb.model.design.tree import SIGNS

#: The flags that need --out, each with the tables that take it too.
_FOR_REPORT = {
    "screened": (),
    "excluded": (),
    "characteristics": ("baseline",),
    "alpha": ("aims", "effects", "sensitivity", "tipping"),
}


def check_report(args: Arguments, reading: dict[str, Any]) -> dict[str, Any]:
    """Refuse flags that would do nothing. Returns `reading`, keeping the characteristics too."""
    for name, tables in _FOR_REPORT.items():
        if getattr(args, name) is not None and not args.out and args.table not in tables:
            ways = " or ".join(["--out", *(f"--table {table}" for table in tables)])
            raise InputError(f"{flag(name)} is used only with {ways}. Add that, or leave it out.")
    if args.out:
        from smartnb.report import checked_path

        checked_path(args.out)
    if args.characteristics and "covariates" in reading:
        kept = dict.fromkeys([*reading["covariates"], *args.characteristics])
        return reading | {"covariates": list(kept)}
    return reading


def names_in(trial: pd.DataFrame) -> dict[str, Any]:
    """The file's own words for +1 and -1, as a design's names, so that the report has them."""
    found = {}
    for stage, name in (("a1", "first_names"), ("a2", "second_names")):
        labels = [trial.attrs["coding"][stage].get(sign) for sign in SIGNS]
        if all(isinstance(label, str) and not is_numeral(label) for label in labels):
            found[name] = labels
    return found


def write_report(args: Arguments, fit: "sn.Fit", quiet: bool) -> None:
    """Write the file. If `quiet`, standard output is kept for a table."""
    options = given(args, "screened", "characteristics", "alpha")
    if args.excluded:
        reasons = list(pairs("excluded", args.excluded, '"Not eligible=130" Declined=50'))
        options["excluded"] = {reason: code_of(count) for reason, count in reasons}
        if len(options["excluded"]) < len(reasons):
            raise InputError("--excluded has a reason twice. Give each once, with its whole count.")
    sn.report(fit, args.out, **options)
    print(f"Wrote {args.out}", file=sys.stderr if quiet else sys.stdout)


def table_of(args: Arguments, fit: "sn.Fit", name: str) -> pd.DataFrame:
    """The table of this name. Those of aims are for the same aims as the report's."""
    if name not in RESULT_TABLES:
        return getattr(fit, name)
    if name == "baseline":
        return fit.baseline(args.characteristics)
    from smartnb.report.results.findings import usual_aims

    aims = fit.plan.aims if fit.plan else list(usual_aims(fit))
    if name != "tipping":
        return getattr(fit, name)(aims, alpha=args.alpha)
    from smartnb.estimation.sensitivity import Questions
    from smartnb.estimation.tipping import Shifting

    shifting, rows = Shifting(fit, Questions.of(fit, aims, args.alpha)), []
    for index, aim in enumerate(aims):
        row: dict[str, Any] = {"aim": aim.label(fit.design)}
        if aim.tails and shifting.moves(index):
            found = shifting.tipping_point(index, shifts=[0])
            row |= {"group": found.group, "p_value": found.unshifted.p_value}
            row |= {"shift": found.shift, "sd": found.sd}
        rows.append(row)
    return pd.DataFrame(rows, columns=["aim", "group", "p_value", "shift", "sd"])
