"""Matrices kept at eight bits a weight, and their products with many rows at once."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kwsd.kernels.arrays import Floats
from kwsd.kernels.jit import kernel
from kwsd.kernels.products import add_four
from kwsd.kernels.simd import LANES, load, multiply_add, store, zeros

Codes = NDArray[np.uint8]


class Quantised(NamedTuple):
    """x @ ((codes - zero) * scales) + bias"""

    codes: Codes  # (blocks, inputs, LANES)
    zero: float
    scales: Floats  # (outputs,)
    bias: Floats

    @classmethod
    def of_codes(cls, codes: Codes, zero: Any, scales: Any, bias: Any = 0.0) -> "Quantised":
        """`codes` is (inputs, outputs), the outputs a multiple of LANES."""
        inputs, outputs = codes.shape
        blocks = codes.reshape(inputs, -1, LANES).transpose(1, 0, 2).copy()
        return cls(blocks, float(zero), np.full(outputs, scales, np.float32), np.full(outputs, bias, np.float32))

    @classmethod
    def of_floats(cls, matrix: Floats, bias: Any = 0.0) -> "Quantised":
        """Exact for a matrix that was made from codes in the first place."""
        least, scale = float(matrix.min()), float(np.ptp(matrix)) / 255
        return cls.of_codes(np.rint((matrix - least) / scale).astype(np.uint8), -least / scale, scale, bias)

    def plus(self, change: Floats) -> "Quantised":
        """Each output gets a scale of its own, finer than a common one, so that rounding again costs little."""
        matrix = self.matrix() + change
        scales = np.abs(matrix).max(axis=0) / 127
        return self.of_codes((matrix / scales + np.float32(128.5)).astype(np.uint8), 128, scales, self.bias)

    def matrix(self) -> Floats:
        """(inputs, outputs)"""
        return (self.codes.transpose(1, 0, 2).reshape(-1, len(self.scales)) - np.float32(self.zero)) * self.scales

    def __call__(self, x: Floats, stride: int = 1) -> Floats:
        """(rows, values) to (rows, outputs). A matrix as tall as several rows slides over them: a convolution."""
        (blocks, inputs, _), apart = self.codes.shape, stride * x.shape[1]
        out = np.empty((max((x.size - inputs) // apart + 1, 0), blocks * LANES), np.float32)
        flat, weights = np.ascontiguousarray(x, np.float32).ravel(), np.empty(inputs * LANES, np.float32)
        _slide(flat, apart, self.codes.reshape(blocks, -1), self.zero, self.scales, self.bias, weights, out)
        return out


@kernel
def _slide(
    x: Floats, stride: int, codes: Codes, zero: float, scales: Floats, bias: Floats, weights: Floats, out: Floats
) -> None:
    """One block of codes at a time is made into `weights`, and serves every row while it is in the cache."""
    (blocks, size), last, nothing = codes.shape, len(out) - 1, zeros()
    for block in range(blocks):
        for k in range(size):
            weights[k] = np.float32(codes[block, k]) - np.float32(zero)
        for row in range(0, last + 1, 4):
            four = (row, min(row + 1, last), min(row + 2, last), min(row + 3, last))
            at = (four[0] * stride, four[1] * stride, four[2] * stride, four[3] * stride)
            sums = add_four((nothing, nothing, nothing, nothing), x, at, weights, 0, size // LANES)
            for i in range(4):
                scaled = multiply_add(sums[i], load(scales, block * LANES), load(bias, block * LANES))
                store(out, (four[i] * blocks + block) * LANES, scaled)
