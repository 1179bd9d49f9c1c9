"""Serving the planner with Voilà, to one person or to a room.

Each visitor gets a kernel of their own, under a random name. Voilà passes only the widgets'
messages on to it, so a visitor cannot run code.
"""

import ipaddress
import json
import logging
import os
import shutil
import socket
import sys
import tempfile
import threading
import webbrowser
from datetime import UTC, datetime
from importlib import resources
from pathlib import Path
from typing import Any

import ipykernel  # noqa: F401 - so that its absence is told now, and not to the first visitor
import nbformat
from tornado import httpserver, ioloop
from traitlets.config import Config
from voila.app import Voila
from voila.tornado.handler import TornadoVoilaHandler

from smartnb.common.checks import InputError
from smartnb.files.plans import plan_text
from smartnb.model.plan import Plan
from smartnb.planner import limits

NAME = "smartnb-planner"
# The browser refuses anything from another address. The widgets need inline scripts and styles.
POLICY = "default-src 'self' data: blob: 'unsafe-inline' 'unsafe-eval'; frame-ancestors 'self'"
FULL = (
    "<!DOCTYPE html><html lang='en'><title>The planner is full</title><p>The planner has as many "
    "visitors as it can serve. Close any other tabs that show it, and try again in a moment.</p>"
)
CELL = """\
import warnings
warnings.simplefilter("ignore")
from smartnb.planner.form import Planner
from smartnb.files.plans import parse_plan
text = {text!r}
Planner(text and parse_plan(text), seconds={seconds!r})
"""


class _Visit(TornadoVoilaHandler):
    """The page, for as many visitors as there is room for."""

    arriving = 0  # visitors whose pages are being made, and who may have no kernel yet
    _counted = False

    async def get(self, path: str | None = None) -> None:
        if path:
            self.set_status(404)
            self.finish("There is no such page.")
        elif not await self._has_room():
            self.set_status(503)
            self.finish(FULL)
        else:
            self.xsrf_token  # noqa: B018 - sets the cookie with which the page ends its kernel
            self._counted = True
            _Visit.arriving += 1
            try:
                await super().get(path)
            finally:
                self._arrived()

    async def _has_room(self) -> bool:
        kernels = self.kernel_manager
        if kernels.get_pool_size(self.notebook_path):
            # The form that is handed over must not be closed as idle for the time that it waited.
            for name in kernels.list_kernel_ids():
                kernels.get_kernel(name).last_activity = datetime.now(UTC)
            return True
        if len(kernels) + _Visit.arriving >= limits.MAX_VISITORS:
            for kernel in kernels.list_kernels():
                idle = datetime.now(UTC) - datetime.fromisoformat(kernel["last_activity"])
                if not kernel["connections"] and idle.total_seconds() > limits.ABANDONED_SECONDS:
                    await kernels.shutdown_kernel(kernel["id"], now=True)
                    break
        return len(kernels) + _Visit.arriving < limits.MAX_VISITORS

    def _arrived(self) -> None:
        _Visit.arriving -= self._counted
        self._counted = False

    def write(self, chunk: Any) -> None:
        self._arrived()  # Voilà starts the kernel before it writes any of the page
        super().write(chunk)


class _Server(Voila):
    listener: socket.socket

    def init_handlers(self) -> list[Any]:
        return [
            (route, _Visit if handler is TornadoVoilaHandler else handler, *options)
            for route, handler, *options in super().init_handlers()
        ]

    def listen(self) -> None:
        if self.voila_configuration.preheat_kernel:
            # Replacing the forms that were taken would slow the room just as it starts to type.
            self.kernel_manager.kernel_pools_config = {"default": {"pool_size": 0}}
        httpserver.HTTPServer(self.app).add_socket(self.listener)
        self.ioloop = ioloop.IOLoop.current()
        try:
            self.ioloop.start()
        except KeyboardInterrupt:
            pass
        finally:
            self.stop()


