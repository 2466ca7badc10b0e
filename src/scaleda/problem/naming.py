"""The map between a flat vector and the values that the user knows by name.

The engine sees a point as a vector of floats, with each choice as the index of its option. The objective, the result
and the log may see it by name, with whole numbers as integers, arrays in their shapes, and choices as their options.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from scaleda.common.arrays import Array, Points, Vector
from scaleda.common.messages import some
from scaleda.common.stored import Stored
from scaleda.problem.variables import flattened


def label_of(option: Any) -> Any:
    """Return what stands for an option in a file: the option itself if it is plain data, and otherwise text."""
    if isinstance(option, np.generic):
        option = option.item()
    if option is None or type(option) in (bool, int, float, str):
        return option
    text = getattr(option, "__name__", None) or str(option)
    if " at 0x" in text:  # An address differs in every process, so it cannot identify the option.
        return type(option).__name__
    return text


class Continuous(float):
    """A value of a continuous variable, which must be spelled with its decimal point."""


def spelled(value: Any) -> str:
    """Return the shortest text that reads back exactly.

    A whole number has no point, so that a program can read it as an integer too. A `Continuous` value always has one,
    because Fortran's format F6.1 would read 24 as 2.4.
    """
    if isinstance(value, Continuous):
        text = repr(value)
        return text if "." in text else text.replace("e", ".0e")
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value)


@dataclass
class Parameter(Stored, tag="parameter"):
    """One named variable, or an array of them.

    Attributes:
        name: The name that the user gave it.
        shape: The shape of the array. It is empty for a single variable.
        whole: Whether its values are integers.
        labels: What stands for each option of a choice in a file, or None if it is no choice.
        options: The options themselves. A checkpoint holds no code, so after loading these are the labels.
    """

    name: str
    shape: list[int]
    whole: bool
    labels: list[Any] | None = None

    def __post_init__(self) -> None:
        self.options: Sequence[Any] | None = self.labels

    @classmethod
    def of(cls, name: str, shape: Sequence[int], whole: bool, options: Sequence[Any] | None) -> Self:
        """Return a parameter that keeps the objects in `options`, as well as their labels."""
        labels = None if options is None else list(map(label_of, options))
        parameter = cls(name, list(shape), whole, labels)
        parameter.options = options
        return parameter

    def values(self, numbers: Array) -> Any:
        """Return its value as the user sees it, from its columns of one point or of several."""
        numbers = numbers.reshape((*numbers.shape[:-1], *self.shape))
        if self.options is not None:
            return np.fromiter(self.options, object, len(self.options))[numbers.astype(int)]
        typed = numbers.astype(np.int64 if self.whole else float)
        return typed if typed.ndim else typed.item()


@dataclass
class Naming(Stored, tag="naming"):
    """All named variables of a problem.

    Attributes:
        parameters: The variables in the order of the vector. It is empty if all are unnamed reals.
        as_dict: Whether the objective takes a dict, and not a vector.
    """

    parameters: list[Parameter] = field(default_factory=list)
    as_dict: bool = False

    def _spans(self) -> Iterator[tuple[Parameter, slice]]:
        """Yield each parameter with its part of the vector."""
        stop = 0
        for parameter in self.parameters:
            start, stop = stop, stop + math.prod(parameter.shape)
            yield parameter, slice(start, stop)

    def params(self, points: Points) -> dict[str, Any]:
        """Return one point by name. For several points, every value has a leading axis."""
        return {parameter.name: parameter.values(points[..., span]) for parameter, span in self._spans()}

    def vector(self, what: str, params: Mapping[str, Any], rest: Vector | None = None) -> Vector:
        """Return the vector of one point that is given by name. Errors call the point `what`.

        A variable that `params` leaves out is taken from the vector `rest`. Without one, that is an error.
        """
        names = [parameter.name for parameter in self.parameters]
        extra = [repr(name) for name in params.keys() - names]
        if extra:
            raise ValueError(f"{what} has {some(sorted(extra))}, which the bounds do not name")
        parts = []
        for parameter, span in self._spans():
            if parameter.name not in params:
                if rest is None:
                    raise ValueError(f"{what} has no value for {parameter.name!r}")
                parts.append(rest[span])
                continue
            try:
                parts.append(flattened(params[parameter.name], parameter.shape, parameter.options))
            except (TypeError, ValueError) as error:
                raise ValueError(f"{what}[{parameter.name!r}]: {error}") from None
        return np.concatenate(parts)

    @cached_property
    def _labels(self) -> dict[int, list[Any]]:
        """The labels of each choice's options, by the choice's index in the vector."""
        return {
            at: parameter.labels
            for parameter, span in self._spans()
            if parameter.labels is not None
            for at in range(span.start, span.stop)
        }

    @property
    def choices(self) -> list[int]:
        """The indices of the variables that are choices."""
        return list(self._labels)

    def arrays(self, values: list[Any]) -> dict[str, list[Any]]:
        """Return the part of a flat list that belongs to each parameter that is an array."""
        return {parameter.name: values[span] for parameter, span in self._spans() if parameter.shape}

    def plain(self, point: Vector) -> list[Any]:
        """Return a point as a flat list, with each choice as its option's label."""
        values: list[Any] = point.tolist()
        for at, labels in self._labels.items():
            values[at] = labels[int(values[at])]
        return values
