"""The `smartnb` command. Each subcommand is a thin skin on one function."""

import argparse
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import smartnb as sn
from smartnb.cli.flags import Arguments, add_analysis, add_options, given, options, show, with_flags
from smartnb.common.checks import InputError
from smartnb.common.storage import require_writable
from smartnb.planning.settings import Settings

REFUSED = 2


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _simulation(args: Arguments, *names: str) -> dict[str, Any]:
    """The plan, with the options of a simulation and the `names` that were typed."""
    plan, chosen = sn.read_plan(args.plan), options(args, Settings)
    if "rng" in (plan.sizing or ()) and "seed_typed" not in args:
        del chosen["rng"]
    return {"plan": plan, **chosen, **given(args, *names)}


def _of_size(args: Arguments, *names: str) -> dict[str, Any]:
    found = _simulation(args, "n", *names)
    if args.n is None and "n" not in (found["plan"].sizing or ()):
        raise InputError("The plan has no fixed size. Give one, as in --n 300.")
    return found


def _size(args: Arguments) -> None:
    show(args, sn.sample_size(**_simulation(args, "power")))


def _power(args: Arguments) -> None:
    show(args, sn.power(**_of_size(args)))


def _detectable(args: Arguments) -> None:
    show(args, sn.detectable(**_of_size(args, "power", "direction")))


def _show(args: Arguments) -> None:
    plan = sn.read_plan(args.plan)
    if args.out:
        if os.path.lexists(args.out):
            raise InputError(f"{args.out} already exists. Give --out a new name, or delete it.")
        sn.write_plan(plan, args.out)
    if args.json:
        show(args, plan, lambda: plan.effects)
    else:
        print(plan)


def _analyze(args: Arguments) -> None:
    from smartnb.cli.analysis import analyze

    analyze(args)


def _report(args: Arguments) -> None:
    sn.report(out=args.out, **_simulation(args, "power", "n"))
    print(f"Wrote {args.out}")


def _app(args: Arguments) -> None:
    from smartnb.planner import serve

    serve(args.plan, browser=args.browser, **given(args, "port", "host", "max_seconds", "ready"))


def _book(args: Arguments) -> None:
    from smartnb.book import build

    require_writable(args.out, folder=True)
    print(f"Open {build(args.out, **given(args, 'only', 'site_url', 'repo_url'))}")


def _notebooks(args: Arguments) -> None:
    from smartnb.book import write_notebooks

    require_writable(args.folder, folder=True)
    written, kept = write_notebooks(args.folder, solutions=args.solutions, run=args.execute)
    print(f"Wrote {len(written)} notebooks in {args.folder}")
    for path in kept:
        print(f"Kept your edited {path}")


def _replicate(args: Arguments) -> int:
    from smartnb.replication import replicate

    if args.out:
        require_writable(args.out, folder=True)
    chosen = given(args, "trials", "published", "out", "studies", "workers")
    result = replicate(seed=args.rng, **chosen)
    show(args, result)
    return 0 if result.passed else 1


#: Options that several commands share.
_SHARED: dict[str, dict[str, Any]] = {
    "plan": {"metavar": "PLAN", "help": "a plan file, or the name of an example such as drinks"},
    "--power": {"type": float, "help": "the target power (default the plan's, or 0.8)"},
    "--n": {"type": int, "help": "the number of people or clusters, if it is already fixed"},
    "--json": {"action": "store_true", "help": "print only the table's rows, as JSON"},
}


