"""A user's function, named as `file.py:function` or `module:function`."""

import sys
from collections.abc import Callable
from functools import cache, reduce
from importlib import import_module, util
from pathlib import Path
from types import ModuleType
from typing import Any

from scaleda.common.messages import unknown


class UserCodeError(Exception):
    """The user's module raised an error, which is this one's cause, while it was being imported."""


def load_function(reference: str, folder: Path = Path()) -> Callable[..., Any]:
    """Files and local modules are looked for in `folder`."""
    source, _, name = reference.rpartition(":")
    if not source or not name:
        raise ValueError(f"{reference!r} names no function; write file.py:function or module:function")
    module = _load_file((folder / source).resolve()) if source.endswith(".py") else _load_module(source, folder)
    try:
        function: Any = reduce(getattr, name.split("."), module)
    except AttributeError:
        offered = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        raise ValueError(unknown("function", name, offered or ["(none)"], f" in {source}")) from None
    if not callable(function):
        raise ValueError(f"{reference} is a {type(function).__name__}, not a function")
    return function  # type: ignore[no-any-return]


def _search_in(folder: Path) -> None:
    if str(folder.resolve()) not in sys.path:
        sys.path.insert(0, str(folder.resolve()))


def _load_module(name: str, folder: Path) -> ModuleType:
    _search_in(folder)
    try:
        return import_module(name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            raise ValueError(f"there is no module {name!r}; for a file, write {name}.py:function") from None
        raise UserCodeError(f"importing {name} failed") from error


@cache
def _load_file(path: Path) -> ModuleType:
    """Its functions go to workers whole, because a worker elsewhere could not import the file."""
    import cloudpickle

    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    _search_in(path.parent)
    # Under the name that `import` gives it, if that is free: caches such as Numba's record the name.
    found = util.find_spec(path.stem) if path.stem.isidentifier() and path.stem not in sys.modules else None
    free = found is not None and found.origin is not None and Path(found.origin).resolve() == path
    spec = util.spec_from_file_location(path.stem if free else f"scaleda_user_{len(sys.modules)}", path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise UserCodeError(f"importing {path.name} failed") from error
    cloudpickle.register_pickle_by_value(module)
    return module
