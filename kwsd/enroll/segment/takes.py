"""A take, which is one recording of the keyword, and the checks of its waveform."""

from dataclasses import dataclass

import numpy as np

from kwsd.audio.convert import db_to_amplitude, rms
from kwsd.enroll.segment.energy import WORD_RANGE_DB, Word, find_word
from kwsd.errors import KwsdError
from kwsd.features.mel import HOP, STEP
from kwsd.kernels.arrays import RATE, Floats

MIN_TAKES, MAX_TAKES = 3, 100
MAX_TAKE_SECONDS, MAX_WORD_SECONDS = 15.0, 4.0
LEAD_SAMPLES, TAIL_SAMPLES = 9600, 7000  # The front end needs this many samples of context before a word, and after it.

# These were set by hand. Amplitudes are fractions of full scale.
_MIN_SNR_DB, _FAINT_SNR_DB = 4.5, 12.0  # A take is refused below the first, and draws a warning below the second.
_SILENT_RANGE, _FAINT_PEAK, _CLIPPED_PEAK = 2e-4, 0.003, 0.97  # amplitudes
_CLIPPED_SHARE = 0.003  # A clipped word has more than this share of its samples at its peak.
_FADE_SAMPLES, _MAX_HUM_HZ = 80, 100
_UNLIMITED_HOPS = 4  # The limiter spares this much on either side of the word.


@dataclass(frozen=True, eq=False)
class Take:
    """One recording of the keyword, with the samples at which the word starts and ends."""

    samples: Floats
    start: int
    end: int
    doubt: float = 0.0  # This is the probability, as the cutter has it, that one of those boundaries is wrong.

    @classmethod
    def clamped(cls, samples: Floats, start: int, end: int) -> "Take":
        """Return a take whose word lies inside the samples and lasts at least 0.1 s."""
        start = max(min(start, len(samples) - RATE // 10), 0)
        return cls(samples, start, min(max(end, start + RATE // 10), len(samples)))

    @property
    def word(self) -> Floats:
        return self.samples[self.start : self.end]

    def excerpt(self, before: int = LEAD_SAMPLES, after: int = TAIL_SAMPLES) -> Floats:
        """Return the word at unit RMS, with its context on both sides, in a whole number of steps."""
        length = -(-(before + len(self.word) + after) // STEP) * STEP
        ramp = np.minimum(np.arange(len(self.samples)) / _FADE_SAMPLES, 1).astype(np.float32)
        faded = (self.samples - self.samples.mean()) * self._limiter_gains() * ramp * ramp[::-1]
        above_hum = np.fft.irfft(np.fft.rfft(self.word) * (np.fft.rfftfreq(len(self.word), 1 / RATE) > _MAX_HUM_HZ))
        return np.pad(faded, (before, length))[self.start : self.start + length] / rms(above_hum)

    def _limiter_gains(self) -> Floats:
        """Return gains that turn the sound around the word down to the background, or to the word's faintest level.

        A frame depends on the sound before and after it, so a bang or other speech there would change the word's own.
        """
        level = np.pad(self.samples, (0, -len(self.samples) % HOP), "edge").reshape(-1, HOP).std(axis=1) + 1e-12
        word = slice(self.start // HOP, self.end // HOP + 1)
        ceiling = max(level[word].max() * db_to_amplitude(-WORD_RANGE_DB), 2 * np.percentile(level, 20))
        gains = np.minimum(ceiling / np.max([level, np.roll(level, 1), np.roll(level, -1)], axis=0), 1)
        gains[max(word.start - _UNLIMITED_HOPS, 0) : word.stop + _UNLIMITED_HOPS] = 1
        return np.interp(np.arange(len(self.samples)) / HOP - 0.5, np.arange(len(gains)), gains).astype(np.float32)


def locate_by_energy(samples: Floats) -> Take:
    """Return a take whose word is located by energy alone. The module `comparison` later corrects its boundaries."""
    return Take.clamped(samples, *find_word(samples)[:2])


def check_audible(samples: Floats, label: str) -> Word:
    """Return the loudest sound of a recording. Raises `KwsdError` if the recording is too short or has none."""
    if len(samples) < RATE // 10:
        raise KwsdError(f"{label} is under 0.1 s long; record the whole word")
    word = find_word(samples)
    if np.ptp(samples) < _SILENT_RANGE or word.snr_db < _MIN_SNR_DB:
        raise KwsdError(f"{label} holds only silence or steady noise; check the microphone and record it again")
    return word


def check_take(samples: Floats, label: str) -> list[str]:
    """Return warnings about a take that is clipped or faint. Raises `KwsdError` for one that is unusable."""
    start, end, snr_db = check_audible(samples, label)
    word, warnings = np.abs(samples[start:end]), []
    if word.max() > _CLIPPED_PEAK and np.mean(word > 0.98 * word.max()) > _CLIPPED_SHARE:
        warnings.append(f"{label} is clipped; speak further from the microphone, or lower its gain")
    if word.max() < _FAINT_PEAK or (snr_db < _FAINT_SNR_DB and len(samples) > RATE):
        warnings.append(f"{label} is too faint; speak nearer to the microphone, or somewhere quieter")
    return warnings


def correlation(a: Floats, b: Floats) -> float:
    """Return the peak of the normalised cross-correlation of two waveforms, differenced first to remove hum."""
    a, b = np.diff(a), np.diff(b)
    size = 1 << (len(a) + len(b) + 1).bit_length()
    products = np.fft.irfft(np.fft.rfft(a, size) * np.fft.rfft(b, size).conj())
    return float(np.abs(products).max() / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-20))
