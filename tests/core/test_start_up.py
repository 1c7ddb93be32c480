import subprocess
import sys

from phasestream.bundled import FOLDER

SCRIPT = """
import sys, phasestream
for path in sys.argv[1:]:
    phasestream.load(path).sample(1, seed=1)
print(*sys.modules)
"""


def test_sampling_imports_none_of_the_slow_parts_of_scipy():
    command = [sys.executable, "-c", SCRIPT, *map(str, FOLDER.glob("*.json"))]
    loaded = set(subprocess.check_output(command, text=True).split())
    # Compiling imports scipy.linalg, so that may be there.
    slow = {f"scipy.{part}" for part in ("fft", "interpolate", "optimize", "sparse", "stats")}
    assert not loaded & slow
