"""Blind restoration, beside a median filter and beside methods that are given the mask.

    python -m tests.benchmarks.blind --data DIR [--only CASE] [--limit N] [--effort LEVEL]

DIR holds ``turtle.png`` and a folder ``kodak``. Methods take turns on each photograph, and
`restore` is told nothing. Its time is set against `inpaint_biharmonic` with 30 % of pixels missing.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from PIL import Image
from skimage.restoration import inpaint_biharmonic

from lqopt import datasets, imaging
from tests.benchmarks.images import EFFORTS, photographs, psnr
from tests.benchmarks.timing import duration, print_table

CASES = {
    "turtle-salt": partial(datasets.salt_and_pepper, density=0.3, salt=1, per_channel=False),
    "kodak-sp-30": partial(datasets.salt_and_pepper, density=0.3),
    "kodak-sp-50": partial(datasets.salt_and_pepper, density=0.5),
    "kodak-sp-70": partial(datasets.salt_and_pepper, density=0.7),
    "kodak-random": partial(datasets.random_impulses, density=0.3),
    "kodak-scratches": datasets.scratches,
}
UNDAMAGED = "kodak-undamaged"
MEDIAN_SIDES = 3, 5, 7, 9, 11


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - start


def measure(damage, clean, seed, effort):
    """Return the PSNR of restore, inpaint and each median, then our time and the peer's."""
    damaged, mask = damage(clean, seed=seed)
    holed, holes = datasets.missing_pixels(clean, seed=seed)
    _, peer_seconds = timed(inpaint_biharmonic, holed, holes.any(axis=2), channel_axis=-1)
    result, seconds = timed(imaging.restore, damaged, effort=effort)
    estimates = [result.restored, imaging.inpaint(damaged, mask, effort=effort).restored]
    estimates += [cv2.medianBlur(damaged, side) for side in MEDIAN_SIDES]
    return *(psnr(estimate, clean) for estimate in estimates), seconds, peer_seconds


def row(case, cleans, effort):
    measure(CASES[case], cleans[0][:128, :128], 0, effort)  # Compiles.
    results = [measure(CASES[case], clean, seed, effort) for seed, clean in enumerate(cleans)]
    blind, informed, *medians, seconds, peer_seconds = np.mean(results, axis=0)
    side = MEDIAN_SIDES[np.argmax(medians)]
    scores = f"{blind:.2f}", f"{informed:.2f}", f"{max(medians):.2f} ({side}×{side})"
    return case, *scores, duration(seconds), f"{seconds / peer_seconds:.2f}"


def report_undamaged(cleans, effort):
    results = [timed(imaging.restore, clean, effort=effort) for clean in cleans]
    same = sum(np.array_equal(r.restored, c) for (r, _), c in zip(results, cleans, strict=True))
    each = duration(np.mean([seconds for _, seconds in results]))
    print(f"\n{same} of {len(cleans)} undamaged photographs come back identical, in {each} each.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", choices=[*CASES, UNDAMAGED])
    parser.add_argument("--limit", type=int, help="use only the first photographs")
    parser.add_argument("--effort", choices=EFFORTS, default="normal")
    options = parser.parse_args()
    kodak = photographs(options.data, options.limit)
    turtle = [np.array(Image.open(options.data / "turtle.png").convert("RGB"))]
    rows = [
        row(case, turtle if case.startswith("turtle") else kodak, options.effort)
        for case in CASES
        if options.only in (None, case)
    ]
    if rows:
        header = "case", "restore (dB)", "inpaint, given the mask", "best median", "time"
        title = f"Blind restoration, effort {options.effort}, {len(kodak)} Kodak photographs"
        print_table(title, (*header, "time / biharmonic"), rows)
    if options.only in (None, UNDAMAGED):
        report_undamaged(kodak, options.effort)


if __name__ == "__main__":
    main()
