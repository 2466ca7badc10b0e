"""The loading of a user's function that is named as `file.py:function` or `module:function`."""

import sys
from collections.abc import Callable
from functools import cache, reduce
from importlib import import_module, util
from pathlib import Path
from types import ModuleType
from typing import Any

from scaleda.common.messages import unknown


class UserCodeError(Exception):
    """The user's module raised an error while it was being imported. That error is the cause of this one."""


def load_function(reference: str, folder: Path = Path()) -> Callable[..., Any]:
    """Return the function that a reference names.

    Args:
        reference: Either `file.py:function` or `module:function`. Dots in the function's name lead to attributes.
        folder: The folder in which files and local modules are looked for.
    """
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


def _add_to_import_path(folder: Path) -> None:
    """Put a folder first on the import path, unless it is on the path already."""
    entry = str(folder.resolve())
    if entry not in sys.path:
        sys.path.insert(0, entry)


def _load_module(name: str, folder: Path) -> ModuleType:
    """Return the module of this name, which may be installed or lie in the folder."""
    _add_to_import_path(folder)
    try:
        return import_module(name)
    except Exception as error:
        # If the missing module is neither this one nor a package above it, the fault is in the user's own imports.
        is_missing = isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}.")
        if is_missing:
            raise ValueError(f"there is no module {name!r}; for a file, write {name}.py:function") from None
        raise UserCodeError(f"importing {name} failed") from error


@cache
def _load_file(path: Path) -> ModuleType:
    """Return the module that a file defines.

    Its functions are pickled with their code, because a worker on another machine could not import the file.
    """
    import cloudpickle

    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    _add_to_import_path(path.parent)
    spec = util.spec_from_file_location(_module_name(path), path)
    assert spec is not None and spec.loader is not None
    module = util.module_from_spec(spec)
    sys.modules[spec.name] = module
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise UserCodeError(f"importing {path.name} failed") from error
    cloudpickle.register_pickle_by_value(module)
    return module


def _module_name(path: Path) -> str:
    """Return the name that `import` would give a file, or a made-up one if that name is invalid or taken.

    The usual name is preferred because caches, such as Numba's, record the name of a function's module.
    """
    if path.stem.isidentifier() and path.stem not in sys.modules:
        found = util.find_spec(path.stem)
        if found is not None and found.origin is not None and Path(found.origin).resolve() == path:
            return path.stem
    return f"scaleda_user_{len(sys.modules)}"
