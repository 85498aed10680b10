"""The phoneme-to-state model: a multilayer perceptron that predicts HMM states from phonemes in their context."""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kwsd.features.neural import PHONETIC_DIM
from kwsd.features.phoneme_classifier import softmax
from kwsd.features.verifier_embedding import PERIOD, VERIFIER_DIM
from kwsd.kernels.arrays import Floats, Ints
from kwsd.recipes.pronounce import PAUSE, PHONEMES, Pronunciation
from kwsd.spot.hmm import Hmm
from kwsd.spot.training import subtract_common_mean, unit_rows

CONTEXT_PHONEMES = 2  # The network sees this many phonemes on either side.
TARGET_SCALE = 3.0  # It was trained to predict frames of this length.

# These were chosen on the crowd and household phrases of `tools.measure.accuracy.typed`.
_STATE_SECONDS = 0.06  # A phoneme gets one state for each such length, from one to three.
_DURATION_SCALE = 0.8  # This shortens the predicted durations, since training on frames over-represents long phonemes.
_MAX_STRETCH = 3.0  # A state may last this many times its usual duration.
_CONTRAST = 0.3  # This share of the mean of all states is subtracted from each.


class PhonemeStates:
    """Turns a pronunciation into the HMM that takes would have given, with weights for both stages."""

    def __init__(self, weights: Mapping[str, Floats]) -> None:
        self._layers = [(weights[f"{i}.matrix"].astype(np.float32), weights[f"{i}.bias"]) for i in range(3)]

    def __call__(self, phones: Pronunciation) -> Hmm:
        """Return the HMM. A pause gets no states, since the search skips it, but it is context for its neighbours."""
        indices = np.pad([PHONEMES.index(phone) for phone in phones], CONTEXT_PHONEMES)
        contexts = sliding_window_view(indices, 2 * CONTEXT_PHONEMES + 1)[[phone != PAUSE for phone in phones]]
        seconds = _DURATION_SCALE * np.exp(self._run(contexts, np.full(len(contexts), 0.5))[:, -1])
        counts = np.rint(seconds / _STATE_SECONDS).astype(np.int64).clip(1, 3)
        positions = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])
        predicted = self._run(contexts.repeat(counts, axis=0), positions)[:, :-1]
        *means, logits = np.split(predicted, [PHONETIC_DIM, PHONETIC_DIM + VERIFIER_DIM], axis=1)
        mean_duration = (seconds / counts / PERIOD).repeat(counts).astype(np.float32)
        min_duration = np.zeros(len(mean_duration), np.int64)
        max_duration = np.ceil(mean_duration * _MAX_STRETCH).astype(np.int64)
        first, second = (subtract_common_mean(unit_rows(states), _CONTRAST) for states in means)
        units = contexts[:, CONTEXT_PHONEMES].repeat(counts)
        consistency = np.linalg.norm(means[1], axis=1) / np.float32(TARGET_SCALE)
        return Hmm(first, min_duration, mean_duration, max_duration, units, second, consistency, softmax(logits))

    def _run(self, contexts: Ints, positions: Floats) -> Floats:
        x = context_features(contexts, positions)
        for i, (matrix, bias) in enumerate(self._layers):
            x = (x.clip(0) if i else x) @ matrix + bias
        return x


def context_features(contexts: Ints, positions: Floats) -> Floats:
    """Return one-hot contexts (-1 is no phoneme) twice, weighted by 1 - position in the phoneme and by position."""
    one_hot = (contexts[:, :, None] == np.arange(len(PHONEMES))).reshape(len(contexts), -1)
    return np.hstack([one_hot * (1 - positions[:, None]), one_hot * positions[:, None]]).astype(np.float32)
