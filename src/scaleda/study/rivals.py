"""The methods that a plan takes from the user's own files, as in `method = "rival.py:NAME"`.

Such a *rival* is one of two things. A `Method` class, or an instance of one, is run by `minimize` as our own methods
are. A function `NAME(fun, bounds, max_evals, seed, **options)` wraps any outside optimiser, and is run under a `Meter`.

A run's result must not depend on the runs that its worker made before. So the file is executed afresh for each run, and
the global random generators of Python and NumPy are seeded for the run and put back after it.
"""

import inspect
import random
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import MISSING, dataclass, fields
from pathlib import Path
from typing import Any, Self

import numpy as np

from scaleda.methods.base import Method, resolve
from scaleda.study.meter import Meter, Outcome, Task
from scaleda.study.user_files import UserFile, named_in

_ARGUMENTS = ("fun", "bounds", "max_evals", "seed")
_NUMPY_SEEDS = 2**32  # NumPy's global generator takes only seeds below this.

# Threads share the global generators, so the rivals in one process take turns.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Rival:
    """A method in a user's file.

    Attributes:
        file: The file, as it was when the plan was read.
        name: The name of the class or function in it.
    """

    file: UserFile
    name: str

    @classmethod
    def read(cls, reference: str, folder: Path) -> Self:
        """Return the rival that `file.py:NAME` stands for, where the path starts from `folder`."""
        path, _, name = reference.rpartition(":")
        if not path.endswith(".py") or not name:
            raise ValueError(
                f"{reference!r} is not of the form file.py:NAME; name a function or a Method class in a file of "
                "your own, which may import any library"
            )
        return cls(UserFile.read(folder / path), name)

    def _load(self) -> Method | Callable[..., Any]:
        """Execute the file, and return the class, settings or function of this name."""
        found: Method | Callable[..., Any] = named_in(self.file.execute(), self.name, "method")
        if not isinstance(found, Method) and not callable(found):
            raise ValueError(f"{self.name} is of type {type(found).__name__}; it must be a function or a Method class")
        return found

    @contextmanager
    def loaded(self, seed: int) -> Iterator[Method | Callable[..., Any]]:
        """Yield the freshly loaded rival, while the global random generators have this seed."""
        with _one_at_a_time:
            python_state = random.getstate()
            numpy_state = np.random.get_state()  # noqa: NPY002
            try:
                _seed_global_generators(seed)
                found = self._load()
                _seed_global_generators(seed)  # The file may have set a seed of its own, the same for every run.
                yield found
            finally:
                random.setstate(python_state)
                np.random.set_state(numpy_state)  # noqa: NPY002


def _seed_global_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed % _NUMPY_SEEDS)  # noqa: NPY002


def with_options(method: str | Method | Callable[..., Any], options: Mapping[str, Any]) -> Method | Callable[..., Any]:
    """Return a method's settings with these options, or a function once it is known to take them.

    Args:
        method: The name of one of our methods, or what `Rival.loaded` has yielded.
        options: The options of one run.

    Raises:
        ValueError: If the method does not take these options.
    """
    if isinstance(method, type) and issubclass(method, Method):
        required = [item.name for item in fields(method) if item.default is item.default_factory is MISSING]
        method = method(**{name: options[name] for name in required if name in options})
    if isinstance(method, str | Method):
        return resolve(method, options)
    _check_call(method, options)
    return method


def _check_call(function: Callable[..., Any], options: Mapping[str, Any]) -> None:
    try:
        signature = inspect.signature(function)
    except ValueError:  # A compiled function may not tell its parameters.
        return
    try:
        signature.bind(*_ARGUMENTS, **options)
    except TypeError as error:
        name = getattr(function, "__name__", "the function")
        arguments = ", ".join([*_ARGUMENTS, *(f"{key}=..." for key in options)])
        raise ValueError(f"the study calls {name}({arguments}), which does not fit its parameters: {error}") from None


def run_function(function: Callable[..., Any], options: Mapping[str, Any], task: Task, seed: int) -> Outcome:
    """Make one run of an outside optimiser. It is given the start box as its bounds, since that is always finite."""
    meter = Meter(task)
    return meter.run(lambda: function(meter.fun, np.array(task.init_bounds, float), task.max_evals, seed, **options))
