"""`smartnb analyze`: from the flags to a design, `read_trial` and `fit`."""

import sys
from typing import Any

import pandas as pd

import smartnb as sn
from smartnb.cli.flags import TABLES, Arguments, flag, given, options, reading_options, show
from smartnb.cli.moderators import keeping, show_moderators
from smartnb.cli.results import check_report, names_in, table_of, write_report
from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.estimation.labels import means_nothing
from smartnb.files.plans import read_protocol
from smartnb.files.trial import trial_of
from smartnb.model.analysis import Analysis
from smartnb.model.design import Design
from smartnb.model.design.tree import SIGNS
from smartnb.model.plan import Plan

_SHORTHAND = ("rerandomized", "p_first", "p_second")


def analyze(args: Arguments) -> None:
    """Read the file, settle the design, and print the fit or write its report."""
    reading = keeping(args, reading_options(args))
    reading = check_report(args, reading)
    if args.plot:
        from smartnb.display import saving

        saving.require_drawable(args.plot)
    if args.plan and (extra := given(args, "times", *_SHORTHAND)):
        raise InputError(f"--plan already gives the design. Leave out {flag(next(iter(extra)))}.")
    stated = read_protocol(args.plan) if args.plan else None
    design = stated.design if isinstance(stated, Plan) else stated
    if args.table == "aims" and not isinstance(stated, Plan):
        raise InputError("--table aims needs --plan, and a file that has the whole plan.")
    schedule = given(args, "times", "decision", "decision_time")
    trial = trial_of(args.data, {"design": design, "schedule": schedule, **reading})
    chosen = options(args, Analysis) | given(args, "covariates", "bootstrap", "rng")
    chosen |= {name: False for name in ("exposure", "cluster") if getattr(args, name) is False}
    chosen.pop("alpha", None)  # it belongs to the comparisons
    fit = sn.fit(trial, stated or _design(args, trial), **chosen)
    if args.plot:
        saving.save(sn.plot(fit), args.plot)
    name = args.table or (TABLES[0] if args.json and not args.by else None)
    if args.out:
        write_report(args, fit, quiet=bool(name or args.by))
    own_level = fit.plan and (fit.analysis.correction or "alpha" in (fit.plan.analysis or ()))
    if name == "contrasts" and own_level:
        checks.warn(
            "These contrasts have 95% intervals, and are not adjusted for their number. For the "
            "plan's aims, with its level and any correction, give --table aims."
        )
    if args.by:
        show_moderators(args, fit)
    elif name == "aims":
        show(args, fit.compare(alpha=args.alpha))
    elif name:
        table = table_of(args, fit, name)
        show(args, sn.show(table), lambda: table)
    elif not args.out:
        print(fit)
    if (args.table or args.by) and not args.json:
        print(*trial.attrs["reading"], file=sys.stderr)


def _design(args: Arguments, trial: pd.DataFrame) -> Design:
    """The design that the flags give. Data that the shorthand cannot hold give the arms."""
    if args.decision_time is not None and not args.times and "time" not in trial:
        raise InputError(
            f"{checks.listing(args.data, 'with')} does not give the times of its occasions, so "
            "--decision-time cannot be placed. Add --times, or give the occasion's number as "
            "--decision."
        )
    times = trial.groupby("occasion")["time" if "time" in trial else "occasion"].first()
    schedule = {"times": args.times or times, **given(args, "decision", "decision_time")}
    schedule |= {"alike_until": 0} if args.baseline is False else {}
    shorthand = given(args, *_SHORTHAND)
    if len(args.p_second or ()) == 1:
        shorthand["p_second"] = args.p_second[0]
    people = trial[trial["occasion"] == 1]
    arms = [_arm(name, rows) for name, rows in people.groupby("a1")]
    largest = max(len(choices) for arm in arms for choices in arm.options().values())
    assessed = people["r"].notna().groupby(people["a1"]).any().all()
    if len(arms) <= len(SIGNS) and largest <= len(SIGNS) and assessed:
        return Design(**schedule, **shorthand, **(names_in(trial) if args.out else {}))
    if shorthand.get("rerandomized") == "everyone" and people["r"].isna().all():
        del shorthand["rerandomized"]
    if shorthand:
        raise InputError(
            f"{flag(next(iter(shorthand)))} is for two arms with a response and two options, but "
            "the data have another design. State it in a file, and give --plan."
        )
    design = Design(**schedule, arms=arms[:: -1 if set(people["a1"]) == set(SIGNS) else 1])
    checks.warn(
        "The arms and their options are taken from the data, and every randomisation is taken to "
        f"be even: {checks.listing(design.arms or ())}. If that is not so, state the design in a "
        "file, and give --plan."
    )
    return design


def _arm(name: Any, people: pd.DataFrame) -> Any:
    """The arm that these people show."""

    def choices(rows: pd.DataFrame) -> list[Any] | None:
        found = sorted(rows["a2"].dropna().unique().tolist(), key=str)
        real = [label for label in found if not means_nothing(label)]
        found = real if len(real) != 1 or rows["r"].eq(1).all() else found
        return list(SIGNS) if set(found) == set(SIGNS) else found or None

    if people["r"].isna().all():
        return sn.Arm(name, everyone=choices(people))
    responders, others = (choices(people[people["r"] == r]) for r in (1, 0))
    return sn.Arm(name, responders=responders, non_responders=others)
