"""Frame dropping by voice activity detection (VAD), so that a pause between two words does not break a phrase."""

import numpy as np
from numpy.typing import NDArray

from kwsd.kernels.arrays import Floats, Ints
from kwsd.kernels.jit import kernel

# All three were set by hand on the situations of docs/measurements/accuracy.md. A frame is 40 ms.
MAX_PAUSE_FRAMES = 20  # A longer pause ends every match, and the search then sees the silence again.
_KEPT_FRAMES = 2  # The search does see the start of a pause, since the closure of a "p" or a "t" is as long.
_SILENCE_LOG_ODDS = -2.0

Flags = NDArray[np.bool_]


class PauseSkipper:
    """Picks the frames of one stream that the search sees."""

    def __init__(self) -> None:
        self._silent_for = np.full(1, MAX_PAUSE_FRAMES)

    def feed(self, speech_log_odds: Floats) -> tuple[Flags, Flags]:
        """Return, for each frame, whether the search should see it, and whether it makes a pause too long."""
        flags = np.empty((2, len(speech_log_odds)), np.bool_)
        _mark_kept(speech_log_odds, self._silent_for, flags)
        return flags[0], flags[1]

    def kept(self, speech_log_odds: Floats) -> Flags:
        return self.feed(speech_log_odds)[0]


@kernel
def _mark_kept(speech_log_odds: Floats, silent_for: Ints, flags: Flags) -> None:
    for t in range(len(speech_log_odds)):
        silent_for[0] = silent_for[0] + 1 if speech_log_odds[t] < _SILENCE_LOG_ODDS else 0
        flags[0, t] = not _KEPT_FRAMES < silent_for[0] <= MAX_PAUSE_FRAMES
        flags[1, t] = silent_for[0] == MAX_PAUSE_FRAMES + 1
