"""Runs OSRM's programs, as the `osrm-bindings` package ships them, with its car profile."""

import json
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

HOST = "127.0.0.1"
_START_TIMEOUT_S = 120
_FIND_PACKAGE = (
    "import importlib.util as u; print(u.find_spec('osrm').submodule_search_locations[0])"
)

LatLon = tuple[float, float]


@dataclass(frozen=True)
class Prepared:
    """A map that osrm-routed can serve by contraction hierarchies."""

    base: Path
    extract_s: float
    contract_s: float
    serving_bytes: int  # Of the files that osrm-routed reads; the rest only served the build.


@dataclass(frozen=True)
class Server:
    port: int
    pid: int

    def get(self, path: str) -> Any:
        with closing(HTTPConnection(HOST, self.port, timeout=120)) as connection:
            connection.request("GET", path)
            return json.load(connection.getresponse())

    def table(self, sources: Sequence[LatLon], targets: Sequence[LatLon]) -> Any:
        """Return the reply, whose `durations` has a row for each source."""
        return self.get(table_path(sources, targets))


def table_path(sources: Sequence[LatLon], targets: Sequence[LatLon]) -> str:
    positions = ";".join(f"{lon:.6f},{lat:.6f}" for lat, lon in (*sources, *targets))
    numbers = [str(number) for number in range(len(sources) + len(targets))]
    first, second = ";".join(numbers[: len(sources)]), ";".join(numbers[len(sources) :])
    return f"/table/v1/car/{positions}?sources={first}&destinations={second}&generate_hints=false"


@dataclass(frozen=True)
class Osrm:
    package: Path

    @classmethod
    def find(cls, python: str | Path) -> "Osrm":
        """Locate the package through an interpreter that has it, Python 3.12 or later."""
        try:
            return cls(
                Path(subprocess.check_output([python, "-c", _FIND_PACKAGE], text=True).strip())
            )
        except (OSError, subprocess.CalledProcessError):
            raise SystemExit(f"{python} is not an interpreter with osrm-bindings") from None

    def _run(self, program: str, *arguments: str | Path) -> str:
        done = subprocess.run(
            [self.package / "bin" / program, *arguments], capture_output=True, text=True
        )
        if done.returncode:
            raise SystemExit(f"{program} failed: {(done.stderr or done.stdout)[-1000:]}")
        return done.stdout

    def version(self) -> str:
        return self._run("osrm-routed", "--version").strip()

    def prepare(self, source: Path, folder: Path) -> Prepared:
        """Extract and contract a map, writing only into the folder."""
        link = folder / f"map{''.join(source.suffixes[-2:])}"
        link.unlink(missing_ok=True)
        link.symlink_to(source.resolve())
        base = folder / "map.osrm"
        started = time.perf_counter()
        self._run("osrm-extract", "-p", self.package / "share/profiles/car.lua", "-o", base, link)
        extracted = time.perf_counter()
        self._run("osrm-contract", base)
        contracted = time.perf_counter()

        words = self._run("osrm-routed", "--list-inputs").split()
        files = {base.with_suffix(word) if word.startswith(".osrm") else base for word in words}
        serving_bytes = sum(file.stat().st_size for file in files if file.is_file())
        return Prepared(base, extracted - started, contracted - extracted, serving_bytes)

    @contextmanager
    def serve(self, prepared: Prepared, threads: int = 1) -> Iterator[Server]:
        """Run osrm-routed on a free loopback port."""
        with socket.create_server((HOST, 0)) as probe:
            port = probe.getsockname()[1]
        command = [str(self.package / "bin/osrm-routed"), str(prepared.base), "-l", "ERROR"]
        command += ["-i", HOST, "-p", str(port), "-t", str(threads), "--max-table-size", "10000"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            try:
                _wait_until_listening(process, port)
                yield Server(port, process.pid)
            finally:
                process.kill()


def _wait_until_listening(process: "subprocess.Popen[bytes]", port: int) -> None:
    deadline = time.monotonic() + _START_TIMEOUT_S
    while process.poll() is None and time.monotonic() < deadline:
        try:
            socket.create_connection((HOST, port), timeout=1).close()
            return
        except OSError:
            time.sleep(0.02)
    raise SystemExit("osrm-routed did not start")
