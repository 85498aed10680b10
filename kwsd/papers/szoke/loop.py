"""The background model of Szöke et al.: a free loop of three-state phonemes."""

import numpy as np

from kwsd.kernels.arrays import Floats, Ints
from kwsd.kernels.jit import kernel
from kwsd.spot.search.normalisation import Normaliser


class PhonemeLoop(Normaliser):
    """Normalises scores by what the best path through the phoneme loop gains in each frame.

    The gains over a match add up to the loop's score from its start to its end. So a keyword's sum, less these, is the
    likelihood ratio of the paper's network, in which the keyword is entered from the loop.
    """

    def __init__(self, states: int) -> None:
        self._states = states

    def new_state(self) -> Floats:
        return np.zeros(self._states, np.float32)

    def references(self, state: Floats, frames: Floats, scores: Floats, bounds: Ints) -> Floats:
        _loop_gains(frames, state, out := np.empty((len(frames), len(bounds) - 1), np.float32))
        return out


@kernel
def _loop_gains(frames: Floats, tokens: Floats, out: Floats) -> None:
    """Write each frame's gain, once per HMM. Tokens are relative to the best that ends a phoneme, so stay bounded."""
    for t in range(len(frames)):
        gain = np.float32(-np.inf)
        for first in range(0, len(tokens), 3):
            tokens[first + 2] = max(tokens[first + 2], tokens[first + 1]) + frames[t, first + 2]
            tokens[first + 1] = max(tokens[first + 1], tokens[first]) + frames[t, first + 1]
            tokens[first] = max(tokens[first], 0) + frames[t, first]
            gain = max(gain, tokens[first + 2])
        for state in range(len(tokens)):
            tokens[state] -= gain
        out[t, :] = gain
