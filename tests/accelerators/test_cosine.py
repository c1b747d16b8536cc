import numpy as np
import pytest
import scipy.fft
from pylops.signalprocessing import DCT

from lqopt.accelerators import cosine
from lqopt.operators.structure import as_map


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize(
    "shape", [(1, 512, 96), (3, 40, 37), (70, 112, 3), (33, 1, 1), (40, 2, 31), (64, 768, 1)]
)
def test_the_dct_is_scipys(shape, inverse):
    x = np.random.default_rng(0).standard_normal(shape).astype(np.float32)
    expected = (scipy.fft.idct if inverse else scipy.fft.dct)(x.astype(float), axis=1, norm="ortho")
    assert cosine.suits(shape, 1)
    guarded = np.full(x.size + 64, np.float32(7))
    out = guarded[32:-32].reshape(shape)
    cosine.dct(x, out, 1, inverse)
    cosine.dct(x, x, 1, inverse)
    np.testing.assert_allclose(out, expected, atol=2e-6)
    np.testing.assert_array_equal(x, out)
    assert (guarded[:32] == 7).all()
    assert (guarded[-32:] == 7).all()


@pytest.mark.parametrize("options", [{}, {"axes": 1}, {"type": 3}])
@pytest.mark.parametrize("dims", [(160, 224), (160, 211)])
def test_a_large_dct_in_single_precision_is_that_of_pylops(dims, options):
    operator = DCT(dims, **options)
    x = np.random.default_rng(0).standard_normal((operator.shape[1], 3)).astype(np.float32)
    x.flags.writeable = False
    linear = as_map(operator)
    np.testing.assert_allclose(linear.forward(x), operator.matmat(x.astype(float)), atol=3e-6)
    np.testing.assert_allclose(linear.adjoint(x), operator.rmatmat(x.astype(float)), atol=3e-6)
