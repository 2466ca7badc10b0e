"""Writing files so that a crash leaves either the old one or the new one."""

import mmap
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


def _draft(path: Path) -> Path:
    """One name for every attempt, so that killed runs leave no pile of drafts."""
    return path.with_name(f".{path.name}.part")


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is wholly on disk."""
    if Path(path).exists() and not Path(path).is_file():  # a device or a pipe must stay what it is
        with Path(path).open("wb") as file:
            yield file
        return
    target = Path(path).resolve()
    draft = _draft(target)
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def require_writable(path: PathLike, what: str) -> None:
    """Fail now, and not after the evaluations have been paid for."""
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"cannot write the {what} {path}: it is a folder")
    if target.exists() and not target.is_file():
        return
    try:
        draft = _draft(target.resolve())
        draft.touch()
        draft.unlink()
    except OSError as error:
        raise type(error)(f"cannot write the {what} {path}: {error.strerror}") from None


def cut_torn_line(path: PathLike) -> None:
    """Remove the unfinished last line that a kill can leave in a file that grows by lines."""
    with Path(path).open("r+b") as file, mmap.mmap(file.fileno(), 0) as content:
        end = content.rfind(b"\n") + 1
    os.truncate(path, end)
