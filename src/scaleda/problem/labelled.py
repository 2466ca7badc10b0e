"""Arguments that carry labels: dicts, and pandas tables and rows.

Their values are put in the order of the problem's variables, constraints or told points. A label that is missing,
unknown or repeated is an error. A pandas object without labels of text is read by position, like an array. pandas is
never imported: its objects are known by their attributes.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from scaleda.common.arrays import Points, Vector
from scaleda.common.messages import some, warn
from scaleda.problem.arguments import numbers
from scaleda.problem.naming import Naming, Parameter
from scaleda.problem.space import Space
from scaleda.problem.variables import element_names, flattened


def is_frame(value: object) -> bool:
    """Return whether it is a table with named columns, such as pandas' `DataFrame`."""
    return hasattr(value, "columns") and hasattr(value, "to_numpy")


def is_series(value: object) -> bool:
    """Return whether it is one labelled row or column, such as pandas' `Series`."""
    return hasattr(value, "index") and hasattr(value, "to_numpy") and not is_frame(value)


def named_columns(what: str, value: Any) -> dict[str, list[Any]] | None:
    """Return the columns of a table by their headings, or None if it has no headings of text.

    A `Series` is a table of one row. Errors call the value `what`.
    """
    if not is_frame(value) and not is_series(value):
        return None
    labels = list(value.columns if is_frame(value) else value.index)
    if not any(isinstance(label, str) for label in labels):
        return None
    repeated = [repr(label) for label, count in Counter(labels).items() if count > 1]
    if repeated:
        raise ValueError(f"{what} has {some(repeated)} more than once")
    if is_frame(value):
        return {label: list(value[label]) for label in labels}
    return {label: [cell] for label, cell in zip(labels, value, strict=True)}


def in_order(what: str, labelled: Mapping[Any, Any], names: Sequence[str], owner: str) -> list[Any]:
    """Return the value for each of `names`. Errors say that the names come from `owner`, such as "the bounds"."""
    extra = sorted(map(repr, labelled.keys() - set(names)))
    missing = [repr(name) for name in names if name not in labelled]
    faults = []
    if extra:
        faults.append(f"{some(extra)}, which {owner} do not name")
    if missing:
        faults.append(f"no value for {some(missing)}")
    if faults:
        raise ValueError(f"{what} has {', and '.join(faults)}")
    return [labelled[name] for name in names]


def default_names(size: int) -> list[str]:
    """Return the names under which results and logs show variables that the user did not name."""
    return [f"x{number}" for number in range(size)]


def has_names_for(what: str, labels: Sequence[Any], names: Sequence[str] | None, size: int) -> bool:
    """Return whether `labels` can be matched with the `size` variables. If not, warn that position decides."""
    if names or set(labels) == set(default_names(size)):
        return True
    warn(f"{what} has labels, but the variables have no names, so it is read by position; pass names to match them")
    return False


def as_vectors(what: str, points: Any, space: Space, naming: Naming) -> Any:
    """Return one point or several, with every dict, pandas table and pandas row among them turned into numbers."""
    if isinstance(points, Mapping):
        return naming.vector(what, points)
    if isinstance(points, list | tuple) and any(isinstance(point, Mapping) or is_series(point) for point in points):
        return [as_vectors(what, point, space, naming) for point in points]
    columns = named_columns(what, points)
    if columns is None or not has_names_for(what, list(columns), space.names, space.size):
        return points
    table = _table_of_points(what, columns, space, naming)
    return table if is_frame(points) else table[0]


def _table_of_points(what: str, columns: dict[str, list[Any]], space: Space, naming: Naming) -> Points:
    """Return a row for each point. An array variable may have one column of arrays, or a column for each element."""
    parameters = naming.parameters or [Parameter(label, [], whole=False) for label in space.labels]
    # Each column that is expected gets a parameter of its own.
    expected = []
    for parameter in parameters:
        elements = element_names(parameter.name, parameter.shape)
        if parameter.name in columns or columns.keys().isdisjoint(elements):
            expected.append(parameter)
        else:
            expected += [Parameter.of(name, (), parameter.whole, parameter.options) for name in elements]
    ordered = in_order(what, columns, [parameter.name for parameter in expected], "the bounds")
    blocks = []
    for parameter, cells in zip(expected, ordered, strict=True):
        try:
            blocks.append(_column_values(cells, parameter, naming.as_dict))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{what}[{parameter.name!r}]: {error}") from None
    return np.column_stack(blocks)


