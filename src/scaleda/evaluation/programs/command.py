"""Any program as the objective."""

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

from scaleda.common.messages import counted, some, warn
from scaleda.common.writing import PathLike
from scaleda.evaluation.programs import deck, printed
from scaleda.evaluation.programs.numerals import Unreadable
from scaleda.evaluation.programs.placeholders import filled, has_names, items, placeholders
from scaleda.evaluation.programs.process import Conversation, Process
from scaleda.problem.description import Problem
from scaleda.problem.naming import Continuous, Naming, spelled
from scaleda.problem.space import Space

_GRACE = 5.0  # seconds for a persistent program to finish once its input has ended
_SAMPLES = 11  # values across each range, with which a format is tried before the run
_UNTOUCHED = 10**9  # a time of change long past, by which a file shows that the program has not written to it
_SCRIPTS = (".py", ".sh", ".r", ".m", ".jl", ".pl", ".js")  # other files that a command names may be its logs


class Command:
    """A program that is given a point, and prints its cost on its last line.

    `command` is a list of words, or a string that is split as a shell would, though none is run. The point is one
    line on standard input, and `{{name}}` in the words and in the files `templates` stands for a variable's value.
    With templates or an `output` file to read the cost from, each evaluation runs in a folder of its own.
    `pattern` is a regular expression whose group holds the cost. A `persistent` program is started once in
    each worker, and answers each line with one line.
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
        self._words, self._persistent = split_command(command, windows=os.name == "nt"), persistent
        self._templates, self._pattern = deck.read_templates(templates), _compiled(pattern)
        self._output = None if output is None else os.fspath(output)
        if self._output is not None and (Path(self._output).is_absolute() or ".." in Path(self._output).parts):
            raise ValueError(
                f"output is {self._output}; it must lie in the evaluation's own folder, so give only its name"
            )
        if persistent and (self._has_folder or any(map(has_names, self._words))):
            raise ValueError(
                "a persistent program is started only once, so templates, output and {{name}} cannot reach it"
            )
        if (program := shutil.which(self._words[0])) is None:
            raise FileNotFoundError(f"the program {self._words[0]!r} does not exist, or is not executable")
        if os.name == "nt":  # which finds only .exe files by itself
            self._words[0] = program
        self._is_batch_file = Path(program).suffix.lower() in (".bat", ".cmd")
        if self._has_folder:
            self._words = [self._from_anywhere(word) for word in self._words]
        self._names: list[str] = []
        self._continuous: list[int] = []
        self._naming, self._closed = Naming(), False
        self._timeout: float | None = None
        self._outputs: int | None = 1  # None for terms, however many
        self._root = Path(tempfile.gettempdir(), f"scaleda-{uuid.uuid4().hex[:12]}")
        self._running: dict[int, Process] = {}  # by the thread that uses it

    def __repr__(self) -> str:
        return f"Command({shlex.join(self._words)!r})"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_running": {}}

    @property
    def _has_folder(self) -> bool:
        return bool(self._templates or self._output)

    def _from_anywhere(self, word: str) -> str:
        """A file here that is not copied must be named in full, for a program that runs elsewhere."""
        flag, equals, path = word.rpartition("=") if word.startswith("-") else ("", "", word)
        for template in (template for template in self._templates if not template.is_folder):
            with suppress(OSError, ValueError):
                if path and Path(path).resolve() == template.source:
                    return flag + equals + (f".{os.sep}" if word is self._words[0] else "") + template.place
        is_file = bool(path) and os.path.isfile(path) and Path(path) != Path(self._output or "")  # noqa: PTH113  it takes any text
        is_looked_up = word is self._words[0] and os.sep not in word  # on the PATH
        return flag + equals + str(Path(path).absolute()) if is_file and not is_looked_up else word

    def _fingerprint(self) -> bytes:
        texts = [template.text for template in self._templates if not template.is_folder]
        parts = [repr((self._words, self._output, self._pattern, texts)).encode()]
        for word in (word for word in self._words if word.lower().endswith(_SCRIPTS)):
            with suppress(OSError, ValueError):
                parts.append(Path(word).read_bytes())
        return b"".join(parts)

    def _for_run(self, problem: Problem, timeout: float | None, constraints: int) -> "Command":
        command = copy(self)
        command._names, command._naming, command._timeout = problem.space.labels, problem.naming, timeout
        command._outputs, command._running, command._closed = None if problem.terms else 1 + constraints, {}, False
        command._root = self._root.with_name(f"scaleda-{uuid.uuid4().hex[:12]}")
        command._continuous = problem.space.free[problem.space.box.continuous].tolist()
        if self._templates or any("{{" in word for word in self._words):
            command._check_placeholders(problem.space)
        return command

    def _check_placeholders(self, space: Space) -> None:
        texts = [(word, "the command") for word in self._words]
        texts += [(template.text, template.place) for template in self._templates if template.is_text]
        samples = list(map(self._by_name, space.decode(np.linspace(space.box.low, space.box.high, _SAMPLES))))
        found = dict.fromkeys(each for text, source in texts for each in placeholders(text, samples[0], source))
        for placeholder in (each for each in found if each.form):
            ranges = zip(*(items(sample[placeholder.name]) for sample in samples), strict=True)
            if flaw := next(filter(None, map(placeholder.flaw, ranges)), ""):
                warn(flaw)
        used, free = {each.name for each in found}, (self._names[at] for at in space.free)
        if not found and self._templates:
            warn("no template has a place such as {{name}} for a variable, so only standard input has them")
        elif found and (unused := [name for name in free if not {name, name.partition("[")[0]} & used]):
            warn(f"no template or argument has a place for {some(unused)}, so only standard input has them")

    def _plain(self, x: Any) -> list[Any]:
        if isinstance(x, Mapping):
            return [item for value in x.values() for item in np.ravel(np.array(value, object)).tolist()]
        plain = self._naming.plain(np.ravel(x))
        for at in self._continuous:
            plain[at] = Continuous(plain[at])
        return plain

    def _by_name(self, x: Any) -> dict[str, Any]:
        if isinstance(x, Mapping):
            return {name: np.ravel(value).tolist() if np.ndim(value) else value for name, value in x.items()}
        plain = self._plain(x)
        values = dict(zip(self._names or (f"x{at}" for at in range(len(plain))), plain, strict=True))
        return values | self._naming.arrays(plain)

    def __call__(self, x: Any) -> Any:
        words = (shlex.quote(item) if isinstance(item, str) else spelled(item) for item in self._plain(x))
        line = " ".join(words).encode() + b"\n"
        return self._converse(line) if self._persistent else self._run(line, x)

    def _converse(self, line: bytes) -> Any:
        thread = threading.get_ident()
        process = self._running[thread] = self._running.get(thread) or Conversation(self._words)
        assert isinstance(process, Conversation)
        try:
            values = self._read(BytesIO(process.ask(line, self._timeout)), process, "printed")
            process.confirm()
            return values
        except BaseException:  # a later answer could belong to an earlier point
            self._running.pop(thread, None)
            process.end()
            raise

    def _run(self, line: bytes, x: Any) -> Any:
        values = self._by_name(x) if self._templates or any("{{" in word for word in self._words) else {}
        words = [filled(word, values, "the command") for word in self._words]
        changed = (new for new, old in zip(words, self._words, strict=True) if new != old)
        if self._is_batch_file and any(re.search(r'[&|<>^%!"\r\n]', word) for word in changed):
            raise ValueError("Windows reads a batch file's arguments with its shell; put such a value in a template")
        with self._folder() as folder, tempfile.TemporaryFile() as stdin, tempfile.TemporaryFile() as stdout:
            for template in self._templates:
                template.write(folder or Path(), values)
            if folder and self._output:
                self._clear(folder / self._output)
            stdin.write(line)
            stdin.seek(0)
            process = self._running[threading.get_ident()] = Process(words, folder, stdin, stdout)
            try:
                process.wait(self._timeout)
                if folder is None or self._output is None:
                    return self._read(stdout, process, "printed")
                if not (folder / self._output).is_file() or (folder / self._output).stat().st_mtime == _UNTOUCHED:
                    raise RuntimeError(process.complaint(f"wrote no file {self._output}"))
                with (folder / self._output).open("rb") as output:
                    return self._read(output, process, f"wrote in {self._output}")
            finally:
                self._running.pop(threading.get_ident(), None)
                process.end()

    def _clear(self, output: Path) -> None:
        """A template in the output's place is left from an earlier run, unless it is a deck to be added to."""
        for template in (each for each in self._templates if Path(each.place) == Path(self._output or "")):
            if template.is_text and "{{" in template.text:
                os.utime(output, (_UNTOUCHED, _UNTOUCHED))
            else:
                output.unlink()

    @contextmanager
    def _folder(self) -> Iterator[Path | None]:
        """It is removed afterwards, unless the evaluation failed."""
        if not self._has_folder:
            yield None
            return
        folder = self._root.with_name(f"{self._root.name}-running-{uuid.uuid4().hex[:8]}")
        folder.mkdir(0o700, parents=True)
        try:
            yield folder
        except (RuntimeError, TimeoutError) as error:
            if self._closed:
                raise
            kept = folder.rename(folder.with_name(folder.name.replace("-running-", "-failed-")))
            raise type(error)(f"{error}\nIts files are kept in {kept}") from None
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _read(self, file: IO[bytes], process: Process, did: str) -> Any:
        count = self._outputs
        try:
            if self._pattern is not None:
                values = printed.matched_values(file, self._pattern, count)
                shown = f"no match of '{self._pattern.pattern.decode()}' that holds"
            else:
                values = printed.last_values(text := printed.tail(file, count), count)
                shown = repr(text.strip().rpartition("\n")[2].strip()[:200]) + " where"
        except Unreadable as fault:
            raise RuntimeError(process.complaint(f"{did} {fault}")) from None
        if values is not None:
            return values[0] if count == 1 else np.array(values)
        expected = "its terms" if count is None else "a cost"
        if count and count > 1:
            expected += f" and {counted(count - 1, 'constraint value')}"
        raise RuntimeError(process.complaint(f"{did} {shown} {expected}{'' if self._pattern else ' should be'}"))

    def close(self) -> None:
        """End the processes of a persistent program. `minimize` does so by itself."""
        self._closed = True
        for thread in list(self._running):
            if isinstance(process := self._running.pop(thread, None), Conversation):
                process.end(_GRACE)
            elif process is not None:
                process.kill()
        for folder in self._root.parent.glob(f"{self._root.name}-running-*") if self._has_folder else ():
            shutil.rmtree(folder, ignore_errors=True)  # a worker that was killed has left it


def split_command(command: str | Sequence[PathLike], windows: bool) -> list[str]:
    """On Windows a backslash is part of a path, and only double quotes group."""
    if isinstance(command, str):
        splitter = shlex.shlex(command, posix=True)
        splitter.whitespace_split, splitter.commenters = True, ""
        if windows:
            splitter.escape, splitter.quotes = "", '"'
        try:
            command = list(splitter)
        except ValueError as error:
            raise ValueError(f"cannot read the command {command!r}: {error}") from None
    if not (words := [os.fspath(word) for word in ([command] if isinstance(command, os.PathLike) else command)]):
        raise ValueError("the command is empty")
    return words


def _compiled(pattern: str | re.Pattern[str] | None) -> re.Pattern[bytes] | None:
    """For bytes, so that an output of any size can be searched where it lies."""
    if pattern is None:
        return None
    text, flags = (pattern, 0) if isinstance(pattern, str) else (pattern.pattern, pattern.flags & ~re.UNICODE)
    try:
        return re.compile(text.encode(), flags | re.MULTILINE)
    except re.error as error:
        raise ValueError(f"pattern is '{text}', which is no regular expression: {error}") from None
