"""Logs as their owners saved them, each against a reading that shares no code with ours."""

import csv
import json
import re

import numpy as np
import pyproj
import pytest
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore


def sonar(path):
    rows = [line.split(",") for line in path.read_text("latin-1").splitlines()[1:] if line]
    parts = np.array([re.findall(r"[\d.]+", row[5] + row[6]) for row in rows], float)
    return len(rows), parts.reshape(-1, 2, 3) @ [1, 1 / 60, 1 / 3600]


def iver(path):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    return len(rows), np.array([(row["Latitude"], row["Longitude"]) for row in rows], float)


def yacht(path):
    text = path.read_text()
    parts = np.array(re.findall(r"GLL,(\d\d)([\d.]+),N,(\d{3})([\d.]+),E", text), float)
    return text.count("DBT,"), parts.reshape(-1, 2, 2) @ [1, 1 / 60]


def messages(path, topic):
    with AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as bag:
        wanted = [each for each in bag.connections if each.topic == topic]
        return [bag.deserialize(raw, each.msgtype) for each, _, raw in bag.messages(wanted)]


def poses(path, samples, motion):
    places = [message.pose.pose.position for message in messages(path, motion)]
    return len(messages(path, samples)), np.array([(p.x, p.y) for p in places])


def husky(path):
    fixes = messages(path, "/fix")
    return len(fixes), np.array([(fix.latitude, fix.longitude) for fix in fixes])


LOGS = {
    "sonar-export.sum": ([], sonar, 2.0),
    "iver2-auv.csv": (["--value", "Total Water Column"], iver, 2.0),
    "yacht.nmea": ([], yacht, 5.0),
    "husky.bag": (["--value", "/fix.altitude"], husky, 4.0),
    "auv-dive": (
        ["--value", "/coug2/dvl/data.altitude"],
        lambda path: poses(path, "/coug2/dvl/data", "/coug2/dvl/dead_reckoning"),
        2.0,
    ),
    "epuck": (["--value", "/tof"], lambda path: poses(path, "/tof", "/odom"), 0.1),
}


@pytest.mark.parametrize("name", LOGS)
def test_one_command_gives_the_counts_and_the_track(data, cli, tmp_path, name):
    (flags, independent, metres), path = LOGS[name], data / "logs" / name
    cli("replay", path, "--out", tmp_path, *flags)
    count, expected = independent(path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    skipped = summary["skipped"]
    lost = sum(n for why, n in skipped.items() if why.startswith(("sample", "outlier", "outside")))
    assert 0 <= count - summary["samples_used"] - lost <= skipped.get("duplicate", 0)
    assert summary["samples_used"] > 0.85 * count
    track = np.genfromtxt(tmp_path / "track.csv", delimiter=",", names=True)
    if independent in (sonar, iver, yacht, husky):
        plane = pyproj.Proj(proj="aeqd", lat_0=expected[0, 0], lon_0=expected[0, 1])
        ours, theirs = (np.c_[plane(*p)] for p in ((track["lon"], track["lat"]), expected.T[::-1]))
    else:
        ours, theirs = np.c_[track["x"], track["y"]], expected
        ours, theirs = ours - ours[0], theirs - theirs[0]
    apart = np.linalg.norm(ours[:: 1 + len(ours) // 1500, None] - theirs, axis=-1)
    assert apart.min(axis=0).max() < metres
    assert apart.min(axis=1).max() < metres


def test_the_lake_with_no_config(data, cli, tmp_path):
    cli("replay", *sorted((data / "lake" / "gps").glob("*.csv")), "--out", tmp_path)
    soundings = data / "lake" / "soundings.csv"
    found = np.loadtxt(cli("query", tmp_path, soundings).splitlines()[1:], delimiter=",")
    true = np.loadtxt(soundings, delimiter=",", skiprows=1)[:, 2]
    assert np.abs(found[:, 2] - true).mean() <= 0.27
    assert np.mean(np.abs(found[:, 2] - true) <= 1.96 * found[:, 4]) >= 0.88
