"""Logs, a config and the flags that change it, opened together."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from online_wiener.core.config import Config, read_config, survey_keys
from online_wiener.core.text import Report
from online_wiener.mission.corrections import Corrections, with_tide_from
from online_wiener.survey.settings import DraftSettings
from replay.readers.formats import source_class
from replay.readers.log import Log
from replay.readers.options import LogOptions

PathLike = str | os.PathLike[str]


def tables_of(config: PathLike | Mapping[str, Any] | None) -> Config:
    """Return the tables of a config, which may be a file."""
    if isinstance(config, str | os.PathLike):
        return with_tide_from(Path(config).parent, read_config(Path(config)))
    return with_tide_from(Path(), config or {})


def require_readable(logs: Sequence[Path], config: PathLike | None) -> None:
    """Refuse a format that is not read. That takes a moment, and loading the mappers seconds."""
    options = LogOptions.parse(tables_of(config).get("log", {}), f"{config} [log]")
    for path in logs:
        source_class(path, options)


def open_mission(
    logs: Sequence[PathLike],
    config: PathLike | Mapping[str, Any] | None,
    report: Report = lambda done: None,
    **changes: Any,
) -> tuple[Log, Config]:
    """Return the log, and the config with `changes` made to its survey, [log] or [corrections]."""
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
    tables = log.config | log.settings | tables | changes
    # Each correction that is given joins those of a recording, or takes the place of one.
    tables["corrections"] = log.config.get("corrections", {}) | corrections.to_table()
    tables["log"] = options.to_table()
    for name in ("corrections", "log"):
        if not tables[name]:
            del tables[name]
    return log, with_tide_from(Path(), tables)
