"""`smartnb analyze --by`: the effects for each kind of person."""

import contextlib
from typing import Any

import pandas as pd

import smartnb as sn
from smartnb.cli.flags import Arguments, show
from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.estimation.tailoring.variables import NOT_COLUMNS


def keeping(args: Arguments, reading: dict[str, Any]) -> dict[str, Any]:
    """The options of `read_trial`, which keep the moderators even where covariates are named."""
    if args.by and args.table:
        raise InputError("--by prints tables of its own. Leave out --table.")
    if not args.by or "covariates" not in reading:
        return reading
    columns = [name for name in args.by if name not in NOT_COLUMNS]
    return reading | {"covariates": [*reading["covariates"], *columns]}


def show_moderators(args: Arguments, fit: "sn.Fit") -> None:
    """Print each moderator's results for the plan's aims and the two main effects.

    An aim that it cannot moderate gets a warning, unless that is true of them all.
    """
    aims = {aim.label(fit.design): aim for aim in (fit.plan.aims if fit.plan else ()) if aim.tails}
    for aim in (sn.FirstStage(), sn.SecondStage()):
        with contextlib.suppress(InputError):  # the design has no such effect, or several
            aim.coefficients(fit.design)
            aims.setdefault(aim.label(fit.design), aim)
    if not aims:
        raise InputError(
            "--by needs to know which treatments to compare, and this design has more than two at "
            "each stage. State the aims in a plan file, and give --plan."
        )
    results = []
    for name in dict.fromkeys(args.by):
        refusals: dict[str, list[str]] = {}
        for label, each in aims.items():
            try:
                results.append(fit.compare(each, by=name))
            except InputError as refusal:
                refusals.setdefault(str(refusal), []).append(f"“{label}”")
                if sum(map(len, refusals.values())) == len(aims):
                    raise
        for why, labels in refusals.items():
            checks.warn(f"There is no result for {checks.listing(labels, 'or')}. {why}")

    def rows() -> pd.DataFrame:
        tables = [
            table.assign(aim=result.aim, by=result.by, row=row)
            for result in results
            for row, table in (("level", result.table), ("interaction", result.interaction.table))
        ]
        whole = pd.concat([table.astype(object) for table in tables], ignore_index=True)
        return whole[list(dict.fromkeys(["aim", "by", "row", *whole]))]

    show(args, "\n\n\n".join(map(str, results)), rows)
