"""Trains a keyword's HMM on augmented copies of its takes, and scores each take by leave-one-out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kwsd import progress
from kwsd.enroll.segment.takes import LEAD_SAMPLES, Take
from kwsd.enroll.train.augment import TEST_CONDITIONS, augment_take
from kwsd.enroll.train.calibrate import calibrated_model
from kwsd.features.front_end import FeatureStream
from kwsd.features.neural import NeuralFrontEnd
from kwsd.kernels.arrays import RATE, Floats, Ints, Seconds
from kwsd.spot.hmm import Hmm, align, state_means
from kwsd.spot.model import Model, Recipe
from kwsd.spot.offline import best_peaks, clip_matches
from kwsd.spot.search.pauses import PauseSkipper
from kwsd.spot.training import subtract_common_mean, unit_rows
from kwsd.spot.verify.measurements import calibrated_score
from kwsd.spot.verify.rescorer import CONTEXT_FRAMES, Match
from kwsd.spot.verify.second_stage import EncodedClip
from kwsd.spot.verify.speaker import speaker_vector

# These were set by hand.
_VERIFIER_COPIES = 21  # The second stage encodes this many copies in all, but at least each take's test conditions.
_MAX_LEAVE_ONE_OUT_TAKES = 8  # The model that scores a held-out take is trained on at most this many others.
_NOT_FOUND_SCORE = -10.0  # This is the calibrated score of a held-out take in which the search finds no word.


class SpokenModel(NamedTuple):
    """A model, and the calibrated score of each take under a model of the other takes."""

    model: Model
    held_out: Floats  # (takes, TEST_CONDITIONS)


class _EncodedTake(NamedTuple):
    """The features of a take's augmented copies, in all of which the word lies at the same time."""

    frames: Floats  # (copies, frames, values)
    clips: list[EncodedClip]  # The second stage encodes only the first few copies.
    word_frames: Ints  # These are the indices of the word's frames, without its pauses.
    times: Seconds  # These are the times at which those frames end.
    voiceprints: list[Floats]  # There is one for each test condition.
    snr: Floats  # dB, at the end of each copy


