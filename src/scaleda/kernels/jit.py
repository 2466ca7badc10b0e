"""How kernels are compiled."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorise sums, without assuming away the NaN and infinity that costs may hold.
_FAST_MATH = {"reassoc", "contract", "nsz"}


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder for the cache is writable
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile at first use and keep the result on disk.

    Numba notices a change only in the kernel's own file, so kernels call none in another.
    """
    return _compile(function, fastmath=_FAST_MATH)


def exact_kernel(function: Function) -> Function:
    """A kernel whose arithmetic is done in the order written."""
    return _compile(function, fastmath=False)


class _Announcer(event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, compilation: Any) -> None:
        if not _Announcer.said and compilation.data["dispatcher"].py_func.__module__.startswith("scaleda."):
            _Announcer.said = True
            print("Compiling kernels for this machine. They are cached, so later runs start at once.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


def announce_compilation() -> AbstractContextManager[object]:
    """Explain the wait, once, if one of our kernels has to be compiled inside this block."""
    return cast(AbstractContextManager[object], event.install_listener("numba:compile", _Announcer()))
