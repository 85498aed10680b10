"""Test the streaming network against a reference run and plain arithmetic."""

import importlib.metadata
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kwsd.features import mel
from kwsd.features.embedding import add_embedding
from kwsd.features.network import LINEAR, Activation, Builder, Tap
from kwsd.store import paths, shipped
from tests.sounds import say, spaced


def test_the_streamed_network_matches_a_reference_run():
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    onnxruntime = pytest.importorskip("onnxruntime")
    if not any(importlib.metadata.distributions(name="local-wake")):
        pytest.skip("needs local-wake's ONNX file, which tools/test installs")
    samples = spaced(say("a reference run of the network"))
    session = onnxruntime.InferenceSession(paths.package_file("lwake", "models/speech-embedding.onnx"))
    expected = session.run(None, {"samples:0": samples[None, 640:]})[0][0, :, 0]

    builder, convolutions = Builder(), shipped.convolutions()
    source, blocks = add_embedding(builder, convolutions)
    network = builder.build(source, blocks[-1:])
    state, steps = network.new_state(), np.log(mel.magnitudes(samples) + np.float32(0.001))
    pooled = np.array([network.run(state, step[None]).reshape(2, 96).max(axis=0) for step in steps])
    weights, bias = convolutions[-1]
    actual = (np.hstack([pooled[:-2], pooled[1:-1], pooled[2:]]) @ weights.reshape(96, -1).T + bias)[7:]
    assert len(actual) > 30
    np.testing.assert_allclose(actual, expected[: len(actual)], atol=0.01)


@given(st.integers(0, 999), st.sampled_from([24, 48]), st.sampled_from([24, 72]), st.booleans())
def test_winograd_convolution_matches_plain_convolution(seed, inputs, channels, in_time):
    rng, builder = np.random.default_rng(seed), Builder()
    matrix, bias = rng.standard_normal((3 * inputs, channels), np.float32), rng.standard_normal(channels, np.float32)
    source = builder.tensor(4, 8, inputs, history=2)
    plain, tiled = (builder.tensor(4, 8, channels, history=0) for _ in range(2))
    taps = [Tap(source, row) for row in (-2, -1, 0)] if in_time else [Tap(source, 0, -1, 3)]
    builder.convolve(taps, matrix, bias, Activation(0.2, -3), plain)
    builder.convolve_winograd(source, in_time, matrix, bias, Activation(0.2, -3), tiled)
    network = builder.build(source, [plain, tiled])
    out = network.run(network.new_state(), rng.standard_normal((3, 4, 8 * inputs), np.float32)).reshape(12, 2, -1)
    assert out[:, 0].std() > 1
    np.testing.assert_allclose(out[:, 1], out[:, 0], atol=1e-3)


@given(st.integers(0, 999), st.sampled_from([1e-6, 1, 1e6]))
def test_half_precision_weights_are_each_within_a_256th(seed, size):
    rng, builder = np.random.default_rng(seed), Builder()
    matrix = (rng.standard_normal((24, 48)) * size * (rng.random((24, 48)) < 0.9)).astype(np.float32)
    source, out = builder.tensor(2, 1, 24, history=0), builder.tensor(2, 1, 48, history=0)
    builder.convolve([Tap(source, 0)], matrix, np.zeros(48), LINEAR, out)
    network = builder.build(source, [out])
    weights = network.run(network.new_state(), np.eye(24, dtype=np.float32).reshape(12, 2, 24)).reshape(24, 48)
    np.testing.assert_allclose(weights, matrix, rtol=1.01 / 256, atol=2e-20)
