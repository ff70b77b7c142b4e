"""Safe updates of an HDF5 file that other handles and processes may use too."""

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
import numpy as np
from numpy.typing import ArrayLike

_ADVICE = "Set chkfile to another path, or to None."
# Bytes that HDF5 may add to a file beyond those of the data.
_OVERHEAD = 2**16

Change = Callable[[h5py.File], None]


def put(group: h5py.Group, name: str, value: ArrayLike | bytes) -> None:
    """Into the dataset that is there, if it fits: HDF5 never gets a deleted one's space back.

    A string is padded with zeros to a power of two, so that it has room to grow.
    """
    is_string = isinstance(value, bytes)
    array = np.asarray(value)
    if is_string:
        array = array.astype(f"S{2 ** array.itemsize.bit_length()}")
    old = group.get(name)
    if isinstance(old, h5py.Dataset) and old.shape == array.shape:
        has_room = is_string and old.dtype.kind == "S" and old.dtype.itemsize >= array.itemsize
        if has_room or old.dtype == array.dtype:
            old[()] = array
            return
    group.pop(name, None)
    group[name] = array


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
    """False if there is nothing at this path, or an empty file."""
    return os.path.exists(path) and (os.path.getsize(path) > 0 or not os.path.isfile(path))


def refuse_unusable(path: str) -> None:
    """Raise ``OSError`` if no chkfile could be written to this path."""
    if not os.access(os.path.dirname(path), os.W_OK):
        raise OSError(f"The folder of the chkfile {path} is missing or read-only. {_ADVICE}")
    try:
        _is_open_for_writing(path)  # this raises if the file cannot be read
    except OSError as error:
        refuse_unreachable(path, error)
        raise OSError(f"The chkfile {path} is damaged, or no HDF5 file. {_ADVICE}") from error


def _open(path: str, mode: str) -> h5py.File:
    """Open the file. If this process has it open already, HDF5 demands the same ``locking``."""
    try:
        return h5py.File(path, mode)
    except OSError as error:
        if "locking flag values" not in str(error):
            raise
        return h5py.File(path, mode, locking=False)


def _is_open_for_writing(path: str) -> bool:
    """Whether this process has the file open for writing: HDF5 then shares that access.

    If another process has, this raises.
    """
    if not _has_content(path):
        return False
    with _open(path, "r") as file:
        return bool(file.mode == "r+")


def _changed_content(old: bytes, change: Change) -> bytes:
    """The bytes of the changed file. HDF5 works in memory: it may crash if a disk write fails."""
    buffer = io.BytesIO(old)
    with h5py.File(buffer, "r+" if old else "w") as file:
        change(file)
    return buffer.getvalue()


@contextmanager
def _temporary_file(path: str, content: bytes) -> Iterator[str]:
    """The path of a temporary file with this content, on the same file system as ``path``."""
    folder, name = os.path.split(path)
    with tempfile.TemporaryDirectory(prefix=f".{name}.", dir=folder) as scratch:
        Path(scratch, name).write_bytes(content)
        yield os.path.join(scratch, name)


def _overwrite(path: str, content: bytes) -> None:
    """Write in place. The file grows first, so a full disk raises before any old byte changes."""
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


def _change_open_file(path: str, change: Change) -> None:
    """Change a file that the user has open, once it is known that the disk has room."""
    with _open(path, "r+") as file:
        needed = file.id.get_filesize() + len(_changed_content(b"", change)) + _OVERHEAD
        with _temporary_file(path, bytes(needed)):
            pass  # writing it raises if there is no room
        change(file)
        file.flush()


def update(path: str, change: Change) -> None:
    """Apply ``change``, or raise ``OSError`` and leave the file as it was.

    A temporary file replaces it in one step, so that neither a reader nor a crash finds it half
    written. That would detach an open handle or a hard link, so those files are changed in place.
    """
    if _is_open_for_writing(path):
        _change_open_file(path, change)
        return
    exists = os.path.exists(path)
    content = _changed_content(Path(path).read_bytes() if exists else b"", change)
    with _temporary_file(path, content) as temporary:
        if exists and os.stat(path).st_nlink > 1:
            _overwrite(path, content)
            return
        with suppress(FileNotFoundError):
            shutil.copymode(path, temporary)
        os.replace(temporary, path)
