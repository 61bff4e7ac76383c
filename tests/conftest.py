import os
import zlib

import pytest

from helpers import BUILD

# Tests run side by side, and BLAS threads that wait for each other would thrash.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["TOMOQR_LIBRARY"] = str(BUILD / "libtomoqr.so")


@pytest.fixture(autouse=True)
def _own_directory(tmp_path, monkeypatch, request):
    """Each test works in an empty directory, with a factor cache of its own."""
    work = tmp_path / "work"
    work.mkdir()
    monkeypatch.chdir(work)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("STANDIN_SEED", str(zlib.crc32(request.node.name.encode())))
    yield
    for tiles in tmp_path.rglob("*.tiles"):  # pytest keeps its last directories
        tiles.unlink(missing_ok=True)


def pytest_collection_modifyitems(items):
    """TOMOQR_SAMPLE=N keeps every Nth case of each test, for slow builds."""
    step = int(os.environ.get("TOMOQR_SAMPLE", 1))
    families = {}
    for item in items:
        families.setdefault(item.originalname, []).append(item)
    items[:] = [item for cases in families.values() for item in cases[::step]]
