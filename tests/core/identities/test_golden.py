"""Released identities and visits. Add to the fixtures; never change them."""

import base64
import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest

import phasestream
from phasestream.bundled import FOLDER
from phasestream.modelfile.schema import PUBLISHED
from phasestream.visits.recent import BLOCKS

FIXTURES = Path(__file__).parents[1] / "fixtures"
GOLDEN = json.loads((FIXTURES / "golden-identities.json").read_text())


@pytest.mark.parametrize("golden", GOLDEN, ids=lambda one: f"{one['file']} {one['settings']}")
def test_a_released_file_opens_whole_and_gives_its_stream_from_a_seed_or_a_checkpoint(golden):
    path = (FOLDER.parent if golden["file"].startswith("bundled") else FIXTURES) / golden["file"]
    model, document = phasestream.load(path), json.loads(path.read_bytes())
    assert (
        phasestream.loads(json.dumps(json.loads(path.read_bytes(), parse_int=float))).digest
        == model.digest
    )
    assert (model.digest, json.loads(model.dumps())) == (golden["digest"], document)
    rows = model.sampler(2**63 + 5, 7, **golden["settings"]).take(100_008)
    BLOCKS.clear()
    resumed = model.resume(base64.b64decode(golden["checkpoint"])).take(8)
    exact = [column.name in model.identities for column in model.columns]
    slack = np.where(exact, 0, 1e-9 * rows.std(axis=0))
    for found, key in (rows[:8], "first"), (rows[-8:], "later"), (resumed, "later"):
        assert (np.abs(found - golden[key]) <= slack).all()


@pytest.mark.parametrize("path", sorted((FIXTURES / "identities").iterdir()), ids=lambda p: p.stem)
def test_a_released_file_meets_the_published_schema(path):
    jsonschema.validate(json.loads(path.read_bytes()), json.loads(PUBLISHED.read_bytes()))
