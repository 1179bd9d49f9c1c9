"""The planner: a form that takes an investigator from no plan to a paragraph for a protocol.

`steps/` asks the questions on a `FormPass`, and `Draft` turns the answers into a plan. `form` adds
what they imply, and `results` runs each simulation in a `Job`. `page` lays it all out, for
`notebook` to draw with widgets, or for `server` to send to page.js. They load on first use, so that
a job starts quickly.
"""

import os
from typing import TYPE_CHECKING

from smartnb.common import checks
from smartnb.files.plans import read_plan
from smartnb.model.plan import Plan
from smartnb.planner import limits
from smartnb.planning.cost import MAX_SECONDS

if TYPE_CHECKING:
    from smartnb.planner.notebook import Planner

Source = Plan | str | os.PathLike[str] | None


def _plan(given: Source) -> Plan | None:
    if isinstance(given, str | os.PathLike):
        return read_plan(given)
    if given is not None:
        checks.instance("plan", given, Plan, 'sn.read_plan("engage")')
    return given


@checks.known_options
def planner(plan: Source = None) -> "Planner":
    """A form for Jupyter in which to state a plan and find its sample size, with no code.

    It asks for the design, the outcome, the response, correlation and dropout, and the aims. It
    hands back N, or the power and the detectable effect of a fixed size. With that come the text
    for a protocol, the report, the plan file and a Python cell. The command `smartnb app` serves
    the same form in a browser.

    Parameters
    ----------
    plan
        A `Plan`, its file, or the name of an example. Whatever it holds that the form does not
        show is kept. By default the form starts from a simple example with invented values.

    Returns
    -------
    ipywidgets.Box
        The form. Its `plan` is the plan that the answers state, `code` is the Python that makes
        it, and `size` is the result of `sample_size`, or None until "Find N" has found it.

    Examples
    --------
    >>> form = sn.planner("engage")
    >>> form
    """
    from smartnb.planner.notebook import Planner

    return Planner(_plan(plan))


def serve(
    plan: Source = None,
    *,
    port: int = 8866,
    host: str = "127.0.0.1",
    browser: bool = True,
    max_seconds: int | None = None,
    ready: int = 0,
) -> None:
    """Serve the planner, starting each visitor from `plan`, until the process is interrupted.

    `max_seconds` caps the computing for one press of a button, and keeps it to one core. By default
    there is a cap only if other computers can reach `host`. `ready` is accepted, and does nothing.
    """
    checks.whole("ready", ready, 0, limits.MAX_VISITORS)
    if max_seconds is not None:
        max_seconds = checks.whole("max_seconds", max_seconds, 1, MAX_SECONDS)
    opened, port = _plan(plan), checks.whole("port", port, 0, 65535)
    from smartnb.planner import server

    server.run(opened, port, host, browser, max_seconds)
