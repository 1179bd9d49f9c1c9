"""What a `Job` runs. The task comes on standard input, and its news goes to standard output."""

import os
import pickle
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle

import smartnb as sn
from smartnb.common.checks import InputError
from smartnb.common.recording import recording
from smartnb.model.plan import Plan
from smartnb.model.sizing import or_planned
from smartnb.planner.found import Found
from smartnb.planner.jobs import DONE, REFUSED
from smartnb.planner.limits import MARGIN
from smartnb.planner.steps.sizing import goal_of
from smartnb.planning.fixed_size import fixed_size
from smartnb.planning.power import simulate_power
from smartnb.planning.settings import Settings
from smartnb.planning.size import SampleSize, Sizing, power_at
from smartnb.planning.tally import doubts
from smartnb.planning.workers import watching

Tell = Callable[[str, Any], None]
_WAY_OUT = "Use fewer simulated trials or fewer aims, or run the Python cell on your own computer."


def find(tell: Tell, seconds: float | None, plan: Plan) -> None:
    """Tell what the plan's `sizing` asks for. It comes whole, so N is never without its text."""
    workers, goal = 1 if seconds else None, goal_of(plan.sizing)
    settings, target = Settings.of(plan, workers=workers), or_planned("power", None, plan)
    if goal != "n":
        n = or_planned("n", None, plan)
        try:
            fixed = fixed_size(plan, n, target, settings)
        except InputError as error:
            if goal == "effect":
                raise
            power = simulate_power(plan, None, n, settings)
            told = [*doubts(power.table, settings, plan), error.without_code()]
            return tell("found", Found(power, power.table, told))
        if goal == "effect" and (refusal := fixed.detectable.refusal(0)):
            raise InputError(refusal)
        return tell("found", Found(fixed, fixed.table, fixed.cautions))
    if seconds and (needed := Sizing(plan, None, target, settings).seconds) > seconds / MARGIN:
        raise InputError(
            f"This search would take about {needed:,.0f} seconds, but this server accepts up to "
            f"{seconds / MARGIN:g}. {_WAY_OUT}"
        )
    with recording() as cautions:
        size = sn.sample_size(plan, workers=workers)
    return tell("found", Found(size, power_at(size), cautions))


def write_report(tell: Tell, seconds: float | None, of: SampleSize | Plan, suffix: str) -> None:
    """Tell the report's file name, and a link that holds it."""
    from smartnb.planner import markup  # which loads Matplotlib, as only a report needs to

    with tempfile.TemporaryDirectory() as folder:
        path = sn.report(of, Path(folder, f"report{suffix}"), workers=1 if seconds else None)
        tell(
            "report",
            (path.name, markup.download("Download the report", path.name, path.read_bytes())),
        )


def run(task: str, arguments: dict[str, Any], tell: Tell) -> None:
    """Do a task. Its progress is told, and then that it is done or why it was refused."""
    tasks: dict[str, Callable[..., None]] = {"find": find, "report": write_report}
    try:
        with watching(lambda *progress: tell("progress", progress)):
            tasks[task](tell, **arguments)
    except InputError as error:
        tell(REFUSED, error.without_code())
    else:
        tell(DONE, "")


def _end_with_the_form() -> None:
    """The form's end of standard input closes when its process goes, however that happens."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _end_after(seconds: float, tell: Tell) -> None:
    while time.process_time() < seconds:
        time.sleep(0.2)
    words = (
        f"This was stopped after {seconds:g} seconds of computing, which is this server's limit."
    )
    tell(REFUSED, f"{words} {_WAY_OUT}")
    os._exit(1)


def main() -> None:
    """Run the task that is waiting on standard input."""
    out, sys.stdout, lock = sys.stdout.buffer, sys.stderr, threading.Lock()

    def tell(kind: str, content: Any) -> None:
        with lock, suppress(BrokenPipeError):  # the form has gone, and this process is ending
            out.write(cloudpickle.dumps((kind, content)))
            out.flush()

    warnings.simplefilter("ignore")
    try:
        task, arguments = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_the_form, daemon=True).start()
        if arguments["seconds"]:
            threading.Thread(
                target=_end_after, args=[arguments["seconds"], tell], daemon=True
            ).start()
            if hasattr(os, "nice"):
                os.nice(5)  # other visitors' typing comes first
        run(task, arguments, tell)
    except Exception as error:
        tell(REFUSED, f"The calculation failed with {type(error).__name__}: {error}")
        raise


if __name__ == "__main__":
    main()
