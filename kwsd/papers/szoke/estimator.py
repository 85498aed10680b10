"""Phoneme state posteriors (Szöke et al.): a left and a right context network, a merger, and a transform."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from kwsd.features.front_end import FrontEnd
from kwsd.features.mel import STEP_FRAMES
from kwsd.features.network import LINEAR, RELU, Activation, Builder, Tap, Tensor
from kwsd.features.neural import PHONETIC_DIM, NeuralFrontEnd
from kwsd.features.phoneme_classifier import softmax
from kwsd.kernels.arrays import Floats
from kwsd.recipes.pronounce import STATES

# Each context network reads the frames at these offsets, in units of 40 ms, from the one that is classified.
LEFT = (-5, -3, -2, -1, 0)
RIGHT = (0, 1, 2)

Transform = Callable[[Floats], Floats]  # from posteriors to scores


@dataclass(frozen=True)
class PostTrans:
    """The paper's transform: one logarithm spreads the posteriors near 0, another those near 1."""

    pivot: float
    left_base: float
    right_base: float

    def __call__(self, posteriors: Floats) -> Floats:
        low = np.log(np.clip(posteriors / self.pivot, 1e-12, 1)) / float(np.log(self.left_base))
        high = np.log(np.clip((1 - posteriors) / (1 - self.pivot), 1e-3, 1)) / float(np.log(self.right_base))
        return low - high


def softened_log(posteriors: Floats) -> Floats:
    """Return log posteriors, each smoothed toward the mean of its phoneme's three states, and floored."""
    means = (posteriors[:, ::3] + posteriors[:, 1::3] + posteriors[:, 2::3]) / 3
    return np.log(0.2 * posteriors + 0.8 * means.repeat(3, axis=1) + 0.001)


class PhonemePosteriors(FrontEnd):
    """A front end whose frames hold the transformed posterior of each phoneme state, every 10 ms."""

    name = "phonemes"
    frames_per_step = STEP_FRAMES
    lag = NeuralFrontEnd.lag + RIGHT[-1] * 0.04

    def __init__(self, source: NeuralFrontEnd, weights: Mapping[str, Floats], transform: Transform) -> None:
        self.source, self._transform = source, transform
        builder = Builder()

        def layer(name: str, taps: list[Tap], activation: Activation) -> Tensor:
            out = builder.tensor(source.frames_per_step, 1, len(weights[f"{name}.bias"]), history=0)
            builder.convolve(taps, weights[f"{name}.matrix"], weights[f"{name}.bias"], activation, out)
            return out

        x = builder.tensor(source.frames_per_step, 1, PHONETIC_DIM, history=RIGHT[-1] - LEFT[0])
        halves = []
        for side, offsets in (("left", LEFT), ("right", RIGHT)):
            hidden = layer(f"{side}.hidden", [Tap(x, offset - RIGHT[-1]) for offset in offsets], RELU)
            halves.append(Tap(layer(f"{side}.out", [Tap(hidden, 0)], LINEAR), 0))
        merged = layer("merger.out", [Tap(layer("merger.hidden", halves, RELU), 0)], LINEAR)
        self._network = builder.build(x, [merged])

    def new_state(self) -> Floats:
        return self._network.new_state()

    def run(self, state: Floats, inputs: Floats) -> Floats:
        steps = np.ascontiguousarray(inputs[:, :PHONETIC_DIM]).reshape(-1, NeuralFrontEnd.frames_per_step, PHONETIC_DIM)
        logits = self._network.run(state, steps).reshape(-1, STATES)
        return self._transform(softmax(logits))
