"""Inpainting and enlargement of the Kodak photographs, beside scikit-image, OpenCV and Pillow.

    python -m tests.benchmarks.images --data DIR [--only CASE] [--limit N]

DIR holds a folder ``kodak``. Methods take turns on each photograph, with one set of defaults.
"""

import argparse
import time
from collections import defaultdict
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from PIL import Image
from skimage.restoration import inpaint_biharmonic

from lqopt import datasets, imaging
from tests.benchmarks.timing import duration, print_table

EFFORTS = "fast", "normal", "best"


def psnr(estimate, clean):
    return 10 * np.log10(255**2 / np.mean((np.clip(estimate, 0, 255).astype(float) - clean) ** 2))


def photographs(data, limit=None):
    paths = sorted((data / "kodak").glob("*.png"))[:limit]
    if not paths:
        raise SystemExit(f"no PNG files in {data / 'kodak'}")
    return [np.array(Image.open(path).convert("RGB")) for path in paths]


def ours(recipe, *arguments):
    def run(effort):
        return recipe(*arguments, effort=effort).restored

    return {f"lqopt, {effort}": partial(run, effort) for effort in EFFORTS}


def inpainting(damage, clean, seed):
    damaged, mask = damage(clean, seed=seed)
    mask = mask.any(axis=2)
    return {
        "biharmonic": lambda: 255 * inpaint_biharmonic(damaged, mask, channel_axis=-1),
        "Telea": lambda: cv2.inpaint(damaged, mask.view(np.uint8), 3, cv2.INPAINT_TELEA),
        **ours(imaging.inpaint, damaged, mask),
    }


def enlargement(clean, seed):
    height, width, _ = clean.shape
    means = clean.reshape(height // 2, 2, width // 2, 2, 3).mean(axis=(1, 3))
    small = np.rint(means).astype(np.uint8)

    def resized(method):
        return np.asarray(Image.fromarray(small).resize((width, height), method))

    return {
        "Lanczos": partial(resized, Image.Resampling.LANCZOS),
        "bicubic": partial(resized, Image.Resampling.BICUBIC),
        **ours(imaging.upscale, small, 2),
    }


CASES = {
    "kodak-masked": partial(inpainting, datasets.missing_pixels),
    "kodak-scratches": partial(inpainting, datasets.scratches),
    "kodak-upscale": enlargement,
}


def compare(case, cleans):
    for method in CASES[case](cleans[0][:64, :64], 0).values():  # Compiles.
        method()
    scores, seconds = defaultdict(list), defaultdict(list)
    for seed, clean in enumerate(cleans):
        for name, method in CASES[case](clean, seed).items():
            start = time.perf_counter()
            estimate = method()
            seconds[name].append(time.perf_counter() - start)
            scores[name].append(psnr(estimate, clean))
    peer = next(iter(scores))
    rows = [
        (
            name,
            f"{np.mean(scores[name]):.2f}",
            f"{np.subtract(scores[name], scores[peer]).min():+.2f}",
            duration(np.mean(seconds[name])),
            f"{sum(seconds[name]) / sum(seconds[peer]):.2f}",
        )
        for name in scores
    ]
    header = "method", "PSNR (dB)", f"least gain on {peer}", "time", f"time / {peer}"
    print_table(f"{case}, {len(cleans)} photographs", header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", choices=CASES)
    parser.add_argument("--limit", type=int, help="use only the first photographs")
    options = parser.parse_args()
    cleans = photographs(options.data, options.limit)
    for case in [options.only] if options.only else CASES:
        compare(case, cleans)


if __name__ == "__main__":
    main()
