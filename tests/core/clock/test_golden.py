"""Released clocks, and checkpoints of version 2. Add to the fixtures; never change them."""

import base64
import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest

import phasestream
from phasestream.modelfile.schema import PUBLISHED

FIXTURES = Path(__file__).parents[1] / "fixtures"
GOLDEN = json.loads((FIXTURES / "golden-clock.json").read_text())
KEY = 2**63 + 5, 7


@pytest.mark.parametrize("golden", GOLDEN, ids=lambda one: f"{one['file']} {one['settings']}")
def test_a_released_stream_gives_its_values_and_takes_its_checkpoint(golden):
    model = phasestream.load(FIXTURES / golden["file"])
    assert model.digest == golden["digest"]
    sampler = model.sampler(*KEY, **golden["settings"])
    rows = sampler.take(20_003)
    resumed = model.resume(base64.b64decode(golden["checkpoint"]))
    assert (resumed.position, resumed.load, resumed.start) == (20_000, sampler.load, sampler.start)
    for found, key in (rows[:3], "first"), (rows[-3:], "later"), (resumed.take(3), "later"):
        assert np.abs((found - golden[key]) / rows.std(axis=0)).max() < 1e-9


@pytest.mark.parametrize("path", sorted((FIXTURES / "clock").iterdir()), ids=lambda path: path.stem)
def test_a_released_clock_meets_the_schema_and_opens_whole(path):
    document = json.loads(path.read_bytes())
    jsonschema.validate(document, json.loads(PUBLISHED.read_bytes()))
    if path.stem != "by-hand":
        assert json.loads(phasestream.load(path).dumps()) == document
