"""The `online-wiener` command: the one place that names every package's commands."""

import os
import sys

# `python -m` puts the current folder first on the path, where a user's random.py would hide the
# standard one. It stays only if this package was found there.
if __name__ == "__main__" and not sys.flags.safe_path:  # noqa: SIM102
    if sys.path[0] != os.path.dirname(os.path.dirname(__file__)):  # noqa: PTH120
        del sys.path[0]

import atexit
import gc
import io
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from online_wiener.core.errors import InputError
from online_wiener.core.processes import import_own_packages
from online_wiener.core.text import printable

COMMANDS = {
    "demo": "replay.commands.demo",
    "replay": "replay.commands.replay",
    "query": "replay.commands.query",
    "info": "replay.commands.info",
    "merge": "online_wiener.commands.merge",
    "volume": "online_wiener.commands.volume",
    "diff": "online_wiener.commands.diff",
    "plan": "nodes.commands.plan",
    "reproduce": "online_wiener.commands.reproduce",
    "live": "nodes.commands.live",
    "node": "nodes.commands.node",
    "echo": "nodes.commands.echo",
    "record": "nodes.commands.record",
    "play": "replay.commands.play",
}
"""Each command is the function of its name in the module given here."""

PROGRAM = "online-wiener"
DEBUG_VARIABLE = "ONLINE_WIENER_DEBUG"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command in `arguments`, or else in `sys.argv`, and return its exit status.

    A failure prints one line. It is raised instead if the variable `DEBUG_VARIABLE` is set.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):  # escape what the terminal cannot encode
        sys.stdout.reconfigure(errors="backslashreplace")
    import_own_packages()
    atexit.register(gc.freeze)  # or Python would search every module for garbage as it ends
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: _report("warning", message)
            return _run(arguments)
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if os.environ.get(DEBUG_VARIABLE):
            raise
        _report("error", _explain(error))
        return int(getattr(error, "exit_code", 1))


def _run(arguments: Sequence[str] | None) -> int:
    """Run the command, and load only its module.

    `info` on files alone has no flag to parse. It does without typer, which takes longer to load
    than a log of 100,000 rows takes to parse.
    """
    given = sys.argv[1:] if arguments is None else arguments
    name, *words = given or ["--help"]
    if name == "info" and words and all(w[:1] != "-" and os.access(w, os.R_OK) for w in words):
        gc.set_threshold(50_000)  # imports make many objects, and no garbage
        import_module("replay.describe").show(map(Path, words))
        return 0
    from online_wiener.commands.help_pages import run_command

    commands = {name: COMMANDS[name]} if name in COMMANDS else COMMANDS
    # Given None, typer reads sys.argv, and expands wildcards, as Windows shells do not.
    return run_command(PROGRAM, commands, arguments if given else ["--help"])


def _explain(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError):
        cause = error.strerror or str(error)
        return f"{error.filename}: {cause}." if error.filename else f"{cause}."
    if hasattr(error, "format_message"):  # a mistake in the flags
        message = error.format_message()
        return f"{message}{'' if message.rstrip(')').endswith(('.', '?')) else '.'} See --help."
    return f"unexpected {type(error).__name__}: {error}. Set {DEBUG_VARIABLE}=1 to see where."


def _report(kind: str, message: object) -> None:
    line = printable(" ".join(str(message).split()))
    print(f"{PROGRAM}: {kind}: {line}", file=sys.stderr)


if __name__ == "__main__":
    sys.exit(main())
