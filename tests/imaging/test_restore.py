import io
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import skimage.data
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import median_filter

from lqopt import datasets, imaging
from lqopt.imaging.damage.diagnosis import diagnose
from lqopt.imaging.damage.sampling import Encoding, patches

PHOTO = skimage.data.chelsea()[60:220, 120:312]
GREY = skimage.data.camera()[80:240, 170:362]
both = pytest.mark.parametrize("clean", [PHOTO, GREY], ids=["colour", "grey"])

MARKED = {
    "sparse": partial(datasets.salt_and_pepper, density=0.02),
    "channels": partial(datasets.salt_and_pepper, density=0.3),
    "pixels": partial(datasets.salt_and_pepper, density=0.5, per_channel=False),
    "salt": partial(datasets.salt_and_pepper, density=0.3, salt=1, per_channel=False),
    "pepper": partial(datasets.salt_and_pepper, density=0.3, salt=0),
    "densest": partial(datasets.salt_and_pepper, density=0.9),
    "scratches": datasets.scratches,
}


def psnr(estimate, clean):
    return 10 * np.log10(255**2 / np.mean((estimate.astype(float) - clean) ** 2 + 1e-9))


def best_median(damaged, clean):
    sizes = [(side, side, 1)[: damaged.ndim] for side in (3, 5)]
    return max(psnr(median_filter(damaged, size), clean) for size in sizes)


def with_grain(image, deviation):
    grain = np.random.default_rng(5).normal(0, deviation, image.shape)
    return np.rint(image + grain).clip(0, 255).astype(np.uint8)


def as_jpeg(image):
    file = io.BytesIO()
    Image.fromarray(image).save(file, "JPEG", quality=75)
    return np.array(Image.open(file))


def printed_page():
    page = Image.new("L", (256, 160), 255)
    for top in range(5, 150, 20):
        words = f"Line {top}: dots, i's and rules. ____"
        ImageDraw.Draw(page).text((5, top), words, fill=0, font=ImageFont.load_default(14))
    return np.array(page)


@both
@pytest.mark.parametrize("kind", MARKED)
def test_damage_of_a_fixed_value_is_repaired_almost_as_if_the_mask_were_given(clean, kind):
    damaged, mask = MARKED[kind](clean, seed=1)
    result = imaging.restore(damaged)
    informed = imaging.inpaint(damaged, mask).restored
    assert psnr(result.restored, clean) > min(psnr(informed, clean) - 1.5, 47)
    assert np.mean(result.mask != mask) < 0.01
    assert np.array_equal(result.restored[~result.mask], damaged[~result.mask])


@both
@pytest.mark.parametrize("per_channel", [False, True])
@pytest.mark.parametrize("density", [0.05, 0.3])
def test_random_impulses(clean, density, per_channel):
    damaged, _ = datasets.random_impulses(clean, density, per_channel=per_channel, seed=2)
    result = imaging.restore(damaged)
    assert psnr(result.restored, clean) > best_median(damaged, clean) + 3
    assert result.mask.mean() == pytest.approx(density, rel=0.25)
    assert "random impulses" in result.notes[0]


def test_hot_and_dead_pixels():
    damaged, mask = datasets.hot_pixels(PHOTO, 0.002, seed=3)
    result = imaging.restore(damaged)
    assert psnr(result.restored, PHOTO) > psnr(damaged, PHOTO) + 15
    assert (result.mask.any(axis=2) & ~mask.any(axis=2)).sum() < 0.2 * mask.any(axis=2).sum()


@pytest.mark.parametrize("colour", [0, (220, 30, 200)])
def test_scratches_of_other_colours(colour):
    damaged, mask = datasets.scratches(PHOTO, colour=colour, seed=4)
    assert np.mean(imaging.restore(damaged).mask != mask) < 0.002


