"""The manual's examples run as they are written, and its links and tables match the code."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import online_wiener as ow
from nodes.messaging.config import (
    KeysTable,
    LinkTable,
    Live,
    MissionConfig,
    SimulatorTable,
    ViewTable,
)
from online_wiener.data.corrections import BaseFormat, Corrections, TideFormat
from online_wiener.planning.table import PlannerTable
from replay.readers.options import LogOptions
from tests.conftest import DATA

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.end_to_end
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    where = {"cwd": tmp_path, "env": os.environ | {"PATH": path, "ONLINE_WIENER_DATA": str(DATA)}}
    for script in blocks(page, "sh"):
        if "ONLINE_WIENER_DATA" not in script or DATA.is_dir():
            subprocess.run(["sh", "-ec", script], check=True, **where)
    subprocess.run([sys.executable, "-c", "".join(blocks(page, "python"))], check=True, **where)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_configs_load_and_the_links_lead_somewhere(page, tmp_path):
    for config in blocks(page, "toml"):
        (tmp_path / "example.toml").write_text(config)
        MissionConfig.load(tmp_path / "example.toml")
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / (file or page.name)
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_every_key_and_every_export_is_described():
    config, api = ((ROOT / "docs" / name).read_text("utf-8") for name in ("config.md", "api.md"))
    for table in (
        ow.Settings,
        Corrections,
        TideFormat,
        BaseFormat,
        LogOptions,
        Live,
        PlannerTable,
        SimulatorTable,
        KeysTable,
        LinkTable,
        ViewTable,
    ):
        assert [k for k in table.model_fields if not re.search(rf"[`.]{k}[`\]]", config)] == []
    assert [name for name in ow.__all__ if name not in api] == []
    typed = re.findall(r" as (\w+)", (ROOT / "online_wiener" / "__init__.pyi").read_text())
    assert sorted(typed) == ow.__all__
