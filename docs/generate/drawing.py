"""The look that the manual's pictures share."""

from pathlib import Path

from cycler import cycler
from matplotlib import style

PICTURES = Path(__file__).resolve().parent.parent / "pictures"
BLACK, BLUE, ORANGE, GREEN, GREY = "#111111", "#0072b2", "#d55e00", "#009e73", "#777777"


def use_style() -> None:
    plain = {"font.size": 9, "axes.spines.top": False, "axes.spines.right": False}
    titles = {"axes.titlelocation": "left", "axes.titlesize": 10, "legend.frameon": False}
    colours = {"axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN]), "savefig.dpi": 130}
    style.use(["default", plain, titles, colours])
