"""A user's own files never stand in for the project's, in the command or in its children."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import online_wiener as ow
from online_wiener.core.config import write_config
from online_wiener.core.processes import process_pool
from tests.nodes.harness import SURVEY, System

pytestmark = pytest.mark.end_to_end

INSTALLED = Path(ow.__file__).parents[1]
SCRIPT = [Path(sys.executable).with_name("online-wiener")]
MODULE = [sys.executable, "-m", ow.__name__]
IN_FOLDER = ("nodes.py", "replay/__init__.py", "random.py", "signal.py", "pickle.py", "numpy.py")
ON_PYTHONPATH = ("nodes/__init__.py", "replay.py")


@pytest.fixture
def run(tmp_path):
    """Run a command among files that leave a mark when they are imported. Return its output."""
    mark, library = tmp_path / "imported", tmp_path / "library"
    for path in [tmp_path / n for n in IN_FOLDER] + [library / n for n in ON_PYTHONPATH]:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"print(__file__, file=open({str(mark)!r}, 'a'), flush=True)")
    env = os.environ | {"PYTHONPATH": f"{library}{os.pathsep}{INSTALLED}"}
    env.pop("PYTHONSAFEPATH", None)

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert not mark.exists(), mark.read_text()
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.mark.parametrize("command", [SCRIPT, MODULE], ids=["script", "module"])
def test_info_and_a_parallel_replay(run, tmp_path, command):
    write_config(tmp_path / "mission.toml", SURVEY | {"estimator": "streaming"})
    for y in (10, 20):
        rows = "".join(f"{100 * y + x},{x},{y},{x / 40}\n" for x in range(40))
        (tmp_path / f"{y}.csv").write_text("time,x,y,value\n" + rows)
    assert "value" in run(*command, "info", "10.csv")
    flags = "--config", "mission.toml", "--out", "map", "--jobs", "2"
    run(*command, "replay", "10.csv", "20.csv", *flags)
    assert json.loads((tmp_path / "map" / "summary.json").read_text())["samples_used"] == 80


def test_a_plan(run, tmp_path):
    write_config(tmp_path / "mission.toml", SURVEY)
    run(*MODULE, "plan", "--config", "mission.toml", "--steps", "5", "--out", "plan")
    assert list((tmp_path / "plan").glob("*.csv"))


def test_the_nodes_and_the_refining_worker(run, tmp_path):
    with System(tmp_path) as system:
        system.configure(refine=True, nodes=["simulator", "estimator", "planner"])
        run(*MODULE, "live", "--config", system.config, "--out", system.out, "--steps", "30")
    assert json.loads((system.out / "summary.json").read_text())["estimator"] == "smoother"


@pytest.mark.parametrize("before", [None, ""])
def test_a_pool_leaves_the_environment_as_it_was(monkeypatch, before):
    monkeypatch.delenv("PYTHONSAFEPATH", raising=False)
    if before is not None:
        monkeypatch.setenv("PYTHONSAFEPATH", before)
    with process_pool(1) as pool:
        assert pool.submit(os.getenv, "PYTHONSAFEPATH").result() == "1"
    assert os.environ.get("PYTHONSAFEPATH") == before
