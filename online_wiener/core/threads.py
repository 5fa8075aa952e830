"""Small matrices are quickest on one thread, and far quicker on a busy machine."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any, cast

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  # so that its own BLAS is found too

    return ThreadpoolController()


def one_thread(is_small: bool = True) -> AbstractContextManager[object]:
    """Within the block, linear algebra uses one thread if the work `is_small`."""
    return cast(AbstractContextManager[object], _controller().limit(limits=1 if is_small else None))
