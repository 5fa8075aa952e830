"""The examples of the first release's manual still run, and what it named still exists."""

import inspect
import json
import os
import re
import shlex
import subprocess
import sys
from http.client import HTTPConnection
from importlib import import_module
from itertools import takewhile
from pathlib import Path

import numpy as np
import pytest
import typer

import online_wiener as ow
from nodes.messaging import topics
from nodes.messaging.config import KeysTable, Live, MissionConfig
from online_wiener.__main__ import COMMANDS
from replay.readers.options import LogOptions
from replay.run import replay_logs
from tests.conftest import DATA
from tests.nodes.harness import PATIENCE, System
from tests.test_docs import ROOT, blocks

RELEASE = Path(__file__).parent / "first_release"
PROMISED = json.loads((RELEASE / "interface.json").read_text("utf-8"))


def arguments(function):
    """Return the words of a signature, in the form that interface.json has."""
    bare = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else "")
        for p in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(bare))[1:-1].replace("''", "").replace(",", "").split()


def takes_every_call(function, promised):
    """Whether each call that fits the `promised` arguments also fits `function`."""
    present = arguments(function)
    before, after = (
        [word.rstrip("=") for word in takewhile(lambda word: word[0] != "*", words)]
        for words in (promised, present)
    )
    has_the_order = after[: len(before)] == before
    has_the_names = all(word in ("*", *present) or f"{word}=" in present for word in promised)
    needs_no_more = all(word in promised for word in present if word[0] != "*" and "=" not in word)
    return has_the_order and has_the_names and needs_no_more


@pytest.mark.parametrize(
    ("function", "fits"),
    [
        (lambda a, b=0, *, c=0: 0, True),
        (lambda a=0, b=0, d=0, c=0: 0, True),
        (lambda a, d=0, b=0, *, c=0: 0, False),
        (lambda a, *, b=0, c=0: 0, False),
        (lambda a, b, *, c=0: 0, False),
        (lambda a, /, b=0, *, c=0: 0, False),
        (lambda a, b=0: 0, False),
        (lambda a, b=0, *, c=0, d: 0, False),
    ],
)
def test_the_check_of_signatures(function, fits):
    assert takes_every_call(function, ["a", "b=", "*", "c="]) == fits


def shell_lines(page):
    """Return a page's commands, but for those on other people's logs that test_docs.py runs."""
    pages = (ROOT / "docs").glob("*.md")
    present = "".join(script for each in pages for script in blocks(each, "sh")).splitlines()
    lines = "".join(blocks(page, "sh")).splitlines()
    return [
        line
        for line in lines
        if "ONLINE_WIENER_DATA" not in line or (DATA.is_dir() and line not in present)
    ]


def write_short_survey(path):
    """Stand in for the demo, which test_docs.py runs, and whose log takes minutes to map often."""
    time = np.arange(0.0, 900.0, 5.0)
    x, y = 20.0 + 15.0 * np.sin(time / 30.0), 30.0 + 15.0 * np.sin(time / 47.0)
    vx, vy = (np.diff(axis, append=axis[-1]) / 5.0 for axis in (x, y))
    depth = (
        12.0 + np.sin(x / 9.0) * np.cos(y / 11.0) + np.random.default_rng(0).normal(0, 0.05, 180)
    )
    rows = [",".join(f"{cell:g}" for cell in row) for row in zip(time, vx, vy, depth, strict=True)]
    path.parent.mkdir()
    path.write_text(f"time,vx,vy,value,x,y\n{rows[0]},20,30\n" + ",,\n".join([*rows[1:], ""]))


@pytest.mark.parametrize("page", sorted((RELEASE / "manual").iterdir()), ids=lambda page: page.stem)
@pytest.mark.end_to_end
def test_the_examples_run_and_their_objects_have_their_members(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ONLINE_WIENER_DATA", str(DATA))
    for line in shell_lines(page):
        if line == "online-wiener demo --out demo":
            write_short_survey(Path("demo/survey.csv"))
        elif line.startswith("online-wiener live"):  # it takes over the process's signals
            subprocess.run([sys.executable, "-m", ow.__name__, *line.split()[1:]], check=True)
        elif line.startswith("online-wiener"):
            cli(*map(os.path.expandvars, shlex.split(line)[1:]))
        else:
            subprocess.run(["sh", "-ec", line], check=True)
    for config in blocks(page, "toml"):
        Path("example.toml").write_text(config)
        MissionConfig.load(Path("example.toml"))
    exec("".join(blocks(page, "python")), names := {})
    for expression, members in PROMISED["objects"].get(page.stem, {}).items():
        instance = eval(expression, names)
        for name, promised in members.items():
            member = getattr(instance, name)
            assert promised is None or takes_every_call(member, promised), (expression, name)


def test_every_export_takes_its_arguments():
    exports = {name: getattr(ow, name) for name in ow.__all__} | {"replay_logs": replay_logs}
    for name, promised in PROMISED["exports"].items():
        assert name in exports
        assert promised is None or takes_every_call(exports[name], promised), name


@pytest.mark.parametrize(("name", "promised"), PROMISED["commands"].items())
def test_every_command_takes_its_flags(name, promised):
    application = typer.Typer(add_completion=False)
    application.command()(getattr(import_module(COMMANDS[name]), name))
    parameters = typer.main.get_command(application).params
    flags = [flag if flag[0] == "-" else "ARGUMENT" for each in parameters for flag in each.opts]
    assert set(promised) <= set(flags)
    assert flags.count("ARGUMENT") == promised.count("ARGUMENT")


def test_every_key_of_the_config():
    tables = {"": ow.Settings, "log": LogOptions, "live": Live, "live.keys": KeysTable}
    for name in ("planner", "simulator", "view"):
        tables[f"live.{name}"] = Live.model_fields[name].annotation
    for name, promised in PROMISED["keys"].items():
        assert set(promised) <= set(tables[name].model_fields), name


def test_every_topic_has_its_port_and_its_fields():
    assert list(topics.ENDPOINTS) == PROMISED["endpoints"]
    for topic, promised in PROMISED["topics"].items():
        assert [topics.TYPES[topic], *topics.endpoints_of(topic)] == promised
    for name, promised in PROMISED["messages"].items():
        text = (ROOT / "nodes" / "msg" / f"{name}.msg").read_text("utf-8")
        assert re.sub("#.*", "", text).split() == " ".join(promised).split()


def test_the_client_gets_a_plan_and_the_page_has_its_routes(tmp_path):
    with System(tmp_path) as system:
        view, *_ = (system.start(name) for name in ("view", "planner", "estimator"))
        command = [sys.executable, RELEASE / "client.txt", str(system.port)]
        printed = subprocess.check_output(command, timeout=PATIENCE, text=True)
        assert eval(printed)[0] == pytest.approx((10.0, 10.0), abs=0.5)
        system.probe().ready("view", view)
        for route in PROMISED["routes"]:
            connection = HTTPConnection("127.0.0.1", system.port + 8, timeout=PATIENCE)
            connection.request("GET", route)
            assert connection.getresponse().status == 200, route
            connection.close()
