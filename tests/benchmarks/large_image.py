"""Memory, time for each pixel, and the gain from a second thread, on a 24-megapixel image.

    python -m tests.benchmarks.large_image --data DIR [--only CASE] [--limit ROUNDS]

The image is a mosaic of the photographs in DIR/kodak, with salt and pepper on 30 % of its samples.
Each run is a new process, whose peak resident memory includes Python, the input and the output.
"""

import argparse
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import lqopt
from lqopt import datasets, imaging
from tests.benchmarks.images import photographs, psnr
from tests.benchmarks.timing import duration, print_table

SIZES = {"2.4": (1264, 1896), "24": (4000, 6000)}
RUNS = ("2.4", 1), ("24", 1), ("24", 2)
CASES = "restore", "inpaint"


def mosaic(cleans, height, width):
    flat = [clean if len(clean) == 512 else np.rot90(clean) for clean in cleans]
    down, across = -(-height // 512), -(-width // 768)
    rows = [[flat[(i * across + j) % len(flat)] for j in range(across)] for i in range(down)]
    return np.vstack([np.hstack(row) for row in rows])[:height, :width]


def peak_megabytes():
    """Ask Linux: `resource` would report the parent's peak, which survives the start of a child."""
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) * 1024 / 1e6


def measure(case, path, threads):
    with np.load(path) as saved:
        arrays = [saved["damaged"]] + ([saved["mask"]] if case == "inpaint" else [])
        recipe = getattr(imaging, case)
        recipe(*(array[:256, :256].copy() for array in arrays))  # Loads the kernels.
        with lqopt.limit_threads(threads):
            start = time.perf_counter()
            restored = recipe(*arrays).restored
            seconds = time.perf_counter() - start
        return seconds, peak_megabytes(), psnr(restored[::7], saved["clean"][::7])


def in_a_new_process(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def report(case, folder, rounds):
    results = [
        [in_a_new_process(case, folder / f"{size}.npz", threads) for size, threads in RUNS]
        for _ in range(rounds)
    ]
    seconds, megabytes, scores = np.median(results, axis=0).T
    rates = seconds / [np.prod(SIZES[size]) / 1e6 for size, _ in RUNS]
    rows = [
        (*run, duration(seconds[i]), duration(rates[i]), f"{megabytes[i]:.0f}", f"{scores[i]:.1f}")
        for i, run in enumerate(RUNS)
    ]
    header = "megapixels", "threads", "time", "a megapixel", "peak memory (MB)", "PSNR (dB)"
    print_table(f"{case} on a large image", header, rows)
    print(f"\nTime for each pixel, 24 against 2.4 megapixels: {rates[1] / rates[0]:.2f}×.")
    print(f"Two threads against one: {seconds[1] / seconds[2]:.2f}×.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", choices=CASES)
    parser.add_argument("--limit", type=int, default=1, help="rounds, of which the median counts")
    options = parser.parse_args()
    cleans = photographs(options.data)
    with tempfile.TemporaryDirectory() as name:
        for size, shape in SIZES.items():
            clean = mosaic(cleans, *shape)
            damaged, mask = datasets.salt_and_pepper(clean, 0.3, seed=0)
            np.savez(Path(name, f"{size}.npz"), clean=clean, damaged=damaged, mask=mask)
        for case in [options.only] if options.only else CASES:
            report(case, Path(name), options.limit)


if __name__ == "__main__":
    main()
