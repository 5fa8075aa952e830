import pytest

from nodes.messaging import messages, topics, wire
from nodes.messaging.claims import free_ports
from nodes.messaging.node import Node
from online_wiener.core.errors import InputError


class Talker(Node):
    name = endpoint = "estimator"


def twist(system, time=1.0):
    return messages.twist_stamped(system.mission.live, time, (1.0, 2.0))


def connect(talker, probe, topic):
    probe.wait(lambda: talker.spin(0) or talker.publisher.wanted(topic))


def test_a_topic_does_not_match_a_longer_name(system):
    talker, probe = system.enter_context(Talker(system.mission)), system.probe("/odom")
    connect(talker, probe, "/odom")
    assert not talker.publisher.wanted("/odom_raw")
    talker.publisher.send("/odom_raw", twist(system, 1.0), topics.TWIST)
    talker.publisher.send("/odom", twist(system, 2.0), topics.TWIST)
    probe.wait(lambda: probe.seen)
    assert probe.seen == {"/odom": [twist(system, 2.0)]}


def test_a_gap_in_the_numbers_is_counted_as_loss(system):
    talker, probe = system.enter_context(Talker(system.mission)), system.probe("/odom")
    connect(talker, probe, "/odom")
    for source, sequence in [("a", 5), ("b", 0), ("a", 6), ("a", 10), ("b", 1)]:
        talker.publisher.forward(
            wire.encode("/odom", topics.TWIST, source, sequence, twist(system))
        )
    probe.wait(lambda: len(probe.seen["/odom"]) == 5)
    assert probe.tally.counts == {"/odom: lost": 3}


def test_a_second_node_on_a_port_is_told_why_it_cannot_start(system):
    system.enter_context(Talker(system.mission))
    with pytest.raises(InputError, match="running already"), Talker(system.mission):
        pass


def test_a_claimed_block_of_ports_is_not_given_out_again(system, monkeypatch):
    monkeypatch.setattr("nodes.messaging.claims.BLOCKS", [system.port])
    with pytest.raises(InputError, match="No free ports"), free_ports():
        pass
