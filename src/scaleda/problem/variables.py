"""The kinds of variable that a user declares, and the flat table that they become.

`Real`, `Integer` and `Choice` each describe one variable, or an array of them. `Variables` has a row for each single
number, and is what every form of `bounds` is turned into.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scaleda.common.arrays import Mask, Vector
from scaleda.rules import NONE, number, of_type, whole

_END = number("a number, or None for no bound", lambda value: not math.isnan(value)) | NONE
_STEP = number("a finite number above 0", lambda value: 0 < value < math.inf) | NONE


@dataclass(frozen=True, eq=False)
class Real:
    """A real variable, or an array of them.

    Attributes:
        low: The lowest value, which is included. None or `-inf` means no bound.
        high: The highest value, which is included. None or `inf` means no bound. Equal ends fix the variable.
        log: Whether it is searched by its logarithm, which needs `low` above 0. The default is False.
        step: The distance between its values, counted from a finite `low`. By default it is continuous.
        size: The length or the shape of an array of such variables. By default it is a single number.
        start: Its value in the first point that is evaluated: a number, or an array that broadcasts to `size`. If
            only other variables have a start, it is the middle of the range. `x0` replaces all starts.

    Raises:
        ValueError: `low` exceeds `high`, or a keyword is invalid or does not suit the range.

    Example:
        >>> bounds = {"rate": Real(1e-6, 1, log=True), "gains": Real(-1, 1, size=(2, 3), start=0)}
    """

    low: float | None
    high: float | None
    _: KW_ONLY
    log: bool = False
    step: float | None = None
    size: int | tuple[int, ...] | None = None
    start: ArrayLike | None = None

    def __post_init__(self) -> None:
        low, high = self._ends
        step = _STEP.check("step", self.step)
        of_type(bool, "True or False").check("log", self.log)
        _shape(self.size)
        if low > high:
            raise ValueError(f"{self}: low exceeds high")
        if self.log and low <= 0:
            raise ValueError(f"{self}: a logarithmic scale needs a low end above 0")
        if step and math.isinf(low):
            raise ValueError(f"{self}: steps count from low, so it must be finite")

    @property
    def _ends(self) -> tuple[float, float]:
        """The checked bounds, with None turned into an infinite end."""
        low, high = _END.check("low", self.low), _END.check("high", self.high)
        if low is None:
            low = -math.inf
        if high is None:
            high = math.inf
        return low, high


@dataclass(frozen=True, eq=False)
class Integer(Real):
    """A variable that takes whole numbers, or an array of them.

    Attributes:
        low: The lowest value, which is included. None or `-inf` means no bound. A fraction is rounded up.
        high: The highest value, which is included. None or `inf` means no bound. A fraction is rounded down.
        log: Whether it is searched by its logarithm, which needs `low` above 0. The default is False.
        step: The whole distance between its values, counted from a finite `low`. By default it takes every integer.
        size: The length or the shape of an array of such variables. By default it is a single number.
        start: Its value in the first point that is evaluated: a number, or an array that broadcasts to `size`. If
            only other variables have a start, it is the middle of the range. `x0` replaces all starts.

    Raises:
        ValueError: `low` exceeds `high`, or a keyword is invalid or does not suit the range.

    Example:
        >>> bounds = {"ribs": Integer(2, 12), "batch": Integer(16, 512, step=16)}
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        (whole(1) | NONE).check("an Integer's step", self.step)


@dataclass(frozen=True, eq=False)
class Choice:
    """A variable that takes one of several options, which have no order, or an array of such variables.

    If `bounds` is a dict, the objective gets the option itself. In a vector, such as `result.x`, it is an index.

    Attributes:
        options: The options, which may be any objects. They are copied into a list. Files hold no code, so they store
            an option that is not plain data by its name.
        size: The length or the shape of an array of such variables. By default it is a single choice.
        start: The option in the first point that is evaluated, or nested lists of options with the shape `size`. The
            default, None, gives no start, even if None is an option. `x0` replaces all starts.

    Raises:
        TypeError: `options` is a string, a set, or not iterable.
        ValueError: There are no options, or `size` is invalid.

    Example:
        >>> bounds = {"wood": Choice(["oak", "ash", "elm"], start="ash")}
    """

    options: Sequence[object]
    _: KW_ONLY
    size: int | tuple[int, ...] | None = None
    start: object = None

    def __post_init__(self) -> None:
        if isinstance(self.options, str | bytes | Set) or not isinstance(self.options, Iterable):
            # A set's order changes from one process to the next, and with it the run.
            raise TypeError(f"options is {self.options!r}; it must be a list or a tuple")
        object.__setattr__(self, "options", list(self.options))
        _shape(self.size)
        if not self.options:
            raise ValueError("a Choice needs at least one option")


