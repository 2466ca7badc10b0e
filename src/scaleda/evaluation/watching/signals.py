"""The handling of Ctrl-C, SIGTERM and SIGHUP (or SIGBREAK on Windows) during a run.

Each of these signals becomes an exception, so that the run can save itself as it unwinds. An exception in the middle
of an update would leave the run's state inconsistent, so a `Shield` holds the signal back until the update is done.
"""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# These are the signals to take over, each with the handler that it has if the program has set none.
_DEFAULT_HANDLERS: dict[int, Any] = {signal.SIGINT: signal.default_int_handler} | {
    getattr(signal, name): signal.SIG_DFL for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
}

_SIGNAL_EXIT_BASE = 128  # By the shells' convention, a process that a signal ends exits with this plus its number.


def _restore_in_child() -> None:
    """Give a forked process the default handlers in place of a shield's.

    A process that the objective forks must end on SIGTERM even if it is stuck in C, where no Python handler runs.
    """
    for number, default in _DEFAULT_HANDLERS.items():
        owner = getattr(signal.getsignal(number), "__self__", None)
        if isinstance(owner, Shield):
            signal.signal(number, default)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_restore_in_child)


class Shield:
    """A guard for code that a signal must not interrupt. It has an effect only while it is `installed`.

    Inside `with shield:`, a signal's exception waits for the end of the block. Outside, it is raised at once. Blocks
    do not nest: the end of an inner block also ends the protection of the outer one.
    """

    def __init__(self) -> None:
        self._is_up = False
        self._waiting: BaseException | None = None

    def __enter__(self) -> None:
        self._is_up = True

    def __exit__(self, *_: object) -> None:
        self._is_up = False
        waiting = self._waiting
        self._waiting = None
        if waiting is not None:
            raise waiting

    def _handle(self, number: int, frame: object) -> None:
        """Raise the exception that stands for a signal, or keep it for later if the shield is up."""
        error = KeyboardInterrupt() if number == signal.SIGINT else SystemExit(_SIGNAL_EXIT_BASE + number)
        if not self._is_up:
            raise error
        self._waiting = error

    @staticmethod
    def leave_to_parent() -> None:
        """Make a worker outlast Ctrl-C and a closed terminal, which reach its parent too. SIGTERM is left as it is."""
        shield = Shield()
        shield._is_up = True
        for number in _DEFAULT_HANDLERS.keys() - {signal.SIGTERM}:
            signal.signal(number, shield._handle)

    @contextmanager
    def installed(self) -> Iterator["Shield"]:
        """Take over, for the length of a block, each signal for which the program has no handler of its own."""
        taken = []
        if threading.current_thread() is threading.main_thread():  # Python lets no other thread set a handler.
            taken = [number for number, default in _DEFAULT_HANDLERS.items() if signal.getsignal(number) == default]
        for number in taken:
            signal.signal(number, self._handle)
        try:
            yield self
        finally:
            for number in taken:
                signal.signal(number, _DEFAULT_HANDLERS[number])
