"""Released streams, files and checkpoints. Add to the fixtures; never change them."""

import base64
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import phasestream
from phasestream.bundled import FOLDER

FIXTURES = Path(__file__).parent / "fixtures"
GOLDEN = {
    name: golden
    for file in ("golden-v1.json", "golden-regimes.json")
    for name, golden in json.loads((FIXTURES / file).read_text()).items()
}
KEY = 2**63 + 5, 7


def path_of(name):
    return (FOLDER if name.startswith("bundled/") else FIXTURES / "v1") / f"{Path(name).name}.json"


@pytest.mark.parametrize("name", GOLDEN)
def test_a_released_file_gives_its_digest_and_values_and_takes_its_checkpoint(name):
    model, golden = phasestream.load(path_of(name)), GOLDEN[name]
    assert model.digest == golden["digest"]
    rows = model.sampler(*KEY).take(100_003)
    resumed = model.resume(base64.b64decode(golden["checkpoint"]))
    assert (resumed.seed, resumed.stream, resumed.position) == (*KEY, 100_000)
    for found, key in (rows[:3], "first"), (rows[-3:], "later"), (resumed.take(3), "later"):
        assert np.abs((found - golden[key]) / rows.std(axis=0)).max() < 1e-9


def test_a_generic_processor_gives_the_same_bits():
    script = (
        "import hashlib, sys, phasestream\n"
        "for path in sys.argv[1:]:\n"
        f"    sampler = phasestream.load(path).sampler(*{KEY})\n"
        "    data = sampler.take(100_000).tobytes() + sampler.checkpoint()\n"
        "    print(hashlib.sha256(data).hexdigest())"
    )
    command = [sys.executable, "-c", script, *map(path_of, GOLDEN)]
    native = subprocess.check_output(command).split()
    generic = subprocess.check_output(
        command, env=os.environ | {"NUMBA_CPU_NAME": "generic"}
    ).split()
    assert len(native) == len(GOLDEN)
    assert generic == native
