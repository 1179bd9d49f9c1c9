"""A simulation in a process of its own, so that the form stays alive and can really stop it."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import cloudpickle

#: The last message of a job is one of these, with a sentence if it did not succeed.
DONE, REFUSED = "done", "refused"


class Job:
    """Runs a task of `tasks`, and calls `told(job, kind, content)` from a thread with its news."""

    def __init__(self, task: str, told: Callable[["Job", str, Any], None], **arguments: Any):
        request, self._told, self._stopped = cloudpickle.dumps((task, arguments)), told, False
        env = os.environ | {
            "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
            "MPLBACKEND": "Agg",
        }
        command = [sys.executable, "-P", "-m", "smartnb.planner.tasks"]
        pipe = subprocess.PIPE
        # In a session of its own, so that interrupting a notebook's cell does not end it too.
        self.process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, env=env, start_new_session=True
        )
        self._listener = threading.Thread(target=self._listen, args=[request], daemon=True)

    def start(self) -> None:
        """Send the task."""
        self._listener.start()

    def _listen(self, request: bytes) -> None:
        process, kind = self.process, ""
        assert process.stdin
        assert process.stdout
        try:
            with suppress(EOFError, OSError, pickle.UnpicklingError):
                process.stdin.write(request)
                process.stdin.flush()
                while kind not in (DONE, REFUSED):
                    kind, content = pickle.load(process.stdout)
                    if not self._stopped:
                        self._told(self, kind, content)
        finally:
            process.kill()
            with suppress(OSError), process:  # closes the pipes, and waits
                pass
            if kind not in (DONE, REFUSED) and not self._stopped:
                words = "The calculation ended without a result, perhaps for lack of memory."
                self._told(self, REFUSED, words)

    def stop(self) -> None:
        """End the process at once. Nothing more is told."""
        self._stopped = True
        self.process.kill()

    def wait(self) -> None:
        """Return when the process has ended, and all its news has been told."""
        self._listener.join()
