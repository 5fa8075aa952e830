"""What the nodes of the tests have imported before they are forked."""

import nodes.launching.launch  # noqa: F401
from nodes.messaging.schemas import typestore

typestore()
