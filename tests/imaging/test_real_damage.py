"""Damage with no exact value or outline."""

import io

import numpy as np
import pytest
import skimage.data
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage.restoration import denoise_tv_chambolle

from lqopt import datasets
from lqopt.imaging import restore
from lqopt.imaging.damage import filters

PHOTO = skimage.data.coffee()[40:200, 180:372]


def psnr(estimate, clean):
    return 10 * np.log10(255**2 / np.mean((estimate.astype(float) - clean) ** 2))


def as_bytes(values):
    return np.rint(values).clip(0, 255).astype(np.uint8)


def as_jpeg(image):
    file = io.BytesIO()
    Image.fromarray(image).save(file, "JPEG", quality=80)
    return np.array(Image.open(file))


def resized(image):
    return np.array(Image.fromarray(image).resize((160, 132), Image.BICUBIC))


def sky(width, rng, side=160):
    """Return stars with a Gaussian deviation of `width`, under photon noise, and their places."""
    places, light = rng.uniform(4, side - 5, (120, 2)), np.full((side, side), 100.0)
    for (row, column), peak in zip(places, 50 * 200 ** rng.random(len(places)), strict=True):
        profiles = (np.exp(-((np.arange(side) - at) ** 2) / (2 * width**2)) for at in (row, column))
        light += peak * np.outer(*profiles)
    return rng.poisson(light).astype(np.float32), tuple(places.round().astype(int).T)


def dusty(level):
    canvas, rng = Image.new("L", PHOTO.shape[1::-1]), np.random.default_rng(0)
    pen = ImageDraw.Draw(canvas)
    for centre in rng.uniform(10, 150, (25, 2)):
        pen.circle(centre.tolist(), rng.uniform(1, 4), fill=int(rng.uniform(170, 255)))
    pen.arc((100, 70, 185, 155), 0, 150, fill=220, width=2)
    cover = ndimage.gaussian_filter(np.array(canvas) / 255, 0.7)[:, :, None]
    return as_bytes(PHOTO + cover * (level - PHOTO.astype(float)))


@pytest.mark.parametrize(
    ("smear", "name"),
    [(as_jpeg, "compressed"), (lambda x: as_jpeg(x)[3:, 5:], "compressed"), (resized, "resampled")],
)
def test_smeared_impulses_are_found_without_being_named(smear, name):
    damaged = smear(datasets.salt_and_pepper(PHOTO, 0.1, per_channel=False, seed=0)[0])
    clean = resized(PHOTO) if smear is resized else PHOTO[-len(damaged) :, -damaged.shape[1] :]
    result = restore(damaged)
    assert result.notes[0] == f"found {name} impulses"
    peer = max(psnr(ndimage.median_filter(damaged, (n, n, 1)), clean) for n in (3, 5))
    assert psnr(result.restored, clean) > peer + 1.5
    assert np.array_equal(result.restored[~result.mask], damaged[~result.mask])
    assert np.array_equal(restore(damaged, noise="salt-and-pepper").restored, result.restored)


def test_sharp_impulses_on_what_was_a_jpeg_are_not_taken_for_smeared():
    damaged, mask = datasets.random_impulses(as_jpeg(PHOTO), 0.05, seed=1)
    assert restore(damaged).mask[~mask].mean() < 0.01


def test_denoise_removes_grain_along_with_impulses():
    grainy = as_bytes(np.random.default_rng(2).normal(PHOTO, 12))
    peer = max(
        psnr(255 * denoise_tv_chambolle(grainy, weight, channel_axis=2), PHOTO)
        for weight in (0.02, 0.04, 0.08)
    )
    assert psnr(restore(grainy, denoise=True).restored, PHOTO) > peer + 1.5
    result = restore(datasets.salt_and_pepper(grainy, 0.1, seed=2)[0], denoise=True)
    assert psnr(result.restored, PHOTO) > peer + 1
    assert result.notes[0] == "found salt and pepper and grain"


