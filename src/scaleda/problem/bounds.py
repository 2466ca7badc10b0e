"""From `bounds`, `init_bounds` and `x0`, in any of their forms, to a space and the points to try first.

Every form of `bounds` first becomes one table of `Variables`, and that becomes the `Space`. The search starts in a box
within it: `init_bounds`, or else the bounds, or else a box around the starts where the bounds are infinite. Where a
range says little about a variable's scale, the size of its start is used instead.
"""

import math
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

# Variables are taken to be of one kind, and share a scale, if most of their starts lie within this factor of each
# other. A larger factor would give a common scale to quantities in different units.
_ALIKE_FACTOR = 100
# This share of the smallest starts, and of the largest, is left out of that test. A few may be near 0 by chance.
_OUTLYING_SHARE = 0.1
# In a fit, a range about 0 that is this many times wider than the start is a formality, and says nothing of the scale.
_GENEROUS_FACTOR = 1e4
# Where a bound is infinite, the starting box reaches this share of the start's size beyond the start. A wider box
# explores more, but makes less use of a good start.
_RELATIVE_RADIUS = 0.5
# The box reaches at least this far, so that a start at 0 has one too.
_LEAST_RADIUS = 1
# A fixed variable is given this half-width in place of 0, so that no scale is 0.
_LEAST_HALF_WIDTH = 1e-300


def read_variables(
    bounds: Any, init_bounds: Any, x0: Any, integrality: Any, names: Sequence[str] | None, is_fit: bool
) -> tuple[Space, Naming, Points | None]:
    """Read and check the arguments of `minimize` that describe the variables.

    `is_fit` says that the cost is a sum of squares, whose parameters usually each have a scale of their own.

    Returns:
        The space, the naming of its variables, and the starts with one in each row, or None if there are none.
    """
    table, shapes = _table(bounds, init_bounds, x0, [] if names is None else list(names))
    as_dict = isinstance(bounds, Mapping)
    if as_dict and (names is not None or integrality is not None):
        raise ValueError("bounds is a dict, which gives the names and kinds; leave out names and integrality")
    space = _space(table, integrality, names)
    choices = table.choices or {}
    naming = _naming(space, shapes, choices, as_dict)
    starts = _starts(x0, table, space, naming)

    init = None if init_bounds is None else _init_ends(init_bounds, space, naming)
    low, high, guessed = _starting_box(space, init, starts)
    if is_fit and starts is not None:
        sizes = np.abs(starts).max(axis=0)
        is_generous = high / _GENEROUS_FACTOR - low / _GENEROUS_FACTOR > sizes  # Dividing first avoids an overflow.
        guessed |= (low <= 0) & (high >= 0) & (sizes > 0) & is_generous

    option_counts = np.zeros(space.size, np.int64)
    option_counts[list(choices)] = [len(options) for options in choices.values()]
    return space.starts_in(low, high, guessed, option_counts, _least_scales(space, starts, is_fit)), naming, starts


def _table(bounds: Any, init_bounds: Any, x0: Any, names: list[str]) -> tuple[Variables, dict[str, tuple[int, ...]]]:
    """Return a row for each variable, and the shape under each name if `bounds` gives kinds by name."""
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
        table, _ = tabulate(dict(zip(default_names(len(bounds)), bounds, strict=True)))
        return replace(table, names=[]), {}
    if isinstance(bounds, Variables):
        lower, upper = read_ends("bounds", bounds)
        return replace(bounds, lb=lower, ub=upper), {}
    if bounds is None or hasattr(bounds, "lb"):
        return _table_of_unknown_size(bounds, init_bounds, x0, names), {}
    return Variables([], *read_ends("bounds", bounds)), {}


