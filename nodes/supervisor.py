"""All the nodes of a mission as child processes: started, restarted, and ended in order."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from itertools import count
from pathlib import Path

import numpy as np

from nodes import messages, topics
from nodes.config import Mission
from nodes.health import status_values
from nodes.launch import SUPERVISED_VARIABLE
from nodes.node import Node
from nodes.simulator.world import TRACK_FILE, true_field
from nodes.wire import Envelope
from online_wiener.core.config import write_config
from online_wiener.core.errors import InputError
from online_wiener.survey.export import write_map
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.picture import draw_comparison

ENDING = (("simulator", "planner"), ("bridge", "view", "recorder"), ("estimator",))
"""Inputs stop first, so that the recording is complete when the map is saved."""
PATIENCE = 60.0
"""Seconds for a node to end before it is killed."""
MOST_RESTARTS, STEADY = 5, 30.0
"""A node is given up after so many failures with no run of so many seconds between them."""
MISSION_FILES = (
    "estimator", "mission.mcap", "mission.toml", "map.npz", "map.nc", "map.png", "live.png",
    TRACK_FILE,
)  # fmt: skip


class Supervisor(Node):
    """Runs until the simulator has taken its steps, or `stop` is called."""

    name = "live"

    def __init__(self, mission: Mission, report: Callable[[float], None], resume: bool) -> None:
        super().__init__(mission)
        self._report, self._resume = report, resume
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._failures: dict[str, list[float]] = {name: [] for name in mission.live.nodes}
        self._reported: set[str] = set()
        self._track: list[list[float]] = []

    def start(self) -> None:
        out = self.mission.out
        out.mkdir(parents=True, exist_ok=True)
        if not self._resume and any((out / n).exists() for n in ("estimator", "map.npz")):
            self.say(f"the last mission in {out} is now in {_put_away(out)}")
        write_config(out / "mission.toml", self.mission.to_config())
        self.subscribe({topics.DIAGNOSTICS: self._on_health, topics.STATE: self._on_state})
        for name in self._failures:
            self._spawn(name)
        if "view" in self._failures:
            self.say(f"watch at http://127.0.0.1:{self.live.view_port}/")
        self.every(0.1, self._watch)

    def finish(self) -> None:
        failed = []
        for names in ENDING:
            running = {n: c for n, c in self._children.items() if n in names and c.poll() is None}
            for child in running.values():
                child.terminate()
            for name, child in running.items():
                try:
                    status = child.wait(PATIENCE)
                except subprocess.TimeoutExpired:
                    child.kill()
                    status = child.wait()
                failed += [name] * (status != 0 and name in self._reported)
        for child in self._children.values():
            child.communicate()
        if failed:
            raise InputError(f"The {' and the '.join(failed)} did not end cleanly: see above.")

    def draw(self) -> None:
        """Write the pictures and map.nc of the finished mission."""
        out = self.mission.out
        field_map, track = FieldMap.load(out / "map.npz"), np.reshape(self._track, (-1, 2))
        write_map(out, field_map, track)
        if "simulator" in self._children and (out / TRACK_FILE).exists():
            true = np.loadtxt(out / TRACK_FILE, delimiter=",", skiprows=1, usecols=(1, 2), ndmin=2)
            tracks = {"true track": true, "estimated track": track}
            draw_comparison(out / "live.png", field_map, true_field(self.mission), tracks)

    def _spawn(self, name: str) -> None:
        out = self.mission.out
        command = [sys.executable, "-m", "online_wiener", "node", name, "--out", str(out)]
        command += ["--config", str(out / "mission.toml")] + ["--insecure"] * self.mission.insecure
        # In a session of its own, Ctrl-C reaches a node only when its turn has come.
        self._children[name] = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            env=os.environ | {SUPERVISED_VARIABLE: "1"},
            start_new_session=True,
        )

    def _watch(self) -> None:
        for name, child in list(self._children.items()):
            if (status := child.poll()) is None:
                continue
            if status == 0 and name == "simulator":
                self._report(1.0)
                self.stop()
                return
            now = time.monotonic()
            failures = self._failures[name]
            failures[:] = [*failures, now] if failures and now - failures[-1] < STEADY else [now]
            if (status > 0 and name not in self._reported) or len(failures) > MOST_RESTARTS:
                raise InputError(f"The {name} cannot run: see its message above.")
            self.say(f"the {name} ended with status {status}, and is started again")
            child.communicate()
            self._spawn(name)

    def _on_health(self, envelope: Envelope) -> None:
        for status in envelope.message["status"]:
            values, child = status_values(status), self._children.get(status["name"])
            if child and values.get("pid") == str(child.pid):
                self._reported.add(status["name"])
                if (steps := self.live.simulator.steps) and "step" in values:
                    self._report(int(values["step"]) / steps)

    def _on_state(self, envelope: Envelope) -> None:
        position = envelope.message["pose"]["pose"]["position"]
        self._track.append(list(messages.east_north(self.live, position)))
        if len(self._track) > 50_000:
            del self._track[::2]


def _put_away(out: Path) -> Path:
    folder = next(path for n in count(1) if not (path := out / f"earlier-{n}").exists())
    folder.mkdir()
    for name in MISSION_FILES:
        if (out / name).exists():
            (out / name).rename(folder / name)
    return folder
