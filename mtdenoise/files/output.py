"""Output files, which appear under their final name only once they are whole."""

import errno
import hashlib
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from traceback import clear_frames
from types import TracebackType
from typing import BinaryIO

from .catalogue import is_store
from .picture import FileError

STREAM = Path("-")
LOCK = ".lock"
_open_outputs: set["AtomicOutput"] = set()


def is_null_device(path: Path) -> bool:
    """Test for /dev/null, or NUL on Windows."""
    return os.devnull in (str(path).lower(), os.path.realpath(path))


class AtomicOutput:
    """The right to write one output, taken before the work so that a fault shows early.

    Write to `temporary`, then `commit`. The hidden names follow from the output's, so a rerun
    takes over whatever a killed run left; a lock keeps two live runs apart.

    Any `companions` lie beside it, are written to `more_temporaries`, and appear with it or not at
    all. Any `obsolete` files go at that moment.
    """

    def __init__(
        self,
        path: Path,
        *,
        folder: bool = False,
        companions: Sequence[Path] = (),
        obsolete: Sequence[Path] = (),
    ) -> None:
        self.path, self.folder = path, folder
        self.companions, self.obsolete = companions, obsolete
        self._lock_file: BinaryIO | None = None
        self.keep_work = False
        """Whether `work` outlives a failure, for a rerun to resume from."""
        # Standard output, a device or a pipe cannot be renamed over.
        special = path.exists() and not (path.is_file() or path.is_dir())
        self.streams = path == STREAM or is_null_device(path) or special

    def __enter__(self) -> "AtomicOutput":
        _open_outputs.add(self)
        try:
            self._take()
        except OSError as error:
            self._close()
            raise self.failure(error) from error
        return self

    def failure(self, error: OSError) -> FileError:
        name = "standard output" if self.path == STREAM else self.path
        return FileError(f"cannot write {name}: {error.strerror or error}")

    def _take(self) -> None:
        self.target = self.path if self.streams else Path(os.path.realpath(self.path))
        if self.streams:
            descriptor, name = tempfile.mkstemp(prefix="mtdenoise-", suffix=LOCK)
            self._lock_file, self._lock = os.fdopen(descriptor, "wb"), Path(name)
        else:
            for each in (self.target, *self.companions, *self.obsolete):
                subject = "it" if each is self.target else each.name
                if each.is_dir() and not (self.folder and is_store(each)):
                    raise OSError(errno.EISDIR, f"{subject} is a folder")
                if each.exists() and not os.access(each, os.W_OK):
                    raise OSError(errno.EACCES, f"{subject} is read-only")
            self._lock = _lock_of(self.target)
            self._open_locked()
        self.work = self._lock.with_suffix(".work")
        self.temporary = self._lock.with_suffix(".zarr" if self.folder else ".part")
        self._remove_temporary()
        if not self.folder:
            # Made anew, so that nothing is ever written through a link of that name.
            self.temporary.touch(0o600 if self.streams else 0o666, exist_ok=False)
        self._staging = self._lock.with_suffix(".set")
        self.more_temporaries = tuple(self._staging / str(n) for n in range(len(self.companions)))
        if self.companions:
            self._staging.mkdir()

    def _open_locked(self) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "only soft file lock")
            from filelock import lock_descriptor

        if self._lock.is_symlink():
            raise OSError(errno.ELOOP, f"{self._lock.name} is a link")
        self._lock_file = os.fdopen(os.open(self._lock, os.O_WRONLY | os.O_CREAT, 0o666), "wb")
        try:
            ours = lock_descriptor(self._lock_file.fileno(), blocking=False)
        except OSError:
            # Some network file systems have no locks. Writing without one is then the best we can.
            return
        if not ours or not _is_open_as(self._lock_file, self._lock):
            raise OSError(errno.EBUSY, "another process is writing it")

    def _remove_temporary(self) -> None:
        for ending in (".zarr", ".set"):
            shutil.rmtree(self._lock.with_suffix(ending), ignore_errors=True)
        with suppress(OSError):
            self._lock.with_suffix(".part").unlink()

    def _unlock(self) -> None:
        if self._lock_file:
            self._lock_file.close()

    def _close(self) -> None:
        self._unlock()
        _open_outputs.discard(self)

    def commit(self) -> None:
        try:
            if self.path == STREAM:
                with open(self.temporary, "rb") as written:
                    shutil.copyfileobj(written, sys.stdout.buffer)
                sys.stdout.buffer.flush()
            elif self.streams:
                with open(self.temporary, "rb") as written, open(self.target, "wb") as stream:
                    shutil.copyfileobj(written, stream)
            else:
                self._put_in_place()
        except OSError as error:
            raise self.failure(error) from error
        self.keep_work = False

    def _put_in_place(self) -> None:
        for written in (*self.more_temporaries, self.temporary):
            _sync(written)
        if self.folder or self.companions or self.obsolete:
            self._swap_all()
        else:
            self.temporary.replace(self.target)
        _sync_names(self.target.parent)

    def _swap_all(self) -> None:
        """Move the old files aside and the new ones in, and undo that if it is cut short.

        The target goes first and comes last. So even after a kill or a power cut, its presence
        shows that the files beside it belong to it.
        """
        self._staging.mkdir(exist_ok=True)
        old = filter(os.path.lexists, (self.target, *self.companions, *self.obsolete))
        aside = [(path, self._staging / f"old-{n}") for n, path in enumerate(old)]
        phases = [aside, [*zip(self.more_temporaries, self.companions, strict=True)]]
        phases.append([(self.temporary, self.target)])
        try:
            for moves in phases:
                for source, destination in moves:
                    # Two results may share a sidecar, which the other has then just moved.
                    if moves is not aside or os.path.lexists(source):
                        source.replace(destination)
                _sync_names(self.target.parent)
        except BaseException:
            for source, destination in reversed([move for moves in phases for move in moves]):
                if os.path.lexists(destination) and not os.path.lexists(source):
                    destination.replace(source)
            raise

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        # A writer that was cut short may still hold its file open, which Windows would not delete.
        clear_frames(traceback)
        self._remove_temporary()
        if not self.keep_work:
            shutil.rmtree(self.work, ignore_errors=True)
        try:
            # Deleted while it is held, so that nobody can lock a file that is about to go.
            if _is_open_as(self._lock_file, self._lock):
                self._lock.unlink()
        except PermissionError:
            # Windows deletes no open file. For the same reason, that race cannot happen there.
            self._unlock()
            with suppress(OSError):
                self._lock.unlink()
        self._close()


