"""Normal deviates from a counter, in loops that the compiler vectorises.

Each 64-bit word is SplitMix64's mixer (Steele, Lea and Flood 2014) of a key and a position, so any
stretch of the stream can be made on any thread. Box–Muller turns a word into two float32
deviates. They reach 6.6 standard deviations, and can be exactly 0.
"""

import numpy as np
from numpy import float32 as f32
from numpy import uint64 as u64
from numpy.random import Generator

from scaleda.common.arrays import Points, Singles, Vector
from scaleda.kernels.buffers import empty
from scaleda.kernels.jit import kernel
from scaleda.kernels.threads import spread

TILE = 2048  # deviates made at a time: they stay in the first-level cache until they are used
_STRIDE = u64(0x9E3779B97F4A7C15)


@kernel
def fill(key: int, position: int, out: Singles) -> None:
    """Fill `out`, of even length, from the words that start at `position`."""
    half = len(out) // 2
    cosines, sines = out[:half], out[half:]
    counter = u64(key) + u64(position) * _STRIDE
    for i in range(half):
        word = (counter ^ (counter >> u64(30))) * u64(0xBF58476D1CE4E5B9)
        counter += _STRIDE  # by adding, because AVX2 has no 64-bit product
        word = (word ^ (word >> u64(27))) * u64(0x94D049BB133111EB)
        word ^= word >> u64(31)
        high, low = np.int32(word >> u64(33)), np.int32(word)

        # ln u, for u = 2^exponent · m with m in [√½, √2), by the series of atanh.
        bits = f32(f32(high) + f32(0.5)).view(np.int32)
        exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)
        m = np.int32(bits - (exponent << 23)).view(np.float32)
        s = (m - f32(1)) / (m + f32(1))
        q = s * s
        log = f32(np.int32(exponent - 31)) * f32(0.6931471805599453)
        log += s * (f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * f32(2 / 7))))
        radius = np.sqrt(abs(f32(2) * log))

        # An angle in the right half of the circle; the lowest bit mirrors it into the left.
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
    count, size = out.shape
    deviates = np.empty(rows * size + rows * size % 2, np.float32)
    for tile in range(start, stop):
        fill(key, tile * len(deviates), deviates)
        for row in range(min(rows, count - tile * rows)):
            point, z = out[tile * rows + row], deviates[row * size :]
            for j in range(size):
                point[j] = mean[j] + std[j] * z[j]


def _key(rng: Generator) -> int:
    return int(rng.bit_generator.random_raw()) >> 1


def deviates(rng: Generator, count: int, size: int) -> Singles:
    """Standard normal deviates, `count` × `size`."""
    total = count * size
    out = empty((total + total % 2,), np.float32)
    spread(_fill_tiles, -(-total // TILE), total, _key(rng), out)
    return out[:total].reshape(count, size)


def normal(rng: Generator, count: int, mean: Vector, std: Vector) -> Points:
    """`count` points with independent normal coordinates, drawn, scaled and shifted in one pass."""
    out = empty((count, len(mean)))
    rows = max(1, min(count, TILE // len(mean)))
    spread(_sample_tiles, -(-count // rows), out.size, _key(rng), rows, mean, std, out)
    return out