def _configuration(folder: Path, private: bool, ready: int) -> Config:
    return Config(
        Voila={
            "config_file_paths": [],  # a user's own settings for Voilà could undo these
            "notebook_path": str(folder / "page" / "planner.ipynb"),
            "log_level": logging.ERROR,
            "tornado_settings": {
                "headers": {"Content-Security-Policy": POLICY},
                "allow_remote_access": not private,
            },
        },
        VoilaConfiguration={
            "template": NAME,
            "allow_template_override": "NO",
            "allow_theme_override": "NO",
            "file_allowlist": [],
            "preheat_kernel": ready > 0,
            "default_pool_size": ready,
            "extension_allowlist": [
                "@jupyter-widgets/jupyterlab-manager",
                "@voila-dashboards/widgets-manager8",
            ],
        },
        MappingKernelManager={
            "cull_idle_timeout": limits.IDLE_SECONDS,
            "cull_interval": min(60, limits.IDLE_SECONDS),
            # Someone who works alone keeps their answers for as long as the page is open.
            "cull_connected": not private,
        },
    )


def _prepare(folder: Path, plan: Plan | None, seconds: int | None) -> None:
    """Write the notebook, the page's template, and a kernel that runs this very Python."""
    template, kernel = folder / "voila" / "templates" / NAME, folder / "kernels" / NAME
    for each in (template, kernel, folder / "page"):
        each.mkdir(parents=True)
    with resources.as_file(resources.files(__package__) / "page.html.j2") as page:
        shutil.copy(page, template / "index.html.j2")
    (template / "conf.json").write_text(json.dumps({"base_template": "lab"}))
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    env = {"IPYTHONDIR": str(folder / "ipython"), "MPLBACKEND": "Agg"}
    about = {"display_name": NAME, "language": "python"}
    command += ["--HistoryManager.enabled=False", "--log-level=ERROR"]
    (kernel / "kernel.json").write_text(json.dumps({"argv": command, "env": env, **about}))
    cell = nbformat.v4.new_code_cell(CELL.format(text=plan and plan_text(plan), seconds=seconds))
    metadata = {"kernelspec": {"name": NAME, **about}, "title": "Plan your SMART"}
    notebook = nbformat.v4.new_notebook(cells=[cell], metadata=metadata)
    nbformat.write(notebook, folder / "page" / "planner.ipynb")


def run(
    plan: Plan | None, port: int, host: str, browser: bool, seconds: int | None, ready: int
) -> None:
    """Serve until the process is interrupted. With port 0, any free port is used."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(
            f"The planner cannot be served at {host!r} on port {port}: {error}. If the port is in "
            "use, give another with --port. --host must be an address of this computer."
        ) from None
    listener.setblocking(False)
    bound, port = ipaddress.ip_address(listener.getsockname()[0]), listener.getsockname()[1]
    private, own = bound.is_loopback, f"[{bound}]" if bound.version == 6 else str(bound)
    own = "localhost" if bound.is_unspecified else own
    with listener, tempfile.TemporaryDirectory(prefix=NAME) as folder:
        _prepare(Path(folder), plan, limits.cap(seconds, private))
        searched = [folder, os.environ.get("JUPYTER_PATH")]
        os.environ["JUPYTER_PATH"] = os.pathsep.join(filter(None, searched))
        server = _Server(config=_configuration(Path(folder), private, ready))
        server.listener = listener
        server.initialize([])
        logging.getLogger("tornado").setLevel(logging.ERROR)
        print(f"The planner is at http://{own}:{port}/ (press Ctrl+C to stop it).", flush=True)
        if not private:
            print(
                "Anyone who can reach this computer can use it, at this computer's address and "
                f"port {port}. There is no password, and no encryption.",
                flush=True,
            )
        if browser:
            threading.Thread(
                target=webbrowser.open, args=[f"http://{own}:{port}/"], daemon=True
            ).start()
        server.start()
