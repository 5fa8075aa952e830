import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import online_wiener

SCRIPT = """
import online_wiener as ow
from online_wiener.filters.tracking.frame import carry
from online_wiener.survey.simulated.square import simulate, square_settings

mission = simulate(square_settings(), 0)
mapper = ow.Mapper(mission.settings.replace(size=201))
for event in list(mission.events())[:300]:
    mapper.handle(event)
    mapper.handle(ow.Fix(event.time, *mission.track[int(event.time)], 1.0))
print(sum(carry.stats.cache_hits.values()), mapper.estimator.posterior.mean.tobytes().hex())
"""

SOURCES = {
    "inner.py": """
from typing import NamedTuple
import numpy as np
from online_wiener.core.compiled import kernel
from constants import GAIN

UNUSED = 1
TABLE = np.array([10.0, 20.0])

class Pair(NamedTuple):
    a: float
    b: float

@kernel
def scaled(x):
    return GAIN * x + TABLE[1]
""",
    "constants.py": "GAIN = 2.0\nOFFSET = 100.0\n",
    "outer.py": """
import constants
from inner import Pair, scaled
from online_wiener.core.compiled import kernel

@kernel
def total(pair):
    return scaled(pair.a) + constants.OFFSET

print(total(Pair(3.0, 4.0)), sum(total.stats.cache_hits.values()))
""",
}


def run(folder, script="outer.py"):
    """Python's own cache is off, since it misses an edit that keeps a file's time and size."""
    env = os.environ | {"PYTHONPATH": str(Path(online_wiener.__file__).parents[1])}
    env.pop("NUMBA_CACHE_DIR", None)
    return subprocess.check_output([sys.executable, "-B", script], cwd=folder, env=env).split()


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compiled")
    for name, text in SOURCES.items():
        (folder / name).write_text(text)
    assert run(folder) == [b"126.0", b"0"]
    return folder


@pytest.mark.parametrize(
    ("name", "old", "new", "result", "hits"),
    [
        ("inner.py", "UNUSED = 1", "UNUSED = 2", b"126.0", b"1"),
        ("inner.py", "x + TABLE", "x - TABLE", b"86.0", b"0"),
        ("inner.py", "20.0", "30.0", b"136.0", b"0"),
        ("inner.py", "a: float\n    b", "b: float\n    a", b"128.0", b"0"),
        ("constants.py", "2.0", "5.0", b"135.0", b"0"),
        ("constants.py", "100.0", "200.0", b"226.0", b"0"),
    ],
)
def test_an_edit_recompiles_only_if_it_matters(compiled, tmp_path, name, old, new, result, hits):
    shutil.copytree(compiled, tmp_path, dirs_exist_ok=True)
    (tmp_path / name).write_text(SOURCES[name].replace(old, new))
    shutil.copystat(compiled / name, tmp_path / name)
    assert (tmp_path / name).stat().st_size == (compiled / name).stat().st_size
    assert run(tmp_path) == [result, hits]


def test_a_damaged_cache_is_replaced(compiled, tmp_path):
    shutil.copytree(compiled, tmp_path, dirs_exist_ok=True)
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(file.read_bytes()[:-100])
    assert [run(tmp_path) for _ in "ab"] == [[b"126.0", b"0"], [b"126.0", b"1"]]


def test_a_cached_kernel_finds_the_parts_of_numba_that_it_links_against(tmp_path):
    (tmp_path / "linked.py").write_text("""
import numpy as np
from online_wiener.core.compiled import kernel

@kernel
def mixed(n):
    np.random.seed(0)
    return np.ones(n) @ np.ones(n) + (hash("a" * n) != 0) + np.random.random()

print(round(mixed(3), 4), sum(mixed.stats.cache_hits.values()))
""")
    assert [run(tmp_path, "linked.py") for _ in "ab"] == [[b"4.5488", b"0"], [b"4.5488", b"1"]]


@pytest.mark.end_to_end
def test_an_install_that_cannot_be_written_caches_elsewhere_and_agrees_to_the_bit(tmp_path):
    source, copy = Path(online_wiener.__file__).parent, tmp_path / "online_wiener"
    shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for package in copy.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()  # a file in the folder's place stops root too
    env = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path)}
    env.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, "-c", SCRIPT]
    fresh, cached = (subprocess.check_output(command, cwd=tmp_path, env=env).split() for _ in "ab")
    assert (fresh[0], cached[0]) == (b"0", b"1")
    assert fresh[1] == cached[1]
