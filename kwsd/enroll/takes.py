"""A take: its checks, and the degraded copies that stand in for the rooms and voices it was not said in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from kwsd.enroll import degrade
from kwsd.enroll.degrade import decibels, rms
from kwsd.enroll.trim import Word, find_word
from kwsd.errors import KwsdError
from kwsd.features.mel import STEP
from kwsd.kernels.arrays import RATE, Floats

FEWEST_TAKES, MOST_TAKES = 3, 100
LONGEST_TAKE = 15.0  # seconds
LONGEST_WORD = 4.0

BEFORE, AFTER = 9600, 7000  # samples around the word in a copy: what the front end needs to see of either side

_CLEAN = 3
# How each copy differs: in a room, dB above noise or above another talker, and the voice's height.
_COPIES = (
    *[(False, 35, None, 1.0)] * _CLEAN,
    *[(False, 8, None, 1.0), (True, 25, None, 1.0), (True, 12, None, 1.0), (False, 35, 12, 1.0)] * 2,
    *[(False, 30, None, height) for height in (0.8, 0.86, 1.16, 1.25)],
)
_MOST_COPIES = 90  # with more takes than this covers, each gets a sample of the kinds
_NO_WORD, _NOISY = 4.5, 12.0  # dB from the noise to the word's peak


@dataclass(frozen=True, eq=False)
class Take:
    samples: Floats
    start: int  # of the word
    end: int

    @property
    def word(self) -> Floats:
        return self.samples[self.start : self.end]

    def excerpt(self, before: int = BEFORE, after: int = AFTER) -> Floats:
        """The word at unit level with what surrounds it, in a whole number of steps."""
        length = -(-(before + len(self.word) + after) // STEP) * STEP
        edges = np.minimum(np.arange(len(self.samples)) / 80, 1).astype(np.float32)
        faded = (self.samples - self.samples.mean()) * edges * edges[::-1]
        above_hum = np.fft.irfft(np.fft.rfft(self.word) * (np.fft.rfftfreq(len(self.word), 1 / RATE) > 100))
        return np.pad(faded, (before, length))[self.start : self.start + length] / rms(above_hum)


def as_take(samples: Floats) -> Take:
    start, end, _ = find_word(samples)
    return Take(samples, start, min(max(end, start + RATE // 10), len(samples)))


def check_audible(samples: Floats, label: str) -> Word:
    if len(samples) < RATE // 10:
        raise KwsdError(f"{label} is under 0.1 s long; record the whole word")
    word = find_word(samples)
    if np.ptp(samples) < 2e-4 or word.contrast < _NO_WORD:
        raise KwsdError(f"{label} holds only silence or steady noise; check the microphone and record it again")
    return word


def check(samples: Floats, label: str) -> list[str]:
    """Refuse a take that is of no use, and return the doubts about one that may be."""
    start, end, contrast = check_audible(samples, label)
    if end - start > LONGEST_WORD * RATE:
        raise KwsdError(f"{label} holds over {LONGEST_WORD:g} s of speech; record the keyword once, and nothing else")
    word, doubts = np.abs(samples[start:end]), []
    if word.max() > 0.97 and np.mean(word > 0.98 * word.max()) > 0.003:
        doubts.append(f"{label} is clipped; speak further from the microphone, or lower its gain")
    if word.max() < 0.003 or (contrast < _NOISY and len(samples) > RATE):
        doubts.append(f"{label} is too faint; speak nearer to the microphone, or somewhere quieter")
    return doubts


def copies(take: Take, all_takes: Sequence[Take], rng: Generator) -> list[Floats]:
    """The take's excerpt, nearly clean first and then degraded, all with the word in the same place."""
    clean = take.excerpt()
    backwards = np.concatenate([other.word[::-1] / rms(other.word) for other in all_takes[:3]])
    made = []
    count = max(_MOST_COPIES // len(all_takes), 7)
    sample = (_COPIES[i] for i in rng.choice(range(_CLEAN, len(_COPIES)), count - 1))
    kinds = _COPIES if count >= len(_COPIES) else (_COPIES[0], *sample)
    for in_room, noise, talker, height in kinds:
        copy = clean if height == 1 else degrade.change_voice(clean, height)
        copy = degrade.convolve(copy, degrade.room(rng)) if in_room else copy
        copy = copy + degrade.noise(rng, len(copy)) * decibels(-noise)
        if talker:
            babble = np.roll(degrade.change_speed(backwards, rng.choice([0.75, 1.3])), rng.integers(RATE))
            copy += np.resize(babble, len(copy)) * decibels(-talker)
        made.append(copy * 0.05)
    return made
