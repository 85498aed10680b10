"""The papers' front ends: MFCC with recursive mean and variance normalisation, and their linear discriminants (LDA)."""

import functools

import numpy as np

from kwsd.features.front_end import FrontEnd
from kwsd.features.mel import BANDS, STEP_FRAMES
from kwsd.kernels.arrays import Floats
from kwsd.kernels.jit import kernel
from kwsd.store import shipped

CEPSTRA = 13
DISCRIMINANTS = 24

_DCT = np.cos(np.pi * np.outer(np.arange(CEPSTRA), np.arange(BANDS) + 0.5) / BANDS).astype(np.float32)


class Mfcc(FrontEnd):
    """13 cepstra and their deltas every 10 ms, with running mean and variance normalisation, scaled to a fixed norm."""

    name = "mfcc"
    frames_per_step = STEP_FRAMES
    lag = 0.03

    def __init__(self, mean: Floats, variance: Floats, *, memory: float = 2.0, fixed_norm: bool = True) -> None:
        """Start each stream from the `mean` and `variance` of speech in general, with a time constant of `memory` s.

        `fixed_norm` fixes the norm. No paper does that, but otherwise a frame near the mean is likely in every state.
        """
        self._initial_moments = np.stack([mean, variance]).astype(np.float32)
        self._settings = self.period / memory, fixed_norm

    def new_state(self) -> tuple[Floats, Floats]:
        """Return the last five frames of cepstra, for the deltas, and the running mean and variance."""
        return np.tile(self._initial_moments[0, :CEPSTRA], (5, 1)), self._initial_moments.copy()

    def run(self, state: tuple[Floats, Floats], inputs: Floats) -> Floats:
        out = np.empty((inputs.size // BANDS, 2 * CEPSTRA), np.float32)
        _normalised_cepstra(inputs.reshape(-1, BANDS), _DCT, *state, *self._settings, out)
        return with_gaussian_terms(out)

    def restore_derived(self, frames: Floats) -> Floats:
        return with_gaussian_terms(frames)


class Lda(FrontEnd):
    """Pairs of MFCC frames, projected so that phoneme states differ most and dimensions are uncorrelated."""

    name = "lda"
    frames_per_step = Mfcc.frames_per_step
    lag = Mfcc.lag

    def __init__(self, source: Mfcc, projection: Floats) -> None:
        self.source, self._projection = source, projection

    def new_state(self) -> Floats:
        return np.zeros((1, 2 * CEPSTRA), np.float32)

    def run(self, state: Floats, inputs: Floats) -> Floats:
        frames = np.concatenate([state, inputs[:, :-2]])
        state[0] = frames[-1]
        return with_gaussian_terms(np.hstack([frames[:-1], frames[1:]]) @ self._projection)


@functools.cache
def mfcc() -> Mfcc:
    statistics = shipped.arrays("cepstra")
    return Mfcc(statistics["mean"], statistics["variance"])


@functools.cache
def lda() -> Lda:
    return Lda(mfcc(), shipped.arrays("cepstra")["projection"])


def gaussian_states(means: Floats) -> Floats:
    """Return weights that score a frame (x, 1, x·x) by its log density under a unit Gaussian around each mean."""
    centres = means[:, :-2]
    return np.column_stack([centres, -np.square(centres).sum(axis=1) / 2, np.full(len(means), -0.5, np.float32)])


def with_gaussian_terms(frames: Floats) -> Floats:
    """Extend each frame x to (x, 1, x·x), which makes a Gaussian's log density one dot product."""
    return np.column_stack([frames, np.ones(len(frames), np.float32), np.square(frames).sum(axis=1)])


@kernel
def _normalised_cepstra(
    log_mel: Floats, dct: Floats, recent: Floats, moments: Floats, rate: float, fixed_norm: bool, out: Floats
) -> None:
    for t in range(len(log_mel)):
        for c in range(CEPSTRA):
            for age in range(4):
                recent[age, c] = recent[age + 1, c]
            recent[4, c] = 0
            for band in range(BANDS):
                recent[4, c] += dct[c, band] * log_mel[t, band]
            out[t, c] = recent[2, c]
            out[t, CEPSTRA + c] = (recent[3, c] - recent[1, c] + 2 * (recent[4, c] - recent[0, c])) / 10
        power = 1e-3
        for c in range(2 * CEPSTRA):
            deviation = out[t, c] - moments[0, c]
            moments[0, c] += rate * deviation
            moments[1, c] += rate * (deviation * deviation + 1e-4 - moments[1, c])
            out[t, c] = deviation / np.sqrt(moments[1, c])
            power += out[t, c] * out[t, c] / (2 * CEPSTRA)
        if fixed_norm:
            for c in range(2 * CEPSTRA):
                out[t, c] /= np.sqrt(power)
