"""Keywords on disk: one file each, named after the keyword. docs/keywords.md gives the format."""

import contextlib
import fcntl
import json
import os
import tempfile
import unicodedata
import urllib.parse
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from kwsd.errors import KwsdError
from kwsd.kernels.arrays import Floats

FORMAT = 1
SUFFIX = ".kwsd"
MAX_NAME = 60  # characters; at four bytes each they still fit a file name
MAX_BYTES = 256 << 20  # room for the most takes and false wakes, each of the greatest length


@dataclass(frozen=True)
class Keyword:
    """What the user gave, which is kept for ever, and what was built from it, which any release may replace."""

    name: str
    recipe: str
    takes: tuple[Floats, ...] = ()
    false_wakes: tuple[Floats, ...] = ()
    text: str | None = None
    pronunciations: tuple[tuple[str, ...], ...] = ()
    built_by: str = ""
    built: Mapping[str, Any] = field(default_factory=dict)  # arrays


def check_name(name: str) -> str:
    """The name in its one canonical spelling."""
    name = unicodedata.normalize("NFC", name).strip()
    if not 0 < len(name) <= MAX_NAME:
        raise KwsdError(f"a keyword's name needs 1 to {MAX_NAME} characters, and this has {len(name)}; choose another")
    if "," in name or any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in name):
        raise KwsdError(f"the name {name!r} holds a comma or a control character; choose one without")
    return name


def file_stem(name: str) -> str:
    """The name with nothing in it that could leave a folder or hide a file."""
    stem = name.replace("%", "%25").replace("/", "%2F")
    return "%2E" + stem[1:] if stem.startswith(".") else stem


class Store:
    """A folder of keywords. A change either happens whole or not at all."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, name: str) -> Path:
        return self.folder / (file_stem(check_name(name)) + SUFFIX)

    def names(self) -> list[str]:
        return sorted(self.signature())

    def signature(self) -> dict[str, tuple[int, ...]]:
        """For each keyword, numbers that change when its file does. The first is when that last was."""
        signature: dict[str, tuple[int, ...]] = {}
        with _explained(f"read the keyword folder {self.folder}"), contextlib.suppress(FileNotFoundError):
            for entry in list(os.scandir(self.folder)):
                if entry.name.endswith(SUFFIX) and not entry.name.startswith("."):
                    with contextlib.suppress(FileNotFoundError):  # removed meanwhile
                        status, name = entry.stat(), urllib.parse.unquote(entry.name.removesuffix(SUFFIX))
                        signature[name] = status.st_ctime_ns, status.st_ino, status.st_size
        return signature

    def __contains__(self, name: str) -> bool:
        return os.path.lexists(self.path(name))

    def load(self, name: str) -> Keyword:
        path = self._existing(name)
        with _explained(f"read {path}"):
            file = path.open("rb")
        try:
            with file, np.load(file, allow_pickle=False) as archive:
                if sum(member.file_size for member in archive.zip.infolist()) > MAX_BYTES:
                    raise ValueError("too large")
                return _unpack(check_name(name), path, dict(archive))
        except KwsdError:
            raise
        except Exception as error:  # zipfile, zlib, json and NumPy each have their own ways to fail
            raise KwsdError(f"{path} is damaged; restore it from a backup, or enrol it again with --force") from error

    def save(self, keyword: Keyword, *, replace: bool = False) -> None:
        path = self.path(keyword.name)
        with _explained(f"write {path}"):
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            descriptor, temporary = tempfile.mkstemp(dir=self.folder, prefix=".", suffix=".partial")
            try:
                with os.fdopen(descriptor, "wb") as file:
                    np.savez(file, allow_pickle=False, **_pack(keyword))
                    file.flush()
                    if os.geteuid() == 0:  # root enrols for whoever owns the folder, such as a system service
                        os.fchown(descriptor, self.folder.stat().st_uid, -1)
                    os.fsync(descriptor)
                self._move(Path(temporary), keyword.name, replace)
            finally:
                Path(temporary).unlink(missing_ok=True)

    def rename(self, name: str, new_name: str, *, replace: bool = False) -> None:
        with _explained(f"rename {self.path(name)}"):
            self._move(self._existing(name), new_name, replace)

    def remove(self, name: str) -> None:
        with _explained(f"remove {self.path(name)}"):
            self._existing(name).unlink()

    def check_writable(self) -> None:
        with _explained(f"write to {self.folder}"):
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()

    def refuse_existing(self, name: str) -> None:
        if name in self:
            raise KwsdError(f"there is already a keyword {name!r}; choose another name, or replace it with --force")

    def _existing(self, name: str) -> Path:
        if name not in self:
            known = ", ".join(self.names()) or "none; make one with kwsd-enroll"
            raise KwsdError(f"there is no keyword {name!r} in {self.folder}; it has {known}")
        return self.path(name)

    def _move(self, source: Path, name: str, replace: bool) -> None:
        folder = os.open(self.folder, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)  # so that two enrolments of one name cannot both find it free
            if not replace:
                self.refuse_existing(name)
            source.replace(self.path(name))
            os.fsync(folder)
        finally:
            os.close(folder)


@contextlib.contextmanager
def _explained(action: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cure = "check the folder's free space and permissions, or name another with --keywords"
        raise KwsdError(f"cannot {action}: {error.strerror}; {cure}") from None


def _pack(keyword: Keyword) -> dict[str, Any]:
    header = {
        "format": FORMAT,
        "recipe": keyword.recipe,
        "takes": len(keyword.takes),
        "false_wakes": len(keyword.false_wakes),
        "text": keyword.text,
        "pronunciations": keyword.pronunciations,
        "built_by": keyword.built_by,
    }
    return {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        **{f"take/{i}": take for i, take in enumerate(keyword.takes)},
        **{f"false_wake/{i}": clip for i, clip in enumerate(keyword.false_wakes)},
        **{f"built/{key}": array for key, array in keyword.built.items()},
    }


def _unpack(name: str, path: Path, arrays: dict[str, Any]) -> Keyword:
    header = json.loads(arrays["header"].tobytes())
    if header["format"] > FORMAT:
        raise KwsdError(f"{path} has format {header['format']}, from a newer kwsd; upgrade kwsd to use it")
    return Keyword(
        name,
        str(header["recipe"]),
        tuple(arrays[f"take/{i}"].astype(np.float32).ravel() for i in range(header["takes"])),
        tuple(arrays[f"false_wake/{i}"].astype(np.float32).ravel() for i in range(header["false_wakes"])),
        header["text"],
        tuple(map(tuple, header["pronunciations"])),
        header["built_by"],
        {key.removeprefix("built/"): array for key, array in arrays.items() if key.startswith("built/")},
    )
