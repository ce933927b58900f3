"""The real service, in this process or in one of its own on a free loopback port."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

from tests.support.needs import ROOT

NEAREST = (sys.executable, "-m", "app")
START_S = 400  # A first start compiles the kernels.


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.05)
    return result


def environment(**settings):
    """This process's environment, with exactly these NEAREST_ settings."""
    inherited = {name: value for name, value in os.environ.items() if "NEAREST_" not in name}
    return inherited | {f"NEAREST_{name.upper()}": str(value) for name, value in settings.items()}


def run_nearest(*arguments, **settings):
    """Run a `nearest` command to its end."""
    return subprocess.run(
        [*NEAREST, *map(str, arguments)],
        cwd=ROOT,
        env=environment(**settings),
        capture_output=True,
        text=True,
        timeout=START_S,
    )


@contextmanager
def app_client(path, **settings):
    """Give a client of the real app, which runs in this process."""
    from fastapi.testclient import TestClient

    from app.main import Settings, create_app

    with TestClient(create_app(Settings(oracle=path, **settings))) as client:
        yield client


class Server:
    """A process that serves HTTP on `port`. As a context it starts, gets ready, and is stopped."""

    def __init__(self, command, port, env=None):
        self.command = [str(part) for part in command]
        self.env = env
        self.port = port
        self.url = f"http://127.0.0.1:{port}"

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name, "log")
        self.client = httpx.Client(base_url=self.url, timeout=60, trust_env=False)
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.client.close()
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(10)
        with suppress(ProcessLookupError):
            self.kill()
        self._folder.cleanup()

    def start(self):
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(
                self.command, cwd=ROOT, env=self.env, stdout=log, stderr=log, start_new_session=True
            )
        wait_until(self._is_up, "the server to be ready", START_S)

    def _is_up(self):
        assert self.process.poll() is None, f"the server exited:\n{self.output()}"
        return self.readiness() == 200

    def readiness(self):
        """Return the status of /readyz, or None if nothing answers."""
        try:
            return self.client.get("/readyz", headers={"connection": "close"}).status_code
        except httpx.TransportError:
            return None

    def stop(self):
        """Send SIGTERM and return the exit code."""
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def output(self):
        return self._log.read_text(errors="replace")

    def events(self, name):
        lines = self.output().split("\n")[:-1]
        entries = (json.loads(line) for line in lines if line.startswith("{"))
        return [entry for entry in entries if entry.get("event") == name]


def nearest_serve(path, **settings):
    """Use as `with nearest_serve(town.path, api_keys="k") as server: server.url`."""
    port = free_port()
    command = [*NEAREST, "serve", path, "--port", port]
    return Server(command, port, environment(**{"drain_s": 0} | settings))


def ask_everything(client):
    """Send one request of each kind, so that every kernel of the service has run."""
    paths = client.get("/openapi.json").json()["paths"]
    road = client.get("/roads?limit=1").json()["features"][0]["properties"]["way"]
    facility = paths["/facilities/{id}"]["get"]["parameters"][0]["example"]
    here = {one["name"]: one.get("example") for one in paths["/nearest"]["get"]["parameters"]}
    options = [{}, {"k": 3}, {"exact": True}, {"avoid": road}, {"exclude": facility}]
    options += [{"direction": "from"}, {"facility": facility, "label": []}]
    options += [{"heading": 90}, {"details": True, "k": 2}, {"open_at": "now"}, {"steps": True}]
    options += [{"avoid": "area/{lat},{lon},100".format_map(here)}]
    options += [{"where": "name=*"}, {"avoid": "motorway"}, {"offset": 1}]
    replies = []
    for path, operations in paths.items():
        if "get" not in operations:
            continue
        parameters = {one["name"]: one for one in operations["get"].get("parameters", ())}
        values = {name: one["example"] for name, one in parameters.items() if "example" in one}
        url = path.format_map({name: values.pop(name) for name in re.findall("{(.*?)}", path)})
        fitting = (option for option in options if option.keys() <= parameters.keys())
        if path.endswith("{coordinates}"):  # There, `exclude` names a kind of road.
            fitting = ({"exclude": "ferry"} if "exclude" in each else each for each in fitting)
        replies += (client.get(url, params=values | option) for option in fitting)
    for path in (path for path in paths if "post" in paths[path]):
        fitting = options[:4] if path == "/nearest" else [{}, {"avoid": road}]
        bodies = paths[path]["post"]["requestBody"]["content"]["application/json"]["examples"]
        for body in bodies.values():
            replies += (client.post(path, json=body["value"] | option) for option in fitting)
    for reply in replies:
        assert reply.status_code == 200 or reply.json()["code"] == "no_route", reply.text
