"""TIFF stacks and FITS files, read back by the libraries that their users have."""

import gzip
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

RAMP = np.add.outer(np.arange(32), np.arange(40)) * 20 + 1000
CLEAN = (RAMP + 500 * np.arange(6)[:, None, None]).astype(np.uint16)
HOLES = np.random.default_rng(0).random(CLEAN.shape) < 0.05
HOLED = np.where(HOLES, 0, CLEAN)


def assert_filled(pages, holes=HOLES, clean=CLEAN):
    pages = pages.reshape(clean.shape)
    assert_array_equal(pages[~holes], clean[~holes])
    assert np.abs(pages.astype(float) - clean).max() < 60


@pytest.fixture(autouse=True)
def _masks(lqopt):
    np.save("holes.npy", HOLES)
    np.save("first.npy", HOLES[0])


IMAGEJ = {"axes": "TCYX", "unit": "um", "finterval": 2.5, "Labels": list("abcdef")}


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "byteorder": ">", "metadata": IMAGEJ, "resolution": (4, 4)},
        {"imagej": True, "truncate": True, "metadata": IMAGEJ},
        {"ome": True, "metadata": {"axes": "ZCYX", "PhysicalSizeX": 0.3}},
        {"metadata": {"axes": "TZYX", "sample": "yeast"}, "bigtiff": True},
    ],
)
def test_a_stack_keeps_its_axes_and_metadata(lqopt, options):
    tifffile.imwrite("in.tif", HOLED.reshape(3, 2, 32, 40), **options)
    run = lqopt("inpaint in.tif out.tif --mask holes.npy")
    assert (run.code, run.err, "6 pages" in run.out) == (0, "", True)
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        for name in ("imagej_metadata", "ome_metadata", "shaped_metadata"):
            assert getattr(after, name) == getattr(before, name)
        assert (after.series[0].axes, after.series[0].shape) == (
            before.series[0].axes,
            (3, 2, 32, 40),
        )
        assert after.pages.first.resolution == before.pages.first.resolution
        assert_filled(after.asarray())


def test_pages_keep_their_own_size_and_tags(lqopt):
    with tifffile.TiffWriter("in.tif") as file:
        file.write(CLEAN[0], description="first", metadata=None)
        file.write(CLEAN[1, :20], description="second", metadata=None, resolution=(300, 300))
    assert lqopt("upscale in.tif out.tif --effort fast --report report.png")[::2] == (0, "")
    with tifffile.TiffFile("out.tif") as file:
        pages = [(page.description, page.shape, page.resolution[0]) for page in file.pages]
    assert pages == [("first", (64, 80), 1), ("second", (40, 80), 600)]
    assert lqopt("upscale in.tif out.png").refused("2 pages; write TIFF")
    assert lqopt("upscale in.tif out.npy --effort fast").refused("differ in size")


def test_enlarged_ome_states_its_new_size_and_type(lqopt):
    tifffile.imwrite("in.tif", CLEAN[:2], ome=True, metadata={"PhysicalSizeX": 0.3})
    assert lqopt("upscale in.tif out.tif --float --effort fast")[::2] == (0, "")
    with tifffile.TiffFile("out.tif") as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert file.asarray().shape == (2, 64, 80)
    assert [pixels[key] for key in ("SizeX", "PhysicalSizeX", "Type")] == [80, 0.15, "float"]


def test_the_lookup_table_of_imagej_does_not_replace_the_values(lqopt):
    values, table = (RAMP // 20).astype(np.uint8), np.arange(768, dtype=np.uint16).reshape(3, -1)
    tifffile.imwrite("in.tif", values, imagej=True, colormap=85 * table)
    assert lqopt("restore in.tif out.tif")[::2] == (0, "")
    with tifffile.TiffFile("out.tif") as file:
        assert_array_equal(file.asarray(), values)
        assert_array_equal(file.pages.first.colormap, 85 * table)


def test_the_saved_mask_of_a_stack_has_its_pages(lqopt):
    tifffile.imwrite("in.tif", HOLED)
    assert lqopt("inpaint in.tif a.npy --mask holes.npy --save-mask masks/").code == 0
    assert_array_equal(tifffile.imread("masks/a-mask.tif") > 0, HOLES)
    assert lqopt("inpaint in.tif b.fits --mask masks/a-mask.tif").code == 0
    assert_filled(np.load("a.npy"))
    assert_array_equal(fits.getdata("b.fits"), np.load("a.npy"))


def test_memory_does_not_grow_with_the_pages(lqopt):
    page, peaks = np.tile(CLEAN[0], (8, 8)), []
    Image.fromarray(np.pad([[True]], ((9, 246), (9, 310)))).save("dot.png")
    for count in (2, 2, 40):
        tifffile.imwrite("in.tif", np.stack([page] * count))
        tracemalloc.start()
        assert lqopt("inpaint in.tif out.tif --mask dot.png --force --effort fast").code == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 12 * page.nbytes


def observation(science):
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])], name="STARS")
    primary = fits.PrimaryHDU(header=fits.Header({"OBJECT": "M31"}))
    return fits.HDUList([primary, fits.ImageHDU(HOLED[0], name="VAR"), science, table])


