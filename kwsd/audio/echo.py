"""Acoustic echo cancellation with libspeexdsp's adaptive filter, after delay estimation by GCC-PHAT.

The reference is the signal that the loudspeaker plays. GCC-PHAT is from Knapp and Carter (1976).
"""

import ctypes
import math
import weakref

import numpy as np

from kwsd.audio.convert import level_db
from kwsd.audio.ring import RingBuffer
from kwsd.audio.source import Block, Source
from kwsd.errors import KwsdError
from kwsd.kernels.arrays import RATE, Floats

# These values were set by hand, and lengths are in samples. `tools.measure.accuracy.echo` shows what they achieve.
_FRAME = 640  # Speex advises 160 to 320, which detected no more and cost more CPU.
_FILTER_LENGTH = 10 * _FRAME  # The filter models this much of the room's impulse response.
_FILTER_LEAD = _FRAME  # This much of the filter lies before the strongest echo.
_MIN_DELAY, _MAX_DELAY = -RATE // 4, RATE  # Two devices may be out of step in either direction.
_DELAY_WINDOW, _DELAY_INTERVAL = 2 * RATE, 12 * _FRAME  # The delay is estimated over this window, this often.
_MAX_REFERENCE_LAG = RATE // 2  # The microphone's audio waits this long for a reference that is late.
_SILENCE_DB = -70  # A reference below this level counts as silence.
_MIN_PEAK_RATIO = 12  # A correlation peak is trusted if it exceeds the mean by this factor.
_FFT_SIZE = 1 << 16
_SET_SAMPLING_RATE = 24  # from speex_echo.h


class EchoCancelledSource(Source):
    """A source with the echo removed. The reference comes in that source's blocks, or else from a second source."""

    def __init__(self, source: Source, reference: Source | None = None) -> None:
        self._source, self._reference_source, self._canceller = source, reference, EchoCanceller()
        self.name, self.channel, self.live, self.is_file = source.name, source.channel, source.live, source.is_file
        self._reference_queue: Floats = np.empty(0, np.float32)

    @property
    def warnings(self) -> list[str]:
        return self._source.warnings

    @property
    def fatal(self) -> bool:
        return self._source.fatal

    def read(self, batch_seconds: float = 0.0) -> Block | None:
        source = self._source
        block = source.read(batch_seconds)
        self.name, self.problem, self.overruns = source.name, source.problem, source.overruns
        if block is None:
            return rest if len((rest := self._canceller.finish()).samples) else None
        count, channels = len(block.samples), math.prod(block.samples.shape[1:])
        if count and channels != self._canceller.channels:  # This is the first audio, or another device's.
            self._canceller = EchoCanceller(channels)
        reference = self._read_reference(self._reference_source, count) if self._reference_source else block.reference
        if reference is None:
            reference = np.zeros(count, np.float32)
        return self._canceller.feed(block.samples, reference)._replace(dropped=block.dropped)

    def select(self, name: str | None) -> None:
        self._source.select(name)

    def close(self) -> None:
        self._source.close()

    def _read_reference(self, source: Source, count: int) -> Floats:
        """Return exactly `count` samples of the second source, padded with silence after its end."""
        while len(self._reference_queue) < count and (block := source.read()):
            self._reference_queue = np.concatenate([self._reference_queue, block.samples])
        reference, self._reference_queue = self._reference_queue[:count], self._reference_queue[count:]
        return np.pad(reference, (0, count - len(reference)))


