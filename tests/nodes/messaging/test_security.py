import pytest
import zmq.auth

from nodes.messaging import topics
from nodes.messaging.config import MissionConfig
from nodes.messaging.security import check_address
from nodes.messaging.transport import REFUSED
from online_wiener.core.errors import InputError
from tests.nodes import vehicle


@pytest.mark.parametrize("address", ["tcp://*:5750", "tcp://0.0.0.0:1", "tcp://vehicle.invalid:1"])
def test_an_address_beyond_loopback_needs_keys_or_a_waiver(address):
    with pytest.raises(InputError, match="--insecure"):
        check_address(address, protected=False)  # it only reads the text
    check_address(address, protected=True)


def test_only_an_allowed_key_is_heard(system):
    for name in ("server", "friend", "stranger"):
        zmq.auth.create_certificates(system.folder, name)
    system.configure(keys={"secret": "server.key_secret", "allowed": ["friend.key"]})
    estimator, live, links = system.start("estimator"), system.mission.live, {}
    for name in ("friend", "stranger"):
        keys = {
            "secret": system.folder / f"{name}.key_secret",
            "server": system.folder / "server.key",
        }
        system.mission = MissionConfig(live.replace(keys=keys))
        links[name] = vehicle.Link(system)
    friend, stranger = links["friend"].connect(estimator), links["stranger"]
    stranger.send(vehicle.fix(1.0), vehicle.sample(1.0))
    friend.count(REFUSED)
    assert friend.flush()["total"] == 0
    friend.send(vehicle.fix(1.0), vehicle.sample(1.0))
    assert friend.flush()["samples_used"] == 1
    assert not stranger.probe.run_until(lambda: stranger.probe.seen[topics.STATE], 0.3)
