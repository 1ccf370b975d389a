"""Writing a file whole or not at all, and leaving everything else about it as it was."""

import contextlib
import io
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from jaxalt._errors import InputError

FilePath = str | os.PathLike[str]


def _scratch(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}.partial"


def _in_place(target: Path) -> bool:
    """Whether a new file cannot take this one's place: a device, a pipe, or one of many names."""
    if not target.exists():
        return False
    return (
        not target.is_file() or target.stat().st_nlink > 1 or not os.access(target.parent, os.W_OK)
    )


def _resolved(path: FilePath) -> Path:
    """The file that a path leads to, through any links."""
    given = Path(path)
    target = given if given.exists() and not given.is_file() else Path(os.path.realpath(given))
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {target.parent}.")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only.")
    return target


def require_room(folder: Path, what: FilePath) -> None:
    """Refuse a folder that is read-only or full."""
    scratch = _scratch(folder)
    try:
        with scratch.open("wb") as stream:
            stream.write(os.urandom(2**14))
            stream.flush()
            os.fsync(stream.fileno())
    except OSError as error:
        raise InputError(f"Cannot write {what}: {error.strerror}.") from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def require_writable(path: FilePath) -> None:
    """Refuse a path that cannot be written, before the work that would go there."""
    if not _in_place(target := _resolved(path)):
        require_room(target.parent, path)


@contextlib.contextmanager
def replacing(path: FilePath, *, only_new: bool = False) -> Iterator[IO[bytes]]:
    """A stream that becomes the file on success. With `only_new`, the first writer wins."""
    target = _resolved(path)
    partial = _scratch(target.parent)
    try:
        if _in_place(target) and not only_new:
            yield (buffer := io.BytesIO())
            target.write_bytes(buffer.getbuffer())
            return
        with partial.open("wb") as stream:
            if target.exists():
                with contextlib.suppress(OSError, AttributeError):
                    os.chown(partial, target.stat().st_uid, target.stat().st_gid)
                with contextlib.suppress(OSError):
                    shutil.copymode(target, partial)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if only_new:
            _claim(partial, target)
        else:
            partial.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _claim(partial: Path, target: Path) -> None:
    try:
        os.link(partial, target)
    except FileExistsError:
        raise
    except OSError:
        # Without hard links, an empty file holds the name until the content takes its place.
        target.touch(exist_ok=False)
        partial.replace(target)
