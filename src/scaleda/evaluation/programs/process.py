"""A running program. Whatever it starts ends with it."""

import os
import shlex
import signal
import subprocess
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from queue import Empty, Queue
from time import monotonic
from typing import IO, Any

import psutil

from scaleda.problem.description import WrongShape

_SHOWN_ERROR = 2000  # bytes of the program's error output
_LONGEST_LINE = 2**26
_EARLY = 0.25  # of the usual time: an answer that comes sooner may be a stray line
_LISTENING = 0.02  # seconds at least, and twice the usual time, for which a second answer is awaited
_CHECK_EVERY = 100  # answers; and at first after 1, 2, 4 and so on


class OutOfStep(WrongShape, RuntimeError):
    """A persistent program's answers no longer belong to its points."""


def kill_descendants(pid: int) -> None:
    with suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                child.kill()


def kill_tree(pid: int) -> None:
    kill_descendants(pid)
    with suppress(psutil.Error):
        psutil.Process(pid).kill()


class Process:
    """Its output goes to files. A pipe would fill our memory, or stay open for a helper that it leaves behind."""

    def __init__(self, words: list[str], folder: Path | None, stdin: Any, stdout: Any) -> None:
        self._name = shlex.join(words)
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115  it lives as long as the process
        self._process = subprocess.Popen(
            words, stdin=stdin, stdout=stdout, stderr=self._errors, cwd=folder, start_new_session=True
        )

    def wait(self, seconds: float | None) -> None:
        """Until it has ended well."""
        try:
            self._process.wait(seconds)
        except subprocess.TimeoutExpired:
            raise self._timed_out(seconds) from None
        if self._process.returncode:
            raise RuntimeError(self.complaint(self._exit()))

    def _timed_out(self, seconds: float | None) -> TimeoutError:
        return TimeoutError(self.complaint(f"passed eval_timeout ({seconds:g} s)"))

    def _exit(self) -> str:
        code = self._process.returncode
        return f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"

    def complaint(self, fault: str) -> str:
        self._errors.seek(max(0, self._errors.seek(0, os.SEEK_END) - _SHOWN_ERROR))
        output = self._errors.read().decode(errors="replace").strip()
        return f"{self._name} {fault}" + (output and f". Its error output:\n{output}")

    def kill(self) -> None:
        pid = self._process.pid
        if self._process.poll() is None:
            kill_tree(pid)
            for other in psutil.pids() if os.name == "posix" else ():  # orphans in a process group of their own
                with suppress(OSError):
                    if os.getsid(other) == pid:
                        os.kill(other, signal.SIGKILL)
        if os.name == "posix":
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(pid, signal.SIGKILL)

    def end(self) -> None:
        self.kill()
        self._process.wait()
        self._errors.close()


class Conversation(Process):
    """A persistent program, which must answer each line with one line."""

    def __init__(self, words: list[str]) -> None:
        super().__init__(words, None, subprocess.PIPE, subprocess.PIPE)
        self._lines: Queue[bytes] = Queue(maxsize=1000)
        self._questions: Queue[bytes] = Queue()
        self._usual, self._answers = 0.0, 0
        threading.Thread(target=self._speak, args=(self._process.stdin,), daemon=True).start()
        threading.Thread(target=self._listen, args=(self._process.stdout,), daemon=True).start()

    def _speak(self, pipe: IO[bytes]) -> None:
        """In a thread, since writing a long line waits for the program to read it."""
        with suppress(OSError), pipe:
            while line := self._questions.get():
                pipe.write(line)
                pipe.flush()

    def _listen(self, output: IO[bytes]) -> None:
        with output:
            while line := output.readline(_LONGEST_LINE):
                if line.strip():
                    self._lines.put(line)
        self._lines.put(b"")

    def ask(self, line: bytes, seconds: float | None) -> bytes:
        if self._answers:  # a line that comes before the first is left to `confirm`, whenever it comes
            self._require_silence(0)
        start = monotonic()
        self._questions.put(line)
        try:
            answer = self._lines.get(timeout=seconds)
        except Empty:
            raise self._timed_out(seconds) from None
        if not answer:
            self._process.wait()
            raise RuntimeError(self.complaint(f"{self._exit()} before it answered"))
        took, self._answers = monotonic() - start, self._answers + 1
        self._suspect = self._answers > 2 and took < _EARLY * self._usual
        self._usual = took if self._answers <= 2 else self._usual + (took - self._usual) / 4
        return answer

    def confirm(self) -> None:
        """Make sure, where there is cause or it is time, that no second line follows the answer."""
        if self._suspect or not self._answers % _CHECK_EVERY or (self._answers.bit_count() == 1 and self._answers > 1):
            self._require_silence(max(_LISTENING, 2 * self._usual))

    def _require_silence(self, seconds: float) -> None:
        with suppress(Empty):
            if extra := self._lines.get(timeout=seconds):
                shown = extra.strip()[:200].decode(errors="replace")
                raise OutOfStep(
                    self.complaint(
                        f"printed more than one line for a point, the last {shown!r}, "
                        "so its latest costs may belong to other points; send all else to its error output"
                    )
                )
            self._lines.put(b"")

    def end(self, grace: float = 0) -> None:
        """It sees the end of its input, and has `grace` seconds to finish."""
        self._questions.put(b"")
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(grace)
        super().end()
