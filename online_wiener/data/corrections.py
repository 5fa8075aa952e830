"""What a surveyor corrects in each sample: the [corrections] table of mission.toml."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from online_wiener.core.config import Config, Table
from online_wiener.core.errors import InputError
from online_wiener.core.tables.keys import TableKeys

FIT = "fit"
LONGEST_LATENCY = 60.0
"""Seconds. A longer latency is refused, since it is a clock's offset, or in milliseconds."""

Metres = Annotated[float, Field(ge=-1e4, le=1e4)]


class TideFormat(Table, TableKeys):
    """[corrections.tide_format]: what a tide file does not say for itself."""

    section: ClassVar[str] = "[corrections.tide_format]"

    value: str | None = None
    """The column of the water level."""
    utc_offset: Annotated[float, Field(ge=-24, le=24)] | None = None
    """The hours by which the file's clock is ahead of the log's."""


class Corrections(Table):
    """What is corrected in each sample before it is mapped. Each is off unless it is set."""

    offset: tuple[Metres, Metres] | None = None
    """Metres forward and to starboard, from the antenna to the sensor."""
    latency: float | Literal["fit"] | None = None
    """The seconds by which a sample's stamp is later than its measurement."""
    draft: Metres | None = None
    """Metres from the surface down to the sensor, which are added to each depth."""
    tide: Path | None = None
    """A table of times and of water levels above the datum, which are taken off each depth."""
    tide_format: TideFormat | None = None
    min_quality: float | None = None
    max_quality: float | None = None
    """A sample whose quality lies beyond either, or is missing, is left out as it is read."""

    @property
    def delay(self) -> float:
        """The latency in seconds: 0 unless it is given or has been fitted."""
        return self.latency if isinstance(self.latency, float) else 0.0

    @property
    def lever(self) -> complex:
        """The offset as forward + i·port metres. Times a unit heading, it is east + i·north."""
        forward, starboard = self.offset or (0.0, 0.0)
        return complex(forward, -starboard)

    @property
    def moves_samples(self) -> bool:
        """Whether a sample belongs elsewhere than where the vehicle is at its stamp."""
        return bool(self.lever or self.delay)

    @property
    def screens(self) -> bool:
        """Whether there is a limit of quality."""
        return self.min_quality is not None or self.max_quality is not None

    def is_good(self, quality: Any) -> Any:
        """Return whether a quality, or each of an array, is within the limits. NaN is not."""
        low = -math.inf if self.min_quality is None else self.min_quality
        high = math.inf if self.max_quality is None else self.max_quality
        return np.logical_and(low <= quality, quality <= high)

    def check_quality(self, field: str | None, how_to_name: str) -> None:
        """Raise InputError for a `field` of quality with no limit, or a limit with no field."""
        if self.screens and not field:
            raise InputError(f"A limit of quality needs its column or field: {how_to_name}.")
        if field and not self.screens:
            raise InputError(
                f'The quality "{field}" needs a limit: min_quality or max_quality in [corrections].'
            )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if abs(self.delay) > LONGEST_LATENCY:
            raise ValueError(f"latency is in seconds, and at most {LONGEST_LATENCY:g}")
        if None not in (self.min_quality, self.max_quality) and not self.is_good(self.min_quality):
            raise ValueError("min_quality is above max_quality")
        return self


def with_tide_from(folder: Path, config: Mapping[str, Any]) -> Config:
    """Return a config whose tide file is taken as relative to `folder`."""
    table = config.get("corrections")
    if not (isinstance(table, Mapping) and isinstance(tide := table.get("tide"), str | Path)):
        return dict(config)
    tide = str(folder.absolute() / Path(tide).expanduser())
    return {**config, "corrections": {**table, "tide": tide}}
