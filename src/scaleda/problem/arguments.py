"""Reading and checking the arguments that are arrays.

A parameter called `name` is the name of the user's argument, with which an error begins.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scaleda.common.arrays import Array, Mask, Points, Vector
from scaleda.common.messages import warn


def numbers(name: str, value: Any) -> Array:
    """Return the value as a new array of floats, with NaN for each masked entry."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("they are complex")
        if isinstance(value, np.ma.MaskedArray):
            return np.asarray(np.ma.filled(value.astype(np.float64), np.nan))
        return np.array(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None


def read_ends(name: str, bounds: Any, size: int | None = None) -> tuple[Vector, Vector]:
    """Return the lower and the upper ends of pairs, or of an object with `lb` and `ub`.

    One range given as `Bounds` stands for all `size` variables, as in SciPy.
    """
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        table = np.column_stack(np.broadcast_arrays(numbers(name, bounds.lb), numbers(name, bounds.ub)))
        if len(table) == 1 and size:
            table = np.repeat(table, size, axis=0)
    else:
        table = _pairs(name, bounds)
    lower, upper = np.ascontiguousarray(table.T)
    for wrong, reason in (
        (np.isnan(lower) | np.isnan(upper), "an end is NaN; use None or inf for no bound"),
        (lower > upper, "low exceeds high"),
        ((lower == np.inf) | (upper == -np.inf), "it holds no finite number"),
    ):
        if wrong.any():
            at = wrong.argmax()
            raise ValueError(f"{name}[{at}] is ({lower[at]:g}, {upper[at]:g}): {reason}")
    return lower, upper


def _pairs(name: str, bounds: Any) -> Array:
    """Return (low, high) pairs as a table of two columns, with None turned into an infinite end."""
    rule = f"{name} must hold a (low, high) pair for each variable"
    way_out = "for (lows, highs), pass scipy.optimize.Bounds(lows, highs)"
    pairs = bounds
    if not isinstance(bounds, np.ndarray) or bounds.dtype == object:
        try:
            pairs = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in bounds]
        except (TypeError, ValueError):
            raise ValueError(f"{rule}, such as [(-5, 5)] * 10; {way_out}") from None
    table = numbers(name, pairs)
    if table.size == 0:
        raise ValueError(f"{rule}, but it is empty")
    if table.ndim != 2 or table.shape[1] != 2:
        raise ValueError(f"{rule}, but its shape is {table.shape}; {way_out}")
    # With two variables, (lows, highs) has the same shape as two pairs. It is suspected if it comes as a tuple of
    # lists, as `curve_fit` takes it, or if reading it as pairs would fix both variables.
    if table.shape == (2, 2) and (table[0] < table[1]).all():
        two_lists = isinstance(bounds, tuple) and not isinstance(bounds[0], tuple)
        if two_lists or (table[:, 0] == table[:, 1]).all():
            first, second = (f"({low:g}, {high:g})" for low, high in table)
            warn(f"{name} is read as {first} for the first variable and {second} for the second; {way_out}")
    return table


def read_points(name: str, value: Any, size: int | None = None) -> Points:
    """Return one point or several as a table with one in each row. Each has `size` variables, if that is given."""
    points = np.atleast_2d(numbers(name, value))
    width = points.shape[1]
    if points.ndim != 2 or not width or (size and width != size):
        rule = f"one point of {size} variables" if size else "one point"
        raise ValueError(f"{name} has shape {np.shape(value)}; it must be {rule}, or several, one in each row")
    if not np.isfinite(points).all():
        raise ValueError(f"{name} holds NaN or infinity")
    return points


def read_integrality(integrality: object, size: int) -> Mask:
    """Return a flag for each of `size` variables. One flag stands for all, and None means that none is whole."""
    flags = numbers("integrality", False if integrality is None else integrality)
    if flags.ndim > 1 or flags.size not in (1, size) or not np.isin(flags, (0, 1)).all():
        raise ValueError(f"integrality must hold True or False for each of the {size} variables")
    return np.broadcast_to(flags == 1, size).copy()


def read_names(names: Sequence[str] | None, size: int) -> list[str] | None:
    """Return a name for each of `size` variables as plain text, or None if there are no names."""
    if names is None:
        return None
    if isinstance(names, str) or len(names) != size:
        raise ValueError(f"names must be a list with a name for each of the {size} variables")
    return [str(name) for name in names]
