"""Refined maps put together from their soundings, whatever their regions and settings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments, trusted_moments
from online_wiener.core.validation import Array
from online_wiener.data.geography import LocalFrame
from online_wiener.fields.fourier import features
from online_wiener.fields.local.soundings import Soundings
from online_wiener.fields.local.tuning import choose_resolution
from online_wiener.survey import coverage
from online_wiener.survey.detail import Detail, make_detail
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.prior import resolve, slope_variance, survey_model
from online_wiener.survey.settings import Region, Settings

ROWS_AT_ONCE = 4096
"""Soundings whose basis functions are evaluated together. More takes more memory."""


def pool(maps: Sequence[FieldMap], names: Sequence[str], region: Region | None = None) -> FieldMap:
    """Return one map over the regions of refined `maps`, and `region`, in the first one's frame.

    Raises InputError, with their `names`, if only some of them have an origin.
    """
    first, corners = maps[0].settings, [np.reshape(region, (2, 2)).T] if region else []
    for name, other in zip(names, maps, strict=True):
        if (other.settings.origin is None) != (first.origin is None):
            raise InputError(f"Only one of {names[0]} and {name} has an origin on the Earth.")
        x, y = np.reshape(other.settings.region, (2, 2))
        corners.append(_moved(np.array([(a, b) for a in x for b in y]), other.settings, first))
    low, high = (extreme(np.vstack(corners), axis=0).tolist() for extreme in (np.min, np.max))
    given = [m.settings.resolution for m in maps if m.settings.resolution]
    settings = first.replace(
        region=(low[0], high[0], low[1], high[1]), resolution=min(given, default=None),
        padding=None, relief=None, relief_length=None,
    )  # fmt: skip
    settings = resolve(settings)
    settings = settings.replace(relief=max(settings.relief or 0.0, first.relief or 0.0))
    detail = pooled_detail(maps, settings)
    assert detail is not None
    model, places = survey_model(settings), detail.soundings.position
    missions = dict.fromkeys(each for m in maps for each in (*m.prior_missions, *m.missions))
    coarse = _coarse(detail.soundings, settings)
    return FieldMap(
        settings, model.fourier_basis("merge_maps"), model.prior, coarse,
        coverage.visited_by(places, settings.region), tuple(missions), (), detail,
    )  # fmt: skip


def pooled_detail(maps: Sequence[FieldMap], settings: Settings) -> Detail | None:
    """Map the soundings of `maps` afresh over the region of `settings`. None if they have none.

    A leg that several of them have from one prior map counts once.
    """
    legs, resolutions = dict[bytes, Soundings](), []
    for each in maps:
        if each.detail:
            resolutions.append(each.detail.resolution)
            own = each.detail.soundings
            own = replace(own, position=_moved(own.position, each.settings, settings))
            for rows in np.split(np.arange(len(own)), np.flatnonzero(np.diff(own.leg)) + 1):
                key = own.value[rows].tobytes() + own.position[rows].round(3).tobytes()
                legs.setdefault(key, replace(own[rows], leg=0 * rows))
    if not legs:
        return None
    soundings = Soundings.join(list(legs.values()))
    resolution = settings.resolution or choose_resolution(soundings, min(resolutions))
    is_whole = all(m.detail and m.detail.is_whole for m in maps)
    return make_detail(soundings, resolution, settings, is_whole).detail


def _moved(points: Array, source: Settings, target: Settings) -> Array:
    """Return `points` of one survey in the frame of another."""
    if source.origin is None or target.origin is None or source.origin == target.origin:
        return points
    degrees = LocalFrame(source.origin).to_geographic(*points.T)
    return np.column_stack(LocalFrame(target.origin).to_local(*degrees))


def _coarse(soundings: Soundings, settings: Settings) -> Moments:
    """Return the Fourier coefficients that soundings give, for a filter or a planner."""
    model = survey_model(settings)
    # The relief is independent from one of these pieces to the next.
    pieces = soundings.averaged(soundings.pieces(2.0 * model.relief.length))
    mean, std = model.prior.mean, np.sqrt(model.prior.cov.diagonal())
    variances = model.relief.std**2 + settings.sensor_noise**2 / pieces.count
    variances += slope_variance(model) / 2 * np.trace(pieces.cov, axis1=1, axis2=2)
    information, shift = np.eye(len(mean)), np.zeros(len(mean))
    for first in range(0, len(pieces), ROWS_AT_ONCE):
        rows = slice(first, first + ROWS_AT_ONCE)
        phi = features(model.basis, pieces.position[rows])
        weighed = (phi * std).T / variances[rows]
        information += weighed @ (phi * std)
        shift += weighed @ (pieces.value[rows] - phi @ mean)
    cov = cho_solve(cho_factor(information), np.eye(len(mean)))
    return trusted_moments(mean + std * (cov @ shift), (cov + cov.T) / 2 * np.outer(std, std))
