"""Which shared libraries an environment's compiled modules leave to the system."""

import re
import shutil
import subprocess

from tests.support.needs import ROOT, need

_RUNTIME = re.compile(r"(ld-linux.*|lib(c|m|dl|rt|pthread|util|gcc_s|stdc\+\+))\.so\.\d+")


def left_to_the_system(files):
    """Return {library: a file that needs it}, beyond the wheels and the C and C++ runtimes."""
    need(shutil.which("readelf"), "binutils is not installed")
    compiled = [path for path in files if re.search(r"\.so(\.|$)", path.name) and path.is_file()]
    needs = {}
    for path in compiled:
        listing = subprocess.run(["readelf", "-d", path], capture_output=True, text=True).stdout
        needs |= dict.fromkeys(re.findall(r"\(NEEDED\).*\[(.+)\]", listing), path)
    shipped = {path.name for path in compiled}
    return {
        name: path
        for name, path in needs.items()
        if not (name in shipped or _RUNTIME.fullmatch(name))
    }


def named_in_the_dockerfile():
    """Return the Debian packages that every stage has."""
    _, base, *others = re.split(r"^FROM ", (ROOT / "Dockerfile").read_text(), flags=re.MULTILINE)
    assert all(stage.startswith("base") for stage in others)
    return re.search(r"--no-install-recommends ([\w .+-]+)", base)[1].split()
