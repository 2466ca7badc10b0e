"""The argument `constraints`, in any of its forms."""

from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
from scipy import sparse

from scaleda.common.messages import unknown, warn
from scaleda.problem.arguments import numbers
from scaleda.problem.constraints import Constraint, Limits, Linear
from scaleda.problem.space import Space
from scaleda.rules import POSITIVE, whole

_DENSE_LIMIT = 10**7  # entries of a linear constraint's matrix, beyond which it is treated as any other function


def read_constraints(given: Any, space: Space, tolerance: float) -> tuple[Limits | None, list[Constraint]]:
    """The limits, and the functions that they apply to. A count, or names, stand for values that the user supplies."""
    tolerance = POSITIVE.check("constraint_tol", tolerance)
    names: list[str] = []
    if isinstance(given, Mapping) and not _is_scipys(given):
        names, given = _checked(list(given)), list(given.values())
    elif isinstance(given, Iterable) and not isinstance(given, str | Mapping | Set | np.ndarray):
        given = list(given)
    elif not isinstance(given, list | tuple | np.ndarray | int | np.integer):
        given = [] if given is None else [given]
    if not names and not np.isscalar(given) and any(isinstance(item, str) for item in given):
        names, given = _checked(list(given)), len(given)
    if isinstance(given, int | np.integer):
        count, on_steps = whole(0).check("constraints", given), [np.array([_rounds(space)])]
        limits = Limits(
            [np.full(count, -np.inf)], [np.zeros(count)], on_steps=on_steps, are_linear=[False], names=names
        )
        return (limits if count else None), []
    constraints, rows, equal, are_linear = [], [], [], []
    for place, item in enumerate(given):
        label = f"constraints[{names[place] if names else place!r}]"
        constraint = _read(item, space.size, label)
        ends = (numbers("a constraint's limits", end).ravel() for end in (constraint.lower, constraint.upper))
        lower, upper = np.broadcast_arrays(*ends)
        if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            raise ValueError(f"{label} has a lower limit above its upper limit, or one that is NaN")
        band, matrix = tolerance * (lower == upper), constraint.matrix
        rounds = np.array([_rounds(space)]) if matrix is None else abs(matrix) @ space.is_continuous.astype(float) == 0
        equal.append(band > 0)
        constraint = constraint._replace(lower=lower - band, upper=upper + band, on_steps=np.ravel(rounds))
        constraints.append(constraint)
        are_linear.append(matrix is not None and matrix.shape[0] * space.size <= _DENSE_LIMIT)
        if are_linear[-1]:
            columns = (constraint.lower, constraint.upper, band > 0, np.asarray(constraint.kept, bool))
            dense = matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)
            rows.append([dense.astype(float), *(np.broadcast_to(column, len(dense)) for column in columns)])
    if not constraints:
        return None, []
    return Limits(
        lowers=[each.lower for each in constraints],
        uppers=[each.upper for each in constraints],
        counts=[len(row[0]) for row in rows] if all(are_linear) else [],
        linear=Linear(*map(np.concatenate, zip(*rows, strict=True))) if rows else None,
        all_linear=all(are_linear),
        equal=equal,
        on_steps=[each.on_steps for each in constraints],
        are_linear=are_linear,
        names=names,
    ), constraints


def _is_scipys(given: Mapping[Any, Any]) -> bool:
    return callable(given.get("fun")) or isinstance(given.get("type"), str)


def _checked(names: list[Any]) -> list[str]:
    for place, name in enumerate(names):
        if not isinstance(name, str) or not name.strip():
            raise TypeError(f"a constraint's name is {name!r}; give text for all, as in {{'stress': constraint}}")
        if name in names[:place]:
            raise ValueError(f"two constraints are named {name!r}")
    return list(map(str, names))


def _rounds(space: Space) -> bool:
    """Whether a function of unknown variables may miss a limit through the rounding of steps alone."""
    return not space.is_continuous.any() or bool((space.steps * 2**20 % 1).any())


def _read(item: Any, size: int, name: str) -> Constraint:
    kept = getattr(item, "keep_feasible", False)
    match item:
        case Mapping() if "fun" in item:  # the form that scipy.optimize.minimize also takes
            if (kind := str(item.get("type")).lower()) not in ("eq", "ineq"):
                raise ValueError(unknown("type", item.get("type"), ("eq", "ineq"), f" in {name}"))
            if extra := item.keys() - {"type", "fun", "args", "jac"}:
                warn(f"{name} has {', '.join(map(repr, extra))}, which scaleda does not use")
            args = item.get("args", ())
            is_sequence = np.iterable(args) and not isinstance(args, str | bytes | Mapping)
            args = tuple(args) if is_sequence else (args,)  # SciPy unpacks an array as well.
            return Constraint(item["fun"], args, 0, 0 if kind == "eq" else np.inf)
        case object(A=matrix, lb=low, ub=high):
            if matrix.shape[1] != size:
                raise ValueError(f"{name} has {matrix.shape[1]} columns, and there are {size} variables")
            return Constraint(np.asarray, (), low, high, kept, matrix)
        case object(fun=fun, lb=low, ub=high):
            return Constraint(fun, (), low, high, kept)
        case object(lb=low, ub=high):
            return Constraint(np.asarray, (), low, high, kept, sparse.eye_array(size, format="csr"))
    raise TypeError(f"{name} is {item!r}; it must be a NonlinearConstraint or a LinearConstraint")
