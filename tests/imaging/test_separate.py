import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage.restoration import denoise_tv_chambolle

from lqopt import datasets
from lqopt.imaging import separate
from lqopt.imaging.divergence import Divergence

Y, X = np.mgrid[:96, :96]
SHAPES = 60 + 0.2 * X + 120 * (np.hypot(Y - 40, X - 45) < 25)
PHOTO = datasets.photograph()[200:240]


@pytest.mark.parametrize(
    "texture", [20 * np.sin(0.9 * X + 0.5 * Y), np.random.default_rng(0).normal(0, 12, X.shape)]
)
def test_it_finds_the_parts_better_than_total_variation_at_its_best_weight(texture):
    image = SHAPES + texture
    peer = min(np.std(denoise_tv_chambolle(image, w) - SHAPES) for w in (10, 20, 40, 80))
    assert np.std(separate(image).cartoon - SHAPES) < 0.8 * peer


def test_the_scale_decides_what_is_texture():
    waves = 15 * np.sin(X / 4)
    fine, coarse = (separate(SHAPES + waves, scale=scale).texture for scale in (0.7, 8))
    assert np.std(fine) < 0.3 * np.std(waves)
    assert np.std(coarse - waves) < 0.4 * np.std(waves)


@pytest.mark.parametrize(("dtype", "wide"), [("u1", "f4"), ("u2", "f4"), ("f8", "f8")])
def test_the_parts_are_floats_that_sum_to_the_image(dtype, wide):
    layers = separate(PHOTO.astype(dtype), effort="fast")
    assert layers.cartoon.dtype == layers.texture.dtype == wide
    assert_allclose(layers.cartoon + layers.texture, PHOTO, atol=3e-5)
    assert_allclose(separate(PHOTO / 255, effort="fast").texture * 255, layers.texture, atol=0.05)


@pytest.mark.parametrize("shape", [(1, 1), (1, 30, 3), (5, 4)])
def test_a_constant_image_has_no_texture(shape):
    assert_array_equal(separate(np.full(shape, 9, np.uint8)).texture, np.zeros(shape))


def test_tiles_agree_with_the_whole(monkeypatch):
    whole = separate(PHOTO).cartoon
    monkeypatch.setattr("lqopt.parallel.tiles._SIDE", 128)
    out = np.empty_like(whole), np.empty_like(whole)
    assert separate(PHOTO, out=out).cartoon is out[0]
    assert_allclose(out[0], whole, atol=0.5)


def test_bad_options_are_named():
    with pytest.raises(ValueError, match="scale"):
        separate(PHOTO, scale=0)
    with pytest.raises(TypeError, match="pair"):
        separate(PHOTO, out=np.empty(PHOTO.shape, np.float32))
    with pytest.raises(ValueError, match="overlap"):
        separate(PHOTO, out=[np.empty(PHOTO.shape, np.float32)] * 2)


def test_the_divergence_is_the_adjoint_of_the_gradient_of_pylops():
    expected, ours = pylops.Gradient((4, 5), kind="forward").todense(), Divergence((4, 5))
    assert_array_equal(ours.matmat(np.eye(40)), expected.T)
    assert_array_equal(ours.rmatmat(np.eye(20)), expected)
    assert np.linalg.norm(expected, 2) ** 2 <= ours.spectral_bounds.largest
