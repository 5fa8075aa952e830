"""The offline commands need nothing that Windows or macOS lacks.

This is Linux with those parts of the standard library taken away, so it says nothing of how the
other systems treat paths and open files.
"""

import ctypes
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import online_wiener as ow
from online_wiener.core.config import write_config
from online_wiener.core.validation import require_memory
from tests.nodes.harness import SURVEY

FORMATS = Path(__file__).parent / "formats"
SCRIPT = """
import os, select, signal, socket, sys, time, warnings

for name in "fcntl grp pty pwd resource syslog termios tty".split():
    sys.modules[name] = None
for module, names in {
    os: "fork forkpty sysconf sched_getaffinity sched_setaffinity O_DIRECTORY O_NONBLOCK O_CLOEXEC"
    " O_SYNC fdatasync posix_fallocate posix_fadvise pread pwrite statvfs nice killpg setsid"
    " getpgid getloadavg getuid geteuid getgid chown fchmod mkfifo lockf sync wait4",
    signal: "SIGKILL SIGHUP SIGQUIT SIGPIPE SIGALRM SIGCHLD SIGSTOP SIGCONT SIGUSR1 SIGUSR2"
    " SIGWINCH alarm setitimer pause pthread_sigmask pthread_kill",
    select: "epoll poll",
    socket: "AF_UNIX",
    time: "clock_gettime CLOCK_MONOTONIC CLOCK_BOOTTIME tzset",
}.items():
    for name in names.split():
        vars(module).pop(name, None)

# Windows reads and writes text in a code page unless it is told otherwise.
warnings.filterwarnings("error", "", EncodingWarning, r"(online_wiener|nodes|replay)\\.")

from online_wiener.__main__ import main

sys.exit(max(main(command.split()) for command in sys.argv[1:]))
"""


@pytest.mark.end_to_end
def test_the_offline_commands_run_without_posix(tmp_path):
    write_config(tmp_path / "mission.toml", SURVEY)
    for y in (10, 20):
        rows = "".join(f"{100 * y + x},{x},{y},{x / 40}\n" for x in range(40))
        (tmp_path / f"{y}.csv").write_text("time,x,y,value\n" + rows)
    (tmp_path / "old.mcap").write_bytes((FORMATS / "version-1" / "mission.mcap").read_bytes())
    commands = [
        "--help",
        "info 10.csv",
        "replay 10.csv --config mission.toml --out first",
        "replay 20.csv --config mission.toml --out second",
        "replay old.mcap --out recorded",
        "merge first second --out both",
        "query both 10.csv",
        "plan --config mission.toml --steps 5 --out plan",
    ]
    command = [sys.executable, "-X", "warn_default_encoding", "-c", SCRIPT, *commands]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "x,y,mean,std,sample_std" in done.stdout
    assert ow.FieldMap.load(tmp_path / "both").query([[20.0, 20.0]])[0] == pytest.approx(0.5, 0.2)
    assert (tmp_path / "plan" / "waypoints.csv").exists()


def test_the_memory_limit_on_windows_is_half_of_what_it_reports(monkeypatch):
    def report(status):
        assert status[0] == ctypes.sizeof(status) == 64
        status[1] = 6 * 2**30

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=report))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr("online_wiener.core.validation.sys", SimpleNamespace(platform="win32"))
    with pytest.raises(ow.InputError, match=r"needs 8\.0 GiB, and the limit here is 3\.0 GiB"):
        require_memory(2**30, "It", "")


@pytest.mark.parametrize("sysconf", [None, lambda name: -1], ids=["absent", "indeterminate"])
def test_the_memory_limit_where_the_system_does_not_tell(monkeypatch, sysconf):
    monkeypatch.delattr(os, "sysconf")
    if sysconf:
        monkeypatch.setattr(os, "sysconf", sysconf, raising=False)
    with pytest.raises(ow.InputError, match=r"the limit here is 4\.0 GiB"):
        require_memory(2**30, "It", "")
