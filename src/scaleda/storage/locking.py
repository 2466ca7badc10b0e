"""The lock that gives one process at a time the use of a checkpoint.

Where the file system has locks, the lock is `flock` on the file `.NAME.lock` beside the checkpoint, or its equivalent
on Windows. The system frees it the moment that its holder dies.

Some file systems of clusters have no locks. There the lock is a lease: the folder `.NAME.lease`, with one file that
names the holder. The holder keeps changing that file, as a heartbeat. Others take the lease over if they can see that
the holder's process has ended, or if its heartbeat has stopped. No two clocks are ever compared.

Both kinds exclude other threads as well as other processes, and both are removed when the holder is done. Two cases
cannot be seen from here: a holder on another machine when locks are local to each machine (Lustre's `localflock`,
NFS's `nolock`), and the holder of a lease whose whole job is suspended, and which therefore seems dead.
"""

import errno
import hashlib
import os
import shutil
import socket
import stat
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from scaleda.common.messages import warn
from scaleda.common.writing import PathLike, is_stream, require_writable

# The holder of a lease writes this often. More beats load the file system; fewer delay the refusal of a second run.
_HEARTBEAT_SECONDS = 0.5
# A holder that is silent for this long is dead. A longer time forgives a stalled file system, but delays the
# resumption of a killed run on another machine.
_SILENCE_SECONDS = 8.0
# Those who wait for a lease look at it this often. Looking more often passes it on sooner, but loads the file system.
_POLL_SECONDS = 0.05

# The heartbeat is a process and not a thread, since an objective in C can hold the interpreter's lock for hours.
_HEARTBEAT_PROGRAM = """
import os, sys, time
holder, file, pause = int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])
while os.getppid() == holder:
    try:
        os.pwrite(file, os.urandom(8), 0)
        os.fsync(file)
    except OSError:
        pass
    time.sleep(pause)
"""

# These are the descriptors of the lock files that this process has open.
_descriptors: set[int] = set()


class _Taken(Exception):
    """Somebody else holds the lock."""


class _NoFlock(Exception):
    """The file system has no locks."""


@contextmanager
def claimed(path: PathLike, *, wait: bool = False) -> Iterator[None]:
    """Keep all others off a checkpoint for the length of the block.

    A holder that is killed loses its claim. The claim is not reentrant, and those who wait are served in no order.

    Args:
        path: The checkpoint, which need not exist yet.
        wait: Whether to wait for another holder, for as long as that takes, instead of refusing.

    Raises:
        OSError: The checkpoint cannot be written, or it is in use and `wait` is false. If no lock of any kind can be
            made, that is an error with `wait`, and only a warning without it.
    """
    with ExitStack() as stack:
        try:
            if not is_stream(path):
                stack.enter_context(_locked(Path(path).resolve(), wait))
        except _Taken:
            raise OSError(f"another run is using the checkpoint {path}; wait for it, or choose another path") from None
        except OSError as error:
            # The usual cause is a missing or read-only folder, for which there is a better message.
            require_writable(path, "checkpoint")
            if wait:
                raise OSError(f"cannot lock the checkpoint {path}: {error}") from None
            warn(f"cannot lock the checkpoint {path}, so take care that no other run uses it: {error}")
        require_writable(path, "checkpoint")
        yield


@contextmanager
def _locked(checkpoint: Path, wait: bool) -> Iterator[None]:
    """Hold the system's own lock, or a lease where there is none."""
    lock_file = checkpoint.with_name(f".{checkpoint.name}.lock")
    lease_folder = checkpoint.with_name(f".{checkpoint.name}.lease")
    with ExitStack() as stack:
        try:
            stack.enter_context(_system_lock(lock_file, wait))
            # A machine that mounts the same folder without locks may hold a lease. Windows cannot take one.
            needs_lease = os.name == "posix" and lease_folder.exists()
        except _NoFlock:
            needs_lease = True
        if needs_lease:
            stack.enter_context(_lease(lease_folder, wait))
        yield


if sys.platform == "win32":

    @contextmanager
    def _system_lock(lock_file: Path, wait: bool) -> Iterator[None]:
        """Hold a lock of Windows. Removing the file is safe there, since that fails while anybody has it open."""
        from filelock import FileLock, Timeout

        lock_file.parent.stat()  # filelock would create a missing folder, which we report instead.
        lock = FileLock(lock_file, blocking=wait)
        try:
            lock.acquire()
        except Timeout:
            raise _Taken from None
        try:
            yield
        finally:
            lock.release()
            with suppress(OSError):
                lock_file.unlink()

else:
    import fcntl

    @contextmanager
    def _system_lock(lock_file: Path, wait: bool) -> Iterator[None]:
        """Hold `flock` on the file that has this name.

        A holder removes the file before it lets go. Whoever was waiting then gets the lock of a file without a name,
        while a newcomer could lock a new file. So a lock counts only if the name still leads to its file.
        """
        holder = os.getpid()
        while True:
            with _opened(lock_file) as descriptor:
                _flock(lock_file, descriptor, wait)
                if not _leads_to(lock_file, descriptor):
                    continue
                try:
                    yield
                finally:
                    if os.getpid() == holder:  # A forked child may leave the block too.
                        with suppress(OSError):
                            lock_file.unlink()
                        fcntl.flock(descriptor, fcntl.LOCK_UN)
                return

    def _flock(lock_file: Path, descriptor: int, wait: bool) -> None:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise _Taken from None
        except OSError as error:
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL):
                raise
            with suppress(OSError):
                lock_file.unlink()
            raise _NoFlock from None

    def _close_in_child() -> None:
        """Keep a forked child from holding the lock after its parent has been killed."""
        while _descriptors:
            with suppress(OSError):
                os.close(_descriptors.pop())

    os.register_at_fork(after_in_child=_close_in_child)


