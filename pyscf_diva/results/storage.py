"""Changes an HDF5 file that others use too, without harm to it or to them."""

from __future__ import annotations

import fcntl
import io
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py

_CURE = "Set chkfile to another path, or to None."
# Bytes that HDF5 may add to a file beyond those of the data.
_OVERHEAD = 2**16

Change = Callable[[h5py.File], None]


def refuse_unreachable(path: str, error: Exception) -> None:
    """Raise if the file could not be opened for a reason other than its content."""
    if isinstance(error, BlockingIOError) or "file locking" in str(error):
        raise BlockingIOError(
            f"The chkfile {path} is locked: another program or handle has it open for writing. "
            "Close that, or use another path."
        ) from error
    if isinstance(error, PermissionError):
        raise PermissionError(
            f"There is no permission to read the chkfile {path}. Grant it, or use another path."
        ) from error


def _has_content(path: str) -> bool:
    return os.path.exists(path) and (os.path.getsize(path) > 0 or not os.path.isfile(path))


def refuse_unusable(path: str) -> None:
    if not os.access(os.path.dirname(path), os.W_OK):
        raise OSError(f"The folder of the chkfile {path} is missing or read-only. {_CURE}")
    try:
        _is_held(path)
    except OSError as error:
        refuse_unreachable(path, error)
        raise OSError(f"The chkfile {path} is damaged, or no HDF5 file. {_CURE}") from error


def _open(path: str, mode: str) -> h5py.File:
    """A handle that this process holds can be shared only on its own terms of locking."""
    try:
        return h5py.File(path, mode)
    except OSError as error:
        if "locking flag values" not in str(error):
            raise
        return h5py.File(path, mode, locking=False)


def _is_held(path: str) -> bool:
    """Whether this process has the file open for writing: HDF5 then shares that access.

    If another process has, this raises.
    """
    if not _has_content(path):
        return False
    with _open(path, "r") as file:
        return bool(file.mode == "r+")


def _image(old: bytes, change: Change) -> bytes:
    """The changed file. HDF5 works in memory, as it may crash when a write to disk fails."""
    buffer = io.BytesIO(old)
    with h5py.File(buffer, "r+" if old else "w") as file:
        change(file)
    return buffer.getvalue()


@contextmanager
def _draft(path: str, content: bytes) -> Iterator[str]:
    folder, name = os.path.split(path)
    with tempfile.TemporaryDirectory(prefix=f".{name}.", dir=folder) as scratch:
        Path(scratch, name).write_bytes(content)
        yield os.path.join(scratch, name)


def _overwrite(path: str, content: bytes) -> None:
    """The file grows first, so a full disk stops us before any old byte is touched."""
    with open(path, "r+b") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the lock that HDF5 takes
        except BlockingIOError:
            raise
        except OSError:  # a file system without locks
            pass
        old_size = file.seek(0, os.SEEK_END)
        file.write(content[old_size:])
        file.seek(0)
        file.write(content[:old_size])
        file.truncate(len(content))


def _change_held(path: str, change: Change) -> None:
    """Through the access that the user holds, once a draft has shown that there is room."""
    with _open(path, "r+") as file:
        with _draft(path, bytes(file.id.get_filesize() + len(_image(b"", change)) + _OVERHEAD)):
            pass
        change(file)
        file.flush()


def update(path: str, change: Change) -> None:
    """Apply ``change``, or raise ``OSError`` and leave the file as it was.

    A draft replaces the file in one step, so that a reader or a crash never meets half of
    it. That would cut off an open handle or a hard link: those are served in place.
    """
    if _is_held(path):
        _change_held(path, change)
        return
    exists = os.path.exists(path)
    content = _image(Path(path).read_bytes() if exists else b"", change)
    with _draft(path, content) as draft:
        if exists and os.stat(path).st_nlink > 1:
            _overwrite(path, content)
            return
        with suppress(FileNotFoundError):
            shutil.copymode(path, draft)
        os.replace(draft, path)
