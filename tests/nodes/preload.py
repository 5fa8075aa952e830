"""What the nodes of the tests have imported and loaded before they are forked.

The children of `live`, and the estimator's worker, still start from nothing.
"""

import nodes.estimator.node
import nodes.launching.launch
import nodes.link.node
import nodes.planner.node
import nodes.recorder.node
import nodes.simulator.node
import nodes.view.node  # noqa: F401
import online_wiener as ow
from nodes.messaging.schemas import typestore
from online_wiener.planning.survey.planner import warm_up

typestore()
ow.Mapper(ow.Settings(region=(0, 40, 0, 30), size=21)).warm_up()
warm_up()
