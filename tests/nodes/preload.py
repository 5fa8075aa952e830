"""What the nodes of the tests have imported before they are forked."""

import nodes.launch  # noqa: F401
from nodes.schemas import typestore

typestore()
