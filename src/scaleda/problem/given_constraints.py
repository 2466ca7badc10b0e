"""Reading the argument `constraints`, in any of its forms.

It may hold SciPy's constraint objects or dicts: one, several, or several by name. Each becomes a `Constraint`, a
function whose values must lie between two limits. It may instead be a count or a list of names, for values that the
user supplies with each cost, and that are feasible at or below 0.
"""

import inspect
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Array, Mask
from scaleda.common.messages import unknown, warn
from scaleda.problem.arguments import numbers
from scaleda.problem.constraints import Constraint, Limits, Linear
from scaleda.problem.space import Space
from scaleda.rules import POSITIVE, whole

# A linear constraint with more entries than this is treated as any other function. Methods get the others as dense
# matrices, which lets them keep to the constraint exactly, but takes 8 bytes for each entry.
_DENSE_LIMIT = 10**7
# A step that is a multiple of the inverse of this, such as 0.25, adds up without rounding. One such as 0.1 does not.
_BINARY_DENOMINATOR = 2**20


def read_constraints(given: Any, space: Space, tolerance: float) -> tuple[Limits | None, list[Constraint]]:
    """Read and check `constraints`. An equality becomes a band that reaches `tolerance` to each side.

    Returns:
        The limits, or None if there are no constraints; and the functions that the limits apply to. There are no
        functions if the user supplies the values.
    """
    tolerance = POSITIVE.check("constraint_tol", tolerance)
    if isinstance(given, int | np.integer):
        return _supplied_values(given, [], space), []
    if isinstance(given, Mapping) and not _is_scipys_dict(given):
        return _functions(list(given.values()), _checked_names(list(given)), space, tolerance)
    items = _as_list(given)
    if any(isinstance(item, str) for item in items):
        return _supplied_values(len(items), _checked_names(items), space), []
    return _functions(items, [], space, tolerance)


def _as_list(given: Any) -> list[Any]:
    """Return none, one or several constraints as a list. A set has no fixed order, so it does not count as several."""
    if given is None:
        return []
    if isinstance(given, Iterable) and not isinstance(given, str | Mapping | Set):
        return list(given)
    return [given]


def _is_scipys_dict(given: Mapping[Any, Any]) -> bool:
    """Return whether a dict is one constraint in SciPy's older form, and not several constraints by name."""
    return callable(given.get("fun")) or isinstance(given.get("type"), str)


def _checked_names(names: list[Any]) -> list[str]:
    for place, name in enumerate(names):
        if not isinstance(name, str) or not name.strip():
            raise TypeError(f"a constraint's name is {name!r}; give text for all, as in {{'stress': constraint}}")
        if name in names[:place]:
            raise ValueError(f"two constraints are named {name!r}")
    return list(map(str, names))


def _supplied_values(given: object, names: list[str], space: Space) -> Limits | None:
    """Return the limits of `given` values that come with each cost."""
    count = whole(0).check("constraints", given)
    if not count:
        return None
    on_steps = [_may_miss_by_rounding(None, space)]
    return Limits([np.full(count, -np.inf)], [np.zeros(count)], on_steps=on_steps, are_linear=[False], names=names)


def _functions(
    items: list[Any], names: list[str], space: Space, tolerance: float
) -> tuple[Limits | None, list[Constraint]]:
    """Return the limits and the functions of SciPy's constraints."""
    if not items:
        return None, []
    constraints, linear_blocks, equalities, are_linear = [], [], [], []
    for place, item in enumerate(items):
        label = f"constraints[{names[place] if names else place!r}]"
        constraint = _as_constraint(item, space.size, label)
        ends = (numbers("a constraint's limits", end).ravel() for end in (constraint.lower, constraint.upper))
        lower, upper = np.broadcast_arrays(*ends)
        if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            raise ValueError(f"{label} has a lower limit above its upper limit, or one that is NaN")
        band = tolerance * (lower == upper)
        is_equality = band > 0
        matrix = constraint.matrix
        on_steps = _may_miss_by_rounding(matrix, space)
        constraint = constraint._replace(lower=lower - band, upper=upper + band, on_steps=on_steps)
        is_linear = matrix is not None and matrix.shape[0] * space.size <= _DENSE_LIMIT

        constraints.append(constraint)
        equalities.append(is_equality)
        are_linear.append(is_linear)
        if is_linear:
            linear_blocks.append(_linear_block(constraint, is_equality))

    limits = Limits(
        lowers=[each.lower for each in constraints],
        uppers=[each.upper for each in constraints],
        # How many values a nonlinear constraint has is known only once it is evaluated.
        counts=[len(block[0]) for block in linear_blocks] if all(are_linear) else [],
        linear=Linear(*map(np.concatenate, zip(*linear_blocks, strict=True))) if linear_blocks else None,
        all_linear=all(are_linear),
        equal=equalities,
        on_steps=[each.on_steps for each in constraints],
        are_linear=are_linear,
        names=names,
    )
    return limits, constraints


