"""Writing files so that a crash leaves either the old one or the new one."""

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
    """One name for every attempt, so that killed runs leave no pile of drafts."""
    return path.with_name(f".{path.name}.part")


def is_stream(path: PathLike) -> bool:
    """A device or a pipe must stay what it is. So must a file that /dev/stdout leads to, which others write too."""
    place = Path(path).absolute()
    redirected = place.parent == Path("/dev") or (place.parent.name == "fd" and place.parts[1] in ("dev", "proc"))
    return place.exists() and (redirected or not place.is_file())


@contextmanager
def replacing(path: PathLike, what: str) -> Iterator[BinaryIO]:
    """A file that takes the place of `path`, and its permissions, once it is wholly on disk. Errors call it `what`."""
    with naming_errors(path, what), _replacing(path) as file:
        yield file


@contextmanager
def _replacing(path: PathLike) -> Iterator[BinaryIO]:
    if is_stream(path):
        with opened_in_place(Path(path)) as file:
            yield file
        return
    target = Path(path).resolve()
    draft = _draft(target)
    try:
        draft.unlink(missing_ok=True)
        with draft.open("wb") as file:
            with suppress(OSError, AttributeError):  # there is no old file, or the system has no owners
                old = target.stat()
                draft.chmod(stat.S_IMODE(old.st_mode))
                os.chown(draft, old.st_uid, old.st_gid)
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(draft, target)
        _sync_folder(target.parent)
    finally:
        draft.unlink(missing_ok=True)


def _sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut. Windows and some file systems offer no way to."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def opened_in_place(path: Path) -> BinaryIO:
    """Our own output streams are shared, and not opened anew: what we print next must come after this."""
    for stream in (sys.__stdout__, sys.__stderr__):
        with suppress(OSError, ValueError):
            if stream is not None and os.path.samestat(os.fstat(stream.fileno()), path.stat()):
                stream.flush()
                return os.fdopen(os.dup(stream.fileno()), "wb")
    return path.open("ab")


def _replace(draft: Path, target: Path) -> None:
    """Windows refuses while anything holds the target open, as a virus scanner does for a moment."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(pause)
    draft.replace(target)


def require_writable(path: PathLike, what: str) -> None:
    """Fail now, and not after the evaluations have been paid for."""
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
    """Make an error of the file system name the user's file. A full disk names none, and a draft's name is ours."""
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
