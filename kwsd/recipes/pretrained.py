"""Loads the shipped models and background frames, and builds the objects that run them."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from kwsd.features.encoder import Encoder
from kwsd.features.front_end import FrontEnd
from kwsd.features.multichannel.postfilter import build_network
from kwsd.features.network import Network
from kwsd.features.neural import NeuralFrontEnd
from kwsd.features.phoneme_classifier import PhonemeClassifier
from kwsd.features.vad import Vad
from kwsd.features.verifier_embedding import PERIOD, VerifierEmbedding
from kwsd.features.voiceprint import Voiceprint
from kwsd.kernels.arrays import Floats, Ints, Seconds
from kwsd.recipes.phoneme_states import PhonemeStates
from kwsd.spot.verify.scorer import Scorer
from kwsd.store import moonshine, shipped

_DERIVED_BACKGROUND_SECONDS = 1800  # A front end that derives its own background gets this much, for speed.


@functools.cache
def neural() -> NeuralFrontEnd:
    return NeuralFrontEnd(shipped.convolutions(), shipped.arrays("head"))


@functools.cache
def postfilter() -> Network:
    return build_network(shipped.arrays("postfilter"))


def voiceprint() -> Voiceprint:
    return Voiceprint(neural(), shipped.arrays("voiceprint"))


def vad() -> Vad:
    return Vad(shipped.arrays("vad"))


def verifier_embedding() -> VerifierEmbedding | None:
    """Return the second stage's network, or None if the encoder's weights are unavailable."""
    if moonshine.problem():
        return None
    adapted = Encoder(moonshine.weights()).with_lora(shipped.arrays("verifier-lora"))
    return VerifierEmbedding(adapted, shipped.arrays("verifier-head"))


def phoneme_classifier() -> PhonemeClassifier:
    return PhonemeClassifier(shipped.arrays("phoneme-classifier"))


def scorer(*, second_stage: bool) -> Scorer:
    return Scorer(shipped.arrays("scorer" if second_stage else "scorer-first-stage"))


def phoneme_states() -> PhonemeStates:
    return PhonemeStates(shipped.arrays("phoneme-states"))


def verifier_cohort() -> Floats:
    return shipped.arrays("verifier-head")["cohort"]


def cohort(front_end: FrontEnd) -> Floats:
    """Return the weights of the background states that rank normalisation compares with."""
    return shipped.arrays("cohorts")[front_end.name]


@functools.lru_cache(maxsize=1)
def background(front_end: FrontEnd) -> Floats:
    """Return frames of speech and noise that hold no keyword, against which enrolment sets a threshold."""
    source = front_end.source or front_end
    stored = shipped.arrays(f"background-{source.name}")
    count = round(_DERIVED_BACKGROUND_SECONDS / source.period) if front_end.source else None
    frames = source.restore_derived(_dequantise(stored, slice(count)))
    if front_end is source:
        return frames
    state = front_end.new_state()
    return np.concatenate([front_end.run(state, frames[at : at + 512]) for at in range(0, len(frames), 512)])


def verifier_background(times: Seconds) -> Floats:
    """Return the verifier embeddings of the same background, for the frames that end at these times."""
    rows = np.rint((times + NeuralFrontEnd.lag) / PERIOD).astype(np.int64) - 1
    return _dequantise(_stored_verifier_background(), rows)


@functools.cache
def _stored_verifier_background() -> dict[str, Any]:
    return shipped.arrays("background-verifier")


def _dequantise(stored: Mapping[str, Any], rows: slice | Ints) -> Floats:
    pairs = stored["levels"][np.stack([np.arange(256) // 16, np.arange(256) % 16], axis=1)]  # A byte holds two values.
    frames = pairs.view(np.uint64).ravel()[stored["codes"][rows]].view(np.float32)
    frames *= stored["spread"]
    frames += stored["mean"]
    return frames
