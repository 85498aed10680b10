"""The audio of recent detections, for teaching a keyword its false wakes."""

import re
from datetime import datetime
from pathlib import Path

import structlog

from kwsd.audio.playback import write_wav
from kwsd.kernels.arrays import Floats
from kwsd.store.keywords import file_stem

KEPT = 100

_OURS = re.compile(r"\d{8}-\d{6}-\d{6}-.*\.wav")

log = structlog.get_logger()


def keep(folder: Path, keyword: str, samples: Floats) -> None:
    """Write a clip that only its owner can read, and remove the oldest beyond the limit."""
    path = folder / f"{datetime.now():%Y%m%d-%H%M%S-%f}-{file_stem(keyword[:50])}.wav"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_wav(path, samples)
        for old in sorted(clip for clip in folder.iterdir() if _OURS.fullmatch(clip.name))[:-KEPT]:
            old.unlink(missing_ok=True)
    except OSError as error:
        log.warning("cannot keep the clip: check the clips folder", path=str(path), problem=error.strerror)
