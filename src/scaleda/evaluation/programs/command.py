"""An external program as the objective.

`Command` hands each point to the program on standard input, in its arguments or in input files, runs it, and reads the
cost from what it prints or writes. `process` runs the program, `deck` and `placeholders` fill in the input files, and
`printed` reads the numbers.
"""

import os
import re
import shlex
import shutil
import tempfile
import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from scaleda.common.arrays import Vector
from scaleda.common.messages import counted, some, warn
from scaleda.common.writing import PathLike
from scaleda.evaluation.programs import deck, printed
from scaleda.evaluation.programs.numerals import Unreadable
from scaleda.evaluation.programs.placeholders import filled, has_names, items, placeholders
from scaleda.evaluation.programs.process import SHOWN_LINE_LENGTH, Conversation, Process
from scaleda.problem.description import Problem
from scaleda.problem.naming import Continuous, Naming, spelled
from scaleda.problem.space import Space

# A persistent program has this many seconds to finish once its input has ended. More time lets it write its files;
# less shortens the wait for one that ignores the end.
_GRACE_SECONDS = 5.0
# Before a run, each format is tried on this many values across its variable's range. More find a narrower flaw, but
# delay the start.
_FORMAT_SAMPLES = 11
# A deck that is also the output file gets this time of change, long past. If it still has it after the evaluation, the
# program has not written to it.
_UNTOUCHED = 10**9
# Only files with these endings count as the command's code. Other files that it names may be logs, which change.
_SCRIPT_SUFFIXES = (".py", ".sh", ".r", ".m", ".jl", ".pl", ".js")


