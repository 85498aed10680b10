"""A SIMD vector of 24 floats for kernels. Indices are into the flattened array, and compiled code does not check them.

Loops that the compiler vectorises itself keep their sums in memory, whereas these vectors stay in registers. Every
layer of the network is a multiple of 24 wide, and four such sums with one row of weights exactly fill the AVX2
registers. The functions here define the operations. The compiler replaces each with its namesake in `intrinsics`.
"""

import numpy as np

from kwsd.kernels.arrays import Floats

LANES = 24

Vector = Floats


def load(array: Floats, index: int) -> Vector:
    return array.flat[index : index + LANES]


def store(array: Floats, index: int, vector: Vector) -> None:
    array.flat[index : index + LANES] = vector


def broadcast(array: Floats, index: int) -> Vector:
    return np.full(LANES, array.flat[index])


def zeros() -> Vector:
    return np.zeros(LANES, np.float32)


def multiply_add(a: Vector, b: Vector, c: Vector) -> Vector:
    """Return a * b + c, fused where the processor can."""
    return a * b + c


def add_scaled(a: Vector, factor: float, b: Vector) -> Vector:
    return a + factor * b


def add(a: Vector, b: Vector) -> Vector:
    return a + b


def subtract(a: Vector, b: Vector) -> Vector:
    return a - b


def maximum(a: Vector, b: Vector) -> Vector:
    return np.maximum(a, b)


def total(a: Vector) -> np.float32:
    return np.float32(a.sum())


def lower_halves(a: Vector) -> Vector:
    """Return the low 16 bits of each lane, read as a bfloat16."""
    return (a.view(np.uint32) << 16).view(np.float32)
