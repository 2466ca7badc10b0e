"""Any program as the objective."""

import os
import shlex
import shutil
import signal
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scaleda.common.messages import counted

_SHOWN_ERROR = 2000  # bytes of the program's error output


class Command:
    """A program that reads a point as one line of numbers, and prints its cost on its last line.

    `command` is a list of words, or a string that is split as a shell would, though none is run. A
    `persistent` program is started once in each worker, and answers each line with one line.
    """

    def __init__(self, command: str | Sequence[str | os.PathLike[str]], *, persistent: bool = False) -> None:
        try:
            words = shlex.split(command, posix=os.name == "posix") if isinstance(command, str) else command
        except ValueError as error:
            raise ValueError(f"cannot read the command {command!r}: {error}") from None
        self._words, self._persistent = [os.fspath(word) for word in words], persistent
        if not self._words:
            raise ValueError("the command is empty")
        if shutil.which(self._words[0]) is None:
            raise FileNotFoundError(f"the program {self._words[0]!r} does not exist, or is not executable")
        self._timeout: float | None = None
        self._outputs = 1
        self._running: dict[int, _Process] = {}  # by the thread that uses it

    def __repr__(self) -> str:
        return f"Command({shlex.join(self._words)!r})"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_running": {}}

    def _for_run(self, timeout: float | None, outputs: int) -> "Command":
        command = copy(self)
        command._timeout, command._outputs = timeout, outputs
        return command

    def __call__(self, x: ArrayLike) -> Any:
        line = " ".join(map(_spelled, np.ravel(x).tolist())).encode() + b"\n"
        thread = threading.get_ident()
        process = self._running[thread] = self._running.get(thread) or _Process(self._words)
        keep = False
        try:
            with process.limited(self._timeout):
                answer = process.converse(line) if self._persistent else process.run(line)
            values = self._read(answer, process)
            keep = self._persistent
            return values
        finally:
            if not keep:  # after a failure too: a later answer could belong to an earlier point
                self._running.pop(thread, None)
                process.end()

    def _read(self, answer: bytes, process: "_Process") -> Any:
        last = answer.decode("utf-8-sig", "replace").strip().rpartition("\n")[2].strip()
        with suppress(ValueError):
            words = last.lower().replace("d+", "e+").replace("d-", "e-").split()  # Fortran writes 1.5D+03
            if len(values := [float(word) for word in words]) == self._outputs:
                return values[0] if self._outputs == 1 else np.array(values)
        expected = "a cost" if self._outputs == 1 else f"a cost and {counted(self._outputs - 1, 'constraint value')}"
        raise RuntimeError(process.complaint(f"printed {last[:200]!r} where {expected} should be"))

    def close(self) -> None:
        """End the processes of a persistent program. `minimize` does so by itself."""
        for thread in list(self._running):
            if process := self._running.pop(thread, None):
                process.end(grace=0.5)


def _spelled(value: float) -> str:
    """The shortest text that reads back exactly. A whole number has no point, so it reads as an integer too."""
    return repr(value).removesuffix(".0")


class _Process:
    """A running program, in a process group of its own so that whatever it starts ends with it."""

    def __init__(self, words: list[str]) -> None:
        self._name = shlex.join(words)
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115  a pipe that nobody reads would block it
        self._process = subprocess.Popen(
            words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._errors, start_new_session=True
        )

    def run(self, line: bytes) -> bytes:
        output, _ = self._process.communicate(line)
        if self._process.returncode:
            raise RuntimeError(self.complaint(self._exit()))
        return output

    def converse(self, line: bytes) -> bytes:
        assert self._process.stdin and self._process.stdout
        with suppress(BrokenPipeError):
            self._process.stdin.write(line)
            self._process.stdin.flush()
        if not (answer := self._process.stdout.readline()):
            self._process.wait()
            raise RuntimeError(self.complaint(f"{self._exit()} before it answered"))
        return answer

    @contextmanager
    def limited(self, seconds: float | None) -> Iterator[None]:
        if seconds is None:
            yield
            return
        expired = threading.Event()

        def expire() -> None:
            expired.set()
            self._kill()

        timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), expire)
        timer.start()
        try:
            yield
        except RuntimeError:
            if not expired.is_set():
                raise
        finally:
            timer.cancel()
        if expired.is_set():
            raise TimeoutError(self.complaint(f"passed eval_timeout ({seconds:g} s)"))

    def _exit(self) -> str:
        code = self._process.returncode
        return f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"

    def complaint(self, fault: str) -> str:
        self._errors.seek(max(0, self._errors.seek(0, os.SEEK_END) - _SHOWN_ERROR))
        output = self._errors.read().decode(errors="replace").strip()
        return f"{self._name} {fault}" + (output and f". Its error output:\n{output}")

    def _kill(self) -> None:
        with suppress(ProcessLookupError, PermissionError):
            if os.name == "posix":
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.kill()

    def end(self, grace: float = 0) -> None:
        assert self._process.stdin and self._process.stdout
        with suppress(OSError, subprocess.TimeoutExpired):
            if grace:
                self._process.stdin.close()
                self._process.wait(grace)
        self._kill()
        self._process.wait()
        for stream in (self._process.stdin, self._process.stdout, self._errors):
            with suppress(OSError):
                stream.close()
