"""The code that runs on a worker.

The *resident*, usually the objective, is pickled once and installed on each worker under a random token. Tasks then
carry only the token. A worker that outlives a run may hold the residents of several runs.
"""

import contextvars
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

# A task that dismisses a resident keeps its worker for this many seconds, so that the next such task goes to another
# worker. A longer time reaches all of them more surely, but delays the end of the run.
_LINGER_SECONDS = 0.05
# An executor's worker is not told when a run ends, so it keeps only this many residents. A larger number lets more
# runs share the executor without sending their objectives again, but holds more memory.
_MOST_INSTALLED = 8

# These are the residents of this process by token, oldest first.
_installed: dict[str, object] = {}
# These are the random generators that each installed objective can reach, by the objective's `id`.
_generators: dict[int, list[Any]] = {}
# These are the reasons why residents could not be unpickled, by token.
_unloadable: dict[str, str] = {}
# These are pickled residents that are installed at their first task, by token.
_deposited: dict[str, bytes] = {}
# This lock keeps two threads of one worker from each installing a deposited resident.
_installing = threading.Lock()


class WorkerLost(RuntimeError):
    """A worker process died."""


class NotInstalled(LookupError):
    """This worker has not been sent the objective."""


def parcel(resident: object) -> tuple[str, bytes]:
    """Return a new token for the resident, and the pickled resident."""
    if isinstance(resident, Objective):
        for function in (resident.fun, *(constraint.fun for constraint in resident.problem.constraints)):
            _send_whole_unless_importable(getattr(function, "__module__", None) or "builtins")
    try:
        return uuid.uuid4().hex, cloudpickle.dumps(resident)
    except Exception as error:
        raise TypeError(f"the objective or its args cannot be sent to a worker: {one_line(error)}") from error


def _send_whole_unless_importable(module: str) -> None:
    """Have a module's functions pickled with their code, if a worker could not import them by name.

    That is so when the module was loaded straight from a file.
    """
    package = module.partition(".")[0]
    if package == "__main__" or module not in sys.modules:
        return
    if not any(finder.find_spec(package, None) for finder in sys.meta_path):
        cloudpickle.register_pickle_by_value(sys.modules[module])


def install(token: str, content: bytes) -> None:
    """Unpickle a resident in this process, unless it is here already."""
    if token in _installed:
        return
    try:
        resident = pickle.loads(content)
    except Exception as error:
        _unloadable[token] = one_line(error)
        raise
    _installed[token] = resident
    if isinstance(resident, Objective):
        _generators[id(resident)] = generators_in(resident)


def deposit(token: str, content: bytes) -> None:
    """Keep a pickled resident, to be installed if this process is ever given one of its tasks."""
    _deposited[token] = content


def uninstall(token: str) -> None:
    """Forget a resident, and end any program that it has started."""
    _deposited.pop(token, None)
    resident = _installed.pop(token, None)
    if isinstance(resident, Objective):
        _generators.pop(id(resident), None)
        resident.close()


def run(
    token: str, content: bytes | None, timeout: float | None, task: Callable[..., Any], argument: Any, nonce: str = ""
) -> Any:
    """Return `task(resident, argument)`.

    Args:
        token: The name of the resident.
        content: The pickled resident, which is needed only if this worker does not know the token yet.
        timeout: The seconds after which the call is abandoned, or None.
        task: The function to call.
        argument: Its second argument.
        nonce: A unique text, which keeps an executor that caches its calls from taking two of them for the same.
    """
    if content is not None:
        install(token, content)
        for oldest in list(_installed)[:-_MOST_INSTALLED]:
            uninstall(oldest)
    deposited = _deposited.get(token)
    if deposited is not None:
        with _installing:
            install(token, deposited)
    if token not in _installed and token in _unloadable:
        raise RuntimeError(f"a worker on {platform.node()} cannot load the objective or its args: {_unloadable[token]}")
    if token not in _installed:
        raise NotInstalled
    return within(timeout, task, _installed[token], argument)


def install_and_run(*arguments: Any) -> tuple[str, Any]:
    """Call `run`, and return the name of this process with the value."""
    return _process_name(), run(*arguments)


def dismiss(token: str, nonce: str) -> str:
    """Uninstall a resident as a task of an executor, and return the name of this process."""
    uninstall(token)
    sleep(_LINGER_SECONDS)
    return _process_name()


def _process_name() -> str:
    return f"{platform.node()}/{os.getpid()}"


def within(timeout: float | None, task: Callable[..., Any], *args: Any) -> Any:
    """Call the task, and raise `TimeoutError` if it takes longer than `timeout` seconds.

    The worker belongs to the user and must not be killed, so an abandoned call runs on in its thread.
    """
    if timeout is None:
        return task(*args)
    future: Future[Any] = Future()
    # The objective must find in the new thread what it would have found in this one. Dask keeps the current worker in
    # a context variable or, in older releases, in a thread-local attribute.
    context = contextvars.copy_context()
    dask_locals: Any = getattr(sys.modules.get("distributed.utils"), "thread_state", None)
    execution_state = getattr(dask_locals, "execution_state", None)

    def call() -> None:
        if execution_state is not None:
            dask_locals.execution_state = execution_state
        try:
            future.set_result(context.run(task, *args))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return future.result(timeout)


def evaluate_task(objective: Objective, points: Points) -> Outcome:
    """Evaluate the points, and return an outcome that can be pickled."""
    # An array that came over the wire may be read-only, and the objective may want to write to it.
    if not points.flags.writeable:
        points = points.copy()
    generators = _generators.get(id(objective), [])
    states = [state_of(generator) for generator in generators]
    start = monotonic()
    outcome = objective.evaluate(points)
    outcome.seconds = monotonic() - start
    outcome.process = os.getpid()
    # Two workers that draw from the same state of a generator repeat each other's noise, and the user is warned.
    outcome.draws = [state for state, generator in zip(states, generators, strict=True) if state != state_of(generator)]
    flush_output()
    outcome.errors = {place: portable(error) for place, error in outcome.errors.items()}
    outcome.stop = outcome.stop and portable(outcome.stop)
    return outcome


def flush_output() -> None:
    """Flush what the objective has printed, which would be lost if the worker were killed."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()


def portable(error: BaseException) -> BaseException:
    """Return the error with its traceback as a note. If it would not survive pickling, return a stand-in."""
    note = "On the worker:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip()
    try:
        pickle.loads(cloudpickle.dumps(error))
    except Exception:
        error = RuntimeError(one_line(error))
    error.add_note(note)
    return error
