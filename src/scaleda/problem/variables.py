"""The kinds of variable, and a table of them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from scaleda.common.arrays import Mask, Vector
from scaleda.rules import NONE, number, of_type, whole

_END = number("a number, or None for no bound", lambda value: not math.isnan(value)) | NONE
_STEP = number("a finite number above 0", lambda value: 0 < value < math.inf) | NONE


@dataclass(frozen=True, eq=False)
class Real:
    """A number from `low` to `high`, or with `size` an array of them.

    `log` searches it by its logarithm. A `step` counts from `low`. `start` is where the search begins.
    """

    low: float | None
    high: float | None
    _: KW_ONLY
    log: bool = False
    step: float | None = None
    size: int | tuple[int, ...] | None = None
    start: Any = None

    def __post_init__(self) -> None:
        (low, high), step = self._ends, _STEP.check("step", self.step)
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
        low, high = _END.check("low", self.low), _END.check("high", self.high)
        return -math.inf if low is None else low, math.inf if high is None else high


@dataclass(frozen=True, eq=False)
class Integer(Real):
    """A whole number from `low` to `high`, both included. The keywords are those of `Real`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        (whole(1) | NONE).check("an Integer's step", self.step)


@dataclass(frozen=True, eq=False)
class Choice:
    """One of `options`, which may be any objects and have no order. `start` is an option."""

    options: Sequence[Any]
    _: KW_ONLY
    size: int | tuple[int, ...] | None = None
    start: Any = None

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
    """Named bounds, as `read_bounds` returns them. Pass it as `bounds`.

    `x0` is NaN for a variable that was given no start, and `step` is 0 for one that has none.
    `choices` holds the options of each variable that is a choice, by the variable's number.
    """

    names: list[str]
    lb: Vector
    ub: Vector
    x0: Vector | None = None
    integrality: Mask | None = None
    step: Vector | None = None
    log: Mask | None = None
    choices: Mapping[int, Sequence[Any]] | None = None


def _shape(size: Any) -> tuple[int, ...]:
    lengths = () if size is None else size if isinstance(size, tuple | list) else (size,)
    return tuple(whole(1).check("size", length) for length in lengths)


def place_of(option: Any, options: Sequence[Any]) -> int:
    """An option's number. The object itself comes first, then an equal of its type, so that True is not 1."""
    tests: tuple[Callable[[Any], bool], ...] = (
        lambda other: other is option,
        lambda other: type(other) is type(option) and np.array_equal(other, option),
        lambda other: np.array_equal(other, option),
    )
    for alike in tests:
        if (place := next((at for at, other in enumerate(options) if alike(other)), None)) is not None:
            return place
    raise ValueError(f"{option!r} is not one of the options {list(options)!r:.200}")


def flattened(value: Any, shape: Sequence[int], options: Sequence[Any] | None) -> Vector:
    """A variable's value as numbers. One value stands for a whole array."""
    if options is None:
        return np.broadcast_to(np.asarray(value, float), shape).ravel()
    if not shape or not isinstance(value, list | tuple | np.ndarray) or any(value is other for other in options):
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
    """A row for each number in these variables, and each one's shape."""
    names: list[str] = []
    rows, starts, shapes, choices = [], [], {}, dict[int, Sequence[Any]]()
    for name, kind in kinds.items():
        try:
            kind = _as_kind(name, kind)
            shape = shapes[name] = _shape(kind.size)
            options = kind.options if isinstance(kind, Choice) else None
            given = kind.start is not None
            starts.append(flattened(kind.start, shape, options) if given else np.full(math.prod(shape), np.nan))
        except (TypeError, ValueError) as error:
            raise ValueError(f"bounds[{name!r}]: {error}") from None
        if isinstance(kind, Choice):
            rows.append((0.0, len(kind.options) - 1.0, True, 0.0, False))
            choices |= dict.fromkeys(range(len(names), len(names) + len(starts[-1])), kind.options)
        else:
            rows.append((*kind._ends, isinstance(kind, Integer), kind.step or 0.0, kind.log))
        names += element_names(name, shape)
    if not rows:
        raise ValueError("bounds must hold a variable, but it is empty")
    lower, upper, integer, step, log = np.repeat(np.array(rows), list(map(len, starts)), axis=0).T.copy()
    start = np.concatenate(starts)
    x0 = None if np.isnan(start).all() else start
    return Variables(names, lower, upper, x0, integer > 0, step, log > 0, choices), shapes


def _as_kind(name: Any, kind: Any) -> Real | Choice:
    if not isinstance(name, str):
        raise TypeError("a variable's name must be text")
    if isinstance(kind, Real | Choice):
        return kind
    if not isinstance(kind, tuple | list | np.ndarray) or len(kind) != 2 or any(isinstance(end, str) for end in kind):
        raise TypeError(f"it is {kind!r:.60}; it must be a (low, high) pair, a Real, an Integer or a Choice")
    return Real(*kind)
