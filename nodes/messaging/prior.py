"""The map of earlier missions that a live mission continues from."""

from pathlib import Path

from nodes.messaging.folder import PRIOR_FILE
from online_wiener.survey.field_map import FieldMap


def load_prior(out: Path) -> FieldMap | None:
    """Return the estimator's copy of the prior map in the mission's folder `out`, if it has one."""
    path = out / PRIOR_FILE
    return FieldMap.load(path) if path.exists() else None
