"""Where the word is in a take, by its energy. `agreement` then corrects that by what the takes share."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kwsd.features import mel
from kwsd.kernels.arrays import RATE, Floats

_LOWEST_BAND = 3  # below it are hum and handling noise
_RANGE = 30.0  # dB below the peak that still counts as the word
_PAUSE = 35  # frames of quiet that a phrase may hold


class Word(NamedTuple):
    start: int  # samples
    end: int
    contrast: float  # dB from the take's noise to the word's peak


def find_word(samples: Floats) -> Word:
    """The strongest run of sound, deaf to hum, steady noise and clicks."""
    padded = np.pad(samples, (mel.OVERLAP // 2, mel.OVERLAP // 2 + -len(samples) % mel.STEP))
    bands = mel.magnitudes(padded, *mel.filters()).reshape(-1, mel.BANDS)[: len(samples) // mel.HOP, _LOWEST_BAND:]
    power = np.median(sliding_window_view(np.pad(bands**2, ((3, 3), (0, 0)), "reflect"), 7, axis=0), axis=2)
    # A short clip may be all word, so that its quietest moments are no measure of noise.
    noise = np.percentile(power, 15 if len(samples) > 0.9 * RATE else 0, axis=0) + power.max() * 1e-7 + 1e-20
    # Noisy bands count less: halfway to whitening by the noise.
    weights = noise**-0.5
    level, floor = 10 * np.log10(power @ weights + 1e-20), 10 * np.log10(noise @ weights)
    threshold = min(max(level.max() - _RANGE, floor + 6), level.max() - 6)
    loud = np.flatnonzero(level >= threshold)
    runs = np.split(loud, np.flatnonzero(np.diff(loud) > _PAUSE) + 1)
    best = max(runs, key=lambda run: (level[run] - threshold).sum())
    # A breath or a click beside the word is short, faint and apart from it.
    parts = np.split(best, np.flatnonzero(np.diff(best) > 12) + 1)
    strengths = np.array([(level[part] - threshold).sum() for part in parts])
    kept = np.flatnonzero(strengths >= 0.06 * strengths.max())
    start, end = parts[kept[0]][0], parts[kept[-1]][-1] + 1
    return Word(int(start * mel.HOP), int(end * mel.HOP), float(level.max() - floor))
