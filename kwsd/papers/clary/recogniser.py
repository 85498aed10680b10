"""The recogniser of Clary and Hansen: a keyword's own feature transform, a semi-continuous HMM and a ratio test.

The paper takes words that an endpoint detector has cut out. Here the first pass cuts them out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kwsd.kernels.arrays import Floats, Ints
from kwsd.papers.clary import semicontinuous
from kwsd.papers.clary.semicontinuous import Doubles, SemiContinuous
from kwsd.spot.verify import Fitted, Lessons, Match, Verifier

UNVOICED, TRANSITIONAL, VOICED = range(3)
WIDTHS = (3, 2, 5)  # frames that the transform spans in each kind of segment: most where cepstra change least

_CEPSTRA = slice(1, 10)


@dataclass(frozen=True)
class Feann(Verifier):
    """Its score is the log likelihood ratio of keyword to other word."""

    transform: bool
    cost: float  # of a false acceptance, against that of a miss

    def fit(self, lessons: Lessons) -> Fitted:
        takes = [[match.frames for match in copies] for copies in lessons.takes]
        kernels = fit_kernels([frames for copies in takes for frames in copies])
        examples = [[self._input(frames, kernels) for frames in copies] for copies in takes]
        model = semicontinuous.train([example for copies in examples for example in copies])
        # A model flatters the takes that it was trained on, so the keyword's scores come from one without the last.
        sceptic = semicontinuous.train([example for copies in examples[:-1] or examples for example in copies])
        own = np.array([sceptic.score(example) for example in examples[-1]])
        other = np.array([model.score(self._input(match.frames, kernels)) for match in lessons.rivals])
        origin = max(model.score(example) for copies in examples for example in copies)
        other_scale = maxwell_scale(origin - other)
        scales = min(maxwell_scale(origin - own), 0.9 * other_scale), other_scale
        return {"kernels": kernels, "origin": np.array(origin), "scales": np.array(scales), **model._asdict()}

    def rescore(self, fitted: Fitted, match: Match) -> float:
        model = SemiContinuous(*(fitted[name] for name in SemiContinuous._fields))
        distance = fitted["origin"] - model.score(self._input(match.frames, fitted["kernels"]))
        return maxwell_log_ratio(float(distance), *fitted["scales"])

    def threshold(self) -> float:
        return math.log(self.cost)

    def _input(self, frames: Floats, kernels: Doubles) -> Doubles:
        return enhance(frames, kernels) if self.transform else frames[:, _CEPSTRA].astype(np.float64)


def segment(frames: Floats) -> Ints:
    """The kind of each MFCC frame of a word. Voiced sound is loud, and stronger in the bass than in the treble."""
    voicing = np.convolve(np.pad(frames[:, 0] + 0.5 * frames[:, 1], 1, "edge"), np.ones(3) / 3, "valid")
    return np.digitize(voicing, voicing.min() + np.ptp(voicing) * np.array([0.35, 0.55]))


def fit_kernels(examples: Sequence[Floats]) -> Doubles:
    """(kinds, cepstra, widest): the principal eigenvector of each cepstrum's short runs in each kind of segment."""
    kinds = np.concatenate([segment(frames) for frames in examples])
    windows = np.concatenate([_windows(frames) for frames in examples])
    kernels = np.zeros((len(WIDTHS), *windows.shape[1:]))
    for kind, width in enumerate(WIDTHS):
        runs = windows[kinds == kind, :, :width]
        principal = np.linalg.eigh(np.einsum("tci,tcj->cij", runs, runs) + 1e-6)[1][:, :, -1]
        kernels[kind, :, :width] = principal * np.where(principal.sum(axis=1, keepdims=True) < 0, -1, 1)
    return kernels


def enhance(frames: Floats, kernels: Doubles) -> Doubles:
    return (_windows(frames) * kernels[segment(frames)]).sum(axis=2)


def maxwell_scale(samples: Doubles) -> float:
    """The maximum likelihood fit of a Maxwell density."""
    return math.sqrt(np.square(samples).mean() / 3) + 1e-6


def maxwell_log_ratio(x: float, scale: float, other_scale: float) -> float:
    """The log ratio of two Maxwell densities, continued below 0 so that it keeps rising there."""
    return 3 * math.log(other_scale / scale) - x * abs(x) / 2 * (scale**-2 - other_scale**-2)


def _windows(frames: Floats) -> Doubles:
    cepstra = np.pad(frames[:, _CEPSTRA].astype(np.float64), ((0, max(WIDTHS) - 1), (0, 0)), "edge")
    return sliding_window_view(cepstra, max(WIDTHS), axis=0)
