"""A step in whole numbers that nearly minimises a quadratic, within bounds.

Rounding each variable of the best real step by itself is poor where the variables are coupled. So they are rounded one
after another, and after each, those that are left move to their best values given it. That is the nearest-plane method
of Babai (1986).
"""

import numpy as np

from scaleda.common.arrays import Mask, Matrix, Vector


def rounded_step(wanted: Vector, inverse: Matrix, is_whole: Mask, lower: Vector, upper: Vector) -> Vector:
    """Return a step near the `wanted` one in the metric of a Hessian, of which `inverse` is the inverse.

    The step is whole where `is_whole` says so, and within the bounds, which are whole there too.
    """
    # Variables that must stop at a bound come first, and the reals last, so that they make up for all the rounding.
    is_beyond = (wanted < lower) | (wanted > upper)
    order = np.lexsort((inverse.diagonal(), ~is_whole, ~is_beyond))
    factor = np.linalg.cholesky(inverse[np.ix_(order, order)])
    step, means = np.empty(len(wanted)), wanted[order]
    for place, variable in enumerate(order.tolist()):
        value = round(means[place]) if is_whole[variable] else means[place]
        step[variable] = min(max(value, lower[variable]), upper[variable])
        means[place:] += factor[place:, place] * ((step[variable] - means[place]) / factor[place, place])
    return step
