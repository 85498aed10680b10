"""Word boundaries from short-time energy in hops of 10 ms: finer than the frames, and right in a quiet room."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kwsd.features import mel
from kwsd.kernels.arrays import Floats, Ints

# These were set by hand.
_LOWEST_BAND = 3  # The mel bands below this one hold hum and handling noise.
WORD_RANGE_DB = 30.0  # Sound this far below the peak still counts as the word.
_MARGIN_DB = 6  # The threshold stays this far below the peak and, if it can, this far above the noise floor.
_MAX_PAUSE_HOPS = 35  # A phrase may hold a pause this long.
_CLICK_GAP_HOPS, _CLICK_STRENGTH = 12, 0.06  # A click lies this far from the word, with under this share of its dB sum.


class Word(NamedTuple):
    """The boundaries of a word in samples, and the level of its peak above the noise floor."""

    start: int
    end: int
    snr_db: float


def find_word(samples: Floats) -> Word:
    """Return the strongest run of sound, ignoring hum, steady noise, padding and clicks."""
    level, floor = levels(samples)
    threshold = min(max(level.max() - WORD_RANGE_DB, floor + _MARGIN_DB), level.max() - _MARGIN_DB)
    start, end = _strongest_run(level - threshold)
    return Word(start * mel.HOP, end * mel.HOP, float(level.max() - floor))


def levels(samples: Floats) -> tuple[Floats, float]:
    """Return the median-filtered level of each hop, and the level of the noise floor, in dB."""
    padded = np.pad(samples, (mel.OVERLAP // 2, mel.OVERLAP // 2 + -len(samples) % mel.STEP))
    bands = mel.magnitudes(padded).reshape(-1, mel.BANDS)[: len(samples) // mel.HOP, _LOWEST_BAND:]
    power = np.sort(sliding_window_view(np.pad(bands**2, ((3, 3), (0, 0)), "reflect"), 7, axis=0))[..., 3]  # medians
    # The noise estimate skips a recorder's padding. A short clip may be all word, so there it takes the minimum.
    total = power.sum(axis=1)
    unpadded = power[total >= total.max() * 1e-9]
    noise = np.percentile(unpadded, 15 if len(unpadded) > 90 else 0, axis=0) + power.max() * 1e-7 + 1e-20
    weights = noise**-0.5  # Noisy bands count less. This goes halfway to whitening by the noise.
    return 10 * np.log10(power @ weights + 1e-20), float(10 * np.log10(noise @ weights))


def _strongest_run(excess: Floats) -> tuple[int, int]:
    """Return the first hop and the end of the run above 0 with the greatest sum, less clicks at its ends."""
    best = max(_split_at_gaps(np.flatnonzero(excess >= 0), _MAX_PAUSE_HOPS), key=lambda run: excess[run].sum())
    parts = _split_at_gaps(best, _CLICK_GAP_HOPS)
    strengths = np.array([excess[part].sum() for part in parts])
    kept = np.flatnonzero(strengths >= _CLICK_STRENGTH * strengths.max())
    return int(parts[kept[0]][0]), int(parts[kept[-1]][-1]) + 1


def _split_at_gaps(hops: Ints, max_gap: int) -> list[Ints]:
    return np.split(hops, np.flatnonzero(np.diff(hops) > max_gap) + 1)
