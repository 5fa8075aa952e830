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
