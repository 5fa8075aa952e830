"""planner.json, from which a restarted planner knows how much of its budget is spent."""

from pydantic import Field

from nodes.messaging.folder import BUDGET_FILE
from nodes.messaging.stored import StoredTable
from online_wiener.survey.settings import NotNegative

BUDGET_VERSION = 1


class Spending(StoredTable):
    """The `seconds` and `metres` of the budget that were spent by the stamp `time`."""

    name = BUDGET_FILE
    if_damaged = (
        "{path} is damaged, or from a later release ({error}) Delete it to begin the budget afresh."
    )
    format_version: int = Field(default=BUDGET_VERSION, ge=1, le=BUDGET_VERSION)
    time: float
    seconds: NotNegative
    metres: NotNegative
