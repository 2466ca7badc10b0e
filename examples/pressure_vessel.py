"""A constrained design with integer choices: the pressure vessel of Sandgren (1990).

Plate comes in sixteenths of an inch. The cheapest vessel known costs 6059.714.
"""

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import scaleda

SIXTEENTH = 0.0625


def price(x):
    shell, head, radius, length = x * [SIXTEENTH, SIXTEENTH, 1, 1]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius


def volume(x):
    radius, length = x[2:]
    return np.pi * radius**2 * (length + 4 / 3 * radius)


def main(max_evals=200_000):
    thick_enough = LinearConstraint([[SIXTEENTH, 0, -0.0193, 0], [0, SIXTEENTH, -0.00954, 0]], 0, np.inf)
    return scaleda.minimize(
        price,
        [(1, 99), (1, 99), (10, 200), (10, 200)],
        names=["shell", "head", "radius", "length"],
        integrality=[True, True, False, False],
        constraints=[thick_enough, NonlinearConstraint(volume, 1_296_000, np.inf)],
        max_evals=max_evals,
        seed=0,
    )


if __name__ == "__main__":
    print(main())
