"""Mel magnitudes as the embedding network was trained on them, a step of eight frames at a time."""

import functools
from typing import NamedTuple

import numpy as np

from kwsd.kernels.arrays import RATE, Floats
from kwsd.kernels.jit import kernel
from kwsd.kernels.products import multiply, pack

HOP = 160
WINDOW = 400
BANDS = 32
STEP_FRAMES = 8
STEP = STEP_FRAMES * HOP  # samples: the 80 ms that everything downstream works in
OVERLAP = WINDOW - HOP  # samples that a step shares with the one before

_HALF = WINDOW // 2
_BINS = np.arange(2, 122)  # those of a 512-point transform between 60 and 3,800 Hz
_BIN_COUNT = len(_BINS)


class Filters(NamedTuple):
    cosines: Floats
    sines: Floats
    bands: Floats


@functools.cache
def filters() -> Filters:
    """The windowed transform and the HTK mel triangles, packed for `multiply`."""
    offsets = np.arange(_HALF)[:, None]
    window = 0.5 + 0.5 * np.cos(np.pi * offsets / _HALF)
    window[0] /= 2  # folding counts the middle sample twice
    angles = 2 * np.pi * offsets * _BINS / 512
    low, high, mels = (np.log1p(hertz / 700) for hertz in (60.0, 3800.0, _BINS * RATE / 512))
    centres, spacing = np.linspace(low, high, BANDS + 2, retstep=True)
    triangles = (1 - np.abs(mels[:, None] - centres[1:-1]) / spacing).clip(0)
    return Filters(pack(window * np.cos(angles)), pack(window * np.sin(angles)), pack(triangles))


@kernel
def magnitudes(samples: Floats, cosines: Floats, sines: Floats, bands: Floats) -> Floats:
    """(OVERLAP + steps * STEP,) samples to (steps, STEP_FRAMES, BANDS).

    The window is symmetric, so each frame folds about its middle, and two small products give the
    120 bins that count.
    """
    out = np.empty(((len(samples) - OVERLAP) // STEP, STEP_FRAMES, BANDS), np.float32)
    even, odd = np.empty((STEP_FRAMES, _HALF), np.float32), np.empty((STEP_FRAMES, _HALF), np.float32)
    real, imaginary = np.empty((STEP_FRAMES, _BIN_COUNT), np.float32), np.empty((STEP_FRAMES, _BIN_COUNT), np.float32)
    padded = np.empty((STEP_FRAMES, len(bands) * bands.shape[2]), np.float32)
    for step in range(len(out)):
        for frame in range(STEP_FRAMES):
            window = samples[step * STEP + frame * HOP :]
            for k in range(_HALF):
                even[frame, k] = window[_HALF + k] + window[_HALF - k]
                odd[frame, k] = window[_HALF + k] - window[_HALF - k]
        multiply(even, cosines, real)
        multiply(odd, sines, imaginary)
        for frame in range(STEP_FRAMES):
            for k in range(_BIN_COUNT):
                real[frame, k] = np.sqrt(real[frame, k] * real[frame, k] + imaginary[frame, k] * imaginary[frame, k])
        multiply(real, bands, padded)
        for frame in range(STEP_FRAMES):
            for band in range(BANDS):
                value = padded[frame, band]
                out[step, frame, band] = value if value < 1e9 else 0  # NaN or infinity would stay in the state for ever
    return out
