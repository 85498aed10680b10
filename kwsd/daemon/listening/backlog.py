"""Load shedding: notices that a source's audio comes faster than it is processed, and says what to leave out."""

from kwsd.audio.devices.capture import MAX_LAG_SECONDS
from kwsd.logs import log

# These were set by hand.
_SHEDDING_LAG_SECONDS = MAX_LAG_SECONDS / 2
_MAX_STEP_SECONDS = 0.4  # A block adds at most this to the lasting lag, so that one stall is not taken for overload.
_HOLD_SECONDS = 60.0  # Shedding goes on for this much audio after the lag has fallen, or it would start again at once.

_ADVICE = "stop other programs, remove keywords, or use a faster machine"
SHEDDING = f"this machine cannot keep up, so kwsd listens only for clear calls and mixes several microphones; {_ADVICE}"


class Backlog:
    """The lag of one source, if its audio arrives in real time. This is Lindley's recursion for a queue."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._lag = 0.0  # seconds
        self._lasting_lag = 0.0  # This is the same lag, with each block's share limited to _MAX_STEP_SECONDS.
        self._hold = 0.0  # Shedding goes on for so many more seconds of audio.
        self.overflowing = False  # While this is true, a source with no bounded buffer of its own must skip its audio.

    @property
    def shedding(self) -> bool:
        return self._hold > 0

    def add(self, audio_seconds: float, elapsed_seconds: float) -> None:
        """Record the time that a block of audio took."""
        late = elapsed_seconds - audio_seconds
        self._lag = max(self._lag + late, 0)
        self.overflowing = self._lag > (0 if self.overflowing else MAX_LAG_SECONDS)
        self._lasting_lag = min(max(self._lasting_lag + min(late, _MAX_STEP_SECONDS), 0), MAX_LAG_SECONDS)
        was_shedding = self.shedding
        self._hold = _HOLD_SECONDS if self._lasting_lag > _SHEDDING_LAG_SECONDS else self._hold - audio_seconds
        if self.shedding and not was_shedding:
            log.warning("shedding work", source=self._source, problem=SHEDDING)
