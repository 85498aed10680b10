"""Enrols the scorer's keywords, plays calls, near phrases and background to them, and keeps every candidate.

The counts and shares were set by hand.
"""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from kwsd.audio.convert import db_to_amplitude, rms
from kwsd.enroll.segment.takes import Take
from kwsd.enroll.train import augment
from kwsd.enroll.train.spoken import spoken_model
from kwsd.enroll.train.typed import typed_model
from kwsd.kernels.arrays import RATE, Floats
from kwsd.recipes import registry
from kwsd.spot.candidates import CandidateStream
from kwsd.spot.decide.candidate import Candidate
from kwsd.spot.model import Model
from kwsd.spot.plan import Plan
from tools.training.data.augmentation import telephone_band
from tools.training.data.scenes import SCENE_SECONDS
from tools.training.scorer.cases import Case, half_of
from tools.training.work import Work

SHARDS = 20
BACKGROUND_PIECES = 135  # Each shard's keywords hear this many scenes' length of speech that they have not heard yet.
BACKGROUND_HOURS = BACKGROUND_PIECES * SCENE_SECONDS / 3600

# Each kind of clip is played so many times in each condition.
_PLAYS = {
    "call": {"quiet": 4, "mild": 2, "harsh": 10},
    "near phrase": {"quiet": 8, "mild": 3, "harsh": 2},
    "half": {"quiet": 2, "mild": 1},
}
_LEAD, _TAIL = RATE, RATE * 4 // 5  # samples before and after a phrase
_RUN_ON_SHARE, _TELEPHONE_SHARE = 0.2, 0.1


class Trial(NamedTuple):
    """What one model found in one clip. Each candidate in the background is a trial of its own."""

    source: str
    family: str
    kind: str  # a key of _PLAYS, or "background"
    condition: str
    model: Model
    candidates: list[Candidate]


def collect_shard(work: Work, shard: int) -> bytes:
    """Return the shard's trials, pickled, which is much faster than joblib for so many small arrays."""
    rng, cases = np.random.default_rng([8001, shard]), work.load("cases", mapped=True)[shard::SHARDS]
    trials, owners = [], dict[Model, Case]()
    for number, case in enumerate(cases):
        channel = telephone_band if rng.random() < _TELEPHONE_SHARE else np.asarray
        models = _enrol(f"{shard}-{number}", case, [channel(_take(work, word, rng)) for word in case.takes])
        owners |= dict.fromkeys(models, case)
        plan = Plan(models, {}, ())
        for kind, condition, samples in _clips(work, case, rng):
            found = find_candidates(plan, [channel(samples)])
            for model in models:
                own = [candidate for candidate in found if candidate.model is model]
                trials.append(Trial(case.source, case.family, kind, condition, model, own))
    background = _background(work, [case.text for case in cases if case.text], rng)
    for candidate in find_candidates(Plan(list(owners), {}, ()), background):
        case = owners[candidate.model]
        trials.append(Trial(case.source, case.family, "background", "", candidate.model, [candidate]))
    return pickle.dumps(without_recipes(trials))


def find_candidates(plan: Plan, pieces: Iterator[Floats] | Sequence[Floats]) -> list[Candidate]:
    """Return every confirmed peak that a stream verifies, whatever its score."""
    stream = CandidateStream(plan, lambda model, has_competitor: True, budget_per_keyword=True)
    blocks = (piece[at : at + 2 * RATE] for piece in pieces for at in range(0, len(piece), 2 * RATE))
    return [candidate for block in blocks for candidate in stream.feed(block)[0]]


def without_recipes(trials: Sequence[Trial]) -> list[Trial]:
    """Take the networks out of the trials' models, so that they can be stored."""
    nothing: Any = None
    bare = {trial.model: replace(trial.model, recipe=nothing) for trial in trials}
    return [
        trial._replace(model=bare[trial.model], candidates=[replace(c, model=bare[c.model]) for c in trial.candidates])
        for trial in trials
    ]


def _enrol(name: str, case: Case, recordings: Sequence[Floats]) -> list[Model]:
    spoken, typed = (replace(recipe, scorer=None, voiceprint=None) for recipe in (registry.default(), registry.typed()))
    takes = [Take(samples, _LEAD, len(samples) - _TAIL) for samples in recordings]
    models = [spoken_model(f"{name} spoken", spoken, takes, ()).model]
    return [*models, typed_model(f"{name} typed", typed, [case.pronunciation])] if case.pronunciation else models


def _take(work: Work, word: Floats, rng: Generator) -> Floats:
    return _heard(work, np.pad(word, (_LEAD, _TAIL)), "quiet" if rng.random() < 0.75 else "mild", rng)


def _clips(work: Work, case: Case, rng: Generator) -> Iterator[tuple[str, str, Floats]]:
    phrases = {"call": case.calls, "near phrase": case.near_phrases, "half": [half_of(c, rng) for c in case.calls]}
    for kind, plays in _PLAYS.items():
        conditions = [condition for condition, count in plays.items() for _ in range(count)] if phrases[kind] else []
        for condition, index in zip(conditions, rng.permutation(len(conditions)), strict=True):
            phrase = augment.change_speed(phrases[kind][index % len(phrases[kind])], rng.uniform(0.96, 1.04))
            samples = np.pad(phrase, (_LEAD, _TAIL))
            for side in slice(_LEAD), slice(-_TAIL, None):
                if rng.random() < _RUN_ON_SHARE / (1 if side.start else 2):
                    samples[side] = work.augment.talker(len(samples[side]), rng)
            yield kind, condition, _heard(work, samples, condition, rng)


def _heard(work: Work, samples: Floats, condition: str, rng: Generator) -> Floats:
    if condition == "quiet":
        samples = augment.convolve(np.roll(samples, -128), augment.random_filter(rng, 2))
        samples = samples + augment.noise(rng, len(samples)) * db_to_amplitude(-rng.uniform(28, 55))
    else:
        samples = work.augment(samples, rng, condition == "harsh", min_talker_snr=-3)
    return np.asarray(samples * augment.SPEECH_RMS, np.float32)


def _background(work: Work, keywords: Sequence[str], rng: Generator) -> Iterator[Floats]:
    """Yield dense speech that holds none of the keywords' texts, in every condition."""
    sentences = [u for u in work.scenes.sentences if u.words and not any(text in u.text for text in keywords)]
    for _ in range(BACKGROUND_PIECES):
        speech = np.concatenate([sentences[i].samples[RATE // 4 :] for i in rng.integers(len(sentences), size=12)])
        speech = augment.change_speed(speech[: round(1.2 * SCENE_SECONDS * RATE)], rng.uniform(0.88, 1.12))
        speech = np.resize(speech, SCENE_SECONDS * RATE)
        yield _heard(work, speech / rms(speech), rng.choice(["quiet", "mild", "harsh"], p=[0.35, 0.25, 0.4]), rng)
