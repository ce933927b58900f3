"""A first build also compiles the kernels of questions, on a core that it would leave idle.

They reach the server through numba's cache. Run as a module, this is the second process.
"""

import os
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import cast

import oracle
from oracle._for_app import MethodName, core_count, is_compiled_code_kept, warm_up_half

# -P keeps a package called `app` in the user's folder from being taken for ours.
_COMMAND = [sys.executable, "-P", "-m", "app.commands.head_start"]
_UNCOMPILED = "NUMBA_DISABLE_JIT"
_ONE_STREET = """<osm version="0.6">
  <node id="1" lat="0" lon="0"><tag k="amenity" v="hospital"/></node>
  <node id="2" lat="0" lon="0.001"/>
  <way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="residential"/></way>
</osm>"""


class HeadStart(ExitStack):
    """As a context, it ends the second process, done or not."""

    _process: subprocess.Popen[bytes] | None = None

    def start(self, method: MethodName) -> None:
        """Have the look-ups compiled meanwhile."""
        if core_count() == 1 or os.name != "posix" or not is_compiled_code_kept():
            return
        with suppress(OSError):  # The server can compile for itself.
            folder = self.enter_context(TemporaryDirectory(prefix="nearest-compiling-"))
            process = subprocess.Popen(
                [*_COMMAND, folder, method],
                env=os.environ | {_UNCOMPILED: "1", "PYTHONPATH": os.pathsep.join(sys.path)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            self._process = self.enter_context(process)
            self.callback(process.kill)

    def finish(self, built: Path) -> None:
        """If it was started, compile the searches here, and wait for the look-ups."""
        if self._process is not None:
            warm_up_half(oracle.Oracle.open(built), searches=True)
            self._process.wait()


def _main(folder: str, method: str) -> None:
    """Build a tiny oracle uncompiled, and then start afresh to ask it questions."""
    source, built = Path(folder, "street.osm"), Path(folder, "street.oracle")
    if os.environ.pop(_UNCOMPILED, None):
        source.write_text(_ONE_STREET)
        oracle.build(source, built, method=cast(MethodName, method))
        os.execv(sys.executable, [*_COMMAND, folder, method])
    warm_up_half(oracle.Oracle.open(built), searches=False)


if __name__ == "__main__":
    _main(*sys.argv[1:])
