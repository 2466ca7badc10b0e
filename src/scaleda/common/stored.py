"""State as plain data, which one routine can save and another restore.

All state of a run is held in dataclasses that derive from `Stored`, and whose fields are numbers, text, lists, dicts,
arrays, random generators, or more such dataclasses. `pack` turns that into JSON data and a set of named arrays, and
`unpack` turns those back. Nothing is pickled, so opening a file runs none of its author's code.
"""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, ClassVar

import numpy as np

from scaleda.common.arrays import Array

_MOST_AXES = 4  # Each axis of a view may double the memory that loading takes, so a file cannot ask for many.


class Stored:
    """A dataclass that may appear in a checkpoint, under the name that it gives as `tag`.

    The tag and the names of the fields are the file format, so the class itself can be renamed or moved. A new field
    needs a default, and any other change needs a migration. A class that gives no tag is stored under its own name.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _tag: ClassVar[str]

    def __init_subclass__(cls, tag: str = "") -> None:
        cls._tag = tag or cls.__name__
        if CLASSES.get(cls._tag, cls).__module__ != cls.__module__:
            raise TypeError(f"two stored classes are named {cls._tag}")
        CLASSES[cls._tag] = cls


# This holds every stored class under its tag.
CLASSES: dict[str, Callable[..., Any]] = {}


def pack(value: object, arrays: dict[str, Array]) -> Any:
    """Turn `value` into JSON data, moving its arrays into `arrays`."""
    names: dict[int, str] = {}  # An array that is met twice is stored once, so it is still shared after loading.

    def visit(item: object) -> Any:
        match item:
            case np.ndarray():
                name = names.setdefault(id(item), f"a{len(arrays)}")
                arrays[name] = item
                return {"array": name} | _layout_of(item)
            case np.generic():
                return item.item()
            case None | bool() | int() | float() | str():
                return item
            case list():
                return [visit(element) for element in item]
            case dict():
                return {"dict": {key: visit(element) for key, element in item.items()}}
            case np.random.Generator():
                return {"random": item.bit_generator.state}
            case object(format="csr", indptr=ends, indices=columns, data=entries, shape=shape):
                return {"sparse": visit([entries, columns, ends]), "shape": list(shape)}
            case Stored():
                content = {field.name: visit(getattr(item, field.name)) for field in fields(item)}
                return {"class": item._tag, "fields": content}
        raise TypeError(f"a {type(item).__name__} is not plain data")

    return visit(value)


def build(tag: str, /, **content: Any) -> Any:
    """Return the object of the stored class that has this tag.

    Only such classes are built, so data cannot name code.
    """
    return CLASSES[tag](**content)


def unpack(data: Any, arrays: Mapping[str, Array], make: Callable[..., Any] = build) -> Any:
    """Undo `pack`. Each object is made by `make`, from its tag and its fields."""

    def visit(item: Any) -> Any:
        match item:
            case list():
                return [visit(element) for element in item]
            case {"array": name, "axes": axes, "steps": steps}:
                return _laid_out(arrays[name], axes, steps)
            case {"array": name}:
                return arrays[name]
            case {"dict": content}:
                return {key: visit(element) for key, element in content.items()}
            case {"random": state}:
                rng = np.random.default_rng(0)
                rng.bit_generator.state = state
                return rng
            case {"sparse": parts, "shape": shape}:
                from scipy.sparse import csr_array

                matrix = csr_array(tuple(visit(parts)), tuple(shape))
                matrix.check_format()
                return matrix
            case {"class": name, "fields": content}:
                return make(name, **{key: visit(element) for key, element in content.items()})
        return item

    return visit(data)


def _layout_of(array: Array) -> dict[str, list[int]]:
    """Describe how an array lies in memory, unless it is contiguous.

    NumPy and BLAS choose their loops by the layout, and the loops round differently. A resumed run therefore equals
    the uninterrupted one only if a view comes back as a like view. `axes` runs from the slowest axis to the fastest.
    The step of an axis is 1 if it follows the faster ones without a gap, and otherwise 2. It is negative where the
    axis runs backwards, and 0 where it is broadcast.
    """
    if array.flags.c_contiguous or array.flags.f_contiguous:
        return {}
    axes = sorted(range(array.ndim), key=lambda axis: -abs(array.strides[axis]))
    steps = [0] * array.ndim
    dense_stride = array.itemsize
    for axis in reversed(axes):
        stride = array.strides[axis]
        if stride:
            steps[axis] = int(np.sign(stride)) * (1 if abs(stride) == dense_stride else 2)
            dense_stride = abs(stride) * array.shape[axis]
    return {"axes": axes, "steps": steps}


def _laid_out(array: Array, axes: list[int], steps: list[int]) -> Array:
    """Return a copy of the array, as a view with the layout that `_layout_of` has described."""
    if len(steps) > _MOST_AXES or not set(steps) <= {-2, -1, 0, 1, 2}:
        raise ValueError(f"an array has the steps {steps}")
    lengths = [abs(step) * length or 1 for step, length in zip(steps, array.shape, strict=True)]
    memory = np.empty([lengths[axis] for axis in axes], array.dtype).transpose(np.argsort(axes))
    view = memory[tuple(slice(None, None, step or 1) for step in steps)]
    view[...] = array[tuple(slice(None if step else 1) for step in steps)]
    return view if all(steps) else np.broadcast_to(view, array.shape)
