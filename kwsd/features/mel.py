"""The mel spectrogram (Hann window, magnitudes, HTK mel scale), with the settings of Google's `speech_embedding`."""

import functools

import numpy as np

from kwsd.kernels.arrays import RATE, Floats
from kwsd.kernels.jit import kernel
from kwsd.kernels.products import multiply, pack

HOP = 160  # samples from one mel frame to the next: 10 ms
WINDOW = 400  # samples in a mel frame: 25 ms
BANDS = 32
STEP_FRAMES = 8  # mel frames in a step
STEP = STEP_FRAMES * HOP  # samples in a step: 80 ms, the unit in which a stream is processed
OVERLAP = WINDOW - HOP  # samples that a step shares with the one before

_HALF_WINDOW = WINDOW // 2
_BINS = np.arange(2, 122)  # The bins of a 512-point DFT that lie between 60 and 3,800 Hz.
_BIN_COUNT = len(_BINS)


@functools.cache
def _filters() -> tuple[Floats, Floats, Floats]:
    """Return the cosine and sine matrices of the windowed DFT, and the mel filterbank, packed for `multiply`."""
    offsets = np.arange(_HALF_WINDOW)[:, None]  # samples from the middle of the window
    window = 0.5 + 0.5 * np.cos(np.pi * offsets / _HALF_WINDOW)
    window[0] /= 2  # Folding a frame about its middle counts the middle sample twice.
    angles = 2 * np.pi * offsets * _BINS / 512
    low, high, mels = (np.log1p(hertz / 700) for hertz in (60.0, 3800.0, _BINS * RATE / 512))
    centres, spacing = np.linspace(low, high, BANDS + 2, retstep=True)
    triangles = (1 - np.abs(mels[:, None] - centres[1:-1]) / spacing).clip(0)
    return pack(window * np.cos(angles)), pack(window * np.sin(angles)), pack(triangles)


def magnitudes(samples: Floats) -> Floats:
    """Turn (OVERLAP + steps * STEP,) samples into (steps, STEP_FRAMES, BANDS). An incomplete last step is ignored."""
    out = np.empty(((len(samples) - OVERLAP) // STEP, STEP_FRAMES, BANDS), np.float32)
    folded, spectrum = (
        np.empty((2, STEP_FRAMES, _HALF_WINDOW), np.float32),
        np.empty((2, STEP_FRAMES, _BIN_COUNT), np.float32),
    )
    _magnitudes(samples, *_filters(), folded, spectrum, out)
    return out


@kernel
def _magnitudes(
    samples: Floats, cosines: Floats, sines: Floats, filterbank: Floats, folded: Floats, spectrum: Floats, out: Floats
) -> None:
    """The window is symmetric, so each frame is folded about its middle into an even and an odd part.

    Two small matrix products then take the place of an FFT, and give only the 120 bins that the filterbank uses.
    """
    even, odd, real, imaginary = folded[0], folded[1], spectrum[0], spectrum[1]
    for step in range(len(out)):
        for frame in range(STEP_FRAMES):
            window = samples[step * STEP + frame * HOP :]
            for k in range(_HALF_WINDOW):
                even[frame, k] = window[_HALF_WINDOW + k] + window[_HALF_WINDOW - k]
                odd[frame, k] = window[_HALF_WINDOW + k] - window[_HALF_WINDOW - k]
        multiply(even, cosines, real)
        multiply(odd, sines, imaginary)
        for frame in range(STEP_FRAMES):  # The magnitudes overwrite the real parts.
            for k in range(_BIN_COUNT):
                real[frame, k] = np.sqrt(real[frame, k] * real[frame, k] + imaginary[frame, k] * imaginary[frame, k])
        multiply(real, filterbank, even)  # The first BANDS columns of each row are the result.
        for frame in range(STEP_FRAMES):
            for band in range(BANDS):
                value = even[frame, band]
                # A NaN or an infinity would stay in the stream's state for ever, so it becomes 0.
                out[step, frame, band] = value if value < 1e9 else 0