@both
@pytest.mark.parametrize("grain_first", [True, False])
def test_impulses_go_and_gaussian_noise_stays(clean, grain_first):
    salted = partial(datasets.salt_and_pepper, seed=5)
    grainy = with_grain(clean, 10)
    damaged = salted(grainy)[0] if grain_first else with_grain(salted(clean)[0], 10)
    result = imaging.restore(damaged)
    assert psnr(result.restored, clean) > psnr(grainy, clean) - 1.5
    assert result.mask.mean() == pytest.approx(0.3, abs=0.04)


def test_a_picture_that_is_nearly_all_white_is_not_taken_for_salt():
    clean = np.full((120, 160, 3), 255, np.uint8)
    clean[0], clean[1] = PHOTO[0, :160] // 3, 240
    assert not imaging.restore(clean).mask.any()
    damaged, _ = datasets.salt_and_pepper(clean, 0.1, seed=6)
    assert imaging.restore(damaged).restored[4:].min() > 250


def test_real_black_and_white_stay():
    clean = PHOTO.copy()
    clean[20:60, 20:80], clean[90:130, 100:160], clean[-1] = 255, 0, 0
    damaged, mask = datasets.salt_and_pepper(clean, 0.3, seed=6)
    result = imaging.restore(damaged)
    for area in (np.s_[23:57, 23:77], np.s_[93:127, 103:157], np.s_[-1]):
        assert result.mask[area][~mask[area]].mean() < 0.05
        assert np.abs(result.restored[area].astype(int) - clean[area]).mean() < 2


@pytest.mark.parametrize(
    "image",
    [
        datasets.photograph(),
        as_jpeg(PHOTO),
        with_grain(skimage.data.astronaut(), 25),
        skimage.data.hubble_deep_field(),
        skimage.data.grass(),
        skimage.data.page(),
        skimage.data.logo(),
        skimage.data.checkerboard(),
        printed_page(),
        np.uint8(255) * (printed_page() > 128),
        GREY / 255,
    ],
    ids="portrait jpeg grainy stars grass scan logo chessboard print bilevel float".split(),  # noqa: SIM905
)
def test_an_undamaged_image_comes_back_identical(image):
    result = imaging.restore(image)
    assert np.array_equal(result.restored, image)
    assert not result.mask.any()
    assert result.notes[0] == "no damage found"
    assert "dust" in result.notes[1]
    assert result.conditions is None


@pytest.mark.parametrize(("dtype", "gain"), [("u2", 257), ("u2", 16), ("f4", 1 / 255), ("f8", 1e6)])
def test_units_do_not_matter(dtype, gain):
    damaged, _ = datasets.salt_and_pepper(PHOTO, seed=7)
    restored = imaging.restore((damaged * float(gain)).astype(dtype)).restored
    assert restored.dtype == dtype
    assert np.abs(restored / gain - imaging.restore(damaged).restored).mean() < 0.2
    assert restored.min() >= 0
    assert restored.max() <= 255.001 * gain


def test_grey_stored_as_colour_with_opaque_alpha():
    damaged, _ = datasets.random_impulses(GREY, seed=8)
    stored = np.dstack([damaged] * 3 + [np.full_like(GREY, 255)])
    restored = imaging.restore(stored).restored
    assert psnr(restored[:, :, 0], GREY) > best_median(damaged, GREY) + 3
    assert (restored[:, :, 3] == 255).all()


