"""The projection of the embedding's inner layers that tells speakers apart, from as much speech as one word has."""

from typing import Any

import numpy as np

from tools.training.export import discriminants
from tools.training.pairs import Pairs
from tools.training.scenes import PAUSE

_VALUES, _RIDGE = 96, 0.01
_WORD = 16  # frames


def train_voiceprint(pairs: Pairs) -> dict[str, Any]:
    spoken, words, voices = pairs.labels()[:, :, 1] != PAUSE[1], [], []
    for scene in range(0, len(spoken), 2):
        said = _WORD + np.flatnonzero(spoken[scene, _WORD:])  # after the gain has settled
        rows = said[: len(said) // _WORD * _WORD].reshape(-1, _WORD)
        for hearing in pairs.inner(scene)[: 1 if pairs.revoiced[scene] else 2]:
            words.append(hearing[rows].mean(axis=1, dtype=np.float32))
            voices += [pairs.voices[scene]] * len(rows)
    heard = np.concatenate(words)
    projection = discriminants(heard, np.array(voices), _VALUES, _RIDGE)
    return {"mean": heard.mean(axis=0), "projection": projection.astype(np.float32)}
