"""What runs on a worker. The objective is sent once, and named by a token from then on."""

import os
import pickle
import platform
import sys
import threading
import traceback
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from time import monotonic, sleep
from typing import Any

import cloudpickle

from scaleda.common.arrays import Points
from scaleda.common.messages import one_line
from scaleda.evaluation.calling.inspection import generators_in, state_of
from scaleda.evaluation.calling.objective import Objective, Outcome

_installed: dict[str, object] = {}
_generators: dict[int, list[Any]] = {}  # of random numbers, that each installed objective can reach
_unloadable: dict[str, str] = {}  # why, for each token
_LINGER = 0.05  # seconds for which a task that dismisses keeps its worker, so that the next goes to another
_MOST_INSTALLED = 8  # on workers that outlive runs and cannot be told when one has ended


class WorkerLost(RuntimeError):
    """A worker process died."""


class NotInstalled(LookupError):
    """This worker has not been sent the objective."""


def parcel(resident: object) -> tuple[str, bytes]:
    """A token for what is to live on the workers, and its bytes."""
    if isinstance(resident, Objective):
        for function in (resident.fun, *(constraint.fun for constraint in resident.problem.constraints)):
            _send_whole_unless_importable(getattr(function, "__module__", None) or "builtins")
    try:
        return uuid.uuid4().hex, cloudpickle.dumps(resident)
    except Exception as error:
        raise TypeError(f"the objective or its args cannot be sent to a worker: {one_line(error)}") from error


def _send_whole_unless_importable(module: str) -> None:
    """A function travels as its name, which is no use if its module was loaded straight from a file."""
    package = module.partition(".")[0]
    if package != "__main__" and module in sys.modules and not any(f.find_spec(package, None) for f in sys.meta_path):
        cloudpickle.register_pickle_by_value(sys.modules[module])


def install(token: str, content: bytes) -> None:
    if token not in _installed:
        try:
            resident = _installed[token] = pickle.loads(content)
        except Exception as error:
            _unloadable[token] = one_line(error)
            raise
        if isinstance(resident, Objective):
            _generators[id(resident)] = generators_in(resident)


def uninstall(token: str) -> None:
    if isinstance(resident := _installed.pop(token, None), Objective):
        _generators.pop(id(resident), None)
        resident.close()


def run(
    token: str, content: bytes | None, timeout: float | None, task: Callable[..., Any], argument: Any, nonce: str = ""
) -> Any:
    """`task(resident, argument)`. `content` is needed only if this worker does not know the token yet.

    A `nonce` keeps an executor that caches its calls, as Dask's does, from taking two for the same.
    """
    if content is not None:
        install(token, content)
        for oldest in list(_installed)[:-_MOST_INSTALLED]:
            uninstall(oldest)
    if token not in _installed and token in _unloadable:
        raise RuntimeError(f"a worker on {platform.node()} cannot load the objective or its args: {_unloadable[token]}")
    if token not in _installed:
        raise NotInstalled
    return within(timeout, task, _installed[token], argument)


def install_and_run(*arguments: Any) -> tuple[str, Any]:
    """`run`, with the name of this process."""
    return _process(), run(*arguments)


def dismiss(token: str, nonce: str) -> str:
    """`uninstall`, as a task. Returns the name of this process."""
    uninstall(token)
    sleep(_LINGER)
    return _process()


def _process() -> str:
    return f"{platform.node()}/{os.getpid()}"


def within(timeout: float | None, task: Callable[..., Any], *args: Any) -> Any:
    """Call `task`, or give up waiting for it. The worker is not ours to kill, so its thread runs on."""
    if timeout is None:
        return task(*args)
    future: Future[Any] = Future()
    threading.Thread(target=lambda: future.set_result(task(*args)), daemon=True).start()
    return future.result(timeout)


def evaluate_task(objective: Objective, points: Points) -> Outcome:
    # An array that came over the wire may be read-only, and the objective may want to write to it.
    points = points if points.flags.writeable else points.copy()
    generators = _generators.get(id(objective), [])
    before, start = list(map(state_of, generators)), monotonic()
    outcome = objective.evaluate(points)
    outcome.seconds, outcome.process = monotonic() - start, os.getpid()
    outcome.draws = [state for state, generator in zip(before, generators, strict=True) if state != state_of(generator)]
    flush_output()
    outcome.errors = {place: portable(error) for place, error in outcome.errors.items()}
    outcome.stop = outcome.stop and portable(outcome.stop)
    return outcome


def flush_output() -> None:
    """A worker may be killed at any time, and what the objective printed is not to go with it."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()


def portable(error: BaseException) -> BaseException:
    """The error with its traceback as a note, or a stand-in if it would not survive pickling."""
    note = "On the worker:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip()
    try:
        pickle.loads(cloudpickle.dumps(error))
    except Exception:
        error = RuntimeError(one_line(error))
    error.add_note(note)
    return error
