"""The inspection of the user's objective, for a fingerprint of it and for the random generators that it can reach.

A checkpoint holds the fingerprint, so that a resumed run can tell whether the objective has changed. Workers watch the
generators, to notice when several of them draw the same random numbers.

Both come from a breadth-first walk. It starts at the objective, the constraints' functions and the objective's
arguments, and follows closures, globals, defaults, attributes and containers. The walk is limited, so it can miss
what lies deep in a large structure.
"""

import hashlib
import inspect
import pickle
import random
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import islice
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from scaleda.evaluation.calling.objective import Objective
from scaleda.evaluation.programs.command import Command

# The walk goes this many references deep, follows this many from each object, and visits this many objects in all.
# Higher limits miss less, and delay the start of a run.
_MOST_DEPTH = 6
_MOST_PARTS = 200
_MOST_OBJECTS = 5000
# Up to this depth, the walk also enters functions from other modules than the objective's. More sees through more
# wrappers, and strays further into libraries.
_MOST_FOREIGN_DEPTH = 2
# A fingerprint takes at most this many evenly spaced numbers from an array. More notice smaller edits, and take longer.
_MOST_SAMPLED = 100_000
# A digest has this many hexadecimal digits. More make a chance match rarer, and take more room.
_DIGEST_DIGITS = 16

_REAL_KINDS = "fiub"  # These are NumPy's codes for floats, signed and unsigned integers, and booleans.


def _reachable(objective: Objective, through_lists: bool) -> Iterator[Any]:
    """Yield each object that the walk reaches, once.

    Args:
        objective: The objective whose functions and arguments are the roots of the walk.
        through_lists: Whether to enter all lists and mappings. Otherwise only those that are roots are entered.
    """
    home_module = getattr(objective.fun, "__module__", None)
    roots = [objective.fun, *(each.fun for each in objective.problem.constraints), *objective.args]
    waiting = deque((root, 0) for root in roots)
    seen: dict[int, Any] = {}  # Holding the objects keeps their ids from being used again.
    while waiting and len(seen) < _MOST_OBJECTS:
        thing, depth = waiting.popleft()
        if id(thing) in seen:
            continue
        seen[id(thing)] = thing
        yield thing

        if depth >= _MOST_DEPTH:
            continue
        if depth > _MOST_FOREIGN_DEPTH and isinstance(thing, FunctionType) and thing.__module__ != home_module:
            continue
        if depth > 0 and not through_lists and isinstance(thing, list | Mapping):
            continue
        waiting.extend((part, depth + 1) for part in islice(_parts(thing), _MOST_PARTS))


def _parts(thing: Any) -> Iterator[Any]:
    """Yield what an object refers to directly. Modules, classes and commands are not entered."""
    if type(thing).__module__.startswith("numba."):
        thing = getattr(thing, "py_func", thing)  # A compiled function is represented by its Python original.
    match thing:
        case FunctionType():
            yield thing.__code__
            yield from (thing.__defaults__, thing.__kwdefaults__)
            with suppress(ValueError):  # A cell of the closure may be empty.
                outer = inspect.getclosurevars(thing)
                yield from (outer.globals | outer.nonlocals).values()  # type: ignore[operator]
        case MethodType():
            yield from (thing.__func__, thing.__self__)
        case partial():
            yield from (thing.func, thing.args, tuple(thing.keywords.values()))
        case tuple() | list():
            yield from thing
        case Mapping():
            yield from thing.values()
        case ModuleType() | type() | Command():
            pass
        case object(__dict__=attributes):
            yield from (inspect.getattr_static(type(thing), "__call__", None), *attributes.values())


def fingerprint(objective: Objective) -> str:
    """Return a digest of the objective's code, its arguments, and the floats, strings and arrays that it refers to.

    Lists, dicts and integers are left out unless they are arguments, because they often count or collect calls.
    """
    integer_args = [arg for arg in objective.args if isinstance(arg, int)]
    digest = hashlib.sha256(repr(integer_args).encode())
    for thing in _reachable(objective, through_lists=False):
        match thing:
            case Command():
                digest.update(thing._fingerprint())
            case np.ndarray() if thing.dtype.kind in _REAL_KINDS:
                stride = 1 + thing.size // _MOST_SAMPLED
                digest.update(thing.flat[::stride].tobytes())
            case float() | str():
                digest.update(repr(thing).encode(errors="replace"))
            case _ if inspect.iscode(thing):
                digest.update(_code_bytes(thing))
    return digest.hexdigest()[:_DIGEST_DIGITS]


def constraints_digest(objective: Objective) -> str:
    """Return a digest of the plain data that defines the constraints, beside their limits and their functions' code.

    That is their matrices, their arguments and which of them are kept. If the objective itself returns the
    constraints' values, its own arguments count.
    """
    if objective.problem.limits is None:
        return ""
    data = tuple((tuple(each.args), each.matrix, each.kept) for each in objective.problem.constraints)
    return hashlib.sha256(_plain_bytes(data or objective.args)).hexdigest()[:_DIGEST_DIGITS]


def _plain_bytes(thing: Any) -> bytes:
    """Return an object's numbers and text. Lists and dicts are left out, because they often count or collect calls."""
    match thing:
        case np.ndarray() | np.generic() | int() | float() if np.asarray(thing).dtype.kind in _REAL_KINDS:
            return np.asarray(thing, float).tobytes()
        case _ if sparse.issparse(thing):
            return _plain_bytes(sparse.find(thing))
        case str():
            return thing.encode(errors="replace")
        case tuple():
            return b",".join(map(_plain_bytes, thing))
    return b""


def _code_bytes(code: Any) -> bytes:
    """Return the instructions, constants and names of a code object, and of those that are nested in it."""
    constants = []
    for constant in code.co_consts:
        if inspect.iscode(constant):
            constants.append(_code_bytes(constant))
        elif not isinstance(constant, frozenset):  # The order of a set's items can differ between processes.
            constants.append(constant)
    return bytes(code.co_code + repr((constants, code.co_names)).encode())


def generators_in(objective: Objective) -> list[Any]:
    """Return the random generators that the objective may draw from, except `SystemRandom`, which has no state.

    The modules `numpy.random` and `random` stand for their global generators, which a forked worker inherits.
    """
    kinds = np.random.Generator | np.random.RandomState | random.Random
    generators: list[Any] = [np.random, random]
    for thing in _reachable(objective, through_lists=True):
        if isinstance(thing, kinds) and not isinstance(thing, random.SystemRandom):
            generators.append(thing)
    return generators


def state_of(generator: Any) -> str:
    """Return a digest of the state of one of the generators from `generators_in`."""
    if isinstance(generator, np.random.Generator):
        state = generator.bit_generator.state
    elif hasattr(generator, "getstate"):
        state = generator.getstate()
    else:
        state = generator.get_state()
    return hashlib.blake2b(pickle.dumps(state), digest_size=_DIGEST_DIGITS // 2).hexdigest()
