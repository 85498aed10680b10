"""Whether a frame is the nearest voice speaking, and not a pause, a breath, a beep or some other noise."""

from collections.abc import Mapping

import numpy as np

from kwsd.kernels.arrays import Floats
from kwsd.kernels.products import pack, product


class Speechness:
    """A small network on single frames of the neural front end."""

    def __init__(self, weights: Mapping[str, Floats]) -> None:
        self._packed, self._bias = pack(weights["0.matrix"]), weights["0.bias"]
        self._out, self._out_bias = weights["1.matrix"], weights["1.bias"]

    def __call__(self, frames: Floats) -> Floats:
        """Whole steps of frames to the log odds of speech in each."""
        return np.vecdot(np.maximum(product(frames, self._packed) + self._bias, 0), self._out) + self._out_bias
