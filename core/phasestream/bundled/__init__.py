"""The example models that `phasestream serve` offers when it is given no folder."""

from pathlib import Path

FOLDER = Path(__file__).parent
