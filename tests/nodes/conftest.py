import pytest

from tests.nodes.harness import System


@pytest.fixture
def system(tmp_path):
    with System(tmp_path) as system:
        yield system
