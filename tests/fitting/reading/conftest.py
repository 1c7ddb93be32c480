import itertools
from pathlib import Path

import pytest

from phasestream_fitting import TraceError, read_trace


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes to a new file, whose name says nothing of its format."""
    numbers = itertools.count()

    def written(content, name=None):
        path = tmp_path / (name or f"trace{next(numbers)}")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return written


@pytest.fixture
def read(write):
    return lambda content, **options: read_trace(write(content), **options)


@pytest.fixture
def refusal(read):
    """The message with which a file is refused."""

    def message(content, **options):
        with pytest.raises(TraceError) as caught:
            read(content, **options)
        assert "\n" not in str(caught.value)
        return str(caught.value)

    return message


@pytest.fixture
def cases(monkeypatch):
    """Works in the folder of small invented files, each shaped like one of a public kind."""
    monkeypatch.chdir(Path(__file__).parent / "cases")