class Command:
    """An objective that runs a program, and reads the cost from the last line that the program prints.

    The program gets the point as one line on standard input. In the command and in the templates, `{{name}}` also
    stands for the value of a variable. With templates or an output file, each evaluation runs in a folder of its own.

    Args:
        command: A list of words, or a string that is split as a shell would split it. No shell is run.
        persistent: Start the program once in each worker. It must then answer each line with one line.
        templates: Files or folders that are copied for each evaluation, with the values of the variables filled in.
        output: The name of a file in the evaluation's folder that holds the cost, in place of standard output.
        pattern: A regular expression whose groups hold the cost and any other values.

    Raises:
        FileNotFoundError: The program or a template does not exist.
        ValueError: The command or the pattern cannot be read, the output lies outside the evaluation's folder, or a
            persistent program is combined with templates, an output file or `{{name}}`.

    Example:
        `minimize(Command("solver deck.inp", templates="deck.inp", pattern="MASS = (.+)"), {"width": (1, 5)})`
    """

    def __init__(
        self,
        command: str | Sequence[PathLike],
        *,
        persistent: bool = False,
        templates: PathLike | Sequence[PathLike] = (),
        output: PathLike | None = None,
        pattern: str | re.Pattern[str] | None = None,
    ) -> None:
        self._words = split_command(command, windows=os.name == "nt")
        self._persistent = persistent
        self._templates = deck.read_templates(templates)
        self._pattern = _compiled(pattern)
        self._output = None if output is None else os.fspath(output)
        if self._output is not None and (Path(self._output).is_absolute() or ".." in Path(self._output).parts):
            raise ValueError(
                f"output is {self._output}; it must lie in the evaluation's own folder, so give only its name"
            )
        if persistent and (self._has_folder or any(map(has_names, self._words))):
            raise ValueError(
                "a persistent program is started only once, so templates, output and {{name}} cannot reach it"
            )
        program = shutil.which(self._words[0])
        if program is None:
            raise FileNotFoundError(f"the program {self._words[0]!r} does not exist, or is not executable")
        # Windows itself would find only .exe files, and a relative entry of the PATH is wrong in another folder.
        if os.name == "nt" or (self._has_folder and not Path(program).is_absolute()):
            self._words[0] = program
        self._is_batch_file = Path(program).suffix.lower() in (".bat", ".cmd")
        self._program_is_template = self._template_at(self._words[0]) is not None
        if self._has_folder:
            arguments = [self._argument_from_anywhere(word) for word in self._words[1:]]
            self._words = [self._program_from_anywhere(self._words[0]), *arguments]
        # Until `_for_run` fills these in, they let the command be called directly with a point.
        self._names: list[str] = []
        self._continuous: list[int] = []
        self._naming = Naming()
        self._timeout: float | None = None
        self._value_count: int | None = 1  # None stands for terms, of which there may be any number.
        # The name of every evaluation's folder starts with this path.
        self._folder_prefix = Path(tempfile.gettempdir(), _unique_name())
        self._running: dict[int, Process] = {}  # The key is the thread that uses the process.
        self._closed = False

    def __repr__(self) -> str:
        return f"Command({shlex.join(self._words)!r})"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_running": {}}

    @property
    def _has_folder(self) -> bool:
        return bool(self._templates or self._output)

    @property
    def _needs_values(self) -> bool:
        """Whether the variables may be needed by name, for a template or an argument."""
        return bool(self._templates) or any("{{" in word for word in self._words)

    def _program_from_anywhere(self, word: str) -> str:
        """Name the program so that it is also found from an evaluation's folder."""
        template = self._template_at(word)
        if template is not None:
            return f".{os.sep}{template.place}"
        is_on_search_path = Path(word).name == word and shutil.which(word) != word
        return word if is_on_search_path else str(Path(word).absolute())

    def _argument_from_anywhere(self, word: str) -> str:
        """Rewrite an argument that names a file, so that it is also right in an evaluation's folder.

        A template is named by its copy there, and any other file by its full path. The word may be `--flag=file`.
        """
        flag, equals, path = word.rpartition("=") if word.startswith("-") else ("", "", word)
        template = self._template_at(path)
        if template is not None:
            return flag + equals + template.place
        is_file = os.path.isfile(path)  # noqa: PTH113  Unlike pathlib, this takes any text.
        is_output = Path(path) == Path(self._output or "")
        if is_file and not is_output:
            return flag + equals + str(Path(path).absolute())
        return word

    def _template_at(self, path: str) -> deck.Template | None:
        """Return the template that is read from this file, if there is one."""
        for template in self._templates:
            with suppress(OSError, ValueError):  # A word need not be a valid path.
                if path and not template.is_folder and Path(path).resolve() == template.source:
                    return template
        return None

    def _fingerprint(self) -> bytes:
        """Return bytes that change with the command, its templates and its scripts, for a checkpoint to compare."""
        texts = [template.text for template in self._templates if not template.is_folder]
        parts = [repr((self._words, self._output, self._pattern, texts)).encode()]
        for word in self._words:
            if word.lower().endswith(_SCRIPT_SUFFIXES):
                with suppress(OSError, ValueError):
                    parts.append(Path(word).read_bytes())
        return b"".join(parts)

    def _for_run(self, problem: Problem, timeout: float | None, constraints: int) -> "Command":
        """Return a copy that knows the problem of one run, and has processes and folders of its own."""
        command = copy(self)
        command._names = problem.space.labels
        command._continuous = problem.space.free[problem.space.box.continuous].tolist()
        command._naming = problem.naming
        command._timeout = timeout
        command._value_count = None if problem.terms else 1 + constraints
        command._folder_prefix = self._folder_prefix.with_name(_unique_name())
        command._running = {}
        command._closed = False
        if self._needs_values:
            command._check_placeholders(problem.space)
        return command

    def _check_placeholders(self, space: Space) -> None:
        """Refuse unknown names, and warn of formats that do not suit their range and of variables without a place."""
        texts = [(word, "the command") for word in self._words]
        texts += [(template.text, template.place) for template in self._templates if template.is_text]
        points = space.decode(np.linspace(space.box.low, space.box.high, _FORMAT_SAMPLES))
        samples = [self._by_name(point) for point in points]
        found = dict.fromkeys(each for text, source in texts for each in placeholders(text, samples[0], source))

        for placeholder in found:
            if not placeholder.form:
                continue
            # A placeholder may stand for an array, whose items each have a range of their own.
            ranges = zip(*(items(sample[placeholder.name]) for sample in samples), strict=True)
            for values in ranges:
                flaw = placeholder.flaw(values)
                if flaw:
                    warn(flaw)
                    break

        used = {placeholder.name for placeholder in found}
        free = [self._names[at] for at in space.free]
        # An item such as `depth[2]` also has a place if its whole array has one.
        unused = [name for name in free if name not in used and name.partition("[")[0] not in used]
        if not found and self._templates:
            warn("no template has a place such as {{name}} for a variable, so only standard input has them")
        elif found and unused:
            warn(f"no template or argument has a place for {some(unused)}, so only standard input has them")

    def _plain(self, x: Any) -> list[Any]:
        """Return the point as a flat list of the user's own values: numbers, and the labels of choices."""
        if isinstance(x, Mapping):
            return [item for value in x.values() for item in np.ravel(np.array(value, object)).tolist()]
        plain = self._naming.plain(np.ravel(x))
        for at in self._continuous:
            plain[at] = Continuous(plain[at])
        return plain

    def _by_name(self, x: Any) -> dict[str, Any]:
        """Return the value for each name that a placeholder may use, whole arrays included."""
        if isinstance(x, Mapping):
            return {name: np.ravel(value).tolist() if np.ndim(value) else value for name, value in x.items()}
        plain = self._plain(x)
        names = self._names or [f"x{at}" for at in range(len(plain))]
        return dict(zip(names, plain, strict=True)) | self._naming.arrays(plain)

    def __call__(self, x: ArrayLike | Mapping[str, object]) -> float | Vector:
        """Evaluate one point.

        Args:
            x: A sequence of numbers, or a dict of values by name.

        Returns:
            The cost, or an array if the run also expects terms or constraint values.
        """
        words = (shlex.quote(item) if isinstance(item, str) else spelled(item) for item in self._plain(x))
        line = " ".join(words).encode() + b"\n"
        return self._converse(line) if self._persistent else self._run(line, x)

    def _converse(self, line: bytes) -> float | Vector:
        """Ask this thread's persistent program, which is started first if it is not running."""
        thread = threading.get_ident()
        process = self._running.get(thread) or Conversation(self._words)
        assert isinstance(process, Conversation)
        self._running[thread] = process
        try:
            answer = process.ask(line, self._timeout)
            values = self._read(BytesIO(answer), process, "printed")
            process.confirm()
            return values
        except BaseException:
            # The program is not used again, since its next answer could belong to this point.
            self._running.pop(thread, None)
            process.end()
            raise

    def _run(self, line: bytes, x: Any) -> float | Vector:
        """Run the program once, for one point."""
        values = self._by_name(x) if self._needs_values else {}
        words = self._filled_words(values)
        thread = threading.get_ident()
        with self._folder() as folder, tempfile.TemporaryFile() as stdin, tempfile.TemporaryFile() as stdout:
            for template in self._templates:
                template.write(folder or Path(), values)
            if folder and self._output:
                self._clear(folder / self._output)
            stdin.write(line)
            stdin.seek(0)
            # Windows looks a relative path up in our own folder, and not in the one where the program is to run.
            copied_program = folder.absolute() / words[0] if folder and self._program_is_template else None
            process = Process(words, folder, stdin, stdout, copied_program)
            self._running[thread] = process
            try:
                process.wait(self._timeout)
                if folder is None or self._output is None:
                    return self._read(stdout, process, "printed")
                return self._read_output(folder / self._output, process)
            finally:
                self._running.pop(thread, None)
                process.end()

    def _filled_words(self, values: Mapping[str, Any]) -> list[str]:
        """Return the words of the command, with the values in the place of their names."""
        words = [filled(word, values, "the command") for word in self._words]
        changed = (new for new, old in zip(words, self._words, strict=True) if new != old)
        if self._is_batch_file and any(re.search(r'[&|<>^%!"\r\n]', word) for word in changed):
            raise ValueError("Windows reads a batch file's arguments with its shell; put such a value in a template")
        return words

    def _clear(self, output: Path) -> None:
        """Keep a template that has the output's name from being read as the program's answer.

        If it has placeholders, it is a deck that the program adds to. Otherwise it is left from an earlier run.
        """
        for template in self._templates:
            if Path(template.place) != Path(self._output or ""):
                continue
            if template.is_text and "{{" in template.text:
                os.utime(output, (_UNTOUCHED, _UNTOUCHED))
            else:
                output.unlink()

    @contextmanager
    def _folder(self) -> Iterator[Path | None]:
        """Yield a new folder for an evaluation, or None if it needs none. Only the folder of a failure is kept."""
        if not self._has_folder:
            yield None
            return
        folder = Path(f"{self._folder_prefix}-running-{uuid.uuid4().hex[:8]}")
        folder.mkdir(0o700, parents=True)
        try:
            yield folder
        except (RuntimeError, TimeoutError) as error:
            if self._closed:  # The end of the run has killed the program, so there is no failure to look into.
                raise
            kept = folder.rename(folder.with_name(folder.name.replace("-running-", "-failed-")))
            raise type(error)(f"{error}\nIts files are kept in {kept}") from None
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _read_output(self, output: Path, process: Process) -> float | Vector:
        """Return the values in the output file, which the program must have written."""
        if not output.is_file() or output.stat().st_mtime == _UNTOUCHED:
            raise RuntimeError(process.complaint(f"wrote no file {self._output}"))
        with output.open("rb") as file:
            return self._read(file, process, f"wrote in {self._output}")

    def _read(self, file: IO[bytes], process: Process, did: str) -> float | Vector:
        """Return the values in the file. `did` says in an error what the program did, such as "printed"."""
        count = self._value_count
        try:
            if self._pattern is not None:
                values = printed.matched_values(file, self._pattern, count)
                shown = f"no match of '{self._pattern.pattern.decode()}' that holds"
            else:
                text = printed.tail(file, count)
                values = printed.last_values(text, count)
                last_line = text.strip().rpartition("\n")[2].strip()
                shown = f"{last_line[:SHOWN_LINE_LENGTH]!r} where"
        except Unreadable as fault:
            raise RuntimeError(process.complaint(f"{did} {fault}")) from None
        if values is not None:
            return values[0] if count == 1 else np.array(values)
        expected = "its terms" if count is None else "a cost"
        if count and count > 1:
            expected += f" and {counted(count - 1, 'constraint value')}"
        if self._pattern is None:
            expected += " should be"
        raise RuntimeError(process.complaint(f"{did} {shown} {expected}"))

    def close(self) -> None:
        """End the processes of a persistent program. `minimize` does so by itself."""
        self._closed = True
        for thread in list(self._running):
            process = self._running.pop(thread, None)
            if isinstance(process, Conversation):
                process.end(_GRACE_SECONDS)
            elif process is not None:
                process.kill()
        if self._has_folder:
            # A worker that was killed in an evaluation has left its folder behind.
            for folder in self._folder_prefix.parent.glob(f"{self._folder_prefix.name}-running-*"):
                shutil.rmtree(folder, ignore_errors=True)


