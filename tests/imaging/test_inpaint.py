import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage.restoration import inpaint_biharmonic

from lqopt import datasets
from lqopt.imaging import inpaint

PHOTO = datasets.photograph()[130:290, 170:340]
SCATTERED = datasets.missing_pixels(PHOTO, seed=0)[1][:, :, 0]


def error(estimate, truth=PHOTO):
    return np.sqrt(np.mean((estimate.astype(float) - truth) ** 2))


@pytest.mark.parametrize("grey", [False, True])
@pytest.mark.parametrize(
    ("damage", "density"),
    [(datasets.missing_pixels, 0.3), (datasets.missing_pixels, 0.9), (datasets.scratches, 0.1)],
)
def test_it_beats_biharmonic_inpainting(damage, density, grey):
    clean = PHOTO[:, :, 1] if grey else PHOTO
    damaged, mask = damage(clean, density, seed=1)
    result = inpaint(damaged, mask)
    axis = None if grey else -1
    peer = inpaint_biharmonic(damaged, np.atleast_3d(mask).any(axis=2), channel_axis=axis)
    assert error(result.restored, clean) < 0.97 * error(255 * peer, clean)
    assert_array_equal(result.restored[~mask], clean[~mask], strict=True)
    assert_array_equal(result.mask, mask, strict=True)
    assert result.history[-1] < result.history[1]


def test_channels_inform_each_other():
    damaged, mask = datasets.salt_and_pepper(PHOTO, 0.5, seed=0)
    alone = np.dstack([inpaint(damaged[:, :, c], mask[:, :, c]).restored for c in range(3)])
    assert error(inpaint(damaged, mask).restored) < 0.7 * error(alone)


def test_more_effort_gives_less_error():
    fast, normal, best = (
        error(inpaint(PHOTO, SCATTERED, effort=effort).restored)
        for effort in ("fast", "normal", "best")
    )
    assert fast > normal > best


def test_a_wave_is_continued_across_a_hole():
    wave = np.cos(np.add.outer(0.5 * np.arange(96), 0.3 * np.arange(96)))
    holed = wave.copy()
    holed[40:54, 40:54] = np.nan
    assert error(inpaint(holed).restored[40:54, 40:54], wave[40:54, 40:54]) < 0.2 * wave.std()


def test_what_lies_under_the_mask_has_no_effect_however_it_is_marked():
    image, mask = PHOTO / 255, np.dstack([SCATTERED] * 3)
    expected = inpaint(image, SCATTERED).restored
    for junk in (0, 1e300, np.inf, np.nan):
        assert_array_equal(inpaint(np.where(mask, junk, image), 255 * mask).restored, expected)
    assert_array_equal(inpaint(np.ma.array(image, mask=mask)).restored, expected)
    upper = mask & (np.arange(len(mask)) < 50)[:, None, None]
    result = inpaint(np.where(upper, np.nan, image), mask & ~upper)
    assert_array_equal(result.restored, expected)
    assert_array_equal(result.mask, mask)


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [
        ("u2", 257, 0),
        (">u2", 16, 0),
        ("i4", 100, -5000),
        ("f2", 1, 0),
        ("f4", 1e-30, 0),
        ("f4", 1e30, -1e32),
        ("f8", 1e-3, 1e6),
    ],
)
def test_the_result_follows_the_units_of_the_data(dtype, gain, offset):
    restored = inpaint((PHOTO * float(gain) + offset).astype(dtype), SCATTERED).restored
    assert restored.dtype == dtype
    expected = inpaint(PHOTO, SCATTERED).restored
    assert_allclose((restored.astype(float) - offset) / gain, expected, atol=0.7)


def test_filled_values_stay_within_the_known_range():
    stripes = (np.indices((60, 60)).sum(axis=0) // 7 % 2).astype(float)
    restored = inpaint(stripes, SCATTERED[:60, :60]).restored
    assert (restored.min(), restored.max()) == (0, 1)


@pytest.mark.parametrize("shape", [(1, 2), (1, 90), (90, 1, 3), (3, 5, 4), (70, 70, 1)])
def test_a_constant_image_of_any_shape_stays_constant(shape):
    mask = np.ones(shape[:2], bool)
    mask[0, 0] = False
    assert_array_equal(inpaint(np.full(shape, 77, np.uint8), mask).restored, np.full(shape, 77))


def test_a_single_row_is_interpolated():
    row = np.sin(np.arange(200) / 5)[None]
    assert_allclose(inpaint(row, np.arange(200)[None] % 10 == 4).restored, row, atol=0.02)


def test_an_empty_mask_gives_a_copy():
    result = inpaint(PHOTO, np.zeros(PHOTO.shape[:2]))
    assert_array_equal(result.restored, PHOTO)
    assert not np.shares_memory(result.restored, PHOTO)
    assert result.history.size == 0


@pytest.mark.parametrize("overview_samples", [1 << 24, 1 << 12])
def test_a_hole_wider_than_a_tile_shows_no_seam(monkeypatch, overview_samples):
    monkeypatch.setattr(sys.modules[inpaint.__module__], "_OVERVIEW_SAMPLES", overview_samples)
    ramp = np.tile(np.linspace(0, 255, 600), (64, 1))
    holed = ramp.copy()
    holed[:, 120:480] = np.nan
    whole = inpaint(holed, effort="fast").restored
    assert_allclose(whole, ramp, atol=40)
    monkeypatch.setattr("lqopt.parallel.tiles._SIDE", 128)
    assert_allclose(inpaint(holed, effort="fast").restored, whole, atol=1)


def test_tiles_agree_with_the_whole_on_any_executor_and_in_memory_maps(monkeypatch, tmp_path):
    damaged, mask = datasets.missing_pixels(datasets.photograph()[100:400], seed=0)
    whole = inpaint(damaged, mask).restored
    monkeypatch.setattr("lqopt.parallel.tiles._SIDE", 128)
    tiled = inpaint(damaged, mask).restored
    assert_allclose(tiled, whole.astype(int), atol=1)
    np.save(tmp_path / "in.npy", damaged)
    out = np.lib.format.open_memmap(tmp_path / "out.npy", "w+", damaged.dtype, damaged.shape)
    with ThreadPoolExecutor(3) as pool:
        result = inpaint(np.load(tmp_path / "in.npy", "r"), mask, executor=pool, out=out)
    assert result.restored is out
    assert_array_equal(out, tiled)


@pytest.mark.parametrize(
    ("image", "mask", "options", "message"),
    [
        (PHOTO, None, {}, "a mask must say"),
        (PHOTO, SCATTERED.T, {}, r"mask has shape \(170, 160\)"),
        (PHOTO, np.ones_like(SCATTERED), {}, "covers everything"),
        (np.full((4, 4), np.nan), None, {}, "covers everything"),
        (np.array([[np.inf, 0]]), [[0, 1]], {}, "infinite"),
        (np.zeros(5), np.zeros(5), {}, "height, width"),
        (np.zeros((0, 5)), None, {}, "empty"),
        (np.moveaxis(PHOTO, 2, 0), SCATTERED, {}, "channels first"),
        ("photo.png", SCATTERED, {}, "file name"),
        (PHOTO * 1j, SCATTERED, {}, "complex"),
        (PHOTO, "mask.png", {}, "mask must hold"),
        (PHOTO, SCATTERED, {"effort": "max"}, "effort"),
        (PHOTO, SCATTERED, {"out": PHOTO}, "overlaps"),
        (PHOTO, SCATTERED, {"out": np.empty(PHOTO.shape)}, "out must be uint8"),
    ],
)
def test_bad_input_is_named(image, mask, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        inpaint(image, mask, **options)
