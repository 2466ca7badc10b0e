"""A look into the user's objective: for a fingerprint of it, and for the random generators that it draws from."""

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

_DEPTH, _BREADTH, _OBJECTS = 6, 200, 5000  # limits on the walk
_SAMPLED = 100_000  # numbers of an array that are looked at


def _reachable(objective: Objective, through_lists: bool) -> Iterator[Any]:
    """What its functions refer to, without entering other modules' code."""
    home = getattr(objective.fun, "__module__", None)
    functions = [objective.fun, *(each.fun for each in objective.problem.constraints)]
    waiting, seen = deque((root, 0) for root in (*functions, *objective.args)), dict[int, Any]()
    while waiting and len(seen) < _OBJECTS:
        thing, depth = waiting.popleft()
        if id(thing) in seen:
            continue
        seen[id(thing)] = thing
        yield thing
        foreign = isinstance(thing, FunctionType) and depth > 2 and thing.__module__ != home
        if depth < _DEPTH and not foreign and (through_lists or not depth or not isinstance(thing, list | Mapping)):
            waiting.extend((part, depth + 1) for part in islice(_parts(thing), _BREADTH))


def _parts(thing: Any) -> Iterator[Any]:
    thing = getattr(thing, "py_func", thing) if type(thing).__module__.startswith("numba.") else thing
    match thing:
        case FunctionType():
            yield thing.__code__
            yield from (thing.__defaults__, thing.__kwdefaults__)
            with suppress(ValueError):  # a cell may be empty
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
    """It changes with the objective's code, its arguments, and the numbers and arrays that it refers to.

    Lists, dicts and whole numbers are left out unless they are arguments: they often count or collect calls.
    """
    digest = hashlib.sha256(repr([arg for arg in objective.args if isinstance(arg, int)]).encode())
    for thing in _reachable(objective, through_lists=False):
        match thing:
            case Command():
                digest.update(thing._fingerprint())
            case np.ndarray() if thing.dtype.kind in "fiub":
                digest.update(thing.flat[:: 1 + thing.size // _SAMPLED].tobytes())
            case float() | str():
                digest.update(repr(thing).encode(errors="replace"))
            case _ if inspect.iscode(thing):
                digest.update(_code(thing))
    return digest.hexdigest()[:16]


def constraints_digest(objective: Objective) -> str:
    """Return a digest of the plain data that defines the constraints, beside their limits and their functions' code.

    That is their matrices, their arguments and which of them are kept. If the objective itself returns the
    constraints' values, its own arguments count.
    """
    if objective.problem.limits is None:
        return ""
    data = tuple((tuple(each.args), each.matrix, each.kept) for each in objective.problem.constraints)
    return hashlib.sha256(_plain_bytes(data or objective.args)).hexdigest()[:16]


def _plain_bytes(thing: Any) -> bytes:
    """Return the numbers and text in it. Lists and dicts are left out, because they often count or collect calls."""
    match thing:
        case np.ndarray() | np.generic() | int() | float() if np.asarray(thing).dtype.kind in "fiub":
            return np.asarray(thing, float).tobytes()
        case _ if sparse.issparse(thing):
            return _plain_bytes(sparse.find(thing))
        case str():
            return thing.encode(errors="replace")
        case tuple():
            return b",".join(map(_plain_bytes, thing))
    return b""


def _code(code: Any) -> bytes:
    constants = [
        _code(item) if inspect.iscode(item) else item for item in code.co_consts if not isinstance(item, frozenset)
    ]
    return bytes(code.co_code + repr((constants, code.co_names)).encode())


def generators_in(objective: Objective) -> list[Any]:
    """With NumPy's and Python's global ones, which a forked worker inherits."""
    kinds = np.random.Generator | np.random.RandomState | random.Random
    own = [thing for thing in _reachable(objective, through_lists=True) if isinstance(thing, kinds)]
    return [np.random, random, *(generator for generator in own if not isinstance(generator, random.SystemRandom))]


def state_of(generator: Any) -> str:
    if isinstance(generator, np.random.Generator):
        state = generator.bit_generator.state
    else:
        state = generator.getstate() if hasattr(generator, "getstate") else generator.get_state()
    return hashlib.blake2b(pickle.dumps(state), digest_size=8).hexdigest()
