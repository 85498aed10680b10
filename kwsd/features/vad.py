"""Voice activity detection (VAD): whether a frame is the nearest voice speaking, and not a pause, breath or noise."""

from collections.abc import Mapping

import numpy as np

from kwsd.kernels.arrays import Floats
from kwsd.kernels.jit import kernel
from kwsd.kernels.products import pack, product


class Vad:
    """A perceptron with one hidden layer, which classifies single frames of the neural front end."""

    def __init__(self, weights: Mapping[str, Floats]) -> None:
        self._hidden_weights, self._hidden_bias = pack(weights["0.matrix"]), weights["0.bias"]
        self._out_weights, self._out_bias = weights["1.matrix"], float(weights["1.bias"][0])

    def __call__(self, frames: Floats) -> Floats:
        """Return the log odds of speech in each frame."""
        hidden, out = product(frames, self._hidden_weights), np.empty(len(frames), np.float32)
        _output_layer(hidden, self._hidden_bias, self._out_weights, self._out_bias, out)
        return out


@kernel
def _output_layer(hidden: Floats, bias: Floats, weights: Floats, out_bias: float, out: Floats) -> None:
    """Apply the hidden layer's bias and ReLU, and then the output layer."""
    for t in range(len(out)):
        total = np.float32(out_bias)
        for k in range(len(weights)):
            value = hidden[t, k] + bias[k]
            total += value * weights[k] if value > 0 else np.float32(0)
        out[t] = total
