"""The command line, on typer, and a `--help` in plain text that is the same with every typer.

Typer's own pages show Python types such as `<list[Path]>`, and take `[live]` for markup.
"""

import inspect
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperArgument, TyperCommand, TyperGroup


def run_command(program: str, commands: Mapping[str, str], words: Sequence[str] | None) -> int:
    """Parse `words`, or else `sys.argv`, run the command that they name, and return its status.

    `commands` has the module of each, in which it is the function of that name.
    """
    application = typer.Typer(
        cls=GroupPage, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    application.callback()(_top_command)
    for name, module in commands.items():
        application.command(name, cls=CommandPage)(getattr(import_module(module), name))
    try:
        status = application(words, program, standalone_mode=False)
    except typer.Abort:
        return 130
    return status if isinstance(status, int) else 0


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print("online-wiener", version("online-wiener"))
        raise typer.Exit


def _top_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Map a field from a vehicle whose position drifts. Each command has its own --help."""


class CommandPage(TyperCommand):
    """A command whose help lists its arguments and options, under each `rich_help_panel`."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Write the whole page to click's `formatter`."""
        arguments = [_label(each) for each in self.params if isinstance(each, TyperArgument)]
        _write_page(self, ctx, formatter, " ".join(["[OPTIONS]", *arguments]))


class GroupPage(TyperGroup):
    """The top command, whose help also lists the first paragraph of each command's."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Write the whole page to click's `formatter`."""
        _write_page(self, ctx, formatter, "[OPTIONS] COMMAND ...")
        rows = [(name, (each.help or "").split("\n\n")[0]) for name, each in self.commands.items()]
        with formatter.section("Commands"):
            formatter.write_dl(rows)


def _write_page(command: Any, context: Any, formatter: Any, usage: str) -> None:
    formatter.write_usage(context.command_path, usage)
    formatter.write_paragraph()
    with formatter.indentation():
        formatter.write_text(inspect.cleandoc(command.help or ""))
    sections = defaultdict[str, list[tuple[str, str]]](list)
    for parameter in command.get_params(context):
        kind = "Arguments" if isinstance(parameter, TyperArgument) else "Options"
        if not parameter.hidden:
            title = getattr(parameter, "rich_help_panel", None) or kind
            sections[title].append((_label(parameter), _description(parameter)))
    for title, rows in sections.items():
        with formatter.section(title):
            formatter.write_dl(rows)


def _label(parameter: Any) -> str:
    """Return what the user types, such as `--out DIR`. With no metavar, the name stands in."""
    value: str = parameter.metavar or parameter.name.upper()
    if isinstance(parameter, TyperArgument):
        return value if parameter.required else f"[{value}]"
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {value}"


def _description(parameter: Any) -> str:
    text, is_option = parameter.help or "", not isinstance(parameter, TyperArgument)
    if parameter.required:
        return f"{text} Required." if is_option else text
    if parameter.default in (None, "", math.inf) or (is_option and parameter.is_flag):
        return text
    return f"{text} Default: {parameter.default}.".lstrip()
