"""The check of the layers finds what it is there for."""

import subprocess
import sys
from pathlib import Path

import pytest

from helpers import ROOT


@pytest.mark.parametrize(
    ("includes", "says"),
    [
        ({"jobs/a": "base/b", "base/b": "base/c"}, None),
        ({"base/b": "jobs/a"}, "not below"),
        ({"base/b": "base/c", "base/c": "base/b"}, "circle"),
    ],
)
def test_layers_and_circles(includes, says):
    for module, used in includes.items():
        Path(module).parent.mkdir(exist_ok=True)
        Path(module + ".c").write_text(f'#include "{used}.h"\n')
    command = [sys.executable, ROOT / "scripts/check_layers.py", "."]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == (1 if says else 0)
    assert (says or "") in done.stdout + done.stderr
