"""The suite of ISDA 2009 (Herrera and Lozano).

Its first six problems are from CEC 2008 (Tang et al.). Their biases are left out here, so every least cost is 0.
"""

from scaleda.benchmarks import functions as f
from scaleda.benchmarks.problem import Function, Recipe
from scaleda.benchmarks.recipes import fixed, shifted

_USUAL_SIZE = 50


def _cec2008(title: str, function: Function, radius: float) -> Recipe:
    """Return the recipe of a shifted function, whose official file is named after the first word of its title."""
    file = f"cec2008/{title.split()[0].lower()}_shift_func_data.txt"
    return shifted(f"shifted {title}", function, (-radius, radius), _USUAL_SIZE, file)


RECIPES = {
    "f1": _cec2008("sphere", f.sphere, 100),
    "f2": _cec2008("Schwefel 2.21", f.schwefel_2_21, 100),
    "f3": _cec2008("Rosenbrock", f.rosenbrock, 100),
    "f4": _cec2008("Rastrigin", f.rastrigin, 5),
    "f5": _cec2008("Griewank", f.griewank, 600),
    "f6": _cec2008("Ackley", f.ackley, 32),
    "f7": fixed("Schwefel 2.22", f.schwefel_2_22, 10, _USUAL_SIZE),
    "f8": fixed("Schwefel 1.2", f.schwefel_1_2, 65.536, _USUAL_SIZE),
    "f9": fixed("Schaffer F7 around a ring", f.schaffer_7_ring, 100, _USUAL_SIZE),
    "f10": fixed("Bohachevsky", f.bohachevsky, 15, _USUAL_SIZE),
    "f11": fixed("Schaffer F7 along a chain", f.schaffer_7_chain, 100, _USUAL_SIZE),
}
