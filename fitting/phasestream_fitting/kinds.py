"""The table of what `--kind` can name. It imports no fitter, so the command line can read it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Kind:
    folder: str  # its `fitter.py` has a function `fit`, of the type `options.Fit`; "": a search
    takes: tuple[str, ...]  # the options that apply, besides those that apply to every kind
    by_column: bool = True  # whether an option can be given for one named column

    @property
    def chooses(self) -> bool:
        """Whether it takes batches unasked, and reports what its model misses."""
        return not self.folder


_MARGINALS = ("marginal", "coupling", "phases", "shapes")
_ALL_MARGINALS = (*_MARGINALS, "bin_width", "negative")
_BASE = ("order", "lags", "objective", "hurst")

KINDS = {
    "auto": Kind("", (*_MARGINALS, "bin_width", "lags")),
    "iid": Kind("gaussian", _ALL_MARGINALS),
    "vcapp": Kind("gaussian", (*_ALL_MARGINALS, *_BASE)),
    "capp": Kind("gaussian", (*_ALL_MARGINALS, *_BASE)),
    "varta": Kind("gaussian", (*_ALL_MARGINALS, *_BASE)),
    "arta": Kind("gaussian", (*_ALL_MARGINALS, *_BASE)),
    "chep": Kind("gaussian", (*_MARGINALS, *_BASE)),
    "arma": Kind("gaussian", ("marginal", "negative", *_BASE)),
    "map": Kind("maps", ("method", "phases", "shapes", "lags"), by_column=False),
    "regimes": Kind("", ("states", "marginal", "phases", "shapes", "bin_width")),
}
