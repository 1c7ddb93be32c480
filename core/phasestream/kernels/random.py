"""Random bits, and exact transforms of them.

Every stream of generator version 1 rests on these functions: a change here changes values.

The bit generator is xoshiro256++ (Blackman and Vigna, ACM TOMS 47, 2021). Its state travels as
a tuple, so that it stays in registers: `value, bits = normal(bits)`.
"""

import math
from collections.abc import Callable

import numpy as np

from phasestream.arrays import Floats, Words
from phasestream.kernels.compiler import inline, kernel, rarely

Bits = tuple[np.uint64, np.uint64, np.uint64, np.uint64]

LAYERS = 1024
_LAYER_MASK = np.uint64(LAYERS - 1)
_ONE = np.uint64(1)
# Where the tails begin: the values at which 1,024 layers of equal area just reach the mode.
NORMAL_TAIL = 4.038849846109504
EXPONENTIAL_TAIL = 9.256164544265543


def _ziggurat(
    start: float, tail: float, density: Callable[[float], float], inverse: Callable[[float], float]
) -> tuple[Floats, Floats]:
    """Widths and heights of the layers (Marsaglia and Tsang, J. Stat. Softw. 5, 2000)."""
    area = start * density(start) + tail
    widths = [area / density(start), start]
    while len(widths) < LAYERS:
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    widths.append(0.0)
    return np.array(widths), np.array([density(width) for width in widths])


NORMAL_WIDTHS, NORMAL_HEIGHTS = _ziggurat(
    NORMAL_TAIL,
    math.sqrt(math.pi / 2) * math.erfc(NORMAL_TAIL / math.sqrt(2)),
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
)
EXPONENTIAL_WIDTHS, EXPONENTIAL_HEIGHTS = _ziggurat(
    EXPONENTIAL_TAIL, math.exp(-EXPONENTIAL_TAIL), lambda x: math.exp(-x), lambda y: -math.log(y)
)


@inline
def load_bits(words: Words, at: int) -> Bits:
    """The generator whose state is `words[at : at + 4]`."""
    return words[at], words[at + 1], words[at + 2], words[at + 3]


@inline
def store_bits(words: Words, at: int, bits: Bits) -> None:
    words[at], words[at + 1], words[at + 2], words[at + 3] = bits


@inline
def _rotate(word: np.uint64, left: int) -> np.uint64:
    return (word << np.uint64(left)) | (word >> np.uint64(64 - left))


@inline
def next_word(bits: Bits) -> tuple[np.uint64, Bits]:
    s0, s1, s2, s3 = bits
    word = _rotate(s0 + s3, 23) + s0
    s2 ^= s0
    s3 ^= s1
    return word, (s0 ^ s3, s1 ^ s2, s2 ^ (s1 << np.uint64(17)), _rotate(s3, 45))


@inline
def fraction(word: np.uint64) -> float:
    """The top 53 bits as a number in [0, 1)."""
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53


@inline
def uniform(bits: Bits) -> tuple[float, Bits]:
    """Uniform on [0, 1)."""
    word, bits = next_word(bits)
    return fraction(word), bits


@inline
def signed_layer(bits: Bits) -> tuple[float, np.uint64, Bits]:
    """From one word: a uniform on (−1, 1), and a ziggurat's layer."""
    word, bits = next_word(bits)
    odd = (np.int64(word) >> 10) | 1  # so that it is symmetric about 0
    return float(odd) * 2.0**-53, word & _LAYER_MASK, bits


@inline
def _normal_candidate(bits: Bits) -> tuple[float, np.uint64, Bits]:
    signed, layer, bits = signed_layer(bits)
    return signed * NORMAL_WIDTHS[layer], layer, bits


@kernel
def _normal_edge(x: float, layer: np.uint64, bits: Bits) -> tuple[float, Bits]:
    """Finish a draw that fell in a layer's wedge or in the tail."""
    while abs(x) >= NORMAL_WIDTHS[layer + _ONE]:
        u, bits = uniform(bits)
        if layer == 0:
            v, bits = uniform(bits)
            excess = -math.log(1.0 - u) / NORMAL_TAIL
            if -2.0 * math.log(1.0 - v) > excess * excess:
                return math.copysign(NORMAL_TAIL + excess, x), bits
            continue
        low, high = NORMAL_HEIGHTS[layer], NORMAL_HEIGHTS[layer + _ONE]
        if low + u * (high - low) < math.exp(-0.5 * x * x):
            break
        x, layer, bits = _normal_candidate(bits)
    return x, bits


@inline
def normal(bits: Bits) -> tuple[float, Bits]:
    """Standard normal."""
    x, layer, bits = _normal_candidate(bits)
    if abs(x) < NORMAL_WIDTHS[layer + _ONE]:
        return x, bits
    rarely()
    return _normal_edge(x, layer, bits)


@inline
def _exponential_candidate(bits: Bits) -> tuple[float, np.uint64, Bits]:
    word, bits = next_word(bits)
    layer = word & _LAYER_MASK
    positive = float(np.int64((word >> np.uint64(11)) | _ONE)) * 2.0**-53
    return positive * EXPONENTIAL_WIDTHS[layer], layer, bits


@kernel
def _exponential_edge(x: float, layer: np.uint64, bits: Bits) -> tuple[float, Bits]:
    passed = 0.0
    while x >= EXPONENTIAL_WIDTHS[layer + _ONE]:
        if layer == 0:
            passed += EXPONENTIAL_TAIL  # the tail is the whole distribution again
        else:
            u, bits = uniform(bits)
            low, high = EXPONENTIAL_HEIGHTS[layer], EXPONENTIAL_HEIGHTS[layer + _ONE]
            if low + u * (high - low) < math.exp(-x):
                break
        x, layer, bits = _exponential_candidate(bits)
    return passed + x, bits


@inline
def exponential(bits: Bits) -> tuple[float, Bits]:
    """Exponential with mean 1; never 0."""
    x, layer, bits = _exponential_candidate(bits)
    if x < EXPONENTIAL_WIDTHS[layer + _ONE]:
        return x, bits
    rarely()
    return _exponential_edge(x, layer, bits)


@inline
def gamma_constants(shape: float) -> tuple[float, float]:
    """The `d` and `c` that `gamma` takes, for a shape of 1 or more."""
    d = shape - 1.0 / 3.0
    return d, 1.0 / math.sqrt(9.0 * d)


@inline
def gamma(bits: Bits, d: float, c: float) -> tuple[float, Bits]:
    """Gamma with scale 1 (Marsaglia and Tsang, ACM TOMS 26, 2000).

    With t = c·x, the log of the acceptance probability is −3d·∫₀ᵗ s³/(1 + s) ds, which is at
    least −3d·t⁴/(4·min(1, 1 + t)). That squeeze tightens as the shape grows; the paper's does not.
    """
    while True:
        x, bits = normal(bits)
        u, bits = uniform(bits)
        t = c * x
        root = 1.0 + t
        v = root * root * root
        if u * min(1.0, root) > 0.75 * d * ((t * t) * (t * t)):
            return d * v, bits
        if root > 0.0 and math.log(1.0 - u) < 0.5 * x * x + d * (1.0 - v + math.log(v)):
            return d * v, bits


@kernel
def fill_normals(words: Words, at: int, out: Floats) -> None:
    """Fill a flat array from the generator at `words[at]`."""
    bits = load_bits(words, at)
    for i in range(len(out)):
        out[i], bits = normal(bits)
    store_bits(words, at, bits)
