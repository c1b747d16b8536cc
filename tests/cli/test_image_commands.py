import os
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from lqopt import imaging


def load(path):
    with Image.open(path) as image:
        return np.asarray(image)


def error(image, clean):
    return np.sqrt(np.mean((image.astype(float) - clean) ** 2))


@pytest.fixture
def hole(lqopt, clean):
    mask = np.zeros(clean.shape[:2], bool)
    mask[10:60, 20:23] = True
    Image.fromarray(mask).save("mask.png")
    return mask


def test_restore_changes_only_what_its_mask_shows(lqopt, damaged, clean):
    run = lqopt("restore in.png out.png --save-mask mask.png --report report.png")
    assert (run.code, run.err) == (0, "")
    restored, kept = load("out.png"), load("mask.png") == 0
    assert error(restored, clean) < error(damaged, clean) / 8
    assert_array_equal(restored[kept], damaged[kept])
    assert load("report.png").std() > 20


def test_options_reach_the_recipe(lqopt, damaged):
    assert lqopt("restore in.png out.png --noise salt --effort fast").code == 0
    expected = imaging.restore(damaged, noise="salt", effort="fast")
    assert_array_equal(load("out.png"), expected.restored)


def test_depth_and_alpha_survive(lqopt, damaged):
    deep = damaged * np.uint16(257)
    alpha = np.random.default_rng(0).integers(65536, size=deep.shape[:2], dtype=np.uint16)
    tifffile.imwrite("in.tif", np.dstack([deep, alpha]), compression="lzw")
    assert lqopt("restore in.tif", "Été 1.TIF").code == 0
    expected = np.dstack([imaging.restore(deep).restored, alpha])
    assert_array_equal(tifffile.imread("Été 1.TIF"), expected, strict=True)


@pytest.mark.parametrize("dtype", ["u1", "i8", ">u2"])
def test_npy_keeps_its_dtype(lqopt, damaged, dtype):
    np.save("in.npy", damaged.astype(dtype))
    assert lqopt("restore in.npy out.npy").code == 0
    taken = damaged.astype("u2") if dtype == ">u2" else damaged
    assert_array_equal(
        np.load("out.npy"), imaging.restore(taken).restored.astype(dtype), strict=True
    )


def test_float_on_request(lqopt, damaged, clean):
    assert lqopt("restore in.png out.png --float").refused("PNG cannot hold")
    assert lqopt("restore in.png out.tif --float").code == 0
    assert error(255 * tifffile.imread("out.tif"), clean) < error(damaged, clean) / 8


def test_losses_are_told_even_when_quiet(lqopt, damaged):
    Image.open("in.png").convert("RGBA").save("in.png")
    run = lqopt("restore in.png out.jpg --quiet")
    assert (run.code, run.out) == (0, "")
    assert "out.jpg: drops the alpha channel; JPEG is lossy" in run.err


@pytest.mark.parametrize("shape", [(1, 1), (1, 30, 3), (5, 4)])
@pytest.mark.parametrize("command", ["restore", "upscale", "separate"])
def test_tiny_constant_images(lqopt, command, shape):
    Image.fromarray(np.full(shape, 90, np.uint8)).save("in.png")
    report = "--report report.png" if shape == (1, 1) else ""
    assert lqopt(f"{command} in.png out.png {report}")[::2] == (0, "")
    assert_array_equal(load("out.png"), 90)


def test_inpaint_takes_a_mask_or_nan_or_transparency(lqopt, clean, hole):
    Image.fromarray(clean * ~hole[..., None]).save("in.png")
    Image.fromarray(np.dstack([clean, np.uint8(255) * ~hole])).save("erased.png")
    np.save("nan.npy", np.where(hole[..., None], np.nan, clean / 255))
    for line in ("in.png a.png --mask mask.png", "erased.png b.png", "nan.npy c.npy"):
        assert lqopt(f"inpaint {line}").code == 0
    filled = load("a.png")
    assert_array_equal(filled[~hole], clean[~hole])
    assert error(filled[hole], clean[hole]) < 25
    assert_array_equal(load("b.png"), np.dstack([filled, np.full(hole.shape, 255)]))
    assert_allclose(np.load("c.npy").clip(0, 1) * 255, filled, atol=2)


