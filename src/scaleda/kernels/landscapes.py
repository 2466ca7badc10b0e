"""The test functions whose NumPy form would take longer than the optimiser that they measure."""

import math

import numpy as np

from scaleda.common.arrays import Indices, Points, Vector
from scaleda.kernels.jit import exact_kernel, kernel

# Taylor's series of sin πr, highest power first: exact to rounding for |r| ≤ ½.
_SINE = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10, -1, -1))


@exact_kernel
def shift_and_take(points: Points, shift: Vector, columns: Indices) -> Points:
    out = np.empty((len(points), len(columns)))
    for i in range(len(points)):
        for j in range(len(columns)):
            column = np.uint64(columns[j])
            out[i, j] = points[i, column] - shift[column]
    return out


@kernel
def _sine(r: float) -> float:
    """sin πr, in a form that vectorises."""
    series = 0.0
    for coefficient in _SINE:
        series = series * (r * r) + coefficient
    return series * r


@kernel
def ripples(points: Points) -> Vector:
    """Σ (1 − cos 2πz), computed as Σ 2 sin² πz so that it keeps its digits near a minimum."""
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
    out = np.empty(len(points))
    for i in range(len(points)):
        point, total = points[i], 0.0
        for j in range(len(point)):
            total += weights[j] * (point[j] * point[j])
        out[i] = total
    return out


@exact_kernel
def squared_partial_sums(points: Points) -> Vector:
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
    """Rosenbrock's function, moved so that its minimum is at 0."""
    out = np.empty(len(points))
    for i in range(len(points)):
        z, total = points[i], 0.0
        for j in range(len(z) - 1):
            total += 100 * (z[j] * (z[j] + 2) - z[j + 1]) ** 2 + z[j] ** 2
        out[i] = total
    return out


@exact_kernel
def pair_energy(points: Points, lennard_jones: bool) -> Vector:
    """The sum over pairs of particles (three coordinates each) of Lennard-Jones's energy, or Coulomb's."""
    out = np.empty(len(points))
    for i in range(len(points)):
        p, total = points[i], 0.0
        for a in range(0, len(p), 3):
            for b in range(0, a, 3):
                square = (p[a] - p[b]) ** 2 + (p[a + 1] - p[b + 1]) ** 2 + (p[a + 2] - p[b + 2]) ** 2
                if lennard_jones:
                    sixth = 1 / square**3
                    total += 4 * sixth * (sixth - 1)
                else:
                    total += 1 / np.sqrt(square)
        out[i] = total
    return out


@kernel
def _wobble(logs: Vector, signs: Vector) -> None:
    """Add 0.049 (sin c₁h + sin c₂h) to each h."""
    for j in range(len(logs)):
        total = 0.0
        for frequency in (10.0 if signs[j] > 0 else 5.5, 7.9 if signs[j] > 0 else 3.1):
            turns = logs[j] * frequency / np.pi
            whole = np.rint(turns)
            total += _sine(turns - whole) * (1 - 2 * abs(whole - 2 * np.rint(whole / 2)))
        logs[j] += 0.049 * total


@exact_kernel
def distort(points: Points, asymmetry: float) -> Points:
    """CEC 2013's T_osz and then its T_asy. An entry equal to the one above it is not computed again."""
    out, size = np.empty(points.shape), points.shape[1]
    places, logs, signs = np.empty(size, np.int64), np.empty(size), np.empty(size)
    for i in range(len(points)):
        count = 0
        for j in range(size):
            z = points[i, j]
            out[i, j] = out[i - 1, j] if i and z else 0.0
            if z and not (i and z == points[i - 1, j]):
                places[count], logs[count], signs[count] = j, np.log(abs(z)), z
                count += 1
        _wobble(logs[:count], signs)
        for k in range(count):
            h = logs[k]
            if asymmetry and signs[k] > 0:
                h *= 1 + asymmetry * places[k] / max(1, size - 1) * np.exp(h / 2)
            out[i, places[k]] = np.copysign(np.exp(h), signs[k])
    return out
