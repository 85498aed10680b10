"""The named measurements of a match, from which the scorer decides how surely it is the keyword."""

import math
from typing import NamedTuple

import numpy as np

from kwsd.features.verifier_embedding import PERIOD
from kwsd.kernels.arrays import Floats
from kwsd.spot.hmm import state_means
from kwsd.spot.model import Model
from kwsd.spot.verify.rescorer import Match
from kwsd.spot.verify.scorer import Measurements
from kwsd.spot.verify.second_stage import JointMatch
from kwsd.spot.verify.speaker import speaker_similarity

_MAX_SNR_DB = 50.0  # Above this, less noise makes no difference to the scores.
_POSTERIOR_FLOOR = 1e-3  # This bounds what one frame can take from the phoneme ratio.


class ByState(NamedTuple):
    """The measurements of each state of the HMM, over the frames that are aligned to it."""

    first_stage_score: Floats
    duration: Floats  # the logarithm of its ratio to the state's mean
    skipped: Floats
    beside_pause: Floats  # The search dropped a pause here, and the frames at its edges match no sound well.
    near_start: Floats  # The states at both ends overlap whatever comes before and after the word.
    near_end: Floats
    typed: Floats


class VerifierByState(NamedTuple):
    """More of those, which need the second stage."""

    verifier_score: Floats
    verifier_cosine: Floats  # the same, without rank normalisation
    worst_frame: Floats  # the lowest joint score
    phoneme_ratio: Floats  # the log likelihood of the state's phonemes over that of the best phoneme (Szöke et al.)
    phoneme_overlap: Floats  # the Bhattacharyya coefficient of the state's phoneme posteriors and the frames'
    embedding_norm: Floats  # Noise lowers it.
    mean_embedding_norm: Floats
    pause: Floats  # the posterior of a pause
    expected_pause: Floats
    consistency: Floats  # How well the state matched its own training frames is how well it can be expected to match.
    expected_certainty: Floats  # the posterior of the state's likeliest phoneme


class Overall(NamedTuple):
    """The measurements of the whole match."""

    score: float  # of both stages, calibrated on the keyword's background
    first_stage_score: float
    background_score: float  # The background reaches this raw score. It is high for a keyword that is like many words.
    length: float  # the logarithm of the number of states
    pace: float  # the logarithm of the frames over the mean durations
    snr_db: float
    same_speaker: float  # the likeness of the voice to the nearest take's
    typed: float


def calibrated_score(model: Model, match: Match, snr_db: float) -> float:
    """Return the final score of a match, before any veto."""
    if model.recipe.scorer:
        return model.recipe.scorer(measure(model, match, snr_db))
    return model.final_calibration.calibrate(model.recipe.rescorer.rescore(model.fitted, match))


def measure(model: Model, match: Match, snr_db: float) -> Measurements:
    """Return the values of `ByState`, then those of `VerifierByState` if the match has them, and of `Overall`."""
    first = match.first_stage if isinstance(match, JointMatch) else match
    voices = model.speaker_vectors
    overall = Overall(
        score=model.final_calibration.calibrate(match.score) if match is not first else 0.0,
        first_stage_score=model.first_calibration.calibrate(first.score),
        background_score=(model.first_calibration if match is first else model.final_calibration).raw_at_zero,
        length=math.log(len(match.hmm)),
        pace=math.log(len(match.frames) / match.hmm.mean_duration.sum()),
        snr_db=min(snr_db, _MAX_SNR_DB),
        same_speaker=0.0 if voices is None else speaker_similarity(voices, first.frames),
        typed=voices is None,
    )
    by_state = [
        *_by_state(first, match, overall),
        *(_verifier_by_state(match) if isinstance(match, JointMatch) else ()),
    ]
    return Measurements(np.array(by_state, np.float32).T, np.array(overall, np.float32))


def _by_state(first: Match, aligned: Match, overall: Overall) -> ByState:
    durations, nearness = aligned.durations, 0.5 ** np.arange(len(aligned.hmm), dtype=np.float32)
    gaps = np.diff(aligned.times) > 1.5 * PERIOD
    edges = np.convolve(np.r_[gaps, False], np.ones(3, np.float32))[1:-1]
    return ByState(
        first_stage_score=state_means(first.scores, durations).diagonal(),
        duration=np.log(durations.clip(1) / aligned.hmm.mean_duration),
        skipped=(durations == 0).astype(np.float32),
        beside_pause=state_means(edges[:, None], durations)[:, 0],
        near_start=nearness,
        near_end=nearness[::-1],
        typed=np.full(len(durations), overall.typed, np.float32),
    )


def _verifier_by_state(match: JointMatch) -> VerifierByState:
    def own(by_frame_and_state: Floats) -> Floats:
        return state_means(by_frame_and_state, match.durations).diagonal()

    hmm, posteriors, norms = match.hmm, match.posteriors, np.linalg.norm(match.embeddings, axis=1)
    best, expected = posteriors.max(axis=1), hmm.posteriors.max(axis=1)
    cosines = own(match.embeddings / norms[:, None] @ hmm.verifier_weights.T)
    by_frame = np.stack([match.verifier_references, norms, posteriors[:, 0]], axis=1)
    references, embedding_norm, pause = state_means(by_frame, match.durations).T
    starts = (match.durations.cumsum() - match.durations).clip(0, len(norms) - 1)
    worst = np.minimum.reduceat(match.scores[np.arange(len(norms)), match.path], starts)
    return VerifierByState(
        verifier_score=cosines - references,
        verifier_cosine=cosines,
        worst_frame=np.where(match.durations, worst, match.state_scores),
        phoneme_ratio=own(np.log(posteriors @ hmm.posteriors.T / np.outer(best, expected) + _POSTERIOR_FLOOR)),
        phoneme_overlap=own(np.sqrt(posteriors) @ np.sqrt(hmm.posteriors.T)),
        embedding_norm=embedding_norm,
        mean_embedding_norm=np.full(len(hmm), norms.mean()),
        pause=pause,
        expected_pause=hmm.posteriors[:, 0],
        consistency=hmm.consistency,
        expected_certainty=expected,
    )
