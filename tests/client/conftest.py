import asyncio
import contextlib
import time

import pytest

import phasestream_client as pc
from tests.serving import *  # noqa: F403


@pytest.fixture
def client(server):
    with pc.connect(server) as connected:
        yield connected


class Awaited:
    """An asyncio client or stream behind blocking methods."""

    def __init__(self, runner, wrapped):
        self._runner, self._wrapped = runner, wrapped

    def __getattr__(self, name):
        member = getattr(self._wrapped, name)
        if not asyncio.iscoroutinefunction(member):
            return member

        def run(*arguments, **options):
            result = self._runner.run(member(*arguments, **options))
            return Awaited(self._runner, result) if isinstance(result, pc.AsyncStream) else result

        return run

    def idle(self, seconds):
        self._runner.run(asyncio.sleep(seconds))


@pytest.fixture(params=["blocking", "asyncio"])
def connect(request):
    """Makes either client. Its `idle(seconds)` lets it work in the background."""
    with asyncio.Runner() as runner, contextlib.ExitStack() as stack:

        def make(address, **options):
            if request.param == "blocking":
                client = pc.connect(address, **options)
                client.idle = time.sleep
            else:
                client = Awaited(runner, pc.connect_async(address, **options))
            stack.callback(client.close)
            return client

        yield make
