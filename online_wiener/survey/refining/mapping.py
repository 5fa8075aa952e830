"""The fine map of samples whose positions are settled."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from online_wiener.core.validation import Array, Indices, Mask
from online_wiener.fields.local.layer import sampled
from online_wiener.fields.local.soundings import Soundings
from online_wiener.fields.local.tuning import choose_resolution
from online_wiener.survey.detail import DetailFit, make_detail
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.refining.placing import Placed
from online_wiener.survey.refining.selecting import some_within_reach
from online_wiener.survey.settings import Settings


@dataclass(frozen=True, eq=False)
class FineMap:
    """The `fit` of a mission's samples, together with those of a prior map."""

    fit: DetailFit
    inside: Mask
    """For each placed sample: whether it lies in the region or its rim."""
    used: Indices
    """The placed samples that are inside, and no outliers."""
    levels: Array
    """By how much each leg of this mission reads above the map, in the field's units."""


def map_samples(
    placed: Placed, settings: Settings, prior: FieldMap | None, executor: Executor | None
) -> FineMap:
    """Average the samples over half a cell of track, and map them on local bases.

    Raises InputError if none lies in the region.
    """
    inside = some_within_reach(placed.samples, settings)
    candidates = np.flatnonzero(inside & ~placed.outliers)
    samples, before = placed.samples[candidates], prior.detail if prior else None
    earlier = [before.soundings] if before else []
    resolution = settings.resolution or choose_resolution(
        Soundings.join([*earlier, samples]), before.resolution if before else np.inf
    )
    pieces = samples.pieces(resolution / 2)
    soundings = Soundings.join([*earlier, samples.averaged(pieces)])
    is_whole = prior is None or (before is not None and before.is_whole)
    fit = make_detail(soundings, resolution, settings, is_whole, executor)
    if placed.field and not earlier:
        # Those waves weighed the track's errors jointly with the map, which splines cannot match.
        layers = tuple(sampled(placed.field, each.surface.lattice) for each in fit.detail.layers)
        fit = fit._replace(detail=replace(fit.detail, layers=layers))
    used = candidates[~fit.outliers[sum(map(len, earlier)) + pieces]]
    return FineMap(fit, inside, used, fit.levels[soundings.leg[-1] - samples.leg[-1] :])
