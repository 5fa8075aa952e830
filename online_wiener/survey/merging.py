"""One map from the maps of independent missions, by adding their information."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments, whitening
from online_wiener.survey.field_map import FieldMap, basis_mismatch
from online_wiener.survey.prior import survey_model

EPSILON = float(np.finfo(float).eps)

_CURE = "Replay every mission with --config set to one mission.toml."


def merge_maps(maps: Sequence[FieldMap], names: Sequence[str] | None = None) -> FieldMap:
    """Combine the maps of independent missions, counting their common prior once.

    They must have one basis, and no leg in common. `names` stand for them in an error. For the
    affine estimators the result is that of one run over all the missions.
    """
    maps = list(maps)
    if not maps or not all(isinstance(m, FieldMap) for m in maps):
        raise InputError("maps must be a list of at least one FieldMap.")
    names = list(names or (f"maps[{i}]" for i in range(len(maps))))
    for name, other in zip(names, maps, strict=True):
        mismatch = basis_mismatch(maps[0], other.settings, other.basis)
        if mismatch:
            raise InputError(f"{name} has another basis than {names[0]}: {mismatch}. {_CURE}")
        units = other.settings.value_units, maps[0].settings.value_units
        if all(units) and units[0] != units[1]:
            raise InputError(f"{name} is in {units[0]}, but {names[0]} is in {units[1]}.")
    if not all(_same(m.prior, maps[0].prior) for m in maps):
        maps = [_from_first_prior(m) for m in maps]
    owners: dict[str, int] = {}
    for i, other in enumerate(maps):
        if not _same(other.prior, maps[0].prior):
            raise InputError(
                f"{names[i]} has another prior than {names[0]}: their kernel, length_scale, "
                f"amplitude or mean differ. {_CURE}"
            )
        for mission in other.missions:
            if owners.setdefault(mission, i) != i:
                raise InputError(
                    f"{names[owners[mission]]} and {names[i]} hold the same mission, which would "
                    "count twice. Leave one out."
                )
    return combine(maps)


def combine(maps: Sequence[FieldMap]) -> FieldMap:
    """Merge maps that are known to have one basis and one prior."""
    return dataclasses.replace(
        maps[0],
        posterior=_add_information(maps[0].prior, [m.posterior for m in maps]),
        visited=np.logical_or.reduce([m.visited for m in maps]),
        missions=tuple(mission for m in maps for mission in m.missions),
    )


def _add_information(prior: Moments, posteriors: Sequence[Moments]) -> Moments:
    """Return the moments with Σ⁻¹ = Σ_0⁻¹ + Σ_i (Σ_i⁻¹ − Σ_0⁻¹), and likewise Σ⁻¹μ.

    The sum is taken where the prior is white. There a
    mission's variances lie in (0, 1]; tracking's approximations can leave one above
    1, which is read as no information.
    """
    whiten, colour = whitening(prior.cov)
    information, shift = np.eye(len(whiten)), np.zeros(len(whiten))
    for posterior in posteriors:
        values, vectors = np.linalg.eigh(whiten @ posterior.cov @ whiten.T)
        precision = (vectors / np.clip(values, EPSILON, 1.0)) @ vectors.T
        information += precision - np.eye(len(whiten))
        shift += precision @ (whiten @ (posterior.mean - prior.mean))
    values, vectors = np.linalg.eigh(information)
    half = vectors / np.sqrt(np.maximum(values, 1.0))
    root = colour @ half
    return Moments._trusted(prior.mean + root @ (half.T @ shift), root @ root.T)


def _from_first_prior(field_map: FieldMap) -> FieldMap:
    """Return the map as the work of all its missions, those of a prior map included."""
    if not field_map.prior_missions:
        return field_map
    return dataclasses.replace(
        field_map,
        prior=survey_model(field_map.settings).prior,
        missions=field_map.prior_missions + field_map.missions,
        prior_missions=(),
    )


def _same(first: Moments, second: Moments) -> bool:
    return np.allclose(first.mean, second.mean, rtol=1e-9, atol=0.0) and np.allclose(
        first.cov, second.cov, rtol=1e-9, atol=0.0
    )
