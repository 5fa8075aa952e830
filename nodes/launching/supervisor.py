"""All the nodes of a mission as child processes: started, restarted, and ended in order."""

import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np

from nodes.launching.launch import SUPERVISED_VARIABLE
from nodes.messaging import messages, topics
from nodes.messaging.claims import claim
from nodes.messaging.config import MissionConfig
from nodes.messaging.folder import (
    BUDGET_FILE,
    CONFIG_FILE,
    ERRORS_FILE,
    ESTIMATOR_FOLDER,
    LINK_FOLDER,
    MAP_FILE,
    RECORDING_FILE,
    TOKEN_FILE,
    TRUE_TRACK_FILE,
    first_unused,
)
from nodes.messaging.health import REAL_VEHICLE_ADVICE, status_values
from nodes.messaging.node import Fatal, Node
from nodes.messaging.wire import Envelope
from nodes.simulator.world import true_field
from online_wiener.commands.progress import Report
from online_wiener.core.config import write_config
from online_wiener.core.errors import InputError
from online_wiener.core.files import sync_folder
from online_wiener.core.processes import child_command
from online_wiener.core.thinning import Trail
from online_wiener.survey.charts.difference import compare_with_chart
from online_wiener.survey.export import MAP_FILES, write_map
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.picture import MOST_DRAWN, draw_comparison

NODE_PATIENCE = 60.0
"""Seconds for which a node may be silent, as it starts or ends, before it is given up.

A longer time suits a slow machine, and lets a hung node delay the end of the mission for longer.
"""
MOST_RESTARTS = 5
"""Restarts of one node in a row, after which the mission ends.

More outlast a longer passing fault, and take longer to give up on a lasting one.
"""
STEADY_SECONDS = 30.0
"""Seconds between two failures of a node after which they no longer count as in a row.

A shorter time keeps restarting a node that fails more often.
"""
MISSION_FILES = (
    ESTIMATOR_FOLDER, RECORDING_FILE, CONFIG_FILE, *MAP_FILES, "live.png", "summary.json",
    TRUE_TRACK_FILE, BUDGET_FILE, LINK_FOLDER, ERRORS_FILE, TOKEN_FILE,
)  # fmt: skip
"""What is moved to `earlier-N` when a new mission begins in the same folder."""


