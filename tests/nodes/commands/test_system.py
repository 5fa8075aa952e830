"""On a system that is not POSIX, the live commands say so and the offline ones work."""

import json
import subprocess
import sys
from pathlib import Path

RECORDING = Path(__file__).parents[2] / "formats" / "version-1" / "mission.mcap"
WITHOUT_POSIX = """
import contextlib, io, json, os, sys
sys.modules.update(dict.fromkeys(["fcntl", "resource", "termios"]))
del os.fork, os.killpg, os.nice, os.pread, os.pwrite
from online_wiener.__main__ import main

def run(arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        return main(arguments), err.getvalue()

print(json.dumps([run(arguments) for arguments in json.loads(sys.argv[1])]))
"""


def test_the_live_commands_refuse_in_one_line_and_a_recording_still_replays(tmp_path):
    recording = str(RECORDING)
    live = [["live"], ["node", "view"], ["record"], ["echo", "/odom"], ["play", recording]]
    offline = [["--help"], ["info", recording], ["replay", recording, "--out", "map"]]
    command = [sys.executable, "-c", WITHOUT_POSIX, json.dumps(live + offline)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    results = json.loads(done.stdout)
    for (name, *_), (status, printed) in zip(live, results, strict=False):
        assert (status, printed.count("\n")) == (1, 1)
        assert printed.startswith(f"online-wiener: error: {name} needs a POSIX system")
    assert [status for status, _ in results[len(live) :]] == [0, 0, 0], results
    assert [path.name for path in tmp_path.iterdir()] == ["map"]
