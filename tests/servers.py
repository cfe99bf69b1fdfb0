"""Real servers on the loopback address, for tests and benchmarks."""

import contextlib
import ctypes
import os
import re
import sys
import threading
from collections import deque
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path


class FileServer(ThreadingHTTPServer):
    """Serves a folder over HTTP, and misbehaves on request."""

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.folder = Path(folder)
        self.sent = []
        """For each request, the bytes in its reply."""
        self.faults = deque()
        """For the next requests: a status, "hang up", "cut", "whole", "shifted", or None for no fault."""
        self.has_ranges = True
        self.longest_range = 2**62
        self.version_header = "ETag"
        self.token = None
        self.on_request = lambda: None
        self.redirects = {}
        """For a request's target, a function that gives the place to which it is sent on."""
        self.more_headers = {}
        self.requests = []
        """The target and the headers of each request."""

    def url(self, name):
        return f"http://127.0.0.1:{self.server_port}/{name}"

    def handle_error(self, request, client_address):
        """A client may hang up on a reply that it does not want."""


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        server = self.server
        server.requests.append((self.path, self.headers))
        server.on_request()
        try:
            fault = server.faults.popleft()
        except IndexError:
            fault = None
        path = server.folder / Path(self.path.partition("?")[0]).name
        if fault == "hang up":
            server.sent.append(0)
            self.close_connection = True
        elif self.path in server.redirects:
            self.reply(302, headers={"Location": server.redirects[self.path]()})
        elif isinstance(fault, int) or not path.is_file():
            self.reply(fault or 404)
        elif server.token != self.headers["Authorization"]:
            self.reply(401)
        else:
            with path.open("rb") as file:
                self.reply_from(file, fault)

    def reply_from(self, file, fault):
        server, status = self.server, os.fstat(file.fileno())
        headers = {server.version_header: f'"{status.st_ino}-{status.st_mtime_ns}"'}
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        if not asked or not server.has_ranges or fault == "whole":
            return self.reply(200, file.read(), headers, fault)
        start = int(asked[1]) + (fault == "shifted")
        stop = min(int(asked[2]) + 1, status.st_size, start + server.longest_range)
        if start >= stop:
            return self.reply(416)
        headers["Content-Range"] = f"bytes {start}-{stop - 1}/{status.st_size}"
        file.seek(start)
        self.reply(206, file.read(stop - start), headers, fault)

    def reply(self, status, body=b"", headers=None, fault=None):
        self.server.sent.append(len(body))
        self.send_response(status)
        for name, value in {
            "Content-Length": len(body),
            **(headers or {}),
            **self.server.more_headers,
        }.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)
        self.close_connection = fault == "cut"

    def log_message(self, *arguments):
        pass


@contextlib.contextmanager
def serving(server):
    thread = threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True)
    thread.start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()
        thread.join()


@contextlib.contextmanager
def dask_cluster(**options):
    """Two worker processes. The client is not Dask's default, so other tests do not find it."""
    import pytest
    from distributed import Client, LocalCluster

    if sys.platform == "win32" and hasattr(ctypes.cdll.ntdll, "wine_get_version"):
        pytest.skip("Dask never finishes calibrating its clock under Wine")
    places = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **places, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
