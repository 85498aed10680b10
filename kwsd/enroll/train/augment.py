"""Data augmentation with simulated rooms, microphones, noise and pitch, for the conditions that the takes lack."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import soxr
from numpy.random import Generator

from kwsd.audio.convert import db_to_amplitude, rms
from kwsd.enroll.segment.takes import Take
from kwsd.kernels.arrays import RATE, Floats


class Condition(NamedTuple):
    """How an augmented copy differs from its take."""

    reverb: float = 0.0  # This share of the signal has passed through a room.
    snr_db: float = 35
    babble_snr_db: float | None = None
    pitch: float = 1.0  # This factor scales all the frequencies of the voice.


# Every take is copied in the test conditions, whose keys appear in warnings. All these values were set by hand.
TEST_CONDITIONS = {"as it is": Condition(), "through noise": Condition(0, 15), "across a room": Condition(0.4, 25)}
_EXTRA_CONDITIONS = (
    Condition(babble_snr_db=12), Condition(snr_db=30, pitch=1.25), Condition(snr_db=30, pitch=0.86), Condition(1, 12),
    Condition(snr_db=8), Condition(babble_snr_db=12), Condition(snr_db=30, pitch=1.16), Condition(snr_db=30, pitch=0.8),
    Condition(1, 25), Condition(1, 12), Condition(snr_db=8),
)  # fmt: skip
_TOTAL_COPIES, _MIN_COPIES_PER_TAKE = 90, 7  # With many takes, each gets a random sample of the extra conditions.
SPEECH_RMS = 0.05  # This is an ordinary level of speech, as a fraction of full scale.


def augment_take(take: Take, all_takes: Sequence[Take], rng: Generator) -> list[Floats]:
    """Return copies of a take's excerpt, with those in the test conditions first and the word at one place in all."""
    clean, copies = take.excerpt(), []
    reversed_words = np.concatenate([other.word[::-1] / rms(other.word) for other in all_takes[:3]])
    extra = list(_EXTRA_CONDITIONS)
    if (count := max(_TOTAL_COPIES // len(all_takes), _MIN_COPIES_PER_TAKE) - len(TEST_CONDITIONS)) < len(extra):
        extra = [extra[i] for i in rng.permutation(len(extra))[:count]]
    for reverb, snr_db, babble_snr_db, pitch in (*TEST_CONDITIONS.values(), *extra):
        copy = clean if pitch == 1 else change_pitch(clean, pitch)
        copy = (1 - reverb) * copy + reverb * convolve(copy, room_response(rng)) if reverb else copy
        copy = copy + noise(rng, len(copy)) * db_to_amplitude(-snr_db)
        if babble_snr_db:
            babble = np.roll(change_speed(reversed_words, rng.choice([0.75, 1.3])), rng.integers(RATE))
            copy += np.resize(babble, len(copy)) * db_to_amplitude(-babble_snr_db)
        copies.append(copy * SPEECH_RMS)
    return copies


def change_speed(samples: Floats, factor: float) -> Floats:
    """Make audio faster and higher by `factor`, by resampling."""
    return np.asarray(soxr.resample(samples, RATE * factor, RATE, "MQ"), np.float32)


def stretch(samples: Floats, factor: float) -> Floats:
    """Lengthen audio by `factor` at the same pitch, by WSOLA (Verhelst and Roelands, 1993)."""
    hop, tolerance = 256, 128
    source = np.pad(samples, (hop + tolerance, 4 * hop + tolerance))
    out = np.zeros(int(len(samples) * factor) + 3 * hop, np.float32)
    window, continuation = np.hanning(2 * hop + 1)[:-1], tolerance
    for at in range(0, len(out) - 2 * hop, hop):
        nominal = int(at / factor)
        searched = source[nominal : nominal + 2 * tolerance + hop]
        start = nominal + int(np.correlate(searched, source[continuation : continuation + hop]).argmax())
        out[at : at + 2 * hop] += source[start : start + 2 * hop] * window
        continuation = start + hop
    return out[hop : -2 * hop]


def change_pitch(samples: Floats, factor: float) -> Floats:
    """Raise the pitch and the formants by `factor` at the same pace, as in a smaller person's voice."""
    return np.resize(stretch(change_speed(samples, factor), factor), len(samples))


def convolve(samples: Floats, response: Floats) -> Floats:
    """Filter audio by FFT overlap-add, keeping its length and its level."""
    half = 1 << len(response).bit_length()
    blocks = np.pad(samples, (0, -len(samples) % half)).reshape(-1, half)
    spectra = np.fft.rfft(blocks, 2 * half) * np.fft.rfft(response, 2 * half).astype(np.complex64)
    filtered = np.fft.irfft(spectra)
    filtered[1:, :half] += filtered[:-1, half:]
    out = filtered[:, :half].ravel()[: len(samples)]
    return np.asarray(out * (rms(samples) / rms(out)), np.float32)


def random_filter(rng: Generator, depth: float, tilt: float = 0.0) -> Floats:
    """Return a 16 ms filter with smooth random bumps of about `depth` dB, on a slope of `tilt` dB an octave."""
    octaves = np.log2(np.fft.rfftfreq(256, 1 / RATE) + 80)
    knots = np.linspace(octaves[0], octaves[-1], rng.integers(4, 16))
    gain = np.interp(octaves, knots, rng.normal(0, depth, len(knots))) + tilt * (octaves - 10)
    return np.asarray(np.roll(np.fft.irfft(10 ** (gain / 20)), 128) * np.hanning(256), np.float32)


def room_response(rng: Generator, rt60: float | None = None) -> Floats:
    """Return a random room's impulse response: direct sound, early reflections, and a tail whose treble dies first."""
    seconds = np.arange(RATE // 2) / RATE
    decay = 6.9 / (rt60 or rng.uniform(0.2, 1.0))  # RT60 is the reverberation time, in seconds.
    bass = np.convolve(rng.standard_normal(len(seconds)), np.hanning(12) / 2, "same")
    tail = bass * np.exp(-decay * seconds)
    tail += rng.standard_normal(len(seconds)) * np.exp(-decay * rng.uniform(1, 2) * seconds)
    tail *= 1 - np.exp(-seconds / rng.uniform(0.002, 0.03))
    tail /= np.linalg.norm(tail)
    tail[rng.integers(20, 800, 8)] += rng.normal(0, 0.15, 8)
    tail[0] = db_to_amplitude(rng.uniform(-14, 5))
    return np.asarray(np.convolve(tail, random_filter(rng, 4))[96:], np.float32)


def noise(rng: Generator, length: int) -> Floats:
    """Return coloured noise of unit RMS, whose level is steady or fluctuates."""
    hiss = convolve(rng.standard_normal(length, np.float32), random_filter(rng, 5, rng.uniform(-7, 1)))
    knots = rng.normal(0, rng.choice([0, 2, 5]), 2 + int(length / RATE * rng.uniform(1, 10)))
    hiss *= np.interp(np.linspace(0, len(knots) - 1, length), np.arange(len(knots)), 10 ** (knots / 20))
    return hiss / rms(hiss)
