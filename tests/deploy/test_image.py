"""Build the Dockerfile with buildah on a Debian base made here, then run it and ask it."""

import json
import os
import platform
import shutil
import ssl
import subprocess
import time
from dataclasses import asdict, dataclass
from pathlib import Path

import pytest

from oracle import Oracle, Point
from tests.deploy.libraries import left_to_the_system, named_in_the_dockerfile
from tests.support.needs import ROOT, need
from tests.support.servers import Server, ask_everything, free_port

pytestmark = pytest.mark.slow

# As a container engine would: the image read-only, /tmp in memory, and a volume at /data.
ENTER = """
set -e
root="$1"; volume="$2"; access="$3"; map="$4"; shift 4
mount --bind "$root" "$root"
mount --rbind /dev "$root/dev"
mount -t tmpfs tmpfs "$root/tmp"
mount --bind -o "$access" "$volume" "$root/data"
if [ -n "$map" ]; then
    install -D /dev/null "$root/input/map"
    mount --bind -o ro "$map" "$root/input/map"
fi
mount -o remount,bind,ro "$root"
exec chroot "$@"
"""


def run(*command):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=2400)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    return result.stdout.strip()


@dataclass
class Image:
    root: Path
    config: dict
    health_check: list

    def command(self, volume, arguments, access="ro", map_file="", **variables):
        mounts = ["unshare", "--mount", "sh", "-c", ENTER, "-", self.root, volume, access, map_file]
        given = [f"{name}={value}" for name, value in variables.items()]
        user = [f"--userspec={self.config['User']}", self.root]
        return [*mounts, *user, "/usr/bin/env", "-i", *self.config["Env"], *given, *arguments]


def make_base(folder):
    """Debian with Python, trusting the certificates that this machine trusts."""
    run("debootstrap", "--variant=minbase", "--include=python3-venv", "bookworm", folder)
    trusted = os.environ.get("PIP_CERT") or ssl.get_default_verify_paths().cafile
    if trusted:
        shutil.copyfile(trusted, folder / "etc" / "pip-certificates.pem")
        (folder / "etc" / "pip.conf").write_text("[global]\ncert = /etc/pip-certificates.pem\n")
    shutil.rmtree(folder / "var" / "cache" / "apt")
    return folder


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    need(
        shutil.which("buildah") and shutil.which("debootstrap"), "buildah or debootstrap is absent"
    )
    need(os.geteuid() == 0, "debootstrap and chroot need root")
    folder = tmp_path_factory.mktemp("image")
    storage = ["--root", folder / "storage", "--runroot", folder / "run"]
    buildah = ["buildah", "--storage-driver", "vfs", *storage]
    try:
        base = run(*buildah, "from", "scratch")
        run(*buildah, "add", base, make_base(folder / "debian"), "/")
        run(*buildah, "config", "--env", "PATH=/usr/sbin:/usr/bin", base)
        run(*buildah, "commit", "--rm", base, "localhost/base")
        options = ["--isolation", "chroot", "--format", "docker", "--pull-never"]
        run(
            *buildah,
            "bud",
            *options,
            "--build-arg",
            "BASE_IMAGE=localhost/base",
            "-t",
            "made",
            ROOT,
        )
        config = json.loads(run(*buildah, "inspect", "--type", "image", "made"))["Docker"]["config"]
        root = run(*buildah, "mount", run(*buildah, "from", "--pull-never", "localhost/made"))
        yield Image(Path(root), config, config["Healthcheck"]["Test"][1:])
    finally:
        shutil.rmtree(folder)


@pytest.fixture
def volume(image, tmp_path):
    """A new volume takes its owner from the image's folder."""
    folder = tmp_path / "volume"
    folder.mkdir()
    template = (image.root / "data").stat()
    os.chown(folder, template.st_uid, template.st_gid)
    return folder


