"""MAVSDK as either end of the mission protocol, and as a reader of our plan and our boat."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from online_wiener.data.geography import LocalFrame
from online_wiener.survey.simulated import terrain
from tests.nodes.link.vehicles import ORIGIN, free_port
from tests.nodes.telemetry.test_missions import CONFIG
from tests.peers.conftest import PEERS

SCRIPT = PEERS / "python", "-P", Path(__file__).with_name("mavsdk_peer.py")


def uploaded(cli, folder, url):
    (config := folder / "survey.toml").write_text(CONFIG)
    printed = cli("plan", "--config", config, "--out", folder, "--upload", url)
    assert printed.count("read back") == 2
    return json.loads((folder / "mission.plan").read_text())


def rows(items):
    return [[item[key] for key in ("command", "param1", "param2", "x", "y")] for item in items]


def assert_is(plan, route, fence):
    wanted = [
        [item["command"], *item["params"][:2], *np.multiply(item["params"][4:6], 1e7)]
        for item in plan["mission"]["items"]
    ]
    assert_allclose(rows(route), wanted, rtol=0, atol=0.51)
    boundary, island = (each["polygon"] for each in plan["geoFence"]["polygons"])
    wanted = [[5001, 6, 0, *np.multiply(corner, 1e7)] for corner in boundary]
    wanted += [[5002, 3, 0, *np.multiply(corner, 1e7)] for corner in island]
    assert_allclose(rows(fence), wanted, rtol=0, atol=0.51)


def test_mavsdk_takes_the_route_and_the_fence_and_gives_them_back(cli, peer, tmp_path):
    port = free_port()
    vehicle = peer(*SCRIPT, "autopilot", f"udpin://127.0.0.1:{port}", stdout=subprocess.PIPE)
    assert vehicle.stdout.readline() == "ready\n"
    plan = uploaded(cli, tmp_path, f"udpout:127.0.0.1:{port}")
    fence, route = (json.loads(vehicle.stdout.readline()) for _ in range(2))
    assert_is(plan, route, fence)


def test_mavsdk_reads_the_plan_as_it_was_uploaded_and_understands_the_boat(cli, peer, system):
    port = free_port()
    system.configure(
        {"origin": list(ORIGIN), "start": [20.0, 20.0]},
        simulator={"mavlink": f"udpin:127.0.0.1:{port}"},
    )
    system.start("simulator")
    plan = uploaded(cli, system.folder, f"udpout:127.0.0.1:{port}")
    url, path = f"udpout://127.0.0.1:{port}", system.folder / "mission.plan"
    found = json.loads(
        peer(*SCRIPT, "station", url, path, stdout=subprocess.PIPE).stdout.readline()
    )
    # For an ArduPilot, MAVSDK too puts the home first.
    assert_is(plan, found["route"][1:], found["fence"])
    assert_allclose(rows(found["plan"]), rows(found["route"]), rtol=0, atol=1.0)
    assert_allclose(rows(found["plan_fence"]), rows(found["fence"]), rtol=0, atol=1.0)
    degrees = found["position"]["latitude_deg"], found["position"]["longitude_deg"]
    place = np.array(LocalFrame(ORIGIN).to_local(*degrees))
    assert_allclose(place, [20.0, 20.0], atol=8.0)
    assert found["depth"] == pytest.approx(terrain.lake(0)(place), abs=1.0)
    assert found["armed"] is True
