"""The background against which thresholds are set, as both stages hear it, frame for frame."""

from pathlib import Path

import numpy as np
from numpy.random import Generator

from kwsd.enroll import degrade, fitted
from kwsd.enroll.degrade import rms
from kwsd.features.closer import PERIOD, heard
from kwsd.features.front_end import features_of
from kwsd.features.neural import WORD, Neural
from kwsd.kernels.arrays import RATE, Floats
from tools.training.scenes import SECONDS, Studio
from tools.training.speech import decoded_speech

PIECES = 2 * 3600 // SECONDS

_KINDS = {"librispeech": 0.4, "learners": 0.25, "phrases": 0.25, "sounds": 0.1}  # and their shares
_CLIP, _MARGIN = 40, 0.16  # frames that the encoder takes at a time, and the seconds that it hears on either side


def write_background(studio: Studio, work: Path, part: int, parts: int) -> None:
    speech, first, second = decoded_speech(work), [], []
    for piece in range(part, PIECES, parts):
        rng = np.random.default_rng([999, piece])
        kind = rng.choice(list(_KINDS), p=list(_KINDS.values()))
        if kind in ("librispeech", "learners"):
            names = [name for name in speech if name.startswith(kind)]
            said = [speech[names[i]].astype(np.float32) for i in rng.integers(len(names), size=12)]
            source = np.concatenate([samples[RATE // 4 : -RATE // 4] / rms(samples) for samples in said])
        elif kind == "sounds":
            source = studio.sounds[rng.integers(len(studio.sounds))]
        else:
            source = studio.scene(rng, sparse=False).samples
        samples = (studio.hear(_stretch_of(source, rng), rng, harsh=rng.random() < 0.2) * 0.05).astype(np.float32)
        first.append(features_of(fitted.neural(), samples)[:, :WORD])
        second.append(_in_clips(samples, len(first[-1])).astype(np.float16))
    np.savez(work / f"background-{part}.npz", first=np.concatenate(first), heard=np.concatenate(second))


def _stretch_of(source: Floats, rng: Generator) -> Floats:
    needed = int(1.15 * SECONDS * RATE)
    at = rng.integers(max(len(source) - needed, 1))
    part = degrade.change_speed(np.resize(source[at : at + needed], needed), rng.uniform(0.88, 1.14))[: SECONDS * RATE]
    return part / rms(part)


def _in_clips(samples: Floats, frames: int) -> Floats:
    parts = []
    for middles in np.split((np.arange(frames) + 0.5) * PERIOD - Neural.lag, frames // _CLIP):
        start, end = max(middles[0] - _MARGIN, 0), middles[-1] + _MARGIN
        parts.append(heard(fitted.encoder(), samples[int(start * RATE) : int(end * RATE)], middles - start))
    return np.concatenate(parts)