@contextmanager
def clearing_working_files() -> Iterator[None]:
    """Tidy after an interruption that landed while a claim was being taken or given up."""
    outer = set(_open_outputs)
    try:
        yield
    finally:
        for output in _open_outputs - outer:
            output._close()
            clear_working_files(output.path, keep_work=output.folder)


def clear_working_files(path: Path, *, keep_work: bool) -> None:
    """Remove what is left of a claim that nobody holds any more."""
    with suppress(FileError), AtomicOutput(path, folder=True) as output:
        output.keep_work = keep_work


def clear_abandoned_files(path: Path, *, keep_work: bool = True) -> None:
    """For a finished output, whose run may have been killed before it could tidy up."""
    if _lock_of(Path(os.path.realpath(path))).exists():
        clear_working_files(path, keep_work=keep_work)


def _lock_of(target: Path) -> Path:
    digest = hashlib.blake2s(os.fsencode(os.path.normcase(target.name)), digest_size=6).hexdigest()
    return target.with_name(f".mtdenoise-{digest}{LOCK}")


def _is_open_as(file: BinaryIO | None, path: Path) -> bool:
    try:
        return file is not None and os.path.samestat(os.fstat(file.fileno()), path.lstat())
    except FileNotFoundError:
        return False


def _sync(path: Path) -> None:
    """Wait until a file, or all that a folder holds, has reached the disk."""
    if path.is_dir():
        for child in path.iterdir():
            _sync(child)
        _sync_names(path)
        return
    with open(path, "r+b") as file:
        os.fsync(file.fileno())


def _sync_names(folder: Path) -> None:
    """Make the renaming in a folder durable. Windows and some network drives cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