def spoken_model(name: str, recipe: Recipe, takes: Sequence[Take], false_wakes: Sequence[Floats]) -> SpokenModel:
    """Augment and encode the takes, train an HMM, calibrate it, and score each take with a model of the others."""
    rng, verifier_copies = np.random.default_rng(0), max(_VERIFIER_COPIES // len(takes), len(TEST_CONDITIONS))
    augmented = ((take, augment_take(take, takes, rng)) for take in progress.track("learning from the takes", takes))
    encoded = [_encode(recipe, take, copies, verifier_copies) for take, copies in augmented]
    hmm = _train_hmm(recipe, encoded)
    matches = [_forced_matches(recipe, hmm, take) for take in encoded]
    voices = _speaker_vectors(encoded) if isinstance(recipe.front_end, NeuralFrontEnd) else None
    model = calibrated_model(name, recipe, [hmm], matches, clip_matches(recipe, [hmm], false_wakes), voices)
    folds = [(take, [*encoded[i + 1 :], *encoded[:i]] or encoded) for i, take in enumerate(encoded)]
    held_out = np.array([_held_out_scores(model, *fold) for fold in progress.track("trying the takes", folds)])
    if recipe.voiceprint:
        model = replace(model, voiceprints=np.array([take.voiceprints for take in encoded]))
    return SpokenModel(model, held_out)


def _encode(recipe: Recipe, take: Take, copies: list[Floats], verifier_copies: int) -> _EncodedTake:
    """Run both stages over a take's copies. An extra copy goes first, to settle the gain and the normalisation."""
    front_end = recipe.front_end
    steps, features = FeatureStream([front_end], gated=False).feed(np.concatenate([copies[0], *copies]))
    frames = features[front_end].reshape(len(copies) + 1, -1, features[front_end].shape[1])[1:]
    lead, tail = (round(seconds * RATE) for seconds in recipe.margins)
    word_frames = np.arange(
        front_end.frame_at(LEAD_SAMPLES - lead), front_end.frame_at(LEAD_SAMPLES + len(take.word) + tail)
    )
    if recipe.vad:
        word_frames = word_frames[PauseSkipper().kept(recipe.vad(frames[0])[word_frames])]
    times, stage = (word_frames + 1) * front_end.period - front_end.lag, recipe.second_stage
    clips = [stage.encode_around(copy, times) for copy in copies[:verifier_copies]] if stage else []
    voiceprints = [recipe.voiceprint(c, times) for c in copies[: len(TEST_CONDITIONS)]] if recipe.voiceprint else []
    return _EncodedTake(frames, clips, word_frames, times, voiceprints, steps.snr.reshape(len(copies) + 1, -1)[1:, -1])


def _speaker_vectors(takes: Sequence[_EncodedTake]) -> Floats:
    return np.array([speaker_vector(take.frames[0, take.word_frames]) for take in takes])


def _mean_of_copies(copies: Floats) -> Floats:
    """Average the frames of a take's copies. The first copy, which is the clean one, counts three times."""
    return (copies.sum(axis=0) + 2 * copies[0]) / (len(copies) + 2)


def _train_hmm(recipe: Recipe, takes: Sequence[_EncodedTake]) -> Hmm:
    """Train the first stage's states, then average the verifier embeddings over the same alignment for the second's."""
    assert recipe.trainer
    examples = [_mean_of_copies(take.frames[:, take.word_frames]) for take in takes]
    hmm = recipe.trainer(examples)
    if not recipe.second_stage:
        return hmm
    durations = [align(hmm.scores(example), hmm.min_duration, hmm.max_duration) for example in examples]

    def mean_by_state(describe: Callable[[Floats], Floats]) -> Floats:
        rows = [_mean_of_copies(np.array([describe(clip.at(take.times)) for clip in take.clips])) for take in takes]
        return np.mean([state_means(*pair) for pair in zip(rows, durations, strict=True)], axis=0)

    means, posteriors = mean_by_state(unit_rows), mean_by_state(recipe.second_stage.phonemes)
    weights = subtract_common_mean(unit_rows(means), recipe.trainer.mean_subtraction)
    return replace(hmm, verifier_weights=weights, consistency=np.linalg.norm(means, axis=1), posteriors=posteriors)


def _forced_matches(recipe: Recipe, hmm: Hmm, take: _EncodedTake) -> list[Match]:
    """Return a match at the known place of the word in each copy, as a positive example for the rescorer."""
    word_frames = np.r_[take.word_frames[0] - CONTEXT_FRAMES : take.word_frames[0], take.word_frames]
    references = np.zeros(len(take.word_frames), np.float32)
    matches = [Match(hmm, 0.0, frames[word_frames], references, take.times) for frames in take.frames]
    if stage := recipe.second_stage:
        return [stage.joint(match, clip.at(take.times)) for match, clip in zip(matches, take.clips, strict=False)]
    return matches


def _held_out_scores(model: Model, take: _EncodedTake, others: Sequence[_EncodedTake]) -> Floats:
    """Return a take's calibrated score in each test condition, under an HMM that is trained on the other takes."""
    recipe, scores = model.recipe, np.full(len(TEST_CONDITIONS), _NOT_FOUND_SCORE)
    hmm = _train_hmm(recipe, others[:_MAX_LEAVE_ONE_OUT_TAKES])
    if model.speaker_vectors is not None:
        model = replace(model, speaker_vectors=_speaker_vectors(others))
    for i, frames in enumerate(take.frames[: len(TEST_CONDITIONS)]):
        # Two more steps give the search time to confirm a peak. The best peak of all may lie beside the word.
        peaks = best_peaks(recipe, [hmm], np.concatenate([frames, frames[: 2 * recipe.front_end.frames_per_step]]), 4)
        if peak := next((peak for peak in peaks if take.times[0] < (peak.start + peak.end) / 2 < take.times[-1]), None):
            stage = recipe.second_stage
            match = stage.joint(peak.match, take.clips[i].at(peak.match.times)) if stage else peak.match
            if recipe.scorer:
                scores[i] = calibrated_score(model, match, float(take.snr[i]))
            else:  # The rescorer is skipped, since its parameters were fitted to the HMM of all the takes.
                scores[i] = model.first_calibration.calibrate(peak.match.score)
    return scores
