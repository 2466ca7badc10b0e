"""A point by name: as the objective takes it, as a result gives it, and as text."""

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
    """What stands for an option in a file: itself if it is plain data, and otherwise text."""
    option = option.item() if isinstance(option, np.generic) else option
    if option is None or type(option) in (bool, int, float, str):
        return option
    text = getattr(option, "__name__", None) or str(option)
    return type(option).__name__ if " at 0x" in text else text  # an address differs in every process


class Continuous(float):
    """A value of a continuous variable, which must be spelled with its decimal point."""


def spelled(value: Any) -> str:
    """The shortest text that reads back exactly. A whole number has no point, so it reads as an integer too."""
    if isinstance(value, Continuous):  # without a point, Fortran's F6.1 reads 24 as 2.4
        return repr(value) if "." in repr(value) else repr(value).replace("e", ".0e")
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


@dataclass
class Parameter(Stored, tag="parameter"):
    """A variable, or an array of them. A checkpoint keeps only the `labels` of a choice's options."""

    name: str
    shape: list[int]
    whole: bool
    labels: list[Any] | None = None

    def __post_init__(self) -> None:
        self.options: Sequence[Any] | None = self.labels

    @classmethod
    def of(cls, name: str, shape: Sequence[int], whole: bool, options: Sequence[Any] | None) -> Self:
        parameter = cls(name, list(shape), whole, None if options is None else list(map(label_of, options)))
        parameter.options = options
        return parameter

    def values(self, numbers: Array) -> Any:
        """From its columns of one point, or of several."""
        numbers = numbers.reshape((*numbers.shape[:-1], *self.shape))
        if self.options is not None:
            return np.fromiter(self.options, object, len(self.options))[numbers.astype(int)]
        typed = numbers.astype(np.int64 if self.whole else float)
        return typed if typed.ndim else typed.item()


@dataclass
class Naming(Stored, tag="naming"):
    """`parameters` is empty if all variables are plain numbers. `as_dict` says that the objective wants names."""

    parameters: list[Parameter] = field(default_factory=list)
    as_dict: bool = False

    def _spans(self) -> Iterator[tuple[Parameter, slice]]:
        stop = 0
        for parameter in self.parameters:
            start, stop = stop, stop + math.prod(parameter.shape)
            yield parameter, slice(start, stop)

    def params(self, points: Points) -> dict[str, Any]:
        """One point by name; or several, with a leading axis on every value."""
        return {parameter.name: parameter.values(points[..., span]) for parameter, span in self._spans()}

    def vector(self, what: str, params: Mapping[str, Any], rest: Vector | None = None) -> Vector:
        """Undo `params`. What it leaves out is taken from `rest`."""
        names = [parameter.name for parameter in self.parameters]
        if extra := [repr(name) for name in params.keys() - names]:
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
        return {
            at: parameter.labels
            for parameter, span in self._spans()
            if parameter.labels is not None
            for at in range(span.start, span.stop)
        }

    @property
    def choices(self) -> list[int]:
        """The numbers of the variables that are choices."""
        return list(self._labels)

    def arrays(self, values: list[Any]) -> dict[str, list[Any]]:
        """Of a flat list, the part of each parameter that is an array."""
        return {parameter.name: values[span] for parameter, span in self._spans() if parameter.shape}

    def plain(self, point: Vector) -> list[Any]:
        """Its numbers, with each choice as its option's label."""
        values: list[Any] = point.tolist()
        for at, labels in self._labels.items():
            values[at] = labels[int(values[at])]
        return values
