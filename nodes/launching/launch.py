"""One node run as this process, until it ends or a signal stops it."""

import gc
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import get_args

from nodes.messaging.config import MissionConfig, NodeName
from nodes.messaging.linking import with_link
from nodes.messaging.node import Node
from online_wiener.core.errors import InputError

SUPERVISED_VARIABLE = "ONLINE_WIENER_SUPERVISED"
"""With this environment variable, a node stops when its standard input closes.

The supervisor holds the other end, so no node outlives it.
"""


def run_node(name: str, mission: MissionConfig) -> None:
    """Run the node `name` in this process until it ends, or until Ctrl-C or SIGTERM.

    Raise InputError if there is no such node, or it cannot start.
    """
    if name not in (names := get_args(NodeName)):
        raise InputError(f"There is no node {name!r}. Choose from {', '.join(names)}.")
    mission = with_link(mission)
    node: Node = getattr(import_module(f"nodes.{name}.node"), f"{name.capitalize()}Node")(mission)
    if os.environ.get(SUPERVISED_VARIABLE):
        threading.Thread(target=_stop_with_input, args=(node,), daemon=True).start()
    with stop_on_signals(node.stop), node:
        gc.freeze()  # a collection that walks all that was imported takes tens of milliseconds
        node.say("ready")
        node.run()


@contextmanager
def stop_on_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Within the block, Ctrl-C and SIGTERM call `stop` instead of interrupting the work in hand.

    Off the main thread, where Python allows no signal handlers, it does nothing.
    """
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
