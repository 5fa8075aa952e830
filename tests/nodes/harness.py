"""Real node processes on free loopback ports, and a probe that talks to them."""

import multiprocessing
import os
import sys
from collections import defaultdict
from contextlib import ExitStack

from nodes.messaging import topics
from nodes.messaging.claims import free_ports
from nodes.messaging.config import MissionConfig
from nodes.messaging.health import status_values
from nodes.messaging.node import Node
from online_wiener.__main__ import main
from online_wiener.core.config import write_config

PATIENCE = 90.0
"""Seconds. Tests wait for conditions, and this only ends those that would wait for ever."""
SURVEY = {
    "region": [0.0, 40.0, 0.0, 30.0], "size": 21, "length_scale": 10.0, "fix_noise": 0.1,
    "amplitude": 1.0, "mean": 0.0, "relief": 0.3, "sensor_noise": 0.1, "drift": 0.1,
}  # fmt: skip
"""It leaves nothing to fit, so with `refine = false` an estimator needs no worker."""

# A process forked from one that has done the imports starts in a tenth of the time.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(["tests.nodes.preload"])


def _run(arguments, log, before):
    with log.open("ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    if before:
        before()
    sys.exit(main(arguments))


class Probe(Node):
    """Keeps what arrives on some topics in `seen`, and each node's last status in `status`."""

    name = "probe"

    def __init__(self, mission, names):
        super().__init__(mission)
        self.names, self.seen, self.status = names, defaultdict(list), {}

    def start(self):
        self.subscribe(dict.fromkeys(self.names, self._keep) | {topics.DIAGNOSTICS: self._note})

    def wait(self, condition):
        assert self.run_until(condition, PATIENCE), f"timed out, with {self.status}"

    def figure(self, node, key, default="0"):
        return self.status.get(node, {}).get(key, default)

    def ready(self, node, process):
        """Wait until that very process says that it is ready."""
        wanted = {"pid": str(process.pid), "ready": "true"}.items()
        self.wait(lambda: wanted <= self.status.get(node, {}).items() or not process.is_alive())
        assert process.is_alive()

    def _keep(self, envelope):
        self.seen[envelope.topic].append(envelope.message)

    def _note(self, envelope):
        for status in envelope.message["status"]:
            self.status[status["name"]] = status | status_values(status)


class System(ExitStack):
    """A config, a mission folder, and the processes that a test has started on them."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.out, self.config = folder, folder / "out", folder / "mission.toml"
        self.port = self.enter_context(free_ports())
        self.configure()

    def configure(self, survey=None, base=SURVEY, **live):
        """Write the config: `survey` over `base`, and the keys of [live]."""
        live = {"port": self.port, "refine": False} | live
        write_config(self.config, base | (survey or {}) | {"live": live})
        self.mission = MissionConfig.load(self.config, out=self.out)

    def command(self, *arguments, log=None, before=None):
        """Start `online-wiener ARGUMENTS`. The process calls `before` first."""
        arguments = [str(argument) for argument in arguments]
        path = self.folder / f"{log or arguments[0]}.log"
        process = _PROCESSES.Process(target=_run, args=(arguments, path, before))
        process.start()
        self.callback(self.kill, process)
        return process

    def start(self, name, before=None):
        """Start a node."""
        flags = ("--config", self.config, "--out", self.out)
        return self.command("node", name, *flags, log=name, before=before)

    def live(self):
        """Start `live`."""
        return self.command("live", "--out", self.out, "--config", self.config)

    def probe(self, *names):
        return self.enter_context(Probe(self.mission, names))

    def log(self, name):
        """Return what a node or a command has printed."""
        return (self.folder / f"{name}.log").read_text()

    @staticmethod
    def stop(process):
        """End a process as Ctrl-C does, and return its exit status."""
        process.terminate()
        process.join(PATIENCE)
        return process.exitcode

    @staticmethod
    def kill(process):
        process.kill()
        process.join()
