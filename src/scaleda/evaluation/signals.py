"""Ctrl-C and SIGTERM, held back while the state of a run is changing."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_DEFAULTS: dict[int, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}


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

    @contextmanager
    def installed(self) -> Iterator[None]:
        """Take over the signals, unless the program has handlers of its own."""
        main = threading.current_thread() is threading.main_thread()
        taken = [number for number, default in _DEFAULTS.items() if main and signal.getsignal(number) == default]
        for number in taken:
            signal.signal(number, self._handle)
        try:
            yield
        finally:
            for number in taken:
                signal.signal(number, _DEFAULTS[number])
