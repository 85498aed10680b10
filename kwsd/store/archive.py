"""Reading a `.npz` archive that may be damaged, or made to do harm."""

import io
import os
import zipfile
from typing import Any, BinaryIO

import numpy as np

MAX_BYTES = 256 << 20  # room for the most takes and false wakes, each of the greatest length

_INFLATION, _ALLOWANCE = 4, 8 << 20  # kwsd does not compress, and real audio would not shrink by more


def read(file: BinaryIO) -> dict[str, Any]:
    """The arrays by name, with None for each that fails its checksum. Any other fault raises."""
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        most = min(MAX_BYTES, _INFLATION * os.fstat(file.fileno()).st_size + _ALLOWANCE)
        if sum(member.file_size for member in members) > most:
            raise ValueError("it is too large")
        return {member.filename.removesuffix(".npy"): _array(archive, member) for member in members}


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # the others inflate without limit
        return None
    try:
        with archive.open(member) as stream:
            data = stream.read(member.file_size + 1)  # to the end, where the checksum is, and no further
    except Exception:  # zipfile and zlib have many ways to fail
        return None
    array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    if array.size > len(data):
        raise ValueError("it claims more than it holds")
    return array
