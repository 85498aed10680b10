"""Opening a file with libsndfile, which believes a header's length, so that it reads to the end of the audio."""

import itertools
import mmap
import os
import re
import stat

import soundfile

_UNKNOWN = 1 << 62  # frames; libsndfile gives more than this for a length that it does not know
_HEADERS = 4096  # bytes; a larger file that claims to be empty was not finished by its writer
_STARTS = {"MP3": rb"(?:Xing|Info)\0\0\0[\x01-\x0f]", "OGG": rb"OggS\0\x02"}  # what a recording has one of


class Decoder(soundfile.SoundFile):
    guessed = False  # whether `frames` is made up

    @property
    def seconds(self) -> float | None:
        return None if self.guessed or self.frames > _UNKNOWN else float(self.frames / self.samplerate)

    def seekable(self) -> bool:
        """Or else soundfile seeks after each read, which fails at the end of a FLAC of unknown length."""
        return False


def decoder(descriptor: int) -> Decoder | None:
    """None for a file that libsndfile cannot read, or only in part."""
    try:
        file = Decoder(os.dup(descriptor))  # a copy, since libsndfile closes it even when it fails
        status = os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode):
            return file
        starts = _count_starts(descriptor, file.format)
        if file.format == "MP3" and not starts:
            file.close()
            file = Decoder(_Stretched(descriptor))
            file.guessed = True
        elif starts > 1 or (not file.frames and status.st_size > _HEADERS):
            file.close()
            return None
    except soundfile.SoundFileError:
        return None
    return file


def _count_starts(descriptor: int, form: str) -> int:
    """Up to two, which means that recordings were joined end to end."""
    if form not in _STARTS:
        return 1
    with mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ) as data:
        return len([found.start() for found in itertools.islice(re.finditer(_STARTS[form], data), 2)])


class _Stretched:
    """A file that claims to be far longer than it is.

    With no header, the length of an MP3 is guessed from its size and its first frame, and reading stops at the guess.
    """

    _TAG = 128  # bytes at the end, in which the decoder looks for a title

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._position = descriptor, 0
        self._size = 100 * os.fstat(descriptor).st_size  # no frame is a hundred times the size of another

    def read(self, count: int) -> bytes:
        at_the_tag = self._size - self._TAG <= self._position < self._size
        data = bytes(min(count, self._TAG)) if at_the_tag else os.pread(self._descriptor, count, self._position)
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> None:
        self._position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]

    def tell(self) -> int:
        return self._position
