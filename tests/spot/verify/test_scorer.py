"""The measurements of real matches, and the shipped scorers' response to them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kwsd.recipes import pretrained
from kwsd.spot.detector import Detector, TracedStream
from kwsd.spot.verify.measurements import ByState, Overall, VerifierByState, measure
from kwsd.spot.verify.scorer import Measurements
from kwsd.store import moonshine
from tests.sounds import say, spaced

pytestmark = pytest.mark.skipif(bool(moonshine.problem()), reason="needs the moonshine-voice package")

STATE_NAMES = ByState._fields + VerifierByState._fields


def best_candidate(models, samples):
    stream = TracedStream(Detector(models).plan, near_misses=True)
    found = []
    for block in np.array_split(samples, len(samples) // 16000):
        stream.feed(block)
        found += stream._candidates
    return max(found, key=lambda candidate: candidate.score)


def by_name(candidate):
    measured = measure(candidate.model, candidate.match, candidate.snr)
    return dict(zip(STATE_NAMES, measured.by_state.T, strict=True))


@pytest.fixture(scope="module")
def call(built):
    return best_candidate(built["hey computer"].models, spaced(say("hey computer")))


def test_the_phoneme_ratio_falls_where_the_wrong_sound_is(built, call):
    wrong = best_candidate(built["hey computer"].models, spaced(say("hey consumer")))
    drop = by_name(call)["phoneme_ratio"] - by_name(wrong)["phoneme_ratio"]
    assert drop.argmax() > len(drop) / 3
    assert drop.max() > 2 > 4 * drop[: len(drop) // 3].mean()


def test_only_the_states_at_a_skipped_pause_are_marked(built):
    models = built["good morning"].models
    assert not by_name(best_candidate(models, spaced(say("good morning"))))["beside_pause"].any()
    marked = by_name(best_candidate(models, spaced(say("good"), say("morning"), gap=0.6)))["beside_pause"]
    assert 1 <= np.count_nonzero(marked) <= 4
    assert not marked[[0, -1]].any()


@pytest.mark.parametrize("second_stage", [True, False])
@given(seed=st.integers(0, 999))
def test_a_better_match_never_scores_lower_and_less_noise_never_higher(call, second_stage, seed):
    rng, scorer = np.random.default_rng(seed), pretrained.scorer(second_stage=second_stage)
    measured = measure(call.model, call.match if second_stage else call.match.first_stage, call.snr)
    by_state, overall = (values + rng.normal(0, 0.2, values.shape) for values in measured)
    score = scorer(Measurements(by_state, overall))
    for column, name in enumerate(STATE_NAMES[: by_state.shape[1]]):
        if name.endswith(("_score", "_cosine", "_ratio", "_overlap")):
            better = by_state.copy()
            better[rng.integers(len(better)), column] += rng.random()
            assert scorer(Measurements(better, overall)) >= score
    for name, sign in {"score": 1, "first_stage_score": 1, "snr_db": -1, "same_speaker": -1}.items():
        better = overall.copy()
        better[Overall._fields.index(name)] += sign * rng.random()
        assert scorer(Measurements(by_state, better)) >= score
