"""A microphone that comes back by itself after it is unplugged, suspended or its sound server restarts."""

import contextlib
import queue
import threading
import time
from typing import Any

from kwsd.audio import devices
from kwsd.audio.convert import Converter
from kwsd.audio.ring import Ring
from kwsd.audio.source import NOTHING, PATIENCE, Block, Source
from kwsd.errors import KwsdError
from kwsd.kernels.arrays import RATE, Floats

BLOCK_SECONDS = 0.08  # one step of the detector
MAX_LAG = 2.0  # seconds of unread audio, beyond which the oldest is dropped

_STALL = 1.5  # seconds with no audio before the device counts as lost
_RETRY = 1.0
_OPENING = 5.0  # seconds that the first attempt may take before it counts as hung
_HUNG = "the sound server does not answer; restart it"
_STALLED = "the microphone stopped delivering audio; check its cable, or restart the sound server if it hangs"


class _Capture:
    """One opening of a device. PortAudio's thread calls `callback`; one other thread calls `read`."""

    def __init__(self, rate: int, channels: int, channel: int | None, wake: "queue.SimpleQueue[None]") -> None:
        self.rate = rate
        self.ring = Ring(int(MAX_LAG * rate), channels)
        self.ended = threading.Event()
        self.overflows = 0
        self.wanted = 0.0  # frames that the reader will sleep through
        self._converter = Converter(rate, channels, channel)
        self._position = 0
        self._wake = wake

    def callback(self, frames: Floats, _count: int, _time: Any, status: Any) -> None:
        self.ring.write(frames)
        self.overflows += status.input_overflow
        if self.ring.written - self._position > self.wanted and self._wake.empty():
            self._wake.put(None)

    def read(self) -> Block:
        start, frames = self.ring.read(self._position)
        dropped, self._position = start - self._position, start + len(frames)
        return Block(self._converter.feed(frames), dropped * RATE // self.rate)


class Microphone(Source):
    """PortAudio's calls hang while a sound server is frozen, so all are made on a thread that nobody waits for."""

    live = True
    hung = False

    def __init__(self, name: str | None, channel: int | None = None) -> None:
        self.name = name or "default"
        self._wanted, self._channel, self._began = name, channel, time.monotonic()
        self._capture: _Capture | None = None
        self._wake: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._closing, self._tried = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._keep_open, name="capture", daemon=True)
        self._thread.start()

    def wait_until_tried(self) -> None:
        """Wait for the first attempt to open the device; `problem` then tells how it went."""
        self.hung = not self._tried.wait(_OPENING)
        if self.hung:
            self.problem = _HUNG

    def read(self, *, urgent: bool = True) -> Block:
        if capture := self._capture:
            capture.wanted = 0 if urgent else 1.5 * BLOCK_SECONDS * capture.rate
        try:
            self._wake.get(timeout=PATIENCE)
        except queue.Empty:
            if not self._tried.is_set() and time.monotonic() > self._began + _OPENING:
                self.problem = _HUNG
            return NOTHING
        if (capture := self._capture) is None:
            return NOTHING
        block = capture.read()
        if len(block.samples) and not capture.ended.is_set():
            self.problem = None
        if block.dropped or capture.overflows:
            self.overruns += bool(block.dropped) + capture.overflows
            capture.overflows = 0
        return block

    def close(self) -> None:
        self._closing.set()
        if self._capture:
            self._capture.ended.set()
        self._thread.join(1)

    def _keep_open(self) -> None:
        while True:
            try:
                if self._tried.is_set():
                    devices.rescan()
                self._capture_until_lost()
            except KwsdError as error:
                self.problem = str(error)
            self._tried.set()
            if self._closing.wait(_RETRY):
                return

    def _capture_until_lost(self) -> None:
        device, library = devices.find(self._wanted), devices.portaudio()
        try:
            stream, capture = self._open(device, library)
            try:
                self.name, self._capture = device.name, capture
                stream.start()
                self._tried.set()
                self._watch(capture)
            finally:
                stream.close()
        except library.PortAudioError as error:
            cure = "stop any other program that holds it, or choose another from `kwsd devices`"
            raise KwsdError(f"cannot open the microphone {device.name!r} ({error}); {cure}") from None

    def _open(self, device: devices.Device, library: Any) -> tuple[Any, _Capture]:
        """As the detector wants it, if the device offers that; or else at its own rate, with all its channels."""
        if (self._channel or 1) > device.channels:
            raise KwsdError(f"{device.name!r} has no channel {self._channel}; choose one from 1 to {device.channels}")

        def attempt(channels: int, rate: int) -> tuple[Any, _Capture]:
            capture, size = _Capture(rate, channels, self._channel, self._wake), round(rate * BLOCK_SECONDS)
            settings = rate, size, device.index, channels, "float32", BLOCK_SECONDS
            return library.InputStream(
                *settings, callback=capture.callback, finished_callback=capture.ended.set
            ), capture

        for form in ((self._channel or 1, RATE), (self._channel or 1, device.rate)):
            with contextlib.suppress(library.PortAudioError):
                return attempt(*form)
        return attempt(device.channels, device.rate)

    def _watch(self, capture: _Capture) -> None:
        """Return when the stream ends or stalls, or the microphone is closed."""
        heard, patience = 0, 2 * _STALL  # a source that was asleep is slow to start
        while not (self._closing.is_set() or capture.ended.wait(patience)) and capture.ring.written > heard:
            heard, patience = capture.ring.written, _STALL
        if not self._closing.is_set():
            self.problem = _STALLED
