import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pylops.signalprocessing import DCT
from pylops.utils.metrics import snr

from lqopt import datasets


def test_separation_follows_the_protocol():
    draw = datasets.separation(30, seed=1)
    (cosines, random), (x1, x2) = draw.operators, draw.coefficients
    assert_allclose(cosines, DCT(128).H.todense(), atol=1e-12)
    assert_allclose(random @ random.T, np.eye(128), atol=1e-12)
    assert [np.count_nonzero(x) for x in (x1, x2)] == [30, 30]
    assert_allclose([np.linalg.norm(x) for x in (x1, x2)], 5)
    assert_allclose(draw.y, cosines @ x1 + random @ x2, atol=1e-12)


def test_separation_adds_noise_at_the_ratio_asked():
    clean, noisy = (datasets.separation(20, size=400, snr=ratio, seed=2) for ratio in (None, 20))
    assert snr(clean.y, noisy.y) == pytest.approx(20, abs=1)
    assert np.std(noisy.y - clean.y) == pytest.approx(noisy.noise, rel=0.1)


def test_robust_sensing_follows_the_protocol():
    draw = datasets.robust_sensing(25, seed=3)
    (sensing, identity), (x1, x2) = draw.operators, draw.coefficients
    assert sensing.shape == (100, 256)
    assert_allclose(sensing @ sensing.T, identity, atol=1e-12)
    assert np.count_nonzero(x1) == 25
    assert np.median(np.abs(x2)) == pytest.approx(1e-3, rel=0.4)
    assert_allclose(draw.y, sensing @ x1 + x2)


@pytest.mark.parametrize("generator", [datasets.separation, datasets.robust_sensing])
def test_the_seed_decides_the_draw(generator):
    assert_array_equal(generator(5, seed=7).y, generator(5, seed=7).y)
    assert not np.allclose(generator(5, seed=7).y, generator(5, seed=8).y)


@pytest.mark.parametrize("alpha", [0.6, 1, 1.5, 2])
def test_stable_noise_has_its_characteristic_function(alpha):
    noise = datasets.alpha_stable((200, 200), alpha, 0.5, seed=4)
    for frequency in (0.5, 2, 4):
        expected = np.exp(-((0.5 * frequency) ** alpha))
        assert np.mean(np.exp(1j * frequency * noise)) == pytest.approx(expected, abs=0.02)


def test_relative_error():
    assert datasets.relative_error([3, 4], [3, 5]) == pytest.approx(0.2)
    assert datasets.relative_error(np.uint8([3, 4]), np.uint8([3, 3])) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: datasets.separation(129), "sparsity"),
        (lambda: datasets.robust_sensing(3, shape=(9, 8)), "orthonormal rows"),
        (lambda: datasets.alpha_stable(3, 2.5), "alpha"),
        (lambda: datasets.alpha_stable(3, 1, -1), "scale"),
        (lambda: datasets.relative_error([1, 2], [[1], [2]]), "shape"),
        (lambda: datasets.relative_error([0, 0], [1, 2]), "zero"),
    ],
)
def test_bad_arguments_name_their_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
