"""The base class of all methods, and the registry of their names.

A method has two halves. A `Method` holds its settings, which are frozen and validated. It starts a `Search`, which
holds the state of one run as plain data, and is driven by ask and tell.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points
from scaleda.common.box import Box
from scaleda.common.messages import unknown
from scaleda.common.stored import Stored
from scaleda.methods.search import Search as Search
from scaleda.problem.description import Traits

# A method that needs n × n matrices refuses more variables than this. A few such matrices take 3 GB there, and minutes
# to factor.
_MATRIX_LIMIT = 10_000


@dataclass(frozen=True, kw_only=True)
class Method(Stored):
    """The settings of a method. Each field that is declared with `option` is checked when the settings are made.

    Attributes:
        _endless: Whether the method can use any budget, so that a time limit alone is enough for a run.
        _frugal: Whether the method is meant for expensive evaluations, so that no point should be evaluated twice.
        _blas_in_ask: Whether `ask` multiplies matrices. The engine then holds BLAS to one thread around it, which takes
            time that other methods need not pay.
        _blas_in_tell: Whether `tell` multiplies matrices, with the same effect.
    """

    _takes_choices: ClassVar[bool] = False  # This is true if its search has a model for variables with no order.
    _endless: ClassVar[bool] = False
    _frugal: ClassVar[bool] = False
    _blas_in_ask: ClassVar[bool] = True
    _blas_in_tell: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for item in fields(self):
            rule = item.metadata.get("rule")
            if rule:
                object.__setattr__(self, item.name, rule.check(item.name, getattr(self, item.name)))

    def _start(self, box: Box, rng: Generator) -> Search:
        """Return a new search of the box. Wrappers will see to constraints and discrete variables."""
        raise NotImplementedError

    def _start_unwrapped(self, box: Box, traits: Traits, rng: Generator) -> Search | None:
        """Return a search that sees to constraints and discrete variables itself, if the method has one."""
        return None


Settings = TypeVar("Settings", bound=type[Method])

# For each registered name, these hold its settings and a line that describes it.
METHODS: dict[str, Method] = {}
SUMMARIES: dict[str, str] = {}


def register(name: str, summary: str, **preset: object) -> Callable[[Settings], Settings]:
    """Return a decorator that offers a class of settings under a name, with the options of `preset`.

    A class may have several names. Every name is put through the conformance tests.
    """

    def add(settings: Settings) -> Settings:
        METHODS[name] = settings(**preset)
        SUMMARIES[name] = summary
        return settings

    return add


def resolve(method: str | Method, options: Mapping[str, Any] | None = None) -> Method:
    """Return the settings that a name or an object stands for, with some options changed.

    The option `base.x` sets the option x of the method that this one has as its `base`.

    Raises:
        ValueError: If the method or an option is unknown, or an option has a bad value.
        TypeError: If `method` is a class and not an object, or `options` is no mapping.
    """
    is_registered = isinstance(method, str) and method.lower() in METHODS
    if not isinstance(method, Method) and not is_registered:
        if isinstance(method, type) and issubclass(method, Method):
            raise TypeError(f"method is the class {method.__name__}; pass {method.__name__}()")
        raise ValueError(unknown("method", method, METHODS))
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options is {options!r}; it must be a dict")
    settings = METHODS[method.lower()] if isinstance(method, str) else method
    known = [item.name for item in fields(settings)]
    own, of_base = {}, {}
    for key, value in (options or {}).items():
        if "base" in known and str(key).startswith("base."):
            of_base[key.removeprefix("base.")] = value
        elif key in known:
            own[key] = value
        else:
            raise ValueError(unknown("option", key, known, f" for {name_of(settings)}"))
    if of_base:
        own["base"] = resolve(own.get("base", vars(settings)["base"]), of_base)
    return replace(settings, **own)


def name_of(settings: Method) -> str:
    """Return the registered name whose preset differs in the fewest options, or else the name of the class."""
    presets = {name: preset for name, preset in METHODS.items() if type(preset) is type(settings)}
    return min(presets, key=lambda name: len(changes(settings, presets[name])), default=type(settings).__name__)


def changes(settings: Method, preset: Method) -> dict[str, Any]:
    """Return the options in which the settings differ from a preset of the same class."""
    return {key: value for key, value in vars(settings).items() if value != vars(preset)[key]}


def describe(settings: Method) -> str:
    """Return the name of the settings with the options that differ from its defaults, as in `umda(elites=0)`."""
    name = name_of(settings)
    parts = []
    for key, value in changes(settings, METHODS.get(name, settings)).items():
        shown = describe(value) if isinstance(value, Method) else value
        parts.append(f"{key}={shown}")
    return f"{name}({', '.join(parts)})" if parts else name


def require_matrix(size: int, user: str) -> None:
    """Raise ValueError if matrices of `size` × `size` are too large. `user` names what needs them."""
    if size > _MATRIX_LIMIT:
        raise ValueError(
            f"{user} needs {size:,} × {size:,} matrices ({8 * size**2 / 1e9:,.1f} GB each), and stops at "
            f"{_MATRIX_LIMIT:,} variables; 'auto', 'eda-mcc', 'rp' and 'umda' need no such matrix"
        )


def split(array: Points, counts: list[int]) -> list[Points]:
    """Undo the concatenation of several batches, which had so many rows each."""
    return np.split(array, np.cumsum(counts[:-1], dtype=int))