class Supervisor(Node):
    """Runs the mission's nodes until the simulator has taken its steps, or `stop` is called.

    `report` takes the name of a stage and the share of it that is done. With `resume` the nodes
    continue the mission in the folder, which is otherwise moved aside. It raises InputError if the
    folder is in use, a node cannot run or does not end cleanly, or the recording is left
    incomplete.
    """

    name = "live"
    has_files = True

    def __init__(self, mission: MissionConfig, report: Report, resume: bool) -> None:
        super().__init__(mission)
        self._report, self._resume = report, resume
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._failures: dict[str, list[float]] = {name: [] for name in mission.live.nodes}
        self._figures: dict[str, dict[str, str]] = {}
        """The values in each node's last diagnostics."""
        self._heard: dict[str, float] = {}
        """The monotonic time at which those came."""
        self._track = Trail(MOST_DRAWN, self.live.leg_gap)
        self._corrected: list[tuple[float, float]] = []
        self._is_ending = self._has_failed = False

    def start(self) -> None:
        """Prepare the folder, write the config that the nodes will read, and start them."""
        out = self.mission.out
        for name in ("estimator", "simulator", "link", RECORDING_FILE):
            with claim(out, name):  # none may be running by itself
                pass
        if not self._resume and any((out / n).exists() for n in (ESTIMATOR_FOLDER, MAP_FILE)):
            self.say(f"the last mission in {out} is now in {_archive_last_mission(out)}")
        write_config(out / CONFIG_FILE, self.mission.to_config())
        if "simulator" in self._failures:
            self.say(f"this run is SIMULATED. {REAL_VEHICLE_ADVICE * (not self.live.links)}")
        handlers = {topics.STATE: self._on_state, topics.TRACK: self._on_track}
        self.subscribe(handlers | {topics.DIAGNOSTICS: self._on_health})
        for name in self._failures:
            self._spawn(name)
        self.every(0.1, self._watch)

    def finish(self) -> None:
        """End the nodes in order: the sources of inputs, the estimator, and then its listeners.

        So the estimator maps every input, and the recorder gets the whole journal. The view is the
        last, so that the page can tell how each of the others has ended.
        """
        self._is_ending = True
        failed = self._end("simulator", "planner") + self._end("bridge")
        if not self._has_failed and "estimator" in self._figures:
            for name in ("estimator", "recorder", "link"):
                self._revive(name)
        failed += self._end("link") * (not self._has_failed)
        failed += self._end("estimator") + self._end("recorder") + self._end("view")
        for child in self._children.values():
            child.communicate()
        if failed:
            raise InputError(f"The {' and the '.join(failed)} did not end cleanly: see above.")
        if not (self._has_failed or self.run_until(lambda: self._unrecorded() <= 0, 2.0)):
            raise InputError(
                f"The recording lacks the last {self._unrecorded():,} events, which the journal "
                "has. To add them, run live with --resume for a moment."
            )

    def draw(self) -> None:
        """Write the pictures, the contours and map.nc of the finished mission."""
        out = self.mission.out
        field_map, track = FieldMap.load(out / MAP_FILE), self._track.line()
        track = np.array(self._corrected) if self._corrected else track
        write_map(out, field_map, track)
        if difference := compare_with_chart(field_map):
            difference.write(out)
        if "simulator" in self._children and (out / TRUE_TRACK_FILE).exists():
            true = np.loadtxt(
                out / TRUE_TRACK_FILE, delimiter=",", skiprows=1, usecols=(1, 2), ndmin=2
            )
            tracks = {"true track": true, "estimated track": track}
            draw_comparison(out / "live.png", field_map, true_field(self.mission), tracks)

    def _spawn(self, name: str) -> None:
        out = self.mission.out
        command = child_command("online_wiener.__main__", "node", name, "--out", str(out))
        command += ["--config", str(out / CONFIG_FILE)] + ["--insecure"] * self.mission.insecure
        # In a session of its own, Ctrl-C reaches a node only when its turn has come.
        self._children[name] = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            env=os.environ | {SUPERVISED_VARIABLE: "1"},
            start_new_session=True,
        )

    def _revive(self, name: str) -> None:
        """Wait until a node that the ending needs is ready. Start it again if it has just died."""
        if name in self._children:
            if self._children[name].poll() is not None:
                self._children[name].communicate()
                self._spawn(name)
            child, wanted = self._children[name], {"ready": "true"}
            wanted["pid"] = str(child.pid)

            def is_settled() -> bool:
                is_ready = wanted.items() <= self._figures.get(name, {}).items()
                return is_ready or self.hurried or child.poll() is not None

            self.run_until(is_settled, NODE_PATIENCE)

    def _end(self, *names: str) -> list[str]:
        """Stop the nodes `names`, wait for them, and return those that failed.

        A second Ctrl-C is passed on to an estimator that is in its last pass.
        """
        running = {n: c for n, c in self._children.items() if n in names and c.poll() is None}
        for name, child in running.items():
            child.terminate()
            self._heard[name] = time.monotonic()
        failed = []
        for name, child in running.items():
            is_hurried = False
            while child.poll() is None:
                self.spin(0.02)
                if time.monotonic() - self._heard[name] > NODE_PATIENCE:
                    child.kill()
                elif self.hurried and not is_hurried and "stage" in self._figures.get(name, {}):
                    is_hurried = True
                    child.terminate()
            has_run = self._figures.get(name, {}).get("pid") == str(child.pid)
            if has_run and child.returncode not in (0, -signal.SIGTERM * is_hurried):
                failed.append(name)
        return failed

    def _unrecorded(self) -> int:
        """Return the number of journalled events that the recorder lacks."""
        counts = [self._figures.get(name, {}).get("events") for name in ("estimator", "recorder")]
        return int(counts[0] or 0) - int(counts[1] or 0) if "recorder" in self._children else 0

    def _watch(self) -> None:
        """Stop when the simulator has finished, and restart any other node that has ended."""
        for name, child in [] if self._is_ending else list(self._children.items()):
            if (status := child.poll()) is None:
                continue
            if status == 0 and name == "simulator":
                self._report("Surveying", 1.0)
                self.stopping = True
                return
            self._restart(name, status)

    def _restart(self, name: str, status: int) -> None:
        """Start a node again after it ended with `status`, or raise if that would not help."""
        now, failures = time.monotonic(), self._failures[name]
        if failures and now - failures[-1] >= STEADY_SECONDS:
            failures.clear()
        failures.append(now)
        cannot_start = status > 0 and name not in self._figures
        if cannot_start or status == Fatal.exit_code or len(failures) > MOST_RESTARTS:
            self._has_failed = True
            raise InputError(f"The {name} cannot run: see its message above.")
        self.say(f"the {name} ended with status {status}, and is started again")
        self._children[name].communicate()
        self._spawn(name)

    def _on_health(self, envelope: Envelope) -> None:
        for status in envelope.message["status"]:
            values, child = status_values(status), self._children.get(status["name"])
            if child and values.get("pid") == str(child.pid):
                self._figures[status["name"]] = values
                self._heard[status["name"]] = time.monotonic()
                if (steps := self.live.simulator.steps) and "step" in values:
                    self._report("Surveying", int(values["step"]) / steps)
                if "stage" in values:
                    self._report(values["stage"], float(values["done"]))

    def _on_track(self, envelope: Envelope) -> None:
        self._corrected = list(zip(envelope.message["x"], envelope.message["y"], strict=True))

    def _on_state(self, envelope: Envelope) -> None:
        state = envelope.message
        self._track.add(messages.seconds(state), messages.position_of(self.live, state))


def _archive_last_mission(out: Path) -> Path:
    """Move the mission's files in `out` to a new folder there, and return that folder."""
    folder = first_unused(out, "earlier")
    folder.mkdir()
    for name in MISSION_FILES:
        if (out / name).exists():
            (out / name).rename(folder / name)
    for changed in (folder, out):
        sync_folder(changed)
    return folder