def _column_values(cells: list[Any], parameter: Parameter, as_dict: bool) -> Points | Vector:
    """Return one variable's column as numbers, with each choice as its index."""
    options = parameter.options
    if not parameter.shape and (options is None or _holds_indices(cells, parameter, as_dict)):
        return numbers("its values", cells)
    if options is not None and any(option is None for option in options):  # pandas stores None as NaN.
        cells = [None if isinstance(cell, float) and np.isnan(cell) else cell for cell in cells]
    return np.array([flattened(cell, parameter.shape, options) for cell in cells])


def _holds_indices(cells: list[Any], parameter: Parameter, as_dict: bool) -> bool:
    """Return whether the column of a choice holds indices, as `result.x` does, and not the options themselves.

    If the options are numbers too, the column is read in the form that the objective gets.
    """
    options = parameter.options or []
    if not all(_is_number(cell) and cell in range(len(options)) for cell in cells):
        return False
    numeric_options = [option for option in options if isinstance(option, Real)]
    if as_dict:
        return not numeric_options
    could_be_options = all(cell in numeric_options for cell in cells)
    if could_be_options and any(not np.array_equal(options[int(cell)], cell) for cell in cells):
        warn(f"the values of {parameter.name!r} are read as indices of its options; to give options, pass dicts")
    return True


def _is_number(cell: object) -> bool:
    return isinstance(cell, Real) and not isinstance(cell, bool)


def told_costs(costs: Any, points: Any) -> Any:
    """Return costs, or rows of terms, in the order of the told `points`."""
    return _without_labels(_matched_by_index("costs", costs, points))


def told_constraints(values: Any, points: Any, names: Sequence[str]) -> Any:
    """Return constraint values with their rows in the order of `points`, and their columns in that of `names`."""
    if isinstance(values, list | tuple) and any(isinstance(row, Mapping) or is_series(row) for row in values):
        return [told_constraints(row, None, names) for row in values]
    columns = None
    if isinstance(values, Mapping):
        columns = {name: [cell] for name, cell in values.items()}
    elif _is_one_row(values, points):
        columns = named_columns("constraints", values)
    else:
        values = _matched_by_index("constraints", values, points)
        if is_frame(values):
            columns = named_columns("constraints", values)
    if columns is None:
        return _without_labels(values)
    if not names:
        if len(columns) > 1:
            warn("constraint values have labels, but the constraints have no names, so they are read by position")
        names = list(columns)
    ordered = in_order("constraints", columns, names, "the Optimizer's constraints")
    table = np.column_stack([numbers("constraints", cells) for cells in ordered])
    return table if is_frame(values) else table[0]


def _is_one_row(values: Any, points: Any) -> bool:
    """Return whether `values` is a `Series` of one point's named constraints, and not of one constraint's points."""
    if not is_series(values):
        return False
    if is_frame(points) and set(values.index) == set(getattr(points, "index", ())):
        return False
    return any(isinstance(label, str) for label in values.index)


def _matched_by_index(what: str, answers: Any, points: Any) -> Any:
    """Return pandas answers in the order of a pandas table of points, by matching their indexes as pandas does."""
    if not (is_frame(points) and hasattr(points, "index") and hasattr(answers, "reindex")):
        return answers
    wanted, given = points.index, answers.index
    if wanted.equals(given) or len(wanted) != len(given):
        return answers
    # An index that counts from 0 may only mean that the user gave none.
    has_default_index = any(list(index) == list(range(len(index))) for index in (wanted, given))
    if given.is_unique and set(given) == set(wanted):
        if has_default_index:
            warn(f"{what} are matched with the points by their index; to match them by position, pass an array")
        return answers.reindex(wanted)
    if has_default_index:
        return answers
    raise ValueError(f"the index of {what} does not match that of the points; to match them by position, pass an array")


def _without_labels(values: Any) -> Any:
    """Return a pandas object as plain lists, with NaN for each missing value."""
    if not hasattr(values, "isna"):
        return values
    return np.where(values.isna(), np.nan, values.to_numpy(object)).tolist()
