"""A generator of normal deviates, written in loops that the compiler vectorises.

Each random 64-bit word is SplitMix64's mixing function (Steele, Lea and Flood 2014) of a key and a position. So any
stretch of the stream can be made on any thread, with the same result. The Box–Muller transform turns the two halves of
a word into a radius and an angle, and those into two deviates in single precision. The logarithm, the sine and the
cosine are written out as series, because a call to the library would stop the vectorisation.

The deviates reach 6.6 standard deviations, and can be exactly 0.
"""

import numpy as np
from numpy import float32 as f32
from numpy import uint64 as u64
from numpy.random import Generator

from scaleda.common.arrays import Points, Singles, Vector
from scaleda.kernels.buffers import empty
from scaleda.kernels.jit import kernel
from scaleda.kernels.threads import spread

# This many deviates are made at a time. More save calls, but would leave the first-level cache before they are used.
TILE = 2048

# These are SplitMix64's increment and its two multipliers.
_STRIDE = u64(0x9E3779B97F4A7C15)
_FIRST_MULTIPLIER = u64(0xBF58476D1CE4E5B9)
_SECOND_MULTIPLIER = u64(0x94D049BB133111EB)

# A single-precision number has this many bits after its exponent. The second constant holds the bits of √½.
_MANTISSA_BITS = 23
_ROOT_HALF_BITS = 0x3F3504F3
_LOG_2 = 0.6931471805599453


@kernel
def fill(key: int, position: int, out: Singles) -> None:
    """Fill `out`, whose length must be even, with deviates from the words that start at `position`."""
    half = len(out) // 2
    cosines, sines = out[:half], out[half:]
    counter = u64(key) + u64(position) * _STRIDE
    for i in range(half):
        word = (counter ^ (counter >> u64(30))) * _FIRST_MULTIPLIER
        counter += _STRIDE  # Adding saves a 64-bit product, for which AVX2 has no instruction.
        word = (word ^ (word >> u64(27))) * _SECOND_MULTIPLIER
        word ^= word >> u64(31)
        high, low = np.int32(word >> u64(33)), np.int32(word)

        # The radius is √(−2 ln u), for the uniform number u = (high + ½) / 2³¹. The numerator is split into
        # 2^exponent · m, with m from √½ to √2. Then ln m is 2 atanh s, whose series converges fast.
        bits = f32(f32(high) + f32(0.5)).view(np.int32)
        exponent = np.int32(np.int32(bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS)
        m = np.int32(bits - (exponent << _MANTISSA_BITS)).view(np.float32)
        s = (m - f32(1)) / (m + f32(1))
        q = s * s
        log = f32(np.int32(exponent - 31)) * f32(_LOG_2)
        log += s * (f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * f32(2 / 7))))
        radius = np.sqrt(abs(f32(2) * log))

        # The angle lies in the right half of the circle, where Taylor's series are short. The lowest bit mirrors it.
        angle = f32(low) * f32(np.pi / 2**32)
        a = angle * angle
        sine = f32(1 / 120) + a * (f32(-1 / 5040) + a * (f32(1 / 362880) - a * f32(1 / 39916800)))
        sine = angle * (f32(1) + a * (f32(-1 / 6) + a * sine))
        cosine = f32(1 / 24) + a * (f32(-1 / 720) + a * (f32(1 / 40320) - a * f32(1 / 3628800)))
        cosine = f32(1) + a * (f32(-1 / 2) + a * cosine)
        cosines[i] = (-radius if low & 1 else radius) * cosine
        sines[i] = radius * sine


@kernel
def _fill_tiles(start: int, stop: int, key: int, out: Singles) -> None:
    for tile in range(start, stop):
        fill(key, tile * TILE, out[tile * TILE : (tile + 1) * TILE])


@kernel
def _sample_tiles(start: int, stop: int, key: int, rows: int, mean: Vector, std: Vector, out: Points) -> None:
    """Fill the tiles of `out` from `start` to `stop`. A tile is so many `rows`."""
    count, size = out.shape
    tile_size = rows * size
    deviates = np.empty(tile_size + tile_size % 2, np.float32)
    for tile in range(start, stop):
        fill(key, tile * len(deviates), deviates)
        for row in range(min(rows, count - tile * rows)):
            point, z = out[tile * rows + row], deviates[row * size :]
            for j in range(size):
                point[j] = mean[j] + std[j] * z[j]


def _key(rng: Generator) -> int:
    """Draw the key of a new stream. It has 63 bits, so that Numba always takes it for a signed integer."""
    return int(rng.bit_generator.random_raw()) >> 1


def deviates(rng: Generator, count: int, size: int) -> Singles:
    """Return standard normal deviates of shape (count, size)."""
    total = count * size
    out = empty((total + total % 2,), np.float32)
    tiles = (total + TILE - 1) // TILE
    spread(_fill_tiles, tiles, total, _key(rng), out)
    return out[:total].reshape(count, size)


def normal(rng: Generator, count: int, mean: Vector, std: Vector) -> Points:
    """Return `count` points with independent normal coordinates, which are drawn, scaled and shifted in one pass."""
    out = empty((count, len(mean)))
    rows = max(1, min(count, TILE // len(mean)))
    tiles = (count + rows - 1) // rows
    spread(_sample_tiles, tiles, out.size, _key(rng), rows, mean, std, out)
    return out