def test_every_library_comes_from_a_wheel_or_from_a_package_that_is_named(image):
    """Debian's Python brings libraries that python:3.11-slim lacks, so running proves nothing."""
    listed = run("dpkg-query", f"--root={image.root}", "-L", *named_in_the_dockerfile())
    provided = {Path(line).name for line in listed.splitlines()}
    needed = left_to_the_system((image.root / "opt" / "nearest").rglob("*"))
    assert "libexpat.so.1" in needed
    assert {name: path for name, path in needed.items() if name not in provided} == {}


@pytest.mark.parametrize("method", ["compact", "scaled"])
def test_the_image_builds_once_and_serves_without_compiling(image, volume, method):
    entry = image.config["Entrypoint"]
    build = image.command(volume, [*entry, "build-once", "--method", method], "rw")
    built = subprocess.run(build, capture_output=True, text=True, timeout=600)
    assert (built.returncode, built.stderr) == (0, "")
    assert "up to date" in run(*build)

    port = free_port()
    local = {"NEAREST_HOST": "127.0.0.1", "NEAREST_PORT": port}
    check = image.command(volume, image.health_check, **local)
    assert "not ready" in subprocess.run(check, capture_output=True, text=True).stderr
    started = time.monotonic()
    with Server(image.command(volume, entry + image.config["Cmd"], **local), port) as server:
        ready_s = time.monotonic() - started
        working_s = int(Path(f"/proc/{server.process.pid}/schedstat").read_text().split()[0]) / 1e9
        print(f"{method}: ready after {ready_s:.1f} s, with {working_s:.1f} s on a processor")
        run(*check)
        assert Path(f"/proc/{server.process.pid}").stat().st_uid != 0
        route = server.client.get("/route?lat=60.17&lon=24.945&label=pharmacy").json()
        assert route["duration_s"] > 0
        assert server.client.get("/docs/static/swagger-ui.css").status_code == 200
        assert_nothing_is_compiled(image, server)
        assert server.stop() == 0


def assert_nothing_is_compiled(image, server):
    ask_everything(server.client)
    shipped = {path.name for path in image.root.glob("opt/nearest/kernels/*/*.nbc")}
    in_use = {path.name for path in Path(f"/proc/{server.process.pid}/root").glob("tmp/*/*/*.nbc")}
    assert shipped and in_use == shipped
    assert server.events("ready") and not server.events("compiling")


def test_the_kernels_hold_on_another_processor(image, volume):
    """A processor of 2008 has no AVX, so code that was tuned to this one would crash on it."""
    if platform.machine() != "x86_64":
        pytest.skip("the emulated processor is an x86-64")
    emulator = shutil.which("qemu-x86_64-static")
    need(emulator, "qemu-user-static is not installed")
    shutil.copy(emulator, volume / "qemu")
    run(*image.command(volume, [*image.config["Entrypoint"], "build-once"], "rw"))
    python = "/data/qemu -cpu Nehalem /opt/nearest/bin/python"
    name_processor = "import llvmlite.binding as llvm; print(llvm.get_host_cpu_name())"
    assert run(*image.command(volume, [*python.split(), "-c", name_processor])) == "nehalem"

    port = free_port()
    serve = ["sh", "-c", f"entrypoint --version && exec {python} -m app serve"]
    local = {"NEAREST_HOST": "127.0.0.1", "NEAREST_PORT": port, "NEAREST_DRAIN_S": 0}
    with Server(image.command(volume, serve, **local), port) as server:
        assert_nothing_is_compiled(image, server)
        answer = server.client.get("/nearest?lat=60.17&lon=24.945&label=pharmacy").json()
    here = Oracle.open(volume / "map.oracle").nearest(Point(lat=60.17, lon=24.945), "pharmacy")
    assert answer == asdict(here)


def test_the_users_map_replaces_the_sample(image, volume, towns):
    build = [*image.config["Entrypoint"], "build-once"]
    run(*image.command(volume, build, "rw"))
    source = towns[0].path.with_suffix(".osm")
    run(*image.command(volume, build, "rw", source, MAP="../maps/my town.osm"))
    assert Oracle.open(volume / "map.oracle").count_facilities("hospital") == 3
