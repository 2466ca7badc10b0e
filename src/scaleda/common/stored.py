"""State as plain data: dataclasses of arrays and numbers, taken apart and put together by one routine."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, ClassVar

import numpy as np

from scaleda.common.arrays import Array


class Stored:
    """A dataclass that may appear in a checkpoint.

    Its class name and field names are part of the file format. A new field needs a default, so
    that older files still open; anything else needs a migration in `files/checkpoint.py`.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        known = _CLASSES.setdefault(cls.__name__, cls)
        if known.__module__ != cls.__module__:
            raise TypeError(f"two stored classes are named {cls.__name__}")


_CLASSES: dict[str, type[Stored]] = {}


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
            case Stored():
                content = {field.name: visit(getattr(item, field.name)) for field in fields(item)}
                return {"class": type(item).__name__, "fields": content}
        raise TypeError(f"a {type(item).__name__} is not plain data")

    return visit(value)


def unpack(data: Any, arrays: Mapping[str, Array]) -> Any:
    """Undo `pack`. Only `Stored` classes are built, so the data cannot name code to run."""
    match data:
        case list():
            return [unpack(element, arrays) for element in data]
        case {"array": name}:
            return arrays[name]
        case {"dict": content}:
            return {key: unpack(element, arrays) for key, element in content.items()}
        case {"random": state}:
            rng = np.random.default_rng(0)
            rng.bit_generator.state = state
            return rng
        case {"class": name, "fields": content}:
            return _CLASSES[name](**{key: unpack(element, arrays) for key, element in content.items()})
    return data
