"""Without POSIX, the live commands say so. tests/test_portable.py runs the offline ones."""

import os
import subprocess
import sys

import pytest

WITHOUT_FCNTL = """
import sys
sys.modules["fcntl"] = None
from online_wiener.__main__ import main
print(*(main(command.split()) for command in sys.argv[1:]))
"""
COMMANDS = ["live", "node view", "record", "echo /odom", "play log.csv"]


def test_each_live_command_refuses_in_one_line_before_it_writes_anything(tmp_path):
    command = [sys.executable, "-c", WITHOUT_FCNTL, *COMMANDS]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ["1"] * len(COMMANDS), done.stderr
    for words, line in zip(COMMANDS, done.stderr.splitlines(), strict=True):
        assert line.startswith(f"online-wiener: error: {words.split()[0]} needs a POSIX system")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("call", ["fork", "killpg", "nice", "pread", "pwrite"])
def test_a_missing_system_call_is_refused_too(cli, monkeypatch, call):
    monkeypatch.delattr(os, call)
    assert "needs a POSIX system" in cli("echo", "/odom", "--timeout", 0, fails=True)
