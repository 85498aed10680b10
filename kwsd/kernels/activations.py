"""The elementwise functions of a transformer, each in one pass over its array, where NumPy would take several."""

import math

import numpy as np

from kwsd.kernels.arrays import Floats
from kwsd.kernels.jit import inlined, kernel
from kwsd.kernels.simd import LANES, add, load, multiply_add, total, zeros

_EPSILON = 1e-5


def layer_norm(x: Floats) -> Floats:
    """Return each row at mean 0 and variance 1. Its length must be a multiple of LANES."""
    _layer_norm(x, out := np.empty(x.shape, np.float32))
    return out


def tanh(x: Floats) -> Floats:
    """Apply tanh in place."""
    _tanh(x)
    return x


def gelu(x: Floats) -> Floats:
    """Apply GELU in place, by its tanh approximation."""
    _gelu(x)
    return x


@kernel
def _layer_norm(x: Floats, out: Floats) -> None:
    rows, width = x.shape
    for row in range(rows):
        sums = squares = zeros()
        for at in range(row * width, (row + 1) * width, LANES):
            values = load(x, at)
            sums, squares = add(sums, values), multiply_add(values, values, squares)
        mean = total(sums) / np.float32(width)
        scale = np.float32(1 / math.sqrt(max(total(squares) / width - mean * mean, 0) + _EPSILON))
        for k in range(width):
            out[row, k] = (x[row, k] - mean) * scale


@kernel
def _tanh(values: Floats) -> None:
    for row in range(values.shape[0]):
        for k in range(values.shape[1]):
            values[row, k] = _rational_tanh(values[row, k])


@kernel
def _gelu(values: Floats) -> None:
    f = np.float32
    for row in range(values.shape[0]):
        for k in range(values.shape[1]):
            x = values[row, k]
            values[row, k] = x * (f(0.5) + f(0.5) * _rational_tanh(x * (f(0.7978846) + f(0.0356774) * x * x)))


@inlined
def _rational_tanh(u: np.float32) -> np.float32:
    """Return a Padé approximant of tanh, which is right to 0.0001."""
    f = np.float32
    u = f(4.97) if u > f(4.97) else f(-4.97) if u < f(-4.97) else u
    v = u * u
    numerator = u * (f(135135) + v * (f(17325) + v * (f(378) + v)))
    return numerator / (f(135135) + v * (f(62370) + v * (f(3150) + v * f(28))))
