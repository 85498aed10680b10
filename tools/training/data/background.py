"""Background audio against which thresholds are set, and the frame-aligned features of both stages for it."""

from typing import Any

import numpy as np
from numpy.random import Generator

from kwsd.audio.convert import rms
from kwsd.enroll.train import augment
from kwsd.features.front_end import FrontEnd
from kwsd.features.verifier_embedding import VerifierEmbedding
from kwsd.kernels.arrays import RATE, Floats
from kwsd.papers.clary.semicontinuous import k_means
from kwsd.recipes import pretrained
from tools.training.data.pairs import FRAME_TIMES, FRAMES, log_mel
from tools.training.data.scenes import SCENE_SECONDS, read_normalised
from tools.training.data.speech import decoded_speech
from tools.training.work import Work

# The sizes and shares here were set by hand. The pieces add up to two hours, and each part is one process's job.
PIECES, PARTS = 2 * 3600 // SCENE_SECONDS, 2
COHORT_SIZE = 240

# the share of the pieces that each source gives
_SOURCE_SHARES = {"librispeech": 0.4, "learners": 0.25, "phrases": 0.25, "sounds": 0.1}
# The encoder takes clips of this many frames, with this many seconds of context on either side.
_CLIP_FRAMES, _MARGIN_SECONDS = 40, 0.16


def make_part(work: Work, part: int) -> dict[str, Floats]:
    """Return one part of the background, as samples and as log-mel frames."""
    pieces = make_pieces(work, [np.random.default_rng([999, piece]) for piece in range(part, PIECES, PARTS)])
    return {"samples": np.array(pieces), "log_mel": np.array(list(map(log_mel, pieces)))}


def make_pieces(work: Work, generators: list[Generator]) -> list[Floats]:
    """Return a scene's length of augmented speech or other sound for each random generator."""
    speech, pieces = decoded_speech(work.folder), []
    sounds = [read_normalised(path) for path in sorted(work.corpus.glob("sounds/*"))]
    for rng in generators:
        kind = rng.choice(list(_SOURCE_SHARES), p=list(_SOURCE_SHARES.values()))
        if kind in ("librispeech", "learners"):
            names = [name for name in speech if name.startswith(kind)]
            utterances = [speech[names[i]].astype(np.float32) for i in rng.integers(len(names), size=12)]
            source = np.concatenate([samples[RATE // 4 : -RATE // 4] / rms(samples) for samples in utterances])
        elif kind == "sounds":
            source = sounds[rng.integers(len(sounds))]
        else:
            source = work.scenes.scene(rng, sparse=False).samples
        augmented = work.augment(_random_excerpt(source, rng), rng, harsh=rng.random() < 0.2)
        pieces.append((augmented * 0.05).astype(np.float32))
    return pieces


def make_verifier_part(work: Work, part: int) -> Floats:
    """Return the verifier embeddings of one part of the background."""
    embedding, pieces = pretrained.verifier_embedding(), work.load(f"background-{part}")["samples"]
    assert embedding
    return np.concatenate([_embed_in_clips(embedding, samples) for samples in pieces])


def frames_of(front_end: FrontEnd, pieces: Floats) -> Floats:
    return np.concatenate([front_end.run(front_end.new_state(), steps) for steps in pieces])


def _random_excerpt(source: Floats, rng: Generator) -> Floats:
    length = int(1.15 * SCENE_SECONDS * RATE)
    at = rng.integers(max(len(source) - length, 1))
    part = augment.change_speed(np.resize(source[at : at + length], length), rng.uniform(0.88, 1.14))[
        : SCENE_SECONDS * RATE
    ]
    return part / rms(part)


def _embed_in_clips(embedding: VerifierEmbedding, samples: Floats) -> Floats:
    """Return the verifier embeddings of a piece, which is encoded in short clips as candidates are."""
    parts = []
    for times in np.split(FRAME_TIMES, FRAMES // _CLIP_FRAMES):
        start, end = max(times[0] - _MARGIN_SECONDS, 0), times[-1] + _MARGIN_SECONDS
        parts.append(embedding(samples[int(start * RATE) : int(end * RATE)], times - start))
    return np.concatenate(parts)


def quantise(frames: Floats) -> dict[str, Any]:
    """Standardise the frames and quantise each value to four bits, with levels found by k-means."""
    mean, spread = frames.mean(axis=0), frames.std(axis=0)
    standard = (frames - mean) / spread
    levels = np.sort(k_means(np.sort(standard[::97].reshape(-1, 1), axis=0).astype(float), 16, 60)[0].ravel())
    codes = np.digitize(standard, (levels[1:] + levels[:-1]) / 2).astype(np.uint8)
    return {
        "codes": codes[:, 0::2] * 16 + codes[:, 1::2],
        "levels": levels.astype(np.float32),
        "mean": mean,
        "spread": spread,
    }


def spherical_cohort(frames: Floats) -> Floats:
    """Return a cohort for cosine scores: the centres that spherical k-means finds in the frames."""
    points = frames[::3] / np.linalg.norm(frames[::3], axis=1, keepdims=True)
    centres = points[np.random.default_rng(0).choice(len(points), COHORT_SIZE, replace=False)]
    for _ in range(12):
        nearest = (points @ centres.T).argmax(axis=1)
        centres *= 1e-3
        np.add.at(centres, nearest, points)
        centres /= np.linalg.norm(centres, axis=1, keepdims=True)
    return centres
