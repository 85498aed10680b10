"""A model from takes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kwsd.enroll.calibrate import calibrated
from kwsd.enroll.matching import best_peaks
from kwsd.enroll.takes import AFTER, BEFORE, Take, copies
from kwsd.features.front_end import features_of
from kwsd.features.neural import Neural
from kwsd.kernels.arrays import RATE, Floats
from kwsd.spot.hmm import Hmm
from kwsd.spot.model import Model, Recipe
from kwsd.spot.verify import CONTEXT, Match
from kwsd.spot.voice import voice_of

_HELD_OUT = 5  # takes, at most


def spoken_model(name: str, recipe: Recipe, takes: Sequence[Take], false_wakes: Sequence[Floats]) -> Model:
    assert recipe.trainer
    rng = np.random.default_rng(0)
    heard = [_frames(recipe, copies(take, takes, rng)) for take in takes]
    words = [frames[:, _word_with_context(recipe, take)] for frames, take in zip(heard, takes, strict=True)]
    # A take's copies are in step with it, so their mean is one example. The clean one counts twice.
    examples = [((word.sum(axis=0) + word[0]) / (len(word) + 1))[CONTEXT:] for word in words]
    hmm = recipe.trainer(examples)
    matches = [[Match(hmm, 0.0, frames, np.zeros(len(frames) - CONTEXT, np.float32)) for frames in w] for w in words]
    model = calibrated(name, recipe, [hmm], matches, _clip_matches(recipe, hmm, false_wakes))

    held_out = [
        model.first_pass.evidence(peak.match.score)
        for i in range(0, len(takes), -(-len(takes) // _HELD_OUT))
        for peak in best_peaks(recipe, [recipe.trainer(examples[:i] + examples[i + 1 :] or examples)], heard[i][0], 1)
    ]
    voices = np.array([voice_of(word[0, CONTEXT:]) for word in words]) if isinstance(recipe.front_end, Neural) else None
    return replace(model, voices=voices, usual_evidence=float(np.median(held_out or [0])))


def _clip_matches(recipe: Recipe, hmm: Hmm, clips: Sequence[Floats]) -> list[Match]:
    """The part of each clip that is most like the keyword."""
    heard = (features_of(recipe.front_end, np.pad(clip, (0, 2 * AFTER))) for clip in clips)
    return [peak.match for frames in heard for peak in best_peaks(recipe, [hmm], frames, 1)]


def _frames(recipe: Recipe, made: list[Floats]) -> Floats:
    """(copies, frames, values). One copy goes first unused, to settle the gain and the normalisation."""
    frames = features_of(recipe.front_end, np.concatenate([made[0], *made]))
    return frames.reshape(len(made) + 1, -1, frames.shape[1])[1:]


def _word_with_context(recipe: Recipe, take: Take) -> slice:
    lead, tail = (round(seconds * RATE) for seconds in recipe.margins)
    frame_at = recipe.front_end.frame_at
    return slice(frame_at(BEFORE - lead) - CONTEXT, frame_at(BEFORE + len(take.word) + tail))
