"""Writing files so that a crash leaves either the old one or the new one.

The content goes into a hidden *draft* beside the target. The draft is flushed to the disk, and then renamed over the
target in one step. A *stream*, such as a pipe or /dev/stdout, must not be replaced, and is written in place.
"""

import mmap
import os
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]

# These are the seconds between attempts to replace a file. More would outlast a slower scanner, and delay the error.
_PAUSES = (0.01, 0.05, 0.2, 0.5, 1, 2)


def _draft(path: Path) -> Path:
    """Return the path of a file's draft. It is the same in every attempt, so that killed runs leave only one."""
    return path.with_name(f".{path.name}.part")


def is_stream(path: PathLike) -> bool:
    """Return whether the path exists and must be written in place.

    That holds for anything but a regular file, such as a device or a pipe. It also holds for a file that is reached
    through /dev/stdout or the like, because others write to it too.
    """
    place = Path(path).absolute()
    is_in_dev = place.parent == Path("/dev")
    is_descriptor = place.parent.name == "fd" and place.parts[1] in ("dev", "proc")
    return place.exists() and (is_in_dev or is_descriptor or not place.is_file())


@contextmanager
def replacing(path: PathLike, what: str) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path`, and its permissions, once it is wholly on disk.

    Args:
        path: The file to replace or create. A link is followed, and a stream is written in place.
        what: What an error calls the file, such as "checkpoint".
    """
    with naming_errors(path, what), _replacing(path) as file:
        yield file


@contextmanager
def _replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Do the work of `replacing`, and leave the errors as the system words them."""
    if is_stream(path):
        with opened_in_place(Path(path)) as file:
            yield file
        return
    target = Path(path).resolve()
    draft = _draft(target)
    try:
        draft.unlink(missing_ok=True)
        with draft.open("wb") as file:
            _copy_permissions(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(draft, target)
        _sync_folder(target.parent)
    finally:
        draft.unlink(missing_ok=True)


def _copy_permissions(target: Path, draft: Path) -> None:
    """Give the draft the mode and the owner of the target, as far as that is possible."""
    # There may be no old file, no right to change the owner, or no `os.chown` on this system.
    with suppress(OSError, AttributeError):
        old = target.stat()
        draft.chmod(stat.S_IMODE(old.st_mode))
        os.chown(draft, old.st_uid, old.st_gid)


def _sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut. Windows and some file systems cannot, and then nothing is done."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def opened_in_place(path: Path) -> BinaryIO:
    """Return the file, opened for writing after what it already holds.

    If it is this process's standard output or error, that descriptor is duplicated. The two then share their position,
    so that what is printed next comes after what is written here.
    """
    for stream in (sys.__stdout__, sys.__stderr__):
        with suppress(OSError, ValueError):
            if stream is not None and os.path.samestat(os.fstat(stream.fileno()), path.stat()):
                stream.flush()
                return os.fdopen(os.dup(stream.fileno()), "wb")
    return path.open("ab")


def _replace(draft: Path, target: Path) -> None:
    """Rename the draft over the target, and try again for a few seconds if that is not permitted.

    Windows refuses while anything holds the target open, as a virus scanner does for a moment.
    """
    for pause in _PAUSES:
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(pause)
    draft.replace(target)


def require_writable(path: PathLike, what: str) -> None:
    """Raise an OSError if the path is a folder, or no draft can be made beside it. A stream is not tested.

    This lets a run fail before its evaluations have been paid for. The error calls the file `what`.
    """
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"cannot write the {what} {path}: it is a folder")
    if is_stream(path):
        return
    with naming_errors(path, what):
        draft = _draft(target.resolve())
        draft.touch()
        draft.unlink()


@contextmanager
def naming_errors(path: PathLike, what: str) -> Iterator[None]:
    """Reword any OSError so that it names the user's file, and calls it `what`. Its type and `errno` are kept.

    The system's own message may name the draft, or no file at all, as when the disk is full.
    """
    try:
        yield
    except OSError as error:
        named = type(error)(f"cannot write the {what} {path}: {error.strerror or error}")
        named.errno = error.errno
        raise named from None


def cut_torn_line(path: PathLike) -> None:
    """Remove the unfinished last line that a kill can leave in a file that grows by lines."""
    with Path(path).open("r+b") as file, mmap.mmap(file.fileno(), 0) as content:
        end = content.rfind(b"\n") + 1
    os.truncate(path, end)
