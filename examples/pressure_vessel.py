"""A constrained design from stock plate: the pressure vessel of Sandgren (1990).

Plate comes in sixteenths of an inch. The cheapest vessel known costs 6059.714.
"""

import numpy as np
from scipy.optimize import NonlinearConstraint

import scaleda

PLATE = scaleda.Real(0.0625, 6.1875, step=0.0625)
DESIGN = {"shell": PLATE, "head": PLATE, "radius": (10, 200), "length": (10, 200)}


def price(shell, head, radius, length):
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius


def volume(vessel):
    return np.pi * vessel["radius"] ** 2 * (vessel["length"] + 4 / 3 * vessel["radius"])


def thickness_to_spare(vessel):
    return [vessel["shell"] - 0.0193 * vessel["radius"], vessel["head"] - 0.00954 * vessel["radius"]]


def main(max_evals=8000):
    constraints = [NonlinearConstraint(thickness_to_spare, 0, np.inf), NonlinearConstraint(volume, 1_296_000, np.inf)]
    return scaleda.minimize(
        lambda vessel: price(**vessel), DESIGN, constraints=constraints, max_evals=max_evals, seed=0
    )


if __name__ == "__main__":
    print(main())
