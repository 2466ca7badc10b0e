"""What runs on a worker. The objective is sent once, and named by a token from then on."""

import pickle
import sys
import threading
import traceback
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import cloudpickle

from scaleda.common.arrays import Points
from scaleda.common.messages import one_line
from scaleda.evaluation.objective import Objective, Outcome

_installed: dict[str, object] = {}
_MOST_INSTALLED = 8  # on workers that outlive runs and cannot be told when one has ended


class WorkerLost(RuntimeError):
    """A worker process died."""


class NotInstalled(LookupError):
    """This worker has not been sent the objective."""


def parcel(resident: object) -> tuple[str, bytes]:
    """A token for what is to live on the workers, and its bytes."""
    if isinstance(resident, Objective):
        for function in (resident.fun, *resident.constraints):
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
        _installed[token] = pickle.loads(content)


def uninstall(token: str) -> None:
    if isinstance(resident := _installed.pop(token, None), Objective):
        resident.close()


def run(token: str, content: bytes | None, timeout: float | None, task: Callable[..., Any], *args: Any) -> Any:
    """`task(resident, *args)`. `content` is needed only if this worker does not know the token yet."""
    if content is not None:
        install(token, content)
        for oldest in list(_installed)[:-_MOST_INSTALLED]:
            uninstall(oldest)
    if token not in _installed:
        raise NotInstalled
    return within(timeout, task, _installed[token], *args)


def within(timeout: float | None, task: Callable[..., Any], *args: Any) -> Any:
    """Call `task`, or give up waiting for it. The worker is not ours to kill, so its thread runs on."""
    if timeout is None:
        return task(*args)
    future: Future[Any] = Future()
    threading.Thread(target=lambda: future.set_result(task(*args)), daemon=True).start()
    return future.result(timeout)


def evaluate_task(objective: Objective, points: Points) -> Outcome:
    # An array that came over the wire may be read-only, and the objective may want to write to it.
    outcome = objective.evaluate(points if points.flags.writeable else points.copy())
    outcome.errors = {place: portable(error) for place, error in outcome.errors.items()}
    outcome.stop = outcome.stop and portable(outcome.stop)
    return outcome


def portable(error: BaseException) -> BaseException:
    """The error with its traceback as a note, or a stand-in if it would not survive pickling."""
    note = "On the worker:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip()
    try:
        pickle.loads(cloudpickle.dumps(error))
    except Exception:
        error = RuntimeError(one_line(error))
    error.add_note(note)
    return error
