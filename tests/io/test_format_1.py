"""What the first release stored opens whole. The files are built as that release wrote them."""

import imagecodecs
import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from lqopt.cli import main
from lqopt.io.images.masks import read_mask
from lqopt.io.images.picture import Picture
from lqopt.io.sounds.files import Recording
from lqopt.io.sounds.gaps import read_gaps
from lqopt.io.tables.files import array_names, read_array

RANDOM = np.random.default_rng(0)
PARTS = {
    "x1": RANDOM.normal(size=12) + 1j * RANDOM.normal(size=12),
    "x2": RANDOM.normal(size=(8, 2)).astype(np.float32),
    "x1_signal": RANDOM.normal(size=8),
    "x2_signal": RANDOM.normal(size=8),
    "residual": RANDOM.normal(size=8),
    "noise": 0.25,
    "iterations": 17,
    "converged": True,
}
IMPULSES = RANDOM.random((20, 30, 3)) < 0.1
GREEN_BLOCK = np.pad(np.ones((6, 9, 1), bool), ((4, 10), (5, 16), (1, 1)))


def save_parts(path):
    if path.suffix == ".mat":
        scipy.io.savemat(path, PARTS, oned_as="column")
    else:
        np.savez(path, **PARTS)


def save_mask(path, mask):
    samples = mask * np.uint8(255)
    if path.suffix == ".npy":
        np.save(path, mask)
    elif path.suffix == ".png":
        paeth = imagecodecs.PNG.FILTER.PAETH
        path.write_bytes(imagecodecs.png_encode(samples, level=1, filter=paeth))
    elif path.suffix == ".tif":
        bare = {"metadata": None, "software": False}
        tifffile.imwrite(path, samples, compression="zlib", predictor=True, **bare)
    else:
        Image.fromarray(samples).save(path, lossless=True, quality=95, subsampling="4:4:4")


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_every_array_of_demix_opens(tmp_path, suffix):
    path = tmp_path / f"parts{suffix}"
    save_parts(path)
    assert array_names(path) == list(PARTS)
    for name, stored in PARTS.items():
        assert_array_equal(read_array(path, name).values.squeeze(), stored)


def test_demix_still_writes_each_of_those_arrays(tmp_path):
    np.save(tmp_path / "y.npy", np.eye(32)[5] + 1)
    assert main(["demix", str(tmp_path / "y.npy"), str(tmp_path / "parts.npz"), "--quiet"]) == 0
    with np.load(tmp_path / "parts.npz") as written:
        layout = {name: (written[name].shape, written[name].dtype.kind) for name in PARTS}
    assert list(layout.values()) == [((32,), "f")] * 5 + [((), "f"), ((), "i"), ((), "b")]


@pytest.mark.parametrize("suffix", [".png", ".tif", ".npy", ".bmp", ".webp", ".jpg"])
def test_the_masks_of_images_open(tmp_path, suffix):
    path, image = tmp_path / f"mask{suffix}", Picture.of(np.zeros(IMPULSES.shape))
    recognisable = suffix in (".png", ".tif", ".npy")
    for mask in (IMPULSES, IMPULSES[..., 0], *[GREEN_BLOCK] * recognisable):
        save_mask(path, mask)
        assert_array_equal(read_mask(path, image, 1), mask, strict=True)


def test_the_masks_of_recordings_open(tmp_path):
    sound = Recording(np.zeros((500, 2)), 44_100, "WAV", "PCM_16")
    mask = np.zeros((500, 2), bool)
    mask[np.r_[3:7, 499]] = True
    for name, edges in (("some.txt", [[3, 7], [499, 500]]), ("none.txt", np.empty((0, 2)))):
        np.savetxt(tmp_path / name, np.divide(edges, 44_100), fmt="%.7f\t%.7f\trestored")
    np.save(tmp_path / "some.npy", mask & [True, False])
    for name, channels in (("some.txt", True), ("none.txt", False), ("some.npy", [True, False])):
        assert_array_equal(read_gaps(tmp_path / name, [], sound, tmp_path), mask & channels)
