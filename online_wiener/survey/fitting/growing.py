"""A prior map whose region is too small for the next mission."""

from collections.abc import Iterable

from online_wiener.data.events import Event
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.fitting.digest import digest
from online_wiener.survey.fitting.guess import region_around
from online_wiener.survey.navigation import navigate
from online_wiener.survey.pooling import pool
from online_wiener.survey.prior import resolve, usable_bounds
from online_wiener.survey.settings import Settings

MOST_STRAYS = 0.01
"""The share of the samples that may lie outside the region before it grows. Less loses fewer
samples, and maps all soundings afresh more often."""
OF_THE_BASIS = ("region", "size", "padding", "relief", "relief_length")
"""The settings that change with the region."""


def grown(
    settings: Settings, prior: FieldMap, events: Iterable[Event]
) -> tuple[Settings, FieldMap]:
    """Return `settings` and `prior`, with their region grown to hold the track of `events`.

    Only a refined map can grow, since it has its soundings. Any other is returned as it is.
    """
    if not (prior.detail and prior.detail.is_whole):
        return settings, prior
    record, bounds = digest(events, settings).outline, usable_bounds(resolve(settings))
    places = navigate(record, settings.motion, settings.gate).track.position[record.samples["node"]]
    if ((places < bounds[::2]) | (places > bounds[1::2])).any(axis=1).mean() <= MOST_STRAYS:
        return settings, prior
    prior = pool([prior], ["the prior"], region_around(places))
    return settings.replace(**{key: getattr(prior.settings, key) for key in OF_THE_BASIS}), prior
