import numpy as np
import pytest
from numba import njit

from ecgmon.dsp.kernels import simd


def test_the_vector_dot_product_equals_numpys():
    a, b = np.random.default_rng(0).normal(size=(2, 100)).astype(np.float32)
    product = njit(lambda x, y: simd.dot(x, 3, y, 11, 80))
    assert product(a, b) == pytest.approx(a[3:83] @ b[11:91], abs=1e-5)
