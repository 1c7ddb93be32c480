"""Statistics from simulated rows, for those that have no closed form."""

import numpy as np
import scipy
from scipy import special

from phasestream.arrays import Floats, Integers
from phasestream.marginals.empirical import Empirical

_QUANTILES = 257


def sample_correlations(rows: Floats, lags: Integers) -> Floats:
    """As `Model.correlations`. It is 0 for a constant column, and for a lag beyond the rows."""
    deviations = rows.std(axis=0)
    scores = (rows - rows.mean(axis=0)) / np.where(deviations > 0, deviations, np.inf)
    size = 2 * scipy.fft.next_fast_len(len(rows), real=True)
    spectra, reach = scipy.fft.rfft(scores.T, size), np.minimum(lags, len(rows))
    sums = [[scipy.fft.irfft(a.conj() * b, size)[reach] for b in spectra] for a in spectra]
    result = np.array(sums).transpose(2, 0, 1) / len(rows)
    result[lags == 0] = np.where(np.eye(len(spectra)), 1, result[lags == 0])
    return result


def sample_marginal(values: Floats) -> Empirical:
    """Quantiles at even steps of the probability and of its normal score, at both ends of a value
    that is repeated there, and on both sides of the widest jumps.
    """
    ordered, count = np.sort(values), len(values)
    scores = np.linspace(-1, 1, _QUANTILES) * special.ndtri(1 - 0.5 / count)
    shares = np.append(special.ndtr(scores), np.linspace(0, 1, _QUANTILES))
    chosen = ordered[np.minimum(shares * count, count - 1).astype(np.int64)]
    firsts, ends = (ordered.searchsorted(chosen, side) for side in ("left", "right"))
    jumps = np.argsort(np.diff(ordered))[-_QUANTILES // 4 :]
    ranks = np.unique(np.concatenate([firsts, ends - 1, jumps, jumps + 1]))
    return Empirical((ranks + 0.5) / count, ordered[ranks])
