"""What the library raises and warns."""


class InputError(ValueError):
    """An argument, setting or file that cannot be used. The message names it, and the cure.

    It is a `ValueError`. The object whose method raised it is left as it was.
    """


class DriftWarning(UserWarning):
    """Drift has made further samples nearly useless to an affine estimator (Proposition 4.2).

    The position's error has grown to about the basis's longest wave. Give the estimator a `fix`,
    begin a new trajectory, or use `TrackingEstimator`.
    """
