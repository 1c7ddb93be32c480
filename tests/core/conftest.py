from pathlib import Path

import pytest

import phasestream

MODEL_FILES = sorted((Path(__file__).parent / "fixtures" / "v1").glob("*.json"))


@pytest.fixture(scope="session", params=MODEL_FILES, ids=lambda path: path.stem)
def model_file(request):
    """A file of format version 1, for each kind of model."""
    return request.param


@pytest.fixture(scope="session")
def any_model(model_file):
    return phasestream.load(model_file)
