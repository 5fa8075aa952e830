"""A refined map brought up to date at little cost: only the tiles near new samples are solved.

The earlier track, the priors and the levels stay as they are, until all is refined again.
"""

from dataclasses import replace

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.data.record import Record
from online_wiener.data.shifts import shifted
from online_wiener.fields.local.layer import Layer, map_layer
from online_wiener.fields.local.regression import Ground
from online_wiener.fields.local.repeats import folded
from online_wiener.fields.local.soundings import Soundings
from online_wiener.model.dynamics import OdometryErrors
from online_wiener.model.lattice import TILE, Lattice, Surface, pack, unpack
from online_wiener.survey import coverage
from online_wiener.survey.detail import REACH
from online_wiener.survey.navigation import navigate
from online_wiener.survey.refining.placing import soundings_of
from online_wiener.survey.refining.refine import Refined, SmoothedSurvey, track_rows
from online_wiener.survey.refining.selecting import within_reach
from online_wiener.survey.settings import Settings


def patched(refined: Refined, record: Record) -> SmoothedSurvey:
    """Return the survey of `record`, from its `refined` beginning and the samples since."""
    survey, detail = refined.survey, refined.fit.detail
    settings, field_map = survey.field_map.settings, survey.field_map
    tail = _tail(refined, record)
    track = navigate(tail, settings.motion, settings.gate).track
    rows = np.vstack([survey.track, track_rows(tail, track)[1:]])
    if settings.gate:
        tail = tail.without(record.false_echoes()[refined.samples :])
    samples = soundings_of(shifted(tail, track.position, settings.corrections), track)
    if len(samples := samples[within_reach(samples, settings)]) == 0:
        return replace(survey, track=rows)

    new = samples.averaged(samples.pieces(detail.resolution / 2))
    soundings = Soundings.join([detail.soundings, replace(new, leg=new.leg - new.leg[0])])
    if new.leg[0] == 0 and refined.goes_on:
        soundings.leg[len(detail.soundings) :] -= 1
    levels = np.pad(refined.fit.levels, (0, soundings.leg[-1] + 1))[soundings.leg]
    levelled = replace(soundings, value=soundings.value - levels, leg=0 * soundings.leg)
    layers = tuple(
        _patched(layer, ground, levelled, new.position, settings)
        for layer, ground in zip(detail.layers, refined.fit.grounds, strict=True)
    )
    visited = field_map.visited | coverage.visited_by(new.position, settings.region)
    detail = replace(detail, layers=layers, soundings=soundings)
    summary = survey.summary | {"samples_used": survey.summary["samples_used"] + len(samples)}
    field_map = replace(field_map, visited=visited, detail=detail)
    return replace(survey, field_map=field_map, track=rows, summary=summary)


def _tail(refined: Refined, record: Record) -> Record:
    """Return the record since the last pass, less the odometry errors that the pass found."""
    last = refined.survey.track[-1]
    tail = record.since(len(refined.survey.track) - 1, refined.samples, last[2:4], last[4:].max())
    nodes, same_leg = tail.nodes, (tail.legs == 0) & ~tail.nodes["first"]
    errors = np.tile(refined.errors, (same_leg.sum(), 1))
    steps = nodes["move"][same_leg], nodes["duration"][same_leg]
    nodes["move"][same_leg] = OdometryErrors.true_moves(*steps, errors)[0]
    return tail


def _patched(
    layer: Layer, ground: Ground, soundings: Soundings, new: Array, settings: Settings
) -> Layer:
    """Solve the tiles around `new` places afresh, from the soundings in and beside them."""
    old, width = layer.surface, layer.surface.lattice.resolution
    changed, around = (Lattice.around(new, width, reach) for reach in (REACH, REACH + TILE))
    near = soundings[around.find(soundings.position)[0] >= 0]
    near = near.averaged(near.pieces(width / 2))
    lattice = Lattice(width, unpack(np.union1d(pack(around.tiles), pack(changed.tiles))))
    near = folded(near, width) or near
    fresh = map_layer(near, lattice, ground, settings.sensor_noise, settings.gate).layer
    taken = np.isin(pack(lattice.tiles), pack(changed.tiles))
    # Of a tile that stands twice, the first is kept.
    names, rows = np.unique(pack(np.vstack([changed.tiles, old.lattice.tiles])), return_index=True)
    coefficients = np.concatenate([fresh.surface.coefficients[taken], old.coefficients])[rows]
    raster = np.concatenate([fresh.raster[taken], layer.raster])[rows]
    return Layer(Surface(Lattice(width, unpack(names)), coefficients), raster)
