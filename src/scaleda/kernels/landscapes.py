"""The parts of the benchmark functions that, in NumPy, would take longer than the optimiser that they measure.

Each takes a point in each row. The suites in `benchmarks/` shift, rotate and combine them.
"""

import math

import numpy as np

from scaleda.common.arrays import Indices, Points, Vector
from scaleda.kernels.jit import exact_kernel, kernel

# These are the coefficients of Taylor's series of sin πr, highest power first. It is exact to rounding for |r| ≤ ½.
_SINE = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10, -1, -1))

# CEC 2013 defines its oscillation by this amplitude, and by two frequencies for each sign of the variable.
_AMPLITUDE = 0.049
_POSITIVE_FREQUENCIES = (10.0, 7.9)
_NEGATIVE_FREQUENCIES = (5.5, 3.1)


@exact_kernel
def shift_and_take(points: Points, shift: Vector, columns: Indices) -> Points:
    """Return `(points - shift)[:, columns]`."""
    out = np.empty((len(points), len(columns)))
    for i in range(len(points)):
        for j in range(len(columns)):
            column = np.uint64(columns[j])
            out[i, j] = points[i, column] - shift[column]
    return out


@kernel
def _sine(r: float) -> float:
    """Return sin πr for |r| ≤ ½, in a form that the compiler can vectorise."""
    series = 0.0
    for coefficient in _SINE:
        series = series * (r * r) + coefficient
    return series * r


@kernel
def ripples(points: Points) -> Vector:
    """Return Σ (1 − cos 2πz) for each point z. It is computed as Σ 2 sin² πz, which keeps its digits near a minimum."""
    count, size = points.shape
    waves, out = np.empty(size), np.empty(count)
    for i in range(count):
        point = points[i]
        for j in range(size):
            waves[j] = _sine(point[j] - np.rint(point[j]))
        total = 0.0
        for j in range(size):
            total += waves[j] * waves[j]
        out[i] = 2 * total
    return out


@kernel
def weighted_squares(points: Points, weights: Vector) -> Vector:
    """Return Σ w z² for each point z."""
    out = np.empty(len(points))
    for i in range(len(points)):
        point, total = points[i], 0.0
        for j in range(len(point)):
            total += weights[j] * (point[j] * point[j])
        out[i] = total
    return out


@exact_kernel
def squared_partial_sums(points: Points) -> Vector:
    """Return Σᵢ (z₁ + … + zᵢ)² for each point z, which is Schwefel's problem 1.2."""
    out = np.empty(len(points))
    for i in range(len(points)):
        running = total = 0.0
        for value in points[i]:
            running += value
            total += running * running
        out[i] = total
    return out


@exact_kernel
def valley(points: Points) -> Vector:
    """Return Rosenbrock's function of each point, moved so that its minimum is at 0."""
    out = np.empty(len(points))
    for i in range(len(points)):
        z, total = points[i], 0.0
        for j in range(len(z) - 1):
            total += 100 * (z[j] * (z[j] + 2) - z[j + 1]) ** 2 + z[j] ** 2
        out[i] = total
    return out


@exact_kernel
def pair_energy(points: Points, lennard_jones: bool) -> Vector:
    """Return the energy of each cluster of particles, which have three coordinates each.

    It is the sum over all pairs of Lennard-Jones's potential, or else of Coulomb's.
    """
    out = np.empty(len(points))
    for i in range(len(points)):
        p, total = points[i], 0.0
        for a in range(0, len(p), 3):
            for b in range(0, a, 3):
                squared_distance = (p[a] - p[b]) ** 2 + (p[a + 1] - p[b + 1]) ** 2 + (p[a + 2] - p[b + 2]) ** 2
                if lennard_jones:
                    attraction = 1 / squared_distance**3
                    total += 4 * attraction * (attraction - 1)
                else:
                    total += 1 / np.sqrt(squared_distance)
        out[i] = total
    return out


@kernel
def _oscillate(logs: Vector, signs: Vector) -> None:
    """Add a (sin c₁h + sin c₂h) to each logarithm h, for the amplitude a and the frequencies c of its sign."""
    for j in range(len(logs)):
        total = 0.0
        first = _POSITIVE_FREQUENCIES[0] if signs[j] > 0 else _NEGATIVE_FREQUENCIES[0]
        second = _POSITIVE_FREQUENCIES[1] if signs[j] > 0 else _NEGATIVE_FREQUENCIES[1]
        for frequency in (first, second):
            # Each whole half turn that is taken off the angle changes the sign of the sine.
            half_turns = logs[j] * frequency / np.pi
            whole = np.rint(half_turns)
            parity = abs(whole - 2 * np.rint(whole / 2))
            total += _sine(half_turns - whole) * (1 - 2 * parity)
        logs[j] += _AMPLITUDE * total


@exact_kernel
def distort(points: Points, asymmetry: float) -> Points:
    """Return the points under CEC 2013's oscillation T_osz, and then under its asymmetry T_asy.

    Both act on the logarithm of an entry's size. An entry that equals the one above it is copied and not computed
    again, which saves most of the work in a batch of finite differences.
    """
    out = np.empty(points.shape)
    size = points.shape[1]
    places, logs, signs = np.empty(size, np.int64), np.empty(size), np.empty(size)
    for i in range(len(points)):
        # The entries that must be computed are packed together, so that the loop over them vectorises.
        count = 0
        for j in range(size):
            z = points[i, j]
            out[i, j] = out[i - 1, j] if i and z else 0.0
            is_repeat = i > 0 and z == points[i - 1, j]
            if z and not is_repeat:
                places[count] = j
                logs[count] = np.log(abs(z))
                signs[count] = z
                count += 1
        _oscillate(logs[:count], signs)
        for k in range(count):
            h = logs[k]
            if asymmetry and signs[k] > 0:
                h *= 1 + asymmetry * places[k] / max(1, size - 1) * np.exp(h / 2)
            out[i, places[k]] = np.copysign(np.exp(h), signs[k])
    return out
