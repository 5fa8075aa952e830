"""The names in a mission's folder that more than one process must agree on."""

from itertools import count
from pathlib import Path

CONFIG_FILE = "mission.toml"
"""Written by the supervisor, for the nodes that it starts and for `--resume`."""
MAP_FILE = "map.npz"
"""The estimator's latest map."""
ESTIMATOR_FOLDER = "estimator"
"""Holds what the estimator needs to resume: its journal, its checkpoint and its prior."""
PRIOR_FILE = Path(ESTIMATOR_FOLDER, "prior.npz")
"""The estimator's copy of the map that the mission continues from. The planner reads it too."""
RECORDING_FILE = "mission.mcap"
"""The recorder's bag."""
BUDGET_FILE = "planner.json"
"""How much of its budget the planner has spent."""
LINK_FOLDER = "link"
"""Holds all that the link has received."""
RAW_FILE = Path(LINK_FOLDER, "raw.bin")
"""The link's bytes with their arrivals, and how far they are delivered. The recorder copies it."""
ERRORS_FILE = "page_errors.json"
"""The rows of the page's plot of the error."""
TOKEN_FILE = "page_token.json"
"""The secret in the page's address, if that has a `host`."""
TRUE_TRACK_FILE = "true_track.csv"
"""The simulator's true track."""


def first_unused(folder: Path, stem: str, suffix: str = "") -> Path:
    """Return the first of `stem-1`, `stem-2`, ... with `suffix` that does not exist in `folder`."""
    paths = (folder / f"{stem}-{number}{suffix}" for number in count(1))
    return next(path for path in paths if not path.exists())
