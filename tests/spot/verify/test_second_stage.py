"""The encoder against its reference, and the bounds on its work."""

import os
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kwsd.audio.convert import db_to_amplitude, rms
from kwsd.enroll.segment.takes import locate_by_energy
from kwsd.features.encoder import Encoder
from kwsd.features.verifier_embedding import (
    PERIOD,
    VerifierEmbedding,
)
from kwsd.kernels.activations import gelu, layer_norm, tanh
from kwsd.kernels.arrays import RATE
from kwsd.kernels.quantised import Quantised
from kwsd.recipes import pretrained
from kwsd.spot.search.pauses import MAX_PAUSE_FRAMES, PauseSkipper
from kwsd.spot.training import unit_rows
from kwsd.spot.verify.budget import VerifierBudget
from kwsd.store import moonshine, shipped
from tests.programs import run
from tests.sounds import needs_corpus, recorded, say, spaced, write

needs_weights = pytest.mark.skipif(bool(moonshine.problem()), reason="needs the moonshine-voice package")


@given(st.integers(0, 999), st.floats(0.01, 30))
def test_the_activations_agree_with_numpy(seed, spread):
    x = np.random.default_rng(seed).normal(spread / 2, spread, (3, 48)).astype(np.float32)
    normalised = (x - x.mean(axis=1, keepdims=True)) / np.sqrt(x.var(axis=1, keepdims=True) + 1e-5)
    np.testing.assert_allclose(layer_norm(x), normalised, atol=1e-4)
    np.testing.assert_allclose(tanh(x.copy()), np.tanh(x), atol=1e-4)
    np.testing.assert_allclose(gelu(x.copy()), x / 2 * (1 + np.tanh(0.7978846 * (x + 0.044715 * x**3))), atol=1e-3)


@needs_weights
@needs_corpus
def test_the_encoder_matches_a_reference_run():
    """The reference rounds its activations to eight bits, so the two cannot agree exactly."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    session = pytest.importorskip("onnxruntime").InferenceSession(moonshine.path())
    gain = moonshine.weights()["SkipLayerNormalization"][0]
    for clip in recorded("keywords/crowd/anyone/computer", 0, 3):
        inputs = {"input_values": clip[None], "attention_mask": np.ones((1, len(clip)), np.int64)}
        expected, actual = session.run(None, inputs)[0][0], Encoder(moonshine.weights())(clip)[-1] * gain
        assert actual.shape == expected.shape
        assert np.linalg.norm(actual - expected) < 0.1 * np.linalg.norm(expected)


@given(st.integers(1, 11), st.integers(1, 9), st.integers(1, 3), st.integers(1, 3))
def test_a_quantised_matrix_slides_as_a_convolution_does(rows, channels, width, stride):
    rng = np.random.default_rng(0)
    x, codes = rng.standard_normal((rows + width, channels), np.float32), rng.integers(256, size=(width * channels, 48))
    windows = np.array([x[at : at + width].ravel() for at in range(0, rows + 1, stride)])
    matrix = Quantised.from_codes(codes.astype(np.uint8), 100, 0.01, np.arange(48))
    np.testing.assert_allclose(matrix(x, stride), windows @ (codes - 100) * 0.01 + np.arange(48), atol=1e-4)


@given(st.integers(0, 999), st.floats(0, 1))
def test_a_lora_update_survives_being_rounded_into_a_matrix(seed, size):
    rng = np.random.default_rng(seed)
    x, codes = rng.standard_normal((5, 30), np.float32), rng.integers(256, size=(30, 48), dtype=np.uint8)
    change, matrix = rng.normal(0, size, (30, 48)).astype(np.float32), Quantised.from_codes(codes, 100, 0.01, 7)
    meant = (codes - 100.0) * 0.01 + change
    assert (np.abs(matrix.plus(change).matrix() - meant) <= np.abs(meant).max(axis=0) / 253).all()
    np.testing.assert_allclose(matrix.plus(change)(x), x @ matrix.plus(change).matrix() + 7, atol=1e-4)


@needs_weights
@needs_corpus
def test_the_encoder_with_lora_follows_an_arabic_word_under_an_english_talker():
    def similarity(embedding):
        cosines = []
        for word, talk in zip(words, np.split(talker[: 16 * RATE], 8), strict=True):
            clip, middles = spaced(word, gap=0.3), np.arange(0.3, 0.3 + len(word) / RATE, PERIOD)
            mixed = clip + talk[: len(clip)] * (rms(word) * db_to_amplitude(-10) / rms(talk))
            cosines += list(np.vecdot(unit_rows(embedding(clip, middles)), unit_rows(embedding(mixed, middles))))
        return np.mean(cosines)

    words = [locate_by_energy(clip).word for clip in recorded("keywords/commands/ar01/options", 0, 8)]
    talker = np.concatenate(recorded("speech/librispeech", 0, 4))
    assert (
        similarity(pretrained.verifier_embedding())
        > similarity(VerifierEmbedding(Encoder(moonshine.weights()), shipped.arrays("verifier-head"))) + 0.1
    )


@given(st.integers(0, 999))
def test_hours_of_candidates_get_a_bounded_share_and_a_clear_call_still_gets_through(seed):
    rng, budget, seconds = np.random.default_rng(seed), VerifierBudget(), np.arange(0, 200, 0.08)
    paid = sum(1.5 * budget.grants(None, now, rng.exponential(1.5), 1.5) for now in seconds)
    assert 1.4 * 200 < paid < 1.5 * 200 + 42
    assert budget.grants(None, 200.5, 7.0, 1.5)
    assert budget.grants(None, 230, 0.0, 1.5)


def test_the_search_skips_a_pause_but_not_a_closure_or_a_long_silence():
    def skipped(frames):
        return np.flatnonzero(~PauseSkipper().kept(np.array([5, *[-5] * frames, 5], np.float32))).tolist()

    assert skipped(2) == []
    assert skipped(5) == [3, 4, 5]
    assert skipped(50) == list(range(3, MAX_PAUSE_FRAMES + 1))


@needs_weights
def test_with_the_wrong_weights_the_first_stage_listens_alone_and_says_so(enrolled, home):
    wrong = home / "packages/moonshine_voice" / moonshine.FILE
    wrong.parent.mkdir(parents=True)
    wrong.write_bytes(b"not the weights")
    (home / "packages/moonshine_voice/__init__.py").write_text("raise SystemExit('its code must never run')")
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(home / "packages"), *sys.path])}
    done = run("kwsd", "scan", "--only", "good morning", *write(home, spaced(say("good morning"))), env=env)
    assert "good morning" in done.stdout
    assert "first stage alone" in done.stderr
