import pytest

import phasestream_client
from tests.serving import *  # noqa: F403


@pytest.fixture
def client(server):
    with phasestream_client.connect(server) as connected:
        yield connected
