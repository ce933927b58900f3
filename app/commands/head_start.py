"""While a first build compiles its kernels on one core, compile those of questions on another.

They reach the server through numba's cache. Run as a module, this is the process that does it.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import cast

import oracle
from oracle._for_app import MethodName, core_count

# -P keeps a package called `app` in the user's folder from being taken for ours.
_COMMAND = [sys.executable, "-P", "-m", "app.commands.head_start"]
_UNCOMPILED = "NUMBA_DISABLE_JIT"
_ONE_STREET = """<osm version="0.6">
  <node id="1" lat="0" lon="0"><tag k="amenity" v="hospital"/></node>
  <node id="2" lat="0" lon="0.001"/>
  <way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="residential"/></way>
</osm>"""


@contextmanager
def head_start(method: MethodName) -> Iterator[Callable[[], None]]:
    """Give a function that starts the process. It is ended with the block, done or not."""
    with ExitStack() as stack:

        def start() -> None:
            if core_count() > 1 and os.name == "posix":
                with suppress(OSError):  # The server can compile for itself.
                    _start(stack, method)

        yield start


def _start(stack: ExitStack, method: MethodName) -> None:
    folder = stack.enter_context(TemporaryDirectory(prefix="nearest-compiling-"))
    process = subprocess.Popen(
        [*_COMMAND, folder, method],
        env=os.environ | {_UNCOMPILED: "1", "PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    stack.enter_context(process)
    stack.callback(process.kill)


def _main(folder: str, method: str) -> None:
    """Build a tiny oracle uncompiled, and then start afresh to ask it every kind of question."""
    source, built = Path(folder, "street.osm"), Path(folder, "street.oracle")
    if os.environ.pop(_UNCOMPILED, None):
        source.write_text(_ONE_STREET)
        oracle.build(source, built, method=cast(MethodName, method))
        os.execv(sys.executable, [*_COMMAND, folder, method])
    oracle.Oracle.open(built).warm_up()


if __name__ == "__main__":
    _main(*sys.argv[1:])
