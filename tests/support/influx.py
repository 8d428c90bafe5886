"""A real InfluxDB 1.x on loopback, a proxy that gives it the v2 write path, and a depot that logs to them."""

import json
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import httpx

from tests.support.processes import PATIENCE_S, program, wait_for_port
from voltyard.adapters.mqtt.broker import free_port
from voltyard.daemon.services import ControlRound
from voltyard.daemon.services.telemetry import open_telemetry
from voltyard.daemon.state_saver import StateSaver

CONFIG = """
reporting-enabled = false
bind-address = "127.0.0.1:{backup_port}"
[meta]
dir = "{folder}/meta"
[data]
dir = "{folder}/data"
wal-dir = "{folder}/wal"
[monitor]
store-enabled = false
[http]
bind-address = "127.0.0.1:{port}"
log-enabled = false
{http}
"""


def until(holds):
    deadline = time.monotonic() + PATIENCE_S
    while not holds():
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)


class Influxd:
    def __init__(self, folder, http=""):
        self.port, self._config = free_port(), folder / "influxdb.conf"
        self.url, self.client = f"http://127.0.0.1:{self.port}", httpx.Client(trust_env=False, timeout=PATIENCE_S)
        self._config.write_text(CONFIG.format(folder=folder, port=self.port, backup_port=free_port(), http=http))
        self.start()

    def start(self):
        command = [program("influxd"), "run", "-config", self._config]
        self._process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        wait_for_port(self.port)

    def stop(self):
        self._process.kill()
        self._process.wait()

    def settings(self, bucket):
        return [f"influxdb.url={self.url}", "influxdb.api=v1", f"influxdb.bucket={bucket}"]

    def series(self, bucket, query):
        answer = self.client.post(f"{self.url}/query", data={"db": bucket, "q": query, "epoch": "ms"}).json()
        (result,) = answer.get("results", [answer])
        assert "error" not in result, f"{query}: {result['error']}"
        return result.get("series", [])

    def rows(self, bucket, query):
        return [
            dict(zip(each["columns"], row, strict=True)) | each.get("tags", {})
            for each in self.series(bucket, query)
            for row in each.get("values", ())
        ]


class Proxy:
    """Turns v2 writes into v1 writes, and passes queries on. `intercept` may answer in the server's place."""

    def __init__(self, influxd, token):
        self.intercept = lambda path, parameters, body: None
        proxy = self

        class Handler(BaseHTTPRequestHandler):
            def answer(self):
                address, body = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0)))
                parameters, given = dict(parse_qsl(address.query)), self.headers.get("Authorization")
                if given != f"Token {token}":
                    status, text, headers = 401, json.dumps({"message": f"unauthorized access: {given}"}), {}
                else:
                    intercepted = proxy.intercept(address.path, parameters, body)
                    status, text, headers = intercepted or self.forward(address.path, parameters, body)
                self.send_response(status)
                for name, value in (headers | {"Content-Length": len(text.encode())}).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(text.encode())

            def forward(self, path, parameters, body):
                if path == "/api/v2/write" and parameters.get("org") == "voltyard":
                    path, parameters = "/write", {"db": parameters["bucket"], "precision": parameters["precision"]}
                elif path != "/query":
                    return 404, json.dumps({"message": "not found"}), {}
                response = influxd.client.request(self.command, influxd.url + path, params=parameters, content=body)
                return response.status_code, response.text, {}

            def log_message(self, *_):
                pass

            do_GET = do_POST = answer

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def stop(self):
        self._server.shutdown()
        self._server.server_close()


class Logged:
    """A closed loop in virtual time, saved and logged after each round as the daemon does it."""

    def __init__(self, loop, state_store):
        self.loop, self._saving = loop, StateSaver(loop.controller, state_store, loop.depot.now)
        self._commands, self.points = [], []
        handle_command = loop.depot.handle_command
        loop.depot.handle_command = lambda command: (self._commands.append(command), handle_command(command))
        self._directory = state_store.directory
        self.restart_logging()

    def restart_logging(self):
        (self.telemetry,) = open_telemetry(self.loop.controller, self._directory)
        self.writer, submit = self.telemetry.writer, self.telemetry.writer.submit

        def take_and_keep(points):
            self.points += (points := list(points))
            submit(points)

        self.writer.submit = take_and_keep
        self.writer.start()

    def run_until(self, end):
        loop = self.loop
        while (now := loop.depot.now) < end:
            due = loop.step()
            entries = self._saving.tick(now) if now % 900 == 0 or self._saving._journal.entries else []
            self.telemetry.tick(ControlRound(now, self._commands, entries, 0, True))
            self._commands = []
            loop.depot.advance(min(due, end))
            until(lambda: len(self.writer._waiting) < 900)  # Virtual time must not outrun the spooling thread.
