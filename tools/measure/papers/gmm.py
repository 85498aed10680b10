"""The GMM/HMM baseline for typed keywords, with context-independent phoneme models."""

from pathlib import Path
from typing import Any

import numpy as np

from kwsd.audio import files
from kwsd.features.front_end import FrontEnd, extract_features
from kwsd.kernels.arrays import Floats
from kwsd.papers import cepstra
from kwsd.papers.cepstra import Mfcc
from kwsd.papers.clary.semicontinuous import k_means
from kwsd.recipes.pronounce import STATES
from tools.training.data.align import align_files
from tools.training.data.speech import decode_speech, transcripts

_GAUSSIANS_PER_STATE = 8


class GaussianPhonemes(FrontEnd):
    """The log likelihood of each phoneme state under a mixture of diagonal Gaussians on MFCCs."""

    name = "gmm"
    frames_per_step = Mfcc.frames_per_step
    lag = Mfcc.lag

    def __init__(self, corpus: Path, work: Path) -> None:
        """Fit the mixtures on every sixteenth file of the training split."""
        self.source = cepstra.mfcc()
        frames, labels = [], []
        work.mkdir(parents=True, exist_ok=True)
        decode_speech(corpus, work)
        for name, rows in align_files(work, list(transcripts(corpus).items())[::16]).items():
            features = extract_features(self.source, files.read(corpus / f"speech/{name}.opus", 60))[
                round(self.lag * 100) + 1 :
            ]
            file_labels = np.repeat(*np.array(rows)[:, [1, 4]].T)[: len(features)]
            frames.append(features[: len(file_labels), :-2])
            labels.append(file_labels)
        points, states = np.concatenate(frames).astype(float), np.concatenate(labels)
        mixtures = [_mixture(points[states == state]) for state in range(STATES)]
        self._weights = np.array(mixtures, np.float32).transpose(2, 1, 0).reshape(-1, _GAUSSIANS_PER_STATE * STATES)

    def new_state(self) -> None:
        return None

    def run(self, state: None, inputs: Floats) -> Floats:
        densities = (_terms(inputs[:, :-2]) @ self._weights).reshape(-1, _GAUSSIANS_PER_STATE, STATES)
        return densities.max(axis=1)  # The best Gaussian stands in for the sum, as is usual in decoders.


def _terms(x: Any) -> Any:
    return np.hstack([x, x * x, np.ones_like(x[:, :1])])


def _mixture(points: Any) -> list[Any]:
    """Fit a mixture by k-means, and return a row of weights on `_terms` for each Gaussian."""
    nearest, rows = k_means(points, _GAUSSIANS_PER_STATE)[1], []
    for members in (points[nearest == i] for i in range(_GAUSSIANS_PER_STATE)):
        share, members = (len(members) + 0.1) / len(points), members if len(members) > 8 else points
        mean, variance = members.mean(axis=0), members.var(axis=0) + 0.05
        constant = np.log(share) - (mean**2 / variance + np.log(variance)).sum() / 2
        rows.append(np.concatenate([mean / variance, -0.5 / variance, [constant]]))
    return rows
