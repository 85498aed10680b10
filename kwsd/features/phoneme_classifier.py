"""Phoneme posteriors: for each frame of the verifier embedding, the probability of each English phoneme or a pause."""

from collections.abc import Mapping

import numpy as np

from kwsd.kernels.arrays import Floats


class PhonemeClassifier:
    """A perceptron with one hidden layer. It gives the sounds of other languages the nearest English phonemes."""

    def __init__(self, weights: Mapping[str, Floats]) -> None:
        self._hidden, self._out = (
            [weights[f"{i}.{part}"].astype(np.float32) for part in ("matrix", "bias")] for i in range(2)
        )

    def __call__(self, embeddings: Floats) -> Floats:
        """Map (frames, VERIFIER_DIM) to (frames, phonemes), where phoneme 0 is a pause."""
        hidden = (embeddings @ self._hidden[0] + self._hidden[1]).clip(0)
        return softmax(hidden @ self._out[0] + self._out[1])


def softmax(logits: Floats) -> Floats:
    powers = np.exp((logits - logits.max(axis=1, keepdims=True)).clip(-30))
    return powers / powers.sum(axis=1, keepdims=True)
