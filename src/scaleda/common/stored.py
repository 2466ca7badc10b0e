"""State as plain data: dataclasses of arrays and numbers, taken apart and put together by one routine."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, ClassVar

import numpy as np

from scaleda.common.arrays import Array


class Stored:
    """A dataclass that may appear in a checkpoint, under the name that it gives as `tag`.

    The tag and the fields' names are the file format, so a class can be renamed or moved. A new field
    needs a default; anything else needs a migration. Without a tag, the class's name serves.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _tag: ClassVar[str]

    def __init_subclass__(cls, tag: str = "") -> None:
        cls._tag = tag or cls.__name__
        if CLASSES.get(cls._tag, cls).__module__ != cls.__module__:
            raise TypeError(f"two stored classes are named {cls._tag}")
        CLASSES[cls._tag] = cls


CLASSES: dict[str, Callable[..., Any]] = {}


def pack(value: object, arrays: dict[str, Array]) -> Any:
    """Turn `value` into JSON data, moving its arrays into `arrays`."""
    names: dict[int, str] = {}

    def visit(item: object) -> Any:
        match item:
            case np.ndarray():
                name = names.setdefault(id(item), f"a{len(arrays)}")
                arrays[name] = item
                return {"array": name}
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


def unpack(data: Any, arrays: Mapping[str, Array], classes: Mapping[str, Callable[..., Any]] = CLASSES) -> Any:
    """Undo `pack`. Only `classes` are built, so the data cannot name code to run."""

    def visit(item: Any) -> Any:
        match item:
            case list():
                return [visit(element) for element in item]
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

                (matrix := csr_array(tuple(visit(parts)), tuple(shape))).check_format()
                return matrix
            case {"class": name, "fields": content}:
                return classes[name](**{key: visit(element) for key, element in content.items()})
        return item

    return visit(data)
