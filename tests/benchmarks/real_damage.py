"""`restore` on damage as people have it: smeared impulses, grain, dust, cosmic rays, hot pixels.

    python -m tests.benchmarks.real_damage --data DIR [--only PART] [--seed N]

DIR holds ``kodak/``, ``dust.png``, ``sky/`` (``broad.npy``, ``sharp.npy``, ``rays.npz``) and
``neutron/`` (``frame.tif``, ``dark.tif``). The results page says where they come from.
"""

import argparse
import io
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage

from lqopt import datasets
from lqopt.imaging import restore
from tests.benchmarks.images import photographs, psnr
from tests.benchmarks.timing import print_table

#: These Kodak photographs are left out of the fit of the dust weights.
HELD_OUT = 3, 5, 15, 23


def to_bytes(values):
    return np.rint(values).clip(0, 255).astype(np.uint8)


def median(image, side):
    return ndimage.median_filter(image, side, axes=(0, 1))


def compressed(image, quality):
    file = io.BytesIO()
    Image.fromarray(image).save(file, "JPEG", quality=quality)
    return np.array(Image.open(file))


def reduced(image):
    height, width = image.shape[:2]
    return np.array(Image.fromarray(image).resize((width * 4 // 5, height * 4 // 5), Image.BICUBIC))


def dust_cover(outlines, shape, rng):
    """Return the opacity of a part of the traced dust that covers 0.5 to 6 %, speck by speck."""
    while True:
        top, left = rng.integers(np.subtract(outlines.size[::-1], shape))
        cover = np.array(outlines.crop((left, top, left + shape[1], top + shape[0]))) / 255
        if 0.005 < cover.mean() < 0.06:
            labels, count = ndimage.label(cover)
            return cover * rng.uniform(0.5, 1, count + 1)[labels]


def photograph_rows(data, rng):
    kodak = photographs(data, None)
    cleans = [kodak[k - 1][:384, 192:576] for k in HELD_OUT]
    outlines = Image.open(data / "dust.png").convert("L")

    def salted(image, share, per_channel=False):
        return datasets.salt_and_pepper(image, share, per_channel=per_channel, seed=rng)[0]

    def grainy(image):
        return to_bytes(rng.normal(image, 10))

    def dusty(image, reduction, level):
        cover = dust_cover(outlines.reduce(reduction), image.shape[:2], rng)
        cover = ndimage.gaussian_filter(cover, 0.6)[:, :, None]
        colour = level + rng.uniform(-15, 15, 3)
        return to_bytes(rng.normal(image * (1 - cover) + cover * colour, 1.5))

    def filtered(image, side, threshold):
        smooth = cv2.medianBlur(image, side)
        changed = np.abs(image.astype(int) - smooth).max(axis=2, keepdims=True) >= threshold
        return np.where(changed, smooth, image)

    denoise, dust = {"denoise": True}, {"noise": "dust"}
    cases = [
        ("10 % of pixels, then JPEG at 75", lambda x: compressed(salted(x, 0.1), 75), {}),
        ("10 % of samples, then JPEG at 90", lambda x: compressed(salted(x, 0.1, True), 90), {}),
        ("10 % of pixels, then resized", lambda x: reduced(salted(x, 0.1)), {}),
        ("grain, then 20 % of samples", lambda x: salted(grainy(x), 0.2, True), denoise),
        ("95 % of samples", lambda x: salted(x, 0.95, True), {}),
        ("fine light dust", partial(dusty, reduction=4, level=240), dust),
        ("coarse light dust", partial(dusty, reduction=2, level=240), dust),
        ("coarse dark dust", partial(dusty, reduction=2, level=18), dust),
    ]
    for name, damage, options in cases:
        pairs = [(damage(x), reduced(x) if "resized" in name else x) for x in cleans]
        methods = [lambda y: y, lambda y, options=options: restore(y, **options).restored]
        for side in (5, 9) if options is dust else (3, 5):
            methods += [partial(filtered, side=side, threshold=t) for t in (0, 30, 60, 100)]
        scores = [np.mean([psnr(method(y), x) for y, x in pairs]) for method in methods]
        yield name, *(f"{score:.1f}" for score in (*scores[:2], max(scores[2:])))


def sky_rows(data, rng):
    from astroscrappy import detect_cosmics

    rays = list(np.load(data / "sky" / "rays.npz").values())
    for field in ("broad", "sharp"):
        clean = np.load(data / "sky" / f"{field}.npy")
        light = clean - median(clean, 15)
        noise, charge = 1.48 * np.median(np.abs(light)), np.zeros_like(clean)
        for ray in 3 * rays:
            ray = np.rot90(ray, rng.integers(4))
            top, left = rng.integers(np.subtract(clean.shape, ray.shape))
            charge[top:, left:][: len(ray), : ray.shape[1]] += noise * ray
        stars = (clean == ndimage.maximum_filter(clean, 5)) & (light > 10 * noise)
        stars &= ndimage.maximum_filter(charge, 5) == 0
        ours = restore(clean + charge, noise="cosmic-rays").restored
        # The peer is told the noise, by a gain under which photons and read noise add up to it.
        gain = np.median(clean) / noise**2
        theirs = detect_cosmics(clean + charge, gain=gain, readnoise=0, satlevel=np.inf)[1]
        for name, frame in (("restore", ours), ("astroscrappy", theirs)):
            left = np.abs(frame - clean)[charge > 0].sum() / charge.sum()
            loss, flux = (ndimage.uniform_filter(part, 3)[stars] for part in (clean - frame, light))
            yield field, name, f"{100 - 100 * left:.1f}", f"{100 * np.mean(loss < flux / 10):.1f}"


def radiograph_rows(data, _):
    frame, dark = (tifffile.imread(data / "neutron" / f"{n}.tif") for n in ("frame", "dark"))
    hot, level = dark > median(dark, 5) + 1000.0, median(frame, 5).astype(float)
    ours = restore(frame, noise="hot-pixels").restored
    for name, result in (("restore", ours), ("3×3 median", median(frame, 3))):
        left = np.abs(result - level)[hot].sum() / np.abs(frame - level)[hot].sum()
        yield name, f"{100 - 100 * left:.1f}", f"{100 * np.mean(result != frame):.1f}"


PARTS = {
    "photographs": (photograph_rows, ("damage", "input (dB)", "restore", "best median filter")),
    "sky": (sky_rows, ("field", "method", "rays removed (%)", "stars unharmed (%)")),
    "radiograph": (radiograph_rows, ("method", "excess removed (%)", "pixels changed (%)")),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for name, (rows, header) in PARTS.items():
        if options.only in (None, name):
            print_table(name, header, list(rows(options.data, np.random.default_rng(options.seed))))


if __name__ == "__main__":
    main()
