"""The listener thread's loop: it reads the audio source, feeds the detector's stream, and posts events."""

import time
from collections.abc import Callable, Mapping, Sized

from kwsd.audio.convert import level_db
from kwsd.audio.ring import RingBuffer
from kwsd.audio.source import Block, Source
from kwsd.daemon.listening.backlog import SHEDDING, Backlog
from kwsd.daemon.listening.mute import PersistentMute
from kwsd.daemon.listening.reserved_stream import ReservedStream
from kwsd.daemon.listening.self_trigger import SelfTriggerFilter
from kwsd.daemon.listening.source_stream import SourceStream, event_with_threshold
from kwsd.daemon.rpc.protocol import BUFFER_SECONDS, INPUT, Event
from kwsd.events import Detection
from kwsd.features.multichannel.channels import ChannelSelector
from kwsd.kernels.arrays import RATE
from kwsd.logs import log
from kwsd.spot.detector import Detector

# These were set by hand.
_MUTED_BATCH_SECONDS = 0.16  # It is short, because audio batched before an `unmute` is processed after it.
_SILENT_DB, _SILENT_SECONDS = -100, 5
_SILENCE = "the microphone gives pure silence; unmute it (alsamixer, pavucontrol), log in, or choose another input"
_STARTING = "kwsd is starting, and is not listening yet; after an installation or an upgrade, that can take minutes"


class FatalAudioError(Exception):
    """The source gives no audio, and only a new process could open it again."""