def test_denoise_follows_photon_noise():
    light = np.tile(np.linspace(10, 3000, 256), (128, 1))
    counts = np.random.default_rng(3).poisson(light).astype(np.uint16)
    errors = (restore(counts, denoise=True).restored - light) / np.sqrt(light)
    for part in np.hsplit(errors, 4):
        assert np.sqrt(np.mean(part**2)) < 0.4


@pytest.mark.parametrize(("level", "noise"), [(245, "dust"), (245, "scratches"), (10, "dust")])
def test_soft_specks_and_hairs(level, noise):
    damaged = dusty(level)
    result = restore(damaged, noise=noise)
    assert psnr(result.restored, PHOTO) > psnr(damaged, PHOTO) + 3
    assert result.mask.mean() < 0.15
    assert np.array_equal(result.restored[~result.mask], damaged[~result.mask])


def test_strength_orders_how_much_is_replaced():
    less, usual, more = (restore(dusty(245), noise="dust", strength=s).mask for s in (0.3, 1, 3))
    assert 0 < less.sum() < usual.sum() < more.sum()


@pytest.mark.parametrize("width", [0.7, 1.5])
def test_cosmic_rays_go_and_stars_stay(width):
    rng = np.random.default_rng(4)
    (clean, stars), charge = sky(width, rng), np.zeros((160, 160), np.float32)
    for top, left in rng.integers(0, 140, (12, 2)):
        steps = np.arange(rng.integers(1, 20))
        charge[top + steps, left + steps // 2] = rng.uniform(500, 3000, steps.size)
    result = restore(clean + charge, noise="cosmic-rays")
    assert np.abs(result.restored - clean)[charge > 0].sum() < 0.1 * charge.sum()
    assert not (result.mask & (ndimage.maximum_filter(charge, 5) == 0))[stars].any()
    assert result.conditions.solver == "ProximalBCD"


@pytest.mark.parametrize("mosaic", [False, True])
def test_hot_pixels_and_clusters_go_and_stars_stay(mosaic):
    rng = np.random.default_rng(5)
    (clean, stars), charge = sky(0.9, rng), np.zeros((160, 160))
    clean = (clean * (np.tile([[0.6, 1], [1, 0.4]], (80, 80)) if mosaic else 1))[:, :159].round()
    for k, (top, left) in enumerate(rng.integers(0, 157, (40, 2))):
        charge[top : top + 1 + k % 2, left : left + 1 + k % 2] = rng.uniform(1500, 4000)
    charge = charge[:, :159].round()
    result = restore((clean + charge).astype(np.uint16), noise="hot-pixels")
    assert np.abs(result.restored - clean)[charge > 0].sum() < 0.2 * charge.sum()
    assert (result.mask & (charge == 0))[stars].mean() < 0.02


@pytest.mark.parametrize("mode", ["1", "P"])
def test_dithering_is_not_damage(mode):
    dithered = np.array(Image.fromarray(PHOTO).convert(mode).convert("RGB"))
    assert not restore(dithered).mask.any()


def test_the_densest_impulses_give_a_picture_and_a_warning():
    result = restore(datasets.salt_and_pepper(PHOTO, 0.95, seed=6)[0])
    assert psnr(result.restored, PHOTO) > 19
    assert result.notes[-1].startswith("warning")


@pytest.mark.parametrize("side", [3, 5])
def test_filters_agree_with_scipy(side):
    values = np.random.default_rng(7).random((2, 11, 13), np.float32)
    rows = ndimage.median_filter(values, (1, 1, side), mode="mirror")
    expected = ndimage.median_filter(rows, (1, side, 1), mode="mirror")
    assert np.array_equal(filters.median(values, side), expected)
    assert np.array_equal(
        filters.minimum(values, side), ndimage.minimum_filter(values, (1, side, side))
    )
    inner = np.s_[:, 2:-2, 2:-2]
    expected = ndimage.uniform_filter(values, (1, side, side))
    assert np.allclose(filters.mean(values, side)[inner], expected[inner])
