"""How kernels are compiled. Array expressions in one take seconds to compile, where plain loops take tenths."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from time import monotonic
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorise sums, without assuming away the NaN and infinity that costs may hold.
_FAST_MATH = {"reassoc", "contract", "nsz"}

_announcing = ContextVar("announcing", default=False)


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's own, except that a full disk or a damaged file costs only a compilation."""

    announced = False

    def load_overload(self, *args: Any) -> Any:
        try:
            found = super().load_overload(*args)
        except Exception:  # unpickling fails in many ways
            found = None
            with suppress(OSError):
                self.flush()
        if found is None and _announcing.get() and not _Cache.announced:
            _Cache.announced = True
            print("Compiling kernels for this machine. They are cached, so later runs start at once.", file=sys.stderr)
        return found

    def save_overload(self, *args: Any) -> None:
        with suppress(Exception):
            super().save_overload(*args)


class _Clock:
    """Seconds, of which those spent on compiling are left out."""

    _lost = 0.0

    def __call__(self) -> float:
        return monotonic() - self._lost

    def without(self, task: Callable[..., Any], *args: Any) -> Any:
        before = self()
        try:
            return task(*args)
        finally:
            self._lost = monotonic() - before


clock = _Clock()


def _compile(function: Function, **options: Any) -> Function:
    # Unless it is inlined, a kernel that another calls exists twice, optimised once and optimised again. Their sums may
    # differ in the last digit, and a run that compiles would use one where later runs use the other.
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, forceinline=True, **options)(function)
    if hasattr(compiled, "compile"):  # unless NUMBA_DISABLE_JIT is set
        compiled.compile = partial(clock.without, compiled.compile)
    with suppress(RuntimeError, OSError):  # no folder for the cache is writable
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile at first use and keep the result on disk.

    Numba notices a change only in the kernel's own file, so kernels call none in another.
    """
    return _compile(function, fastmath=_FAST_MATH)


def exact_kernel(function: Function) -> Function:
    """A kernel whose arithmetic is done in the order written."""
    return _compile(function, fastmath=False)


@contextmanager
def announce_compilation() -> Iterator[None]:
    """Explain the wait, once, if one of our kernels has to be compiled inside this block."""
    token = _announcing.set(True)
    try:
        yield
    finally:
        _announcing.reset(token)
