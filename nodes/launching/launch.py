"""The table of nodes, and how one is run as a process."""

import gc
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module

from nodes.messaging.config import Mission
from nodes.messaging.node import Node
from online_wiener.core.errors import InputError

NODES = {
    "estimator": "nodes.estimator.node",
    "planner": "nodes.planner.node",
    "simulator": "nodes.simulator.node",
    "recorder": "nodes.recorder.node",
    "view": "nodes.view.node",
    "bridge": "nodes.bridge.node",
}
"""The module of each node. It holds a subclass of Node named like EstimatorNode."""

SUPERVISED_VARIABLE = "ONLINE_WIENER_SUPERVISED"
"""Where this is set, a node stops once its standard input closes: its supervisor has died."""


def run_node(name: str, mission: Mission) -> None:
    """Run the node `name` until it ends, or the process is told to."""
    if name not in NODES:
        raise InputError(f"There is no node {name!r}. Choose from {', '.join(NODES)}.")
    node: Node = getattr(import_module(NODES[name]), f"{name.capitalize()}Node")(mission)
    if os.environ.get(SUPERVISED_VARIABLE):
        threading.Thread(target=_stop_with_input, args=(node,), daemon=True).start()
    with stop_on_signals(node.stop), node:
        gc.freeze()  # a collection that walks all that was imported takes tens of milliseconds
        node.say("ready")
        node.run()


@contextmanager
def stop_on_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Within the block, Ctrl-C and SIGTERM call `stop`, so that no work is cut in two."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {number: signal.signal(number, lambda *_: stop()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _stop_with_input(node: Node) -> None:
    while os.read(0, 4096):
        pass
    node.stopping = True
