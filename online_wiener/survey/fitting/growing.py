"""A prior map whose region is too small for the next mission."""

from collections.abc import Iterable

from online_wiener.mission.events import Event
from online_wiener.mission.navigation import navigate
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.fitting.digest import digest
from online_wiener.survey.fitting.guess import region_around
from online_wiener.survey.pooling import pool
from online_wiener.survey.prior import resolve, usable_bounds
from online_wiener.survey.settings import Settings

STRAYING = 0.01
"""The share of the samples that may lie outside a region before it grows."""
OF_THE_BASIS = ("region", "size", "padding", "relief", "relief_length")


def grown(
    settings: Settings, prior: FieldMap, events: Iterable[Event]
) -> tuple[Settings, FieldMap]:
    """Return `settings` and `prior`. If that is refined, their region grows to hold `events`."""
    if not (prior.detail and prior.detail.is_whole):
        return settings, prior
    record, bounds = digest(events, settings).outline, usable_bounds(resolve(settings))
    places = navigate(record, settings.motion, settings.gate).track.position[record.samples["node"]]
    if ((places < bounds[::2]) | (places > bounds[1::2])).any(axis=1).mean() <= STRAYING:
        return settings, prior
    prior = pool([prior], ["the prior"], region_around(places))
    return settings.replace(**{key: getattr(prior.settings, key) for key in OF_THE_BASIS}), prior
