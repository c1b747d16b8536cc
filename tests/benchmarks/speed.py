"""Speed and memory beside the peers, interleaved in one run. Run nothing else at the same time.

python -m tests.benchmarks.speed --data DIR [--only CASE] [--limit N]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio
from skimage.restoration import inpaint_biharmonic
from sporco.admm.tvl1 import TVL1Denoise

from lqopt import datasets, imaging
from tests.benchmarks import iterations
from tests.benchmarks.jobs import jobs
from tests.benchmarks.timing import duration, print_table, race

# For each first call: what prepares it, and the call.
FIRST_CALLS = {
    "`ProximalBCD`": (
        "d = datasets.separation(20, seed=0)",
        "ProximalBCD().solve(Problem(sum(Component(A, Lq(0.5)) for A in d.operators), d.y))",
    ),
    "`demix`": ("d = datasets.separation(20, seed=0)", "demix(d.y, *d.operators)"),
    "`imaging.restore`": (
        "from lqopt import imaging; y, _ = datasets.salt_and_pepper(datasets.photograph(), seed=0)",
        "imaging.restore(y)",
    ),
    "`audio.declip`": (
        "from lqopt import audio; x = datasets.music(seed=0); y = x.clip(-0.3, 0.3)",
        "audio.declip(y, 44100)",
    ),
}


def l1_tv(damaged):
    """SPORCO's denoiser, with the settings of its own example for colour salt and pepper."""
    options = {"MaxMainIter": 100, "RelStopTol": 8e-3, "gEvalY": False, "rho": 10.0}
    options["AutoRho"] = {"Enabled": True, "Period": 5}
    scaled = damaged.astype(np.float32) / 255
    return 255 * TVL1Denoise(scaled, 1.0, TVL1Denoise.Options(options), caxis=2).solve()


def inpainters(clean, seed):
    damaged, samples = datasets.missing_pixels(clean, 0.3, seed=seed)
    mask = samples.any(axis=-1)
    return {
        "`imaging.inpaint`": lambda: imaging.inpaint(damaged, mask).restored,
        "`inpaint_biharmonic`": lambda: 255 * inpaint_biharmonic(damaged, mask, channel_axis=-1),
    }


def denoisers(clean, seed):
    damaged, _ = datasets.salt_and_pepper(clean, 0.2, seed=seed)
    return {
        "`imaging.restore`": lambda: imaging.restore(damaged).restored,
        "SPORCO's ℓ1-TV": partial(l1_tv, damaged),
    }


def photographs(options):
    paths = sorted((options.data / "kodak").glob("*.png"))[: options.limit]
    images = [np.array(Image.open(path).convert("RGB")) for path in paths]
    rows = []
    for case, methods in (("30 % missing", inpainters), ("20 % salt and pepper", denoisers)):
        races = [race(methods(clean, seed), rounds=2) for seed, clean in enumerate(images)]
        ours = np.mean([next(iter(timings.values())).seconds for timings in races])
        for name in races[0]:
            seconds, megabytes, results = zip(*(timings[name] for timings in races), strict=True)
            quality = np.mean(
                [
                    peak_signal_noise_ratio(1.0 * clean, 1.0 * result.clip(0, 255), data_range=255)
                    for clean, result in zip(images, results, strict=True)
                ]
            )
            time = np.mean(seconds)
            figures = (
                f"{quality:.2f}",
                duration(time),
                f"{time / ours:.1f}×",
                f"{max(megabytes):.0f}",
            )
            rows.append([case, name, *figures])
    header = ["damage", "method", "dB", "time", "time over ours", "peak MB"]
    print_table(f"The first {len(images)} Kodak photographs", header, rows)


def first_calls(_):
    rows = []
    for name, (preparation, call) in FIRST_CALLS.items():
        timed = f"start = time.perf_counter(); {call}; print(time.perf_counter() - start)"
        program = ["import time", "from lqopt import *", "from lqopt import datasets"]
        command = [sys.executable, "-c", "\n".join([*program, preparation, timed, timed])]
        with tempfile.TemporaryDirectory() as cache:
            run = partial(
                subprocess.check_output, command, env=os.environ | {"NUMBA_CACHE_DIR": cache}
            )
            (cold, _), (cached, warm) = (map(float, run().split()) for _ in range(2))
        rows.append([name, *map(duration, (cold, cached, warm))])
    header = ["call", "first ever", "first in a later process", "from then on"]
    print_table("Compilation", header, rows)


def recovery(_):
    subprocess.run([sys.executable, "-m", "tests.benchmarks.sparse_peers"], check=True)


CASES = {
    "prox": lambda _: iterations.prox(),
    "iteration": lambda _: iterations.iteration(),
    "recovery": recovery,
    "jobs": jobs,
    "photographs": photographs,
    "compilation": first_calls,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with kodak/, gather.npy and sky/")
    parser.add_argument("--only", choices=CASES)
    parser.add_argument("--limit", type=int, default=3, help="how many photographs")
    options = parser.parse_args()
    for name, case in CASES.items():
        if options.only not in (None, name):
            continue
        if case is photographs and options.data is None:
            print("\nThe photographs are left out: they need --data.")
        else:
            case(options)


if __name__ == "__main__":
    main()
