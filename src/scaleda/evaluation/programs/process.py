"""The processes of an external program.

`Process` runs a program for one evaluation. `Conversation` keeps a persistent program running, and exchanges one line
with it for each evaluation. Either runs in a session of its own, so that all that it starts can be killed with it.
"""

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

# A message shows this many bytes from the end of the error output. More give more context, but bury the message.
_SHOWN_ERROR_BYTES = 2000
# A message shows this much of a line that the program printed. More help to recognise it, but bury the message.
SHOWN_LINE_LENGTH = 200
# A line is cut after this many bytes. A larger limit allows more terms, but lets a runaway program take more memory.
_LONGEST_LINE = 2**26
# This many unread lines are kept before the program has to wait. More would only take memory, since one is expected.
_MOST_UNREAD_LINES = 1000

# An answer that takes less than this share of the usual time may be a stray line, and is checked. A higher share
# catches more of them, but makes more honest answers wait for the check.
_EARLY_SHARE = 0.25
# A check listens for a second line for this many times the usual time of an answer. Listening for longer catches a
# slow true answer behind a stray line, but delays the run.
_LISTENING_FACTOR = 2
# A check listens for at least this many seconds. A longer time allows for a busy machine, but slows a fast program.
_LEAST_LISTENING_SECONDS = 0.02
# One answer in this many is checked without cause. More checks notice a shift sooner, but each costs a wait.
_CHECK_EVERY = 100
# The usual time of an answer starts from this answer, since the first includes the program's start. A later one would
# be more typical, but would leave more answers unchecked.
_FIRST_TYPICAL_ANSWER = 2
# Each answer has this weight in the usual time. A higher weight follows changes sooner, but is noisier.
_LATEST_WEIGHT = 0.25


class OutOfStep(WrongShape, RuntimeError):
    """A persistent program's answers no longer belong to its points."""


def kill_descendants(pid: int) -> None:
    """Kill the children of a process, and theirs. Those that have ended already are no error."""
    with suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                child.kill()


def kill_tree(pid: int) -> None:
    """Kill a process and its descendants."""
    kill_descendants(pid)
    with suppress(psutil.Error):
        psutil.Process(pid).kill()


def _kill_session(leader: int) -> None:
    """Kill every process of a session. This also finds orphans that have moved to a process group of their own."""
    for pid in psutil.pids():
        with suppress(OSError):
            if os.getsid(pid) == leader:
                os.kill(pid, signal.SIGKILL)


class Process:
    """A running program.

    Its error output goes to a file. A pipe would fill our memory, or be held open by a child that outlives the program.

    Args:
        words: The program and its arguments, as messages show them.
        folder: Where it runs, or None for our own folder.
        stdin: Its input, as `subprocess` takes it.
        stdout: Its output, likewise.
        program: The file to run in place of the first word, if that word alone would not find it.
    """

    def __init__(
        self, words: list[str], folder: Path | None, stdin: Any, stdout: Any, program: Path | None = None
    ) -> None:
        self._name = shlex.join(words)
        if program is not None:
            words = [str(program), *words[1:]]
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115  The file lives as long as the process.
        self._process = subprocess.Popen(
            words, stdin=stdin, stdout=stdout, stderr=self._errors, cwd=folder, start_new_session=True
        )

    def wait(self, seconds: float | None) -> None:
        """Wait for the program to end, and raise an error if it fails or takes more than `seconds`."""
        try:
            self._process.wait(seconds)
        except subprocess.TimeoutExpired:
            raise self._timed_out(seconds) from None
        if self._process.returncode:
            raise RuntimeError(self.complaint(self._how_it_ended()))

    def _timed_out(self, seconds: float | None) -> TimeoutError:
        return TimeoutError(self.complaint(f"passed eval_timeout ({seconds:g} s)"))

    def _how_it_ended(self) -> str:
        code = self._process.returncode
        return f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"

    def complaint(self, fault: str) -> str:
        """Return a message that names the program and its fault, and ends with its latest error output."""
        size = self._errors.seek(0, os.SEEK_END)
        self._errors.seek(max(0, size - _SHOWN_ERROR_BYTES))
        output = self._errors.read().decode(errors="replace").strip()
        if not output:
            return f"{self._name} {fault}"
        return f"{self._name} {fault}. Its error output:\n{output}"

    def kill(self) -> None:
        """Kill the program and all that it has started."""
        pid = self._process.pid
        if self._process.poll() is None:
            kill_tree(pid)
            if os.name == "posix":
                _kill_session(pid)
        if os.name == "posix":
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(pid, signal.SIGKILL)

    def end(self) -> None:
        """Kill whatever still runs, and free the program's resources."""
        self.kill()
        self._process.wait()
        self._errors.close()


