"""The contents of a keyword's file, and how they are read and written. docs/reference/keywords.md gives the format."""

import dataclasses
import io
import json
import os
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from kwsd.errors import KwsdError, counted, force_option
from kwsd.kernels.arrays import Floats
from kwsd.store.files import explain_os_errors

FORMAT = 1
_MAX_FILE_BYTES = 256 << 20  # This fits the maximum number of takes and false wakes, each of the maximum length.
# kwsd does not compress, and real audio that another program compressed would not shrink by more than this.
_MAX_COMPRESSION_RATIO, _SLACK_BYTES = 4, 8 << 20


class DamagedFileError(KwsdError):
    """A file is no keyword's file, or its recordings cannot be read."""


@dataclass(frozen=True)
class Keyword:
    """A keyword: the user's input, which is kept for ever, and the arrays built from it, which a release may redo."""

    name: str
    recipe: str
    takes: tuple[Floats, ...] = ()  # Each is one utterance in 16 kHz mono, not trimmed to the word.
    false_wakes: tuple[Floats, ...] = ()
    text: str | None = None
    pronunciations: tuple[tuple[str, ...], ...] = ()
    built_by: str = ""  # This identifies the method and the shipped models that made `built`.
    built: Mapping[str, Any] = field(default_factory=dict)  # arrays by name

    def clip(self, number: int, *, false_wake: bool = False) -> Floats:
        """Return a take or a false wake, counted from 1."""
        clips, noun = (self.false_wakes, "false wake") if false_wake else (self.takes, "take")
        if not 1 <= number <= len(clips):
            cure = "`kwsd keywords show` lists them"
            raise KwsdError(f"{self.name!r} has {counted(len(clips), noun)}, and no {noun} {number}; {cure}")
        return clips[number - 1]


def write_keyword(keyword: Keyword, file: BinaryIO) -> None:
    np.savez(file, allow_pickle=False, **_pack(keyword))
    if file.tell() > _MAX_FILE_BYTES:
        raise KwsdError(f"a keyword may have {_MAX_FILE_BYTES >> 20} MiB at most; give it less audio")


def read_keyword(name: str, path: Path) -> Keyword:
    if not os.path.isfile(path):  # noqa: PTH113
        raise KwsdError(f"{path} is not a file, or is a link that leads to none; repair it, or remove it")
    with explain_os_errors(f"read {path}"):
        file = path.open("rb")
    try:
        with file:
            return _unpack(name, path, _read_archive(path, file))
    except KwsdError:
        raise
    except Exception as error:  # zipfile, json and NumPy each raise their own kinds of exception.
        cure = f"restore it from a backup, or enrol it again with {force_option()}"
        raise DamagedFileError(f"{path} is damaged; {cure}") from error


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
    header = json.loads(arrays.pop("header").tobytes())
    if header["format"] > FORMAT:
        raise KwsdError(f"{path} has format {header['format']}, from a newer kwsd; upgrade kwsd to use it")
    takes = tuple(_audio(arrays.pop(f"take/{i}")) for i in range(header["takes"]))
    false_wakes = tuple(_audio(arrays.pop(f"false_wake/{i}")) for i in range(header["false_wakes"]))
    pronunciations = tuple(tuple(map(str, phones)) for phones in header["pronunciations"])
    given = Keyword(name, str(header["recipe"]), takes, false_wakes, header["text"], pronunciations)
    if any(array is None for array in arrays.values()):  # Only built arrays are damaged, and they can be rebuilt.
        return given
    built = {key.removeprefix("built/"): array for key, array in arrays.items() if key.startswith("built/")}
    return dataclasses.replace(given, built_by=header["built_by"], built=built)


def _audio(array: Any) -> Floats:
    if array.dtype.kind != "f" or not np.isfinite(array).all():
        raise ValueError("it is no audio")
    return np.asarray(array, np.float32).ravel()


def _read_archive(path: Path, file: BinaryIO) -> dict[str, Any]:
    """Read a `.npz` file that may be damaged or malicious. An array with a bad checksum is None; other faults raise."""
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        max_bytes = min(_MAX_FILE_BYTES, _MAX_COMPRESSION_RATIO * os.fstat(file.fileno()).st_size + _SLACK_BYTES)
        if (size := sum(member.file_size for member in members)) > max_bytes:
            cure = "store it uncompressed" if size <= _MAX_FILE_BYTES else "enrol it again from less audio"
            limit = f"past the limit of {max_bytes / 2**20:.1f} MiB for a file of its size"
            raise KwsdError(f"{path} is too large: it unpacks to {size / 2**20:.1f} MiB, {limit}; {cure}")
        return {member.filename.removesuffix(".npy"): _read_member(archive, member) for member in members}


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # Others inflate without limit.
        return None
    try:
        with archive.open(member) as stream:
            data = stream.read(member.file_size + 1)  # Reading to the end, and no further, verifies the checksum.
    except Exception:  # zipfile and zlib raise many kinds of exception.
        return None
    array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    if array.size > len(data):
        raise ValueError("it claims more than it holds")
    return array
