"""The scorer: a small fitted network that turns a candidate's measurements into its calibrated score.

Its weights are constrained so that the score never falls when a state matches better, and never rises with the SNR or
with the likeness of the voice. `tools/training/scorer` fits it.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kwsd.kernels.arrays import Floats

STATE_CONTEXT = 2  # The convolution sees this many states on either side, so it spans about a syllable.


class Measurements(NamedTuple):
    """The scorer's inputs. `kwsd.spot.verify.measurements` names the values."""

    by_state: Floats  # (states, values)
    overall: Floats  # (values,)


class Scorer:
    """An ensemble of networks, whose log odds are averaged and calibrated. Each array has a row for each network.

    A network rates each state, convolves the ratings, and reads their mean, their minimum and the overall values.
    """

    def __init__(self, weights: Mapping[str, Floats]) -> None:
        self._layers = [(weights[f"{i}.matrix"], weights[f"{i}.bias"]) for i in range(4)]
        self._calibration = weights["calibration"]  # a row of log odds, and a row of their calibrated scores

    def __call__(self, measured: Measurements) -> float:
        states = np.tanh(self._linear(0, measured.by_state))
        networks, count, _ = states.shape
        window = (np.arange(count)[:, None] + np.arange(-STATE_CONTEXT, STATE_CONTEXT + 1)).clip(0, count - 1)
        syllables = self._linear(1, states[:, window].reshape(networks, count, -1))
        overall = np.tile(measured.overall, (networks, 1))
        summary = np.hstack([syllables.mean(axis=1), syllables.min(axis=1), overall])[:, None]
        log_odds = self._linear(3, np.concatenate([np.tanh(self._linear(2, summary)), summary], axis=2)).mean()
        return float(np.interp(log_odds, *self._calibration))

    def _linear(self, layer: int, x: Floats) -> Floats:
        matrix, bias = self._layers[layer]
        return x @ matrix + bias