class EchoCanceller:
    """A streaming echo canceller that takes pieces of any size. While nothing plays, audio passes unchanged."""

    def __init__(self, channels: int = 1) -> None:
        """The microphone's audio is flat if it has one channel, and otherwise (samples, channels)."""
        self.channels = channels
        self._mic, self._reference = RingBuffer(8 * RATE, channels), RingBuffer(8 * RATE)
        self._filter, self._estimator = _SpeexFilter(channels), _DelayEstimator()
        self._position = 0  # This many samples have been returned.
        self._reference_delay = 0  # The reference is delayed by this many samples before the filter.
        self._echo_until = 0  # An echo is possible up to this position, and the filter runs only until then.

    def feed(self, mic: Floats, reference: Floats) -> Block:
        """Return the cleaned audio that is ready, together with the reference aligned to it."""
        starts = range(0, max(len(mic), len(reference), 1), 2 * RATE)  # Each piece must fit into the ring buffers.
        pieces = [self._process(mic[at : at + 2 * RATE], reference[at : at + 2 * RATE]) for at in starts]
        return _to_block(np.concatenate(pieces))

    def finish(self) -> Block:
        """Return the microphone's remaining audio, unfiltered."""
        rest = _read_padded(self._mic, self._position, self._mic.written - self._position)
        self._position = self._mic.written
        return _to_block(np.pad(rest, ((0, 0), (0, 1))))

    def _process(self, mic: Floats, reference: Floats) -> Floats:
        """Buffer both signals and filter all whole frames. A reference far out of step is padded or cut.

        The result has a column for each channel of the microphone, and a last one for the aligned reference.
        """
        self._mic.write(mic.reshape(-1, self.channels))
        lag = self._mic.written - self._reference.written - len(reference)
        if lag > _MAX_REFERENCE_LAG or (lag > 0 and len(reference) and not self._reference.written):
            self._reference.skip(lag)
        self._reference.write(reference[-lag if lag < -_DELAY_WINDOW else 0 :, None])
        frames = [np.empty((0, self.channels + 1), np.float32)]
        while self._position + _FRAME <= min(self._mic.written, self._reference.written + self._reference_delay):
            frames.append(np.hstack(self._cancel_frame(self._position)))
            self._position += _FRAME
            if self._position % _DELAY_INTERVAL == 0 and self._position < self._echo_until:
                self._track_delay()
        return np.concatenate(frames)

    def _cancel_frame(self, at: int) -> tuple[Floats, Floats]:
        mic = _read_padded(self._mic, at, _FRAME)
        reference = _read_padded(self._reference, at - self._reference_delay, _FRAME)
        if level_db(reference[:, 0]) > _SILENCE_DB:
            self._echo_until = at + _FILTER_LENGTH + _MAX_DELAY
        return (self._filter.cancel(mic, reference) if at < self._echo_until else mic), reference

    def _track_delay(self) -> None:
        """Estimate the delay. If the echo has left the start of the filter, realign and start a new filter."""
        start = self._position - _DELAY_WINDOW
        mic, reference = (_read_padded(r, start, _DELAY_WINDOW).mean(axis=1) for r in (self._mic, self._reference))
        delay = self._estimator.delay(mic, reference)
        if delay is not None and not _FILTER_LEAD // 4 <= delay - self._reference_delay <= 2 * _FILTER_LEAD:
            self._reference_delay = delay - _FILTER_LEAD
            self._filter = _SpeexFilter(self.channels)
            end = min(self._position, self._reference.written + self._reference_delay - _FRAME + 1)
            for at in range(max(start, 0), end, _FRAME):
                self._cancel_frame(at)  # This adapts the new filter to the recent audio.


class _DelayEstimator:
    """GCC-PHAT: the delay is the peak of a smoothed cross-correlation in which all frequencies have equal weight."""

    def __init__(self) -> None:
        self._spectrum = np.zeros(_FFT_SIZE // 2 + 1, np.complex64)
        # Without a taper, the abrupt edges of the two windows would correlate at zero delay.
        self._taper = np.sqrt(np.hanning(_DELAY_WINDOW)).astype(np.float32)
        self._delay = 0

    def delay(self, mic: Floats, reference: Floats) -> int | None:
        """Return the delay in samples, or None unless the peak is clear and agrees with the previous estimate."""
        cross = np.fft.rfft(mic * self._taper, _FFT_SIZE) * np.fft.rfft(reference * self._taper, _FFT_SIZE).conj()
        self._spectrum = 0.8 * self._spectrum + cross / (np.abs(cross) + 1e-9)
        correlation = np.abs(np.roll(np.fft.irfft(self._spectrum), -_MIN_DELAY)[: _MAX_DELAY - _MIN_DELAY])
        before, self._delay = self._delay, int(correlation.argmax()) + _MIN_DELAY
        clear = correlation.max() > _MIN_PEAK_RATIO * correlation.mean()
        return self._delay if clear and abs(self._delay - before) < _FILTER_LEAD else None


class _SpeexFilter:
    """libspeexdsp's echo canceller, a multidelay block frequency-domain adaptive filter (MDF)."""

    def __init__(self, channels: int) -> None:
        self._library = library = load_speexdsp()
        self._state = ctypes.c_void_p(library.speex_echo_state_init_mc(_FRAME, _FILTER_LENGTH, channels, 1))
        weakref.finalize(self, library.speex_echo_state_destroy, self._state).atexit = False
        library.speex_echo_ctl(self._state, _SET_SAMPLING_RATE, ctypes.byref(ctypes.c_int(RATE)))

    def cancel(self, mic: Floats, reference: Floats) -> Floats:
        frames = [(part * 32768).round().clip(-32768, 32767).astype(np.int16) for part in (mic, reference, mic)]
        self._library.speex_echo_cancellation(self._state, *(frame.ctypes for frame in frames))
        return frames[2] / np.float32(32768)


def load_speexdsp() -> ctypes.CDLL:
    for name in ("libspeexdsp.so.1", "libspeexdsp.dylib"):
        try:
            library = ctypes.CDLL(name)
        except OSError:
            continue
        library.speex_echo_state_init_mc.restype = ctypes.c_void_p
        return library
    raise KwsdError("echo_reference needs the library libspeexdsp; on Debian, install libspeexdsp1")


def _to_block(columns: Floats) -> Block:
    """Split the microphone's channels from the reference, which is the last column."""
    clean = columns[:, :-1] if columns.shape[1] > 2 else columns[:, 0]
    return Block(np.ascontiguousarray(clean), reference=columns[:, -1].copy())


def _read_padded(ring: RingBuffer, start: int, count: int) -> Floats:
    """Return `count` frames from `start` on, with silence wherever the ring has none."""
    first, frames = ring.read(start, count)
    span = np.zeros((count, frames.shape[1]), np.float32)
    found = frames[: max(count - (first - start), 0)]
    span[first - start : first - start + len(found)] = found
    return span
