"""What a node says of itself is plain text, whatever names it quotes."""

from nodes.messaging.config import MissionConfig
from nodes.messaging.health import WARN, Health, diagnostics, status_values
from nodes.messaging.node import Node

NAME, SHOWN = "/a\x1b[2J\udcff\nb", "/a?[2J? b"


def test_diagnostics_hold_no_escape():
    (status,) = diagnostics("view", "here", Health(WARN, NAME), {NAME: NAME})["status"]
    assert (status["message"], status_values(status)[SHOWN]) == (SHOWN, SHOWN)


def test_a_node_says_one_plain_line(capsys):
    class Talker(Node):
        name = "echo"

    with Talker(MissionConfig.load(None)) as node:
        node.say(NAME)
    assert capsys.readouterr().err == f"echo: {SHOWN}\n"