def _unique_name() -> str:
    return f"scaleda-{uuid.uuid4().hex[:12]}"


def split_command(command: str | Sequence[PathLike], windows: bool) -> list[str]:
    """Return the words of a command. On Windows a backslash is part of a path, and only double quotes group words."""
    if isinstance(command, str):
        splitter = shlex.shlex(command, posix=True)
        splitter.whitespace_split = True
        splitter.commenters = ""
        if windows:
            splitter.escape = ""
            splitter.quotes = '"'
        try:
            command = list(splitter)
        except ValueError as error:
            raise ValueError(f"cannot read the command {command!r}: {error}") from None
    given = [command] if isinstance(command, os.PathLike) else command
    words = [os.fspath(word) for word in given]
    if not words:
        raise ValueError("the command is empty")
    return words


def _compiled(pattern: str | re.Pattern[str] | None) -> re.Pattern[bytes] | None:
    """Compile the pattern for bytes, so that an output of any size can be searched without being loaded."""
    if pattern is None:
        return None
    text = pattern if isinstance(pattern, str) else pattern.pattern
    flags = 0 if isinstance(pattern, str) else pattern.flags & ~re.UNICODE
    try:
        return re.compile(text.encode(), flags | re.MULTILINE)
    except re.error as error:
        raise ValueError(f"pattern is '{text}', which is no regular expression: {error}") from None