def _linear_block(constraint: Constraint, is_equality: Mask) -> list[Array]:
    """Return the fields of `Linear` for one constraint: its dense matrix, and each row's limits and flags."""
    matrix = constraint.matrix
    dense = matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)
    columns = (constraint.lower, constraint.upper, is_equality, np.asarray(constraint.kept, bool))
    return [dense.astype(float), *(np.broadcast_to(column, len(dense)) for column in columns)]


def _may_miss_by_rounding(matrix: Any, space: Space) -> Mask:
    """Return whether a constraint's values may miss a limit only because steps are rounded, with no way to mend it.

    That holds for a row of a `matrix` that has no continuous variable. Without a matrix, the variables that matter
    are unknown, so one flag stands for all values.
    """
    if matrix is not None:
        return np.ravel(abs(matrix) @ space.is_continuous.astype(float) == 0)
    has_inexact_steps = bool((space.steps * _BINARY_DENOMINATOR % 1).any())
    return np.array([has_inexact_steps or not space.is_continuous.any()])


def _as_constraint(item: Any, size: int, label: str) -> Constraint:
    """Convert one of SciPy's constraints on `size` variables. They are known by their attributes, not their classes."""
    kept = getattr(item, "keep_feasible", False)
    match item:
        case Mapping() if "fun" in item:
            return _from_scipys_dict(item, label)
        case object(A=matrix, lb=low, ub=high):  # This is a LinearConstraint.
            if matrix.shape[1] != size:
                raise ValueError(f"{label} has {matrix.shape[1]} columns, and there are {size} variables")
            return Constraint(np.asarray, (), low, high, kept, matrix)
        case object(fun=fun, lb=low, ub=high):  # This is a NonlinearConstraint.
            return Constraint(fun, (), low, high, kept)
        case object(lb=low, ub=high):  # SciPy also takes Bounds as a constraint.
            return Constraint(np.asarray, (), low, high, kept, sparse.eye_array(size, format="csr"))
    raise TypeError(f"{label} is {item!r}; it must be a NonlinearConstraint or a LinearConstraint")


def _from_scipys_dict(item: Mapping[str, Any], label: str) -> Constraint:
    """Convert the dict that SLSQP takes. Its inequality is feasible at or above 0."""
    kind = str(item.get("type")).lower()
    if kind not in ("eq", "ineq"):
        raise ValueError(unknown("type", item.get("type"), ("eq", "ineq"), f" in {label}"))
    extra = item.keys() - {"type", "fun", "args", "jac"}
    if extra:
        warn(f"{label} has {', '.join(map(repr, extra))}, which scaleda does not use")
    return Constraint(item["fun"], _arguments(item["fun"], item.get("args", ())), 0, 0 if kind == "eq" else np.inf)


def _arguments(fun: Any, args: Any) -> tuple[Any, ...]:
    """Return what follows the point in a call.

    An array is unpacked, as in SciPy, unless the function takes it whole.
    """
    if isinstance(args, tuple | list):
        return tuple(args)
    if np.iterable(args):
        try:
            inspect.signature(fun).bind(None, args)
        except TypeError:
            return tuple(args)
        except ValueError:  # A compiled function may not tell its signature.
            pass
    return (args,)
