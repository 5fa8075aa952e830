"""The history of the filter's settings: each change, and the event at which it was made."""

from pathlib import Path

from online_wiener.core.config import Config, read_config, write_config
from online_wiener.core.errors import InputError
from online_wiener.survey.settings import Settings


class Tunings:
    """Continues the tunings.toml in `folder`, or else begins with the `first` settings.

    Creating it raises InputError if that file is damaged.
    """

    def __init__(self, folder: Path, first: Settings) -> None:
        self._path, self.settings, self.fitted_to = folder / "tunings.toml", first, 0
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
