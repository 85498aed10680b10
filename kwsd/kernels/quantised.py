"""Matrices with weights quantised to eight bits, and their products with many rows at once."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kwsd.kernels.arrays import Floats
from kwsd.kernels.jit import kernel
from kwsd.kernels.products import accumulate_four
from kwsd.kernels.simd import LANES, load, multiply_add, store, zeros

Codes = NDArray[np.uint8]


class Quantised(NamedTuple):
    """A linear layer with 8-bit weights, which computes x @ ((codes - zero) * scales) + bias."""

    codes: Codes  # (blocks, inputs, LANES)
    zero: float
    scales: Floats  # (outputs,)
    bias: Floats

    @classmethod
    def from_codes(cls, codes: Codes, zero: Any, scales: Any, bias: Any = 0.0) -> "Quantised":
        """Make a layer from `codes` of shape (inputs, outputs), where outputs is a multiple of LANES."""
        inputs, outputs = codes.shape
        blocks = codes.reshape(inputs, -1, LANES).transpose(1, 0, 2).copy()
        return cls(blocks, float(zero), np.full(outputs, scales, np.float32), np.full(outputs, bias, np.float32))

    @classmethod
    def from_floats(cls, matrix: Floats, bias: Any = 0.0) -> "Quantised":
        """Quantise a matrix. This is exact if the matrix was itself made from 8-bit codes."""
        minimum, scale = float(matrix.min()), float(np.ptp(matrix)) / 255
        return cls.from_codes(np.rint((matrix - minimum) / scale).astype(np.uint8), -minimum / scale, scale, bias)

    @classmethod
    def rounded(cls, matrix: Floats, bias: Any) -> "Quantised":
        """Quantise any matrix. Each output gets a scale of its own, so that little precision is lost."""
        scales = np.abs(matrix).max(axis=0) / 127
        return cls.from_codes((matrix / scales + np.float32(128.5)).astype(np.uint8), 128, scales, bias)

    def plus(self, change: Floats) -> "Quantised":
        return self.rounded(self.matrix() + change, self.bias)

    def matrix(self) -> Floats:
        """Return the weights as floats, (inputs, outputs)."""
        return (self.codes.transpose(1, 0, 2).reshape(-1, len(self.scales)) - np.float32(self.zero)) * self.scales

    def __call__(self, x: Floats, stride: int = 1) -> Floats:
        """Turn (rows, values) into (rows, outputs). A matrix whose inputs span several rows is a convolution."""
        (blocks, inputs, _), hop = self.codes.shape, stride * x.shape[1]
        out = np.empty((max((x.size - inputs) // hop + 1, 0), blocks * LANES), np.float32)
        flat, weights = np.ascontiguousarray(x, np.float32).ravel(), np.empty(inputs * LANES, np.float32)
        _strided_product(flat, hop, self.codes.reshape(blocks, -1), self.zero, self.scales, self.bias, weights, out)
        return out


@kernel
def _strided_product(
    x: Floats, stride: int, codes: Codes, zero: float, scales: Floats, bias: Floats, weights: Floats, out: Floats
) -> None:
    """Dequantise one block of codes at a time into `weights`, and apply it to every row while it is in the cache."""
    (blocks, size), last, empty = codes.shape, len(out) - 1, zeros()
    for block in range(blocks):
        for k in range(size):
            weights[k] = np.float32(codes[block, k]) - np.float32(zero)
        for row in range(0, last + 1, 4):
            rows = (row, min(row + 1, last), min(row + 2, last), min(row + 3, last))
            at = (rows[0] * stride, rows[1] * stride, rows[2] * stride, rows[3] * stride)
            sums = accumulate_four((empty, empty, empty, empty), x, at, weights, 0, size // LANES)
            for i in range(4):
                scaled = multiply_add(sums[i], load(scales, block * LANES), load(bias, block * LANES))
                store(out, (rows[i] * blocks + block) * LANES, scaled)