class Listener:
    """Detects keywords in one source, and calls `post` (`Daemon._post`) with each event, on the thread of `run`.

    Other threads may set `detector`, `reserved`, `monitored` and `starting`, call `mute` and `stop`, and read the rest.
    """

    def __init__(self, source: Source, detector: Detector, post: Callable[[Event], None], mute: PersistentMute) -> None:
        self.source, self.detector, self._post = source, detector, post
        self.buffer = RingBuffer(BUFFER_SECONDS * RATE)  # It keeps past audio for clips and clients, and is the clock.
        self.reserved: list[ReservedStream] = []
        self.channels = ChannelSelector(source.channel)
        self.monitored = False  # While it is True, every block posts a `level` event.
        self.starting = False  # While it is True, `detector` is empty because no keyword is ready yet.
        self._persistent_mute, self.muted = mute, mute.on
        self.problem: str | None = None
        self.level = -120.0  # dBFS of the latest block
        self.dropped_samples = 0
        self.alive_at = time.monotonic()  # The watchdog is pinged only while this advances.
        self.stopping = False
        self._was_muted = False  # This makes a mute take effect even if it has ended before the next block.
        self._last_sound_sample = 0
        self._self_trigger: SelfTriggerFilter | None = None
        self._warnings: list[str] = []
        self._stream, self._backlog = SourceStream(self.buffer, detector), Backlog(INPUT)
        if self.muted:
            log.warning("still muted, as before the restart; `kwsd unmute` ends that")

    @property
    def now(self) -> float:
        """The seconds of audio that the source has given so far."""
        return round(self.buffer.written / RATE, 3)

    @property
    def state(self) -> str:
        if self.muted:
            return "muted"
        if self.problem:
            return "silent" if self.problem == _SILENCE else "deaf"
        return "starting" if self.starting else "listening"

    @property
    def problems(self) -> list[str]:
        """The current problems. If it has no audio or is starting, that comes first."""
        starting = _STARTING if self.starting else None
        shedding = SHEDDING if self._backlog.shedding else None
        problems = self.problem, starting, shedding, *self.source.warnings, self._persistent_mute.problem
        return list(filter(None, problems))

    def systemd_status(self, keywords: Mapping[str, Sized]) -> str:
        """Describe the state, given each keyword's models."""
        if self.muted:
            return "STATUS=Muted; `kwsd unmute` ends that"
        if self.problem:
            return f"STATUS=Hearing nothing: {self.problem}"
        if self.starting:
            return "STATUS=Starting, and not listening yet"
        ready = ", ".join(name for name, models in keywords.items() if models)
        if outdated := ", ".join(name for name, models in keywords.items() if not models):
            return f"STATUS=Listening for {ready}; rebuilding {outdated}"
        return f"STATUS=Listening for {ready or 'nothing yet: run kwsd-enroll'}"

    def mute(self, muted: bool) -> str | None:
        """Mute or unmute. If that cannot be saved across a restart, return the reason."""
        self._was_muted |= muted
        self.muted = muted
        self._persistent_mute.save(muted)
        return self._persistent_mute.problem

    def stop(self) -> None:
        self.stopping = True

    def run(self) -> None:
        """Process audio until the source ends or `stop` is called."""
        while not self.stopping:
            self._check_health()
            block = self.source.read(self._batch_seconds())
            self.alive_at = time.monotonic()
            if block is None:
                break
            if len(block.samples):
                self._process(block)
            if self.source.live:  # A recording waits for the detector, and must give the same result on any machine.
                seconds, elapsed = len(block.samples) / RATE, time.monotonic() - self.alive_at
                # Dropped audio proves a lag, even if the time went into reading and cancelling echo.
                self._backlog.add(seconds, seconds + block.dropped / RATE if block.dropped else elapsed)
                self._stream.shedding = self._backlog.shedding
        self._finish_stream()

    def _batch_seconds(self) -> float:
        """Return how much audio the source may gather before it wakes this thread. Larger blocks cost less CPU."""
        if self.monitored or self.reserved:
            return 0.0
        return _MUTED_BATCH_SECONDS if self.muted else self._stream.batch_seconds()

    def _process(self, block: Block) -> None:
        """Store a block in the buffer, feed it to the stream, and post the events that result."""
        samples, microphones = self.channels.feed(block.samples)
        self._discard_if_muted()
        if block.dropped:
            self._finish_stream()
            self.buffer.skip(block.dropped)
            self.dropped_samples += block.dropped
            self._last_sound_sample += block.dropped  # Lost audio does not count as silence.
        if self.muted:
            self.buffer.skip(len(samples))
            self.level, self._last_sound_sample = -120.0, self.buffer.written
        else:
            if block.reference is not None:
                self._self_trigger = self._self_trigger or SelfTriggerFilter()
                self._self_trigger.write(self.buffer.written, block.reference)
            self.buffer.write(samples[:, None])
            self.level = level_db(samples)
            if self.level > _SILENT_DB:
                self._last_sound_sample = self.buffer.written
            self._report(self._stream.feed(samples, self.detector, microphones))
            for near_miss in self._stream.near_misses():
                self._post(near_miss)
            for reserved in self.reserved:
                reserved.feed(samples, self._self_trigger)
        if self.monitored:
            self._post(self._level_event())

    def _discard_if_muted(self) -> None:
        """Nothing may be detected after a mute, not even a word that was spoken just before it."""
        if self._was_muted or self.muted:
            self._was_muted = False
            self._stream.discard()

    def _finish_stream(self) -> None:
        """Report what was spoken just before a gap in the audio, or before its end."""
        self._discard_if_muted()
        self._report(self._stream.finish(self.detector))

    def _report(self, detections: list[Detection]) -> None:
        for detection in detections:
            if self._self_trigger and self._self_trigger.was_played(detection, self.detector):
                log.info("ignored a keyword that the loudspeaker said", keyword=detection.keyword)
            else:
                self._post(event_with_threshold(detection))

    def _check_health(self) -> None:
        silent = self.source.live and self.buffer.written - self._last_sound_sample > _SILENT_SECONDS * RATE
        problem = self.source.problem or (_SILENCE if silent else None)
        if self.source.problem:
            self._finish_stream()
        if problem != self.problem:
            self.problem = problem
            lost = {"event": "audio_lost", "message": problem, "silent": problem == _SILENCE}
            self._post((lost if problem else {"event": "audio_back"}) | {"time": self.now})
        before, self._warnings = self._warnings, self.source.warnings
        for warning in self._warnings:
            if warning not in before:
                log.warning("still listening, but not as set", problem=warning)
        if self.source.fatal:
            raise FatalAudioError(problem)

    def _level_event(self) -> Event:
        return {"event": "level", "time": self.now, "level": round(self.level, 1), "scores": self._stream.scores()}
