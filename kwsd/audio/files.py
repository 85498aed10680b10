"""Sound files: whatever soundfile reads, and the rest through ffmpeg."""

import contextlib
import os
import shutil
import stat
import subprocess
from collections.abc import Generator
from pathlib import Path

import numpy as np
import soundfile

from kwsd.audio.convert import Converter
from kwsd.audio.decoding import Decoder, decoder
from kwsd.errors import KwsdError
from kwsd.kernels.arrays import RATE, Floats

_BLOCK = 1 << 15  # frames


def blocks(path: Path, channel: int | None = None) -> Generator[Floats, None, None]:
    """The file's audio, piece by piece, in constant memory."""
    with _opened(path) as file:
        try:
            converter = Converter(file.samplerate, file.channels, channel)
            while len(block := file.read(_BLOCK, "float32", always_2d=True)):
                yield converter.feed(np.nan_to_num(block, copy=False, posinf=0, neginf=0))
        except soundfile.SoundFileError:
            raise KwsdError(f"{path} is damaged part of the way through; record or copy it again") from None
        except KwsdError as error:
            raise KwsdError(f"{path}: {error}") from None
        yield converter.finish()


def read(path: Path, longest: float, channel: int | None = None) -> Floats:
    """A whole file, refused as soon as it proves longer than `longest` seconds."""
    parts, total = [], 0
    with contextlib.closing(blocks(path, channel)) as pieces:
        for block in pieces:
            parts.append(block)
            total += len(block)
            if total > longest * RATE:
                raise KwsdError(f"{path} is over {longest:g} s long; cut it down to the part that matters")
    return np.concatenate(parts)


def duration(path: Path) -> float | None:
    """Seconds, where the file's header tells."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as raw, decoder(raw.fileno()) or contextlib.nullcontext() as file:
                return None if file is None else file.seconds
    return None


@contextlib.contextmanager
def _opened(path: Path) -> Generator[Decoder, None, None]:
    with contextlib.ExitStack() as stack:
        try:
            descriptor = stack.enter_context(path.open("rb")).fileno()
        except OSError as error:
            raise KwsdError(f"cannot read {path}: {error.strerror}; give the name of a sound file") from None
        file = decoder(descriptor)
        if file is None and stat.S_ISREG(os.fstat(descriptor).st_mode):
            if not shutil.which("ffmpeg"):
                raise KwsdError(f"{path} is not WAV, FLAC, Ogg or MP3 in one piece; for the rest, install ffmpeg")
            file = decoder(stack.enter_context(_ffmpeg(path)))
        if file is None:
            raise KwsdError(f"{path} is not audio that kwsd or ffmpeg can read; give a recording, such as a WAV file")
        yield stack.enter_context(file)


@contextlib.contextmanager
def _ffmpeg(path: Path) -> Generator[int, None, None]:
    """A pipe of the file as Sun audio, whose header allows an unknown length. A playlist may not name a URL."""
    source = ["-protocol_whitelist", "file", "-i", f"file:{path.absolute()}"]
    command = ["ffmpeg", "-nostdin", "-v", "quiet", *source, "-vn", "-c:a", "pcm_f32be", "-f", "au", "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout
        try:
            yield process.stdout.fileno()
        finally:
            process.kill()
