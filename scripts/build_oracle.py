#!/usr/bin/env python3
"""Build an oracle file. This takes the arguments of `nearest build`."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # The checkout that holds this script comes first, whether or not the project is installed.
    sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
    from app.cli import build_main

    build_main()
