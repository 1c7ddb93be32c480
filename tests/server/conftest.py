import pytest

from tests.serving import *  # noqa: F403


@pytest.fixture
def stub(server, connect_stub):
    return connect_stub(server)
