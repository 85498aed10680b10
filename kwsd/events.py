"""The result of detection, as the library returns it and the socket sends it."""

import time
from dataclasses import dataclass
from typing import Any

PROTOCOL = 1


@dataclass(frozen=True)
class Detection:
    """A keyword was heard. Times are seconds of the stream."""

    keyword: str
    confidence: float  # 0 to 1, on one scale for all keywords
    start: float
    end: float
    time: float  # when it was decided
    accepted: bool = True  # False only for near misses, where those were asked for


def detection_event(detection: Detection) -> dict[str, Any]:
    return {
        "event": "detection",
        "keyword": detection.keyword,
        "confidence": round(detection.confidence, 9),
        "start": round(detection.start, 3),
        "end": round(detection.end, 3),
        "time": round(detection.time, 3),
        "timestamp": round(time.time(), 3),
    }