def _table_of_unknown_size(bounds: Any, init_bounds: Any, x0: Any, names: list[str]) -> Variables:
    """Read None, or SciPy's `Bounds` that may hold one range for all. The other arguments tell how many there are."""
    size = None
    if names and (isinstance(x0, Mapping) or isinstance(init_bounds, Mapping)):
        size = len(names)
    elif x0 is not None:
        count, size = read_points("x0", x0).shape
        if size == 1 < count and (bounds is None or np.size(bounds.lb) == 1):
            warn(f"x0 is a column, so it is read as {count} starts of one variable; for one start, pass x0.ravel()")

    # If nothing else names the variables, a labelled `init_bounds` does.
    labels = []
    if init_bounds is not None and not (names and size):
        ranges = _labelled_ranges(init_bounds, names)
        size = size or len(read_ends("init_bounds", ranges)[0])
        if bounds is None and not names and isinstance(ranges, Variables) and len(ranges.names) == size:
            labels = ranges.names

    if bounds is None:
        if size is None:
            raise ValueError("bounds is None, so give init_bounds or x0 to say where the search starts")
        bounds = [(None, None)] * size
    return Variables(labels, *read_ends("bounds", bounds, size))


def _space(table: Variables, integrality: Any, names: Sequence[str] | None) -> Space:
    """Return the space of a table. The arguments `integrality` and `names` replace the table's own."""
    size = len(table.lb)
    if names is None:
        names = table.names or None
    names = read_names(names, size)
    if names and names != table.names and sorted(names) == sorted(table.names):
        raise ValueError("names lists the names of bounds in another order, which would swap them; leave it out")

    flags = named_columns("integrality", integrality)
    if flags and has_names_for("integrality", list(flags), names, size):
        integrality = np.ravel(in_order("integrality", flags, names or default_names(size), "the bounds"))
    integer = read_integrality(table.integrality if integrality is None else integrality, size)
    integer[list(table.choices or {})] = True

    step = np.zeros(size) if table.step is None else table.step
    log = np.zeros(size, bool) if table.log is None else table.log
    space = Space.of(table.lb, table.ub, integer, step, log, names)
    empty = space.lower > space.upper
    if empty.any():
        at = empty.argmax()
        raise ValueError(f"bounds[{at}] is ({table.lb[at]:g}, {table.ub[at]:g}): it holds no whole number")
    return space


def _naming(
    space: Space, shapes: dict[str, tuple[int, ...]], choices: Mapping[int, Sequence[Any]], as_dict: bool
) -> Naming:
    """Return the map between vectors and named values. It is empty if all variables are unnamed reals."""
    if not (as_dict or choices or space.names or space.integer.any()):
        return Naming()
    parameters, at = [], 0
    for name, shape in shapes.items() or ((name, ()) for name in space.labels):
        parameters.append(Parameter.of(name, shape, bool(space.integer[at]), choices.get(at)))
        at += math.prod(shape)
    return Naming(parameters, as_dict)


def _starts(x0: Any, table: Variables, space: Space, naming: Naming) -> Points | None:
    """Return `x0`, or else the start that the bounds give, moved to the nearest steps and checked."""
    if x0 is not None:
        starts = read_points("x0", as_vectors("x0", x0, space, naming), space.size)
    elif table.x0 is not None:
        starts = _completed(table.x0, space)
    else:
        return None
    # Rounding would move a stepped value that is out of bounds inside them, and hide the mistake.
    may_be_rounded = space.integer | ((space.lower <= starts) & (starts <= space.upper))
    return space.checked("x0", np.where(may_be_rounded, space.rounded(starts.copy()), starts))


def _completed(start: Vector, space: Space) -> Points:
    """Return one start in which each NaN is replaced by the middle of its range."""
    start = np.where(np.isnan(start), space.middle(), start)
    if not np.isfinite(start).all():
        name = space.labels[np.isfinite(start).argmin()]
        raise ValueError(f"variable {name} has an infinite bound, so it needs a start")
    return start[None]


def _init_ends(init_bounds: Any, space: Space, naming: Naming) -> tuple[Vector, Vector]:
    """Return the low and high ends of `init_bounds`. A variable that a labelled form leaves out keeps its bounds."""
    if isinstance(init_bounds, Mapping):
        low = {name: ends[0] for name, ends in init_bounds.items()}
        high = {name: ends[1] for name, ends in init_bounds.items()}
        return naming.vector("init_bounds", low, space.lower), naming.vector("init_bounds", high, space.upper)
    ranges = _labelled_ranges(init_bounds, [parameter.name for parameter in naming.parameters])
    if isinstance(ranges, Variables):
        if ranges.x0 is not None:
            warn("init_bounds gives only ranges, so its starts are not used; pass them in bounds, or as x0")
        # A sheet without a column of names gets the default ones, which count only if the variables have them too.
        has_default_names = ranges.names == default_names(len(ranges.names))
        is_named = not has_default_names or not set(ranges.names).isdisjoint(space.names or ())
        if is_named and has_names_for("init_bounds", ranges.names, space.names, space.size):
            return _ends_by_name(ranges, space, naming)
    return read_ends("init_bounds", ranges, space.size)


