"""What every method is: frozen settings, which start a search, whose state is plain data."""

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

_MATRIX_LIMIT = 10_000  # variables; a few n × n matrices then take 3 GB, and minutes to factor


@dataclass(frozen=True, kw_only=True)
class Method(Stored):
    """The settings of a method."""

    _endless: ClassVar[bool] = False  # whether it can use any budget, so that a time limit is enough
    _frugal: ClassVar[bool] = False  # whether it is for dear evaluations, so that none is to be repeated
    # Where it multiplies matrices. BLAS is held to one thread there, which takes time that others need not pay.
    _blas_in_ask: ClassVar[bool] = True
    _blas_in_tell: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for item in fields(self):
            if rule := item.metadata.get("rule"):
                object.__setattr__(self, item.name, rule.check(item.name, getattr(self, item.name)))

    def _start(self, box: Box, rng: Generator) -> Search:
        raise NotImplementedError

    def _start_unwrapped(self, box: Box, traits: Traits, rng: Generator) -> Search | None:
        """A search that sees to constraints and discrete variables itself, if the method has one."""
        return None


Settings = TypeVar("Settings", bound=type[Method])

METHODS: dict[str, Method] = {}
SUMMARIES: dict[str, str] = {}


def register(name: str, summary: str, **preset: object) -> Callable[[Settings], Settings]:
    """Offer a class of settings under a name. That also puts it through the conformance tests."""

    def add(settings: Settings) -> Settings:
        METHODS[name], SUMMARIES[name] = settings(**preset), summary
        return settings

    return add


def resolve(method: str | Method, options: Mapping[str, Any] | None = None) -> Method:
    """The settings that a name or an object stands for. `base.x` is the option x of a wrapper's base."""
    if not isinstance(method, Method) and not (isinstance(method, str) and method.lower() in METHODS):
        if isinstance(method, type) and issubclass(method, Method):
            raise TypeError(f"method is the class {method.__name__}; pass {method.__name__}()")
        raise ValueError(unknown("method", method, METHODS))
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options is {options!r}; it must be a dict")
    settings = METHODS[method.lower()] if isinstance(method, str) else method
    known = [item.name for item in fields(settings)]
    own, inner = {}, {}
    for key, value in (options or {}).items():
        if "base" in known and str(key).startswith("base."):
            inner[key.removeprefix("base.")] = value
        elif key in known:
            own[key] = value
        else:
            raise ValueError(unknown("option", key, known, f" for {name_of(settings)}"))
    if inner:
        own["base"] = resolve(own.get("base", vars(settings)["base"]), inner)
    return replace(settings, **own)


def name_of(settings: Method) -> str:
    """The registered name whose preset is nearest."""
    presets = {name: preset for name, preset in METHODS.items() if type(preset) is type(settings)}
    return min(presets, key=lambda name: len(changes(settings, presets[name])), default=type(settings).__name__)


def changes(settings: Method, preset: Method) -> dict[str, Any]:
    return {key: value for key, value in vars(settings).items() if value != vars(preset)[key]}


def describe(settings: Method) -> str:
    """A name, and the options that differ from its defaults."""
    name = name_of(settings)
    changed = changes(settings, METHODS.get(name, settings))
    parts = [f"{key}={describe(v) if isinstance(v, Method) else v}" for key, v in changed.items()]
    return f"{name}({', '.join(parts)})" if parts else name


def require_matrix(size: int, user: str) -> None:
    if size > _MATRIX_LIMIT:
        raise ValueError(
            f"{user} needs {size:,} × {size:,} matrices ({8 * size**2 / 1e9:,.1f} GB each), and stops at "
            f"{_MATRIX_LIMIT:,} variables; 'auto', 'eda-mcc', 'rp' and 'umda' need no such matrix"
        )


def split(array: Points, counts: list[int]) -> list[Points]:
    """Undo the concatenation of several batches."""
    return np.split(array, np.cumsum(counts[:-1], dtype=int))
