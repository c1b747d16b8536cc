import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from lqopt import datasets
from lqopt.imaging import upscale

PHOTO = datasets.photograph()[130:298, 170:338]


def reduced(image, factor):
    height, width, *rest = image.shape
    return image.reshape(height // factor, factor, width // factor, factor, *rest).mean((1, 3))


@pytest.mark.parametrize("factor", [2, 3, 4])
def test_it_beats_lanczos_and_reduces_to_its_input(factor):
    small = np.rint(reduced(PHOTO, factor)).astype(np.uint8)
    large = upscale(small, factor).restored
    peer = Image.fromarray(small).resize(PHOTO.shape[:2], Image.Resampling.LANCZOS)
    ours, theirs = (np.linalg.norm(np.array(each, float) - PHOTO) for each in (large, peer))
    assert large.dtype == np.uint8
    assert ours < 0.93 * theirs
    assert_allclose(reduced(large, factor), small, atol=0.5)


def test_floats_keep_their_means_and_their_range():
    disc = (np.hypot(*np.ogrid[-20:20, -20:20]) < 11).astype(float)
    small = reduced(disc, 2)
    large = upscale(small, 2).restored
    assert (large.min(), large.max()) == (0, 1)
    assert_allclose(reduced(large, 2), small, atol=1e-5)
    signed = 1e9 * (small - 0.5)
    assert_allclose(reduced(upscale(signed, 2).restored, 2), signed, atol=1e4)


@pytest.mark.parametrize("shape", [(1, 1), (1, 30, 3), (5, 4, 2)])
@pytest.mark.parametrize("factor", [1, 2.0, 7])
def test_a_constant_image_of_any_shape_stays_constant(shape, factor):
    result = upscale(np.full(shape, 40_000, np.uint16), factor)
    expected = np.full((int(shape[0] * factor), int(shape[1] * factor), *shape[2:]), 40_000)
    assert_array_equal(result.restored, expected.astype(np.uint16), strict=True)
    assert result.mask.shape == expected.shape


@pytest.mark.parametrize("factor", [2, 3])
def test_tiles_agree_with_the_whole(monkeypatch, factor):
    strip = datasets.photograph()[200:230]
    whole = upscale(strip, factor, effort="fast").restored
    monkeypatch.setattr("lqopt.parallel.tiles._SIDE", 128)
    assert_allclose(upscale(strip, factor, effort="fast").restored, whole.astype(int), atol=1)


@pytest.mark.parametrize("factor", [0, -2, 1.5, np.nan, "2", None])
def test_a_bad_factor_is_refused(factor):
    with pytest.raises(ValueError, match="whole number"):
        upscale(PHOTO, factor)


def test_nan_is_located():
    with pytest.raises(ValueError, match=r"nan at index \(0, 1\)"):
        upscale([[0, np.nan]], 2)