def _labelled_ranges(init_bounds: Any, names: Sequence[str]) -> Any:
    """Return `init_bounds` with a pandas table or `Series` of ranges turned into `Variables`.

    A table is read as a sheet, unless its headings are among the variables' `names` and its rows have no labels. Each
    column is then the range of one variable.
    """
    columns = named_columns("init_bounds", init_bounds) or {}
    if not is_frame(init_bounds):
        return Variables(list(columns), *read_ends("init_bounds", init_bounds)) if columns else init_bounds
    has_row_labels = any(isinstance(label, str) for label in getattr(init_bounds, "index", ()))
    if columns.keys() & names and not has_row_labels and "lower" not in columns_under(list(map(str, columns))):
        return Variables(list(columns), *read_ends("init_bounds", list(columns.values())))
    return read_frame(init_bounds, "init_bounds")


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
    """Return the ends of the box in which the search starts, and where an end had to be guessed from the starts."""
    lower, upper = space.lower, space.upper
    low, high = lower, upper
    if init is not None:
        init_low, init_high = init
        if len(init_low) != len(lower):
            raise ValueError(f"init_bounds has {len(init_low)} variables, and bounds has {len(lower)}")
        low, high = np.maximum(lower, init_low), np.minimum(upper, init_high)
        empty = (low >= high) & (lower < upper)
        if empty.any():
            at = empty.argmax()
            raise ValueError(
                f"init_bounds[{at}] is ({init_low[at]:g}, {init_high[at]:g}): it must cover a range "
                f"within the bounds ({lower[at]:g}, {upper[at]:g})"
            )
    endless = np.isinf(low) | np.isinf(high)
    if not endless.any():
        return low, high, endless
    if starts is None:
        raise ValueError(
            f"bounds[{endless.argmax()}] is infinite, so give finite init_bounds, or x0, to say where the search starts"
        )
    radius = np.maximum(_LEAST_RADIUS, _RELATIVE_RADIUS * np.abs(starts).max(axis=0))
    inside = np.clip(starts, low, high)
    return (
        np.where(np.isinf(low), inside.min(axis=0) - radius, low),
        np.where(np.isinf(high), inside.max(axis=0) + radius, high),
        endless,
    )


def _least_scales(space: Space, starts: Points | None, is_fit: bool) -> Vector:
    """Return a floor under each variable's scale.

    Where a range says little, the size of a variable's value serves as its scale. A value that passes near 0 would
    then make the steps tiny, and the floor prevents that.
    """
    if starts is None:
        return np.zeros(space.size)
    half_widths = np.clip(space.upper / 2 - space.lower / 2, _LEAST_HALF_WIDTH, np.inf)
    sizes = np.abs(starts).max(axis=0)
    # A start of 0 has no size. It counts as 1, unless all starts are 0 and only the ranges can tell.
    stand_in = 1 if sizes.any() else np.nan_to_num(half_widths, posinf=1)
    sizes = np.where(sizes > 0, sizes, stand_in)

    # Many variables of one kind, such as the weights of a network, share their median size.
    are_many = space.size >= MANY_ALIKE
    small, median, large = np.quantile(sizes, [_OUTLYING_SHARE, 0.5, 1 - _OUTLYING_SHARE])
    if not is_fit and are_many and large < _ALIKE_FACTOR * small:
        return np.full(space.size, median)

    # Otherwise only a variable that starts at 0 gets a floor, unless it is one of many and has a finite range.
    needs_no_floor = starts.any(axis=0) | ((half_widths < np.inf) & are_many)
    return np.where(needs_no_floor, 0.0, 1.0)
