"""The audio of recent detections, for teaching a keyword its false wakes."""

import os
import re
import wave
from datetime import datetime
from pathlib import Path

import structlog

from kwsd.audio.convert import to_pcm
from kwsd.kernels.arrays import RATE, Floats
from kwsd.store.keywords import file_stem

KEPT = 100
BEFORE = 1.0  # seconds of audio ahead of the word

_OURS = re.compile(r"\d{8}-\d{6}-\d{6}-.*\.wav")

log = structlog.get_logger()


def keep(folder: Path, keyword: str, samples: Floats) -> None:
    """Write a clip that only its owner can read, and remove the oldest beyond the limit."""
    path = folder / f"{datetime.now():%Y%m%d-%H%M%S-%f}-{file_stem(keyword[:50])}.wav"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with (
            os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file,
            wave.open(file) as clip,
        ):
            clip.setparams((1, 2, RATE, 0, "NONE", ""))
            clip.writeframes(to_pcm(samples))
        for old in sorted(clip for clip in folder.iterdir() if _OURS.fullmatch(clip.name))[:-KEPT]:
            old.unlink(missing_ok=True)
    except OSError as error:
        log.warning("cannot keep the clip: check the clips folder", path=str(path), problem=error.strerror)
