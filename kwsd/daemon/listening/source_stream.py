"""Detection in one of the daemon's sources, across gaps in its audio and changes of the detector."""

from collections.abc import Iterator
from dataclasses import replace

from kwsd.audio.ring import RingBuffer
from kwsd.daemon.rpc.protocol import Event
from kwsd.events import Detection, detection_event
from kwsd.features.mel import STEP
from kwsd.features.multichannel.channels import Selection
from kwsd.kernels.arrays import RATE, Floats
from kwsd.spot.detector import Detector, EnhancedDetection, TracedStream
from kwsd.spot.model import NEAR_MISS, confidence_of
from kwsd.spot.verify.second_stage import MAX_MATCH_SECONDS

_MAX_DELAY_SECONDS = 0.6  # A word has become a candidate within this time after its end. Set by hand.


class SourceStream:
    """Runs one detector stream after another on a source, and counts all times from the start of its `buffer`."""

    def __init__(self, buffer: RingBuffer, detector: Detector) -> None:
        self._buffer, self._detector = buffer, detector
        self._stream: TracedStream | None = None  # There is none from `finish` or `discard` until the next audio.
        self._first = self._origin = self._end = 0  # samples: the start since the last gap, the stream's, and its end
        self._reported_until = 0.0  # the end of the latest detection, in seconds
        self._decided_until = 0.0  # Earlier streams have dealt with the words that ended before this many seconds.
        self.shedding = False  # While this is true, only clear calls are verified, and microphones are only mixed.

    def feed(self, samples: Floats, detector: Detector, microphones: Floats | None = None) -> list[Detection]:
        """Take the samples that were just written to the buffer, and the detector that is now in force.

        If the samples are the mix of a `Selection`, `microphones` is its other part.
        """
        detections = self._switch_to(detector)
        if not detector.keywords:
            return []
        if not self._stream:
            self._first = self._buffer.written - len(samples)
            self._stream = self._new_stream(self._first)
        self._end = self._buffer.written
        self._stream.verify_only_clear_peaks(self.shedding)
        selection = Selection(samples, None if self.shedding else microphones)
        return detections + self._unreported(self._stream.feed_selection(selection))

    def finish(self, detector: Detector) -> list[Detection]:
        """Return what was spoken just before a gap or the end of the audio. The next `feed` starts afresh."""
        detections = self._switch_to(detector)
        stream, self._stream = self._stream, None
        return detections + self._unreported(stream.finish() if stream else [])

    def discard(self) -> None:
        """Forget the audio so far, with any word that is not yet reported."""
        self._stream = None

    def batch_seconds(self) -> float:
        """Return how much audio the caller may collect before the next `feed` without making a clear detection late."""
        return self._stream.batch_seconds() if self._stream else 0.0

    def near_misses(self) -> Iterator[Event]:
        """Yield a `near_miss` event for each near miss in the latest block."""
        origin, now = self._origin / RATE, self._end / RATE
        for candidate in self._stream.rejected if self._stream else ():
            if candidate.score >= NEAR_MISS:
                start, end = (min(origin + max(moment, 0), now) for moment in (candidate.start, candidate.end))
                confidence, needed = confidence_of(candidate.score), confidence_of(candidate.threshold)
                near_miss = Detection(candidate.keyword, confidence, start, end, now, needed=needed)
                yield event_with_threshold(near_miss) | {"event": "near_miss"} | _clip_field(candidate.enhanced_clip)

    def scores(self) -> dict[str, float]:
        """Return each keyword's highest first-stage confidence in the latest block."""
        scores = dict.fromkeys(self._detector.keywords, 0.0)
        for model, (_, curve) in (self._stream.trace().curves if self._stream else {}).items():
            scores[model.keyword] = max(scores[model.keyword], round(confidence_of(float(curve.max())), 3))
        return scores

    def _switch_to(self, detector: Detector) -> list[Detection]:
        """Replay the recent audio to a new detector, which so takes over a word that is half spoken or held back."""
        previous, self._detector = self._detector, detector
        if not detector.keywords:  # Even an empty detector's stream needs kernels, which may not be compiled yet.
            self.discard()
        if detector is previous or not self._stream:
            return []
        # What the old stream has rejected stays rejected, or a new keyword would wake for its own last take.
        undecided = self._origin / RATE + self._stream.undecided_from - _MAX_DELAY_SECONDS
        self._decided_until = max(self._decided_until, undecided)
        # The replay keeps the grid of steps, so that an unchanged keyword gets the same frames as before.
        skipped_steps = max(round((self._decided_until - MAX_MATCH_SECONDS) * RATE) - self._first, 0) // STEP
        start, frames = self._buffer.read(self._first + skipped_steps * STEP)
        self._stream = self._new_stream(start)
        return self._unreported(self._stream.feed(frames[: max(self._end - start, 0), 0]))

    def _new_stream(self, origin: int) -> TracedStream:
        self._origin = origin
        # The stream's `near_misses` stays off, since it disables arbitration. Near misses come from `rejected`.
        return TracedStream(self._detector.plan)

    def _unreported(self, detections: list[Detection]) -> list[Detection]:
        """Count the detections' times from the start of the source, and drop those that an earlier stream judged."""
        fresh = []
        for detection in detections:
            start, end, time = (self._origin / RATE + at for at in (detection.start, detection.end, detection.time))
            if (start + end) / 2 > self._reported_until and end > self._decided_until:
                self._reported_until = end
                fresh.append(replace(detection, start=start, end=end, time=time))
        return fresh


def event_with_threshold(detection: Detection) -> Event:
    """Return a `detection` event with `needed`, which only the history and the clients that monitor are given."""
    clip = detection.clip if isinstance(detection, EnhancedDetection) else None
    return detection_event(detection) | {"needed": round(detection.needed, 9)} | _clip_field(clip)


def _clip_field(enhanced_clip: Floats | None) -> Event:
    """Audio that is not in the source's buffer travels with its event, until `Track.clip` takes it out."""
    return {} if enhanced_clip is None else {"enhanced_clip": enhanced_clip}
