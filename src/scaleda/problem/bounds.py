"""From `bounds`, `init_bounds` and `x0`, in any of their forms, to a space and the points to try first."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from scaleda.common.arrays import Mask, Points, Vector
from scaleda.common.box import MANY_ALIKE
from scaleda.common.messages import warn
from scaleda.problem.arguments import read_ends, read_integrality, read_names, read_points
from scaleda.problem.labelled import as_vectors, default_names, has_names_for, in_order, is_frame, named_columns
from scaleda.problem.naming import Naming, Parameter
from scaleda.problem.sheets.dialects import columns_under
from scaleda.problem.sheets.reading import read_frame
from scaleda.problem.space import Space
from scaleda.problem.variables import Choice, Real, Variables, element_names, tabulate

_ALIKE = 100  # variables whose starts mostly lie within this factor are of one kind
_GENEROUS = 1e4  # times the start of a fit's parameter: a wider range says nothing of its scale


def read_variables(
    bounds: Any, init_bounds: Any, x0: Any, integrality: Any, names: Sequence[str] | None, is_fit: bool
) -> tuple[Space, Naming, Points | None]:
    table, shapes = _table(bounds, init_bounds, x0, [] if names is None else list(names))
    size = len(table.lb)
    if isinstance(bounds, Mapping) and (names is not None or integrality is not None):
        raise ValueError("bounds is a dict, which gives the names and kinds; leave out names and integrality")
    names = read_names((table.names or None) if names is None else names, size)
    if names and names != table.names and sorted(names) == sorted(table.names):
        raise ValueError("names lists the names of bounds in another order, which would swap them; leave it out")
    flags = named_columns("integrality", integrality)
    if flags and has_names_for("integrality", list(flags), names, size):
        integrality = np.ravel(in_order("integrality", flags, names or default_names(size), "the bounds"))
    integer = read_integrality(table.integrality if integrality is None else integrality, size)
    choices, options = table.choices or {}, np.zeros(size, np.int64)
    integer[list(choices)], options[list(choices)] = True, list(map(len, choices.values()))
    step = np.zeros(size) if table.step is None else table.step
    log = np.zeros(size, bool) if table.log is None else table.log
    space = Space.of(table.lb, table.ub, integer, step, log, names)
    if (empty := space.lower > space.upper).any():
        at = empty.argmax()
        raise ValueError(f"bounds[{at}] is ({table.lb[at]:g}, {table.ub[at]:g}): it holds no whole number")

    naming = _naming(space, shapes, choices, isinstance(bounds, Mapping))
    starts = None if x0 is None else read_points("x0", as_vectors("x0", x0, space, naming), size)
    if starts is None and table.x0 is not None:
        starts = _completed(table.x0, space)
    if starts is not None:
        starts = space.checked("x0", _on_nearest_steps(starts, space))
    init = None if init_bounds is None else _init_ends(init_bounds, space, naming)
    low, high, guessed = _starting_box(space, init, starts)
    if is_fit and starts is not None:
        size = np.abs(starts).max(axis=0)
        guessed |= (low <= 0) & (high >= 0) & (size > 0) & (high / _GENEROUS - low / _GENEROUS > size)
    return space.starts_in(low, high, guessed, options, _least_scales(space, starts, is_fit)), naming, starts


def _least_scales(space: Space, starts: Points | None, is_fit: bool) -> Vector:
    """A variable that passes near 0 has not become a small one. Where its range says little, its start must tell."""
    if starts is None:
        return np.zeros(space.size)
    widths = np.clip(space.upper / 2 - space.lower / 2, 1e-300, np.inf)
    sizes = np.abs(starts).max(axis=0)
    sizes = np.where(sizes > 0, sizes, 1 if sizes.any() else np.nan_to_num(widths, posinf=1))
    small, usual, large = np.quantile(sizes, [0.1, 0.5, 0.9])
    if not is_fit and space.size >= MANY_ALIKE and large < _ALIKE * small:
        return np.full(space.size, usual)
    return np.where(starts.any(axis=0) | (widths < np.inf) & (space.size >= MANY_ALIKE), 0.0, 1.0)


def _table(bounds: Any, init_bounds: Any, x0: Any, names: list[str]) -> tuple[Variables, dict[str, tuple[int, ...]]]:
    """A row for each variable, and the shape of each name if some are arrays."""
    if isinstance(bounds, Mapping):
        return tabulate(bounds)
    if is_frame(bounds):
        bounds = read_frame(bounds)
    kinds = named_columns("bounds", bounds)
    if kinds:  # A Series holds a range under each name.
        return tabulate({name: kind for name, (kind,) in kinds.items()})
    if isinstance(bounds, Real | Choice):
        bounds = [bounds]
    if isinstance(bounds, list | tuple) and any(isinstance(kind, Real | Choice) for kind in bounds):
        return replace(tabulate({f"x{number}": kind for number, kind in enumerate(bounds)})[0], names=[]), {}
    if isinstance(bounds, Variables):
        lower, upper = read_ends("bounds", bounds)
        return replace(bounds, lb=lower, ub=upper), {}
    if bounds is not None and not hasattr(bounds, "lb"):
        return Variables([], *read_ends("bounds", bounds)), {}
    # Without bounds, or with one range for all variables, the other arguments must tell how many there are.
    size, labels = None, []
    if names and (isinstance(x0, Mapping) or isinstance(init_bounds, Mapping)):
        size = len(names)
    elif x0 is not None:
        count, size = read_points("x0", x0).shape
        if size == 1 < count and (bounds is None or np.size(bounds.lb) == 1):
            warn(f"x0 is a column, so it is read as {count} starts of one variable; for one start, pass x0.ravel()")
    if init_bounds is not None and not (names and size):
        ranges = _labelled_ranges(init_bounds, names)
        size = size or len(read_ends("init_bounds", ranges)[0])
        if bounds is None and not names and isinstance(ranges, Variables) and len(ranges.names) == size:
            labels = ranges.names
    if bounds is None and size is None:
        raise ValueError("bounds is None, so give init_bounds or x0 to say where the search starts")
    return Variables(labels, *read_ends("bounds", [(None, None)] * (size or 0) if bounds is None else bounds, size)), {}


def _labelled_ranges(init_bounds: Any, names: Sequence[str]) -> Any:
    """Return `init_bounds` with a pandas table or `Series` of ranges turned into `Variables`.

    A table is read as a sheet, unless it has a column for each of some `names`, and two rows without labels.
    """
    columns = named_columns("init_bounds", init_bounds) or {}
    if not is_frame(init_bounds):
        return Variables(list(columns), *read_ends("init_bounds", init_bounds)) if columns else init_bounds
    has_row_labels = any(isinstance(label, str) for label in getattr(init_bounds, "index", ()))
    if columns.keys() & names and not has_row_labels and "lower" not in columns_under(list(map(str, columns))):
        return Variables(list(columns), *read_ends("init_bounds", list(columns.values())))
    return read_frame(init_bounds, "init_bounds")


def _naming(
    space: Space, shapes: dict[str, tuple[int, ...]], choices: Mapping[int, Sequence[Any]], as_dict: bool
) -> Naming:
    if not (as_dict or choices or space.names or space.integer.any()):
        return Naming()
    parameters, at = [], 0
    for name, shape in shapes.items() or ((name, ()) for name in space.labels):
        parameters.append(Parameter.of(name, shape, bool(space.integer[at]), choices.get(at)))
        at += int(np.prod(shape)) if shape else 1
    return Naming(parameters, as_dict)


def _completed(start: Vector, space: Space) -> Points:
    """A start in which each gap holds the middle of its range."""
    start = np.where(np.isnan(start), space.middle(), start)
    if not np.isfinite(start).all():
        raise ValueError(
            f"variable {space.labels[np.isfinite(start).argmin()]} has an infinite bound, so it needs a start"
        )
    return start[None]


def _on_nearest_steps(starts: Points, space: Space) -> Points:
    inside = space.integer | ((space.lower <= starts) & (starts <= space.upper))
    return np.where(inside, space.rounded(starts.copy()), starts)


def _init_ends(init_bounds: Any, space: Space, naming: Naming) -> tuple[Vector, Vector]:
    """Return the low and high ends of `init_bounds`. A variable that a labelled form leaves out keeps its bounds."""
    if isinstance(init_bounds, Mapping):
        low, high = ({name: ends[side] for name, ends in init_bounds.items()} for side in (0, 1))
        return naming.vector("init_bounds", low, space.lower), naming.vector("init_bounds", high, space.upper)
    ranges = _labelled_ranges(init_bounds, [parameter.name for parameter in naming.parameters])
    if isinstance(ranges, Variables):
        if ranges.x0 is not None:
            warn("init_bounds gives only ranges, so its starts are not used; pass them in bounds, or as x0")
        # A sheet without a column of names gets the default ones, which count only if the variables have them too.
        is_named = ranges.names != default_names(len(ranges.names)) or bool({*ranges.names} & {*(space.names or ())})
        if is_named and has_names_for("init_bounds", ranges.names, space.names, space.size):
            return _ends_by_name(ranges, space, naming)
    return read_ends("init_bounds", ranges, space.size)


def _ends_by_name(ranges: Variables, space: Space, naming: Naming) -> tuple[Vector, Vector]:
    """Return the named `ranges` in the order of the variables. One range may stand for a whole array."""
    shapes = {parameter.name: parameter.shape for parameter in naming.parameters}
    ends = dict(zip(space.labels, zip(space.lower, space.upper, strict=True), strict=True))
    for name, *pair in zip(ranges.names, *read_ends("init_bounds", ranges), strict=True):
        ends |= dict.fromkeys(element_names(name, shapes.get(name, ())), tuple(pair))
    low, high = np.array(in_order("init_bounds", ends, space.labels, "the bounds")).T
    return low, high


def _starting_box(
    space: Space, init: tuple[Vector, Vector] | None, starts: Points | None
) -> tuple[Vector, Vector, Mask]:
    """Its ends, and where one of them had to be guessed from the start."""
    low, high = lower, upper = space.lower, space.upper
    if init is not None:
        if len(init[0]) != len(lower):
            raise ValueError(f"init_bounds has {len(init[0])} variables, and bounds has {len(lower)}")
        low, high = np.maximum(lower, init[0]), np.minimum(upper, init[1])
        if (empty := (low >= high) & (lower < upper)).any():
            at = empty.argmax()
            raise ValueError(
                f"init_bounds[{at}] is ({init[0][at]:g}, {init[1][at]:g}): it must cover a range "
                f"within the bounds ({lower[at]:g}, {upper[at]:g})"
            )
    endless = np.isinf(low) | np.isinf(high)
    if not endless.any():
        return low, high, endless
    if starts is None:
        raise ValueError(
            f"bounds[{endless.argmax()}] is infinite, so give finite init_bounds, or x0, to say where the search starts"
        )
    radius = np.maximum(1, np.abs(starts).max(axis=0) / 2)
    inside = np.clip(starts, low, high)
    return (
        np.where(np.isinf(low), inside.min(axis=0) - radius, low),
        np.where(np.isinf(high), inside.max(axis=0) + radius, high),
        endless,
    )
