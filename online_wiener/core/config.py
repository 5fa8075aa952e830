"""mission.toml: survey settings at the top, and a table for each package that needs one."""

import difflib
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Self

import tomli_w
from pydantic import BaseModel, ConfigDict, ValidationError

from online_wiener.core.errors import InputError
from online_wiener.core.files import replacing
from online_wiener.core.text import open_text

FORMAT_VERSION = 1
TABLES = ("log", "live")
"""[log] says how to read a log, and [live] how to run the nodes."""

Config = dict[str, Any]


class Table(BaseModel):
    """Frozen settings, checked once. An unknown key is an error, since it is usually a typo."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_describe(type(self), error)) from None

    @classmethod
    def parse(cls, values: Any, where: str) -> Self:
        """Build from the TOML table `values`. Raises InputError, which names it as `where`."""
        if not isinstance(values, Mapping):
            raise InputError(f"{where} must be a table of settings.")
        try:
            return cls(**values)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None

    def replace(self, **changes: Any) -> Self:
        """Return a copy with `changes`. Raises InputError if a key or a value is wrong."""
        return type(self)(**(vars(self) | changes))

    def to_table(self) -> Config:
        """Return what `parse` takes, in types that TOML and JSON can hold."""
        return self.model_dump(mode="json", exclude_none=True)

    def only(self, keys: Collection[str]) -> Config:
        """Return the part of `to_table` that has these `keys`.

        Use it in place of the values that were parsed, in which a number may still be text.
        """
        return {key: value for key, value in self.to_table().items() if key in keys}


def read_config(path: Path) -> Config:
    """Read a config file, however an editor encoded it. Raises InputError if it is no config."""
    with open_text(path) as file:
        return parse_config(file.read(), str(path))


def parse_config(text: str, where: str, latest: int = FORMAT_VERSION) -> Config:
    """Parse a config's text, and remove its format version.

    Raises InputError, which names the source as `where`, if it is no TOML, or its version is above
    `latest`.
    """
    try:
        config = tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{where} is not valid TOML: {error}.") from None
    version = config.pop("format_version", FORMAT_VERSION)
    if version not in range(1, latest + 1):
        raise InputError(
            f"{where} has format_version {version!r}, and this release reads up to "
            f"{latest}. Upgrade online-wiener."
        )
    return config


def survey_keys(config: Mapping[str, Any]) -> Config:
    """Return the part of a config that belongs to `Settings`."""
    return {key: value for key, value in config.items() if key not in TABLES}


def format_config(config: Mapping[str, Any], version: int = FORMAT_VERSION) -> str:
    """Return a config's text, with its format version."""
    return tomli_w.dumps({"format_version": version, **config})


def write_config(path: Path, config: Mapping[str, Any]) -> None:
    """Write a config atomically."""
    with replacing(path) as scratch:
        scratch.write_text(format_config(config), encoding="utf-8")


def _describe(table: type[BaseModel], error: ValidationError) -> str:
    problems = error.errors()
    # A misspelt key also shows as a missing one, and the misspelling is the better clue.
    problem = next((p for p in problems if p["type"] == "extra_forbidden"), problems[0])
    key = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        close = difflib.get_close_matches(key.lower(), table.model_fields, n=1)
        return f"{key} is not a setting." + (f" Did you mean {close[0]}?" if close else "")
    if problem["type"] == "missing":
        return f"{key} must be given."
    if problem["type"] == "value_error":
        message = problem["msg"].removeprefix("Value error, ").rstrip(".")
        return f"{key}: {message}." if key else f"{message}."
    return f"{key} = {problem['input']!r}: {problem['msg'].replace('Input should', 'it must')}."
