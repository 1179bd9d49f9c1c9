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
from smartnb.model.plan import Plan
from smartnb.planner.jobs import DONE, REFUSED
from smartnb.planner.limits import MARGIN
from smartnb.planning.power import simulate_power
from smartnb.planning.settings import Settings
from smartnb.planning.size import SampleSize, Sizing
from smartnb.planning.workers import watching

Tell = Callable[[str, Any], None]
_WAY_OUT = "Use fewer simulated trials or fewer aims, or run the Python cell on your own computer."


def find_size(tell: Tell, seconds: float | None, plan: Plan, options: dict[str, Any]) -> None:
    """Tell the size, then its curve and the paragraph for a protocol."""
    if seconds:
        options = options | {"workers": 1}
        settings = Settings.of(plan, **{k: v for k, v in options.items() if k != "power"})
        needed = Sizing(plan, None, options.get("power", 0.8), settings).seconds
        if needed > seconds / MARGIN:
            raise InputError(
                f"This search would take about {needed:,.0f} seconds, but this server accepts up "
                f"to {seconds / MARGIN:g}. {_WAY_OUT}"
            )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        size = sn.sample_size(plan, **options)
    tell("size", (size, list(dict.fromkeys(str(each.message) for each in caught))))
    from smartnb.planner import markup  # which loads matplotlib, so N is told first
    from smartnb.report.protocol import paragraphs

    tell("curve", markup.figure(size, f"Power against N. It reaches the target at {size.n}."))
    check = simulate_power(plan, None, size.n, size.settings).table
    tell("paragraph", "\n\n".join(paragraphs(size, check)))


def write_report(tell: Tell, seconds: float | None, size: SampleSize, suffix: str) -> None:
    """Tell the report's file name and content."""
    with tempfile.TemporaryDirectory() as folder:
        path = sn.report(size, Path(folder, f"report{suffix}"), workers=size.settings.workers)
        tell("report", (path.name, path.read_bytes()))


def run(task: str, arguments: dict[str, Any], tell: Tell) -> None:
    """Do a task. Its progress is told, and then that it is done or why it was refused."""
    tasks: dict[str, Callable[..., None]] = {"size": find_size, "report": write_report}
    try:
        with watching(lambda *progress: tell("progress", progress)):
            tasks[task](tell, **arguments)
    except InputError as error:
        tell(REFUSED, str(error))
    else:
        tell(DONE, "")


def _end_with_the_form() -> None:
    """The form's end of standard input closes when its kernel goes, however that happens."""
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
