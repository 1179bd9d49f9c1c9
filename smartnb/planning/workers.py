"""Running independent pieces of work on several cores, in order, with a progress bar."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from smartnb.common import checks

Piece = TypeVar("Piece")
Result = TypeVar("Result")
PATIENCE = 2  # seconds of silence before a progress bar appears


def worker_count(workers: int | None) -> int:
    """The number of workers: every core for None or -1."""
    if workers is None or workers == -1:
        return int(joblib.cpu_count())
    return checks.whole("workers", workers, 1, checks.MAX_WORKERS)


Watcher = Callable[[int, int, str], None]
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watching(told: Watcher) -> Iterator[None]:
    """Within this, each progress bar calls `told(done, total, unit)` and draws nothing."""
    token = _watcher.set(told)
    try:
        yield
    finally:
        _watcher.reset(token)


class _NoBar(nullcontext["_NoBar"]):
    """Progress that is not drawn. It goes to the watcher, if there is one."""

    def __init__(self, total: int, unit: str) -> None:
        super().__init__(self)
        self.total, self._unit, self._done, self._told = total, unit, 0, _watcher.get()

    def update(self, more: int = 1) -> None:
        """Count `more` as done."""
        self._done += more
        if self._told:
            self._told(self._done, self.total, self._unit)


def _watched() -> bool:
    """Whether standard error goes to a terminal or a notebook, and not to a log, pipe or book."""
    if "QUARTO_DOCUMENT_FILE" in os.environ or sys.stderr is None:
        return False
    homes = {kind.__module__.partition(".")[0] for kind in type(sys.stderr).__mro__}
    return "ipykernel" in homes or bool(getattr(sys.stderr, "isatty", bool)())


def progress_bar(total: int, unit: str, progress: bool | None) -> "tqdm[Any] | _NoBar":
    """A bar on standard error. With None it appears once work proves long, if someone watches."""
    if _watcher.get() or not (_watched() if progress is None else progress):
        return _NoBar(total, unit)
    return tqdm(total=total, unit=f" {unit}", delay=0 if progress else PATIENCE, leave=False)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _keep_freed_memory() -> None:
    """Spare a new process the cost of asking the system again for each block's arrays.

    Linux's allocator keeps freed memory for reuse, up to twice the largest array that it has yet
    seen freed. This one is never written to, so it costs nothing.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


def in_threads(
    work: Callable[[Piece], Result], pieces: Sequence[Piece], workers: int
) -> Iterator[Result]:
    """`work` on each piece. NumPy lets threads run together, and they start at once."""
    _keep_freed_memory()
    # BLAS's own threads would only compete with these, and could change the order of its sums.
    with _thread_pools().limit(limits=1, user_api="blas"):
        pool = joblib.Parallel(min(workers, len(pieces)), "threading", return_as="generator")
        yield from pool(joblib.delayed(work)(piece) for piece in pieces)
