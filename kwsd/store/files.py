"""Changing files so that neither a second program nor a power cut can spoil them."""

import contextlib
import fcntl
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from kwsd.errors import KwsdError

Version = tuple[int, ...]  # numbers that change when a file does, first of all when that was; none for no file

_PARTIAL = ".partial"


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait until no other thread or process is in such a block for this folder. A killed one lets go."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file for its owner alone, which takes the place of `path` once it is whole. Hold the folder's lock."""
    descriptor, temporary = tempfile.mkstemp(dir=path.parent, prefix=".", suffix=_PARTIAL)
    try:
        with os.fdopen(descriptor, "wb") as file:
            yield file
            file.flush()
            hand_over(Path(temporary))
            os.fsync(descriptor)
        move(Path(temporary), path)
    finally:
        Path(temporary).unlink(missing_ok=True)


def leftovers(folder: Path) -> list[Path]:
    """What `replacing` has not finished."""
    return list(folder.glob(f".*{_PARTIAL}"))


def sweep(folder: Path) -> None:
    """Hold the folder's lock: whatever is unfinished then is from a program that was killed."""
    for path in leftovers(folder):
        path.unlink(missing_ok=True)


def version(path: Path) -> Version:
    for follow in (True, False):  # a link that leads nowhere, or in a circle, counts as itself
        with contextlib.suppress(OSError):
            status = path.stat(follow_symlinks=follow)
            return status.st_ctime_ns, status.st_ino, status.st_size
    return ()


def move(source: Path, target: Path) -> None:
    source.replace(target)
    descriptor = os.open(target.parent, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def hand_over(path: Path) -> None:
    """Root writes for whoever owns the folder, such as a system service."""
    if os.geteuid() == 0:
        os.chown(path, path.parent.stat().st_uid, -1, follow_symlinks=False)


@contextlib.contextmanager
def explained(action: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cure = "check the folder's free space and permissions, or name another with --keywords"
        raise KwsdError(f"cannot {action}: {error.strerror}; {cure}") from None
