"""The encoder of the Moonshine tiny speech recogniser (Jeffries et al., 2024): 3 convolutions, 6 transformer layers.

It attends over a whole clip at once, so it cannot stream, and runs only on candidates.
"""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from kwsd.kernels.activations import gelu, layer_norm, tanh
from kwsd.kernels.arrays import Floats
from kwsd.kernels.products import pack, product
from kwsd.kernels.quantised import Quantised

WIDTH = 288  # values in a frame
HOP = 384  # samples from one frame to the next
WINDOW = 895  # samples that a frame covers
HEADS = 8  # attention heads

_LAYERS = 6
_STRIDES = 64, 3, 2
_ROTARY_DIM = 32  # The rotary position embedding rotates this many of a head's 36 values, in adjacent pairs.
_ROTARY_FREQUENCIES = 10000.0 ** (-np.arange(0, _ROTARY_DIM, 2) / _ROTARY_DIM)
# The first convolution's 288 filters span about this many dimensions. Projecting on them changes the verifier embedding
# by 0.1 %, and saves the second convolution two thirds of its work.
_FILTER_RANK = 96
_RIDGE = 0.02  # This share of the filters' mean variance stands for what their tanh adds in the other dimensions.


class _Layer(NamedTuple):
    """A pre-norm transformer layer. The names of its matrices are also the keys of the shipped LoRA adapter."""

    attention_gain: Floats  # of the layer norm before attention
    query: Quantised
    key: Quantised
    value: Quantised
    attended: Quantised  # attention's output projection
    widening_gain: Floats  # of the layer norm before the feed-forward network
    widening: Quantised  # the feed-forward network's first matrix
    narrowing: Quantised  # the feed-forward network's second matrix


class Encoder:
    """The encoder, with 8-bit weights. `weights` has the constant inputs of each node of its ONNX graph, by name."""

    def __init__(self, weights: Mapping[str, list[Any]]) -> None:

        def convolution(name: str) -> Quantised:
            kernels, *bias = weights[f"/{name}/Conv"]  # (outputs, inputs, time)
            return Quantised.from_floats(kernels.transpose(2, 1, 0).reshape(-1, len(kernels)), *bias)

        def matrix(name: str) -> Quantised:
            codes, scale, zero, *bias = weights[f"{name}/MatMul_quant"]
            return Quantised.from_codes(codes, zero, scale, *bias)

        def gain(name: str) -> Floats:
            return np.array(weights[f"{name}/LayerNormalization"][0])

        def layer(name: str) -> _Layer:
            attention = [matrix(f"{name}/self_attn/{part}_proj") for part in ("q", "k", "v", "o")]
            feed_forward = [matrix(f"{name}/mlp/{part}") for part in ("fc1", "fc2")]
            attention_gain, widening_gain = gain(f"{name}/input_layernorm"), gain(f"{name}/post_attention_layernorm")
            return _Layer._make([attention_gain, *attention, widening_gain, *feed_forward])

        self._first, second, self._third = (convolution(f"conv{i}") for i in (1, 2, 3))
        group_gain, group_bias = (weights[f"/groupnorm/{node}"][0].flatten() for node in ("Mul", "Add"))
        self._projection, self._second = _factorise(self._first, group_gain, group_bias, second)
        self.layers = [layer(f"/layers.{i}") for i in range(_LAYERS)]

    def with_lora(self, adapter: Mapping[str, Floats]) -> "Encoder":
        """Return a copy with a LoRA adapter merged in: each matrix gains `LAYER.MATRIX.down @ LAYER.MATRIX.up`."""

        def merge(name: str, old: Any) -> Any:
            if not isinstance(old, Quantised):
                return old
            down, up = (adapter[f"{name}.{half}"].astype(np.float32) for half in ("down", "up"))
            return old.plus(down @ up)

        encoder = copy.copy(self)
        encoder.layers = [
            _Layer(*(merge(f"{i}.{name}", old) for name, old in layer._asdict().items()))
            for i, layer in enumerate(self.layers)
        ]
        return encoder

    def __call__(self, samples: Floats) -> list[Floats]:
        """Return each layer's (frames, WIDTH) for at least WINDOW samples, after a layer norm without gain."""
        x = self.run_convolutions(samples)
        outputs, rotations = [layer_norm(x)], rotary_positions(len(x))
        for layer in self.layers:
            x += layer.attended(_attention(layer, outputs[-1] * layer.attention_gain, rotations))
            x += layer.narrowing(gelu(layer.widening(layer_norm(x) * layer.widening_gain)))
            outputs.append(layer_norm(x))
        return outputs[1:]

    def run_convolutions(self, samples: Floats) -> Floats:
        """Run the three convolutions, and return the first transformer layer's input, (frames, WIDTH)."""
        x = tanh(self._first(samples[:, None], _STRIDES[0]))
        x = product(layer_norm(x.reshape(1, -1)).reshape(x.shape), self._projection)
        return gelu(self._third(gelu(self._second(x, _STRIDES[1])), _STRIDES[2]))


def _factorise(first: Quantised, gain: Floats, bias: Floats, second: Quantised) -> tuple[Floats, Quantised]:
    """Split the group norm's gain and the second convolution into a projection and a narrower convolution.

    The projection loses least of the second convolution's output, if the input of the first is white noise.
    """
    filters, taps = first.matrix().astype(float) * gain, second.matrix().reshape(-1, WIDTH, len(second.bias))
    covariance = filters.T @ filters
    root = np.linalg.cholesky(covariance + np.eye(WIDTH) * (_RIDGE * covariance.diagonal().mean()))
    basis = np.linalg.eigh(root.T @ sum(tap @ tap.T for tap in taps) @ root).eigenvectors[:, -_FILTER_RANK:]
    narrow = (root @ basis).T.astype(np.float32) @ taps
    scales = np.abs(narrow).max(axis=(0, 2))  # Inputs of one size suffer least from quantisation.
    projection = gain[:, None] * np.linalg.solve(root.T, basis) * scales
    matrix = (narrow / scales[:, None]).reshape(-1, len(second.bias))
    return pack(projection), Quantised.rounded(matrix, second.bias + bias @ taps.sum(axis=0))


def rotary_positions(frames: int) -> Any:
    """Return (frames, 1, pairs): the complex factors of the rotary position embedding (RoPE)."""
    rotations = np.ones((frames, 1, WIDTH // HEADS // 2), np.complex64)
    rotations[:, 0, : len(_ROTARY_FREQUENCIES)] = np.exp(1j * np.outer(np.arange(frames), _ROTARY_FREQUENCIES))
    return rotations


def _attention(layer: _Layer, x: Floats, rotations: Any) -> Floats:
    queries, keys, values = (matrix(x).reshape(len(x), HEADS, -1) for matrix in (layer.query, layer.key, layer.value))
    for vectors in (queries, keys):
        vectors.view(np.complex64)[...] *= rotations
    weights = keys.transpose(1, 0, 2) @ (queries.transpose(1, 2, 0) * np.float32(queries.shape[2] ** -0.5))
    weights -= weights.max(axis=1, keepdims=True)
    np.exp(weights.clip(-60), out=weights)  # The clipping avoids denormal numbers, which are slow.
    weights /= weights.sum(axis=1, keepdims=True)
    return (weights.transpose(0, 2, 1) @ values.transpose(1, 0, 2)).transpose(1, 0, 2).reshape(x.shape)
