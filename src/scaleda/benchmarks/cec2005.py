"""F1 to F14 of CEC 2005 (Suganthan, Hansen, Liang, Deb, Chen, Auger and Tiwari), with their biases."""

import zlib
from dataclasses import replace
from math import ceil

import numpy as np

from scaleda.benchmarks import functions as f
from scaleda.benchmarks.instance import MATRIX_LIMIT, Instance
from scaleda.benchmarks.problem import Function, Landscape, Recipe
from scaleda.benchmarks.recipes import shifted
from scaleda.common.arrays import Points, Vector

_USUAL_SIZE = 50
_WIDE = (-100.0, 100.0)  # Most of the problems have this box.
_NOISE = 0.4  # F4 multiplies its cost by 1 + this times the size of a standard normal number.
_SECOND_MATRIX_ROW = 100  # The official file of F12 has matrix a, then matrix b from this row, and then the optimum.


def _entry(
    title: str,
    function: Function,
    box: tuple[float, float],
    file: str,
    bias: float,
    matrix: str = "",
    condition: float = 1,
) -> Recipe:
    """Return the recipe of a shifted function, which is also rotated if `matrix` names the start of a file's name."""
    linear_map = (f"cec2005/{matrix}", condition) if matrix else None
    return shifted(title, function, box, _USUAL_SIZE, f"cec2005/{file}_data.txt", linear_map, bias)


def _noisy_schwefel(z: Points) -> Vector:
    """Return the costs of F4. The noise is seeded by the point's bits, so that a run can be repeated on any workers."""
    noise = [np.random.default_rng(zlib.crc32(point.tobytes())).standard_normal() for point in z]
    return np.asarray(f.schwefel_1_2(z) * (1 + _NOISE * np.abs(noise)))


def _schwefel_2_6(instance: Instance) -> Landscape:
    """Return F5, max |A (x − o)|. The first quarter of o is on the lower bound, and the last on the upper."""
    size = instance.size
    optimum = instance.shift("", _WIDE)
    matrix = instance.rng.integers(-99, 100, (size, size)).astype(float)
    table = instance.official("cec2005/schwefel_206_data.txt", size)
    if table is not None:
        optimum = table[0].copy()
        matrix = table[1 : size + 1]
    lower, upper = _WIDE
    optimum[: ceil(size / 4)] = lower
    optimum[max(1, 3 * size // 4) - 1 :] = upper
    transposed = np.ascontiguousarray(matrix.T)
    return Landscape(lambda x: f.schwefel_2_21(f.rotated(x - optimum, transposed)), size, _WIDE, optimum, bias=-310)


def _open_griewank(instance: Instance) -> Landscape:
    """Return F7, which has no bounds. Its optimum lies outside the box where the search starts."""
    recipe = _entry("", f.griewank, (-600, 0), "griewank_func", -180, "griewank", 3)
    return replace(recipe.build(instance), box=(0, 600), unbounded=True)


def _ackley_on_bounds(instance: Instance) -> Landscape:
    """Return F8, whose optimum has every other variable on the lower bound."""
    landscape = _entry("", f.ackley, (-32, 32), "ackley_func", -140, "ackley", 100).build(instance)
    assert landscape.x_opt is not None
    # The function shifts by this very array, so changing it moves the optimum.
    landscape.x_opt[: instance.size // 2 * 2 : 2] = -32
    return landscape


def _schwefel_2_13(instance: Instance) -> Landscape:
    """Return F12, the squared length of a (sin x − sin o) + b (cos x − cos o), where a and b are matrices."""
    size = instance.size
    box = (-np.pi, np.pi)
    optimum = instance.shift("", box)
    a, b = instance.rng.integers(-100, 101, (2, size, size))
    table = instance.official("cec2005/schwefel_213_data.txt", size)
    if table is not None:
        a = table[:size]
        b = table[_SECOND_MATRIX_ROW : _SECOND_MATRIX_ROW + size]
        optimum = table[2 * _SECOND_MATRIX_ROW].copy()
    stacked = np.vstack([a.T, b.T]).astype(float)
    waves_at_optimum = np.concatenate([np.sin(optimum), np.cos(optimum)])

    def function(x: Points) -> Vector:
        waves = np.hstack([np.sin(x), np.cos(x)])
        return f.sphere(f.rotated(waves - waves_at_optimum, stacked))

    return Landscape(function, size, box, optimum, bias=-460)


RECIPES = {
    "f1": _entry("shifted sphere", f.sphere, _WIDE, "sphere_func", -450),
    "f2": _entry("shifted Schwefel 1.2", f.schwefel_1_2, _WIDE, "schwefel_102", -450),
    "f3": _entry("shifted rotated elliptic", f.elliptic, _WIDE, "high_cond_elliptic_rot", -450, "elliptic"),
    "f4": _entry("shifted Schwefel 1.2 with noise", _noisy_schwefel, _WIDE, "schwefel_102", -450),
    "f5": Recipe("Schwefel 2.6, optimum on the bounds", _schwefel_2_6, _USUAL_SIZE, most=MATRIX_LIMIT),
    "f6": _entry("shifted Rosenbrock", f.rosenbrock, _WIDE, "rosenbrock_func", 390),
    "f7": Recipe("shifted rotated Griewank, no bounds", _open_griewank, _USUAL_SIZE, most=MATRIX_LIMIT),
    "f8": Recipe("shifted rotated Ackley, optimum on the bounds", _ackley_on_bounds, _USUAL_SIZE, most=MATRIX_LIMIT),
    "f9": _entry("shifted Rastrigin", f.rastrigin, (-5, 5), "rastrigin_func", -330),
    "f10": _entry("shifted rotated Rastrigin", f.rastrigin, (-5, 5), "rastrigin_func", -330, "rastrigin", 2),
    "f11": _entry("shifted rotated Weierstrass", f.weierstrass, (-0.5, 0.5), "weierstrass", 90, "weierstrass", 5),
    "f12": Recipe("Schwefel 2.13", _schwefel_2_13, _USUAL_SIZE, most=MATRIX_LIMIT),
    "f13": _entry("shifted Griewank of Rosenbrock", f.griewank_of_rosenbrock, (-3, 1), "EF8F2_func", -130),
    "f14": _entry("shifted rotated Schaffer F6", f.schaffer_6_ring, _WIDE, "E_ScafferF6_func", -300, "E_ScafferF6", 3),
}
