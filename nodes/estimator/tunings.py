"""The filter's settings through a mission: those that it starts with, and each later change.

The filter's basis needs a region before the first event. If the config gives neither a region nor a
boundary, the filter starts on a small square, which moves to the first fix. The worker's first fit
replaces it with a region around the track.
"""

from pathlib import Path

from nodes.messaging.config import MissionConfig
from online_wiener.core.config import Config, read_config, write_config
from online_wiener.core.errors import InputError
from online_wiener.survey.settings import Region, Settings

STARTING_HALF_SIDE = 100.0
"""Metres. A larger square takes the vehicle longer to leave, and makes the first map coarser."""


def starting_region(x: float = 0.0, y: float = 0.0) -> Region:
    """Return the starting square about the point `x` metres east and `y` metres north."""
    half = STARTING_HALF_SIDE
    return x - half, x + half, y - half, y + half


def starting_settings(mission: MissionConfig) -> Settings:
    """Return the filter's settings before any event, on the mission's area if it has one."""
    return mission.settings_over(mission.area or starting_region())


class Tunings:
    """Continues the tunings.toml in `folder`, or else begins with the `first` settings.

    Creating it raises InputError if that file is damaged.
    """

    def __init__(self, folder: Path, first: Settings) -> None:
        self._path = folder / "tunings.toml"
        self.settings, self.fitted_to = first, 0
        """The `settings` in use, and the number of samples that they were fitted to."""
        self._changes: list[Config] = []
        self._is_saved = True
        if self._path.exists():
            try:
                self._changes = read_config(self._path)["change"]
                last = self._changes[-1]
                self.settings = Settings.parse(last["settings"], str(self._path))
                self.fitted_to = int(last["fitted_to"])
            except (LookupError, TypeError):
                raise InputError(f"{self._path} is damaged. Use another --out.") from None

    def add(self, settings: Settings, event: int, fitted_to: int) -> None:
        """Note new `settings`, adopted after `event` events and fitted to `fitted_to` samples."""
        self.settings, self.fitted_to, self._is_saved = settings, fitted_to, False
        change = {"event": event, "fitted_to": fitted_to, "settings": settings.to_table()}
        self._changes.append(change)

    def save(self) -> None:
        """Write the file atomically, if anything was added since it was last written."""
        if not self._is_saved:
            write_config(self._path, {"change": self._changes})
            self._is_saved = True
