import subprocess
import sys

import numpy as np
from matplotlib import colors, image

from phasestream import Column, Exponential, GaussianModel, Varma


def test_the_picture_shows_the_trace_the_model_and_independent_draws(root, tmp_path):
    model = GaussianModel([Column("gap", Exponential(100))], Varma(ar=[0.9]))
    np.savetxt(tmp_path / "gaps.txt", model.sample(10_000, seed=1))
    script = root / "examples" / "readme_picture.py"
    subprocess.run([sys.executable, script, "gaps.txt", "picture.png"], cwd=tmp_path, check=True)
    pixels = image.imread(tmp_path / "picture.png")[..., :3]
    for half in np.array_split(pixels, 2, axis=1):
        for colour in "#111111", "#0072b2", "#d55e00":
            assert (np.abs(half - colors.to_rgb(colour)).max(axis=2) < 0.1).sum() > 300
