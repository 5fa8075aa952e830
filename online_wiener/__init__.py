"""Map a field, with honest uncertainty, from a vehicle whose position drifts.

Names load on first use, so that the command line starts without numba or matplotlib.
__init__.pyi lists them for type checkers.
"""

from importlib import import_module

_EXPORTS = {
    "basis": ("FourierBasis", "FunctionBasis"),
    "dynamics": ("LinearDynamics", "OdometryErrors"),
    "errors": ("DriftWarning", "InputError"),
    "estimators.batch": ("batch_estimate",),
    "estimators.channels": ("MultiChannelEstimator",),
    "estimators.information": ("information_matrix",),
    "estimators.ridge": ("ridge_estimate",),
    "estimators.schur": ("SchurEstimator",),
    "estimators.streaming": ("StreamingEstimator",),
    "estimators.tracking": ("TrackingEstimator",),
    "model": ("Relief", "WienerModel"),
    "moments": ("Moments",),
    "planning.design": ("design_inputs",),
    "planning.gradient": ("error_gradient",),
    "planning.horizon": ("HorizonPlanner",),
    "planning.limits": ("Limits",),
    "smoothing.smoother": ("smooth",),
    "smoothing.survey": ("smooth_survey",),
    "survey.events": ("Fix", "NewLeg", "Sample", "Velocity", "VelocityLost"),
    "survey.field_map": ("FieldMap",),
    "survey.mapper": ("Mapper",),
    "survey.merging": ("merge_maps",),
    "survey.prior": ("survey_model",),
    "survey.settings": ("Settings",),
    "tuning.fit": ("fit_settings",),
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = sorted(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
