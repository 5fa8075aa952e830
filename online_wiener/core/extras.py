"""Imports the libraries of the optional extra `autopilot`."""

import importlib
import os
from typing import Any

from online_wiener.core.errors import InputError


def library(module: str, name: object) -> Any:
    """Import a `module` of pymavlink or pyulog, which the log or the link `name` needs.

    Raises:
        InputError: It is not installed.
    """
    # On import, pymavlink sets this variable, and generates code for any dialect named in it.
    dialect = os.environ.pop("MAVLINK_DIALECT", None)
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{name} is from an autopilot, and needs {module.partition('.')[0]}. "
            "Install it with: pip install 'online-wiener[autopilot]'"
        ) from None
    finally:
        os.environ.pop("MAVLINK_DIALECT", None)
        if dialect is not None:
            os.environ["MAVLINK_DIALECT"] = dialect
