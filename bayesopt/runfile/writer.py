"""Publishing checkpoints so that a kill at any instant leaves the last one whole."""

import errno
import os
import shutil
import sys
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile

from filelock import FileLock, Timeout

from ..models.core.errors import InputError
from .layout import to_bytes
from .record import Record
from .seal import seal_of

SHORTEST_INTERVAL = 5.0  # seconds from one checkpoint to the next
WORK_PER_SAVE = 50  # seconds of work for each second of saving: 2% of the run
_RETRIES, _PAUSE = 300, 0.1  # seconds; Windows will not replace a file that a reader has open
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)


class Writer:
    """Saves a run. HDF5 has no journal, so a published file is only ever replaced, never modified."""

    def __init__(self, path: Path, alone: bool = True) -> None:
        self.path = path
        self._target = path.resolve()  # write through a symbolic link, not over it
        self._temporary = _beside(self._target, "tmp" if alone else f"{uuid.uuid4().hex[:8]}.tmp")
        self._opened = time.monotonic()
        self._next_save = self._opened  # at once: a full disk shows early, and a new goal survives a kill

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next_save

    def save(self, record: Record) -> None:
        started = time.monotonic()
        try:
            self._publish(to_bytes(record))
        except OSError as error:
            kept = "Its last checkpoint is intact. " if self._target.exists() else ""
            raise SaveError(
                f"Cannot save {self.path}: {error.strerror}. {kept}Put that right and run the same command again."
            ) from error
        finally:
            self.clean_up()
        now = time.monotonic()
        # A young run saves sooner, or a job that is killed early every time would never get anywhere.
        self._next_save = now + max(SHORTEST_INTERVAL, min(WORK_PER_SAVE * (now - started), now - self._opened))

    def clean_up(self) -> None:
        with suppress(OSError):
            self._temporary.unlink()

    def discard(self) -> None:
        self._target.unlink(missing_ok=True)

    def _publish(self, image: memoryview) -> None:
        with self._temporary.open("xb") as file:
            _copy_access(self._target, self._temporary)
            file.write(image)
            file.write(seal_of(image))
            file.flush()
            os.fsync(file.fileno())
        _replace(self._temporary, self._target)
        _sync_directory(self._target.parent)


class SaveError(OSError):
    """A checkpoint could not be written, typically because the disk is full."""


@contextmanager
def sole_writer(path: Path) -> Iterator[Writer]:
    """Claim a run file. The operating system drops the claim when the process dies, however it dies."""
    require_writable(path)
    lock_path = _beside(path.resolve(), "lock")
    if not _has_locks(lock_path.parent):
        warnings.warn(f"The file system of {path} has no locks. Run only one fit on it at a time.", stacklevel=2)
        yield Writer(path, alone=False)
        return
    lock = FileLock(lock_path, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"Another run is writing {path}. Wait for it, stop it, or give another path.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Give another path.") from error
    try:
        writer = Writer(path)
        writer.clean_up()  # after a writer that was killed while saving
        yield writer
    finally:
        with suppress(OSError):
            lock_path.unlink()  # while it is held; filelock rejects a lock won on an unlinked file
        lock.release()


def require_writable(path: Path) -> None:
    """Refuse an output path that cannot be written, touching nothing."""
    try:
        target = path.resolve()
        if target.is_dir():
            raise InputError(f"{path} is a directory. Give the path of a file, such as {path / 'run.h5'}.")
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no directory {path.parent}. Create it first.")
        if not os.access(target.parent, os.W_OK | os.X_OK) or (target.exists() and not os.access(target, os.W_OK)):
            raise InputError(f"Cannot write {path}: it or its directory is read-only. Give another path.")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Give another path.") from error


def replace_whole(path: Path, content: bytes | memoryview) -> None:
    """Whole or not at all, so that a cut-off file is never taken for a short one."""
    target = path.resolve()
    temporary = target.with_name(f".{os.getpid()}.bayesopt.tmp")
    try:
        temporary.write_bytes(content)
        temporary.replace(target)
    except OSError as error:
        raise OSError(f"Cannot write {path}: {error.strerror}. Put that right, or give another path.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _has_locks(directory: Path) -> bool:
    """Without them filelock would take a file for the lock, which outlives a killed job and blocks its next host."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with TemporaryFile(dir=directory) as probe:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _NO_LOCKS
    return True


def _copy_access(source: Path, target: Path) -> None:
    """As far as there is an earlier file, and the system allows it."""
    with suppress(OSError, AttributeError):  # Windows has no groups
        os.chown(target, -1, source.stat().st_gid)
    with suppress(OSError):
        shutil.copymode(source, target)


def _replace(source: Path, target: Path) -> None:
    for _ in range(_RETRIES):
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(_PAUSE)
    source.replace(target)


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{suffix}")


def _sync_directory(directory: Path) -> None:
    """Make a rename survive a power cut, where the system allows it."""
    with suppress(OSError):
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
