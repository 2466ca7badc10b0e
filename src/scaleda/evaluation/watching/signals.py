"""Ctrl-C, SIGTERM and SIGHUP, held back while the state of a run is changing."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_DEFAULTS: dict[int, Any] = {signal.SIGINT: signal.default_int_handler} | {
    getattr(signal, name): signal.SIG_DFL for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
}


def _restore_in_child() -> None:
    """A process that the objective forks must end on SIGTERM as usual, though it be stuck in C."""
    for number, default in _DEFAULTS.items():
        if isinstance(getattr(signal.getsignal(number), "__self__", None), Shield):
            signal.signal(number, default)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_restore_in_child)


class Shield:
    """Inside `with shield:` a signal waits for the end of the block. Outside it is raised at once."""

    def __init__(self) -> None:
        self._up = False
        self._waiting: BaseException | None = None

    def __enter__(self) -> None:
        self._up = True

    def __exit__(self, *_: object) -> None:
        self._up, waiting, self._waiting = False, self._waiting, None
        if waiting is not None:
            raise waiting

    def _handle(self, number: int, frame: object) -> None:
        error = KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)
        if not self._up:
            raise error
        self._waiting = error

    @staticmethod
    def leave_to_parent() -> None:
        """In a worker: outlast Ctrl-C and a closed terminal, which reach the parent too."""
        shield = Shield()
        shield._up = True
        for number in _DEFAULTS.keys() - {signal.SIGTERM}:
            signal.signal(number, shield._handle)

    @contextmanager
    def installed(self) -> Iterator["Shield"]:
        """Take over the signals, unless the program has handlers of its own."""
        main = threading.current_thread() is threading.main_thread()
        taken = [number for number, default in _DEFAULTS.items() if main and signal.getsignal(number) == default]
        for number in taken:
            signal.signal(number, self._handle)
        try:
            yield self
        finally:
            for number in taken:
                signal.signal(number, _DEFAULTS[number])
