"""Test the packed matrix product against NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from kwsd.kernels.products import multiply, pack, product


@given(st.integers(1, 12), st.integers(1, 50), st.integers(1, 60))
def test_the_product_is_the_matrix_product(rows, inputs, outputs):
    rng = np.random.default_rng(0)
    x, matrix = rng.standard_normal((rows, inputs + 3), np.float32), rng.standard_normal((inputs, outputs))
    np.testing.assert_allclose(product(x, pack(matrix))[:, :outputs], x[:, :inputs] @ matrix, atol=1e-4)


def test_the_compiled_vector_operations_agree_with_their_definitions():
    rng = np.random.default_rng(0)
    x, packed = rng.standard_normal((7, 5), np.float32), pack(rng.standard_normal((5, 48)))
    multiply.function(x, packed, interpreted := np.empty((7, 48), np.float32))
    np.testing.assert_allclose(product(x, packed), interpreted, atol=1e-5)