def test_many_bands():
    clean = np.dstack([PHOTO, PHOTO // 2 + 9, PHOTO // 3 + 50])[:96, :96]
    damaged, mask = datasets.salt_and_pepper(clean, seed=9)
    assert np.mean(imaging.restore(damaged).mask != mask) < 0.01


@pytest.mark.parametrize(("noise", "level"), [("salt", 255), ("pepper", 0)])
def test_a_named_kind_is_the_only_one_repaired(noise, level):
    damaged, mask = datasets.salt_and_pepper(PHOTO, 0.1, seed=10)
    result = imaging.restore(damaged, noise=noise)
    assert (damaged[result.mask] == level).all()
    assert result.mask[mask & (damaged == level)].mean() > 0.7


def test_a_named_kind_is_repaired_though_it_is_not_evident():
    damaged = PHOTO.copy()
    damaged[100, 30, 2] = 250
    assert not imaging.restore(damaged).mask.any()
    assert imaging.restore(damaged, noise="hot-pixels").mask[100, 30, 2]


@pytest.mark.parametrize("noise", imaging.NOISE_KINDS)
def test_naming_damage_that_is_absent_does_little_harm(noise):
    result = imaging.restore(PHOTO, noise=noise)
    # Smeared impulses have no outline, so many samples change a little.
    assert psnr(result.restored, PHOTO) > 40 if noise == "smeared" else result.mask.mean() < 0.001


@pytest.mark.parametrize("effort", ["fast", "best"])
def test_efforts(effort):
    damaged, _ = datasets.random_impulses(PHOTO, seed=11)
    restored = imaging.restore(damaged, effort=effort).restored
    assert psnr(restored, PHOTO) > best_median(damaged, PHOTO) + 6


def test_samples_that_are_not_finite_are_filled():
    damaged = PHOTO / 255
    damaged[40, 50], damaged[90, 20, 1] = np.nan, np.inf
    result = imaging.restore(damaged)
    assert np.array_equal(result.mask, ~np.isfinite(damaged))
    assert np.abs(result.restored - PHOTO / 255).max() < 0.1


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (3, 3, 3), (1, 200), (200, 1, 3), (40, 40, 1)])
@pytest.mark.parametrize("noise", [None, *imaging.NOISE_KINDS])
def test_small_constant_images(shape, noise):
    image = np.full(shape, 90, np.uint8)
    assert np.array_equal(imaging.restore(image, noise=noise).restored, image)


def test_a_single_row():
    clean = np.full((1, 300), 90, np.uint8)
    damaged, _ = datasets.salt_and_pepper(clean, seed=12)
    assert np.array_equal(imaging.restore(damaged).restored, clean)


def test_tiles_share_one_diagnosis_on_any_executor_and_on_memory_maps(tmp_path):
    clean = np.tile(PHOTO[:64], (1, 8, 1))
    clean[:, 700:] = 255  # Seen alone, the last tile is a white page with black specks.
    damaged, _ = datasets.salt_and_pepper(clean, seed=13)
    np.save(tmp_path / "in.npy", damaged)
    out = np.lib.format.open_memmap(tmp_path / "out.npy", "w+", np.uint8, clean.shape)
    with ThreadPoolExecutor(2) as executor:
        result = imaging.restore(np.load(tmp_path / "in.npy", "r"), executor=executor, out=out)
    assert result.restored is out
    assert np.array_equal(out, imaging.restore(damaged).restored)
    assert (out[:, 720:] >= 253).all()


def test_the_densities_in_a_large_image_are_read_from_patches():
    clean = np.tile(GREY, (8, 6))
    damaged, _ = datasets.salt_and_pepper(clean, 0.4, salt=0.75, seed=14)
    sample = patches(damaged[:, :, None])
    encoding = Encoding.of(damaged[:, :, None], sample)
    (impulses,) = diagnose(encoding.encode(sample), encoding, None)
    assert sample.size < damaged.size
    assert impulses.extremes == pytest.approx((0.1, 0.3), abs=0.04)


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (GREY, {"noise": "gaussian"}, "noise must be None or one of salt, "),
        (GREY, {"effort": "most"}, "effort must be"),
        (GREY, {"strength": 0}, "strength must be a positive"),
        (GREY[0], {}, "image must be"),
        (np.full((8, 8), np.nan), {}, "no finite sample"),
    ],
)
def test_bad_input(image, options, message):
    with pytest.raises(ValueError, match=message):
        imaging.restore(image, **options)
