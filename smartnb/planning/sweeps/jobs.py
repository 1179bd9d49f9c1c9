"""A sweep's pieces, each one plan's power or sample size, and running them wherever joblib says."""

import dataclasses
import sys
import warnings
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import cloudpickle
import joblib
import pandas as pd

from smartnb.common.checks import InputError
from smartnb.model.aims import Aim
from smartnb.model.plan import Plan
from smartnb.planning import few_imputed
from smartnb.planning.cost import MAX_SECONDS, Cost, refuse_long
from smartnb.planning.power import Aims, planned_aims_of, simulate_power, size_list
from smartnb.planning.settings import Settings
from smartnb.planning.size import Sizing, simulate_size
from smartnb.planning.sweeps import fingerprint
from smartnb.planning.sweeps.folder import Columns, ResultsFolder, columns_of, table_of
from smartnb.planning.sweeps.grid import Name, Planned, naming
from smartnb.planning.tally import with_standardised
from smartnb.planning.workers import progress_bar, worker_count
from smartnb.simulation.trial import source_of

SAMPLE = 20  # pieces from which the time of a whole sweep can be guessed


@dataclass(frozen=True)
class Piece:
    """One plan's power at `sizes`, or its sample size for `target`. Its name shapes no result."""

    name: Name = dataclasses.field(compare=False)
    source: Planned
    aims: tuple[Aim, ...]
    settings: Settings
    sizes: tuple[int, ...] = ()
    target: float | None = None
    seconds: float = dataclasses.field(default=0, compare=False)  # expected, on one core

    @classmethod
    def checked(
        cls,
        name: Name,
        source: Planned,
        aims: Aims,
        settings: Settings,
        *,
        n: int | Sequence[int] | None = None,
        target: float | None = None,
    ) -> "Piece":
        """The piece, unless it can be seen to fail without simulating it."""
        with naming(name):
            if target is not None:
                sizing = Sizing(source, aims, target, settings)
                refuse_long(sizing.seconds, "Finding its sample size", settings.trials, "aims")
                chosen = tuple(planned.aim for planned in sizing.planned_aims)
                return cls(name, source, chosen, settings, (), sizing.target, sizing.seconds)
            drawn = source_of(source)
            cost = Cost(drawn, planned_aims_of(drawn.plan, aims), settings)
            sizes, chosen = size_list(n, drawn.plan), tuple(q.aim for q in cost.planned_aims)
            cost.check(sizes)
            seconds = few_imputed.seconds(cost, sorted(set(sizes)))
            return cls(name, source, chosen, settings, tuple(sizes), None, seconds)

    @property
    def plan(self) -> Plan:
        """What is assumed, whichever generator draws from it."""
        return self.source if isinstance(self.source, Plan) else self.source.plan

    def key(self) -> str:
        """What the piece is saved under: it changes with anything that could change the table."""
        return fingerprint.digest([fingerprint.engine(), fingerprint.described(self)])[:32]

    def compute(self, threads: int = 1) -> Columns:
        """The piece's table."""
        settings = dataclasses.replace(self.settings, workers=threads, progress=False)
        with naming(self.name):
            if self.target is None:
                table = simulate_power(self.source, self.aims, self.sizes, settings).table
            else:
                table = simulate_size(self.source, self.aims, self.target, settings).table
            return columns_of(with_standardised(table, self.plan, self.aims))


