"""Matrix products for a few rows at a time, where a call to BLAS would cost more than the arithmetic."""

from typing import Any

import numpy as np

from kwsd.kernels.arrays import Floats
from kwsd.kernels.jit import inlined, kernel
from kwsd.kernels.simd import LANES, broadcast, load, multiply_add, store, zeros


def aligned(values: Any) -> Floats:
    """Return a float32 copy that starts on a cache line, so that no vector straddles two."""
    values = np.asarray(values)
    buffer = np.empty(values.size + 16, np.float32)
    skip = -buffer.ctypes.data % 64 // 4
    copy = buffer[skip : skip + values.size].reshape(values.shape)
    copy[...] = values
    return copy


def pack(matrix: Any) -> Floats:
    """Reorder (inputs, outputs) as (blocks, inputs, LANES), in which order the kernels read it. Pad with zeros."""
    inputs, outputs = matrix.shape
    padded = np.pad(matrix, ((0, 0), (0, -outputs % LANES)))
    return aligned(padded.reshape(inputs, -1, LANES).transpose(1, 0, 2))


@inlined
def accumulate_four(sums: Any, x: Floats, at: Any, weights: Floats, first: int, length: int) -> Any:
    """Add to four sums the products of one block of weights with four rows of `x`, which start at the indices `at`."""
    a, b, c, d = sums
    for k in range(length):
        row = load(weights, first + k * LANES)
        a = multiply_add(broadcast(x, at[0] + k), row, a)
        b = multiply_add(broadcast(x, at[1] + k), row, b)
        c = multiply_add(broadcast(x, at[2] + k), row, c)
        d = multiply_add(broadcast(x, at[3] + k), row, d)
    return a, b, c, d


@kernel
def multiply(x: Floats, packed: Floats, out: Floats) -> None:
    """Set out = x[:, :inputs] @ matrix, where `out` has at least LANES * blocks columns."""
    rows, stride = x.shape
    inputs, width = packed.shape[1], out.shape[1]
    zero = zeros()
    for block in range(len(packed)):
        first = block * inputs * LANES
        for row in range(0, rows - 3, 4):
            at = (row * stride, (row + 1) * stride, (row + 2) * stride, (row + 3) * stride)
            four = accumulate_four((zero, zero, zero, zero), x, at, packed, first, inputs)
            for i in range(4):
                store(out, (row + i) * width + block * LANES, four[i])
        for row in range(rows - rows % 4, rows, 2):  # The remaining rows go in pairs.
            other, a, b = min(row + 1, rows - 1), zero, zero
            for k in range(inputs):
                weights = load(packed, first + k * LANES)
                a = multiply_add(broadcast(x, row * stride + k), weights, a)
                b = multiply_add(broadcast(x, other * stride + k), weights, b)
            store(out, row * width + block * LANES, a)
            store(out, other * width + block * LANES, b)


def product(x: Floats, packed: Floats) -> Floats:
    """Return the result of `multiply` as a new array."""
    out = np.empty((len(x), len(packed) * LANES), np.float32)
    multiply(x, packed, out)
    return out
