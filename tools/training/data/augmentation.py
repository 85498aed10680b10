"""Augmentation of clean speech with a room, a second talker, noise or music, and a microphone's faults.

The probabilities and ranges were set by hand. Levels are in dB, and the clean speech has an RMS of about 1.
"""

import numpy as np
import soxr
from numpy.random import Generator

from kwsd.audio.convert import db_to_amplitude, rms
from kwsd.enroll.train import augment
from kwsd.features.comfort_noise import ComfortNoise
from kwsd.kernels.arrays import RATE, Floats
from tools.training.data.interference import Banks, knock

_BLOCK = RATE // 50  # A microphone's gate and gain work on 20 ms at a time.


class Augmenter:
    """Makes a mild or a harsh view of at most a scene's length of speech."""

    def __init__(self, banks: Banks) -> None:
        self._banks = banks

    def __call__(self, speech: Floats, rng: Generator, harsh: bool, min_talker_snr: float = 2) -> Floats:
        """A second talker is at least `min_talker_snr` dB fainter than the speech."""
        length, banks = len(speech), self._banks
        near, far = banks.rooms[rng.integers(len(banks.rooms))]
        in_room = rng.random() < (0.62 if harsh else 0.25)
        if in_room:
            speech = augment.convolve(speech, near)
        elif rng.random() < 0.7:
            speech = augment.convolve(np.roll(speech, -128), augment.random_filter(rng, 4, rng.normal(0, 1)))
        kind = rng.choice(["talker", "music", "noise"], p=[0.5, 0.15, 0.35] if harsh else [0.18, 0.05, 0.77])
        if kind == "noise":
            noise_snr = rng.uniform(0, 16) if harsh else rng.uniform(12, 60)
        else:
            noise_snr, lowest = rng.uniform(14, 50), min_talker_snr if kind == "talker" else -6
            played = _excerpt(banks.talkers if kind == "talker" else banks.music, length, rng)
            if in_room or rng.random() < 0.3:
                played = augment.convolve(played, far)
            speech = speech + played * db_to_amplitude(-(rng.uniform(lowest, 14) if harsh else rng.uniform(10, 25)))
        noise = _excerpt(banks.noises, length, rng) * db_to_amplitude(-noise_snr)
        return _with_a_fault(speech + noise, noise, rng) if harsh else speech + noise

    def talker(self, length: int, rng: Generator) -> Floats:
        """Return running speech at the level of the clean speech."""
        return _excerpt(self._banks.talkers, length, rng)


def telephone_band(samples: Floats) -> Floats:
    narrow = soxr.resample(soxr.resample(samples, RATE, RATE // 2), RATE // 2, RATE)
    return np.resize(narrow, len(samples))


def with_bangs(samples: Floats, rng: Generator) -> Floats:
    """Add a few knocks and bursts that are far louder than the speech, and that turn the gain down."""
    samples = samples.copy()
    for at in rng.integers(len(samples) - RATE // 4, size=rng.integers(1, 5)):
        bang = knock(rng)
        samples[at : at + len(bang)] += bang * (db_to_amplitude(rng.uniform(5, 32)) / rms(bang))
    return samples


def _excerpt(bank: Floats, length: int, rng: Generator) -> Floats:
    start = rng.integers(bank.shape[1])
    return bank[rng.integers(len(bank))].take(np.arange(start, start + length), mode="wrap")


def _with_a_fault(samples: Floats, noise: Floats, rng: Generator) -> Floats:
    """Pass some samples through a microphone's noise gate or its automatic gain."""
    fault = rng.choice(["none", "gate", "gain"], p=[0.84, 0.1, 0.06])
    if fault == "none":
        return samples
    levels = np.pad(samples, (0, -len(samples) % _BLOCK)).reshape(-1, _BLOCK).std(axis=1) + 1e-6
    if fault == "gain":
        release = rng.uniform(0.1, 0.7) * np.arange(len(levels))  # dB
        envelope = np.maximum.accumulate(20 * np.log10(levels) + release) - release
        return np.asarray(samples * (10 ** (-envelope / 20)).repeat(_BLOCK)[: len(samples)], np.float32)
    loud = levels > min(rms(noise) * db_to_amplitude(rng.uniform(3, 7)), 0.5 * levels.max())
    is_open = np.convolve(loud, np.ones(rng.integers(2, 12)))[: len(loud)] > 0
    comfort_noise = ComfortNoise()  # A stream fills the gaps in this way.
    comfort_noise.feed(noise[: RATE // 4] * db_to_amplitude(rng.uniform(0, 6)))
    return comfort_noise.feed(samples * is_open.repeat(_BLOCK)[: len(samples)])