@contextmanager
def _opened(lock_file: Path) -> Iterator[int]:
    """Open or create the lock file. Another user's file is opened for reading, which is enough except on NFS."""
    try:
        descriptor = os.open(lock_file, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:
        descriptor = os.open(lock_file, os.O_RDONLY | os.O_CREAT, 0o666)
    _descriptors.add(descriptor)
    try:
        yield descriptor
    finally:
        if descriptor in _descriptors:
            _descriptors.remove(descriptor)
            os.close(descriptor)


def _leads_to(name: Path, descriptor: int) -> bool:
    """Return whether the name still belongs to the open file."""
    try:
        # Opening makes an NFS client ask the server, where `stat` could answer from its cache.
        with name.open("rb") as named:
            return os.path.sameopenfile(named.fileno(), descriptor)
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ESTALE):
            raise
        return False


@contextmanager
def _lease(folder: Path, wait: bool) -> Iterator[None]:
    """Hold a lease.

    It is taken by renaming a folder, which is atomic, and fails while the target holds a file. It is ended by removing
    the holder's file, whose name is never used again. So several processes that all find the same holder dead cannot
    end the lease of its successor.
    """
    holder = os.getpid()
    own = folder / f"{_machine()}-{holder}-{_start_time(holder)}-{uuid.uuid4().hex}"
    try:
        while not _take_lease(own):
            for other in _files_in(folder):
                _outlast(other, wait)
        with _heartbeat(own):
            yield
    finally:
        if os.getpid() == holder:  # A forked child may leave the block too.
            with suppress(OSError):
                own.unlink()
                folder.rmdir()  # This fails if a successor has moved in already.


def _take_lease(own: Path) -> bool:
    """Put the lease's folder in place with our file in it, or return false if there is a holder."""
    folder = own.parent
    draft = folder.with_name(f"{folder.name}-{uuid.uuid4().hex}")
    draft.mkdir()
    try:
        with suppress(OSError):  # Whoever may replace the checkpoint must be able to remove a dead holder's file.
            draft.chmod(stat.S_IMODE(folder.parent.stat().st_mode))
        (draft / own.name).touch()
        draft.rename(folder)
    except OSError as error:
        if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
            raise
        return False
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return True


def _files_in(folder: Path) -> list[Path]:
    try:
        return list(folder.iterdir())
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ESTALE):
            raise
        return []


def _outlast(holder: Path, wait: bool) -> None:
    """Return once this holder's file is gone, and remove it if the holder is dead.

    Raises:
        _Taken: The holder is alive, and `wait` is false.
    """
    last_beat = _read_beat(holder)
    last_sign_of_life = time.monotonic()
    while True:
        now = time.monotonic()
        beat = _read_beat(holder)
        if beat is None:
            return
        is_running = _is_running(holder.name)
        if is_running is False:
            break
        if is_running or beat != last_beat:
            if not wait:
                raise _Taken
            last_beat = beat
            last_sign_of_life = time.monotonic()
        elif now - last_sign_of_life > _SILENCE_SECONDS:
            break
        time.sleep(_POLL_SECONDS)
    holder.unlink(missing_ok=True)


def _read_beat(holder: Path) -> bytes | None:
    """Return the holder's latest heartbeat, or None if its file is gone."""
    try:
        return holder.read_bytes()
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ESTALE):
            raise
        return None


def _is_running(holder_name: str) -> bool | None:
    """Return whether the process that a lease names is running, or None if that cannot be seen from here."""
    try:
        machine, pid, start_time, _ = holder_name.split("-")
        if machine != _machine():
            return None
        os.kill(int(pid), 0)  # Signal 0 only probes. Unlike a listing, it also finds other users' hidden processes.
        if psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE:
            return False
        # Another start time means that the number has been reused, or only that the clock has been set.
        return True if start_time == _start_time(int(pid)) else None
    except ProcessLookupError:
        return False
    except (ValueError, OSError, psutil.Error):
        return None


def _machine() -> str:
    """Return a name that processes share only if they see the same process numbers, which containers do not."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _start_time(pid: int) -> str:
    return f"{psutil.Process(pid).create_time():.2f}"


@contextmanager
def _heartbeat(own: Path) -> Iterator[None]:
    """Keep changing our file, until the block is left or this process dies."""
    with own.open("r+b") as file:
        arguments = [str(os.getpid()), str(file.fileno()), str(_HEARTBEAT_SECONDS)]
        process = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _HEARTBEAT_PROGRAM, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[file.fileno()],
            start_new_session=True,  # It must go on beating when Ctrl-Z stops the holder.
        )
    try:
        yield
    finally:
        process.kill()
        process.wait()
