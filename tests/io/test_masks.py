import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from lqopt.io.images.masks import read_mask, write_mask
from lqopt.io.images.picture import Picture

HOLE = np.zeros((20, 30), bool)
HOLE[3:9, 5:17] = True
IMAGE = Picture.of(np.zeros((20, 30, 3), np.uint8))


def painted(hole, ground):
    return Image.fromarray(np.where(HOLE[..., None], hole, ground).astype(np.uint8).squeeze())


@pytest.mark.parametrize(
    ("name", "mask"),
    [
        ("bits.png", Image.fromarray(HOLE)),
        ("bits.tif", Image.fromarray(HOLE)),
        ("grey.png", painted(255, 0)),
        ("ones.png", painted(1, 0)),
        ("lossy.jpg", painted(255, 0)),
        ("red.png", painted([255, 0, 0], 0)),
        ("opaque.png", painted([255] * 4, [0, 0, 0, 255])),
        ("black layer.png", painted([0, 0, 0, 255], 0)),
        ("white layer.png", painted([255] * 4, [255, 255, 255, 0])),
        ("grey alpha.png", painted([0, 255], 0)),
    ],
)
def test_masks_as_people_paint_them(tmp_path, name, mask):
    mask.save(tmp_path / name)
    assert_array_equal(read_mask(tmp_path / name, IMAGE, 500), HOLE)


@pytest.mark.parametrize(
    "mask", [painted(0, 255), painted([255, 0, 0], 255), painted(0, [9, 9, 9, 255])]
)
def test_inverted_masks(tmp_path, mask):
    mask.save(tmp_path / "mask.png")
    assert_array_equal(read_mask(tmp_path / "mask.png", IMAGE, 500, invert=True), HOLE)


def test_a_mask_follows_the_rotation_of_its_image(tmp_path):
    upright = Picture(np.zeros((30, 20)), "grey", orientation=6)
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(HOLE).save(tmp_path / "stored.png")
    Image.fromarray(HOLE).save(tmp_path / "tagged.png", exif=exif)
    Image.fromarray(np.rot90(HOLE, -1)).save(tmp_path / "shown.png")
    for path in tmp_path.iterdir():
        assert_array_equal(read_mask(path, upright, 500), np.rot90(HOLE, -1))


@pytest.mark.parametrize(
    ("mask", "cause"), [(HOLE.T, "20x30, but the image's is 30x20"), (HOLE | True, "everything")]
)
def test_useless_masks_are_refused(tmp_path, mask, cause):
    Image.fromarray(mask).save(tmp_path / "mask.png")
    with pytest.raises(ValueError, match=cause):
        read_mask(tmp_path / "mask.png", IMAGE, 500)


@pytest.mark.parametrize("suffix", [".png", ".tif", ".webp", ".jpg", ".bmp", ".gif", ".npy"])
def test_a_saved_mask_of_single_channels_reads_back(tmp_path, suffix):
    impulses = np.random.default_rng(0).random((20, 30, 3)) < 0.1
    assert write_mask(tmp_path / f"mask{suffix}", impulses) == ()
    assert_array_equal(read_mask(tmp_path / f"mask{suffix}", IMAGE, 500), impulses)


@pytest.mark.parametrize("channels", [2, 3, 4, 6])
@pytest.mark.parametrize("suffix", [".png", ".tif", ".bmp", ".fits", ".npy"])
def test_a_saved_mask_reads_back_or_says_that_it_will_not(tmp_path, suffix, channels):
    block = HOLE[..., None] & (np.arange(channels) == 1)
    exact = suffix in (".tif", ".npy") or (suffix, channels) == (".png", 3)
    assert bool(write_mask(tmp_path / f"mask{suffix}", block)) != exact
    read = read_mask(tmp_path / f"mask{suffix}", Picture.of(np.zeros(block.shape)), 500)
    assert_array_equal(read, block if exact else HOLE)


def test_a_tiff_mask_is_read_as_it_is_shown(tmp_path):
    tifffile.imwrite(tmp_path / "mask.tif", ~HOLE, photometric="miniswhite")
    assert_array_equal(read_mask(tmp_path / "mask.tif", IMAGE, 500), HOLE)
