"""The corruptions do what the benchmark protocols say."""

import numpy as np
import pytest
from scipy import ndimage

from lqopt.datasets import images

CORRUPTIONS = [
    images.salt_and_pepper,
    images.random_impulses,
    images.missing_pixels,
    images.scratches,
    images.hot_pixels,
]
GREY = np.full((300, 400, 3), 100, np.uint8)


def test_photograph():
    photograph = images.photograph()
    assert (photograph.shape, photograph.dtype) == ((600, 512, 3), np.uint8)


@pytest.mark.parametrize("corrupt", CORRUPTIONS)
@pytest.mark.parametrize("image", [GREY, GREY[..., 0].astype(np.uint16), GREY / np.float32(255)])
def test_damage_is_seeded_and_confined_to_its_mask(corrupt, image):
    before = image.copy()
    damaged, mask = corrupt(image, 0.05, seed=1)
    assert (damaged.dtype, damaged.shape, mask.shape) == (image.dtype, image.shape, image.shape)
    assert np.array_equal(image, before)
    assert np.array_equal(damaged[~mask], image[~mask])
    assert np.mean(damaged[mask] != image[mask]) > 0.99
    assert 0.03 < mask.mean() < 0.06
    assert np.array_equal(damaged, corrupt(image, 0.05, seed=1)[0])
    assert not np.array_equal(damaged, corrupt(image, 0.05, seed=2)[0])


def test_salt_hits_samples_or_whole_pixels():
    damaged, mask = images.salt_and_pepper(GREY, 0.5, seed=0)
    assert mask.all(axis=2).mean() == pytest.approx(0.5**3, abs=0.01)
    assert np.mean(damaged == 255) == pytest.approx(0.25, abs=0.01)
    damaged, mask = images.salt_and_pepper(GREY, 0.3, salt=1, per_channel=False, seed=0)
    assert mask.all(axis=2).mean() == pytest.approx(0.3, abs=0.01)
    assert np.all(damaged[mask] == 255)


def test_scratches_are_thin_and_coloured():
    damaged, mask = images.scratches(GREY, colour=(255, 0, 10), seed=0)
    assert np.all(damaged[mask[..., 0]] == (255, 0, 10))
    assert ndimage.binary_erosion(mask[..., 0], np.ones((5, 5))).sum() < 0.01 * mask[..., 0].sum()


@pytest.mark.parametrize("corrupt", CORRUPTIONS)
def test_bad_input_is_named(corrupt):
    with pytest.raises(ValueError, match="density"):
        corrupt(GREY, 30)
    with pytest.raises(ValueError, match="an image is"):
        corrupt(GREY.ravel())
