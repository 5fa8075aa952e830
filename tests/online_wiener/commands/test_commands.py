import subprocess
import sys

import numpy as np
import pytest

import online_wiener as ow
from online_wiener.__main__ import COMMANDS
from tests.online_wiener.survey.missions import mapped, mission


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def test_help_loads_neither_numba_nor_matplotlib():
    script = (
        "import sys; from online_wiener.__main__ import main; main(['--help']);"
        "assert not {'numba', 'matplotlib'} & set(sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    assert all(name.encode() in printed.stdout for name in COMMANDS)


def test_every_export_exists():
    assert all(getattr(ow, name).__doc__ for name in ow.__all__)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["replay"], "Missing argument"), (["nope"], "No such command"), (["query", "a", "b"], "a:")],
)
def test_a_mistake_gets_one_line(cli, arguments, words):
    (line,) = cli(*arguments, fails=True).splitlines()
    assert words in line


def test_merge_combines_maps_and_refuses_one_twice(cli, tmp_path):
    paths = [tmp_path / f"{i}.npz" for i in range(2)]
    for i, path in enumerate(paths):
        mapped(mission(i).events(), estimator="streaming").field_map().save(path)
    cli("merge", *paths, "--out", tmp_path / "both")
    whole = mapped([*mission(0).events(), *mission(1).events()], estimator="streaming")
    merged = ow.FieldMap.load(tmp_path / "both")
    np.testing.assert_allclose(merged.posterior.mean, whole.field_map().posterior.mean, atol=1e-9)
    assert "same mission" in cli("merge", paths[0], paths[0], "--out", tmp_path, fails=True)