@pytest.mark.parametrize("dtype", ["u2", "i2", "u4", "i8", "f4", "f8"])
def test_fits_changes_only_the_repaired_samples(lqopt, dtype):
    science = fits.ImageHDU(HOLED.astype(dtype), fits.Header({"GAIN": 1.5}), "SCI")
    observation(science).writeto("in.fits")
    run = lqopt("inpaint in.fits out.fits --mask holes.npy")
    assert (run.code, run.err, "takes SCI, not VAR" in run.out) == (0, "", True)
    with fits.open("out.fits") as after:
        place = after["SCI"].fileinfo()
        assert after["SCI"].data.dtype.str[1:] == dtype
        assert_filled(after["SCI"].data)
    old, new = (np.fromfile(name, np.uint8) for name in ("in.fits", "out.fits"))
    changed = np.flatnonzero(old != new) - place["datLoc"]
    assert 0 <= changed.min() < changed.max() < place["datSpan"]


def test_a_fits_extension_is_picked_by_name_and_gets_a_true_checksum(lqopt):
    observation(fits.ImageHDU(HOLED[1], name="SCI")).writeto("in.fits", checksum=True)
    assert lqopt("inpaint in.fits:var out.fits --mask first.npy").code == 0
    with fits.open("out.fits") as hdus:
        assert [(hdu.verify_checksum(), hdu.verify_datasum()) for hdu in hdus] == [(1, 1)] * 4
        assert_filled(hdus["VAR"].data, HOLES[0], CLEAN[0])
        assert_array_equal(hdus["SCI"].data, HOLED[1])
    assert lqopt("restore in.fits:DQ other.fits").refused("VAR, SCI", "'DQ'")


def test_scaled_fits_integers_stay_integers_and_blanks_are_holes(lqopt):
    hdu = fits.PrimaryHDU(np.where(HOLES[0], -1, CLEAN[0].astype("i2")))
    hdu.header.update(BSCALE=0.1, BZERO=7.0, BLANK=-1)
    hdu.writeto("in.fits")
    assert lqopt("inpaint in.fits out.fits").code == lqopt("inpaint in.fits out.npy").code == 0
    stored = fits.getdata("out.fits", do_not_scale_image_data=True)
    assert_filled(stored, HOLES[0], CLEAN[0])
    assert_allclose(np.load("out.npy"), fits.getdata("out.fits"), atol=0.06)


def test_packed_fits_files_are_read_from_a_folder(lqopt):
    Path("night").mkdir()
    fits.CompImageHDU(HOLED[0], fits.Header({"GAIN": 2})).writeto("night/a.fits.fz")
    fits.writeto("night/b.fits.gz", HOLED[0], fits.Header({"GAIN": 2}))
    assert gzip.decompress(Path("night/b.fits.gz").read_bytes()).startswith(b"SIMPLE")
    assert "without tile compression" in lqopt("inpaint night out --mask first.npy").err
    for name in ("out/a.fits", "out/b.fits"):
        with fits.open(name) as hdus:
            hdus.verify("exception")
            assert hdus[-1].header["GAIN"] == 2
            assert_filled(hdus[-1].data, HOLES[0], CLEAN[0])


@pytest.mark.parametrize("matrix", ["CD", "PC"])
def test_enlarged_fits_shows_the_same_sky(lqopt, matrix):
    header = fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRPIX1": 9, "CRPIX2": 5})
    header.update({f"{matrix}{i}_{j}": (i - 3 * j) / 1e3 for i in (1, 2) for j in (1, 2)})
    fits.writeto("in.fits", CLEAN[0], header)
    assert "WCS" in lqopt("upscale in.fits out.fits --effort fast").err
    old, new = (WCS(fits.getheader(name)) for name in ("in.fits", "out.fits"))
    assert_allclose(new.calc_footprint(center=False), old.calc_footprint(center=False))


def test_fits_that_cannot_be_read_gets_one_line(lqopt, monkeypatch):
    fits.writeto("in.fits", CLEAN)
    for lost in (2880, 9000, 19_000):
        Path("cut.fits").write_bytes(Path("in.fits").read_bytes()[:-lost])
        assert lqopt("restore cut.fits out.fits").refused("truncated")
    monkeypatch.setitem(sys.modules, "astropy.io.fits", None)
    assert lqopt("restore in.fits out.fits").refused("pip install astropy")