def test_inpaint_refuses_useless_masks(lqopt, damaged):
    Image.new("L", (8, 9)).save("small.png")
    Image.new("L", (80, 64), 255).save("white.png")
    assert lqopt("inpaint in.png out.png --mask small.png").refused("in.png", "small.png", "8x9")
    assert lqopt("inpaint in.png out.png --mask white.png").refused("white.png", "everything")
    assert lqopt("inpaint in.png out.png --mask none.png").refused("none.png", "No such file")
    assert lqopt("inpaint in.png out.png").refused("--mask")
    assert not Path("out.png").exists()


def test_upscale_enlarges_alpha_and_resolution_too(lqopt, clean):
    Image.fromarray(clean).convert("RGBA").save("in.png", dpi=(100, 100))
    assert lqopt("upscale in.png out.png --factor 3 --effort fast").code == 0
    with Image.open("out.png") as image:
        assert image.info["dpi"] == pytest.approx((300, 300), abs=0.1)
        assert error(np.asarray(image.reduce(3))[..., :3], clean) < 3
        assert image.getchannel("A").getextrema() == (255, 255)
    assert lqopt("upscale in.png big.png --factor 1000").refused("the result", "limit of 500")


def test_the_separated_parts_sum_to_the_image(lqopt, clean):
    Image.fromarray(clean).save("in.png")
    assert lqopt("separate in.png out.png").code == lqopt("separate in.png out.npy").code == 0
    assert_array_equal(load("out.png").astype(int) + load("out-texture.png") - 128, clean)
    assert_allclose(np.load("out.npy") + np.load("out-texture.npy"), clean, atol=1e-3)
    fits = np.abs(np.load("out-texture.npy")) < 127
    assert_allclose(load("out.png")[fits], np.load("out.npy").clip(0, 255)[fits], atol=0.51)
    assert load("out-texture.png").std() > 1


def test_the_demo_runs_twice_and_replaces_nothing(lqopt):
    runs = lqopt("demo"), lqopt("demo")
    assert [run.code for run in runs] == [0, 0]
    before, after = map(float, re.findall(r"PSNR (\S+) dB", runs[0].out))
    assert after > before + 20
    assert sorted(os.listdir()) == ["lqopt-demo-2.png", "lqopt-demo.png"]
    assert lqopt("demo lqopt-demo.png").refused("--force")


@pytest.mark.parametrize("command", ["inpaint --mask mask.png", "upscale"])
def test_the_black_under_transparent_pixels_does_not_bleed(lqopt, command):
    image, mask = np.zeros((40, 40, 4), np.uint8), np.zeros((40, 40), bool)
    image[8:32, 8:32], mask[8:16, 12:24] = (0, 200, 0, 255), True
    Image.fromarray(image).save("in.png")
    Image.fromarray(mask).save("mask.png")
    assert lqopt(f"{command} in.png out.png").code == 0
    out = load("out.png")
    assert np.abs(out[out[..., 3] > 0][:, :3] - [0, 200, 0]).max() <= 1
    assert command == "upscale" or np.array_equal(out[~mask], image[~mask])


def test_dithering_is_not_damage_unless_the_user_says_so(lqopt, clean):
    Image.fromarray(clean).convert("1").save("in.bmp")
    assert "dithering" in lqopt("restore in.bmp out.bmp").err
    assert_array_equal(load("out.bmp") > 0, load("in.bmp"))
    assert "dithering" not in lqopt("restore in.bmp forced.bmp --noise salt").err


def test_64_bit_integers_outside_the_mask_come_back_as_stored(lqopt, clean, hole):
    stored = clean.astype(np.int64) * 2**54 + 1
    np.save("in.npy", stored)
    assert "64-bit integers" in lqopt("inpaint in.npy out.npy --mask mask.png").err
    assert_array_equal(np.load("out.npy")[~hole], stored[~hole], strict=True)
    assert error(np.load("out.npy") / 2**54, clean) < 5


def test_restore_passes_on_the_kind_the_strength_and_denoise(lqopt, clean):
    grainy = np.random.default_rng(0).normal(clean, 8).clip(0, 255).astype(np.uint8)
    Image.fromarray(grainy).save("grainy.png")
    assert lqopt("restore grainy.png out.png --noise dust --strength 0.8 --denoise").code == 0
    expected = imaging.restore(grainy, noise="dust", strength=0.8, denoise=True).restored
    assert_array_equal(load("out.png"), expected)
    assert error(expected, clean) < 0.8 * error(grainy, clean)