def parser() -> argparse.ArgumentParser:
    """The parser of every command."""
    top = _Parser(prog="smartnb", description=sn.__doc__)
    top.add_argument("--version", action="version", version=f"smartnb {sn.__version__}")
    top.set_defaults(run=lambda _: top.print_help())
    commands = top.add_subparsers(metavar="COMMAND", title="commands")

    def command(run: Callable[[Arguments], int | None], summary: str, shared: str = "") -> Any:
        name = run.__name__.lstrip("_")
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(run=run)
        for flag in shared.split():
            sub.add_argument(flag, **_SHARED[flag])
        return sub

    size = command(_size, "the sample size for a plan's aims", "plan --power --json")
    power = command(_power, "power at given sizes", "plan --json")
    about = "one or more numbers of people or clusters (default the plan's)"
    power.add_argument("--n", type=int, nargs="+", help=about)
    about = "the smallest effects that a given size can detect"
    detectable = command(_detectable, about, "plan --n --power --json")
    about = "whether the first side is higher or lower (default as in the plan)"
    detectable.add_argument("--direction", help=about)

    add = command(_show, "what a plan implies", "plan --json").add_argument
    about = "also write the plan to this new file, to edit: .toml, or .xlsx for a worksheet"
    add("--out", metavar="FILE", help=about)

    add_analysis(command(_analyze, "analyse a trial's data", "--json"))

    report = command(_report, "write the sample-size section of a protocol", "plan --power --n")
    report.add_argument("--out", required=True, metavar="FILE", help="a .html, .md or .docx file")
    for simulating in (size, power, detectable, report):
        add_options(simulating, Settings)

    add = command(_app, "plan a trial in a web browser, with no code").add_argument
    add("plan", nargs="?", **_SHARED["plan"])
    add("--port", type=int, help="default 8866; 0 takes any free port")
    about = "default 127.0.0.1, this computer only; 0.0.0.0 for a room"
    add("--host", metavar="ADDRESS", help=about)
    about = "cap each visitor's simulation, as a room does by default; needed behind a proxy"
    add("--max-seconds", type=int, metavar="S", help=about)
    add("--ready", type=int, metavar="N", help="has no effect, since a form opens at once")
    add("--no-browser", dest="browser", action="store_false", help="do not open the page")

    add = command(_book, "build the book").add_argument
    add("--out", default="_book", metavar="DIR", help="default _book")
    add("--only", nargs="+", metavar="PAGE", help="just these pages, such as power")
    add("--site-url", metavar="URL", help="where the site will be, so that notebooks can install")
    add("--repo-url", metavar="URL", help="where the sources are, so that pages can link to them")

    add = command(_notebooks, "write the chapters as Jupyter notebooks").add_argument
    add("folder", metavar="DIR", help="notebooks that were edited there are kept")
    add("--solutions", action=argparse.BooleanOptionalAction, default=True, help="of the exercises")
    about = "do not run the chapters for the numbers in their text"
    add("--no-run", dest="execute", action="store_false", help=about)

    replicate = command(_replicate, "run the paper's simulation studies", "--json")
    add_options(replicate, Settings, "trials", "rng")
    add = replicate.add_argument
    add("--workers", type=int, help="the number of processes (default one for each core)")
    add("--published", metavar="DIR", help="the authors' results; exit status 1 if ours differ")
    add("--out", metavar="DIR", help="keep the results here, and resume from them")
    add("--studies", type=int, nargs="+", metavar="K", help="some of 1 to 5 (default all)")
    return top


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. A refusal is one message on standard error, and exit status 2."""
    top, args = parser(), None
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a title the terminal cannot spell
    try:
        # Held back, so that warnings follow the result that they are about.
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always", UserWarning)
            args = top.parse_args(argv)
            status = args.run(args)
            sys.stdout.flush()
    except InputError as error:
        # A doubt about how a trial was read may be the cause of the refusal.
        earlier = [doubt.message for doubt in doubts if hasattr(args, "data")]
        message = " Note also: ".join(with_flags(each, args) for each in (error, *earlier))
        print(f"smartnb: {message}", file=sys.stderr)
        return REFUSED
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    for message in dict.fromkeys(with_flags(doubt.message, args) for doubt in doubts):
        print(f"smartnb: warning: {message}", file=sys.stderr)
    return status or 0
