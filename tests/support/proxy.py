"""An HTTP proxy on loopback that logs each request, and that delays or spoils it on demand.

usage: proxy.py PORT UPSTREAM_PORT DIR

DIR/requests gets a line for each request: its method, its path and the bytes of the answer. Each line of DIR/faults is
`FAULT COUNT REGEX [ARGUMENT]`. It applies to the next COUNT requests whose method, path and range match, or to all with -1.
"""

import http.client
import re
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

PORT, UPSTREAM, DIRECTORY = int(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3])
LOCK = threading.Lock()
line_is_free_at = 0.0


def take_faults(request: str) -> dict[str, str]:
    """Returns the argument of each fault that applies, and counts those down."""
    file, faults, lines = DIRECTORY / "faults", {}, []
    with LOCK:
        before = file.read_text().splitlines() if file.exists() else []
        for line in before:
            fault, count, pattern, *argument = line.split(" ", 3)
            if int(count) != 0 and re.search(pattern, request):
                faults[fault] = "".join(argument)
                count = str(max(int(count) - 1, -1))
            lines.append(" ".join([fault, count, pattern, *argument]))
        if lines != before:
            file.write_text("".join(f"{line}\n" for line in lines))
    return faults


def await_turn(seconds: float) -> None:
    """Occupies the one line that all connections share."""
    global line_is_free_at
    with LOCK:
        # A sender that was late by a moment may catch up, as it could with a router's buffer.
        line_is_free_at = done_at = max(line_is_free_at, time.monotonic() - 0.02) + seconds
    time.sleep(max(0.0, done_at - time.monotonic()))


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_: object) -> None:
        pass

    def note(self, size: int) -> None:
        with LOCK, open(DIRECTORY / "requests", "a") as log:
            print(self.command, self.path, size, file=log)

    def refuse(self, status: str, code: str) -> None:
        # A real store quotes the request too.
        body = f"<Error><Code>{code}</Code><Resource>{self.path}</Resource></Error>".encode()
        self.note(0)
        self.send_response(int(status))
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def relay(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        faults = take_faults(f"{self.command}:{self.path}:{self.headers.get('Range', '')}")
        time.sleep(float(faults.get("delay", 0)))
        if "run" in faults:
            subprocess.run(faults["run"], shell=True, check=True)
        if "refuse" in faults:
            return self.refuse(*faults["refuse"].split())
        for name in faults.get("drop-request-header", "").split():
            del self.headers[name]
        upstream = http.client.HTTPConnection("127.0.0.1", UPSTREAM)
        upstream.request(self.command, self.path, body or None, dict(self.headers))
        answer = upstream.getresponse()
        if "lose-answer" in faults:
            answer.read()
            self.close_connection = True
            return self.note(0)
        # Only a listing comes without a length, and it is short.
        whole = answer.read() if answer.length is None else b""
        size = len(whole) or answer.length or 0
        self.note(size)
        self.send_response_only(answer.status)
        for name, value in answer.getheaders():
            if name.lower() not in ["connection", "transfer-encoding", *faults.get("drop-header", "").split()]:
                self.send_header(name, value)
        if answer.getheader("Content-Length") is None:
            self.send_header("Content-Length", str(size))
        self.end_headers()
        if "cut" in faults or "stall" in faults:
            self.wfile.write(answer.read(size // 2))
            time.sleep(float(faults.get("stall", 0)))
            self.close_connection = True
            return
        self.wfile.write(whole)
        while piece := answer.read(1 << 20):
            if "bandwidth" in faults:
                await_turn(len(piece) / float(faults["bandwidth"]))
            self.wfile.write(piece)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay


class Server(ThreadingHTTPServer):
    request_queue_size = 256

    def handle_error(self, *details: object) -> None:
        if not isinstance(sys.exc_info()[1], ConnectionError):
            super().handle_error(*details)


Server(("127.0.0.1", PORT), Handler).serve_forever()
