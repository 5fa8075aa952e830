import http.client
import json
import os
import shutil
import subprocess

import pytest
from matplotlib.image import imread

from tests.nodes.harness import PATIENCE

MARKUP = "<img src=x id=injected>"


def request(system, method="GET", path="/state.json", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", system.mission.live.view_port, timeout=10)
    connection.request(method, path, headers=headers)
    with connection.getresponse() as response:
        return response.status, response.read()


def test_the_server_only_reads_its_own_few_paths(system):
    system.probe().ready("view", system.start("view"))
    assert request(system, path="/")[0] == 200
    assert request(system, "POST")[0] == 501
    assert request(system, path="/node.py")[0] == 404
    assert request(system, Host="elsewhere.invalid")[0] == 403


def test_the_page_shows_the_mission_in_chromium_and_text_stays_text(system, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None and not os.environ.get("CI"):
        pytest.skip("Chromium is not installed")
    system.configure({"value_name": MARKUP}, planner={"horizon": 8}, simulator={"rate": 15.0})
    probe = system.probe()
    for name in ("estimator", "planner", "simulator"):
        system.start(name)
    probe.ready("view", system.start("view"))

    def is_under_way():
        shown = json.loads(request(system)[1])
        return shown["plan"] and len(shown["errors"]) > 5 and len(shown["nodes"]) == 4

    probe.wait(is_under_way)
    page = subprocess.run(
        [
            browser, "--headless", "--no-sandbox", "--disable-gpu", "--no-first-run",
            "--disable-background-networking", "--disable-component-update", "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            f"--user-data-dir={tmp_path / 'profile'}", "--virtual-time-budget=1500",
            "--window-size=1400,800", f"--screenshot={tmp_path / 'page.png'}", "--dump-dom",
            f"http://127.0.0.1:{system.mission.live.view_port}/",
        ],
        capture_output=True, text=True, check=True, timeout=PATIENCE,
    ).stdout  # fmt: skip
    assert "Map of &lt;img src=x id=injected&gt;" in page
    assert "<img" not in page
    assert all(f"<td>{name}</td>" in page for name in ("estimator", "planner", "simulator", "view"))
    assert " samples · time " in page
    pixels = imread(tmp_path / "page.png")[..., :3]
    assert (pixels.max(axis=-1) - pixels.min(axis=-1) > 0.2).mean() > 0.08  # the maps are drawn