class Conversation(Process):
    """A persistent program, which must answer each line with one line.

    A stray line would shift every later cost to the wrong point. So the conversation checks from time to time that the
    program is silent when it should be. In both of its queues, an empty line stands for the end of the stream.
    """

    def __init__(self, words: list[str]) -> None:
        super().__init__(words, None, subprocess.PIPE, subprocess.PIPE)
        self._lines: Queue[bytes] = Queue(maxsize=_MOST_UNREAD_LINES)
        self._questions: Queue[bytes] = Queue()
        self._usual_seconds = 0.0
        self._answers = 0
        self._was_early = False
        threading.Thread(target=self._speak, args=(self._process.stdin,), daemon=True).start()
        threading.Thread(target=self._listen, args=(self._process.stdout,), daemon=True).start()

    def _speak(self, pipe: IO[bytes]) -> None:
        """Write the questions. This has its own thread, since writing a long line waits for the program to read it."""
        with suppress(OSError), pipe:
            while line := self._questions.get():
                pipe.write(line)
                pipe.flush()

    def _listen(self, output: IO[bytes]) -> None:
        """Queue the lines that the program prints, except for blank ones."""
        with output:
            while line := output.readline(_LONGEST_LINE):
                if line.strip():
                    self._lines.put(line)
        self._lines.put(b"")

    def ask(self, line: bytes, seconds: float | None) -> bytes:
        """Send a line, and return the answer. Raise an error if the program ends or takes more than `seconds`."""
        # A line that is printed at the start may or may not be here yet, so it is always left to `confirm`.
        if self._answers:
            self._require_silence(0)
        start = monotonic()
        self._questions.put(line)
        try:
            answer = self._lines.get(timeout=seconds)
        except Empty:
            raise self._timed_out(seconds) from None
        if not answer:
            self._process.wait()
            raise RuntimeError(self.complaint(f"{self._how_it_ended()} before it answered"))
        self._time_answer(monotonic() - start)
        return answer

    def _time_answer(self, seconds: float) -> None:
        """Note whether an answer came suspiciously early, and update the usual time."""
        self._answers += 1
        if self._answers <= _FIRST_TYPICAL_ANSWER:
            self._usual_seconds = seconds
        else:
            self._was_early = seconds < _EARLY_SHARE * self._usual_seconds
            self._usual_seconds += _LATEST_WEIGHT * (seconds - self._usual_seconds)

    def confirm(self) -> None:
        """Check that no second line follows the latest answer, if that answer was early or a routine check is due."""
        # Routine checks are frequent at first, after 2, 4 and 8 answers and so on, to stop a chatty program early.
        is_power_of_two = self._answers > 1 and self._answers.bit_count() == 1
        if self._was_early or is_power_of_two or self._answers % _CHECK_EVERY == 0:
            self._require_silence(max(_LEAST_LISTENING_SECONDS, _LISTENING_FACTOR * self._usual_seconds))

    def _require_silence(self, seconds: float) -> None:
        """Raise `OutOfStep` if the program prints a line within this time."""
        with suppress(Empty):
            extra = self._lines.get(timeout=seconds)
            if extra:
                shown = extra.strip()[:SHOWN_LINE_LENGTH].decode(errors="replace")
                raise OutOfStep(
                    self.complaint(
                        f"printed more than one line for a point, the last {shown!r}, "
                        "so its latest costs may belong to other points; send all else to its error output"
                    )
                )
            self._lines.put(b"")  # The program has ended, which the next `ask` must still find out.

    def end(self, grace: float = 0) -> None:
        """Close the program's input, give it `grace` seconds to finish, and then kill it."""
        self._questions.put(b"")
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(grace)
        super().end()