def run_pieces(
    pieces: Sequence[Piece],
    *,
    folder: ResultsFolder | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> tuple[list[pd.DataFrame], int]:
    """Each piece's table, and how many of them were already in `folder`."""
    keys = [piece.key() for piece in pieces] if folder else []
    saved = [folder.load(key) for key in keys] if folder else []
    tables = {index: table for index, table in enumerate(saved) if table is not None}
    reused = len(tables)
    todo = {index: piece for index, piece in enumerate(pieces) if index not in tables}
    if folder and todo:
        folder.require_writable()
    bar = progress_bar(len(todo), "plans", progress)
    with bar, closing(_finished(todo, workers)) as finished:
        for index, columns, engine in finished:
            tables[index], piece = table_of(columns), pieces[index]
            # Only this process writes, so that a cluster needs no shared disk.
            if folder:
                if engine != fingerprint.engine():
                    raise InputError(
                        "A worker has another version of smartnb, NumPy or SciPy, so its results "
                        "cannot go in `folder`. Install the same versions everywhere and restart "
                        "Python, or use workers=1."
                    )
                about = f"{piece.name}: {piece.settings.applied_to(piece.plan).description}"
                folder.save(keys[index], tables[index], piece.settings.seed, about)
            bar.update()
    return [tables[index] for index in range(len(pieces))], reused


def _workers(workers: int | None) -> tuple[int, bool]:
    """How many workers there are, and whether they are processes of this computer."""
    backend, configured = joblib.parallel.get_active_backend()
    if workers is None and configured is not None:
        workers = joblib.effective_n_jobs(configured)
    return worker_count(workers), isinstance(backend, joblib.parallel.LokyBackend)


def checked_together(pieces: Iterable[Piece], count: int, workers: int | None) -> list[Piece]:
    """The `count` pieces, refused as soon as it is plain that together they take too long."""
    cores, local = _workers(workers)
    cores, found, seconds = min(cores, worker_count(None)) if local else cores, [], 0.0
    for piece in pieces:
        found.append(piece)
        seconds += piece.seconds
        # Once some are known, the rest are taken to cost at least a tenth as much on average.
        ahead = (count - len(found)) / len(found) / 10 if len(found) >= SAMPLE else 0
        if seconds * (1 + ahead) > MAX_SECONDS * cores:
            fewer = "plans or sizes. Several sweeps can share one `folder` and one `rng`"
            total = seconds * count / len(found)
            refuse_long(total, "This sweep", piece.settings.trials, fewer, cores)
    return found


def _finished(
    todo: dict[int, Piece], workers: int | None
) -> Generator[tuple[int, Columns, str], None, None]:
    """Each piece's number, table and engine, as soon as it is done."""
    count, local = _workers(workers)
    if not todo or (local and min(count, len(todo)) == 1):
        yield from ((i, piece.compute(count), fingerprint.engine()) for i, piece in todo.items())
        return
    processes = min(count, len(todo))
    threads = count // processes if local else 1
    pool = joblib.Parallel(processes, return_as="generator_unordered", batch_size=1)
    results = pool(joblib.delayed(_work)(i, _packed(piece), threads) for i, piece in todo.items())
    try:
        for result in results:  # noqa: UP028 - `yield from` would close them before the filter
            yield result
    finally:
        with warnings.catch_warnings():
            # joblib would advise whoever interrupts a sweep to have asked for less.
            warnings.filterwarnings("ignore", r"\d+ tasks ")
            results.close()


def _packed(piece: Piece) -> bytes:
    """A piece on its way to a worker, with the user's own classes, which it may not have.

    Bytes also stay with Dask's scheduler. joblib would park a large object on one worker, and
    lose it with that worker.
    """
    plan = piece.plan
    parts: list[Any] = [getattr(plan, field.name) for field in dataclasses.fields(plan)]
    kinds = {kind for part in (*parts, *plan.aims, *piece.aims) for kind in type(part).__mro__}
    installed = {"smartnb", *sys.stdlib_module_names}
    names = {kind.__module__ for kind in kinds if kind.__module__.split(".")[0] not in installed}
    names = (names & set(sys.modules)) - set(cloudpickle.list_registry_pickle_by_value())
    for name in names:
        cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        return bytes(cloudpickle.dumps(piece))
    finally:
        for name in names:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])


def _work(index: int, packed: bytes, threads: int) -> tuple[int, Columns, str]:
    return index, cloudpickle.loads(packed).compute(threads), fingerprint.engine()
