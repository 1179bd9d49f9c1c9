"""Serving the planner, to one person or to a room.

Each open page has a `Form` of its own here, under a random name. The page's script posts what its
visitor does, and is sent the elements that have changed. It keeps the draft itself, so a form that
the server has lost is made again without the visitor's help.
"""

import base64
import ipaddress
import json
import secrets
import signal
import socket
import socketserver
import threading
import time
import warnings
import webbrowser
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import urlsplit

import matplotlib

from smartnb.common.checks import InputError
from smartnb.files.plans import MAX_MEGABYTES
from smartnb.model.plan import Plan
from smartnb.planner import limits, markup
from smartnb.planner.form import ENDINGS, Form
from smartnb.planner.page import Page

#: The types are stated here, because Windows may have its own idea of what a script is.
FILES = {
    "/": ("page.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/planner.css": ("planner.css", "text/css"),
}
# The browser refuses anything from another address.
POLICY = "default-src 'self' data: 'unsafe-inline'; frame-ancestors 'self'"
MAX_BYTES = 8 * MAX_MEGABYTES * 10**6  # of a message, which may hold a file and a draft
BACKLOG = 4 * limits.MAX_VISITORS  # requests that may wait for their turn
FULL = (
    "The planner has as many visitors as it can serve. Close any other tabs that show it. This "
    "page will open by itself when there is room."
)
PRIVATE = (
    "This planner serves only its own computer. To serve others through a proxy, start it with "
    "--max-seconds 300, or with another limit on their computing."
)


class Visit:
    """One open page: its form, and what it was last sent."""

    def __init__(self, form: Form) -> None:
        self.form, self.heard = form, time.monotonic()
        self._sent: Page = {}
        self._draft: Any = None
        self._version = 0
        self._drawing: Future[None] | None = None

    def reply(self, message: dict[str, Any], painter: ThreadPoolExecutor) -> dict[str, Any]:
        """Do what the visitor did, and give what the page must know."""
        form, self.heard = self.form, time.monotonic()
        with form.lock:
            for kind, key, value in message["events"]:
                if kind == "answer":
                    form.answer(str(key), str(value))
                elif kind == "press":
                    form.press(str(key))
                elif kind == "file":
                    form.open_file(str(key), base64.b64decode(value))
                elif kind == "draft":
                    form.restore(value, undoable=bool(key))
            if message["version"] != self._version:  # a reply was lost on its way
                self._sent, self._draft = {}, None
            drawing = bool(self._drawing and not self._drawing.done())
            page, draft = form.page(), form.draft.saved()
            changed = {key: vars(each) for key, each in page.items() if self._sent.get(key) != each}
            news = {"elements": changed} | ({} if draft == self._draft else {"draft": draft})
            self._sent, self._draft, self._version = page, draft, self._version + 1
            # Figures wait for a pause in the typing.
            if (undrawn := form.undrawn()) and not drawing and not message["events"]:
                self._drawing = painter.submit(form.draw)
            busy = bool(drawing or undrawn or form.results.job)
            return news | {"version": self._version, "busy": busy}


class Room(socketserver.ThreadingTCPServer):
    """The server and its visits. With a cap of `seconds` it is `shared`: any name may reach it."""

    daemon_threads = True

    def __init__(self, listener: socket.socket, plan: Plan | None, seconds: int | None) -> None:
        super().__init__(listener.getsockname(), _Request, bind_and_activate=False)
        self.socket.close()
        self.socket, self.shared = listener, seconds is not None
        self._plan, self._seconds = plan, seconds
        self._visits, self._lock = dict[str, Visit](), threading.Lock()
        self._painter = ThreadPoolExecutor(1)  # Matplotlib draws one figure at a time
        self._first = Form(plan)  # whose figures every visitor starts with
        self._painter.submit(self._first.draw)

    def reply(self, message: dict[str, Any]) -> tuple[HTTPStatus, Any]:
        """The answer to a page's message. Without the name of a visit, it starts one."""
        name = message["visit"]
        if message.get("leaving"):
            self._end(name)
            return HTTPStatus.OK, {}
        if name is None:
            visit, name = Visit(Form(self._plan, self._seconds)), secrets.token_urlsafe()
            visit.form.figures |= self._first.figures
            with self._lock:
                if len(self._visits) >= limits.MAX_VISITORS:
                    self._end_unheard(limits.ABANDONED_SECONDS)
                if len(self._visits) >= limits.MAX_VISITORS:
                    return HTTPStatus.SERVICE_UNAVAILABLE, FULL
                self._visits[name] = visit
        if not (known := self._visits.get(name)):
            return HTTPStatus.GONE, "The planner no longer has this page's form."
        files = {"endings": ENDINGS, "bytes": MAX_MEGABYTES * 10**6}
        return HTTPStatus.OK, known.reply(message, self._painter) | {"visit": name, "files": files}

    def _end(self, name: str) -> None:
        if visit := self._visits.pop(name, None):
            visit.form.results.halt()

    def _end_unheard(self, seconds: float) -> None:
        for name, visit in self._visits.copy().items():
            if time.monotonic() - visit.heard >= seconds:
                self._end(name)

    def service_actions(self) -> None:
        self._end_unheard(limits.IDLE_SECONDS)

    def server_close(self) -> None:
        self._end_unheard(0)
        self._painter.shutdown(cancel_futures=True)
        super().server_close()


class _Request(BaseHTTPRequestHandler):
    """One request. Its connection is then closed, so that a room needs few open files."""

    server: Room
    timeout = 60

    def do_GET(self) -> None:
        name, kind = FILES.get(urlsplit(self.path).path, ("", ""))
        if not self._is_welcome():
            self._send(HTTPStatus.FORBIDDEN, PRIVATE)
        elif name:
            self._send(HTTPStatus.OK, markup.asset(name), kind)
        else:
            self._send(HTTPStatus.NOT_FOUND, "There is no such page.")

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        # A browser lets no other site post JSON here.
        if not self._is_welcome() or self.headers.get_content_type() != "application/json":
            self._send(HTTPStatus.FORBIDDEN, PRIVATE)
        elif not length.isdecimal() or int(length) > MAX_BYTES:
            self._send(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "That was too long for the planner.")
        else:
            try:
                status, reply = self.server.reply(json.loads(self.rfile.read(int(length))))
            except Exception:
                self._send(HTTPStatus.BAD_REQUEST, "The planner could not do that.")
                raise
            if status == HTTPStatus.OK:
                self._send(status, json.dumps(reply), "application/json")
            else:
                self._send(status, reply)

    def _is_welcome(self) -> bool:
        """Another site could make its own name lead to this computer, so the name is checked."""
        with suppress(ValueError):
            host = urlsplit(f"//{self.headers.get('Host', '')}").hostname or ""
            return self.server.shared or host == "localhost" or bool(ipaddress.ip_address(host))
        return False

    def _send(self, status: HTTPStatus, words: str, kind: str = "text/plain") -> None:
        content = words.encode()
        with suppress(ConnectionError):  # the visitor has left
            self.send_response(status)
            self.send_header("Content-Type", f"{kind}; charset=utf-8")
            self.send_header("Content-Length", str(len(content)))
            self.send_header("Content-Security-Policy", POLICY)
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            self.wfile.write(content)

    def log_message(self, format: str, *args: Any) -> None:
        pass


def run(plan: Plan | None, port: int, host: str, browser: bool, seconds: int | None) -> None:
    """Serve until the process is interrupted. With port 0, any free port is used."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=BACKLOG)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(
            f'The planner cannot be served at "{host}" on port {port}: {error}. If the port is in '
            "use, give another with --port. --host must be an address of this computer."
        ) from None
    bound, port = ipaddress.ip_address(listener.getsockname()[0]), listener.getsockname()[1]
    private, own = bound.is_loopback, f"[{bound}]" if bound.version == 6 else str(bound)
    address = f"http://{'localhost' if bound.is_unspecified else own}:{port}/"
    matplotlib.use("Agg")  # which needs no window, and so can draw in any thread
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        listener,
        suppress(KeyboardInterrupt),
        warnings.catch_warnings(action="ignore"),  # the form shows a plan's doubts itself
        Room(listener, plan, limits.cap(seconds, private)) as room,
    ):
        print(f"The planner is at {address} (press Ctrl+C to stop it).", flush=True)
        if not private:
            print(
                "Anyone who can reach this computer can use it, at this computer's address and "
                f"port {port}. There is no password, and no encryption.",
                flush=True,
            )
        if browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        room.serve_forever()  # it wakes twice a second, which Windows needs to notice Ctrl+C
