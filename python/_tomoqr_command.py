"""Starts the package's copy of the command. From outside the package, so as not to load NumPy."""

import os
import signal
import sys
from importlib.util import find_spec


def main() -> None:
    package = find_spec("tomoqr")
    assert package and package.origin
    program = os.path.join(os.path.dirname(package.origin), "tomoqr")
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and exec would keep that
    os.execv(program, [program, *sys.argv[1:]])