@dataclass(frozen=True, eq=False)
class Variables:
    """A table of n named variables, as `read_bounds` returns it. Pass it as `bounds`.

    The objective then gets a vector in the order of `names`, with each choice as the index of its option.

    Attributes:
        names: The name of each variable.
        lb: The lower bounds, as floats of shape (n,). `-inf` means no bound. That of a choice is 0.
        ub: The upper bounds, as floats of shape (n,). `inf` means no bound. That of a choice is its last index.
        x0: The start, as floats of shape (n,), with NaN for the middle of a range. By default there is no start.
        integrality: Booleans of shape (n,), True for each variable that takes whole numbers. By default none does.
        step: The distance between each variable's values, as floats of shape (n,), with 0 for no steps. By default
            none has steps.
        log: Booleans of shape (n,), True for each variable that is searched by its logarithm. By default none is.
        choices: The options of each variable that is a choice, by the variable's index. By default there are none.
    """

    names: list[str]
    lb: Vector
    ub: Vector
    x0: Vector | None = None
    integrality: Mask | None = None
    step: Vector | None = None
    log: Mask | None = None
    choices: Mapping[int, Sequence[object]] | None = None


def _shape(size: Any) -> tuple[int, ...]:
    """Return the checked shape that the keyword `size` stands for."""
    if size is None:
        return ()
    lengths = size if isinstance(size, tuple | list) else (size,)
    return tuple(whole(1).check("size", length) for length in lengths)


def place_of(option: Any, options: Sequence[Any]) -> int:
    """Return the index of an option.

    The object itself is looked for first, then an equal one of the same type, and only then any equal one. So True
    and 1 can be different options.
    """
    tests: tuple[Callable[[Any], bool], ...] = (
        lambda other: other is option,
        lambda other: type(other) is type(option) and np.array_equal(other, option),
        lambda other: np.array_equal(other, option),
    )
    for alike in tests:
        for place, other in enumerate(options):
            if alike(other):
                return place
    raise ValueError(f"{option!r} is not one of the options {list(options)!r:.200}")


def flattened(value: Any, shape: Sequence[int], options: Sequence[Any] | None) -> Vector:
    """Return a variable's value as flat numbers, with options as indices. One value stands for a whole array."""
    if options is None:
        return np.broadcast_to(np.asarray(value, float), shape).ravel()
    # An option may itself be a list, and is then not a row of the array.
    is_row = isinstance(value, list | tuple | np.ndarray) and not any(value is other for other in options)
    if not shape or not is_row:
        return np.full(math.prod(shape), float(place_of(value, options)))
    if len(value) != shape[0]:
        raise ValueError(f"it has {len(value)} values in place of {shape[0]}")
    return np.concatenate([flattened(item, shape[1:], options) for item in value])


def element_names(name: str, shape: Sequence[int]) -> list[str]:
    """Return a name for each number in a variable, such as `gains[0,1]`. A scalar keeps its own name."""
    if not shape:
        return [name]
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(*shape)]


def tabulate(kinds: Mapping[Any, Any]) -> tuple[Variables, dict[str, tuple[int, ...]]]:
    """Return a table with a row for each single number in a dict of bounds, and the shape under each name."""
    names: list[str] = []
    shapes: dict[str, tuple[int, ...]] = {}
    choices: dict[int, Sequence[Any]] = {}
    rows, starts = [], []
    for name, kind in kinds.items():
        try:
            kind = _as_kind(name, kind)
            shape = _shape(kind.size)
            count = math.prod(shape)
            options = kind.options if isinstance(kind, Choice) else None
            starts.append(np.full(count, np.nan) if kind.start is None else flattened(kind.start, shape, options))
        except (TypeError, ValueError) as error:
            raise ValueError(f"bounds[{name!r}]: {error}") from None
        # A row holds the two bounds, whether it is whole, its step, and whether it is logarithmic.
        if isinstance(kind, Choice):
            rows.append((0.0, len(kind.options) - 1.0, True, 0.0, False))
            choices |= dict.fromkeys(range(len(names), len(names) + count), kind.options)
        else:
            rows.append((*kind._ends, isinstance(kind, Integer), kind.step or 0.0, kind.log))
        shapes[name] = shape
        names += element_names(name, shape)
    if not rows:
        raise ValueError("bounds must hold a variable, but it is empty")
    lower, upper, integer, step, log = np.repeat(np.array(rows), list(map(len, starts)), axis=0).T.copy()
    start = np.concatenate(starts)
    x0 = None if np.isnan(start).all() else start
    return Variables(names, lower, upper, x0, integer > 0, step, log > 0, choices), shapes


def _as_kind(name: Any, kind: Any) -> Real | Choice:
    """Return a checked entry of a dict of bounds, with a (low, high) pair turned into a `Real`."""
    if not isinstance(name, str):
        raise TypeError("a variable's name must be text")
    if isinstance(kind, Real | Choice):
        return kind
    if not isinstance(kind, tuple | list | np.ndarray) or len(kind) != 2 or any(isinstance(end, str) for end in kind):
        raise TypeError(f"it is {kind!r:.60}; it must be a (low, high) pair, a Real, an Integer or a Choice")
    return Real(*kind)
