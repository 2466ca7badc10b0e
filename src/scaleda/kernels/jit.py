"""The decorators that compile a kernel with Numba, and a clock that leaves out the time spent on compiling.

A kernel is compiled at its first use, and is then cached on disk. There are three rules for writing one:

- Use plain loops. An array expression takes seconds to compile, where a loop takes tenths of a second.
- Allocate no array in a kernel that nearly every run uses, and pass the arrays in instead. Numba compiles `np.empty`
  anew for each kind of array, which lengthens the first run.
- Call no kernel in another file. Numba notices a change only in a kernel's own file, so its cache would go stale.
"""

import gc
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

# These flags let the compiler vectorise sums. The others would assume away the NaN and infinity that costs may hold.
_FAST_MATH = {"reassoc", "contract", "nsz"}

_announcing = ContextVar("announcing", default=False)


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache on disk, changed so that a full disk or a damaged file costs only a compilation."""

    announced = False

    def load_overload(self, *args: Any) -> Any:
        try:
            found = super().load_overload(*args)
        except Exception:  # Unpickling a damaged file can raise almost anything.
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
    """A clock in seconds that stands still during compilation, so that a first run does not lose its `max_time`."""

    _lost = 0.0

    def __call__(self) -> float:
        return monotonic() - self._lost

    def without(self, task: Callable[..., Any], *args: Any) -> Any:
        """Return `task(*args)`, and leave the time that it takes off the clock."""
        before = self()
        try:
            return task(*args)
        finally:
            self._lost = monotonic() - before


clock = _Clock()


def _without_collection(task: Callable[..., Any], *args: Any) -> Any:
    """Return `task(*args)`, with the garbage collector paused. Its passes would take an eighth of a compilation."""
    if not gc.isenabled():
        return task(*args)
    gc.disable()
    try:
        return task(*args)
    finally:
        gc.enable()


def _compile(function: Function, **options: Any) -> Function:
    # A kernel that another one calls must be inlined. Otherwise it exists in two copies, one of which is optimised a
    # second time. Their sums may differ in the last digit, and the run that compiles would use one copy where later
    # runs use the other.
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, forceinline=True, **options)(function)
    if hasattr(compiled, "compile"):  # It is a plain function if NUMBA_DISABLE_JIT is set.
        compiled.compile = partial(clock.without, _without_collection, compiled.compile)
    with suppress(RuntimeError, OSError):  # There may be no writable folder for the cache.
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function, and let the compiler reorder its arithmetic for speed."""
    return _compile(function, fastmath=_FAST_MATH)


def exact_kernel(function: Function) -> Function:
    """Compile a function whose arithmetic must be done in the order written."""
    return _compile(function, fastmath=False)


@contextmanager
def announce_compilation() -> Iterator[None]:
    """Explain the wait, once, if one of our kernels has to be compiled inside this block."""
    token = _announcing.set(True)
    try:
        yield
    finally:
        _announcing.reset(token)
