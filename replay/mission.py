"""Opens a mission's logs, and merges its config with the flags and with what the logs state."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from online_wiener.core.config import Config, read_config, survey_keys
from online_wiener.core.text import Report
from online_wiener.data.corrections import Corrections, with_tide_from
from online_wiener.survey.settings import DraftSettings
from replay.readers.formats import source_class
from replay.readers.log import Log
from replay.readers.options import LogOptions

PathLike = str | os.PathLike[str]


def tables_of(config: PathLike | Mapping[str, Any] | None) -> Config:
    """Return a config as a dict, whether it is given as a file, as a mapping or not at all.

    A relative path of a tide file is taken from the config's folder, or from the current one.
    """
    if isinstance(config, str | os.PathLike):
        return with_tide_from(Path(config).parent, read_config(Path(config)))
    return with_tide_from(Path(), config or {})


def require_readable(logs: Sequence[Path], config: PathLike | None) -> None:
    """Raise InputError if any log is in a format that is not read.

    A command calls this first, since it is quick, and importing the estimators takes seconds.
    """
    options = LogOptions.parse(tables_of(config).get("log", {}), f"{config} [log]")
    for path in logs:
        source_class(path, options)


def open_mission(
    logs: Sequence[PathLike],
    config: PathLike | Mapping[str, Any] | None,
    report: Report = lambda done: None,
    **changes: Any,
) -> tuple[Log, Config]:
    """Read the logs, and return them with the config that applies to them.

    In that config, `changes` override `config`, which overrides what the logs state themselves: an
    origin, a unit, or all the settings of a recording.

    Args:
        logs: Files, or folders of bags.
        config: A TOML file, its tables as a mapping, or None.
        report: Takes the share of the logs that has been read.
        **changes: Keys of the survey, of [log] or of [corrections]. One that is None is ignored.

    Raises:
        InputError: A key is unknown or invalid, or a log cannot be read.
    """
    tables = tables_of(config)
    where = str(config) if isinstance(config, str | os.PathLike) else "The settings"
    changes = {key: value for key, value in changes.items() if value is not None}
    of_log, corrected = (
        {key: changes.pop(key) for key in list(changes) if key in table.model_fields}
        for table in (LogOptions, Corrections)
    )
    options = LogOptions.parse(tables.get("log", {}), f"{where} [log]").replace(**of_log)
    given = survey_keys(tables)
    checked = DraftSettings.parse(given, where).replace(**changes)
    corrections = (checked.corrections or Corrections()).replace(**corrected)
    paths = [logs] if isinstance(logs, str | os.PathLike) else logs
    log = Log(paths, options, checked.origin, checked.start, corrections, report)
    tables = log.config | log.settings | tables | checked.only(given | changes)
    # Each correction that is given joins those of a recording, or takes the place of one.
    tables["corrections"] = log.config.get("corrections", {}) | corrections.to_table()
    tables["log"] = options.to_table()
    for name in ("corrections", "log"):
        if not tables[name]:
            del tables[name]
    return log, with_tide_from(Path(), tables)
