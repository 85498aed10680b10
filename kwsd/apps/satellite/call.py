"""A call to the satellite, and when to report it. Home Assistant lets the satellite answer that reports first."""

import math
import time
from typing import NamedTuple

from kwsd.apps.satellite.daemon_client import Event
from kwsd.phrases import phrase_of

# These were chosen with `tools.measure.satellite.nearest --split train`.
_CLOSE_METRES = 1.0  # A call from this distance is reported at once.
_MIN_LATENCY_SECONDS = 0.1  # Even a clear keyword is detected this long after its end.
_SECONDS_PER_DOUBLING, _MAX_DELAY_SECONDS = 0.3, 0.7

_USUAL_LATENCY_SECONDS = 0.3  # This was set by hand, a little above the median delay in docs/measurements/speed.md.


class Call(NamedTuple):
    """A keyword or a press of a button, which starts a conversation."""

    phrase: str
    end: float | None  # The keyword ended at this second of the daemon's stream.
    ended_at: float  # This and the next are on the clock of `time.monotonic`.
    report_at: float
    chimes: bool

    @classmethod
    def from_detection(cls, detection: Event, *, chimes: bool) -> "Call":
        now, end = time.monotonic(), detection["end"]
        return cls(
            phrase_of(detection["keyword"]), end, now - (detection["time"] - end), now + delay(detection), chimes
        )

    @classmethod
    def from_button(cls, *, chimes: bool) -> "Call":
        return cls("", None, time.monotonic(), time.monotonic(), chimes)

    @property
    def seconds_ago(self) -> float:
        return time.monotonic() - self.ended_at


def delay(detection: Event) -> float:
    """Return the seconds to wait, so that a nearer satellite can report the same call first.

    The wait is counted from the keyword's end, on which satellites agree better than on the moment of detection.
    A detection can be late, as when the daemon waits for a competing keyword. Only the usual latency is subtracted
    from the wait, since otherwise none would be left for a far satellite.
    """
    doublings = math.log2(detection.get("distance", _CLOSE_METRES) / _CLOSE_METRES)
    due = detection["end"] + _MIN_LATENCY_SECONDS + min(_SECONDS_PER_DOUBLING * doublings, _MAX_DELAY_SECONDS)
    return float(max(due - min(detection["time"], detection["end"] + _USUAL_LATENCY_SECONDS), 0))
