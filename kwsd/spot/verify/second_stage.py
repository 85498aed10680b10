"""The second stage: a larger network encodes a candidate's audio, and the HMM is aligned to both stages' frames."""

import math
from dataclasses import dataclass, replace

import numpy as np

from kwsd.features.neural import PHONETIC_DIM
from kwsd.features.phoneme_classifier import PhonemeClassifier
from kwsd.features.verifier_embedding import PERIOD, VerifierEmbedding
from kwsd.kernels.arrays import RATE, Floats, Seconds
from kwsd.spot.search.normalisation import Normaliser
from kwsd.spot.search.viterbi import duration_cost
from kwsd.spot.training import unit_rows
from kwsd.spot.verify.rescorer import CONTEXT_FRAMES, Match

MAX_MATCH_SECONDS = 6.0

_LEAD_SECONDS, _TAIL_SECONDS = 0.26, 0.28  # A live clip has about this much audio before and after its match.
_GRID_SECONDS = 0.16  # Live clips start on this grid, so that keywords which match one sound share one clip.


def clip_start(first_frame_end: float, now: float) -> float:
    """Return when the clip starts for a match in a stream. All times are in seconds."""
    wanted = max(first_frame_end, now - MAX_MATCH_SECONDS) - PERIOD - _LEAD_SECONDS
    return max(math.floor(wanted / _GRID_SECONDS + 0.501) * _GRID_SECONDS, 0)


@dataclass(frozen=True)
class EncodedClip:
    """The verifier embedding of a stretch of audio."""

    frames: Floats
    first: float  # The first frame ends at this time, in seconds.

    def at(self, times: Seconds) -> Floats:
        """Return the frames that end nearest to `times`."""
        return self.frames[np.rint((times - self.first) / PERIOD).astype(int).clip(0, len(self.frames) - 1)]


@dataclass(frozen=True, kw_only=True)
class JointMatch(Match):
    """A match of both stages' frames side by side, with what each stage saw alone. Each array has a row per frame."""

    first_stage: Match
    embeddings: Floats
    verifier_references: Floats
    posteriors: Floats


@dataclass(frozen=True, eq=False)
class SecondStage:
    """The verifier embedding, its phonemes, the normalisation of its state scores, and its share of the joint score."""

    embedding: VerifierEmbedding
    phonemes: PhonemeClassifier
    normaliser: Normaliser
    weight: float  # 0 to 1

    def encode(self, samples: Floats, start: float, grid_time: float) -> EncodedClip:
        """Encode audio that begins at `start` seconds, with the frames aligned so that one ends at `grid_time`."""
        first = start + (grid_time - start + 1e-6) % PERIOD
        ends = first + np.arange(len(samples) / RATE // PERIOD + 1) * PERIOD
        return EncodedClip(self.embedding(samples, ends - PERIOD / 2 - start), first)

    def encode_around(self, recording: Floats, times: Seconds) -> EncodedClip:
        """Encode the part of a recording that a stream would, for a match whose frames end at `times`."""
        start, end = max(times[0] - PERIOD - _LEAD_SECONDS, 0), times[-1] + _TAIL_SECONDS
        return self.encode(recording[round(start * RATE) : round(end * RATE)], start, times[0])

    def joint(self, match: Match, embeddings: Floats) -> JointMatch:
        """Append the verifier's frames and state weights to the first stage's, and align and score them together."""
        frames = unit_rows(embeddings)
        references = self.normaliser.references(None, frames, frames, np.arange(2))[:, 0]
        a, b = np.sqrt([1 - self.weight, self.weight], dtype=np.float32)  # Both frames and weights are scaled by these.
        joint = JointMatch(
            replace(match.hmm, weights=np.hstack([a * match.hmm.weights, b * match.hmm.verifier_weights])),
            0.0,
            np.pad(np.hstack([a * match.frames[:, :PHONETIC_DIM], b * frames]), ((CONTEXT_FRAMES, 0), (0, 0))),
            a**2 * match.references + b**2 * references,
            match.times,
            first_stage=match,
            embeddings=embeddings,
            verifier_references=references,
            posteriors=self.phonemes(embeddings),
        )
        return replace(joint, score=float(joint.state_scores.mean()) - duration_cost(joint.hmm, joint.durations))
