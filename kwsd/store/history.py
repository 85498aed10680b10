"""The changes that were made under one name, so that they can be taken back. For use under the folder's lock."""

import contextlib
import os
import shutil
from pathlib import Path
from typing import NamedTuple

from kwsd.store import files

DEPTH = 10  # changes


class Step(NamedTuple):
    """One change. Each field is a file, named by the step's number and the field, or is None."""

    before: Path | None = None  # the keyword that had the name
    came_from: Path | None = None  # holds the name that was changed to this one
    went_to: Path | None = None  # holds the name that this one was changed to


class History:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def steps(self) -> list[Step]:
        """Oldest first."""
        return [self._step(number) for number in self._numbers()]

    def record(self, current: Path | None, **names: str) -> None:
        """Call it ahead of a change to `current`. `names` are the other fields of the step."""
        for folder in (self._folder.parent, self._folder):
            folder.mkdir(mode=0o700, exist_ok=True)
            files.hand_over(folder)
        number = max(self._numbers(), default=0) + 1
        if current and os.path.lexists(current):
            _keep(current, self._folder / f"{number}.before")
        for field, name in names.items():
            with files.replacing(self._folder / f"{number}.{field}") as file:
                file.write(name.encode())
        for step in self.steps()[:-DEPTH]:
            self.drop(step)

    def drop(self, step: Step) -> None:
        for path in filter(None, step):
            path.unlink(missing_ok=True)
        self._tidy()

    def erase(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            shutil.rmtree(self._folder)
        self._tidy()

    def _numbers(self) -> list[int]:
        return sorted({int(path.stem) for path in self._folder.glob("*.*") if path.stem.isdecimal()})

    def _step(self, number: int) -> Step:
        paths = (self._folder / f"{number}.{field}" for field in Step._fields)
        return Step(*(path if os.path.lexists(path) else None for path in paths))

    def _tidy(self) -> None:
        files.sweep(self._folder)
        for folder in (self._folder, self._folder.parent):
            with contextlib.suppress(OSError):  # unless it is empty
                folder.rmdir()


def _keep(path: Path, copy: Path) -> None:
    try:
        os.link(path, copy, follow_symlinks=False)  # which needs no room on a full disk
    except OSError:  # FAT has no links
        with path.open("rb") as source, files.replacing(copy) as file:
            shutil.copyfileobj(source, file)
