"""What `--version` and each `--help` print."""

import re
import tomllib
from importlib import import_module
from typing import get_type_hints

import pytest

from online_wiener.__main__ import COMMANDS
from tests.minimum_versions import PYPROJECT


def squeezed(text):
    """Drop the spaces, since a page may break its lines at any of them, and at hyphens."""
    return "".join(text.split())


def test_the_version_is_the_projects(cli):
    version = tomllib.loads(PYPROJECT.read_text("utf-8"))["project"]["version"]
    assert cli("--version") == f"online-wiener {version}\n"


def test_no_arguments_list_the_commands(cli):
    assert re.findall(r"^  (\w+)  ", cli().split("Commands:")[1], re.M) == list(COMMANDS)


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_a_page_shows_no_python_types_and_no_markup(cli, command):
    page = cli(*command.split(), "--help")
    assert not re.findall(r"<[^>]*>|\b(?:None|inf)\b|INTEGER|FLOAT|\bTEXT\b|[{}\\`]", page)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_page_has_every_text_word_for_word(cli, command):
    function = getattr(import_module(COMMANDS[command]), command)
    hints = get_type_hints(function, include_extras=True).values()
    texts = [hint.__metadata__[0].help or "" for hint in hints if hasattr(hint, "__metadata__")]
    page = squeezed(cli(command, "--help"))
    assert [text for text in [function.__doc__, *texts] if squeezed(text) not in page] == []


def test_a_page_shows_what_to_type_and_the_defaults(cli):
    assert "Usage: online-wiener replay [OPTIONS] LOG...\n" in cli("replay", "--help")
    assert re.search(r"--out DIR  .*?Required\.\s+--", cli("replay", "--help"), re.S)
    assert re.search(r"--out DIR  .*?Default:\s+live\.\s+--", cli("live", "--help"), re.S)
    assert "--resume  " in cli("live", "--help")
