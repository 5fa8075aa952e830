"""What the library raises and warns."""


class InputError(ValueError):
    """An argument, setting or file that cannot be used. The message names it and the cure."""


class DriftWarning(UserWarning):
    """Drift has made further samples nearly useless to an affine estimator (Proposition 4.2)."""
