"""Other people's programs as processes. `make test-peers` installs and isolates them."""

import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from tests.nodes.conftest import system as system

PEERS = Path(os.environ.get("PEERS", ""))


def end(process):
    """Kill a peer, with the server or the daemon that it has started."""
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.communicate()


@pytest.fixture
def peer(system):
    """Start a program, which is ended with the test. What it prints goes to its `.log`."""
    interfaces = subprocess.getoutput("ip -o link show up").splitlines()
    assert len(interfaces) == 1 and "PEERS" in os.environ, "run these by make test-peers"

    def start(*command, **options):
        log = system.enter_context((system.folder / f"{Path(command[0]).stem}.log").open("a"))
        environment = os.environ | {"HOME": str(system.folder), "PYTHONPATH": ""}
        options = {"stdout": log, "stderr": log, "env": environment, "text": True} | options
        process = subprocess.Popen(
            list(map(str, command)), cwd=system.folder, process_group=0, **options
        )
        system.callback(end, process)
        return process

    return start
